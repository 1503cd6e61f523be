//! From sums to trees: thresholds, the best split, the stopping rules.

mod conditioning;
mod grid;
mod grower;
mod plan;
mod split;

pub use grower::{fit, fit_rows, grow};
pub use plan::{Growth, TreePlan};
