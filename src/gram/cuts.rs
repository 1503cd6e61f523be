use serde::{Deserialize, Serialize};

/// One regressor's thresholds, ascending. Bin `k` holds the values that reach `k` of them.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Cuts {
    pub feature: usize,
    pub thresholds: Vec<f64>,
    /// Set when every value is in this range and has the bin that equal steps over it would give,
    /// so that the bin can be found by division.
    pub(crate) even_over: Option<(f64, f64)>,
}

impl Cuts {
    pub fn n_bins(&self) -> usize {
        self.thresholds.len() + 1
    }

    pub fn bin_of(&self, value: f64) -> usize {
        self.thresholds.partition_point(|&threshold| threshold <= value)
    }

    /// `count` points from `low` to `high`, which must hold every value, less the first: nothing
    /// lies below the minimum, so a threshold there cannot split.
    pub fn evenly(feature: usize, low: f64, high: f64, count: usize) -> Self {
        let step = (high - low) / (count - 1) as f64;
        let inner = (1..count - 1).map(|k| low + k as f64 * step);
        let mut thresholds: Vec<f64> = inner.chain([high]).collect();
        thresholds.retain(|&threshold| low < threshold && threshold <= high);
        thresholds.dedup();
        let is_above_rounding = step > 1e-12 * low.abs().max(high.abs()).max(1e-280);
        Self { feature, thresholds, even_over: is_above_rounding.then_some((low, high)) }
    }

    pub fn between_levels(feature: usize) -> Self {
        Self { feature, thresholds: vec![0.5], even_over: Some((0.0, 1.0)) }
    }
}
