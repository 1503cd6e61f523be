//! Robust fits, by reweighting: rows that an earlier tree missed badly count for less.

use serde::{Deserialize, Serialize};

use crate::base::{NodeKind, Tree};

/// Huber's weights: full up to `tolerance`, and falling with the residual past it.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct HuberWeights {
    tree: Tree,
    tolerance: f64,
}

impl HuberWeights {
    /// The tolerance is `share` of the tree's root mean squared error, as it was weighted. None if
    /// the tree fits exactly.
    pub fn new(tree: Tree, share: f64) -> Option<Self> {
        let leaves = tree.nodes().iter().filter(|node| matches!(node.kind, NodeKind::Leaf { .. }));
        let sse: f64 = leaves.map(|leaf| leaf.sse).sum();
        let tolerance = share * (sse / tree.nodes()[0].n_rows as f64).sqrt();
        (tolerance > 0.0).then_some(Self { tree, tolerance })
    }

    /// What to multiply a row by: the square root of its weight.
    #[inline]
    pub fn factor(&self, regressors: &[f64], target: f64) -> f64 {
        let miss = (target - self.tree.predict(regressors)).abs();
        (self.tolerance / miss.max(self.tolerance)).sqrt()
    }
}
