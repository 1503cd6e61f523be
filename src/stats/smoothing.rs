//! Exponential smoothing with a damped trend, fitted to each series on its own.

use ndarray::Array2;
use serde::Deserialize;

use super::series::for_each_series;
use crate::base::Panel;
use crate::features::RunningSums;

#[derive(Clone, Debug, Deserialize)]
pub struct Smoothing {
    /// The gains of the level and of the trend that are tried.
    pub gains: Vec<(f64, f64)>,
    pub damping: f64,
    /// The share of the series' least-squares slope that it drifts by. Theta's is a half.
    pub drift: f64,
    /// How many of the latest values are used.
    pub span: usize,
    /// Gains are judged by their error on the mean of this many next values.
    pub ahead: usize,
    /// A gain g has the prior (1 - g) to this power times the share of zeros.
    pub caution: f64,
    /// With fewer values, a slope is mostly noise, and the series does not drift.
    pub fewest_for_a_drift: usize,
    /// The least that 1 - g counts for in the prior, so that a gain of 1 keeps some weight.
    pub least_retention: f64,
    /// Whether a slope is for each step of time, and not for each value.
    pub keeps_gaps: bool,
}

/// For each series: its level, trend and drift. The gains are averaged by their likelihood, which
/// on a short history is steadier than taking the best.
pub fn smooth(panel: &Panel, settings: &Smoothing) -> Array2<f64> {
    for_each_series(panel, 3, |series, out| {
        let all = panel.series(series);
        let present = (0..all.len()).rev().filter(|&t| !all[t].is_nan());
        let mut rows: Vec<usize> = present.take(settings.span).collect();
        let Some(&last_row) = rows.first() else { return };
        rows.reverse();
        let last = all[last_row];
        let mut values: Vec<f64> = rows.iter().map(|&t| all[t]).collect();
        let time_of = |(rank, &row): (usize, &usize)| if settings.keeps_gaps { row } else { rank };
        let times: Vec<f64> = rows.iter().enumerate().map(|each| time_of(each) as f64).collect();
        let n = values.len() as f64;
        let zero_share = values.iter().filter(|&&value| value == 0.0).count() as f64 / n;
        values.iter_mut().for_each(|value| *value -= last);
        let middle = times.iter().sum::<f64>() / n;
        let centred = || times.iter().map(|t| t - middle);
        let spread = centred().map(|t| t * t).sum::<f64>();
        let slope = centred().zip(&values).map(|(t, value)| t * value).sum::<f64>() / spread;
        let has_drift = values.len() >= settings.fewest_for_a_drift;
        let drift = if has_drift { settings.drift * slope } else { 0.0 };
        let fits = run(&values, &times, drift, settings);
        let least = fits.iter().map(|fit| fit[2]).fold(f64::INFINITY, f64::min);
        let n_separate = n / settings.ahead.max(1) as f64;
        let weight = |(fit, &(gain, _)): (&[f64; 3], &(f64, f64))| {
            let retention = (1.0 - gain).max(settings.least_retention);
            let prior = retention.powf(settings.caution * zero_share);
            prior * if fit[2] > least { (least / fit[2]).powf(n_separate / 2.0) } else { 1.0 }
        };
        let weights: Vec<f64> = fits.iter().zip(&settings.gains).map(weight).collect();
        let total: f64 = weights.iter().sum();
        let mean =
            |at: usize| fits.iter().zip(&weights).map(|(fit, w)| w * fit[at]).sum::<f64>() / total;
        out.copy_from_slice(&[last + mean(0), mean(1), drift]);
    })
}

/// For each pair of gains: the last level and trend, and the sum of squared errors.
fn run(values: &[f64], times: &[f64], drift: f64, settings: &Smoothing) -> Vec<[f64; 3]> {
    let mut fits = vec![[values[0], 0.0, 0.0]; settings.gains.len()];
    let mut buffers = [values, times].map(<[f64]>::to_vec);
    let [mut of_values, mut of_times] =
        buffers.each_mut().map(|sums| RunningSums { stride: 1, sums: &mut sums[..] });
    for t in 0..values.len() {
        of_values.record(t, values[t]);
        of_times.record(t, times[t]);
    }
    for t in 1..values.len() {
        let next = t..values.len().min(t + settings.ahead.max(1));
        let mean = |of: &RunningSums<&mut [f64]>| of.mean(next.end, next.len(), 0).unwrap_or(0.0);
        let (wanted, steps) = (mean(&of_values), mean(&of_times) - times[t - 1]);
        let gap = times[t] - times[t - 1];
        // A plain mean until the gain takes over, so that the first value does not linger.
        let (least_gain, per_gap) = (1.0 / (t + 1) as f64, 1.0 / gap);
        for ([level, trend, squares], &(gain, trend_gain)) in fits.iter_mut().zip(&settings.gains) {
            *trend *= settings.damping;
            *squares += (wanted - *level - steps * (*trend + drift)).powi(2);
            let error = values[t] - (*level + gap * *trend + gap * drift);
            *level = values[t] - (1.0 - gain.max(least_gain)) * error;
            *trend += trend_gain * error * per_gap;
        }
    }
    fits
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn noise_is_averaged_and_a_line_is_followed() {
        let noise = (0..200).map(|t| 10.0 + if t % 2 == 0 { 1.0 } else { -1.0 });
        let values: Vec<f64> = noise.chain((0..200).map(f64::from)).collect();
        let panel = Panel::new(&values, &[0, 200, 400], &[200, 400], &[0, 1], vec![]).unwrap();
        let gains = vec![(0.01, 0.0), (0.9, 0.0), (0.9, 0.5)];
        let settings = Smoothing {
            gains,
            damping: 1.0,
            drift: 0.0,
            span: 200,
            ahead: 1,
            caution: 8.0,
            fewest_for_a_drift: 4,
            least_retention: 1e-3,
            keeps_gaps: true,
        };
        let found = smooth(&panel, &settings);
        assert!((found[(0, 0)] - 10.0).abs() < 0.05 && found[(0, 1)].abs() < 1e-6);
        assert!((found[(1, 0)] - 199.0).abs() < 1e-6 && (found[(1, 1)] - 1.0).abs() < 1e-6);
    }
}
