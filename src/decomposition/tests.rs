//! The kernels against dense linear algebra.

use nalgebra::{DMatrix, DVector};
use ndarray::Array2;
use statrs::distribution::{ContinuousCDF, Normal};

use super::disturbances::{Search, find};
use super::filter::{DIFFUSE, Dynamics, Evidence, Extras, Filter, worth};
use super::findings::{Findings, Kind};
use super::marginal::Prior;
use super::settings::FilterSettings;
use super::shrinkage::{Regression, shrink};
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
fn covariance(extras: &Extras) -> DMatrix<f64> {
    let (n, persistence) = (extras.sparse.len(), DYNAMICS.persistence);
    let stationary = DYNAMICS.transient / (1.0 - persistence * persistence);
    let mut found = DMatrix::from_fn(n, n, |s, t| {
        let transient = stationary * persistence.powi(s.abs_diff(t) as i32);
        DIFFUSE + SLOPE_VARIANCE * (s * t) as f64 + transient
    });
    for at in 0..n {
        found[(at, at)] += DYNAMICS.noise + extras.sparse[at].min(1e14) + extras.outlier[at];
        found += (DYNAMICS.level + extras.shift[at]) * step(n, at) * step(n, at).transpose();
        found += (DYNAMICS.slope + extras.turn[at]) * ramp(n, at) * ramp(n, at).transpose();
    }
    found
}

fn squares(filter: &Filter) -> Vec<f64> {
    filter
        .innovations
        .iter()
        .zip(&filter.precisions)
        .map(|(v, precision)| v * v * precision)
        .collect()
}

