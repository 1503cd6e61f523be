//! A Gram matrix is stored as its lower triangle, row by row, with the target last.

use serde::{Deserialize, Serialize};

use super::cuts::Cuts;

/// Entries in a triangle of this width, which is also where its row of that index starts.
#[inline(always)]
pub const fn triangle(width: usize) -> usize {
    width * (width + 1) / 2
}

#[inline(always)]
pub fn add_to(total: &mut [f64], part: &[f64]) {
    for (total, part) in total.iter_mut().zip(part) {
        *total += part;
    }
}

/// How many bins a grid has. A grid with no regressor has one, which takes every row.
pub fn n_bins(grid: &[Cuts]) -> usize {
    grid.iter().map(Cuts::n_bins).sum::<usize>().max(1)
}

/// The row count and Gram matrix of each bin, regressor after regressor.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct BinSums {
    pub width: usize,
    pub counts: Vec<u64>,
    pub grams: Vec<f64>,
}

impl BinSums {
    pub fn zeros(width: usize, n_bins: usize) -> Self {
        Self { width, counts: vec![0; n_bins], grams: vec![0.0; n_bins * triangle(width)] }
    }

    #[inline(always)]
    pub fn gram(&self, bin: usize) -> &[f64] {
        &self.grams[bin * triangle(self.width)..][..triangle(self.width)]
    }

    pub fn merge(&mut self, other: &Self) {
        add_to(&mut self.grams, &other.grams);
        for (count, other) in self.counts.iter_mut().zip(&other.counts) {
            *count += other;
        }
    }

    /// The sums over some bins.
    pub fn total(&self, bins: std::ops::Range<usize>) -> Sums {
        let mut total = Sums { n_rows: 0, gram: vec![0.0; triangle(self.width)] };
        for bin in bins.filter(|&bin| self.counts[bin] > 0) {
            total.n_rows += self.counts[bin];
            add_to(&mut total.gram, self.gram(bin));
        }
        total
    }
}

/// The row count and Gram matrix of a set of rows.
#[derive(Clone, Debug, Default)]
pub struct Sums {
    pub n_rows: u64,
    pub gram: Vec<f64>,
}

impl Sums {
    pub fn target_squares(&self) -> f64 {
        self.gram.last().copied().unwrap_or(0.0)
    }
}
