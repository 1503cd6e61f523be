//! Rows of (series, origin, step), for trees that forecast each step directly.
//!
//! A row is named by its target's position, and its step is drawn from a hash of that. Its
//! regressors are means of what came before the origin, read from running sums. They and the target
//! are measured from the series' recent level, in units of its recent change.

use rayon::prelude::*;

use super::direct_design::{Anchor, DirectDesign, DirectFeature};
use super::rows::RowSource;
use super::runs::Run;
use crate::base::{Column, Control, Panel, Result, RowHasher};

/// Running sums over one series' values, holes left out.
#[derive(Default)]
struct SeriesSums {
    /// For each position, the values before it. Empty without holes, where that is the position.
    ranks: Vec<u32>,
    /// The first value, which the others are summed from so that a high level costs no digits.
    base: f64,
    /// Of the values, and of the size of their changes.
    sums: Vec<[f64; 2]>,
    /// Of each lagged column that has a recent anchor.
    columns: Vec<Vec<f64>>,
}

/// The buffers that a direct design adds to a panel.
pub struct DirectSums {
    design: DirectDesign,
    series: Vec<SeriesSums>,
    /// For each feature, which of the columns' sums it reads.
    slots: Vec<usize>,
    /// For each step, its logarithm and then each feature's power of it.
    by_step: Vec<Vec<f64>>,
    /// For each feature, an earlier one that it is a multiple of, by a power of the step.
    multiple_of: Vec<Option<usize>>,
    runs: Vec<Run>,
}

/// One row's footing.
#[derive(Clone, Copy)]
pub struct Origin<'a> {
    series: usize,
    values: &'a [f64],
    sums: &'a SeriesSums,
    /// The step's row of `DirectSums::by_step`.
    of_step: &'a [f64],
    /// Positions within the series: the first that is unknown, and the one to forecast.
    first: usize,
    target: usize,
    n_values: usize,
    pub level: f64,
    pub unit: f64,
    per_unit: f64,
}

impl DirectSums {
    pub fn new(panel: &Panel, design: &DirectDesign, control: &Control) -> Result<Self> {
        design.check(panel)?;
        let mut summed: Vec<(usize, isize)> = vec![];
        let mut slot_of = |feature: &DirectFeature| match *feature {
            DirectFeature::Numeric { column, lag, anchor: Some(Anchor::Recent { .. }), .. } => {
                summed.iter().position(|&known| known == (column, lag)).unwrap_or_else(|| {
                    summed.push((column, lag));
                    summed.len() - 1
                })
            }
            _ => 0,
        };
        let slots = design.features.iter().map(&mut slot_of).collect();
        let series = (0..panel.n_series())
            .into_par_iter()
            .map(|series| control.check().map(|()| SeriesSums::new(panel, series, &summed)))
            .collect::<Result<_>>()?;
        let powers = |step: usize| {
            let of = |feature: &DirectFeature| match feature {
                DirectFeature::Target { power, .. } => (step as f64).powf(*power),
                _ => (step as f64).ln(),
            };
            design.features.iter().map(of).collect()
        };
        let by_step = (1..=design.h).map(powers).collect();
        let plain_twin = |(at, feature): (usize, &DirectFeature)| match *feature {
            DirectFeature::Target { anchor, .. } => {
                let plain = DirectFeature::Target { anchor, power: 0.0 };
                design.features[..at].iter().position(|earlier| *earlier == plain)
            }
            _ => None,
        };
        let multiple_of = design.features.iter().enumerate().map(plain_twin).collect();
        Ok(Self { design: design.clone(), series, slots, by_step, multiple_of, runs: vec![] })
    }

    /// With the rows that can be trained on.
    pub fn for_training(panel: &Panel, design: &DirectDesign, control: &Control) -> Result<Self> {
        let mut sums = Self::new(panel, design, control)?;
        let rows = DirectRows { panel, sums: &sums };
        let mut runs: Vec<Run> =
            (0..panel.n_series()).into_par_iter().flat_map_iter(|at| rows.runs_of(at)).collect();
        runs.sort_by_key(|run| panel.keys[run.series]);
        sums.runs = runs;
        Ok(sums)
    }
}

/// A column's value at a position of its series, or 0, which is its usual value, if it has none.
#[inline(always)]
fn value_at(values: &[f64], position: usize, lag: isize) -> f64 {
    let value = values[position.saturating_add_signed(-lag).min(values.len() - 1)];
    if value.is_nan() { 0.0 } else { value }
}

