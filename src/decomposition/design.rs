//! The regressors of the effects: a table of the calendar's, and then those of the covariates.

use ndarray::{ArrayView2, s};
use pulp::{Simd, WithSimd};
use rayon::prelude::*;

use super::inputs::{Input, InputRun, read_inputs};
use super::table::{ROWS, Table, vector_at};
use crate::base::{Column, Control, Error, Isa, LINE, Lanes, Panel, Result, require};

pub struct Design<'a> {
    /// A row for each distinct time. Columns after `n_calendar` serve only as multipliers.
    calendar: Table<'a>,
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
        Ok(Self {
            calendar: Table::new(calendar.into(), stride),
            n_calendar,
            n_times,
            times,
            inputs,
        })
    }

    pub fn width(&self) -> usize {
        self.n_calendar + self.inputs.len()
    }

    fn input_runs(&self, panel: &Panel, series: usize) -> Vec<InputRun> {
        let column_of = |column: usize| match panel.columns[column] {
            Column::PerRow(column) => &column[panel.span(series)],
            Column::PerSeries(_) => {
                unreachable!("`new` allows only columns with an entry for each row")
            }
        };
        read_inputs(self.inputs, column_of)
    }

    /// Without the covariates' regressors.
    fn calendar_of<'b>(&'b self, times: &'b [i32]) -> SeriesDesign<'b> {
        SeriesDesign { design: self, times, covariates: Table::new(vec![].into(), 0) }
    }

    /// Adds the covariates' regressors times their coefficients to `out`, with no table of them.
    fn add_input_effects(
        &self,
        panel: &Panel,
        series: usize,
        coefficients: &[f64],
        out: &mut [f64],
    ) {
        let times = &self.times[panel.span(series)];
        for run in self.input_runs(panel, series) {
            let (own, rows) = (&coefficients[run.places], out.iter_mut().zip(&run.values));
            let Some(first) = run.first_multiplier else {
                rows.for_each(|(slot, value)| *slot += own[0] * value);
                continue;
            };
            for ((slot, value), &time) in rows.zip(times).filter(|((_, value), _)| **value != 0.0) {
                let multipliers = &self.calendar.row(time as usize)[first..];
                *slot += value * own.iter().zip(multipliers).map(|(b, x)| b * x).sum::<f64>();
            }
        }
    }

    pub fn of_series(&self, panel: &Panel, series: usize) -> SeriesDesign<'_> {
        let (times, runs) = (&self.times[panel.span(series)], self.input_runs(panel, series));
        // Padded with zeros, so that no vector of coefficients meets a gap in the next row.
        let stride = self.inputs.len().next_multiple_of(LINE);
        let mut covariates = vec![0.0; times.len() * stride];
        for (t, row) in covariates.chunks_exact_mut(stride.max(1)).enumerate() {
            let calendar = self.calendar.row(times[t] as usize);
            for run in &runs {
                let value = run.values[t];
                match run.first_multiplier {
                    None => row[run.places.start] = value,
                    Some(first) => {
                        let slots = row[run.places.clone()].iter_mut().zip(&calendar[first..]);
                        slots.for_each(|(slot, multiplier)| *slot = value * multiplier);
                    }
                }
            }
        }
        SeriesDesign { design: self, times, covariates: Table::new(covariates.into(), stride) }
    }

    /// For each time, its regressors of the calendar times these coefficients.
    fn effects_by_time(&self, coefficients: &[f64], isa: Isa) -> Vec<f64> {
        let times: Vec<i32> = (0..self.n_times as i32).collect();
        let all = self.calendar_of(&times);
        let mut effects = vec![0.0; self.n_times];
        isa.run(Effects { design: &all, part: Part::Calendar, coefficients, out: &mut effects });
        effects
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Calendar,
    Covariates,
}

pub struct SeriesDesign<'a> {
    design: &'a Design<'a>,
    pub times: &'a [i32],
    covariates: Table<'static>,
}

impl SeriesDesign<'_> {
    pub fn width(&self) -> usize {
        self.design.width()
    }

    pub fn n_calendar(&self) -> usize {
        self.design.n_calendar
    }

    /// The `Table::row`s from `first` on. Past the series' end, its last row is repeated.
    #[inline(always)]
    pub fn rows(&self, first: usize, part: Part) -> [&[f64]; ROWS] {
        let table = if part == Part::Calendar { &self.design.calendar } else { &self.covariates };
        let mut rows = [&[][..]; ROWS];
        for (at, row) in rows.iter_mut().enumerate() {
            let t = (first + at).min(self.times.len() - 1);
            *row = table.row(if part == Part::Calendar { self.times[t] as usize } else { t });
        }
        rows
    }

    /// Adds each row's regressors times these coefficients to `out`.
    pub fn add_effects(&self, coefficients: &[f64], out: &mut [f64], isa: Isa) {
        let (of_calendar, of_covariates) = coefficients.split_at(self.n_calendar());
        isa.run(Effects { design: self, part: Part::Calendar, coefficients: of_calendar, out });
        isa.run(Effects { design: self, part: Part::Covariates, coefficients: of_covariates, out });
    }
}

/// Adds one part's regressors times its coefficients to `out`.
struct Effects<'a> {
    design: &'a SeriesDesign<'a>,
    part: Part,
    coefficients: &'a [f64],
    out: &'a mut [f64],
}

impl WithSimd for Effects<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let mut vectors: Vec<(usize, Lanes<S>)> =
            (0..).step_by(S::F64_LANES).zip(Lanes::pack(simd, self.coefficients, 0.0)).collect();
        // A covariate that is missing leaves a gap, whatever its coefficient.
        if self.part == Part::Calendar {
            vectors.retain(|(_, vector)| vector.lanes().iter().any(|&value| value != 0.0));
        }
        if vectors.is_empty() {
            return;
        }
        for (first, out) in (0..).step_by(ROWS).zip(self.out.chunks_mut(ROWS)) {
            let rows = self.design.rows(first, self.part);
            let mut sums = [Lanes::splat(simd, 0.0); ROWS];
            for &(column, coefficients) in &vectors {
                for (sum, row) in sums.iter_mut().zip(rows) {
                    *sum = sum.plus_product(coefficients, vector_at(simd, row, column));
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
    let (isa, n_calendar) = (control.isa, design.n_calendar);
    // Where all series share the calendar's effects, those of a time are worked out once.
    let of_calendar = coefficients.slice(s![.., ..n_calendar]);
    let are_shared = design.n_times < panel.values.len()
        && of_calendar.rows().into_iter().all(|row| row == of_calendar.row(0));
    let by_time = are_shared.then(|| design.effects_by_time(&of_calendar.row(0).to_vec(), isa));

    let mut effects = vec![0.0; panel.values.len()];
    panel.split_mut(&mut effects).into_par_iter().enumerate().try_for_each(|(series, out)| {
        let (rows, own) = (
            design.calendar_of(&design.times[panel.span(series)]),
            coefficients.row(series).to_vec(),
        );
        let (of_calendar, of_inputs) = own.split_at(n_calendar);
        if let Some(by_time) = &by_time {
            out.iter_mut().zip(rows.times).for_each(|(slot, &time)| *slot = by_time[time as usize]);
        } else {
            isa.run(Effects {
                design: &rows,
                part: Part::Calendar,
                coefficients: of_calendar,
                out,
            });
        }
        design.add_input_effects(panel, series, of_inputs, out);
        control.check()
    })?;
    Ok(effects)
}
