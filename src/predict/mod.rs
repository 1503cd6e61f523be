//! From trees and the end of each series to forecasts.

mod direct;
mod recursion;

pub use direct::forecast_directly;
pub use recursion::{Origins, forecast};
