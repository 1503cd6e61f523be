//! The log link, by iteratively reweighted least squares.
//!
//! Around a current mean m, an amount a has the working value `log m + (a - m) / m`. Unlike the
//! logarithm of the amount, that is finite at zero and leaves means unbiased. Amounts are in units
//! of their series' mean.

use super::settings::FilterSettings;

/// No factor is larger than e to this power, or smaller than its inverse.
const LARGEST_LOGARITHM: f64 = 30.0;

pub fn bounded_exp(logarithm: f64) -> f64 {
    logarithm.clamp(-LARGEST_LOGARITHM, LARGEST_LOGARITHM).exp()
}

pub fn factors_of(effects: &[f64]) -> Vec<f64> {
    effects.iter().map(|&effect| bounded_exp(effect)).collect()
}

/// Zero for a hole, which has no weight.
pub fn working_value(amount: f64, mean: f64) -> f64 {
    if amount.is_nan() { 0.0 } else { mean.ln() + relative_error(amount, mean) }
}

#[inline(always)]
pub fn relative_error(amount: f64, mean: f64) -> f64 {
    amount.max(0.0) / mean - 1.0
}

/// The variance that a working value has beyond the usual one, because its mean is low.
pub struct VarianceFunction<'a> {
    pub mean_factor: f64,
    /// The same with each factor weighted by itself.
    busy_factor: f64,
    /// Of the series' one-step errors.
    unit: f64,
    settings: &'a FilterSettings,
}

impl<'a> VarianceFunction<'a> {
    pub fn new(amounts: &[f64], factors: &[f64], unit: f64, settings: &'a FilterSettings) -> Self {
        let known = factors.iter().zip(amounts).filter(|(_, amount)| !amount.is_nan());
        let add = |(n, sum, squares), (f, _)| (n + 1.0, sum + f, squares + f * f);
        let (n, sum, squares): (f64, f64, f64) = known.fold((0.0, 0.0, 0.0), add);
        Self { mean_factor: sum / n, busy_factor: squares / sum, unit, settings }
    }

    /// Errors are in proportion to the mean, with three exceptions:
    /// - below the series' mean they fall only with its root, as a count's do;
    /// - in quiet times they keep a share of the size that they have in busy ones, so that a night
    ///   or an off-season says little about the level;
    /// - a zero only says that the mean is below some small amount.
    #[inline(always)]
    pub fn excess(&self, amount: f64, mean: f64, factor: f64) -> f64 {
        let settings = self.settings;
        let of_counts = settings.poisson_share * (1.0 / mean - 1.0).max(0.0);
        let quietness = (self.busy_factor / factor).max(1.0).min(settings.most_quietness);
        let of_quiet = settings.quiet_share * (quietness - 1.0).powi(2);
        let of_zero = f64::from(amount <= 0.0) * (settings.zero_amount / mean).powi(2) / self.unit;
        if amount.is_nan() { f64::INFINITY } else { of_counts + of_quiet + of_zero }
    }
}

/// The next mean, given the step from its logarithm to the fitted working value.
///
/// Toward the amount, a step of d multiplies the mean by `1 + d`, not `exp(d)`. For a ratio of sums
/// that is exact at once, it cannot overshoot, and it reaches zero. Away from the amount, and past
/// it on the way down, it goes by `exp(d)` to the second order.
#[inline(always)]
pub fn next_mean(amount: f64, mean: f64, step: f64, settings: &FilterSettings) -> f64 {
    let linear = mean * (1.0 + step).max(settings.least_step);
    let growth = 1.0 + step.abs() + step * step / 2.0;
    let fallen = amount.min(mean / growth).max(linear);
    let risen = if amount < mean { mean * growth } else { linear };
    let next = if step < 0.0 { fallen } else { risen };
    // A lone sale over a mean of next to nothing would give a wild working value.
    next.max(settings.least_mean).max((amount * settings.least_sale_mean).min(1.0))
}

/// Between each amount and its effects times the ratio to moving average. The more zeros a series
/// has, the less one amount says about its mean.
pub fn first_means(amounts: &[f64], factors: &[f64], settings: &FilterSettings) -> Vec<f64> {
    let mut running = vec![(0.0, 0.0)];
    for (t, (amount, factor)) in amounts.iter().zip(factors).enumerate() {
        let (of_amounts, of_factors) = running[t];
        let known = (of_amounts + amount.max(0.0), of_factors + factor);
        running.push(if amount.is_nan() { running[t] } else { known });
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

pub fn selling_share(amounts: &[f64]) -> f64 {
    let n_values = amounts.iter().filter(|amount| !amount.is_nan()).count();
    count_sales(amounts) as f64 / n_values.max(1) as f64
}

/// The share of the sales that the next row follows with another.
pub fn repeating_share(amounts: &[f64]) -> f64 {
    let n_repeats = amounts.windows(2).filter(|pair| pair[0] > 0.0 && pair[1] > 0.0).count();
    n_repeats as f64 / (count_sales(amounts) + 2) as f64
}
