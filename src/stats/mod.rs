//! Summaries of series and columns.

mod columns;
mod series;
mod smoothing;

pub use columns::{column_range, fingerprints};
pub use series::{
    extent, extents, for_each_series, patterns, scales, seen_levels, sizes, tails, typical_sizes,
    zero_runs,
};
pub use smoothing::{Smoothing, smooth};
