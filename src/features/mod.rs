//! What a row holds, for training and for forecasting. The lag matrix is never built: a row is a
//! position in the panel, and is read in place, or into a small block, when a kernel needs it.

mod derived;
mod design;
mod direct;
mod direct_design;
mod flags;
mod load;
mod reader;
mod regressors;
mod rows;
mod running;
mod runs;
mod transform;

pub use derived::Derived;
pub use design::{Design, Feature};
pub use direct::{DirectRows, DirectSums};
pub use direct_design::DirectDesign;
pub use load::{LOAD_BATCH, Windows};
pub use reader::{Reader, Rows, are_scattered};
pub use regressors::Regressors;
pub use rows::RowSource;
pub use running::RunningSums;
pub use runs::{Run, complete_runs};
pub use transform::{
    Scale, TargetTransform, WindowScaling, mean_change, mean_size, relative, typical_size,
};
