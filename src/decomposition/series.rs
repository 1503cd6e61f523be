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

    pub fn filter(&self, values: &[f64], settings: &FilterSettings) -> Filter {
        Filter::new(values, &self.extras, self.dynamics, self.slope_variance(settings))
    }

    pub fn working_values(&self, amounts: &[f64]) -> Vec<f64> {
        let rows = amounts.iter().zip(&self.means);
        rows.map(|(&amount, &mean)| link::working_value(amount, mean)).collect()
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

    fn measure_variance(&mut self, filter: &Filter, least: f64) {
        let n_errors = self.extras.iter().map(Extra::worth).sum::<f64>() - 1.0;
        self.variance = (filter.squares().sum::<f64>() / n_errors.max(1.0)).max(least * least);
    }
}

pub fn less(values: &[f64], effects: &[f64]) -> Vec<f64> {
    values.iter().zip(effects).map(|(value, effect)| value - effect).collect()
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
        let has_own = !model.prior.terms.is_empty();
        let design = has_own.then(|| work.design.of_series(work.panel, series));
        let mut fitting = Fitting::new(work, series, model, control.isa);
        for round in model.rounds.iter().filter(|_| !work.panel.span(series).is_empty()) {
            control.check()?;
            if let Some(design) = design.as_ref().filter(|_| round.own_effects) {
                let filter = fitting.fit_own_effects(design, model);
                fitting.linearise(&filter);
            }
            if round.dynamics {
                fitting.fit_dynamics();
            }
            let filter = fitting.filtered(round.disturbances);
            fitting.linearise(&filter);
        }
        Ok(fitting.finish())
    };
    (0..work.panel.n_series()).into_par_iter().map(fit_one).collect()
}

/// One series on its way through the rounds.
struct Fitting<'a> {
    amounts: &'a [f64],
    shared: &'a [f64],
    settings: &'a FilterSettings,
    isa: Isa,
    /// Around the current means, with the effects still in them.
    working: Vec<f64>,
    /// Shared and own together.
    effects: Vec<f64>,
    factors: Vec<f64>,
    /// The user's, over their mean. A lighter row is noisier, and a heavier one adds to the sums.
    row_weights: Vec<f64>,
    /// The chance of a sale, or of one after another if that is higher, as it is within a season.
    busiest_selling: f64,
    fit: SeriesFit,
}

impl<'a> Fitting<'a> {
    fn new(work: &Work<'a>, series: usize, model: &SeriesModel, isa: Isa) -> Self {
        let (amounts, settings) = (work.panel.series(series), work.settings);
        let shared = &work.shared[work.panel.span(series)];
        let factors = link::factors_of(shared);
        let known = work.estimates.get(series).cloned();
        let shape = (model.prior.terms.len(), model.prior.variances.len());
        let fit = SeriesFit {
            estimates: known
                .unwrap_or_else(|| first_estimates(amounts, shared, &factors, settings)),
            own: vec![0.0; work.design.width()],
            own_log_likelihoods: Array2::zeros(shape),
            dynamics_log_likelihoods: vec![0.0; settings.candidates.len()],
            state: State::default(),
            slope_variance: 0.0,
            remainder: Remainder::default(),
        };
        let (effects, row_weights) = (shared.to_vec(), work.panel.relative_weights(series));
        let working = fit.estimates.working_values(amounts);
        let busiest_selling = link::selling_share(amounts).max(link::repeating_share(amounts));
        Self {
            amounts,
            shared,
            settings,
            isa,
            working,
            effects,
            factors,
            row_weights,
            busiest_selling,
            fit,
        }
    }

    /// Returns the working values less the new effects, filtered.
    fn fit_own_effects(&mut self, design: &SeriesDesign, model: &SeriesModel) -> Filter {
        let is_selling = |&amount: &f64| amount > self.settings.selling_share;
        let first = self.amounts.iter().position(is_selling).unwrap_or(0);
        let age = (self.amounts.len() - first) as f64;
        let is_open: Vec<bool> = model.least_ages.iter().map(|&least| age >= least).collect();
        let estimates = &self.fit.estimates;
        let mut filter = estimates.filter(&self.values(), self.settings);
        let residuals = filter.innovations.clone();
        if self.fit.own.iter().any(|&value| value != 0.0) {
            filter.refilter(&less(&self.working, self.shared));
        }
        let (weights, n_rows) = estimates.regression_weights(&filter, self.settings);
        let regression = OwnRegression {
            design,
            filter: &filter,
            earlier: &self.fit.own,
            residuals: &residuals,
            weights: &weights,
            n_rows,
            noise: estimates.variance,
            is_open: &is_open,
        };
        let own = regression.solve(&model.prior, self.settings, self.isa);
        self.effects.copy_from_slice(self.shared);
        design.add_effects(&own.coefficients, &mut self.effects, self.isa);
        self.factors = link::factors_of(&self.effects);
        self.fit.own = own.coefficients;
        self.fit.own_log_likelihoods = own.log_likelihoods;
        filter.refilter(&self.values());
        filter
    }