impl SeriesSums {
    fn new(panel: &Panel, series: usize, summed: &[(usize, isize)]) -> Self {
        let values = panel.series(series);
        let present = || values.iter().enumerate().filter(|(_, value)| !value.is_nan());
        let base = present().next().map_or(0.0, |(_, &value)| value);
        let (mut sums, mut total, mut last) =
            (Vec::with_capacity(values.len() + 1), [0.0; 2], base);
        sums.push(total);
        for (_, &value) in present() {
            total = [total[0] + (value - base), total[1] + (value - last).abs()];
            sums.push(total);
            last = value;
        }
        let mut ranks = vec![];
        if sums.len() <= values.len() {
            ranks.push(0);
            ranks.extend(values.iter().scan(0, |count, value| {
                *count += u32::from(!value.is_nan());
                Some(*count)
            }));
        }
        let of_column = |&(column, lag): &(usize, isize)| {
            let Column::PerRow(column) = panel.columns[column] else { return vec![] };
            let column = &column[panel.span(series)];
            let mut sums = vec![0.0];
            present().for_each(|(t, _)| sums.push(sums[sums.len() - 1] + value_at(column, t, lag)));
            sums
        };
        Self { ranks, base, sums, columns: summed.iter().map(of_column).collect() }
    }

    /// The mean, less `base`, of the last `count` of the first `n` values.
    #[inline(always)]
    fn mean(&self, n: usize, count: usize) -> f64 {
        let count = count.min(n);
        (self.sums[n][0] - self.sums[n - count][0]) / count as f64
    }

    #[inline(always)]
    fn change(&self, n: usize, count: usize) -> f64 {
        let count = count.min(n - 1);
        (self.sums[n][1] - self.sums[n - count][1]) / count.max(1) as f64
    }
}

pub struct DirectRows<'a> {
    pub panel: &'a Panel<'a>,
    pub sums: &'a DirectSums,
}

impl Origin<'_> {
    /// The mean of `term` at the rows of a phase anchor that have a value.
    #[inline(always)]
    fn at_phase(&self, anchor: Anchor, term: impl Fn(usize, f64) -> f64) -> Option<f64> {
        let ahead = self.target - self.first;
        let (mut back, stride, count) = match anchor {
            Anchor::Phase { stride, count } => ((ahead / stride + 1) * stride, stride, count),
            Anchor::LastPhase { stride, count } => (ahead + 1 + stride, stride, count),
            Anchor::Recent { .. } => return None,
        };
        let (mut total, mut n) = (0.0, 0_i64);
        for _ in 0..count {
            let Some(t) = self.target.checked_sub(back) else { break };
            if !self.values[t].is_nan() {
                (total, n) = (total + term(t, self.values[t]), n + 1);
            }
            back += stride;
        }
        (n > 0).then(|| total / n as f64)
    }
}

