//! The one shrinkage rule, for the panel, its groups and each series: adaptive shrinkage.
//!
//! A term's coefficients are normal with mean zero and one variance. That variance is unknown, with
//! a prior over a grid that includes zero. Each term in turn takes its posterior mean given the
//! others, which is coordinate ascent on the mean-field variational bound.

use std::ops::Range;

use nalgebra::{DMatrix, SymmetricEigen};
use ndarray::{Array2, ArrayView2};

use super::design::dot;
use crate::base::Isa;

/// The noise is estimated at most this many times, or until it moves by less than this share.
const N_NOISE_UPDATES: usize = 4;
const NOISE_TOLERANCE: f64 = 1e-2;
/// Sweeps end once none moves the fit by this share of one row's noise variance.
const TOLERANCE: f64 = 1e-2;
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

pub struct Regression<'a> {
    /// The weighted sums of products of the regressors, and last the target.
    pub gram: ArrayView2<'a, f64>,
    pub n_rows: f64,
    pub least_noise: f64,
}

pub struct Shrunk {
    pub coefficients: Vec<f64>,
    pub noise: f64,
    /// For each term and variance, over that of no effect, with the other terms as fitted.
    pub log_likelihoods: Array2<f64>,
    /// For each term, the effective number of its parameters.
    pub degrees_of_freedom: Vec<f64>,
}

/// Turns log-likelihoods into posterior probabilities, in place.
pub fn posterior(values: &mut [f64], log_priors: &[f64]) {
    values.iter_mut().zip(log_priors).for_each(|(value, prior)| *value += prior);
    let highest = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    for value in values.iter_mut() {
        *value = if *value > highest - NEGLIGIBLE { (*value - highest).exp() } else { 0.0 };
    }
    let total: f64 = values.iter().sum();
    values.iter_mut().for_each(|value| *value /= total);
}

/// The marginal likelihood of a term whose columns are orthogonal. With information l and score q
/// in a column, a variance v gives it the posterior mean `q * v / (noise + v * l)`.
pub struct Marginal {
    noise: f64,
    informations: Vec<f64>,
    /// For each variance and column, `v / (noise + v * l)`.
    multipliers: Vec<f64>,
    /// For each variance, the sum of `log(1 + v * l / noise) / 2`.
    penalties: Vec<f64>,
}

impl Marginal {
    pub fn new(informations: &[f64], variances: &[f64], noise: f64) -> Self {
        let mut multipliers = Vec::with_capacity(variances.len() * informations.len());
        let mut penalties = Vec::with_capacity(variances.len());
        for variance in variances {
            let totals = informations.iter().map(|information| noise + variance * information);
            multipliers.extend(totals.map(|total| variance / total));
            // A product of four cannot overflow, and saves three logarithms.
            let ratios =
                |four: &[f64]| four.iter().map(|l| 1.0 + variance * l / noise).product::<f64>();
            penalties.push(informations.chunks(4).map(|four| ratios(four).ln()).sum::<f64>() / 2.0);
        }
        Self { noise, informations: informations.to_vec(), multipliers, penalties }
    }

    pub fn log_likelihoods(&self, scores: &[f64], out: &mut [f64]) {
        let by_variance = self.multipliers.chunks(scores.len()).zip(&self.penalties);
        for (slot, (multipliers, penalty)) in out.iter_mut().zip(by_variance) {
            let explained: f64 = multipliers.iter().zip(scores).map(|(m, q)| m * q * q).sum();
            *slot = explained / (2.0 * self.noise) - penalty;
        }
    }

    /// Replaces the scores by the posterior means. Returns the degrees of freedom.
    pub fn shrink(&self, scores: &mut [f64], probabilities: &[f64]) -> f64 {
        let (width, mut degrees_of_freedom) = (scores.len(), 0.0);
        for (column, score) in scores.iter_mut().enumerate() {
            let multipliers = self.multipliers[column..].iter().step_by(width);
            let multiplier: f64 = multipliers.zip(probabilities).map(|(m, p)| m * p).sum();
            degrees_of_freedom += multiplier * self.informations[column];
            *score *= multiplier;
        }
        degrees_of_freedom
    }
}

/// A term in the eigenvectors of its own Gram matrix, where its columns are orthogonal.
struct Rotated {
    informations: Vec<f64>,
    /// One after another.
    vectors: Vec<f64>,
    coefficients: Vec<f64>,
}

