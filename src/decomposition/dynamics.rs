//! A series' own way of moving, by Bayesian averaging over a grid of candidate dynamics.

use super::filter::{Covariance, Dynamics, Extra, State};
use super::settings::FilterSettings;
use crate::base::Isa;

/// Candidates that are filtered side by side. Two vectors keep the processor busy while one waits.
const LANES: usize = 8;
/// Precisions are multiplied up over this many rows, which saves all but one logarithm.
const ROWS_PER_LOGARITHM: usize = 16;

/// Each candidate's Gaussian log-likelihood on the latest rows, with the scale concentrated out:
/// `-(sum of log F(t) + n log(sum of v(t)^2 / F(t))) / 2`, times `likelihood_power`.
pub fn log_likelihoods(
    values: &[f64],
    extras: &[Extra],
    slope_variance: f64,
    settings: &FilterSettings,
    isa: Isa,
) -> Vec<f64> {
    let mut worth = 0.0;
    let is_enough = |extra: &Extra| {
        worth += extra.worth();
        worth >= settings.likelihood_span as f64
    };
    let first = extras.iter().rposition(is_enough).unwrap_or(0);
    let (values, extras) = (&values[first..], &extras[first..]);
    // The first value only places the level.
    let n_errors = (worth - 1.0).max(0.0);
    let least_squares = settings.least_deviation.powi(2) * worth + f64::MIN_POSITIVE;

    let mut found = Vec::with_capacity(settings.candidates.len());
    for candidates in settings.candidates.chunks(LANES) {
        let lanes = std::array::from_fn(|lane| candidates[lane % candidates.len()]);
        let (log_precisions, squares) = isa.call(
            #[inline(always)]
            || filter_lanes(values, extras, &lanes, slope_variance),
        );
        for lane in 0..candidates.len() {
            let twice = log_precisions[lane] - n_errors * (squares[lane] + least_squares).ln();
            found.push(settings.likelihood_power * twice / 2.0);
        }
    }
    found
}

/// For each lane, the sums of `-log F(t)` and of `v(t)^2 / F(t)`.
#[inline(always)]
fn filter_lanes(
    values: &[f64],
    extras: &[Extra],
    lanes: &[Dynamics; LANES],
    slope_variance: f64,
) -> ([f64; LANES], [f64; LANES]) {
    // One array for each field, so that the compiler turns the loop over lanes into vectors.
    let field = |of: fn(&Dynamics) -> f64| lanes.each_ref().map(of);
    let (noise, level, slope) = (field(|d| d.noise), field(|d| d.level), field(|d| d.slope));
    let (transient, persistence) = (field(|d| d.transient), field(|d| d.persistence));
    let firsts = lanes.each_ref().map(|dynamics| Covariance::first(dynamics, slope_variance));
    let (mut ll, mut ss, mut tt) =
        (firsts.map(|c| c.ll), firsts.map(|c| c.ss), firsts.map(|c| c.tt));
    let [mut ls, mut lt, mut st, mut levels, mut slopes, mut transients] = [[0.0; LANES]; 6];
    let [mut log_precisions, mut squares] = [[0.0; LANES]; 2];

    let stretches = values.chunks(ROWS_PER_LOGARITHM).zip(extras.chunks(ROWS_PER_LOGARITHM));
    for (values, extras) in stretches {
        let mut products = [1.0; LANES];
        for (&value, extra) in values.iter().zip(extras) {
            let for_a_hole = f64::from(extra.sparse.is_infinite());
            for i in 0..LANES {
                let dynamics = Dynamics {
                    noise: noise[i],
                    level: level[i],
                    slope: slope[i],
                    transient: transient[i],
                    persistence: persistence[i],
                };
                let mut c =
                    Covariance { ll: ll[i], ls: ls[i], lt: lt[i], ss: ss[i], st: st[i], tt: tt[i] };
                let mut state =
                    State { level: levels[i], slope: slopes[i], transient: transients[i] };
                let gain = c.advance(&dynamics, extra);
                let innovation = state.advance(value, &gain, dynamics.persistence);
                (ll[i], ls[i], lt[i], ss[i], st[i], tt[i]) = (c.ll, c.ls, c.lt, c.ss, c.st, c.tt);
                (levels[i], slopes[i], transients[i]) = (state.level, state.slope, state.transient);
                squares[i] += innovation * innovation * gain.precision;
                products[i] *= gain.precision + for_a_hole;
            }
        }
        for (sum, product) in log_precisions.iter_mut().zip(products) {
            *sum += product.max(f64::MIN_POSITIVE).ln();
        }
    }
    (log_precisions, squares)
}

/// The posterior mean of each variance, which moves smoothly with the data as a best fit would not.
pub fn averaged(log_likelihoods: &[f64], settings: &FilterSettings) -> Dynamics {
    let simd = pulp::Scalar::new();
    let logs = crate::base::Lanes::pack(simd, log_likelihoods, 0.0);
    let mut weights = logs.clone();
    let priors = crate::base::Lanes::pack(simd, &settings.log_priors, 0.0);
    super::marginal::posterior(&logs, &priors, &mut weights);
    let weights: Vec<f64> = weights.iter().map(|weight| weight.sum()).collect();
    let mean = |of: fn(&Dynamics) -> f64| -> f64 {
        settings.candidates.iter().zip(&weights).map(|(each, weight)| weight * of(each)).sum()
    };
    let transient = mean(|d| d.transient);
    Dynamics {
        noise: mean(|d| d.noise),
        level: mean(|d| d.level),
        slope: mean(|d| d.slope),
        transient,
        persistence: mean(|d| d.transient * d.persistence) / (transient + f64::MIN_POSITIVE),
    }
}