impl<'a> DirectRows<'a> {
    /// None if no value comes before `first`.
    #[inline(always)]
    pub fn origin(&self, series: usize, first: usize, target: usize) -> Option<Origin<'a>> {
        let (design, sums) = (&self.sums.design, &self.sums.series[series]);
        let n_values = sums.ranks.get(first).map_or(first, |&rank| rank as usize);
        if n_values == 0 {
            return None;
        }
        let level = sums.base + sums.mean(n_values, design.level_span);
        let (near, far) = design.unit_spans;
        let change = (sums.change(n_values, near) + sums.change(n_values, far)) / 2.0;
        let unit = change + design.level_share * level.abs();
        let (values, per_unit) = (self.panel.series(series), unit.recip());
        let of_step = &self.sums.by_step[(target - first).min(design.h - 1)];
        Some(Origin {
            series,
            values,
            sums,
            of_step,
            first,
            target,
            n_values,
            level,
            unit,
            per_unit,
        })
    }

    #[inline(always)]
    fn drawn_origin(&self, series: usize, hasher: RowHasher, target: usize) -> Option<Origin<'a>> {
        let design = &self.sums.design;
        // Within the history that there is, so that a short series gives all its rows.
        let most = design.h.min((target + 1).saturating_sub(design.least_history)).max(1);
        let ahead = ((hasher.at(target) >> 32) * most as u64) >> 32;
        self.origin(series, target - ahead as usize, target)
    }

    fn hasher(&self, series: usize) -> RowHasher {
        RowHasher::new(self.sums.design.seed, self.panel.keys[series])
    }

    /// Whether the series moves by more than rounding, so that there is a unit to measure in.
    #[inline(always)]
    pub fn has_unit(&self, at: &Origin) -> bool {
        at.unit > self.sums.design.least_unit * at.level.abs()
    }

    fn runs_of(&self, series: usize) -> Vec<Run> {
        let (values, start) = (self.panel.series(series), self.panel.span(series).start as u32);
        let is_usable =
            |at: Origin| at.n_values >= self.sums.design.least_history && self.has_unit(&at);
        let (hasher, mut runs) = (self.hasher(series), Vec::<Run>::new());
        for (target, row) in (0..values.len()).zip(start..) {
            if !values[target].is_nan()
                && self.drawn_origin(series, hasher, target).is_some_and(is_usable)
            {
                match runs.last_mut() {
                    Some(run) if run.rows.end == row => run.rows.end += 1,
                    _ => runs.push(Run { series, rows: row..row + 1 }),
                }
            }
        }
        runs
    }

    /// Writes one regressor of each row, `stride` apart, for training and for forecasting alike.
    /// Each kind has a loop of its own, so that nothing is decided row by row.
    fn write(&self, feature: usize, origins: &[Origin], out: &mut [f64], stride: usize) {
        macro_rules! each {
            (|$at:ident| $value:expr) => {
                for (row, $at) in origins.iter().enumerate() {
                    out[row * stride] = $value;
                }
            };
        }
        let DirectDesign { largest, level_span, .. } = self.sums.design;
        let in_units =
            |at: &Origin, value: f64| ((value - at.level) * at.per_unit).max(-largest).min(largest);
        match self.sums.design.features[feature] {
            DirectFeature::Target { anchor: Some(Anchor::Recent { count }), .. } => each!(|at| {
                in_units(at, at.sums.base + at.sums.mean(at.n_values, count)) * at.of_step[feature]
            }),
            DirectFeature::Target { anchor: Some(phase), .. } => each!(|at| {
                let mean = at.at_phase(phase, |_, value| value);
                mean.map_or(0.0, |mean| in_units(at, mean)) * at.of_step[feature]
            }),
            DirectFeature::Target { anchor: None, .. } | DirectFeature::Step => {
                each!(|at| at.of_step[feature])
            }
            DirectFeature::Level => {
                each!(|at| (1.0 + (at.level.abs() / at.unit).min(largest)).ln())
            }
            DirectFeature::Volatility => {
                each!(|at| at.sums.change(at.n_values, level_span) / at.unit)
            }
            DirectFeature::Numeric { column, lag, anchor, is_past } => {
                let column = match self.panel.columns[column] {
                    Column::PerRow(column) => column,
                    Column::PerSeries(column) => return each!(|at| value_at(column, at.series, 0)),
                };
                let known = |at: &Origin| {
                    let own = &column[self.panel.span(at.series)];
                    if is_past { &own[..at.first] } else { own }
                };
                let value = |at: &Origin| value_at(known(at), at.target, lag);
                match anchor {
                    None => each!(|at| value(at)),
                    Some(Anchor::Recent { count }) => each!(|at| {
                        let sums = &at.sums.columns[self.sums.slots[feature]];
                        let count = count.min(at.n_values);
                        value(at) - (sums[at.n_values] - sums[at.n_values - count]) / count as f64
                    }),
                    Some(phase) => each!(|at| {
                        let known = known(at);
                        let then = at.at_phase(phase, |t, _| value_at(known, t, lag));
                        then.map_or(0.0, |then| value(at) - then)
                    }),
                }
            }
            DirectFeature::Indicator { column, level } => each!(|at| {
                let code = match self.panel.columns[column] {
                    Column::PerRow(column) => column[self.panel.span(at.series).start + at.target],
                    Column::PerSeries(column) => column[at.series],
                };
                f64::from(code.max(0.0) == f64::from(level))
            }),
        }
    }

    /// Writes all the regressors of these rows. `out` has room for at least one.
    pub fn fill(&self, origins: &[Origin], out: &mut [f64], stride: usize) {
        for (feature, twin) in self.sums.multiple_of.iter().enumerate() {
            match *twin {
                Some(twin) => {
                    for (at, row) in origins.iter().zip(out.chunks_mut(stride)) {
                        row[feature] = row[twin] * at.of_step[feature];
                    }
                }
                None => self.write(feature, origins, &mut out[feature..], stride),
            }
        }
    }

    fn origins(&self, rows: &[u32]) -> Vec<Origin<'a>> {
        let mut origins = Vec::with_capacity(rows.len());
        for (series, rows) in self.panel.by_series(rows) {
            let (start, hasher) = (self.panel.span(series).start, self.hasher(series));
            for &row in rows {
                origins.extend(self.drawn_origin(series, hasher, row as usize - start));
            }
        }
        origins
    }
}

