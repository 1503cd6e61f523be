//! The scale a model works on: series scaling, transform, difference, then window scaling.

use serde::Deserialize;

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum SeriesScaling {
    #[default]
    None,
    Mean,
    Center,
    /// Divide by the mean size of the series' change over `change_lag` steps.
    Change,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Link {
    #[default]
    None,
    /// The logarithm of the value plus `log_offset`.
    Log,
    Sqrt,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum WindowScaling {
    #[default]
    None,
    Mean,
    Center,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq)]
pub struct TargetTransform {
    pub series: SeriesScaling,
    pub change_lag: usize,
    pub link: Link,
    pub log_offset: f64,
    /// 0 for none.
    pub difference: usize,
    pub window: WindowScaling,
    /// The share of a series' mean size that makes its `window_floor`.
    pub window_floor_share: f64,
}

/// What a transform takes from one series' history.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    pub shift: f64,
    pub divisor: f64,
    /// Added to each window's size, so that a window of zeros does not blow up the next value.
    pub window_floor: f64,
}

/// The mean of the numbers among `term(a[i], b[i])`, or 0 if there are none.
#[inline(always)]
fn mean_of_present(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    // Separate running sums and no branch, so that it vectorises.
    const WAYS: usize = 8;
    let (mut sums, mut counts) = ([0.0; WAYS], [0.0; WAYS]);
    let mut add = |a: &[f64], b: &[f64]| {
        for (((sum, count), &a), &b) in sums.iter_mut().zip(&mut counts).zip(a).zip(b) {
            let value = term(a, b);
            *sum += if value.is_nan() { 0.0 } else { value };
            *count += if value.is_nan() { 0.0 } else { 1.0 };
        }
    };
    let (groups, rest) = a.as_chunks::<WAYS>();
    groups.iter().zip(b.as_chunks::<WAYS>().0).for_each(|(a, b)| add(a, b));
    add(rest, &b[a.len() - rest.len()..]);
    sums.iter().sum::<f64>() / counts.iter().sum::<f64>().max(1.0)
}

pub fn mean_size(values: &[f64]) -> f64 {
    mean_of_present(values, values, |value, _| value.abs())
}

/// The mean size of the values that are not zero, so that a rare promotion does not look huge.
pub fn typical_size(values: &[f64]) -> f64 {
    mean_of_present(values, values, |value, _| if value == 0.0 { f64::NAN } else { value.abs() })
}

#[inline(always)]
pub fn relative(value: f64, typical_size: f64) -> f64 {
    if typical_size > 0.0 { value / typical_size } else { value.signum() * f64::from(value != 0.0) }
}

pub fn mean_change(values: &[f64], lag: usize) -> f64 {
    mean_of_present(values.get(lag..).unwrap_or(&[]), values, |now, before| (now - before).abs())
}

fn nonzero_or(value: f64, fallback: impl FnOnce() -> f64) -> f64 {
    if value == 0.0 { fallback() } else { value }
}

impl TargetTransform {
    /// Whether the values are modelled as they are, window scaling aside.
    pub fn keeps_values(&self) -> bool {
        (self.series, self.link, self.difference) == (SeriesScaling::None, Link::None, 0)
    }

    pub fn scale_of(&self, history: &[f64]) -> Scale {
        match self.window {
            WindowScaling::Mean => self.apply(history, &mut vec![0.0; history.len()]),
            _ => self.series_scale(history),
        }
    }

    fn series_scale(&self, history: &[f64]) -> Scale {
        let size = || nonzero_or(mean_size(history), || 1.0);
        let (shift, divisor) = match self.series {
            SeriesScaling::None => (0.0, 1.0),
            SeriesScaling::Mean => (0.0, size()),
            SeriesScaling::Center => (mean_of_present(history, history, |value, _| value), 1.0),
            SeriesScaling::Change => {
                // A cycle that repeats up to rounding has no change worth dividing by.
                let size = size();
                let mut changes =
                    [self.change_lag, 1].into_iter().map(|lag| mean_change(history, lag));
                (0.0, changes.find(|&change| change > 1e-12 * size).unwrap_or(size))
            }
        };
        Scale { shift, divisor, window_floor: 0.0 }
    }

    /// Writes the series as the model sees it, before window scaling.
    pub fn apply(&self, history: &[f64], modelled: &mut [f64]) -> Scale {
        let mut scale = self.series_scale(history);
        for (out, &value) in modelled.iter_mut().zip(history) {
            *out = self.forward(value, &scale);
        }
        if self.difference > 0 {
            for t in (0..modelled.len()).rev() {
                modelled[t] -= t.checked_sub(self.difference).map_or(f64::NAN, |at| modelled[at]);
            }
        }
        if self.window == WindowScaling::Mean {
            scale.window_floor = self.window_floor_share * mean_size(modelled);
        }
        scale
    }

    /// Series scaling and transform.
    #[inline(always)]
    pub fn forward(&self, value: f64, scale: &Scale) -> f64 {
        let scaled = (value - scale.shift) / scale.divisor;
        match self.link {
            Link::None => scaled,
            Link::Log => (scaled + self.log_offset).ln(),
            Link::Sqrt => scaled.sqrt(),
        }
    }

    #[inline(always)]
    pub fn backward(&self, transformed: f64, scale: &Scale) -> f64 {
        let scaled = match self.link {
            Link::None => transformed,
            Link::Log => transformed.exp() - self.log_offset,
            // Squaring a negative root would turn a fall into a rise.
            Link::Sqrt if transformed < 0.0 => 0.0,
            Link::Sqrt => transformed * transformed,
        };
        scaled * scale.divisor + scale.shift
    }
}

impl WindowScaling {
    /// What a lag adds to its window's total.
    #[inline(always)]
    pub fn term(self, lag_value: f64) -> f64 {
        if self == Self::Mean { lag_value.abs() } else { lag_value }
    }

    /// The one number that scales a window: its centre, or the reciprocal of its size.
    #[inline(always)]
    pub fn anchor(self, total: f64, n_lags: usize, scale: &Scale) -> f64 {
        let mean = total / n_lags as f64;
        match self {
            Self::Mean => nonzero_or(mean + scale.window_floor, || 1.0).recip(),
            _ => mean,
        }
    }

    #[inline(always)]
    pub fn forward(self, value: f64, anchor: f64) -> f64 {
        match self {
            Self::None => value,
            Self::Mean => value * anchor,
            Self::Center => value - anchor,
        }
    }

    #[inline(always)]
    pub fn backward(self, value: f64, anchor: f64) -> f64 {
        match self {
            Self::None => value,
            Self::Mean => value / anchor,
            Self::Center => value + anchor,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn backward_undoes_forward_for_every_scaling_and_link() {
        let history = [1.0, 4.0, 2.0, 8.0];
        for series in [SeriesScaling::None, SeriesScaling::Mean, SeriesScaling::Change] {
            for link in [Link::None, Link::Log, Link::Sqrt] {
                let base = TargetTransform { change_lag: 1, log_offset: 0.1, ..Default::default() };
                let transform = TargetTransform { series, link, ..base };
                let scale = transform.scale_of(&history);
                let again = transform.backward(transform.forward(3.0, &scale), &scale);
                assert!((again - 3.0).abs() < 1e-12);
            }
        }
    }
}
