//! Panels and trees as NumPy arrays.

use numpy::{PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyInt, PyList, PyTuple};
use serde::de::DeserializeOwned;

use crate::base::{Column, Error, Evidence, Node, NodeKind, Panel, RowWeights, Tree, require};

pub type Matrix<'py> = Bound<'py, PyArray2<f64>>;

/// A Python dataclass, read into the struct that has the same fields.
pub struct Spec<T>(pub T);

/// Dataclasses as dictionaries. pythonize would take them as they are, but it asks `isinstance`
/// first and drops any error, which loses a Ctrl-C that arrives just then.
fn as_plain<'py>(object: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let py = object.py();
    if let Ok(items) = object.cast::<PyTuple>() {
        let items: Vec<_> = items.iter().map(|item| as_plain(&item)).collect::<PyResult<_>>()?;
        return Ok(PyList::new(py, items)?.into_any());
    }
    if object.is_instance_of::<PyInt>() || !object.hasattr(intern!(py, "__dataclass_fields__"))? {
        return Ok(object.clone());
    }
    let fields = PyDict::new(py);
    for (name, value) in object.getattr(intern!(py, "__dict__"))?.cast::<PyDict>()? {
        fields.set_item(name, as_plain(&value)?)?;
    }
    Ok(fields.into_any())
}

impl<T: DeserializeOwned> FromPyObject<'_, '_> for Spec<T> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        let read = pythonize::depythonize(&as_plain(&object)?);
        read.map(Self).map_err(|cause| PyValueError::new_err(cause.to_string()))
    }
}

#[derive(FromPyObject)]
pub struct PanelArrays<'py> {
    values: PyReadonlyArray1<'py, f64>,
    offsets: PyReadonlyArray1<'py, i64>,
    ends: PyReadonlyArray1<'py, i64>,
    keys: PyReadonlyArray1<'py, u64>,
    columns: Vec<PyReadonlyArray1<'py, f64>>,
    is_static: Vec<bool>,
    weights: Option<PyReadonlyArray1<'py, f64>>,
    weights_are_repeats: bool,
}

impl PanelArrays<'_> {
    pub fn borrow(&self) -> PyResult<Panel<'_>> {
        let mut columns = vec![];
        for (values, is_static) in self.columns.iter().zip(&self.is_static) {
            let values = values.as_slice()?;
            columns.push(if *is_static {
                Column::PerSeries(values)
            } else {
                Column::PerRow(values)
            });
        }
        let (offsets, ends) = (self.offsets.as_slice()?, self.ends.as_slice()?);
        let panel =
            Panel::new(self.values.as_slice()?, offsets, ends, self.keys.as_slice()?, columns)?;
        let Some(weights) = &self.weights else { return Ok(panel) };
        let are_repeats = self.weights_are_repeats;
        Ok(panel.weighted(RowWeights { values: weights.as_slice()?, are_repeats })?)
    }
}

const LEAF: i64 = -1;

/// The nodes of all trees end to end, as the dictionary that `_native/trees.py` describes.
#[derive(FromPyObject, IntoPyObject)]
#[pyo3(from_item_all)]
pub struct TreeArrays<'py> {
    sizes: Bound<'py, PyArray1<i64>>,
    feature: Bound<'py, PyArray1<i64>>,
    left: Bound<'py, PyArray1<i64>>,
    n_rows: Bound<'py, PyArray1<i64>>,
    threshold: Bound<'py, PyArray1<f64>>,
    sse: Bound<'py, PyArray1<f64>>,
    f_statistic: Bound<'py, PyArray1<f64>>,
    p_value: Bound<'py, PyArray1<f64>>,
    error_reduction: Bound<'py, PyArray1<f64>>,
    coefficients: Bound<'py, PyArray1<f64>>,
}

impl<'py> TreeArrays<'py> {
    pub fn new(py: Python<'py>, trees: &[Tree]) -> Self {
        let nodes = || trees.iter().flat_map(Tree::nodes);
        let splits: Vec<(i64, i64, f64, Evidence)> = nodes()
            .map(|node| match node.kind {
                NodeKind::Split { feature, threshold, left, evidence } => {
                    (feature as i64, left as i64, threshold, evidence)
                }
                NodeKind::Leaf { .. } => (LEAF, LEAF, 0.0, Evidence::default()),
            })
            .collect();
        let coefficients = nodes().flat_map(|node| match &node.kind {
            NodeKind::Leaf { coefficients } => &coefficients[..],
            NodeKind::Split { .. } => &[],
        });
        Self {
            sizes: PyArray1::from_iter(py, trees.iter().map(|tree| tree.nodes().len() as i64)),
            feature: PyArray1::from_iter(py, splits.iter().map(|split| split.0)),
            left: PyArray1::from_iter(py, splits.iter().map(|split| split.1)),
            n_rows: PyArray1::from_iter(py, nodes().map(|node| node.n_rows as i64)),
            threshold: PyArray1::from_iter(py, splits.iter().map(|split| split.2)),
            sse: PyArray1::from_iter(py, nodes().map(|node| node.sse)),
            f_statistic: PyArray1::from_iter(py, splits.iter().map(|split| split.3.f_statistic)),
            p_value: PyArray1::from_iter(py, splits.iter().map(|split| split.3.p_value)),
            error_reduction: PyArray1::from_iter(
                py,
                splits.iter().map(|split| split.3.error_reduction),
            ),
            coefficients: PyArray1::from_iter(py, coefficients.copied()),
        }
    }

    /// The trees, checked, with only what predicting needs.
    pub fn rebuild(&self, n_features: usize) -> PyResult<Vec<Tree>> {
        let uneven = || Error::MalformedTree("its arrays differ in length");
        let index = |value: i64| usize::try_from(value).unwrap_or(usize::MAX);
        let (feature, left, threshold) =
            (self.feature.to_vec()?, self.left.to_vec()?, self.threshold.to_vec()?);
        require(feature.len() == left.len() && left.len() == threshold.len(), uneven())?;
        let coefficients = self.coefficients.to_vec()?;
        let mut leaves = coefficients.chunks(n_features.max(1));
        let mut positions = 0..feature.len();
        let mut trees = vec![];
        for size in self.sizes.to_vec()? {
            let mut nodes = vec![];
            for _ in 0..size {
                let at = positions.next().ok_or_else(uneven)?;
                let kind = match feature[at] {
                    LEAF => {
                        NodeKind::Leaf { coefficients: leaves.next().ok_or_else(uneven)?.to_vec() }
                    }
                    feature => NodeKind::Split {
                        feature: index(feature),
                        threshold: threshold[at],
                        left: index(left[at]),
                        evidence: Evidence::default(),
                    },
                };
                nodes.push(Node { n_rows: 0, sse: 0.0, kind });
            }
            trees.push(Tree::new(nodes, n_features)?);
        }
        require(
            !trees.is_empty() && positions.next().is_none() && leaves.next().is_none(),
            uneven(),
        )?;
        Ok(trees)
    }
}
