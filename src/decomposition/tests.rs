//! The kernels against dense linear algebra.

use nalgebra::{DMatrix, DVector};
use ndarray::Array2;

use super::filter::{DIFFUSE, Dynamics, Extra, Filter};
use super::shrinkage::{Prior, Regression, shrink};
use crate::base::{Isa, mix};

const DYNAMICS: Dynamics =
    Dynamics { noise: 0.5, level: 0.1, slope: 0.01, transient: 0.3, persistence: 0.7 };
const SLOPE_VARIANCE: f64 = 0.2;

/// Between -1 and 1.
fn random(seed: usize) -> f64 {
    (mix(seed as u64 + 1) >> 11) as f64 / (1_u64 << 52) as f64 - 1.0
}

/// What a shift, or a turn, between rows `at` and `at + 1` adds to each row.
fn step(n: usize, at: usize) -> DVector<f64> {
    DVector::from_fn(n, |t, _| f64::from(t > at))
}

fn ramp(n: usize, at: usize) -> DVector<f64> {
    DVector::from_fn(n, |t, _| t.saturating_sub(at + 1) as f64)
}

/// The covariance of all rows, written out shock by shock.
fn covariance(extras: &[Extra]) -> DMatrix<f64> {
    let (n, persistence) = (extras.len(), DYNAMICS.persistence);
    let stationary = DYNAMICS.transient / (1.0 - persistence * persistence);
    let mut found = DMatrix::from_fn(n, n, |s, t| {
        let transient = stationary * persistence.powi(s.abs_diff(t) as i32);
        DIFFUSE + SLOPE_VARIANCE * (s * t) as f64 + transient
    });
    for (at, extra) in extras.iter().enumerate() {
        found[(at, at)] += DYNAMICS.noise + extra.sparse.min(1e14) + extra.outlier;
        found += (DYNAMICS.level + extra.shift) * step(n, at) * step(n, at).transpose();
        found += (DYNAMICS.slope + extra.turn) * ramp(n, at) * ramp(n, at).transpose();
    }
    found
}

#[test]
fn the_filter_and_smoother_equal_generalised_least_squares() {
    let n = 25;
    let mut extras = vec![Extra::default(); n];
    (extras[4].sparse, extras[7].sparse) = (f64::INFINITY, 3.0);
    (extras[10].outlier, extras[13].shift, extras[17].turn) = (5.0, 2.0, 0.5);
    let values = DVector::from_fn(n, |t, _| random(t) + 0.1 * t as f64);
    let inverse = covariance(&extras).cholesky().unwrap().inverse();
    let close = |one: f64, other: f64| assert!((one - other).abs() < 1e-5, "{one} and {other}");

    let filter = Filter::new(values.as_slice(), &extras, DYNAMICS, SLOPE_VARIANCE);
    close(filter.squares().sum(), values.dot(&(&inverse * &values)));

    filter.smooth(|at, found| {
        let pulse = DVector::from_fn(n, |t, _| f64::from(t == at));
        let shapes =
            [(found.outlier, pulse), (found.shift, step(n, at)), (found.turn, ramp(n, at))];
        for (evidence, shape) in shapes {
            close(evidence.score, shape.dot(&(&inverse * &values)));
            close(evidence.information, shape.dot(&(&inverse * &shape)));
        }
    });
}

/// Correlated regressors, and last a target that depends on the first two.
fn table(n: usize, width: usize) -> DMatrix<f64> {
    let mut rows =
        DMatrix::from_fn(n, width + 1, |i, j| random(i * 31 + j) + random(9999 + i) / 2.0);
    let signal = rows.column(0) * 0.8 - rows.column(1) * 0.5;
    rows.column_mut(width).axpy(1.0, &signal, 0.3);
    rows
}

fn gram_of(rows: &DMatrix<f64>) -> Array2<f64> {
    let gram = rows.transpose() * rows;
    Array2::from_shape_fn(gram.shape(), |at| gram[at])
}

#[test]
fn with_one_variance_shrinkage_is_ridge_regression() {
    let (rows, noise, variance) = (table(60, 5), 4.0, 0.2);
    let gram = gram_of(&rows);
    let regression = Regression { gram: gram.view(), n_rows: 60.0, least_noise: noise };
    let log_weights = vec![&[0.0][..]; 3];
    let terms = vec![2..5, 0..1, 1..2];
    let found = shrink(
        &regression,
        &Prior {
            variances: &[variance],
            terms,
            log_weights,
            most_sweeps: 500,
            first_noise_share: 1.0,
        },
        Isa::default(),
    );

    let (regressors, target) = (rows.columns(0, 5), rows.column(5));
    let penalised =
        regressors.transpose() * regressors + DMatrix::identity(5, 5) * noise / variance;
    let ridge = penalised.cholesky().unwrap().solve(&(regressors.transpose() * target));
    assert!((DVector::from_vec(found.coefficients) - ridge).amax() < 1e-3);
}

#[test]
fn one_term_gets_its_exact_posterior_mean() {
    let (n, noise) = (12, 1.5);
    let (variances, weights) = ([0.0, 0.1, 2.0], [0.5_f64, 0.3, 0.2]);
    let rows = table(n, 3);
    let (gram, log_weights) = (gram_of(&rows), weights.map(f64::ln));
    let regression = Regression { gram: gram.view(), n_rows: n as f64, least_noise: noise };
    let terms = std::iter::once(0..3).collect();
    let prior = Prior {
        variances: &variances,
        terms,
        log_weights: vec![&log_weights],
        most_sweeps: 9,
        first_noise_share: 1.0,
    };
    let found = shrink(&regression, &prior, Isa::default());

    let (regressors, target) = (rows.columns(0, 3), rows.column(3));
    let (mut total, mut mean) = (0.0, DVector::zeros(3));
    for (variance, weight) in variances.into_iter().zip(weights) {
        let covariance =
            regressors * regressors.transpose() * variance + DMatrix::identity(n, n) * noise;
        let solved = covariance.clone().cholesky().unwrap().solve(&target);
        let likelihood = (-target.dot(&solved) / 2.0).exp() / covariance.determinant().sqrt();
        total += weight * likelihood;
        mean += regressors.transpose() * solved * variance * weight * likelihood;
    }
    assert!((DVector::from_vec(found.coefficients) - mean / total).amax() < 1e-10);
}
