//! Growing trees, here or on shards, and forecasting from them.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use serde::Deserialize;

use super::arrays::{Matrix, PanelArrays, Spec, TreeArrays};
use super::runner::Runner;
use crate::base::{Control, Error, Panel};
use crate::features::{
    Derived, Design, DirectDesign, DirectRows, DirectSums, Regressors, RowSource, Windows,
};
use crate::grow::{Growth, fit_rows, grow};
use crate::predict::{Origins, forecast_directly};
use crate::source::{Frontier, MemorySource, RemoteSource, serve};

#[derive(Deserialize)]
#[serde(untagged)]
pub enum AnyDesign {
    Lagged(Design),
    Direct(DirectDesign),
}

impl AnyDesign {
    fn regressors(&self) -> Regressors {
        match self {
            Self::Lagged(design) => design.regressors(),
            Self::Direct(design) => design.regressors(),
        }
    }
}

/// What a design adds to a panel in order to read rows from it.
enum Buffers {
    Lagged(Derived),
    Direct(DirectSums),
}

impl Buffers {
    fn new(panel: &Panel, design: &AnyDesign, control: &Control) -> crate::base::Result<Self> {
        match design {
            AnyDesign::Lagged(design) => Derived::new(panel, design, control).map(Self::Lagged),
            AnyDesign::Direct(design) => {
                DirectSums::for_training(panel, design, control).map(Self::Direct)
            }
        }
    }

    fn read<T>(&self, panel: &Panel, work: impl FnOnce(&dyn RowSource) -> T) -> T {
        match self {
            Self::Lagged(derived) => work(&Windows::new(panel, derived)),
            Self::Direct(sums) => work(&DirectRows { panel, sums }),
        }
    }
}

#[pyfunction]
pub fn fit<'py>(
    py: Python<'py>,
    runner: &Runner,
    panel: PanelArrays<'py>,
    design: Spec<AnyDesign>,
    growth: Spec<Growth>,
) -> PyResult<TreeArrays<'py>> {
    let (panel, design, growth): (_, _, Growth) = (panel.borrow()?, design.0, growth.0);
    let trees = runner.run(py, |control| {
        let regressors = design.regressors();
        Buffers::new(&panel, &design, control)?
            .read(&panel, |rows| fit_rows(rows, &regressors, &growth, control))
    })?;
    Ok(TreeArrays::new(py, &trees))
}

#[pyfunction]
pub fn fit_remote<'py>(
    py: Python<'py>,
    runner: &Runner,
    exchange: Py<PyAny>,
    design: Spec<AnyDesign>,
    growth: Spec<Growth>,
    reply_bytes: usize,
) -> PyResult<TreeArrays<'py>> {
    let (design, growth) = (design.0.regressors(), growth.0);
    let mut failure = None;
    let carry = |commands: Vec<Vec<u8>>, queries: Vec<u8>| {
        Python::attach(|py| {
            let replies: Vec<PyBackedBytes> =
                exchange.bind(py).call1((commands, queries))?.extract()?;
            Ok(replies.iter().map(|reply| reply.to_vec()).collect())
        })
        .map_err(|cause: PyErr| {
            failure = Some(cause);
            Error::Unreachable
        })
    };
    let mut source = RemoteSource::new(carry, design.is_indicator.len() + 1, reply_bytes);
    let trees = runner.run(py, move |control| grow(&mut source, &design, &growth, control));
    Ok(TreeArrays::new(py, &trees.map_err(|cause| failure.unwrap_or(cause))?))
}

/// One shard's rows during one fit. Every call must pass the panel that it was made with.
#[pyclass(module = "polars_setar._kernels")]
pub struct Shard {
    buffers: Buffers,
    frontier: Frontier,
}

#[pymethods]
impl Shard {
    #[new]
    fn new(
        py: Python<'_>,
        runner: &Runner,
        panel: PanelArrays<'_>,
        design: Spec<AnyDesign>,
    ) -> PyResult<Self> {
        let (panel, design) = (panel.borrow()?, design.0);
        let buffers = runner.run(py, |control| Buffers::new(&panel, &design, control))?;
        Ok(Self { buffers, frontier: Frontier::default() })
    }

    fn serve(
        &mut self,
        py: Python<'_>,
        runner: &Runner,
        panel: PanelArrays<'_>,
        commands: Vec<Vec<u8>>,
        queries: &[u8],
    ) -> PyResult<Vec<u8>> {
        let panel = panel.borrow()?;
        runner.run(py, |control| {
            self.buffers.read(&panel, |input| {
                let mut source = MemorySource { input, frontier: &mut self.frontier, control };
                serve(&mut source, &commands, queries)
            })
        })
    }
}

#[pyfunction]
pub fn check_trees(trees: TreeArrays<'_>, n_features: usize) -> PyResult<()> {
    trees.rebuild(n_features).map(drop)
}

#[derive(FromPyObject)]
pub struct OriginArrays<'py> {
    tails: PyReadonlyArray2<'py, f64>,
    lengths: PyReadonlyArray1<'py, i64>,
    scales: PyReadonlyArray2<'py, f64>,
    future: Vec<PyReadonlyArray2<'py, f64>>,
    column_sizes: PyReadonlyArray2<'py, f64>,
    lows: PyReadonlyArray2<'py, f64>,
    highs: PyReadonlyArray2<'py, f64>,
    alarms: PyReadonlyArray2<'py, f64>,
}

#[pyfunction]
pub fn forecast<'py>(
    py: Python<'py>,
    runner: &Runner,
    design: Spec<Design>,
    trees: TreeArrays<'py>,
    origins: OriginArrays<'py>,
) -> PyResult<(Matrix<'py>, Bound<'py, PyArray1<f64>>)> {
    let design: Design = design.0;
    let trees = trees.rebuild(design.features.len())?;
    let origins = Origins {
        tails: origins.tails.as_array(),
        lengths: origins.lengths.as_array(),
        scales: origins.scales.as_array(),
        future: origins.future.iter().map(|column| column.as_array()).collect(),
        column_sizes: origins.column_sizes.as_array(),
        lows: origins.lows.as_array(),
        highs: origins.highs.as_array(),
        alarms: origins.alarms.as_array(),
    };
    let paths =
        runner.run(py, |control| crate::predict::forecast(&design, &trees, &origins, control))?;
    Ok((paths.mean.into_pyarray(py), paths.held.into_pyarray(py)))
}

#[pyfunction]
pub fn forecast_direct<'py>(
    py: Python<'py>,
    runner: &Runner,
    panel: PanelArrays<'py>,
    design: Spec<DirectDesign>,
    trees: TreeArrays<'py>,
    h: usize,
) -> PyResult<Matrix<'py>> {
    let (panel, trees) = (panel.borrow()?, trees.rebuild(design.0.features.len())?);
    let paths =
        runner.run(py, |control| forecast_directly(&panel, &design.0, &trees, h, control))?;
    Ok(paths.into_pyarray(py))
}
