//! The disturbances that one pass of the smoother sees in a series, and which of them it takes.

use super::filter::{Auxiliary, Evidence};
use super::settings::FilterSettings;

/// Below this, the rows say nothing about a disturbance, and its score is rounding.
const LEAST_INFORMATION: f64 = 1e-5;
/// A pass takes the strongest disturbance in each stretch of this many rows.
const STRETCH_ROWS: usize = 128;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Kind {
    #[default]
    Outlier,
    Shift,
    Turn,
}

#[derive(Clone, Copy, Default)]
pub struct Finding {
    pub kind: Kind,
    pub row: usize,
    /// The squared auxiliary residual over the squared threshold.
    strength: f64,
    information: f64,
}

impl Finding {
    /// None below the threshold, which is given squared.
    fn new(kind: Kind, row: usize, evidence: Evidence, threshold: f64) -> Option<Self> {
        let Evidence { score, information } = evidence;
        let least = information * threshold;
        let is_found = score * score > least && information > LEAST_INFORMATION;
        is_found.then(|| Self { kind, row, strength: score * score / least, information })
    }

    /// `steepness * (strength - 1)^2` times the variance of the disturbance's estimate.
    pub fn variance(&self, settings: &FilterSettings) -> f64 {
        settings.steepness * (self.strength - 1.0).powi(2) / self.information
    }

    /// Of two that are level, the `earlier`.
    fn stronger(self, earlier: Self) -> Self {
        if earlier.strength >= self.strength { earlier } else { self }
    }
}

/// What one pass finds in some consecutive rows.
#[derive(Clone, Default)]
struct Stretch {
    outliers: Vec<Finding>,
    outlier: Finding,
    shift: Finding,
    turn: Finding,
}

impl Stretch {
    fn strength(&self) -> f64 {
        self.outlier.strength.max(self.shift.strength).max(self.turn.strength)
    }

    /// A shift or a turn makes the rows around it look like outliers, and a large outlier its
    /// neighbours. So only the outliers that beat all of these are taken together.
    fn strongest(&self) -> Vec<Finding> {
        let lasting = self.shift.strength.max(self.turn.strength);
        if self.outlier.strength >= lasting {
            let least = lasting.max(self.outlier.strength / 2.0);
            self.outliers.iter().filter(|each| each.strength >= least).copied().collect()
        } else if self.shift.strength >= self.turn.strength {
            vec![self.shift]
        } else {
            vec![self.turn]
        }
    }
}

/// What one pass finds in a whole series.
pub struct Findings(Vec<Stretch>);

impl Findings {
    pub fn new(n_rows: usize) -> Self {
        Self(vec![Stretch::default(); n_rows.div_ceil(STRETCH_ROWS)])
    }

    /// Rows come from the last to the first. The squared thresholds are those of an outlier, a
    /// shift and a turn.
    pub fn note(&mut self, row: usize, evidence: Auxiliary, thresholds: [f64; 3]) {
        let stretch = &mut self.0[row / STRETCH_ROWS];
        if let Some(outlier) = Finding::new(Kind::Outlier, row, evidence.outlier, thresholds[0]) {
            stretch.outliers.push(outlier);
            stretch.outlier = stretch.outlier.stronger(outlier);
        }
        if let Some(shift) = Finding::new(Kind::Shift, row, evidence.shift, thresholds[1]) {
            stretch.shift = stretch.shift.stronger(shift);
        }
        if let Some(turn) = Finding::new(Kind::Turn, row, evidence.turn, thresholds[2]) {
            stretch.turn = stretch.turn.stronger(turn);
        }
    }

    /// A disturbance shows in the rows around it too, so a stretch waits for a stronger neighbour.
    pub fn taken(&self) -> Vec<Finding> {
        let leads = |&(at, stretch): &(usize, &Stretch)| {
            let neighbours = &self.0[at.saturating_sub(1)..self.0.len().min(at + 2)];
            neighbours.iter().all(|other| other.strength() <= stretch.strength())
        };
        self.0.iter().enumerate().filter(leads).flat_map(|(_, each)| each.strongest()).collect()
    }
}
