//! The regressors of the effects: a table of the calendar's, and then those of the covariates.

use ndarray::ArrayView2;
use pulp::{Simd, WithSimd};
use rayon::prelude::*;
use serde::Deserialize;

use crate::base::{Block, Column, Control, Error, Isa, Lanes, Panel, Result, prefetch, require};

/// Rows that are read in one go, so that what they have in common stays in registers.
pub const ROWS: usize = 4;

/// One regressor that is read from a covariate.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
pub struct Input {
    pub column: usize,
    /// It is the mean over `count` rows, the latest of which is `lag` steps back.
    pub lag: isize,
    pub count: usize,
    /// For the indicator of a category's level.
    pub level: Option<u32>,
    /// For a tent, which is 1 at the middle of these three values and 0 outside them.
    pub tent: Option<(f64, f64, f64)>,
    /// For the logarithm of 1 plus the value's distance above the first of these, over the second.
    pub logarithm: Option<(f64, f64)>,
    /// The column of the calendar's table that it is multiplied by.
    pub multiplier: Option<usize>,
}

pub struct Design<'a> {
    /// A row for each distinct time. Columns after `n_calendar` serve only as multipliers.
    /// Like the covariates' table, it has a spare row, so that a vector can be read at any column.
    calendar: Block,
    pub n_calendar: usize,
    pub n_times: usize,
    /// For each row of the panel, its row of `calendar`.
    times: &'a [i32],
    inputs: &'a [Input],
}

impl<'a> Design<'a> {
    pub fn new(
        panel: &Panel,
        calendar: ArrayView2<f64>,
        n_calendar: usize,
        times: &'a [i32],
        inputs: &'a [Input],
    ) -> Result<Self> {
        let (n_times, stride) = calendar.dim();
        let is_sound = |input: &Input| {
            matches!(panel.columns.get(input.column), Some(Column::PerRow(_)))
                && input.count > 0
                && input.multiplier.is_none_or(|column| column < stride)
        };
        let holds = n_calendar <= stride && inputs.iter().all(is_sound);
        require(holds, Error::InconsistentDesign("a regressor of the effects"))?;
        let is_known = |&time: &i32| (0..n_times).contains(&(time as usize));
        let holds = times.len() == panel.values.len() && times.iter().all(is_known);
        require(holds, Error::InconsistentPanel("the times"))?;
        let mut table = Block::filled(n_times + 1, stride, 0.0);
        for (time, row) in calendar.rows().into_iter().enumerate() {
            ndarray::aview_mut1(&mut table.rows_from(time)[..stride]).assign(&row);
        }
        Ok(Self { calendar: table, n_calendar, n_times, times, inputs })
    }

    pub fn width(&self) -> usize {
        self.n_calendar + self.inputs.len()
    }

    pub fn of_series(&self, panel: &Panel, series: usize) -> SeriesDesign<'_> {
        let span = panel.span(series);
        let times = &self.times[span.clone()];
        let mut covariates = Block::filled(span.len() + 1, self.inputs.len(), 0.0);
        let (stride, mut values, mut last_read) = (covariates.stride, vec![], None);
        for (at, input) in self.inputs.iter().enumerate() {
            let Column::PerRow(column) = panel.columns[input.column] else { continue };
            let unmultiplied = Input { multiplier: None, ..*input };
            if last_read.replace(unmultiplied) != Some(unmultiplied) {
                values = input.read(&column[span.clone()]);
            }
            let rows = covariates.view_mut::<f64>().chunks_exact_mut(stride);
            let slots = rows.map(|row| &mut row[at]).zip(&values);
            match input.multiplier {
                None => slots.for_each(|(slot, value)| *slot = *value),
                Some(multiplier) => slots.zip(times).for_each(|((slot, value), &time)| {
                    *slot = value * self.calendar.onward(time as usize)[multiplier];
                }),
            }
        }
        SeriesDesign { design: self, times, covariates }
    }
}

impl Input {
    fn shaped(&self, column: &[f64]) -> Vec<f64> {
        let values = column.iter();
        if let Some(level) = self.level {
            values.map(|&value| f64::from(value == f64::from(level))).collect()
        } else if let Some((low, peak, high)) = self.tent {
            let (up, down) = (1.0 / (peak - low), 1.0 / (high - peak));
            values.map(|value| ((value - low) * up).min((high - value) * down).max(0.0)).collect()
        } else if let Some((low, unit)) = self.logarithm {
            values.map(|value| ((value - low).max(0.0) / unit).ln_1p()).collect()
        } else {
            column.to_vec()
        }
    }

