//! Gram sums for each bin of each regressor: where a fit spends its time.

mod adjust;
mod basis;
mod binning;
mod crowd;
mod cuts;
mod huber;
mod kernel;
mod products;
mod ranking;
mod sliding;
mod solve;
mod sums;
#[cfg(test)]
mod tests;
mod tiles;

pub use adjust::Adjustment;
pub use basis::Basis;
pub use cuts::Cuts;
pub use huber::HuberWeights;
pub use kernel::bin_sums;
pub use products::Products;
pub use solve::{Fit, factorise};
pub use sums::{BinSums, Sums, add_to, n_bins, triangle};
