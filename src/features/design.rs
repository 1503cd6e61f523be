use serde::Deserialize;

use super::regressors::Regressors;
use super::transform::{TargetTransform, WindowScaling};
use crate::base::{Error, Result, require};

/// A regressor. Among dependent regressors, a leaf keeps the earlier ones.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Feature {
    Lag {
        lag: usize,
    },
    /// The mean of the lags `stride`, `2 * stride`, .. `count * stride`, or of those that exist.
    Mean {
        stride: usize,
        count: usize,
    },
    Intercept,
    Numeric {
        column: usize,
    },
    /// A column over its typical size in the same series.
    Relative {
        column: usize,
    },
    Indicator {
        column: usize,
        level: u32,
    },
}

impl Feature {
    /// How many steps back it looks. Regressors that look back are scaled with the target.
    pub fn reach(self) -> usize {
        match self {
            Self::Lag { lag } => lag,
            Self::Mean { stride, count } => stride.saturating_mul(count),
            _ => 0,
        }
    }

    pub fn column(self) -> Option<usize> {
        match self {
            Self::Numeric { column }
            | Self::Relative { column }
            | Self::Indicator { column, .. } => Some(column),
            _ => None,
        }
    }

    /// Its value, given its column's.
    #[inline(always)]
    pub fn encode(self, stored: f64) -> f64 {
        match self {
            Self::Indicator { level, .. } => f64::from(stored == f64::from(level)),
            _ => stored,
        }
    }
}

/// How a panel becomes training rows: the regressors, then the target.
#[derive(Clone, Debug, Deserialize)]
pub struct Design {
    pub transform: TargetTransform,
    pub features: Vec<Feature>,
}

impl Design {
    pub fn check(&self, n_columns: usize) -> Result<()> {
        let check = |holds, what| require(holds, Error::InconsistentDesign(what));
        check(!self.features.is_empty(), "no regressors")?;
        check(self.transform.window == WindowScaling::None || self.lags().count() > 0, "no lags")?;
        self.features.iter().try_for_each(|feature| match feature {
            Feature::Lag { .. } | Feature::Mean { .. } => check(feature.reach() > 0, "a lag of 0"),
            _ => check(feature.column().is_none_or(|at| at < n_columns), "an unknown column"),
        })
    }

    pub fn lags(&self) -> impl Iterator<Item = usize> + Clone {
        self.features.iter().filter_map(|feature| match feature {
            Feature::Lag { lag } => Some(*lag),
            _ => None,
        })
    }

    /// How many of a series' latest values a forecast reads.
    pub fn reach(&self) -> usize {
        let longest = self.features.iter().map(|feature| feature.reach()).max().unwrap_or(0);
        longest.saturating_add(self.transform.difference)
    }

    pub fn regressors(&self) -> Regressors {
        let is_indicator = |feature: &Feature| matches!(feature, Feature::Indicator { .. });
        let last_lag = self.features.iter().rposition(|f| matches!(f, Feature::Lag { .. }));
        Regressors {
            is_indicator: self.features.iter().map(is_indicator).collect(),
            // Centred lags sum to zero, so the last one says nothing new.
            redundant: last_lag.filter(|_| self.transform.window == WindowScaling::Center),
        }
    }
}