impl RowSource for DirectRows<'_> {
    fn panel(&self) -> &Panel<'_> {
        self.panel
    }

    fn runs(&self) -> &[Run] {
        &self.sums.runs
    }

    fn width(&self) -> usize {
        self.sums.design.features.len() + 1
    }

    fn is_costly(&self) -> bool {
        true
    }

    fn load(&self, rows: &[u32], out: &mut [f64], stride: usize) {
        let (target, largest) = (self.width() - 1, self.sums.design.largest);
        let origins = self.origins(rows);
        self.fill(&origins, out, stride);
        for (at, row) in origins.iter().zip(out.chunks_mut(stride)) {
            row[target] =
                ((at.values[at.target] - at.level) * at.per_unit).clamp(-largest, largest);
        }
    }

    fn load_feature(&self, feature: usize, rows: &[u32], out: &mut [f64]) {
        self.write(feature, &self.origins(rows), out, 1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::mix;

    #[test]
    fn anchors_equal_naive_means_and_read_nothing_from_the_origin_on() {
        let mut values: Vec<f64> = (0..60).map(|t| 50.0 + (mix(t + 1) % 9) as f64).collect();
        (values[17], values[33]) = (f64::NAN, f64::NAN);
        let column: Vec<f64> = (0..60).map(|t| (mix(t + 99) % 5) as f64).collect();
        let (recent, phase) = (Anchor::Recent { count: 5 }, Anchor::Phase { stride: 7, count: 3 });
        let last = Anchor::LastPhase { stride: 7, count: 2 };
        let target = |anchor| DirectFeature::Target { anchor: Some(anchor), power: 0.0 };
        let past = |anchor| DirectFeature::Numeric {
            column: 0,
            lag: 2,
            anchor: Some(anchor),
            is_past: true,
        };
        let design = DirectDesign {
            features: [recent, phase, last]
                .map(target)
                .into_iter()
                .chain([recent, phase, last].map(past))
                .collect(),
            h: 10,
            level_span: 8,
            unit_spans: (10, 20),
            level_share: 0.0,
            least_history: 3,
            largest: 99.0,
            seed: 0,
            least_unit: 1e-12,
        };
        let panel =
            Panel::new(&values, &[0, 60], &[60], &[1], vec![Column::PerRow(&column)]).unwrap();
        let sums = DirectSums::new(&panel, &design, &Control::default()).unwrap();
        let rows = DirectRows { panel: &panel, sums: &sums };
        for (first, target) in
            (30..50).flat_map(|first| (first..first + 10).map(move |t| (first, t)))
        {
            let origin = rows.origin(0, first, target).unwrap();
            let mut row = [0.0; 6];
            rows.fill(&[origin], &mut row, 6);
            let (earlier, is_there) = ((0..first).rev(), |t: &usize| !values[*t].is_nan());
            let recent: Vec<usize> = earlier.clone().filter(is_there).take(5).collect();
            let phase: Vec<usize> =
                earlier.filter(|t| (target - t) % 7 == 0).take(3).filter(is_there).collect();
            let last: Vec<usize> = [first - 8, first - 15].into_iter().filter(is_there).collect();
            for (at, picked) in [recent, phase, last].iter().enumerate() {
                let mean = |of: &[f64], lag: usize| {
                    picked.iter().map(|t| of[t - lag]).sum::<f64>() / picked.len() as f64
                };
                let anchor = (mean(&values, 0) - origin.level) / origin.unit;
                let change = column[(target - 2).min(first - 1)] - mean(&column, 2);
                assert!((row[at] - anchor).abs() < 1e-12);
                assert!((row[at + 3] - change).abs() < 1e-12);
            }
        }
    }
}