    /// Rows before the first and after the last repeat it.
    fn read(&self, column: &[f64]) -> Vec<f64> {
        let shaped = self.shaped(column);
        if shaped.is_empty() || (self.lag, self.count) == (0, 1) {
            return shaped;
        }
        let at = |t: isize| shaped[(t - self.lag).clamp(0, shaped.len() as isize - 1) as usize];
        let (count, share) = (self.count as isize, 1.0 / self.count as f64);
        let mut sum: f64 = (-count..0).map(at).sum();
        let mean_until = |t: isize| {
            sum += at(t) - at(t - count);
            sum * share
        };
        (0..shaped.len() as isize).map(mean_until).collect()
    }
}

pub struct SeriesDesign<'a> {
    design: &'a Design<'a>,
    pub times: &'a [i32],
    covariates: Block,
}

impl SeriesDesign<'_> {
    pub fn width(&self) -> usize {
        self.design.width()
    }

    pub fn n_calendar(&self) -> usize {
        self.design.n_calendar
    }

    /// The rows from `first` on, of the calendar or of the covariates. A vector can be read at any
    /// of their columns. Past the series' end, its last row is repeated.
    #[inline(always)]
    pub fn rows(&self, first: usize, of_covariates: bool) -> [&[f64]; ROWS] {
        let table = if of_covariates { &self.covariates } else { &self.design.calendar };
        let mut rows = [&[][..]; ROWS];
        for (at, row) in rows.iter_mut().enumerate() {
            let t = (first + at).min(self.times.len() - 1);
            let number = if of_covariates { t } else { self.times[t] as usize };
            *row = &table.onward(number)[..2 * table.stride];
        }
        rows
    }

    /// Adds each row's regressors times these coefficients to `out`.
    pub fn add_effects(&self, coefficients: &[f64], out: &mut [f64], isa: Isa) {
        isa.run(Effects { design: self, coefficients, out });
    }
}

/// The vector at a column of one of `SeriesDesign::rows`.
#[inline(always)]
pub fn vector_at<S: Simd>(simd: S, row: &[f64], column: usize) -> Lanes<S> {
    // The table outgrows the cache, and the rows that follow are most likely wanted next.
    prefetch(row.as_ptr().wrapping_add(ROWS * row.len() / 2 + column));
    Lanes::load(simd, &row[column..])
}

struct Effects<'a> {
    design: &'a SeriesDesign<'a>,
    coefficients: &'a [f64],
    out: &'a mut [f64],
}

impl WithSimd for Effects<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (of_calendar, of_covariates) = self.coefficients.split_at(self.design.n_calendar());
        let vectors = |coefficients| -> Vec<(usize, Lanes<S>)> {
            (0..).step_by(S::F64_LANES).zip(Lanes::pack(simd, coefficients, 0.0)).collect()
        };
        let (mut of_calendar, of_covariates) = (vectors(of_calendar), vectors(of_covariates));
        of_calendar.retain(|(_, vector)| vector.lanes().iter().any(|&value| value != 0.0));

        for (first, out) in (0..).step_by(ROWS).zip(self.out.chunks_mut(ROWS)) {
            let mut sums = [Lanes::splat(simd, 0.0); ROWS];
            for (vectors, are_covariates) in [(&of_calendar, false), (&of_covariates, true)] {
                let rows = self.design.rows(first, are_covariates);
                for &(column, coefficients) in vectors {
                    for (sum, row) in sums.iter_mut().zip(rows) {
                        *sum = sum.plus_product(coefficients, vector_at(simd, row, column));
                    }
                }
            }
            for (slot, sum) in out.iter_mut().zip(sums) {
                *slot += sum.sum();
            }
        }
    }
}

/// Each row's regressors times its series' coefficients.
pub fn row_effects(
    panel: &Panel,
    design: &Design,
    coefficients: ArrayView2<f64>,
    control: &Control,
) -> Result<Vec<f64>> {
    let fits = coefficients.dim() == (panel.n_series(), design.width());
    require(fits, Error::InconsistentDesign("the coefficients of the effects"))?;
    let mut effects = vec![0.0; panel.values.len()];
    panel.split_mut(&mut effects).into_par_iter().enumerate().try_for_each(|(series, out)| {
        let (rows, own) = (design.of_series(panel, series), coefficients.row(series).to_vec());
        rows.add_effects(&own, out, control.isa);
        control.check()
    })?;
    Ok(effects)
}
