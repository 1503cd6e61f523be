//! Summaries of series and columns.

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use super::arrays::{Matrix, PanelArrays, Spec};
use super::runner::Runner;
use crate::features::{Design, TargetTransform, complete_runs};
use crate::stats::Smoothing;

#[pyfunction]
pub fn extents<'py>(
    py: Python<'py>,
    runner: &Runner,
    panel: PanelArrays<'py>,
) -> PyResult<Matrix<'py>> {
    let panel = panel.borrow()?;
    Ok(runner.run(py, |_| Ok(crate::stats::extents(&panel)))?.into_pyarray(py))
}

#[pyfunction]
pub fn sizes<'py>(
    py: Python<'py>,
    runner: &Runner,
    panel: PanelArrays<'py>,
    lag: usize,
    span: usize,
) -> PyResult<Matrix<'py>> {
    let panel = panel.borrow()?;
    Ok(runner.run(py, |_| Ok(crate::stats::sizes(&panel, lag, span)))?.into_pyarray(py))
}

#[pyfunction]
pub fn typical_sizes<'py>(
    py: Python<'py>,
    runner: &Runner,
    panel: PanelArrays<'py>,
) -> PyResult<Matrix<'py>> {
    let panel = panel.borrow()?;
    Ok(runner.run(py, |_| Ok(crate::stats::typical_sizes(&panel)))?.into_pyarray(py))
}

#[pyfunction]
pub fn zero_runs<'py>(
    py: Python<'py>,
    runner: &Runner,
    panel: PanelArrays<'py>,
) -> PyResult<Matrix<'py>> {
    let panel = panel.borrow()?;
    Ok(runner.run(py, |_| Ok(crate::stats::zero_runs(&panel)))?.into_pyarray(py))
}

#[pyfunction]
pub fn scales<'py>(
    py: Python<'py>,
    runner: &Runner,
    panel: PanelArrays<'py>,
    transform: Spec<TargetTransform>,
) -> PyResult<Matrix<'py>> {
    let (panel, transform) = (panel.borrow()?, transform.0);
    Ok(runner.run(py, |_| Ok(crate::stats::scales(&panel, &transform)))?.into_pyarray(py))
}

#[pyfunction]
pub fn tails<'py>(
    py: Python<'py>,
    runner: &Runner,
    panel: PanelArrays<'py>,
    reach: usize,
    season: usize,
) -> PyResult<Matrix<'py>> {
    let panel = panel.borrow()?;
    Ok(runner.run(py, |_| Ok(crate::stats::tails(&panel, reach, season)))?.into_pyarray(py))
}

#[pyfunction]
pub fn patterns<'py>(
    py: Python<'py>,
    runner: &Runner,
    panel: PanelArrays<'py>,
    longest: usize,
    cycles: usize,
    repeats: usize,
) -> PyResult<Matrix<'py>> {
    let panel = panel.borrow()?;
    Ok(runner
        .run(py, |_| Ok(crate::stats::patterns(&panel, longest, cycles, repeats)))?
        .into_pyarray(py))
}

#[pyfunction]
pub fn seen_levels<'py>(
    py: Python<'py>,
    runner: &Runner,
    panel: PanelArrays<'py>,
) -> PyResult<Bound<'py, PyArray1<u64>>> {
    let panel = panel.borrow()?;
    Ok(runner.run(py, |_| Ok(crate::stats::seen_levels(&panel)))?.into_pyarray(py))
}

#[pyfunction]
pub fn count_windows<'py>(
    py: Python<'py>,
    runner: &Runner,
    panel: PanelArrays<'py>,
    design: Spec<Design>,
) -> PyResult<Bound<'py, PyArray1<i64>>> {
    let (panel, design) = (panel.borrow()?, design.0);
    let mut counts = vec![0; panel.n_series()];
    for run in runner.run(py, |_| complete_runs(&panel, &design))? {
        counts[run.series] += run.rows.len() as i64;
    }
    Ok(counts.into_pyarray(py))
}

type ColumnSurvey = ((f64, f64), Vec<u64>);

#[pyfunction]
pub fn survey_columns(
    py: Python<'_>,
    runner: &Runner,
    panel: PanelArrays<'_>,
    design: Spec<Design>,
    n_levels: Vec<Option<usize>>,
) -> PyResult<Vec<ColumnSurvey>> {
    let (panel, design) = (panel.borrow()?, design.0);
    runner.run(py, |control| {
        let runs = complete_runs(&panel, &design)?;
        (panel.columns.iter().zip(n_levels))
            .map(|(&column, n_levels)| {
                control.check()?;
                Ok((
                    crate::stats::column_range(&runs, column),
                    crate::stats::fingerprints(&panel, &runs, column, n_levels),
                ))
            })
            .collect()
    })
}

#[pyfunction]
pub fn smooth<'py>(
    py: Python<'py>,
    runner: &Runner,
    panel: PanelArrays<'py>,
    settings: Spec<Smoothing>,
) -> PyResult<Matrix<'py>> {
    let panel = panel.borrow()?;
    Ok(runner.run(py, |_| Ok(crate::stats::smooth(&panel, &settings.0)))?.into_pyarray(py))
}
