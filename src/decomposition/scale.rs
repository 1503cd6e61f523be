//! The size of an ordinary one-step error, which a disturbance is measured against.

use pulp::Simd;
use statrs::distribution::{ContinuousCDF, Normal};

use super::filter::{Extras, Filter, worth};
use crate::base::{Lanes, Number};

/// The series in one lane. At most `n_rare` of its rows are not ordinary.
#[derive(Clone, Copy)]
pub struct Rarity {
    pub lane: usize,
    pub n_rows: usize,
    pub n_rare: f64,
}

/// For each of these series, the larger of the winsorised root mean square, and of the scale at
/// which a normal sample would have the same `n_rare`-th largest error. By the second, frequent
/// spikes are ordinary.
#[inline(always)]
pub fn ordinary_scales<S: Simd>(
    simd: S,
    filter: &Filter<Lanes<S>>,
    extras: &Extras<Lanes<S>>,
    series: &[Rarity],
) -> Vec<f64> {
    let (zero, one) = (Lanes::splat(simd, 0.0), Lanes::splat(simd, 1.0));
    let (mut squares, mut worths, mut n_found) = (filter.innovations.clone(), zero, zero);
    for (t, square) in squares.iter_mut().enumerate() {
        *square = *square * *square * filter.precisions[t];
        worths = worths + worth(extras.sparse[t], extras.outlier[t]);
        n_found = n_found + one.if_above(extras.outlier[t] + extras.shift[t], zero);
    }
    let n_left = |each: &Rarity| (each.n_rare - n_found.lanes()[each.lane]).max(0.0);
    let rank = |each: &Rarity| (n_left(each) as usize).min(each.n_rows - 1);

    let floor = floor_of_largest(&squares, series.iter().map(rank).max().unwrap_or(0) + 2);
    let mut largest_ordinary = zero;
    for each in series {
        let of_lane = squares[..each.n_rows].iter().map(|square| square.lanes()[each.lane]);
        let (above, below) = largest(of_lane, rank(each), floor.lanes()[each.lane]);
        largest_ordinary.lanes_mut()[each.lane] = above + n_left(each).fract() * (below - above);
    }
    let mut winsorised = zero;
    for square in &squares {
        winsorised = winsorised + square.min(largest_ordinary);
    }

    let scale = |&Rarity { lane, n_rare, .. }: &Rarity| {
        let n_errors = (worths.lanes()[lane] - 1.0).max(1.0);
        let tail = ((n_rare + 1.0) / (n_errors + 1.0) / 2.0).min(0.25);
        let score = Normal::standard().inverse_cdf(1.0 - tail);
        let by_tail = largest_ordinary.lanes()[lane].sqrt() / score;
        (winsorised.lanes()[lane] / n_errors).sqrt().max(by_tail)
    };
    series.iter().map(scale).collect()
}

/// A value that at least `count` of these reach, or zero: the least of that many parts' maxima.
#[inline(always)]
fn floor_of_largest<S: Simd>(values: &[Lanes<S>], count: usize) -> Lanes<S> {
    let zero = values[0].constant(0.0);
    if values.len() < count {
        return zero;
    }
    let mut floor = zero.constant(f64::INFINITY);
    for part in values.chunks_exact(values.len() / count).take(count) {
        let mut highest = zero;
        for &value in part {
            highest = highest.max(value);
        }
        floor = floor.min(highest);
    }
    floor
}

/// The value with `rank` larger ones, and the one after it or zero. Neither is below `floor`.
fn largest(values: impl ExactSizeIterator<Item = f64>, rank: usize, floor: f64) -> (f64, f64) {
    let (mut kept, mut n_kept) = (vec![0.0; values.len() + 1], 0);
    for value in values {
        // Written anyway and counted or not, since a branch would often guess wrong.
        kept[n_kept] = value;
        n_kept += usize::from(value >= floor);
    }
    kept.truncate(n_kept);
    kept.resize(n_kept.max(rank + 2), 0.0);
    let (higher, &mut below, _) = kept.select_nth_unstable_by(rank + 1, |a, b| b.total_cmp(a));
    (higher.iter().copied().fold(f64::INFINITY, f64::min), below)
}

#[test]
fn the_largest_values_are_those_of_a_sort() {
    let values: Vec<f64> = (1..300).map(|at| (crate::base::mix(at) % 150) as f64).collect();
    let mut sorted = [&values[..], &[0.0]].concat();
    sorted.sort_by(|a, b| b.total_cmp(a));
    let packed = Lanes::pack(pulp::Scalar::new(), &values, 0.0);
    for rank in [0, 1, 7, 100, 298] {
        let floor = floor_of_largest(&packed, rank + 2).sum();
        assert_eq!(largest(values.iter().copied(), rank, floor), (sorted[rank], sorted[rank + 1]));
    }
}
