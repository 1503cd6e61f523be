//! Fits each series given the effects that it shares: its own effects, dynamics and disturbances.

use ndarray::Array2;
use serde::Deserialize;

use super::design::SeriesDesign;
use super::disturbances::{self, Search};
use super::dynamics;
use super::estimates::{Estimates, less};
use super::filter::{Dynamics, Extras, Filter, State};
use super::link::{self, VarianceFunction};
use super::marginal::Prior;
use super::own::OwnRegression;
use super::remainder::{Outlook, Remainder, Smoothed};
use super::rows::{each_row, total};
use super::settings::FilterSettings;
use super::work::Work;
use crate::base::{Control, Isa, Result};

/// What one round of the fit estimates, besides the level.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Round {
    pub own_effects: bool,
    pub dynamics: bool,
    pub disturbances: bool,
    /// A series has settled, and sits the round out, unless it has a shift or a turn, or the mean
    /// square of its own effects is this share of its one-step variance.
    pub least_own_size: f64,
}

/// What to estimate for each series.
pub struct SeriesModel<'a> {
    pub prior: Prior<'a>,
    /// For each term, the steps that a series must have been selling for to have its own version.
    pub least_ages: &'a [f64],
    pub rounds: &'a [Round],
    /// Whether the remainder and the last state are wanted, and not only the estimates.
    pub concludes: bool,
}

/// What is found for a series as a whole.
#[derive(Default)]
pub struct SeriesFit {
    pub own: Vec<f64>,
    /// Of a mean row, in the regression of its own effects.
    pub leverage: f64,
    /// For each term and variance, and for each candidate of the dynamics.
    pub own_log_likelihoods: Array2<f64>,
    pub dynamics_log_likelihoods: Vec<f64>,
    pub dynamics: Dynamics,
    pub variance: f64,
    /// Predicted for the step after the last.
    pub state: State,
    pub slope_variance: f64,
    pub outlook: Outlook,
}

pub type Finished = (SeriesFit, Option<Remainder>, Estimates);

/// These series go through the rounds in step, so that one vector can search them all.
pub fn fit_together(
    work: &Work,
    series: &[usize],
    model: &SeriesModel,
    control: &Control,
) -> Result<Vec<Finished>> {
    let (settings, isa) = (work.settings, control.isa);
    let mut all: Vec<Fitting> =
        series.iter().map(|&at| Fitting::new(work, at, model, isa)).collect();
    let mut batch: Vec<_> = all.iter_mut().filter(|each| !each.amounts.is_empty()).collect();
    for round in model.rounds {
        batch.retain(|each| !each.has_settled(round.least_own_size));
        for fitting in &mut batch {
            control.check()?;
            if let Some(filter) = round.own_effects.then(|| fitting.fit_own(model)).flatten() {
                fitting.linearise(&filter);
            }
            if round.dynamics {
                fitting.fit_dynamics();
            }
        }
        let filters = if round.disturbances {
            let mut searches: Vec<Search> = batch.iter_mut().map(|each| each.search()).collect();
            disturbances::find(&mut searches, settings, isa)
        } else {
            batch.iter().map(|each| each.filtered()).collect()
        };
        batch.iter_mut().zip(&filters).for_each(|(fitting, filter)| fitting.linearise(filter));
    }
    let end = if model.concludes { Fitting::finish } else { Fitting::pause };
    Ok(all.into_iter().map(end).collect())
}

/// One series on its way through the rounds.
struct Fitting<'a> {
    amounts: &'a [f64],
    shared: &'a [f64],
    /// None if it fits no effects of its own.
    design: Option<SeriesDesign<'a>>,
    settings: &'a FilterSettings,
    isa: Isa,
    /// Around the current means, with the effects still in them.
    working: Vec<f64>,
    /// Shared and own together.
    effects: Vec<f64>,
    factors: Vec<f64>,
    function: VarianceFunction,
    /// The user's, over their mean. A lighter row is noisier, and a heavier one adds to the sums.
    row_weights: Vec<f64>,
    /// The chance of a sale, or of one after another if that is higher, as it is within a season.
    busiest_selling: f64,
    estimates: Estimates,
    fit: SeriesFit,
}

