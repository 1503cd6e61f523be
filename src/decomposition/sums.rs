//! The sums from which the effects that series share are estimated. They add up across shards.
//!
//! Series share their luck on a date, so the sums are kept for each time. The regression between
//! times then allows for a common shock, and the regression within them uses what is left.

use bytemuck::{cast_slice, cast_slice_mut};
use ndarray::{Array2, ArrayView2, Axis, s};
use pulp::{Simd, WithSimd};
use rayon::prelude::*;

use super::columns::{Step, first_states, zeros};
use super::series::{Work, less};
use crate::base::{Control, Isa, Result};
use crate::gram::Products;

/// Series are summed in up to this many parts side by side, which hold this many sums in all.
/// Parts are cut by the data alone and added in order, so the number of threads does not matter.
const MOST_PARTS: usize = 8;
const MOST_SUMS: usize = 1 << 21;

pub struct Pooling<'a> {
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
    let (design, settings) = (work.design, work.settings);
    let (width, n_within) = (design.width(), design.width() - design.n_calendar + 1);
    let stride = (width + 1).next_multiple_of(S::F64_LANES);
    let mut sums = vec![0.0; design.n_times * stride];
    let [mut weights, mut counts, mut worths] = [(); 3].map(|()| vec![0.0; design.n_times]);
    let mut products = Products::new(n_within, control.isa);
    let (mut row, mut filtered) = (zeros(simd, stride), zeros(simd, stride));

    for &series in pooling.series {
        control.check()?;
        let (estimates, rows) = (&work.estimates[series], design.of_series(work.panel, series));
        let shared = &work.shared[work.panel.span(series)];
        let working = estimates.working_values(work.panel.series(series));
        let filter = estimates.filter(&less(&working, shared), settings);
        let (row_weights, n_rows) = estimates.regression_weights(&filter, settings);
        let errors = filter.innovations.iter().zip(&row_weights);
        let squares: f64 = errors.map(|(v, w)| w * v * v).sum();
        let precision = 1.0 / (squares / n_rows.max(1.0) + pooling.added_variance);
        let ages = settings.age_weights(working.len());

        let mut states = first_states(simd, stride);
        for (t, gain) in filter.gains.iter().enumerate() {
            let (time, weight) = (rows.times[t] as usize, precision * row_weights[t]);
            let step = Step::new(simd, gain, filter.persistence);
            rows.fill(t, cast_slice_mut(&mut row));
            let at_time = &mut sums[time * stride..][..stride];
            let outs = filtered.iter_mut().zip(S::as_mut_simd_f64s(at_time).0);
            for ((state, &values), (slot, sum)) in states.iter_mut().zip(&row).zip(outs) {
                *slot = step.advance(state, values);
                *sum = simd.mul_add_e_f64s(simd.splat_f64s(weight), *slot, *sum);
            }
            at_time[width] += weight * filter.innovations[t];

            let (root, within) = (weight.sqrt(), products.next_row());
            let covariates: &[f64] = &cast_slice(&filtered)[design.n_calendar..width];
            within.iter_mut().zip(covariates).for_each(|(slot, value)| *slot = root * value);
            within[n_within - 1] = root * filter.innovations[t];
            let worth = f64::from(t > 0) * ages[t] * estimates.extras[t].worth();
            weights[time] += weight;
            counts[time] += worth;
            worths[time] = worth.max(worths[time]);
        }
    }
    let padded = Array2::from_shape_vec((design.n_times, stride), sums).unwrap_or_default();
    let sums = padded.slice_move(s![.., ..=width]);
    Ok(TimeSums { sums, weights, counts, worths, gram: products.finish() })
}

/// The sums of products of the columns. Parts are cut by the data alone, and added in order.
pub fn gram_matrix(rows: ArrayView2<f64>, isa: Isa) -> Array2<f64> {
    const PART_ROWS: usize = 2048;
    let of_part = |part: &ArrayView2<f64>| {
        let mut products = Products::new(part.ncols(), isa);
        for row in part.rows() {
            ndarray::aview_mut1(&mut products.next_row()[..row.len()]).assign(&row);
        }
        products.finish()
    };
    let parts: Vec<_> = rows.axis_chunks_iter(Axis(0), PART_ROWS).collect();
    let grams: Vec<_> = parts.par_iter().map(of_part).collect();
    grams.iter().fold(Array2::zeros((rows.ncols(), rows.ncols())), |sum, gram| sum + gram)
}