#[test]
fn the_filter_and_smoother_equal_generalised_least_squares() {
    let n = 25;
    let mut extras = Extras::undisturbed(vec![0.0; n]);
    (extras.sparse[4], extras.sparse[7]) = (f64::INFINITY, 3.0);
    (extras.outlier[10], extras.shift[13], extras.turn[17]) = (5.0, 2.0, 0.5);
    let values = DVector::from_fn(n, |t, _| random(t) + 0.1 * t as f64);
    let inverse = covariance(&extras).cholesky().unwrap().inverse();
    let close = |one: f64, other: f64| assert!((one - other).abs() < 1e-5, "{one} and {other}");

    let filter = Filter::new(values.as_slice(), &extras, DYNAMICS, SLOPE_VARIANCE);
    close(squares(&filter).iter().sum(), values.dot(&(&inverse * &values)));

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

fn naive_scale(filter: &Filter, extras: &Extras, n_rare: f64) -> f64 {
    let (mut sorted, rows) = (squares(filter), 0..extras.sparse.len());
    sorted.sort_by(|a, b| b.total_cmp(a));
    sorted.push(0.0);
    let worths: f64 = rows.clone().map(|t| worth(extras.sparse[t], extras.outlier[t])).sum();
    let n_found = rows.filter(|&t| extras.outlier[t] + extras.shift[t] > 0.0).count() as f64;
    let (n_errors, n_left) = ((worths - 1.0).max(1.0), (n_rare - n_found).max(0.0));
    let (above, below) = (sorted[n_left as usize], sorted[n_left as usize + 1]);
    let largest = above + n_left.fract() * (below - above);
    let winsorised: f64 = sorted.iter().map(|square| square.min(largest)).sum();
    let tail = ((n_rare + 1.0) / (n_errors + 1.0) / 2.0).min(0.25);
    (winsorised / n_errors).sqrt().max(largest.sqrt() / Normal::standard().inverse_cdf(1.0 - tail))
}

/// For one series with no zeros, one float at a time.
fn naive_disturbances(values: &[f64], known: &Extras, settings: &FilterSettings) -> Extras {
    let filtered = |extras: &Extras| Filter::new(values, extras, DYNAMICS, SLOPE_VARIANCE);
    let rows: Vec<usize> = (0..values.len()).filter(|&t| known.sparse[t] == 0.0).collect();
    let n_rare = settings.rare_count.min(settings.largest_rare_share * rows.len() as f64);
    let n_settling = (settings.turn_settlings * settings.settling) as usize;
    let unsettled = rows.iter().rev().nth(n_settling).map_or(0, |t| t.saturating_sub(1));
    let known_scale =
        known.has_disturbances().then(|| naive_scale(&filtered(known), known, n_rare));

    let mut extras = Extras::undisturbed(known.sparse.clone());
    for _ in 0..settings.most_passes {
        let (filter, mut findings) = (filtered(&extras), Findings::new(values.len()));
        let scale = naive_scale(&filter, &extras, n_rare).min(known_scale.unwrap_or(f64::MAX));
        let thresholds = <[f64; 3]>::from(settings.thresholds).map(|each| (each * scale).powi(2));
        filter.smooth(|t, mut found| {
            let ruled_out = [
                (&mut found.outlier, extras.outlier[t] > 0.0),
                (&mut found.shift, extras.shift[t] > 0.0),
                (&mut found.turn, extras.turn[t] > 0.0 || t >= unsettled),
            ];
            ruled_out
                .into_iter()
                .filter(|each| each.1)
                .for_each(|each| *each.0 = Evidence::default());
            findings.note(t, found, thresholds);
        });
        for each in findings.taken() {
            let column = match each.kind {
                Kind::Outlier => &mut extras.outlier,
                Kind::Shift => &mut extras.shift,
                Kind::Turn => &mut extras.turn,
            };
            column[each.row] = each.variance(settings);
        }
    }
    extras
}

#[test]
fn series_side_by_side_have_the_disturbances_that_each_has_alone() {
    let settings = FilterSettings {
        thresholds: (3.0, 3.5, 3.0),
        steepness: 4.0,
        rare_count: 4.5,
        largest_rare_share: 0.125,
        most_passes: 4,
        settling: 3.0,
        turn_settlings: 2.0,
        ..FilterSettings::default()
    };
    let series = |(at, n): (usize, usize)| {
        let mut extras = Extras::undisturbed(vec![0.0; n]);
        (5..n).step_by(17 + at).for_each(|t| extras.sparse[t] = f64::INFINITY);
        extras.shift[n / 2] = (at % 2) as f64;
        let value = |t: usize| {
            let (spike, shift) = (f64::from(t % 90 == 11), f64::from(t > n / 2 && at % 3 > 0));
            let turn = t.saturating_sub(3 * n / 4) as f64 * f64::from(at % 4 == 1);
            random(1000 * at + t) + 9.0 * (spike + shift) + 6.0 * turn
        };
        ((0..n).map(value).collect::<Vec<f64>>(), extras)
    };
    let all: Vec<_> =
        [300, 280, 2, 40, 150, 400, 9, 130, 75].into_iter().enumerate().map(series).collect();
    let expected: Vec<_> =
        all.iter().map(|(v, known)| naive_disturbances(v, known, &settings)).collect();
    let kinds: [fn(&Extras) -> &Vec<f64>; 3] = [|e| &e.outlier, |e| &e.shift, |e| &e.turn];
    assert!(kinds.iter().all(|kind| expected.iter().flat_map(kind).any(|&value| value > 0.0)));

    for isa in Isa::available() {
        let mut all = all.clone();
        let mut searches = vec![];
        for (values, extras) in &mut all {
            let n_sales = extras.sparse.iter().filter(|sparse| sparse.is_finite()).count();
            let (values, slope_variance) = (values.clone(), SLOPE_VARIANCE);
            searches.push(Search { values, extras, dynamics: DYNAMICS, slope_variance, n_sales });
        }
        let filters = find(&mut searches, &settings, isa);
        for (((values, found), expected), filter) in all.iter().zip(&expected).zip(filters) {
            for (one, other) in kinds.iter().flat_map(|kind| kind(found).iter().zip(kind(expected)))
            {
                assert!((one - other).abs() <= 1e-9 * other, "{one} and {other}");
            }
            let alone = Filter::new(values, found, DYNAMICS, SLOPE_VARIANCE);
            assert_eq!(
                (filter.innovations, filter.precisions),
                (alone.innovations, alone.precisions)
            );
        }
    }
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
