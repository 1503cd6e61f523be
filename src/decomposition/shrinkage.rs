//! The one shrinkage rule, for the panel, its groups and each series: adaptive shrinkage.
//!
//! A term's coefficients are normal with mean zero and one variance. That variance is unknown, with
//! a prior over a grid that includes zero. Each term in turn takes its posterior mean given the
//! others, which is coordinate ascent on the mean-field variational bound.

use std::ops::Range;

use nalgebra::{DMatrix, SymmetricEigen};
use ndarray::{Array2, ArrayView2};
use pulp::{Simd, WithSimd};

use super::marginal::{Grid, Marginal, Prior, posterior};
use crate::base::{Isa, Lanes, Number};

/// The noise is estimated at most this many times, or until it moves by less than this share.
const N_NOISE_UPDATES: usize = 4;
const NOISE_TOLERANCE: f64 = 1e-2;
/// Sweeps end once none moves the fit by this share of one row's noise variance.
const TOLERANCE: f64 = 1e-2;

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
        let coefficients = vec![0.0; width];
        if width == 1 {
            let informations = vec![gram[(first, first)].max(0.0)];
            return Self { informations, vectors: vec![1.0], coefficients };
        }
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
        Self { informations, vectors, coefficients }
    }

    /// The coefficients of the term's own columns.
    fn unrotate(&self, out: &mut [f64]) {
        for (vector, coefficient) in self.vectors.chunks(out.len()).zip(&self.coefficients) {
            out.iter_mut().zip(vector).for_each(|(slot, entry)| *slot += coefficient * entry);
        }
    }
}

/// Adds the first rows of `matrix`, times `weights`, to `out`. A row is as long as `out`.
#[inline(always)]
fn combine<S: Simd>(weights: &[f64], matrix: &[Lanes<S>], out: &mut [Lanes<S>]) {
    for (&weight, row) in weights.iter().zip(matrix.chunks_exact(out.len())) {
        for (sum, &entry) in out.iter_mut().zip(row) {
            *sum = sum.plus_product(entry.constant(weight), entry);
        }
    }
}

/// `R' matrix`, where R has the terms' eigenvectors along its diagonal.
#[inline(always)]
fn rotate_rows<S: Simd>(
    simd: S,
    matrix: &[Lanes<S>],
    per_row: usize,
    terms: &[Rotated],
    columns: &[Range<usize>],
) -> Vec<Lanes<S>> {
    let mut rotated = matrix.to_vec();
    for (term, columns) in terms.iter().zip(columns).filter(|(_, columns)| columns.len() > 1) {
        let rows = columns.start * per_row..columns.end * per_row;
        let outs = rotated[rows.clone()].chunks_exact_mut(per_row);
        for (vector, out) in term.vectors.chunks(columns.len()).zip(outs) {
            out.fill(Lanes::splat(simd, 0.0));
            combine(vector, &matrix[rows.clone()], out);
        }
    }
    rotated
}

/// A square matrix, row by row, with each row padded to whole vectors.
#[inline(always)]
fn square<S: Simd>(simd: S, size: usize, entry: impl Fn(usize, usize) -> f64) -> Vec<Lanes<S>> {
    let per_row = size.div_ceil(S::F64_LANES);
    let mut rows = vec![Lanes::splat(simd, 0.0); size * per_row];
    for (i, row) in rows.chunks_exact_mut(per_row).enumerate() {
        for j in 0..size {
            row[j / S::F64_LANES].lanes_mut()[j % S::F64_LANES] = entry(i, j);
        }
    }
    rows
}

pub fn shrink(regression: &Regression, prior: &Prior, isa: Isa) -> Shrunk {
    isa.run(Ascent(regression, prior))
}

struct Ascent<'a, 'b>(&'a Regression<'b>, &'a Prior<'a>);

impl WithSimd for Ascent<'_, '_> {
    type Output = Shrunk;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Shrunk {
        ascend(simd, self.0, self.1)
    }
}

#[inline(always)]
fn ascend<S: Simd>(simd: S, regression: &Regression, prior: &Prior) -> Shrunk {
    let Regression { gram, n_rows, least_noise } = *regression;
    let (width, grid) = (gram.nrows() - 1, Grid::new(simd, prior));
    let mut terms: Vec<Rotated> = prior.terms.iter().map(|each| Rotated::new(gram, each)).collect();

    // The whole Gram matrix is rotated once, so that no sweep has to.
    let per_row = (width + 1).div_ceil(S::F64_LANES);
    let given = square(simd, width + 1, |i, j| gram[(i, j)]);
    let half = rotate_rows(simd, &given, per_row, &terms, &prior.terms);
    let turned = square(simd, width + 1, |i, j| Lanes::at(&half[j * per_row..], i));
    let entries = rotate_rows(simd, &turned, per_row, &terms, &prior.terms);

    let first_noise = prior.first_noise_share * gram[(width, width)] / n_rows.max(1.0);
    let mut noise = first_noise.max(least_noise);
    let mut degrees_of_freedom = vec![0.0; terms.len()];
    let mut log_likelihoods = vec![grid.zeros(); terms.len()];
    // Each regressor's product with the residual.
    let mut products = entries[width * per_row..].to_vec();
    let (mut scores, mut falls, mut probabilities) = (vec![], vec![], grid.zeros());

    for _ in 0..N_NOISE_UPDATES {
        let mut marginals = Vec::with_capacity(terms.len());
        for term in &terms {
            marginals.push(Marginal::new(&term.informations, &grid, noise));
        }
        for _ in 0..prior.most_sweeps {
            let mut movement = 0.0;
            for (at, (term, columns)) in terms.iter_mut().zip(&prior.terms).enumerate() {
                // The term's scores, with its own share put back into the residual.
                let own = columns.clone().zip(&term.informations).zip(&term.coefficients);
                scores.clear();
                scores.extend(own.map(|((column, l), b)| Lanes::at(&products, column) + l * b));

                marginals[at].log_likelihoods(&scores, &mut log_likelihoods[at]);
                posterior(&log_likelihoods[at], &grid.log_weights[at], &mut probabilities);
                degrees_of_freedom[at] = marginals[at].shrink(&mut scores, &probabilities);

                falls.clear();
                falls.extend(term.coefficients.iter().zip(&scores).map(|(old, new)| old - new));
                let moves = falls.iter().zip(&term.informations);
                movement += moves.map(|(fall, l)| l * fall * fall).sum::<f64>();
                term.coefficients.copy_from_slice(&scores);
                combine(&falls, &entries[columns.start * per_row..], &mut products);
            }
            if movement < TOLERANCE * noise {
                break;
            }
        }
        let mut residual_squares = Lanes::at(&products, width);
        for (term, columns) in terms.iter().zip(&prior.terms) {
            for (column, coefficient) in columns.clone().zip(&term.coefficients) {
                residual_squares -= Lanes::at(&products, column) * coefficient;
            }
        }
        let n_left = n_rows - degrees_of_freedom.iter().sum::<f64>();
        let before = noise;
        noise = (residual_squares / n_left.max(1.0)).max(least_noise);
        if (noise - before).abs() < NOISE_TOLERANCE * noise {
            break;
        }
    }

    let mut coefficients = vec![0.0; width];
    for (term, columns) in terms.iter().zip(&prior.terms) {
        term.unrotate(&mut coefficients[columns.clone()]);
    }
    let shape = (terms.len(), prior.variances.len());
    let log_likelihoods =
        Array2::from_shape_fn(shape, |(at, k)| Lanes::at(&log_likelihoods[at], k));
    Shrunk { coefficients, noise, log_likelihoods, degrees_of_freedom }
}
