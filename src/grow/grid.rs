//! The thresholds that a node tries.

use serde::Deserialize;

use crate::gram::Cuts;
use crate::source::{Ranges, Sample};

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Grid {
    /// Evenly spaced from the node's minimum to its maximum.
    Range { n_thresholds: usize },
    /// Quantiles of the node's rows with the lowest hashes.
    Quantile { n_thresholds: usize, sample_size: usize },
}

impl Cuts {
    pub(crate) fn over_range(
        feature: usize,
        is_indicator: bool,
        ranges: &Ranges,
        count: usize,
    ) -> Self {
        let (low, high) = (ranges.lows[feature], ranges.highs[feature]);
        if is_indicator && low < high {
            Self::between_levels(feature)
        } else {
            Self::evenly(feature, low, high, count)
        }
    }

    pub(crate) fn at_quantiles(
        feature: usize,
        is_indicator: bool,
        sample: &Sample,
        count: usize,
    ) -> Self {
        // A rare level may be missing from the sample and still be worth a split.
        if is_indicator {
            return Self::between_levels(feature);
        }
        let mut sorted: Vec<f64> = sample.column(feature).collect();
        sorted.sort_unstable_by(f64::total_cmp);
        let Some(last) = sorted.len().checked_sub(1) else {
            return Self { feature, thresholds: vec![], even_over: None };
        };
        // A quantile at the minimum would split off nothing, which would hide a binary or mostly
        // zero regressor. It moves up to the next value.
        let above_minimum = sorted.get(sorted.partition_point(|&value| value <= sorted[0]));
        let mut thresholds: Vec<f64> = (1..=count)
            .filter_map(|k| {
                let (below, remainder) = (k * last / (count + 1), k * last % (count + 1));
                let gap = sorted[last.min(below + 1)] - sorted[below];
                let quantile = sorted[below] + gap * (remainder as f64 / (count + 1) as f64);
                if quantile > sorted[0] { Some(quantile) } else { above_minimum.copied() }
            })
            .collect();
        thresholds.sort_unstable_by(f64::total_cmp);
        thresholds.dedup();
        Self { feature, thresholds, even_over: None }
    }
}
