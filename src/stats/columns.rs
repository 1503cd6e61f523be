//! What the choice of regressors needs to know about each column.

use rayon::prelude::*;

use super::series::extent;
use crate::base::{Column, Panel, RowHasher, mix};
use crate::features::Run;

/// Tells constant and duplicate regressors from the rest, in a way that adds up over shards.
///
/// Returns, for a numeric column, or for each of `n_levels` indicators, a hash of its values on
/// the rows of `runs`: the wrapping sum of a row's hash times its value's. Equal regressors get
/// equal hashes, and an all-zero one gets 0. A missing value hashes as a value of its own.
pub fn fingerprints(
    panel: &Panel,
    runs: &[Run],
    column: Column,
    n_levels: Option<usize>,
) -> Vec<u64> {
    let width = n_levels.unwrap_or(1);
    let add = |mut sums: Vec<u64>, run: &Run| {
        let hasher = RowHasher::new(RowHasher::SAMPLING, panel.keys[run.series]);
        let origin = panel.span(run.series).start;
        for row in run.rows.start as usize..run.rows.end as usize {
            let value = match column {
                Column::PerRow(values) => values[row],
                Column::PerSeries(values) => values[run.series],
            };
            let (slot, value) = match n_levels {
                None => (0, value),
                Some(_) if value >= 0.0 => (value as usize, 1.0),
                Some(_) => continue,
            };
            if let Some(sum) = sums.get_mut(slot) {
                *sum = sum.wrapping_add(hasher.at(row - origin).wrapping_mul(value_hash(value)));
            }
        }
        sums
    };
    let merge =
        |a: Vec<u64>, b: Vec<u64>| a.into_iter().zip(b).map(|(a, b)| a.wrapping_add(b)).collect();
    runs.par_iter().fold(|| vec![0; width], add).reduce(|| vec![0; width], merge)
}

fn value_hash(value: f64) -> u64 {
    // Adding zero turns -0.0 into 0.0.
    mix(if value.is_nan() { u64::MAX } else { (value + 0.0).to_bits() })
}

/// The minimum and maximum of a column on the rows of `runs`.
pub fn column_range(runs: &[Run], column: Column) -> (f64, f64) {
    let of_run = |run: &Run| {
        let [low, high, _] = extent(match column {
            Column::PerRow(values) => &values[run.rows.start as usize..run.rows.end as usize],
            Column::PerSeries(values) => &values[run.series..=run.series],
        });
        (low, high)
    };
    let empty = || (f64::INFINITY, f64::NEG_INFINITY);
    runs.par_iter().map(of_run).reduce(empty, |a, b| (a.0.min(b.0), a.1.max(b.1)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_equal_columns_share_a_fingerprint_and_zeros_have_none() {
        let panel = Panel::new(&[0.0; 3], &[0, 3], &[3], &[5], vec![]).unwrap();
        let runs = [Run { series: 0, rows: 0..3 }];
        let of = |values: [f64; 3], n| fingerprints(&panel, &runs, Column::PerRow(&values), n);
        assert_eq!(of([0.0, 1.0, 0.0], None)[0], of([0.0, 1.0, 2.0], Some(3))[1]);
        assert_ne!(of([0.0, 1.0, 0.0], None), of([1.0, 0.0, 0.0], None));
        assert_eq!(of([0.0, -0.0, 0.0], None), [0]);
    }
}
