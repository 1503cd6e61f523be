//! The log link, by iteratively reweighted least squares.
//!
//! Around a current mean m, an amount a has the working value `log m + (a - m) / m`. Unlike the
//! logarithm of the amount, that is finite at zero and leaves means unbiased. Amounts are in units
//! of their series' mean.

use super::rows::{each_row, total};
use super::settings::FilterSettings;
use crate::base::Isa;
use crate::base::elementary::{exp, ln};

/// No factor is larger than e to this power, or smaller than its inverse.
const LARGEST_LOGARITHM: f64 = 30.0;

#[inline(always)]
pub fn bounded_exp(logarithm: f64) -> f64 {
    exp(logarithm.clamp(-LARGEST_LOGARITHM, LARGEST_LOGARITHM))
}

pub fn factors_of(effects: &[f64], isa: Isa) -> Vec<f64> {
    each_row!(isa, effect = effects => bounded_exp(effect))
}

/// Zero for a hole, which has no weight.
#[inline(always)]
pub fn working_value(amount: f64, mean: f64) -> f64 {
    let value = ln(mean) + relative_error(amount, mean);
    if amount.is_nan() { 0.0 } else { value }
}

#[inline(always)]
pub fn relative_error(amount: f64, mean: f64) -> f64 {
    amount.max(0.0) / mean - 1.0
}

/// The variance that a working value has beyond the usual one, because its mean is low.
#[derive(Clone, Copy)]
pub struct VarianceFunction {
    pub mean_factor: f64,
    /// The same with each factor weighted by itself.
    busy_factor: f64,
    /// Of a zero, in the filter's units.
    zero_variance: f64,
    poisson_share: f64,
    quiet_share: f64,
    most_quietness: f64,
}

impl VarianceFunction {
    /// For a one-step error whose variance is 1.
    pub fn new(amounts: &[f64], factors: &[f64], settings: &FilterSettings, isa: Isa) -> Self {
        let known = each_row!(
            isa, amount = amounts, factor = factors => if amount.is_nan() { 0.0 } else { factor }
        );
        let (sum, squares) = (total(&known), each_row!(isa, factor = known => factor * factor));
        let FilterSettings { poisson_share, quiet_share, most_quietness, .. } = *settings;
        Self {
            mean_factor: sum / count_values(amounts) as f64,
            busy_factor: total(&squares) / sum,
            zero_variance: settings.zero_amount.powi(2),
            poisson_share,
            quiet_share,
            most_quietness,
        }
    }

    /// The same for a series whose one-step errors have this variance.
    pub fn in_units_of(self, variance: f64) -> Self {
        Self { zero_variance: self.zero_variance / variance, ..self }
    }

    /// Errors are in proportion to the mean, with three exceptions:
    /// - below the series' mean they fall only with its root, as a count's do;
    /// - in quiet times they keep a share of the size that they have in busy ones, so that a night
    ///   or an off-season says little about the level;
    /// - a zero only says that the mean is below some small amount.
    #[inline(always)]
    pub fn excess(&self, amount: f64, mean: f64, factor: f64) -> f64 {
        let per_mean = 1.0 / mean;
        let of_counts = self.poisson_share * (per_mean - 1.0).max(0.0);
        let quietness = (self.busy_factor / factor).max(1.0).min(self.most_quietness);
        let of_quiet = self.quiet_share * (quietness - 1.0).powi(2);
        let of_zero = if amount <= 0.0 { self.zero_variance * per_mean * per_mean } else { 0.0 };
        let excess = of_counts + of_quiet + of_zero;
        if amount.is_nan() { f64::INFINITY } else { excess }
    }
}

/// The settings of the same names, copied so that a loop can keep them in registers.
#[derive(Clone, Copy)]
pub struct Floors {
    least_step: f64,
    least_mean: f64,
    least_sale_mean: f64,
}

impl Floors {
    pub fn of(settings: &FilterSettings) -> Self {
        let FilterSettings { least_step, least_mean, least_sale_mean, .. } = *settings;
        Self { least_step, least_mean, least_sale_mean }
    }
}

/// The next mean, given the step from its logarithm to the fitted working value.
///
/// Toward the amount, a step of d multiplies the mean by `1 + d`, not `exp(d)`. For a ratio of sums
/// that is exact at once, it cannot overshoot, and it reaches zero. Away from the amount, and past
/// it on the way down, it goes by `exp(d)` to the second order.
#[inline(always)]
pub fn next_mean(amount: f64, mean: f64, step: f64, floors: Floors) -> f64 {
    let linear = mean * (1.0 + step).max(floors.least_step);
    let growth = 1.0 + step.abs() + step * step / 2.0;
    let fallen = amount.min(mean / growth).max(linear);
    let risen = if amount < mean { mean * growth } else { linear };
    let next = if step < 0.0 { fallen } else { risen };
    // A lone sale over a mean of next to nothing would give a wild working value.
    next.max(floors.least_mean).max((amount * floors.least_sale_mean).min(1.0))
}

/// Between each amount and its effects times the ratio to moving average. The more zeros a series
/// has, the less one amount says about its mean.
pub fn first_means(amounts: &[f64], factors: &[f64], settings: &FilterSettings) -> Vec<f64> {
    let (mut running, mut sums) = (vec![(0.0, 0.0); amounts.len() + 1], (0.0, 0.0));
    for ((amount, factor), slot) in amounts.iter().zip(factors).zip(&mut running[1..]) {
        if !amount.is_nan() {
            sums = (sums.0 + amount.max(0.0), sums.1 + factor);
        }
        *slot = sums;
    }
    let selling = selling_share(amounts);
    let weight = settings.starting_weight * selling * selling;
    // A series that seldom sells needs a wider window for as many sales.
    let half = (settings.starting_window as f64 / selling).min(amounts.len() as f64) as usize;

    let mean_at = |t: usize| {
        let (from, to) =
            (running[t.saturating_sub(half)], running[amounts.len().min(t + half + 1)]);
        let level = (to.0 - from.0) / (to.1 - from.1);
        let mean = weight * amounts[t].max(0.0) + (1.0 - weight) * level * factors[t];
        if mean.is_finite() { mean.max(settings.least_mean) } else { 1.0 }
    };
    (0..amounts.len()).map(mean_at).collect()
}

pub fn count_sales(amounts: &[f64]) -> usize {
    amounts.iter().filter(|&&amount| amount > 0.0).count()
}

fn count_values(amounts: &[f64]) -> usize {
    amounts.iter().filter(|amount| !amount.is_nan()).count()
}

pub fn selling_share(amounts: &[f64]) -> f64 {
    count_sales(amounts) as f64 / count_values(amounts).max(1) as f64
}

/// The share of the sales that the next row follows with another.
pub fn repeating_share(amounts: &[f64]) -> f64 {
    let n_repeats = amounts.windows(2).filter(|pair| (pair[0] > 0.0) & (pair[1] > 0.0)).count();
    n_repeats as f64 / (count_sales(amounts) + 2) as f64
}
