//! A change of variables that keeps Gram sums accurate on nearly dependent regressors.
//!
//! A Gram matrix squares the condition number, so lags of a smooth series, or of one far from
//! zero, lose every digit in it. Summing `X R^-1` instead, with `R` from a QR factorisation and the
//! target replaced by its residual, keeps them. `R` only has to be roughly right, so a sample of
//! the rows is enough, and shards can agree on one exactly.

use serde::{Deserialize, Serialize};

/// Maps a row to the columns that are summed: a tree's regressors, then its target.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Basis {
    width: usize,
    /// Row-major: a row for each entry of a training row, `width` columns.
    matrix: Vec<f64>,
    /// The squared error, for each row, that the change of variables itself can cause.
    pub noise: f64,
}

impl Basis {
    /// `matrix` is row-major, with a row for each entry of a training row.
    pub fn new(width: usize, matrix: Vec<f64>, noise: f64) -> Self {
        Self { width, matrix, noise }
    }

    pub fn width(&self) -> usize {
        self.width
    }

    /// For each entry of a training row, its weight in each column.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        self.matrix.chunks_exact(self.width)
    }

    /// The coefficients on the original regressors that make the same predictions.
    pub fn restore(&self, coefficients: &[f64]) -> Vec<f64> {
        (self.rows().take(self.rows().len() - 1))
            .map(|row| {
                let fitted: f64 = row.iter().zip(coefficients).map(|(a, b)| a * b).sum();
                fitted - row[self.width - 1]
            })
            .collect()
    }
}
