//! What a row holds, for training and for forecasting. The lag matrix is never built: a row is a
//! position in the panel, and is read in place, or into a small block, when a kernel needs it.

mod derived;
mod design;
mod load;
mod reader;
mod running;
mod runs;
mod transform;

pub use derived::Derived;
pub use design::{Design, Feature};
pub use load::{LOAD_BATCH, Windows};
pub use reader::{Reader, Rows, are_scattered};
pub use running::RunningSums;
pub use runs::{Run, complete_runs};
pub use transform::{
    Scale, TargetTransform, WindowScaling, mean_change, mean_size, relative, typical_size,
};
