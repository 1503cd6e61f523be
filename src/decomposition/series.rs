//! Fits each series given the effects that it shares: its own effects, dynamics and disturbances.

use ndarray::Array2;
use rayon::prelude::*;
use serde::Deserialize;

use super::design::{Design, SeriesDesign};
use super::disturbances;
use super::dynamics;
use super::filter::{DIFFUSE, Dynamics, Extra, Filter, State};
use super::link::{self, VarianceFunction};
use super::own::OwnRegression;
use super::remainder::{Remainder, Smoothed};
use super::settings::FilterSettings;
use super::shrinkage::Prior;
use crate::base::{Control, Isa, Panel, Result};

/// What one round of the fit estimates, besides the level.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Round {
    pub own_effects: bool,
    pub dynamics: bool,
    pub disturbances: bool,
}

/// What one round hands to the next.
#[derive(Clone, Default)]
pub struct Estimates {
    /// For each row, the point that the link is linearised around.
    pub means: Vec<f64>,
    pub extras: Vec<Extra>,
    /// For each row, a Huber weight.
    pub weights: Vec<f64>,
    pub dynamics: Dynamics,
    /// Of a one-step error, in logarithms.
    pub variance: f64,
}

impl Estimates {
    /// The prior variance of the first slope, in the filter's units.
    fn slope_variance(&self, settings: &FilterSettings) -> f64 {
        (settings.slope_deviation.powi(2) / self.variance).min(DIFFUSE)
    }

    pub fn filter(&self, settings: &FilterSettings) -> Filter {
        Filter::new(&self.dynamics, self.slope_variance(settings), &self.extras)
    }

    /// The working values less these effects.
    pub fn working_values(&self, amounts: &[f64], effects: &[f64]) -> Vec<f64> {
        let rows = amounts.iter().zip(&self.means).zip(effects);
        rows.map(|((&amount, &mean), effect)| link::working_value(amount, mean) - effect).collect()
    }

    /// Each row's weight in a regression of innovations, and the number of rows that they make up.
    pub fn regression_weights(
        &self,
        filter: &Filter,
        settings: &FilterSettings,
    ) -> (Vec<f64>, f64) {
        let mut weights = settings.age_weights(self.means.len());
        let worths = weights.iter().zip(&self.extras).map(|(age, extra)| age * extra.worth());
        // The first value only places the level.
        let n_rows = worths.skip(1).sum();
        for ((weight, huber), gain) in weights.iter_mut().zip(&self.weights).zip(&filter.gains) {
            *weight *= huber * gain.precision;
        }
        (weights, n_rows)
    }

    fn measure_variance(&mut self, innovations: &[f64], filter: &Filter, least: f64) {
        let squares = innovations.iter().zip(&filter.gains).map(|(v, gain)| v * v * gain.precision);
        let n_errors = self.extras.iter().map(Extra::worth).sum::<f64>() - 1.0;
        self.variance = (squares.sum::<f64>() / n_errors.max(1.0)).max(least * least);
    }
}

/// A panel of amounts, with what is already known of it.
pub struct Work<'a> {
    pub panel: &'a Panel<'a>,
    pub design: &'a Design<'a>,
    /// For each row, the effects that are taken as given.
    pub shared: &'a [f64],
    /// For each series, or none to start afresh.
    pub estimates: &'a [Estimates],
    pub settings: &'a FilterSettings,
}

/// What to estimate for each series.
pub struct SeriesModel<'a> {
    pub prior: Prior<'a>,
    /// For each term, the steps that a series must have been selling for to have its own version.
    pub least_ages: &'a [f64],
    pub rounds: &'a [Round],
}

pub struct SeriesFit {
    pub estimates: Estimates,
    pub own: Vec<f64>,
    /// For each term and variance, and for each candidate of the dynamics.
    pub own_log_likelihoods: Array2<f64>,
    pub dynamics_log_likelihoods: Vec<f64>,
    /// Predicted for the step after the last.
    pub state: State,
    pub slope_variance: f64,
    pub remainder: Remainder,
}

