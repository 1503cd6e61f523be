//! The regressors that are read from covariates.

use std::ops::Range;

use serde::Deserialize;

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
    /// For the indicator that a flag has been on for just this many rows before. If negative, for
    /// that of the last row of its run.
    pub age: Option<isize>,
    /// The column of the calendar's table that it is multiplied by.
    pub multiplier: Option<usize>,
}

impl Input {
    /// What it makes of each value, before any lag or mean.
    fn shape(&self) -> Self {
        Self { lag: 0, count: 1, multiplier: None, ..*self }
    }

    fn shaped(&self, column: &[f64]) -> Vec<f64> {
        let values = self.transformed(column);
        self.age.map(|age| at_age(&values, age)).unwrap_or(values)
    }

    fn transformed(&self, column: &[f64]) -> Vec<f64> {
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
    fn moved(&self, shaped: &[f64]) -> Vec<f64> {
        if shaped.is_empty() || (self.lag, self.count) == (0, 1) {
            return shaped.to_vec();
        }
        let at = |t: isize| shaped[(t - self.lag).max(0).min(shaped.len() as isize - 1) as usize];
        let (count, share) = (self.count as isize, 1.0 / self.count as f64);
        let (mut sum, mut means): (f64, _) = ((-count..0).map(at).sum(), vec![0.0; shaped.len()]);
        for (t, mean) in (0..).zip(&mut means) {
            sum += at(t) - at(t - count);
            *mean = sum * share;
        }
        means
    }
}

/// A run that is under way in the first row has no known age, and one in the last row no known end.
fn at_age(flags: &[f64], age: isize) -> Vec<f64> {
    let is_off = |row: usize| flags.get(row).is_some_and(|&flag| flag < 0.5);
    let mut last_off = None;
    let mark = |row: usize| {
        if is_off(row) {
            last_off = Some(row);
            return false;
        }
        if age < 0 {
            is_off(row + 1)
        } else {
            last_off.is_some_and(|at| row - at - 1 == age as usize)
        }
    };
    (0..flags.len()).map(mark).map(f64::from).collect()
}

/// Neighbouring inputs that are one regressor times neighbouring columns of the calendar, or one
/// input that has no multiplier.
pub struct InputRun {
    pub values: Vec<f64>,
    pub places: Range<usize>,
    pub first_multiplier: Option<usize>,
}

/// `column_of` gives a covariate in the rows of one series.
pub fn read_inputs<'a>(inputs: &[Input], column_of: impl Fn(usize) -> &'a [f64]) -> Vec<InputRun> {
    let goes_on = |one: &Input, next: &Input| {
        one.multiplier.is_some_and(|at| *next == Input { multiplier: Some(at + 1), ..*one })
    };
    let (mut shapes, mut runs) = (Vec::<(Input, Vec<f64>)>::new(), Vec::<InputRun>::new());
    for run in inputs.chunk_by(goes_on) {
        let (input, start) = (run[0], runs.last().map_or(0, |last| last.places.end));
        let at =
            shapes.iter().position(|(known, _)| *known == input.shape()).unwrap_or_else(|| {
                shapes.push((input.shape(), input.shaped(column_of(input.column))));
                shapes.len() - 1
            });
        let (values, places) = (input.moved(&shapes[at].1), start..start + run.len());
        runs.push(InputRun { values, places, first_multiplier: input.multiplier });
    }
    runs
}