impl Rotated {
    fn new(gram: ArrayView2<f64>, columns: &Range<usize>) -> Self {
        const MOST_ITERATIONS: usize = 100_000;
        let (first, width) = (columns.start, columns.len());
        let own = DMatrix::from_fn(width, width, |i, j| gram[(first + i, first + j)]);
        let largest = own.amax().max(f64::MIN_POSITIVE);
        let (informations, vectors) =
            match SymmetricEigen::try_new(own / largest, f64::EPSILON, MOST_ITERATIONS) {
                Some(found) if found.eigenvectors.iter().all(|value| value.is_finite()) => {
                    let values = found.eigenvalues.iter().map(|value| largest * value.max(0.0));
                    (values.collect(), found.eigenvectors.as_slice().to_vec())
                }
                _ => (vec![0.0; width], vec![0.0; width * width]),
            };
        Self { informations, vectors, coefficients: vec![0.0; width] }
    }
}

pub fn shrink(regression: &Regression, prior: &Prior, isa: Isa) -> Shrunk {
    isa.call(
        #[inline(always)]
        || ascend(regression, prior),
    )
}

#[inline(always)]
fn ascend(regression: &Regression, prior: &Prior) -> Shrunk {
    let Regression { gram, n_rows, least_noise } = *regression;
    let (width, n_variances) = (gram.nrows() - 1, prior.variances.len());
    let target_squares = gram[(width, width)];
    let mut terms: Vec<Rotated> = prior.terms.iter().map(|each| Rotated::new(gram, each)).collect();
    let mut found = Shrunk {
        coefficients: vec![0.0; width],
        noise: (prior.first_noise_share * target_squares / n_rows.max(1.0)).max(least_noise),
        log_likelihoods: Array2::zeros((terms.len(), n_variances)),
        degrees_of_freedom: vec![0.0; terms.len()],
    };
    // Each regressor's product with the residual.
    let mut products = gram.row(width).to_vec();
    let entries: Vec<f64> = gram.iter().copied().collect();
    let (mut scores, mut probabilities) = (vec![], vec![0.0; n_variances]);

    for _ in 0..N_NOISE_UPDATES {
        let marginal =
            |term: &Rotated| Marginal::new(&term.informations, prior.variances, found.noise);
        let marginals: Vec<Marginal> = terms.iter().map(marginal).collect();
        for _ in 0..prior.most_sweeps {
            let mut movement = 0.0;
            for (at, (term, columns)) in terms.iter_mut().zip(&prior.terms).enumerate() {
                // The term's scores, with its own share put back into the residual.
                let vectors = || term.vectors.chunks(columns.len());
                let own = &products[columns.clone()];
                let kept = term.informations.iter().zip(&term.coefficients);
                scores.clear();
                scores.extend(vectors().zip(kept).map(|(v, (l, b))| dot(v, own) + l * b));

                marginals[at].log_likelihoods(&scores, &mut probabilities);
                found.log_likelihoods.row_mut(at).assign(&ndarray::aview1(&probabilities));
                posterior(&mut probabilities, prior.log_weights[at]);
                found.degrees_of_freedom[at] = marginals[at].shrink(&mut scores, &probabilities);

                let moves = scores.iter().zip(&term.coefficients).zip(&term.informations);
                movement += moves.map(|((new, old), l)| l * (new - old).powi(2)).sum::<f64>();
                term.coefficients.copy_from_slice(&scores);
                for (within, column) in columns.clone().enumerate() {
                    let value: f64 = vectors().zip(&scores).map(|(v, b)| v[within] * b).sum();
                    let change = value - std::mem::replace(&mut found.coefficients[column], value);
                    let crossed = &entries[column * (width + 1)..][..=width];
                    products.iter_mut().zip(crossed).for_each(|(sum, by)| *sum -= change * by);
                }
            }
            if movement < TOLERANCE * found.noise {
                break;
            }
        }
        let explained = products.iter().zip(&found.coefficients).map(|(p, b)| p * b).sum::<f64>();
        let residual_squares = products[width] - explained;
        let n_left = n_rows - found.degrees_of_freedom.iter().sum::<f64>();
        let noise = (residual_squares / n_left.max(1.0)).max(least_noise);
        let before = std::mem::replace(&mut found.noise, noise);
        if (noise - before).abs() < NOISE_TOLERANCE * noise {
            break;
        }
    }
    found
}
