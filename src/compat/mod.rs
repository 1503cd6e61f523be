//! A series as a level times the effects of its calendar and covariates, and what disturbs it.
//!
//! Effects are pooled: the panel's, times its groups', times the series' own. A file holds the
//! first two, and this stage estimates the third from one history.

mod adjusting;
mod disturbances;
mod level;
mod series;
mod term;

pub use adjusting::{Adjusted, adjust, effects_of_rows};
pub use disturbances::Robustness;
pub use series::{EffectSettings, Effects};
pub use term::{Input, Term};
