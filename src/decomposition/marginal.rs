//! The prior over a grid of variances, and one term's likelihood of each. A lane is a variance.

use std::ops::Range;

use pulp::Simd;

use crate::base::elementary::{exp, ln};
use crate::base::{Lanes, Number};

/// In logarithms: a probability this far below the highest is lost in rounding.
const NEGLIGIBLE: f64 = 37.0;

#[derive(Clone)]
pub struct Prior<'a> {
    /// The grid.
    pub variances: &'a [f64],
    /// Each term's columns, in the order in which terms take credit.
    pub terms: Vec<Range<usize>>,
    /// For each term and variance.
    pub log_weights: Vec<&'a [f64]>,
    pub most_sweeps: usize,
    /// The noise starts at this share of what it would be with no effects at all.
    pub first_noise_share: f64,
}

impl Prior<'_> {
    /// That of these terms alone.
    pub fn only(&self, terms: &[usize]) -> Self {
        Self {
            terms: terms.iter().map(|&at| self.terms[at].clone()).collect(),
            log_weights: terms.iter().map(|&at| self.log_weights[at]).collect(),
            ..*self
        }
    }
}

/// A prior in vectors. Its spare lanes have no probability.
pub struct Grid<S: Simd> {
    variances: Vec<Lanes<S>>,
    /// For each term.
    pub log_weights: Vec<Vec<Lanes<S>>>,
}

impl<S: Simd> Grid<S> {
    #[inline(always)]
    pub fn new(simd: S, prior: &Prior) -> Self {
        let pack = |logs: &&[f64]| Lanes::pack(simd, logs, f64::NEG_INFINITY);
        let log_weights = prior.log_weights.iter().map(pack).collect();
        Self { variances: Lanes::pack(simd, prior.variances, 0.0), log_weights }
    }

    /// One for each variance.
    #[inline(always)]
    pub fn zeros(&self) -> Vec<Lanes<S>> {
        vec![self.variances[0].constant(0.0); self.variances.len()]
    }
}

/// Bayes' rule: writes each likelihood times its prior, over their sum.
#[inline(always)]
pub fn posterior<S: Simd>(
    log_likelihoods: &[Lanes<S>],
    log_priors: &[Lanes<S>],
    out: &mut [Lanes<S>],
) {
    let mut highest = log_priors[0].constant(f64::NEG_INFINITY);
    for ((slot, &likelihood), &prior) in out.iter_mut().zip(log_likelihoods).zip(log_priors) {
        *slot = likelihood + prior;
        highest = highest.max(*slot);
    }
    let (highest, mut total) = (highest.constant(highest.highest()), highest.constant(0.0));
    for slot in out.iter_mut() {
        let (logarithm, least) = (*slot - highest, highest.constant(-NEGLIGIBLE));
        *slot = exp(logarithm.max(least)).if_above(logarithm, least);
        total = total + *slot;
    }
    let share = total.constant(1.0 / total.sum());
    for slot in out {
        *slot = *slot * share;
    }
}

/// The marginal likelihood of a term whose columns are orthogonal. With information l and score q
/// in a column, a variance v gives it the posterior mean `q * v / (noise + v * l)`.
pub struct Marginal<S: Simd> {
    noise: f64,
    informations: Vec<f64>,
    /// For each column and variance, `v / (noise + v * l)`.
    multipliers: Vec<Lanes<S>>,
    /// For each variance, the sum of `log(1 + v * l / noise) / 2`.
    penalties: Vec<Lanes<S>>,
}

impl<S: Simd> Marginal<S> {
    #[inline(always)]
    pub fn new(informations: &[f64], grid: &Grid<S>, noise: f64) -> Self {
        let (mut penalties, variances) = (grid.zeros(), &grid.variances);
        let mut multipliers = Vec::with_capacity(informations.len() * variances.len());
        let constant = |value| variances[0].constant(value);
        for &information in informations {
            for &variance in variances {
                multipliers.push(variance / (constant(noise) + variance * constant(information)));
            }
        }
        // A product of four cannot overflow, and saves three logarithms.
        for four in informations.chunks(4) {
            for (penalty, &variance) in penalties.iter_mut().zip(variances) {
                let mut product = constant(1.0);
                for information in four {
                    product = product * (constant(1.0) + variance * constant(information / noise));
                }
                *penalty = *penalty + ln(product) * constant(0.5);
            }
        }
        Self { noise, informations: informations.to_vec(), multipliers, penalties }
    }

    /// For each variance, `sum of multiplier * q^2 / (2 * noise) - penalty`.
    #[inline(always)]
    pub fn log_likelihoods(&self, scores: &[f64], out: &mut [Lanes<S>]) {
        let n_vectors = self.penalties.len();
        for (at, (slot, &penalty)) in out.iter_mut().zip(&self.penalties).enumerate() {
            let mut explained = penalty.constant(0.0);
            for (multipliers, score) in self.multipliers.chunks_exact(n_vectors).zip(scores) {
                explained = explained + multipliers[at] * penalty.constant(score * score);
            }
            *slot = explained * penalty.constant(0.5 / self.noise) - penalty;
        }
    }

    /// Replaces the scores by the posterior means. Returns the degrees of freedom.
    #[inline(always)]
    pub fn shrink(&self, scores: &mut [f64], probabilities: &[Lanes<S>]) -> f64 {
        let mut degrees_of_freedom = 0.0;
        let columns = self.multipliers.chunks_exact(probabilities.len()).zip(&self.informations);
        for (score, (multipliers, information)) in scores.iter_mut().zip(columns) {
            let mut shares = probabilities[0].constant(0.0);
            for (&multiplier, &probability) in multipliers.iter().zip(probabilities) {
                shares = shares.plus_product(multiplier, probability);
            }
            let multiplier = shares.sum();
            degrees_of_freedom += multiplier * information;
            *score *= multiplier;
        }
        degrees_of_freedom
    }
}
