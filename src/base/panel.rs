use std::ops::Range;

use super::error::{Error, Result, require};

/// A covariate. Categories are stored as the index of their level.
#[derive(Clone, Copy)]
pub enum Column<'a> {
    PerRow(&'a [f64]),
    PerSeries(&'a [f64]),
}

/// The most rows that one row can stand for, which keeps every count within 64 bits.
const MOST_REPEATS: f64 = (1u64 << 30) as f64;
/// The least that a weight is beside its series' mean, which keeps its inverse finite.
const LEAST_RELATIVE_WEIGHT: f64 = 1e-6;

/// How much each row's squared error counts.
#[derive(Clone, Copy)]
pub struct RowWeights<'a> {
    pub values: &'a [f64],
    /// Whether a row of weight w also counts as w rows in the stopping rules, and not as one.
    pub are_repeats: bool,
}

impl RowWeights<'_> {
    /// The rows that this one stands for if weights are repeats: its weight rounded, and at least 1.
    #[inline(always)]
    pub fn repeats(&self, row: u32) -> u64 {
        self.values[row as usize].round().clamp(1.0, MOST_REPEATS) as u64
    }
}

/// Series laid end to end in one buffer, with NaN for holes. A row is a position in that buffer.
pub struct Panel<'a> {
    pub values: &'a [f64],
    offsets: &'a [i64],
    ends: &'a [i64],
    pub keys: &'a [u64],
    pub columns: Vec<Column<'a>>,
    pub weights: Option<RowWeights<'a>>,
}

impl<'a> Panel<'a> {
    /// Series `i` owns `offsets[i]..offsets[i + 1]`, and nothing from `ends[i]` on is ever read:
    /// that is how the end of a series is held out without copying the rest.
    pub fn new(
        values: &'a [f64],
        offsets: &'a [i64],
        ends: &'a [i64],
        keys: &'a [u64],
        columns: Vec<Column<'a>>,
    ) -> Result<Self> {
        let check = |holds, what| require(holds, Error::InconsistentPanel(what));
        let n_series = keys.len();
        check(u32::try_from(values.len()).is_ok(), "too many rows")?;
        check(offsets.len() == n_series + 1 && ends.len() == n_series, "number of series")?;
        check(offsets[0] == 0 && offsets[n_series] == values.len() as i64, "offsets")?;
        check((0..n_series).all(|i| offsets[i] <= ends[i] && ends[i] <= offsets[i + 1]), "ends")?;
        for column in &columns {
            let fits = match column {
                Column::PerRow(column) => column.len() == values.len(),
                Column::PerSeries(column) => column.len() == n_series,
            };
            check(fits, "length of a column")?;
        }
        Ok(Self { values, offsets, ends, keys, columns, weights: None })
    }

    pub fn weighted(self, weights: RowWeights<'a>) -> Result<Self> {
        let is_sound = weights.values.len() == self.values.len()
            && weights.values.iter().all(|weight| (0.0..f64::INFINITY).contains(weight));
        require(is_sound, Error::InconsistentPanel("the weights"))?;
        Ok(Self { weights: Some(weights), ..self })
    }

    /// A series' weights over their mean in the rows that have a value. Ones if there are none.
    pub fn relative_weights(&self, series: usize) -> Vec<f64> {
        let span = self.span(series);
        let Some(weights) = self.weights else { return vec![1.0; span.len()] };
        let weights = &weights.values[span];
        let observed = || weights.iter().zip(self.series(series)).filter(|(_, v)| !v.is_nan());
        let mean = observed().map(|(weight, _)| weight).sum::<f64>() / observed().count() as f64;
        weights.iter().map(|weight| (weight / mean).max(LEAST_RELATIVE_WEIGHT)).collect()
    }

    pub fn n_series(&self) -> usize {
        self.keys.len()
    }

    #[inline(always)]
    pub fn span(&self, series: usize) -> Range<usize> {
        self.offsets[series] as usize..self.ends[series] as usize
    }

    pub fn series(&self, series: usize) -> &'a [f64] {
        &self.values[self.span(series)]
    }

    /// Cuts a buffer as long as `values` into the readable part of each series.
    pub fn split_mut<'b>(&self, mut buffer: &'b mut [f64]) -> Vec<&'b mut [f64]> {
        (0..self.n_series())
            .map(|series| {
                let owned = (self.offsets[series + 1] - self.offsets[series]) as usize;
                let (part, rest) = std::mem::take(&mut buffer).split_at_mut(owned);
                buffer = rest;
                &mut part[..self.span(series).len()]
            })
            .collect()
    }

    /// Cuts `rows`, in which each series' rows ascend, into stretches from a single series.
    pub fn by_series<'b>(
        &'b self,
        mut rows: &'b [u32],
    ) -> impl Iterator<Item = (usize, &'b [u32])> {
        std::iter::from_fn(move || {
            let first = i64::from(*rows.first()?);
            let series = self.offsets.partition_point(|&offset| offset <= first) - 1;
            let span = self.span(series);
            let others = rows[1..].iter().position(|&row| !span.contains(&(row as usize)));
            let (stretch, rest) = rows.split_at(others.map_or(rows.len(), |at| at + 1));
            rows = rest;
            Some((series, stretch))
        })
    }
}
