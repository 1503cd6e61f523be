use rayon::prelude::*;

use super::design::{Design, Feature};
use super::flags::Flags;
use super::runs::{Run, complete_runs};
use super::transform::{Scale, WindowScaling, relative, typical_size};
use crate::base::{Column, Control, Error, Panel, Result};

/// The buffers that a design adds to a panel. A design on raw lags adds none.
pub struct Derived {
    pub design: Design,
    pub modelled: Option<Vec<f64>>,
    /// Each row's window scaling; empty without it.
    pub anchors: Vec<f64>,
    /// For each feature, its values if they have to be computed: a mean, or a relative column.
    pub computed: Vec<Vec<f64>>,
    pub flags: Vec<Flags>,
    /// The complete rows, ordered by series key so that storage order cannot change a sum.
    pub runs: Vec<Run>,
}

/// Given a series' number and its modelled values, writes a value for each of its rows.
type Fill<'a> = dyn Fn(usize, &[f64], &mut [f64]) + Sync + 'a;

impl Derived {
    pub fn new(panel: &Panel, design: &Design, control: &Control) -> Result<Self> {
        design.check(panel.columns.len())?;
        let transform = design.transform;
        let mut modelled = (!transform.keeps_values()).then(|| vec![0.0; panel.values.len()]);
        let scales: Vec<Scale> = match &mut modelled {
            Some(buffer) => (panel.split_mut(buffer).into_par_iter().enumerate())
                .map(|(series, out)| {
                    control.check().map(|()| transform.apply(panel.series(series), out))
                })
                .collect::<Result<_>>()?,
            None => (0..panel.n_series())
                .into_par_iter()
                .map(|series| transform.scale_of(panel.series(series)))
                .collect(),
        };
        let values = modelled.as_deref().unwrap_or(panel.values);
        let for_each_series = |fill: &Fill| {
            let mut buffer = vec![0.0; values.len()];
            (panel.split_mut(&mut buffer).into_par_iter().enumerate()).try_for_each(
                |(at, out)| control.check().map(|()| fill(at, &values[panel.span(at)], out)),
            )?;
            Ok(buffer)
        };
        let anchors = match transform.window {
            WindowScaling::None => vec![],
            _ => {
                for_each_series(&|at, series, out| fill_anchors(design, &scales[at], series, out))?
            }
        };
        let computed = (design.features.iter())
            .map(|feature| match *feature {
                Feature::Mean { stride, count } => {
                    for_each_series(&|_, series, out| fill_means(stride, count, series, out))
                }
                Feature::Relative { column } => {
                    let Column::PerRow(column) = panel.columns[column] else {
                        return Err(Error::InconsistentDesign("a relative static column"));
                    };
                    for_each_series(&|at, _, out| {
                        let column = &column[panel.span(at)];
                        let size = typical_size(column);
                        out.iter_mut()
                            .zip(column)
                            .for_each(|(out, &value)| *out = relative(value, size));
                    })
                }
                _ => Ok(vec![]),
            })
            .collect::<Result<_>>()?;
        let mut runs = complete_runs(panel, design)?;
        runs.sort_by_key(|run| panel.keys[run.series]);
        let flags = Flags::find(panel, &design.features);
        Ok(Self { design: design.clone(), modelled, anchors, computed, flags, runs })
    }
}

fn fill_anchors(design: &Design, scale: &Scale, series: &[f64], out: &mut [f64]) {
    let window = design.transform.window;
    for lag in design.lags() {
        for (total, &value) in out.iter_mut().skip(lag).zip(series) {
            *total += window.term(value);
        }
    }
    let n_lags = design.lags().count();
    for total in out {
        *total = window.anchor(*total, n_lags, scale);
    }
}

fn fill_means(stride: usize, count: usize, series: &[f64], out: &mut [f64]) {
    // A difference leaves a series without its first values.
    let first = series.iter().position(|value| !value.is_nan()).unwrap_or(0);
    let (series, out) = (&series[first..], &mut out[first..]);
    let reach = stride * count;
    let has_holes = series.iter().fold(false, |found, value| found | value.is_nan());
    let careful = if has_holes { series.len() } else { series.len().min(reach + stride) };
    fill_partial_means(stride, count, &series[..careful], &mut out[..careful]);
    // From here on every window is full, and a mean moves by what enters less what leaves.
    let share = 1.0 / count as f64;
    for phase in careful..series.len().min(careful + stride) {
        let mut mean = out[phase - stride];
        for t in (phase..series.len()).step_by(stride) {
            mean += share * (series[t - stride] - series[t - stride - reach]);
            out[t] = mean;
        }
    }
}

fn fill_partial_means(stride: usize, count: usize, series: &[f64], out: &mut [f64]) {
    // For each phase, the sum and number of the values in its window.
    let mut windows = vec![(0.0, 0.0); stride.min(series.len())];
    let term = |value: f64| if value.is_nan() { (0.0, 0.0) } else { (value, 1.0) };
    let (mut phase, mut latest) = (0, 0.0);
    for (t, (out, &value)) in out.iter_mut().zip(series).enumerate() {
        let (sum, present) = &mut windows[phase];
        // With nothing to average the row is still usable, as its lags are all there.
        *out = if *present > 0.0 { *sum / *present } else { latest };
        let entering = term(value);
        let leaving = t.checked_sub(stride * count).map_or((0.0, 0.0), |at| term(series[at]));
        *sum += entering.0 - leaving.0;
        *present += entering.1 - leaving.1;
        latest = if value.is_nan() { latest } else { value };
        phase = if phase + 1 == stride { 0 } else { phase + 1 };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sliding_means_equal_naive_means() {
        let series: Vec<f64> = (0..40).map(|t| f64::from(t * t % 11)).collect();
        for (stride, count, hole) in [(1, 5, 0), (4, 3, 0), (1, 5, 17), (4, 3, 17), (7, 100, 17)] {
            let mut series = series.clone();
            series[hole] = f64::NAN;
            let mut out = vec![0.0; series.len()];
            fill_means(stride, count, &series, &mut out);
            for (t, fast) in out.iter().enumerate().skip(stride + 1) {
                let lags = (1..=count).filter_map(|i| t.checked_sub(i * stride));
                let present: Vec<f64> = lags.map(|at| series[at]).filter(|v| !v.is_nan()).collect();
                let naive = present.iter().sum::<f64>() / present.len() as f64;
                assert!((fast - naive).abs() < 1e-12, "stride {stride} at {t}");
            }
        }
    }
}
