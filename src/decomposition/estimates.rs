//! What one round of a series' fit hands to the next.

use std::ops::Range;

use super::filter::{DIFFUSE, Dynamics, Extras, Filter};
use super::link;
use super::rows::{each_row, total};
use super::settings::FilterSettings;
use crate::base::Isa;

#[derive(Clone, Default)]
pub struct Estimates {
    /// For each row, the point that the link is linearised around.
    pub means: Vec<f64>,
    pub extras: Extras,
    /// For each row, a Huber weight.
    pub weights: Vec<f64>,
    pub dynamics: Dynamics,
    /// Of a one-step error, in logarithms.
    pub variance: f64,
}

/// How many estimates a row has, and how many a series has.
pub const ROW_ESTIMATES: usize = 6;
pub const SERIES_ESTIMATES: usize = 6;

/// The `Estimates` of a whole panel, in the order of `of_rows` and `series_row`.
#[derive(Clone, Copy)]
pub struct EstimateTables<'a> {
    /// One column after another, each with a value for every row of the panel.
    pub rows: &'a [f64],
    pub series: &'a [[f64; SERIES_ESTIMATES]],
}

impl EstimateTables<'_> {
    pub fn series_row(dynamics: Dynamics, variance: f64) -> [f64; SERIES_ESTIMATES] {
        let Dynamics { noise, level, slope, transient, persistence } = dynamics;
        [noise, level, slope, transient, persistence, variance]
    }

    pub fn of(&self, series: usize, span: Range<usize>) -> Estimates {
        let n_rows = self.rows.len() / ROW_ESTIMATES;
        let [means, weights, sparse, outlier, shift, turn] =
            std::array::from_fn(|at| self.rows[at * n_rows..][span.clone()].to_vec());
        let extras = Extras { sparse, outlier, shift, turn };
        let [noise, level, slope, transient, persistence, variance] = self.series[series];
        let dynamics = Dynamics { noise, level, slope, transient, persistence };
        Estimates { means, extras, weights, dynamics, variance }
    }
}

impl Estimates {
    pub fn of_rows(&self) -> [&[f64]; ROW_ESTIMATES] {
        let Extras { sparse, outlier, shift, turn } = &self.extras;
        [&self.means, &self.weights, sparse, outlier, shift, turn]
    }

    /// The prior variance of the first slope, in the filter's units.
    pub fn slope_variance(&self, settings: &FilterSettings) -> f64 {
        (settings.slope_deviation.powi(2) / self.variance).min(DIFFUSE)
    }

    pub fn filter(&self, values: &[f64], settings: &FilterSettings, isa: Isa) -> Filter {
        isa.call(
            #[inline(always)]
            || Filter::new(values, &self.extras, self.dynamics, self.slope_variance(settings)),
        )
    }

    pub fn working_values(&self, amounts: &[f64], isa: Isa) -> Vec<f64> {
        each_row!(isa, amount = amounts, mean = self.means => link::working_value(amount, mean))
    }

    /// How much of an ordinary observation each row is worth.
    pub fn worths(&self, isa: Isa) -> Vec<f64> {
        let Extras { sparse, outlier, .. } = &self.extras;
        each_row!(isa, sparse = sparse, outlier = outlier => super::filter::worth(sparse, outlier))
    }

    /// Each row's weight in a regression of innovations, and how much of a row it counts as.
    pub fn regression_weights(
        &self,
        filter: &Filter,
        settings: &FilterSettings,
        isa: Isa,
    ) -> (Vec<f64>, Vec<f64>) {
        let (ages, worths) = (settings.age_weights(self.means.len()), self.worths(isa));
        let mut counts = each_row!(isa, age = ages, worth = worths => age * worth);
        // The first value only places the level.
        counts.iter_mut().take(1).for_each(|count| *count = 0.0);
        let weights = each_row!(
            isa, age = ages, huber = self.weights, precision = filter.precisions
            => age * (huber * precision)
        );
        (weights, counts)
    }

    pub fn measure_variance(&mut self, filter: &Filter, least: f64, isa: Isa) {
        let n_errors = total(&self.worths(isa)) - 1.0;
        let squares = each_row!(
            isa, error = filter.innovations, precision = filter.precisions
            => error * error * precision
        );
        self.variance = (total(&squares) / n_errors.max(1.0)).max(least * least);
    }
}

pub fn less(values: &[f64], effects: &[f64], isa: Isa) -> Vec<f64> {
    each_row!(isa, value = values, effect = effects => value - effect)
}
