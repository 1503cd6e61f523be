//! The extension module `polars_setar._kernels`. Its stub, `__init__.pyi` there, documents each call.

mod arrays;
mod compat;
mod decomposition;
mod runner;
mod summaries;
mod trees;

use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;

use crate::base::{Isa, key_of};

/// Kernels make many short-lived buffers, on which the system's allocator spends a fifth of a small
/// fit. This is mimalloc 2: version 3.3 crashes once the thread that first used it has ended.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pyfunction]
pub fn instruction_sets() -> Vec<&'static str> {
    Isa::available().into_iter().map(|isa| isa.name).collect()
}

#[pyfunction]
pub fn series_keys(py: Python<'_>, texts: Vec<PyBackedStr>) -> Bound<'_, PyArray1<u64>> {
    PyArray1::from_iter(py, texts.iter().map(|text| key_of(text.as_bytes())))
}

#[pymodule]
mod _kernels {
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    use super::compat::{remove_effects, row_effects};
    #[pymodule_export]
    use super::decomposition::{
        closed_slots, fit_series, outage_rows, shrink, sum_effects, time_sums, whitened_gram,
    };
    #[pymodule_export]
    use super::runner::{Pool, Runner};
    #[pymodule_export]
    use super::summaries::{
        count_windows, extents, patterns, scales, seen_levels, sizes, smooth, survey_columns,
        tails, typical_sizes, zero_runs,
    };
    #[pymodule_export]
    use super::trees::{Shard, check_trees, fit, fit_remote, forecast, forecast_direct};
    #[pymodule_export]
    use super::{instruction_sets, series_keys};
}
