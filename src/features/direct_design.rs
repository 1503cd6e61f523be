//! The regressors of trees that forecast each step directly.

use serde::Deserialize;

use super::regressors::Regressors;
use crate::base::{Column, Error, Panel, Result, require};

/// What is averaged before the origin.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Anchor {
    /// The latest `count` values, holes left out.
    Recent { count: usize },
    /// The latest `count` values at the target's phase of a cycle.
    Phase { stride: usize, count: usize },
    /// The same at the phase of the last value, before it. That value is high or low against these.
    LastPhase { stride: usize, count: usize },
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum DirectFeature {
    /// An anchor of the target, or without one the constant 1, times the step to a power.
    Target {
        anchor: Option<Anchor>,
        power: f64,
    },
    /// The logarithm of the step.
    Step,
    /// The logarithm of 1 plus the level's size in units.
    Level,
    /// The recent change in units.
    Volatility,
    /// A column `lag` steps before the target, less the same for an anchor's rows.
    Numeric {
        column: usize,
        lag: isize,
        anchor: Option<Anchor>,
        is_past: bool,
    },
    Indicator {
        column: usize,
        level: u32,
    },
}

#[derive(Clone, Debug, Deserialize)]
pub struct DirectDesign {
    pub features: Vec<DirectFeature>,
    /// Steps are drawn from 1 to `h`, and later ones are taken for `h`.
    pub h: usize,
    /// The values that the level is the mean of, and two spans that the unit is the mean change of.
    pub level_span: usize,
    pub unit_spans: (usize, usize),
    /// The share of the level's size that is added to the unit.
    pub level_share: f64,
    /// Values before a training row's origin.
    pub least_history: usize,
    /// In units. A first sale after a long calm would otherwise outweigh every other row.
    pub largest: f64,
    pub seed: u64,
    /// As a share of the level. A smaller unit is only rounding, so the series is taken as flat.
    pub least_unit: f64,
}

impl DirectDesign {
    pub fn regressors(&self) -> Regressors {
        let is_indicator = |f: &DirectFeature| matches!(f, DirectFeature::Indicator { .. });
        Regressors {
            is_indicator: self.features.iter().map(is_indicator).collect(),
            redundant: None,
        }
    }

    pub(super) fn check(&self, panel: &Panel) -> Result<()> {
        let is_sound = |anchor: Option<Anchor>| match anchor {
            Some(Anchor::Recent { count }) => count > 0,
            Some(Anchor::Phase { stride, count } | Anchor::LastPhase { stride, count }) => {
                stride > 0 && count > 0
            }
            None => true,
        };
        let all_sound = self.features.iter().all(|feature| match *feature {
            DirectFeature::Target { anchor, .. } => is_sound(anchor),
            DirectFeature::Numeric { column, anchor, .. } => match panel.columns.get(column) {
                Some(Column::PerRow(_)) => is_sound(anchor),
                other => other.is_some() && anchor.is_none(),
            },
            DirectFeature::Indicator { column, .. } => column < panel.columns.len(),
            _ => true,
        });
        let spans = [self.h, self.level_span, self.unit_spans.0, self.unit_spans.1];
        let holds = all_sound && !spans.contains(&0) && self.largest > 0.0;
        require(holds, Error::InconsistentDesign("a direct regressor"))
    }
}
