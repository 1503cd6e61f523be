//! The regressors of the effects: a table of the calendar's, and then those of the covariates.

use std::ops::Range;

use ndarray::ArrayView2;
use rayon::prelude::*;
use serde::Deserialize;

use crate::base::{Column, Control, Error, Panel, Result, require};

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
    calendar: &'a [f64],
    stride: usize,
    pub n_calendar: usize,
    pub n_times: usize,
    /// For each row of the panel, its row of `calendar`.
    times: &'a [i32],
    inputs: &'a [Input],
}

impl<'a> Design<'a> {
    pub fn new(
        panel: &Panel,
        calendar: ArrayView2<'a, f64>,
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
        let calendar = calendar.to_slice().ok_or(Error::InconsistentPanel("the calendar"))?;
        Ok(Self { calendar, stride, n_calendar, n_times, times, inputs })
    }

    pub fn width(&self) -> usize {
        self.n_calendar + self.inputs.len()
    }

    pub fn of_series(&self, panel: &Panel, series: usize) -> SeriesDesign<'_> {
        let span = panel.span(series);
        let times = &self.times[span.clone()];
        let (width, mut values) = (self.inputs.len(), vec![]);
        let mut covariates = vec![0.0; span.len() * width];
        let mut last_read = None;
        for (at, input) in self.inputs.iter().enumerate() {
            let Column::PerRow(column) = panel.columns[input.column] else { continue };
            let unmultiplied = Input { multiplier: None, ..*input };
            if last_read.replace(unmultiplied) != Some(unmultiplied) {
                values = input.read(&column[span.clone()]);
            }
            let slots = covariates.chunks_exact_mut(width).map(|row| &mut row[at]).zip(&values);
            match input.multiplier {
                None => slots.for_each(|(slot, value)| *slot = *value),
                Some(multiplier) => slots.zip(times).for_each(|((slot, value), &time)| {
                    *slot = value * self.calendar[time as usize * self.stride + multiplier];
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

/// Some terms' columns, packed together.
pub struct Selection {
    /// Among the calendar's columns, and among those of the covariates.
    of_calendar: Vec<usize>,
    of_covariates: Vec<usize>,
    /// Where each term lies once packed.
    pub terms: Vec<Range<usize>>,
    pub width: usize,
}

pub struct SeriesDesign<'a> {
    design: &'a Design<'a>,
    pub times: &'a [i32],
    /// Row by row.
    covariates: Vec<f64>,
}

impl SeriesDesign<'_> {
    pub fn width(&self) -> usize {
        self.design.width()
    }

    /// The regressors of a row: those of the calendar, and those of the covariates.
    #[inline(always)]
    fn parts(&self, t: usize) -> (&[f64], &[f64]) {
        let Design { calendar, stride, n_calendar, inputs, .. } = *self.design;
        let of_calendar = &calendar[self.times[t] as usize * stride..][..n_calendar];
        (of_calendar, &self.covariates[t * inputs.len()..][..inputs.len()])
    }

    /// Writes a row's regressors at the start of `row`.
    #[inline(always)]
    pub fn fill(&self, t: usize, row: &mut [f64]) {
        let (calendar, covariates) = self.parts(t);
        row[..calendar.len()].copy_from_slice(calendar);
        row[calendar.len()..][..covariates.len()].copy_from_slice(covariates);
    }

    /// The same for some columns only.
    #[inline(always)]
    pub fn gather(&self, t: usize, columns: &Selection, row: &mut [f64]) {
        let (calendar, covariates) = self.parts(t);
        let (first, rest) = row.split_at_mut(columns.of_calendar.len());
        first.iter_mut().zip(&columns.of_calendar).for_each(|(slot, &at)| *slot = calendar[at]);
        rest.iter_mut().zip(&columns.of_covariates).for_each(|(slot, &at)| *slot = covariates[at]);
    }

    pub fn select(&self, terms: &[Range<usize>]) -> Selection {
        let mut columns: Vec<usize> = terms.iter().cloned().flatten().collect();
        columns.sort_unstable();
        let place = |column: usize| columns.partition_point(|&other| other < column);
        let n_calendar = self.design.n_calendar;
        let (of_calendar, rest) = columns.split_at(place(n_calendar));
        Selection {
            of_calendar: of_calendar.to_vec(),
            of_covariates: rest.iter().map(|column| column - n_calendar).collect(),
            terms: terms.iter().map(|term| place(term.start)..place(term.end)).collect(),
            width: columns.len(),
        }
    }

    #[inline(always)]
    pub fn effect(&self, t: usize, coefficients: &[f64]) -> f64 {
        let (calendar, covariates) = self.parts(t);
        let (first, rest) = coefficients.split_at(calendar.len());
        dot(calendar, first) + dot(covariates, rest)
    }
}

#[inline(always)]
pub fn dot(one: &[f64], other: &[f64]) -> f64 {
    const WAYS: usize = 8;
    let ((ones, one_rest), (others, other_rest)) = (one.as_chunks(), other.as_chunks());
    let mut sums = [0.0; WAYS];
    for (one, other) in ones.iter().zip(others) {
        let (one, other): (&[f64; WAYS], &[f64; WAYS]) = (one, other);
        for way in 0..WAYS {
            sums[way] += one[way] * other[way];
        }
    }
    let rest: f64 = one_rest.iter().zip(other_rest).map(|(a, b)| a * b).sum();
    let halves: [f64; WAYS / 2] = std::array::from_fn(|way| sums[way] + sums[way + WAYS / 2]);
    (halves[0] + halves[2]) + (halves[1] + halves[3]) + rest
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
        control.isa.call(
            #[inline(always)]
            || {
                for (t, slot) in out.iter_mut().enumerate() {
                    *slot = rows.effect(t, &own);
                }
            },
        );
        control.check()
    })?;
    Ok(effects)
}
