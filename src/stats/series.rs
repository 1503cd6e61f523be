//! What forecasting and the choice of regressors need to know about each series.

use ndarray::parallel::prelude::*;
use ndarray::{Array2, ArrayViewMut1, Axis};

use crate::base::Panel;
use crate::features::{TargetTransform, mean_change, mean_size, typical_size};

pub fn for_each_series(
    panel: &Panel,
    width: usize,
    fill: impl Fn(usize, &mut [f64]) + Sync,
) -> Array2<f64> {
    let mut out = Array2::zeros((panel.n_series(), width));
    let fill_row = |(series, mut row): (usize, ArrayViewMut1<f64>)| {
        if let Some(row) = row.as_slice_mut() {
            fill(series, row);
        }
    };
    out.axis_iter_mut(Axis(0)).into_par_iter().enumerate().for_each(fill_row);
    out
}

/// The minimum, maximum and count of the numbers among `values`.
pub fn extent(values: &[f64]) -> [f64; 3] {
    const WAYS: usize = 4;
    let (mut lows, mut highs, mut count) = ([f64::INFINITY; WAYS], [f64::NEG_INFINITY; WAYS], 0);
    let (groups, rest) = values.as_chunks::<WAYS>();
    let mut padded = [f64::NAN; WAYS];
    padded[..rest.len()].copy_from_slice(rest);
    for group in groups.iter().chain([&padded]) {
        for (way, &value) in group.iter().enumerate() {
            lows[way] = if value < lows[way] { value } else { lows[way] };
            highs[way] = if value > highs[way] { value } else { highs[way] };
            count += usize::from(!value.is_nan());
        }
    }
    let low = lows.into_iter().fold(f64::INFINITY, f64::min);
    [low, highs.into_iter().fold(f64::NEG_INFINITY, f64::max), count as f64]
}

/// For each series: its minimum, maximum and number of values.
pub fn extents(panel: &Panel) -> Array2<f64> {
    for_each_series(panel, 3, |series, out| out.copy_from_slice(&extent(panel.series(series))))
}

/// For each series: the mean size of its last `span` values, and of their change over `lag` steps.
/// A series too short for that lag gives its change over one step.
pub fn sizes(panel: &Panel, lag: usize, span: usize) -> Array2<f64> {
    for_each_series(panel, 2, |series, out| {
        let values = panel.series(series);
        let latest = |count: usize| &values[values.len().saturating_sub(count)..];
        let lag = if values.len() > lag { lag } else { 1 };
        out[0] = mean_size(latest(span));
        out[1] = mean_change(latest(span.saturating_add(lag)), lag);
    })
}

/// For each series: the mean size of its values that are not zero.
pub fn typical_sizes(panel: &Panel) -> Array2<f64> {
    for_each_series(panel, 1, |series, out| out[0] = typical_size(panel.series(series)))
}

/// For each series: its leading zeros and holes, and after those its zeros, its other values, and
/// its longest run of zeros.
pub fn zero_runs(panel: &Panel) -> Array2<f64> {
    for_each_series(panel, 4, |series, out| {
        let values = panel.series(series);
        let leading = values.iter().take_while(|&&value| value == 0.0 || value.is_nan()).count();
        let (mut n_zeros, mut n_others, mut run, mut longest) = (0, 0, 0, 0);
        for value in values[leading..].iter().filter(|value| !value.is_nan()) {
            let is_zero = usize::from(*value == 0.0);
            (n_zeros, n_others) = (n_zeros + is_zero, n_others + 1 - is_zero);
            run = (run + 1) * is_zero;
            longest = longest.max(run);
        }
        out.copy_from_slice(&[leading, n_zeros, n_others, longest].map(|count| count as f64));
    })
}

/// For each series: the shift, divisor and window floor of a view.
pub fn scales(panel: &Panel, transform: &TargetTransform) -> Array2<f64> {
    for_each_series(panel, 3, |series, out| {
        let scale = transform.scale_of(panel.series(series));
        out.copy_from_slice(&[scale.shift, scale.divisor, scale.window_floor]);
    })
}

/// Each series' last `reach` values, with holes bridged by straight lines. A shorter series is
/// extended backward by repeating its first season, or its first value if it has no full season.
pub fn tails(panel: &Panel, reach: usize, season: usize) -> Array2<f64> {
    for_each_series(panel, reach, |series, out| {
        let values = panel.series(series);
        let first = values.len().saturating_sub(reach);
        let n_padded = reach - (values.len() - first);
        let mut before = values[..first].iter().rposition(|value| !value.is_nan());
        let mut after = Some(0);
        for (t, slot) in (first..values.len()).zip(&mut out[n_padded..]) {
            if !values[t].is_nan() {
                (*slot, before) = (values[t], Some(t));
                continue;
            }
            if after.is_some_and(|after| after <= t) {
                after = (t..values.len()).find(|&at| !values[at].is_nan());
            }
            *slot = match (before, after) {
                (Some(a), Some(b)) => {
                    values[a] + (values[b] - values[a]) * (t - a) as f64 / (b - a) as f64
                }
                (a, b) => a.or(b).map_or(f64::NAN, |at| values[at]),
            };
        }
        let period = if values.len() >= season { season.max(1) } else { 1 };
        for at in (0..n_padded).rev() {
            out[at] = out.get(at + period).copied().unwrap_or(f64::NAN);
        }
    })
}

/// For each series: the shortest period up to `longest` over which its whole history changes by one
/// amount, and that amount. Zeros unless it shows this many `cycles` and `repeats` of values.
pub fn patterns(panel: &Panel, longest: usize, cycles: usize, repeats: usize) -> Array2<f64> {
    for_each_series(panel, 2, |series, out| {
        let values = panel.series(series);
        let longest =
            longest.min(values.len() / cycles.max(2)).min(values.len().saturating_sub(repeats));
        // Where the last period failed, the next is likely to, however long the zeros before it.
        let mut suspect = 0;
        for period in 1..=longest {
            let drift = values[period] - values[0];
            let fails = |t: &usize| {
                let (now, before) = (values[*t], values[t - period]);
                let size = [now, before, values[period], values[0]].map(f64::abs);
                let excess = (now - before - drift).abs() - 1e-13 * size.iter().sum::<f64>();
                excess > 0.0 || excess.is_nan()
            };
            match [suspect.max(period)].into_iter().chain(period..values.len()).find(fails) {
                Some(t) => suspect = t,
                None => return out.copy_from_slice(&[period as f64, drift]),
            }
        }
    })
}

/// For each series, the levels of a category that it has seen: bit `level % 64`.
pub fn seen_levels(panel: &Panel) -> Vec<u64> {
    let bit = |&level: &f64| if level >= 0.0 { 1 << (level as u64 % 64) } else { 0 };
    (0..panel.n_series())
        .into_par_iter()
        .map(|series| panel.series(series).iter().map(bit).fold(0, |seen, bit| seen | bit))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tails_bridge_holes_and_pad_short_series() {
        let hole = f64::NAN;
        let values = [0.0, hole, hole, 3.0, hole, 5.0, 6.0, 7.0, 8.0, 9.0, 4.0];
        let panel = Panel::new(&values, &[0, 7, 10, 11], &[7, 10, 11], &[0, 1, 2], vec![]).unwrap();
        let expected =
            ndarray::array![[2., 3., 4., 5., 6.], [7., 8., 7., 8., 9.], [4., 4., 4., 4., 4.]];
        assert_eq!(tails(&panel, 5, 2), expected);
    }
}