pub fn fit_series(work: &Work, model: &SeriesModel, control: &Control) -> Result<Vec<SeriesFit>> {
    let fit_one = |series: usize| {
        let design = work.design.of_series(work.panel, series);
        let mut fitting = Fitting::new(work, series, &design, model, control.isa);
        for round in model.rounds.iter().filter(|_| !design.times.is_empty()) {
            control.check()?;
            if round.own_effects && !model.prior.terms.is_empty() {
                fitting.fit_own_effects(model);
                fitting.linearise();
            }
            if round.dynamics {
                fitting.fit_dynamics(round.disturbances);
            }
            fitting.linearise();
        }
        Ok(fitting.finish())
    };
    (0..work.panel.n_series()).into_par_iter().map(fit_one).collect()
}

/// One series on its way through the rounds.
struct Fitting<'a> {
    amounts: &'a [f64],
    shared: &'a [f64],
    design: &'a SeriesDesign<'a>,
    settings: &'a FilterSettings,
    isa: Isa,
    /// Shared and own together.
    effects: Vec<f64>,
    factors: Vec<f64>,
    /// The user's, over their mean. A lighter row is noisier, and a heavier one adds to the sums.
    row_weights: Vec<f64>,
    fit: SeriesFit,
}

impl<'a> Fitting<'a> {
    fn new(
        work: &Work<'a>,
        series: usize,
        design: &'a SeriesDesign<'a>,
        model: &SeriesModel,
        isa: Isa,
    ) -> Self {
        let (amounts, settings) = (work.panel.series(series), work.settings);
        let shared = &work.shared[work.panel.span(series)];
        let factors = link::factors_of(shared);
        let known = work.estimates.get(series).cloned();
        let shape = (model.prior.terms.len(), model.prior.variances.len());
        let fit = SeriesFit {
            estimates: known
                .unwrap_or_else(|| first_estimates(amounts, shared, &factors, settings)),
            own: vec![0.0; design.width()],
            own_log_likelihoods: Array2::zeros(shape),
            dynamics_log_likelihoods: vec![0.0; settings.candidates.len()],
            state: State::default(),
            slope_variance: 0.0,
            remainder: Remainder::default(),
        };
        let (effects, row_weights) = (shared.to_vec(), work.panel.relative_weights(series));
        Self { amounts, shared, design, settings, isa, effects, factors, row_weights, fit }
    }

    fn fit_own_effects(&mut self, model: &SeriesModel) {
        let is_selling = |&amount: &f64| amount > self.settings.selling_share;
        let first = self.amounts.iter().position(is_selling).unwrap_or(0);
        let age = (self.amounts.len() - first) as f64;
        let is_open: Vec<bool> = model.least_ages.iter().map(|&least| age >= least).collect();
        let estimates = &self.fit.estimates;
        let filter = estimates.filter(self.settings);
        let (innovations, _) =
            filter.innovations(&estimates.working_values(self.amounts, self.shared));
        let (weights, n_rows) = estimates.regression_weights(&filter, self.settings);
        let regression = OwnRegression {
            design: self.design,
            filter: &filter,
            innovations: &innovations,
            weights: &weights,
            n_rows,
            noise: estimates.variance,
            is_open: &is_open,
        };
        let own = regression.solve(&model.prior, self.settings, self.isa);
        self.isa.run(
            #[inline(always)]
            || {
                for (t, (effect, shared)) in self.effects.iter_mut().zip(self.shared).enumerate() {
                    *effect =
                        shared + self.design.partial_effect(t, &own.columns, &own.coefficients);
                }
            },
        );
        self.factors = link::factors_of(&self.effects);
        self.fit.own = own.coefficients;
        self.fit.own_log_likelihoods = own.log_likelihoods;
    }

