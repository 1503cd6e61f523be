//! What to grow, and when to stop.

use serde::Deserialize;
use statrs::distribution::{ContinuousCDF, FisherSnedecor};

use super::grid::Grid;
use crate::base::{Error, Evidence, Result, require};
use crate::source::Bag;

#[derive(Clone, Debug, Deserialize)]
pub struct TreePlan {
    pub bag: Bag,
    /// The regressors of its leaves, ascending.
    pub features: Vec<usize>,
    /// Those that it may split on, ascending.
    pub split_features: Vec<usize>,
    /// None to skip the linearity test.
    pub significance: Option<f64>,
    pub significance_divider: f64,
    /// None to skip the error-reduction rule.
    pub error_threshold: Option<f64>,
    pub max_depth: Option<u32>,
    pub min_samples_leaf: u64,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Growth {
    pub trees: Vec<TreePlan>,
    pub grid: Grid,
    /// Each node's fit leans toward its parent's with the weight of this many rows.
    pub shrinkage: f64,
    /// Trees grown one after another and then discarded. Each sets the weights of the rows for the
    /// next, and the last for `trees`.
    pub warmups: Vec<TreePlan>,
    /// A row's weight falls once a warmup misses it by this many times its typical error.
    pub tolerance: f64,
}

impl TreePlan {
    /// The paper's tree on this many regressors.
    pub fn paper(n_features: usize) -> Self {
        Self {
            bag: Bag { seed: 0, fraction: 1.0, chunk_rows: 16_384 },
            features: (0..n_features).collect(),
            split_features: (0..n_features).collect(),
            significance: Some(0.05),
            significance_divider: 2.0,
            error_threshold: Some(0.03),
            max_depth: None,
            min_samples_leaf: n_features as u64,
        }
    }

    /// Whether a node of this size and depth could be split at all.
    pub(crate) fn has_room(&self, n_rows: u64, depth: u32) -> bool {
        n_rows > 2 * self.features.len() as u64 + 2
            && n_rows / 2 >= self.min_samples_leaf
            && self.max_depth.is_none_or(|limit| depth < limit)
    }

    /// The evidence for a split that passes the stopping rule, in a node that `has_room`.
    pub(crate) fn accept(
        &self,
        n_rows: u64,
        depth: u32,
        parent: f64,
        children: f64,
    ) -> Option<Evidence> {
        let gain = (parent - children).max(0.0);
        let error_reduction = gain / parent;
        if self.error_threshold.is_some_and(|threshold| error_reduction < threshold) {
            return None;
        }
        let added = self.features.len() as f64 + 1.0;
        let spare = n_rows as f64 - 2.0 * added;
        let f_statistic = (gain / added) / (children / spare);
        let p_value = match f_statistic {
            f if f.is_nan() => return None,
            f if f > f64::MAX / n_rows as f64 => 0.0,
            f => FisherSnedecor::new(added, spare).ok()?.sf(f),
        };
        let level = |significance| significance / self.significance_divider.powf(f64::from(depth));
        (self.significance.is_none_or(|significance| p_value <= level(significance)))
            .then_some(Evidence { f_statistic, p_value, error_reduction })
    }
}

impl Growth {
    /// These trees on the paper's grid, with plain least-squares leaves.
    pub fn of(trees: Vec<TreePlan>) -> Self {
        Self {
            trees,
            grid: Grid::Range { n_thresholds: 15 },
            shrinkage: 0.0,
            warmups: vec![],
            tolerance: 1.0,
        }
    }

    pub(crate) fn check(&self, n_features: usize) -> Result<()> {
        let check = |holds, what| require(holds, Error::InconsistentDesign(what));
        check(!self.trees.is_empty(), "no trees")?;
        if let Grid::Range { n_thresholds } = self.grid {
            check(n_thresholds >= 2, "a range needs two thresholds")?;
        }
        self.warmups.iter().chain(&self.trees).try_for_each(|tree| {
            check(!tree.features.is_empty(), "a tree with no regressors")?;
            check(tree.min_samples_leaf > 0, "empty leaves")?;
            [&tree.features, &tree.split_features].into_iter().try_for_each(|listed| {
                let known = listed.last().is_none_or(|&last| last < n_features);
                check(known && listed.is_sorted_by(|a, b| a < b), "a tree's regressors")
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_split_must_pass_both_rules_and_the_test_tightens_with_depth() {
        let plan = TreePlan::paper(2);
        let evidence = plan.accept(106, 0, 100.0, 90.0).unwrap();
        assert!((evidence.f_statistic - (10.0 / 3.0) / (90.0 / 100.0)).abs() < 1e-12);
        assert!(plan.accept(106, 3, 100.0, 90.0).is_none());
        assert!(plan.accept(100_000, 0, 100.0, 98.0).is_none());
    }
}
