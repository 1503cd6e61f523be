//! The sums from which the effects that series share are estimated. They add up across shards.
//!
//! Series share their luck on a date, so the sums are kept for each time. The regression between
//! times then allows for a common shock, and the regression within them uses what is left.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView2, Axis, s};
use rayon::prelude::*;

use super::filter::ColumnStates;
use super::own::CHUNK_ROWS;
use super::series::Work;
use crate::base::{Control, Result};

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

/// A series weighs as one over its variance around the shared effects, so that one which is unlike
/// the others has little say.
pub fn time_sums(work: &Work, pooling: &Pooling, control: &Control) -> Result<TimeSums> {
    let (design, settings) = (work.design, work.settings);
    let (width, n_within) = (design.width(), design.width() - design.n_calendar + 1);
    let mut sums = vec![0.0; design.n_times * (width + 1)];
    let [mut weights, mut counts, mut worths] = [(); 3].map(|()| vec![0.0; design.n_times]);
    let mut gram = Array2::zeros((n_within, n_within));
    let mut chunk = Array2::zeros((CHUNK_ROWS, n_within));
    let mut row = vec![0.0; width + 1];

    for &series in pooling.series {
        control.check()?;
        let (estimates, rows) = (&work.estimates[series], design.of_series(work.panel, series));
        let shared = &work.shared[work.panel.span(series)];
        let filter = estimates.filter(settings);
        let values = estimates.working_values(work.panel.series(series), shared);
        let (innovations, _) = filter.innovations(&values);
        let (row_weights, n_rows) = estimates.regression_weights(&filter, settings);
        let squares: f64 = innovations.iter().zip(&row_weights).map(|(v, w)| w * v * v).sum();
        let precision = 1.0 / (squares / n_rows.max(1.0) + pooling.added_variance);
        let ages = settings.age_weights(values.len());

        let mut states = ColumnStates::new(width);
        for first in (0..values.len()).step_by(CHUNK_ROWS) {
            let times = first..values.len().min(first + CHUNK_ROWS);
            let within = chunk.as_slice_mut().unwrap_or_default().chunks_mut(n_within);
            control.isa.run(
                #[inline(always)]
                || {
                    for (t, within) in times.clone().zip(within) {
                        rows.fill(t, &mut row);
                        states.advance(&mut row, &filter.gains[t], filter.persistence);
                        row[width] = innovations[t];

                        let (time, weight) = (rows.times[t] as usize, precision * row_weights[t]);
                        let at_time = &mut sums[time * (width + 1)..][..=width];
                        at_time.iter_mut().zip(&row).for_each(|(sum, v)| *sum += weight * v);
                        weights[time] += weight;
                        let worth = f64::from(t > 0) * ages[t] * estimates.extras[t].worth();
                        counts[time] += worth;
                        worths[time] = worth.max(worths[time]);

                        let (root, own) = (weight.sqrt(), &row[design.n_calendar..]);
                        within.iter_mut().zip(own).for_each(|(slot, v)| *slot = root * v);
                    }
                },
            );
            let within = chunk.slice(s![..times.len(), ..]);
            general_mat_mul(1.0, &within.t(), &within, 1.0, &mut gram);
        }
    }
    let sums = Array2::from_shape_vec((design.n_times, width + 1), sums).unwrap_or_default();
    Ok(TimeSums { sums, weights, counts, worths, gram })
}

/// The sums of products of the columns. Parts are cut by the data alone, and added in order.
pub fn gram_matrix(rows: ArrayView2<f64>) -> Array2<f64> {
    const PART_ROWS: usize = 2048;
    let parts: Vec<_> = rows.axis_chunks_iter(Axis(0), PART_ROWS).collect();
    let grams: Vec<_> = parts.par_iter().map(|part| part.t().dot(part)).collect();
    grams.iter().fold(Array2::zeros((rows.ncols(), rows.ncols())), |sum, gram| sum + gram)
}
