//! A table of regressors that is read a vector at a time, where it lies.

use std::borrow::Cow;

use pulp::Simd;

use crate::base::{LINE, Lanes, prefetch};

/// Rows that are read in one go, so that what they have in common stays in registers.
pub const ROWS: usize = 4;

pub struct Table<'a> {
    values: Cow<'a, [f64]>,
    stride: usize,
    /// The values from `end_start` on and then zeros, for rows whose vectors would pass the end.
    end: Vec<f64>,
    end_start: usize,
}

impl<'a> Table<'a> {
    /// Row by row.
    pub fn new(values: Cow<'a, [f64]>, stride: usize) -> Self {
        let end_start = values.len().saturating_sub(stride + LINE);
        let end = [&values[end_start..], &[0.0; LINE]].concat();
        Self { values, stride, end, end_start }
    }

    /// A row, and enough values after it that a vector can be read at any of its columns.
    #[inline(always)]
    pub fn row(&self, number: usize) -> &[f64] {
        let start = number * self.stride;
        let onward = match start.checked_sub(self.end_start) {
            Some(within) => &self.end[within..],
            None => &self.values[start..],
        };
        &onward[..self.stride + LINE]
    }
}

/// The vector at a column of a `Table::row`.
#[inline(always)]
pub fn vector_at<S: Simd>(simd: S, row: &[f64], column: usize) -> Lanes<S> {
    // A table outgrows the cache, and the rows that follow are most likely wanted next.
    prefetch(row.as_ptr().wrapping_add(ROWS * (row.len() - LINE) + column));
    Lanes::load(simd, &row[column..])
}

#[test]
fn every_row_is_followed_by_the_next_ones_and_then_zeros() {
    for (n_rows, stride) in [(1, 0), (1, 3), (9, 1), (7, 3), (4, 20)] {
        let values: Vec<f64> = (1..=n_rows * stride).map(|at| at as f64).collect();
        let (table, padded) =
            (Table::new((&values).into(), stride), [&values[..], &[0.0; LINE]].concat());
        for number in 0..n_rows {
            assert_eq!(table.row(number), &padded[number * stride..][..stride + LINE]);
        }
    }
}
