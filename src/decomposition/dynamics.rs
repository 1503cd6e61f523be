//! A series' own way of moving, by Bayesian averaging over a grid of candidate dynamics.
//! A lane of a vector is a candidate.

use pulp::{Simd, WithSimd};

use super::estimates::Estimates;
use super::filter::{Covariance, Dynamics, State};
use super::marginal::posterior;
use super::settings::FilterSettings;
use crate::base::elementary::ln;
use crate::base::{Isa, Lanes, Number};

/// Precisions are multiplied up over this many rows, which saves all but one logarithm.
const ROWS_PER_LOGARITHM: usize = 16;

/// The posterior mean of each variance, which moves smoothly with the data as a best fit would not.
///
/// With it comes each candidate's Gaussian log-likelihood on the latest rows, with the scale
/// concentrated out: `-(sum of log F(t) + n log(sum of v(t)^2 / F(t))) / 2`, times
/// `likelihood_power`.
pub fn fit(
    values: &[f64],
    estimates: &Estimates,
    settings: &FilterSettings,
    isa: Isa,
) -> (Dynamics, Vec<f64>) {
    isa.run(Averaging { values, estimates, worths: &estimates.worths(isa), settings })
}

struct Averaging<'a> {
    values: &'a [f64],
    estimates: &'a Estimates,
    worths: &'a [f64],
    settings: &'a FilterSettings,
}

/// A vector of candidates, on its way through the rows.
struct Trial<T> {
    dynamics: Dynamics<T>,
    covariance: Covariance<T>,
    state: State<T>,
    /// `1 / F(t)`.
    precision: T,
    /// The sum of `v(t)^2 / F(t)`.
    squares: T,
    /// The sum of `-log F(t)`, and the product of the latest `1 / F(t)`, which it still lacks.
    log_precisions: T,
    precisions: T,
}

impl WithSimd for Averaging<'_> {
    type Output = (Dynamics, Vec<f64>);

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let (settings, mut worth) = (self.settings, 0.0);
        let is_enough = |of_row: &f64| {
            worth += of_row;
            worth >= settings.likelihood_span as f64
        };
        let first = self.worths.iter().rposition(is_enough).unwrap_or(0);
        // The first value only places the level.
        let n_errors = Lanes::splat(simd, (worth - 1.0).max(0.0));
        let least_squares = settings.least_deviation.powi(2) * worth + f64::MIN_POSITIVE;

        let mut log_likelihoods = vec![];
        for trial in self.trials(simd, first) {
            let squares = trial.squares + Lanes::splat(simd, least_squares);
            let twice = trial.log_precisions - n_errors * ln(squares);
            log_likelihoods.push(twice * twice.constant(settings.likelihood_power / 2.0));
        }
        let mut weights = log_likelihoods.clone();
        let log_priors = Lanes::pack(simd, &settings.log_priors, f64::NEG_INFINITY);
        posterior(&log_likelihoods, &log_priors, &mut weights);
        let unpacked = |packed: &[Lanes<S>]| -> Vec<f64> {
            (0..settings.candidates.len()).map(|at| Lanes::at(packed, at)).collect()
        };
        (averaged(&settings.candidates, &unpacked(&weights)), unpacked(&log_likelihoods))
    }
}

impl Averaging<'_> {
    /// Filters the rows from `first` on under every candidate.
    #[inline(always)]
    fn trials<S: Simd>(&self, simd: S, first: usize) -> Vec<Trial<Lanes<S>>> {
        let (zero, one) = (Lanes::splat(simd, 0.0), Lanes::splat(simd, 1.0));
        let slope_variance = Lanes::splat(simd, self.estimates.slope_variance(self.settings));
        let mut trials = vec![];
        for candidates in self.settings.candidates.chunks(S::F64_LANES) {
            let dynamics = Dynamics::side_by_side(simd, candidates);
            trials.push(Trial {
                dynamics,
                covariance: Covariance::first(&dynamics, slope_variance),
                state: State::all(zero),
                precision: zero,
                squares: zero,
                log_precisions: zero,
                precisions: one,
            });
        }
        for start in (first..self.values.len()).step_by(ROWS_PER_LOGARITHM) {
            for t in start..self.values.len().min(start + ROWS_PER_LOGARITHM) {
                let (value, extra) = (one.constant(self.values[t]), self.estimates.extras.row(t));
                let for_a_hole = one.constant(f64::from(extra.noise.is_infinite()));
                let extra = extra.in_every_lane(simd);
                // The divisions come first, so that the rest need not wait for them.
                for Trial { dynamics, covariance, precision, precisions, .. } in &mut trials {
                    *precision = covariance.precision(dynamics, &extra);
                    *precisions = *precisions * (*precision + for_a_hole);
                }
                for Trial { dynamics, covariance, state, precision, squares, .. } in &mut trials {
                    let gain = covariance.advance(dynamics, &extra, *precision);
                    let innovation = state.advance(value, &gain, dynamics.persistence);
                    *squares = *squares + innovation * innovation * *precision;
                }
            }
            for Trial { log_precisions, precisions, .. } in &mut trials {
                let product = precisions.max(one.constant(f64::MIN_POSITIVE));
                (*log_precisions, *precisions) = (*log_precisions + ln(product), one);
            }
        }
        trials
    }
}

fn averaged(candidates: &[Dynamics], weights: &[f64]) -> Dynamics {
    let mean = |of: fn(&Dynamics) -> f64| -> f64 {
        candidates.iter().zip(weights).map(|(each, weight)| weight * of(each)).sum()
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