impl<'a> Fitting<'a> {
    fn new(work: &Work<'a>, series: usize, model: &SeriesModel, isa: Isa) -> Self {
        let (amounts, settings, span) =
            (work.panel.series(series), work.settings, work.panel.span(series));
        let shared = &work.shared[span.clone()];
        let factors = link::factors_of(shared, isa);
        let function = VarianceFunction::new(amounts, &factors, settings, isa);
        let estimates = match work.estimates {
            Some(known) => known.of(series, span),
            None => first_estimates(amounts, shared, &factors, function, settings, isa),
        };
        let n_terms = model.prior.terms.len();
        let has_own = n_terms > 0 && model.rounds.iter().any(|round| round.own_effects);
        Self {
            amounts,
            shared,
            design: has_own.then(|| work.design.of_series(work.panel, series)),
            settings,
            isa,
            working: estimates.working_values(amounts, isa),
            effects: shared.to_vec(),
            factors,
            function,
            row_weights: work.panel.relative_weights(series),
            busiest_selling: link::selling_share(amounts).max(link::repeating_share(amounts)),
            estimates,
            fit: SeriesFit {
                own: vec![0.0; work.design.width()],
                own_log_likelihoods: Array2::zeros((n_terms, model.prior.variances.len())),
                dynamics_log_likelihoods: vec![0.0; settings.candidates.len()],
                ..SeriesFit::default()
            },
        }
    }

    fn has_settled(&self, least_own_size: f64) -> bool {
        let Extras { shift, turn, .. } = &self.estimates.extras;
        if least_own_size == 0.0 || total(shift) + total(turn) > 0.0 {
            return false;
        }
        let squares = each_row!(self.isa, all = self.effects, shared = self.shared => (all - shared) * (all - shared));
        total(&squares) < least_own_size * self.estimates.variance * squares.len() as f64
    }

    /// The working values less the effects.
    fn values(&self) -> Vec<f64> {
        less(&self.working, &self.effects, self.isa)
    }

    fn filtered(&self) -> Filter {
        self.estimates.filter(&self.values(), self.settings, self.isa)
    }

    /// Its own effects. Returns the working values less the new effects, filtered.
    fn fit_own(&mut self, model: &SeriesModel) -> Option<Filter> {
        let (design, settings, isa) = (self.design.as_ref()?, self.settings, self.isa);
        let is_selling = |&amount: &f64| amount > settings.selling_share;
        let first = self.amounts.iter().position(is_selling).unwrap_or(0);
        let age = (self.amounts.len() - first) as f64;
        let is_open: Vec<bool> = model.least_ages.iter().map(|&least| age >= least).collect();
        let mut filter = self.filtered();
        let residuals = filter.innovations.clone();
        if self.fit.own.iter().any(|&value| value != 0.0) {
            filter.refilter(&less(&self.working, self.shared, isa));
        }
        let (weights, counts) = self.estimates.regression_weights(&filter, settings, isa);
        let regression = OwnRegression {
            design,
            filter: &filter,
            earlier: &self.fit.own,
            residuals: &residuals,
            weights: &weights,
            n_rows: total(&counts),
            noise: self.estimates.variance,
            is_open: &is_open,
        };
        let own = regression.solve(&model.prior, settings, isa);
        self.effects.copy_from_slice(self.shared);
        design.add_effects(&own.coefficients, &mut self.effects, isa);
        self.factors = link::factors_of(&self.effects, isa);
        self.function = VarianceFunction::new(self.amounts, &self.factors, settings, isa);
        self.fit.own = own.coefficients;
        self.fit.leverage = own.leverage;
        self.fit.own_log_likelihoods = own.log_likelihoods;
        filter.refilter(&self.values());
        Some(filter)
    }

    fn fit_dynamics(&mut self) {
        let found = dynamics::fit(&self.values(), &self.estimates, self.settings, self.isa);
        (self.estimates.dynamics, self.fit.dynamics_log_likelihoods) = found;
    }

