//! The arithmetic of SETAR-Trees: regression trees with a pooled linear autoregression in each
//! leaf. The crate knows no ids or dates, and only its `python` module knows Python.
//! The test at the end of this file shows how to grow a tree.

// Each module uses only those above it, which `tests/test_layout.py` checks.
pub mod base;

pub mod features;

pub mod stats;

pub mod gram;

pub mod decomposition;

pub mod compat;

pub mod source;

pub mod grow;

pub mod predict;

#[cfg(feature = "python")]
mod python;

#[cfg(test)]
mod tests {
    use crate::base::{Control, Panel};
    use crate::features::{Design, Feature, TargetTransform};
    use crate::grow::{Growth, TreePlan, fit};

    #[test]
    fn a_tree_finds_the_two_regimes_of_a_tent_map() -> crate::base::Result<()> {
        // One series from a tent map: two linear regimes that meet at 0.5.
        let mut values = vec![0.3];
        for t in 0..500 {
            let last: f64 = values[t];
            values.push(1.9 * last.min(1.0 - last));
        }
        let panel = Panel::new(&values, &[0, 501], &[501], &[7], vec![])?;
        let design = Design {
            transform: TargetTransform::default(),
            features: vec![Feature::Lag { lag: 1 }, Feature::Intercept],
        };
        let growth = Growth::of(vec![TreePlan::paper(2)]);

        let trees = fit(&panel, &design, &growth, &Control::default())?;

        assert!((trees[0].predict(&[0.2, 1.0]) - 1.9 * 0.2).abs() < 1e-9);
        assert!((trees[0].predict(&[0.9, 1.0]) - 1.9 * 0.1).abs() < 1e-9);
        Ok(())
    }
}