    fn fit_dynamics(&mut self, with_disturbances: bool) {
        let values = self.fit.estimates.working_values(self.amounts, &self.effects);
        self.average_dynamics(&values);
        if with_disturbances {
            let estimates = &mut self.fit.estimates;
            let slope_variance = estimates.slope_variance(self.settings);
            let (extras, dynamics) = (&mut estimates.extras, &estimates.dynamics);
            let n_sales = link::count_sales(self.amounts);
            disturbances::find(&values, extras, dynamics, slope_variance, n_sales, self.settings);
        }
    }

    fn average_dynamics(&mut self, values: &[f64]) {
        let (estimates, settings) = (&mut self.fit.estimates, self.settings);
        let slope_variance = estimates.slope_variance(settings);
        let found = dynamics::log_likelihoods(
            values,
            &estimates.extras,
            slope_variance,
            settings,
            self.isa,
        );
        estimates.dynamics = dynamics::averaged(&found, settings);
        self.fit.dynamics_log_likelihoods = found;
    }

    /// Smooths the working values, and moves the means to the fit.
    fn linearise(&mut self) {
        let (estimates, settings) = (&mut self.fit.estimates, self.settings);
        let values = estimates.working_values(self.amounts, &self.effects);
        let filter = estimates.filter(settings);
        let (innovations, _) = filter.innovations(&values);
        estimates.measure_variance(&innovations, &filter, settings.least_deviation);
        let factors = &self.factors;
        let variance = VarianceFunction::new(self.amounts, factors, estimates.variance, settings);
        let tolerance = settings.huber * estimates.variance.sqrt();
        for (t, auxiliary) in filter.smooth(&innovations).iter().enumerate() {
            let (amount, extra) = (self.amounts[t], &mut estimates.extras[t]);
            if amount.is_nan() {
                continue;
            }
            let noise = estimates.dynamics.noise + extra.sparse + extra.outlier;
            let fitted = self.effects[t] + values[t] - noise * auxiliary.outlier.score;
            estimates.means[t] = link::next_mean(amount, estimates.means[t], fitted, settings);
            extra.sparse = variance.excess(amount, estimates.means[t], factors[t]);
            extra.sparse += (1.0 + extra.sparse) * (1.0 / self.row_weights[t] - 1.0).max(0.0);
            let error = innovations[t].abs() * filter.gains[t].precision.sqrt();
            estimates.weights[t] = (tolerance / error).min(1.0) * self.row_weights[t].max(1.0);
        }
    }

    fn finish(mut self) -> SeriesFit {
        let estimates = &self.fit.estimates;
        let values = estimates.working_values(self.amounts, &self.effects);
        let filter = estimates.filter(self.settings);
        let (innovations, state) = filter.innovations(&values);
        let smoothed = Smoothed {
            amounts: self.amounts,
            effects: &self.effects,
            factors: &self.factors,
            values: &values,
            extras: &estimates.extras,
            noise: estimates.dynamics.noise,
            auxiliaries: &filter.smooth(&innovations),
        };
        self.fit.remainder = smoothed.remainder(self.settings);
        self.fit.slope_variance = filter.slope_variance * estimates.variance;
        self.fit.state = state;
        self.fit
    }
}

fn first_estimates(
    amounts: &[f64],
    effects: &[f64],
    factors: &[f64],
    settings: &FilterSettings,
) -> Estimates {
    let means = link::first_means(amounts, factors, settings);
    let variance = VarianceFunction::new(amounts, factors, 1.0, settings);
    let sparse = |t: usize| variance.excess(amounts[t], means[t], factors[t]);
    let extras =
        (0..amounts.len()).map(|t| Extra { sparse: sparse(t), ..Extra::default() }).collect();
    let weights = vec![1.0; amounts.len()];
    let mut first = Estimates { means, extras, weights, dynamics: settings.neutral, variance: 1.0 };
    let filter = first.filter(settings);
    let (innovations, _) = filter.innovations(&first.working_values(amounts, effects));
    first.measure_variance(&innovations, &filter, settings.least_deviation);
    first
}