    fn search(&mut self) -> Search<'_> {
        Search {
            values: self.values(),
            dynamics: self.estimates.dynamics,
            slope_variance: self.estimates.slope_variance(self.settings),
            n_sales: link::count_sales(self.amounts),
            extras: &mut self.estimates.extras,
        }
    }

    /// Smooths the working values, and moves the means to the fit.
    fn linearise(&mut self, filter: &Filter) {
        let (estimates, settings, isa) = (&mut self.estimates, self.settings, self.isa);
        estimates.measure_variance(filter, settings.least_deviation, isa);
        let mut scores = vec![0.0; self.amounts.len()];
        filter.smooth(|t, found| scores[t] = found.outlier.score);
        let (Extras { sparse, outlier, .. }, noise) = (&estimates.extras, estimates.dynamics.noise);
        let noises = each_row!(
            isa, sparse = sparse, outlier = outlier, score = scores
            => (noise + sparse + outlier) * score
        );

        // A rare sale has a huge working value, and means that followed it would diverge.
        let pace = (self.busiest_selling / settings.rare_selling).min(1.0).powi(2);
        let floors = link::Floors::of(settings);
        estimates.means = each_row!(
            isa, amount = self.amounts, mean = estimates.means, noise = noises => {
                let step = link::relative_error(amount, mean) - noise;
                let moved = (1.0 - pace) * mean + pace * link::next_mean(amount, mean, step, floors);
                if amount.is_nan() { mean } else { moved }
            }
        );
        let function = self.function.in_units_of(estimates.variance);
        estimates.extras.sparse = each_row!(
            isa, amount = self.amounts, mean = estimates.means, factor = self.factors,
            weight = self.row_weights => lightened(function.excess(amount, mean, factor), weight)
        );
        let tolerance = settings.huber * estimates.variance.sqrt();
        estimates.weights = each_row!(
            isa, error = filter.innovations, precision = filter.precisions, weight = self.row_weights
            => (tolerance / (error.abs() * precision.sqrt())).min(1.0) * weight.max(1.0)
        );
        self.working = estimates.working_values(self.amounts, isa);
    }

    fn pause(self) -> Finished {
        let Estimates { dynamics, variance, .. } = self.estimates;
        (SeriesFit { dynamics, variance, ..self.fit }, None, self.estimates)
    }

    fn finish(self) -> Finished {
        let (estimates, filter) = (&self.estimates, self.filtered());
        let function = self.function.in_units_of(estimates.variance);
        let excesses_at = |levels: &[f64]| {
            each_row!(
                self.isa, amount = self.amounts, mean = estimates.means, factor = self.factors,
                weight = self.row_weights, level = levels => {
                    let mean = mean.max(level * factor / function.mean_factor);
                    lightened(function.excess(amount, mean, factor), weight)
                }
            )
        };
        let smoothed = Smoothed {
            amounts: self.amounts,
            factors: &self.factors,
            values: &self.values(),
            extras: &estimates.extras,
            excesses_at: &excesses_at,
            noise: estimates.dynamics.noise,
            filter: &filter,
            isa: self.isa,
        };
        let (remainder, outlook) = smoothed.remainder(self.settings);
        let fit = SeriesFit {
            dynamics: estimates.dynamics,
            variance: estimates.variance,
            state: filter.state,
            slope_variance: filter.slope_variance * estimates.variance,
            outlook,
            ..self.fit
        };
        (fit, Some(remainder), self.estimates)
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
    function: VarianceFunction,
    settings: &FilterSettings,
    isa: Isa,
) -> Estimates {
    let means = link::first_means(amounts, factors, settings);
    let extras = Extras::undisturbed(each_row!(
        isa, amount = amounts, mean = means, factor = factors => function.excess(amount, mean, factor)
    ));
    let weights = vec![1.0; amounts.len()];
    let mut first = Estimates { means, extras, weights, dynamics: settings.neutral, variance: 1.0 };
    let values = less(&first.working_values(amounts, isa), effects, isa);
    let filter = first.filter(&values, settings, isa);
    first.measure_variance(&filter, settings.least_deviation, isa);
    first
}
