//! A series as a level times the effects of its calendar and covariates, and what disturbs it.
//!
//! Effects are pooled: the panel's, times its groups', times the series' own. This stage takes the
//! sums that the first two are estimated from, and estimates the third from one history.

mod adjusting;
mod disturbances;
mod level;
mod pooling;
mod series;
mod term;

pub use adjusting::{Adjusted, adjust, effects_of_rows};
pub use disturbances::Robustness;
pub use pooling::{own_moments, shared_sums};
pub use series::{EffectSettings, Effects};
pub use term::{Input, Term};
