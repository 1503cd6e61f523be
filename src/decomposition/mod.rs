//! The structural model of `AutoSetar`. On a log link, a series is a level with a slope, a
//! transient and noise, plus effects that are linear in their coefficients.
//!
//! Whatever is estimated is regressed innovation on innovation: the target and each regressor pass
//! through the same Kalman filter, which is generalised least squares with the level unknown.

mod closures;
mod columns;
mod design;
mod disturbances;
mod dynamics;
mod estimates;
mod filter;
mod findings;
mod inputs;
mod link;
mod marginal;
mod outages;
mod own;
mod panel;
mod remainder;
mod rows;
mod scale;
mod series;
mod settings;
mod shrinkage;
mod sums;
mod table;
mod whitening;
mod work;

pub use closures::{Closing, closed_slots};
pub use design::{Design, row_effects};
pub use estimates::{EstimateTables, ROW_ESTIMATES, SERIES_ESTIMATES};
pub use filter::Dynamics;
pub use inputs::Input;
pub use marginal::Prior;
pub use outages::outage_rows;
pub use panel::{PanelFit, fit_series};
pub use series::{Round, SeriesFit, SeriesModel};
pub use settings::FilterSettings;
pub use shrinkage::{Regression, Shrunk, shrink};
pub use sums::{Pooling, TimeSums, time_sums};
pub use whitening::{Whitening, whitened_gram};
pub use work::Work;

#[cfg(test)]
mod tests;
