//! The sums from which the effects that series share are estimated. They add up across shards.
//!
//! Series share their luck on a date, so the sums are kept for each time. The regression between
//! times then allows for a common shock, and the regression within them uses what is left.

use ndarray::{Array2, s};
use pulp::{Simd, WithSimd};
use rayon::prelude::*;

use super::columns::{FilteredColumns, Selection, Window, from_row};
use super::estimates::{EstimateTables, less};
use super::rows::{each_row, total};
use super::table::ROWS;
use super::work::Work;
use crate::base::{Control, LINE, Lanes, Number, Result};
use crate::gram::Products;

/// Series are summed in up to this many parts side by side, which hold this many sums in all.
/// Parts are cut by the data alone and added in order, so the number of threads does not matter.
const MOST_PARTS: usize = 8;
const MOST_SUMS: usize = 1 << 21;

pub struct Pooling<'a> {
    pub estimates: EstimateTables<'a>,
    /// The series to sum, in order.
    pub series: &'a [usize],
    /// Added to each series' variance, so that no steady series outweighs all the others.
    pub added_variance: f64,
}

pub struct TimeSums {
    /// For each time, the weighted sums of the innovations of the regressors, and last the target.
    pub sums: Array2<f64>,
    pub weights: Vec<f64>,
    /// For each time, the number of rows that it is worth.
    pub counts: Vec<f64>,
    /// For each time, the most that one of its rows is worth.
    pub worths: Vec<f64>,
    /// Over all rows, the Gram matrix of the covariates' regressors and the target.
    pub gram: Array2<f64>,
}

impl TimeSums {
    fn plus(mut self, other: Self) -> Self {
        self.sums += &other.sums;
        self.gram += &other.gram;
        for time in 0..self.weights.len() {
            self.weights[time] += other.weights[time];
            self.counts[time] += other.counts[time];
            self.worths[time] = self.worths[time].max(other.worths[time]);
        }
        self
    }
}

pub fn time_sums(work: &Work, pooling: &Pooling, control: &Control) -> Result<TimeSums> {
    let n_sums = work.design.n_times * (work.design.width() + 1);
    let n_parts = (MOST_SUMS / n_sums.max(1)).clamp(1, MOST_PARTS);
    let of_part = |series| control.isa.run(Part(work, Pooling { series, ..*pooling }, control));
    let parts = pooling.series.par_chunks(pooling.series.len().div_ceil(n_parts).max(1));
    let parts: Vec<TimeSums> = parts.map(of_part).collect::<Result<_>>()?;
    parts.into_iter().reduce(TimeSums::plus).map_or_else(|| of_part(&[]), Ok)
}

struct Part<'a>(&'a Work<'a>, Pooling<'a>, &'a Control);

impl WithSimd for Part<'_> {
    type Output = Result<TimeSums>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        sum_part(simd, self.0, &self.1, self.2)
    }
}

/// A series weighs as one over its variance around the shared effects, so that one which is unlike
/// the others has little say.
#[inline(always)]
fn sum_part<S: Simd>(
    simd: S,
    work: &Work,
    pooling: &Pooling,
    control: &Control,
) -> Result<TimeSums> {
    let (design, settings, isa) = (work.design, work.settings, control.isa);
    let (width, n_within) = (design.width(), design.width() - design.n_calendar + 1);
    let selection = Selection::new::<S>(std::slice::from_ref(&(0..width)), design.n_calendar);
    // The spare lanes of a window add zeros to whatever follows it.
    let in_use = |window: &Window| Lanes::from_fn(simd, |lane| f64::from(lane < window.width));
    let masks: Vec<Lanes<S>> = selection.windows.iter().map(in_use).collect();
    // Rows are whole cache lines, since a vector that straddles two is slow to write.
    let stride = (width + 1).next_multiple_of(LINE);
    let mut sums = vec![0.0; design.n_times * stride + S::F64_LANES];
    let [mut weights, mut counts, mut worths] = [(); 3].map(|()| vec![0.0; design.n_times]);
    let mut products = Products::new(n_within, isa);

    for &series in pooling.series {
        control.check()?;
        let (span, rows) = (work.panel.span(series), design.of_series(work.panel, series));
        let estimates = pooling.estimates.of(series, span.clone());
        let working = estimates.working_values(work.panel.series(series), isa);
        let values = less(&working, &work.shared[span.clone()], isa);
        let filter = estimates.filter(&values, settings, isa);
        let (row_weights, row_counts) = estimates.regression_weights(&filter, settings, isa);
        let squares = each_row!(
            isa, error = filter.innovations, weight = row_weights => weight * error * error
        );
        let variance = total(&squares) / total(&row_counts).max(1.0) + pooling.added_variance;
        let row_weights = each_row!(isa, weight = row_weights => weight / variance);

        let mut columns = FilteredColumns::new(simd, &rows, &filter, &selection);
        for first in (0..span.len()).step_by(ROWS) {
            let (weights, mut starts) = (from_row(&row_weights, first), [0; ROWS]);
            for (start, &time) in starts.iter_mut().zip(&rows.times[first..]) {
                *start = time as usize * stride;
            }
            let (roots, mut within) = (weights.map(f64::sqrt), products.next_rows::<ROWS>());
            columns.advance(
                first,
                #[inline(always)]
                |at, innovations| {
                    let Window { place, is_covariate, .. } = selection.windows[at];
                    for (row, innovation) in innovations.into_iter().enumerate() {
                        let weight = masks[at] * innovation.constant(weights[row]);
                        let sum = &mut sums[starts[row] + place..];
                        Lanes::load(simd, sum).plus_product(weight, innovation).store(sum);
                    }
                    if is_covariate {
                        let place = place - design.n_calendar;
                        for (row, innovation) in innovations.into_iter().enumerate() {
                            let weighted = innovation * innovation.constant(roots[row]);
                            weighted.store(&mut within[row][place..]);
                        }
                    }
                },
            );
            for (row, target) in from_row(&filter.innovations, first).into_iter().enumerate() {
                within[row][n_within - 1] = roots[row] * target;
            }
        }
        for (t, &time) in rows.times.iter().enumerate() {
            let time = time as usize;
            sums[time * stride + width] += row_weights[t] * filter.innovations[t];
            weights[time] += row_weights[t];
            counts[time] += row_counts[t];
            worths[time] = row_counts[t].max(worths[time]);
        }
    }
    sums.truncate(design.n_times * stride);
    let padded = Array2::from_shape_vec((design.n_times, stride), sums).unwrap_or_default();
    let sums = padded.slice_move(s![.., ..=width]);
    Ok(TimeSums { sums, weights, counts, worths, gram: products.finish() })
}