    /// The working values less the effects.
    fn values(&self) -> Vec<f64> {
        less(&self.working, &self.effects)
    }

    fn fit_dynamics(&mut self) {
        let (values, estimates, settings) = (self.values(), &mut self.fit.estimates, self.settings);
        let (extras, slope_variance) = (&estimates.extras, estimates.slope_variance(settings));
        let found = dynamics::log_likelihoods(&values, extras, slope_variance, settings, self.isa);
        estimates.dynamics = dynamics::averaged(&found, settings);
        self.fit.dynamics_log_likelihoods = found;
    }

    fn filtered(&mut self, finds_disturbances: bool) -> Filter {
        let (values, estimates, settings) = (self.values(), &mut self.fit.estimates, self.settings);
        if !finds_disturbances {
            return estimates.filter(&values, settings);
        }
        let (dynamics, slope_variance) = (estimates.dynamics, estimates.slope_variance(settings));
        let (extras, n_sales) = (&mut estimates.extras, link::count_sales(self.amounts));
        disturbances::find(&values, extras, dynamics, slope_variance, n_sales, settings)
    }

    /// Smooths the working values, and moves the means to the fit.
    fn linearise(&mut self, filter: &Filter) {
        let (estimates, settings) = (&mut self.fit.estimates, self.settings);
        estimates.measure_variance(filter, settings.least_deviation);
        let Estimates { means, extras, weights, dynamics, variance } = estimates;
        let n = self.amounts.len();
        let mut noises = vec![0.0; n];
        filter.smooth(|t, found| {
            let variance = dynamics.noise + extras[t].sparse + extras[t].outlier;
            noises[t] = variance * found.outlier.score;
        });

        let function = VarianceFunction::new(self.amounts, &self.factors, *variance, settings);
        // A rare sale has a huge working value, and means that followed it would diverge.
        let pace = (self.busiest_selling / settings.rare_selling).min(1.0).powi(2);
        let tolerance = settings.huber * variance.sqrt();
        let (amounts, factors, row_weights) =
            (self.amounts, &self.factors[..n], &self.row_weights[..n]);
        let (means, extras, weights) = (&mut means[..n], &mut extras[..n], &mut weights[..n]);
        let (innovations, gains, noises) =
            (&filter.innovations[..n], &filter.gains[..n], &noises[..n]);
        self.isa.call(
            #[inline(always)]
            || {
                for (t, &amount) in amounts.iter().enumerate() {
                    let step = link::relative_error(amount, means[t]) - noises[t];
                    let mean = link::next_mean(amount, means[t], step, settings);
                    let mean = (1.0 - pace) * means[t] + pace * mean;
                    means[t] = if amount.is_nan() { means[t] } else { mean };

                    let sparse = function.excess(amount, means[t], factors[t]);
                    extras[t].sparse = lightened(sparse, row_weights[t]);
                    let error = innovations[t].abs() * gains[t].precision.sqrt();
                    weights[t] = (tolerance / error).min(1.0) * row_weights[t].max(1.0);
                }
            },
        );
        self.working = estimates.working_values(self.amounts);
    }

    fn finish(mut self) -> SeriesFit {
        let (values, estimates) = (self.values(), &self.fit.estimates);
        let filter = estimates.filter(&values, self.settings);
        let (amounts, factors) = (self.amounts, &self.factors);
        let function = VarianceFunction::new(amounts, factors, estimates.variance, self.settings);
        let excess_at = |t: usize, level: f64| {
            let mean = estimates.means[t].max(level * factors[t] / function.mean_factor);
            lightened(function.excess(amounts[t], mean, factors[t]), self.row_weights[t])
        };
        let smoothed = Smoothed {
            amounts: self.amounts,
            effects: &self.effects,
            factors: &self.factors,
            values: &values,
            extras: &estimates.extras,
            excess_at: &excess_at,
            noise: estimates.dynamics.noise,
            filter: &filter,
        };
        self.fit.remainder = smoothed.remainder(self.settings);
        self.fit.slope_variance = filter.slope_variance * estimates.variance;
        self.fit.state = filter.state;
        self.fit
    }
}

/// The extra variance of a row with this weight, which divides its whole variance if it is below 1.
#[inline(always)]
fn lightened(excess: f64, weight: f64) -> f64 {
    excess.max((1.0 + excess) / weight - 1.0)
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
    let filter = first.filter(&less(&first.working_values(amounts), effects), settings);
    first.measure_variance(&filter, settings.least_deviation);
    first
}
