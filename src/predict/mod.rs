//! From trees and the end of each series to forecasts.

mod recursion;

pub use recursion::{Origins, forecast};
