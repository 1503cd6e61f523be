use serde::{Deserialize, Serialize};

use super::error::{Error, Result, require};

/// The evidence for a split.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Serialize)]
pub struct Evidence {
    pub f_statistic: f64,
    pub p_value: f64,
    pub error_reduction: f64,
}

#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub enum NodeKind {
    /// One coefficient for each regressor of the design.
    Leaf { coefficients: Vec<f64> },
    /// A row goes to node `left` when its value is below the threshold, and else to `left + 1`.
    Split { feature: usize, threshold: f64, left: usize, evidence: Evidence },
}

#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub struct Node {
    pub n_rows: u64,
    /// The squared error of the node's own least-squares fit.
    pub sse: f64,
    pub kind: NodeKind,
}

/// Nodes level by level, left to right.
#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub struct Tree {
    nodes: Vec<Node>,
}

impl Tree {
    /// Checks that the nodes form one tree in level order, so that every walk ends at a leaf.
    pub fn new(nodes: Vec<Node>, n_features: usize) -> Result<Self> {
        let check = |holds, what| require(holds, Error::MalformedTree(what));
        let mut next_child = 1;
        for (at, node) in nodes.iter().enumerate() {
            check(at < next_child, "a node has no parent")?;
            match &node.kind {
                NodeKind::Leaf { coefficients } => {
                    check(coefficients.len() == n_features, "a leaf has the wrong width")?;
                    check(
                        coefficients.iter().all(|c| c.is_finite()),
                        "a coefficient is not finite",
                    )?;
                }
                NodeKind::Split { feature, threshold, left, .. } => {
                    check(*feature < n_features, "a split names an unknown regressor")?;
                    check(threshold.is_finite(), "a threshold is not finite")?;
                    check(*left == next_child, "a child is out of order, or part of a cycle")?;
                    next_child += 2;
                }
            }
        }
        check(next_child == nodes.len(), "a child is missing")?;
        Ok(Self { nodes })
    }

    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    #[inline]
    pub fn predict(&self, row: &[f64]) -> f64 {
        let mut at = 0;
        loop {
            match &self.nodes[at].kind {
                NodeKind::Leaf { coefficients } => return dot(coefficients, row),
                NodeKind::Split { feature, threshold, left, .. } => {
                    at = left + usize::from(row[*feature] >= *threshold);
                }
            }
        }
    }
}

/// Four running sums, because the recursion waits for each prediction before the next.
#[inline]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_fours, a_rest), (b_fours, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a_fours.iter().zip(b_fours) {
        for lane in 0..4 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    fn node(kind: NodeKind) -> Node {
        Node { n_rows: 1, sse: 0.0, kind }
    }

    fn split(left: usize) -> Node {
        node(NodeKind::Split { feature: 0, threshold: 1.0, left, evidence: Evidence::default() })
    }

    fn leaf(coefficient: f64) -> Node {
        node(NodeKind::Leaf { coefficients: vec![coefficient] })
    }

    #[test]
    fn a_value_at_the_threshold_goes_right() {
        let tree = Tree::new(vec![split(1), leaf(2.0), leaf(3.0)], 1).unwrap();
        assert_eq!([tree.predict(&[0.5]), tree.predict(&[1.0])], [1.0, 3.0]);
    }

    #[test]
    fn cycles_orphans_and_missing_children_are_refused() {
        for nodes in [
            vec![],
            vec![split(0), leaf(1.0), leaf(1.0)],
            vec![split(1), leaf(1.0)],
            vec![leaf(1.0), split(1), leaf(1.0)],
            vec![leaf(f64::NAN)],
        ] {
            assert!(matches!(Tree::new(nodes, 1), Err(Error::MalformedTree(_))));
        }
    }
}
