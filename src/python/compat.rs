//! Taking the effects of format 2 out of a panel, and applying them to a horizon.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use super::arrays::{PanelArrays, Spec};
use super::runner::Runner;
use crate::compat::{
    Adjusted, EffectSettings, Effects, Input, Robustness, Term, adjust, effects_of_rows,
};

type Floats<'py> = PyReadonlyArray1<'py, f64>;
type Vector<'py, T> = Bound<'py, PyArray1<T>>;

#[derive(FromPyObject)]
struct TermArrays<'py> {
    /// For a term of the time, or else the knots of its column.
    positions: Floats<'py>,
    column: Option<usize>,
    lag: isize,
    folds: PyReadonlyArray1<'py, u8>,
    pooled: Floats<'py>,
    groups: Vec<(usize, Floats<'py>)>,
    spread: Floats<'py>,
    window: usize,
    decay: f64,
    is_seasonal: bool,
    marks_closed: bool,
}

#[derive(FromPyObject)]
pub struct EffectArrays<'py> {
    settings: Spec<EffectSettings>,
    terms: Vec<TermArrays<'py>>,
    times: PyReadonlyArray1<'py, i32>,
}

impl TermArrays<'_> {
    fn borrow(&self) -> PyResult<Term<'_>> {
        let positions = self.positions.as_slice()?;
        let groups = self.groups.iter().map(|(column, table)| Ok((*column, table.as_slice()?)));
        Ok(Term {
            input: match self.column {
                Some(column) => Input::Column { column, lag: self.lag, knots: positions },
                None => Input::Time(positions),
            },
            folds: self.folds.as_slice()?,
            pooled: self.pooled.as_slice()?,
            groups: groups.collect::<PyResult<_>>()?,
            spread: self.spread.as_slice()?,
            window: self.window,
            decay: self.decay,
            is_seasonal: self.is_seasonal,
            marks_closed: self.marks_closed,
        })
    }
}

impl EffectArrays<'_> {
    fn borrow(&self) -> PyResult<Effects<'_>> {
        let terms = self.terms.iter().map(TermArrays::borrow).collect::<PyResult<_>>()?;
        Ok(Effects::new(self.settings.0, terms, self.times.as_slice()?))
    }
}

#[derive(IntoPyObject)]
pub struct AdjustedArrays<'py> {
    cleaned: Vector<'py, f64>,
    seasonal: Vector<'py, f64>,
    plain: Vector<'py, f64>,
    own: Vector<'py, f64>,
    /// For each series: its unit, lift, possible fall and rise, and upset.
    summary: Vector<'py, f64>,
    rows: Vector<'py, i64>,
    expected: Vector<'py, f64>,
    kinds: Vector<'py, i64>,
}

#[pyfunction]
pub fn remove_effects<'py>(
    py: Python<'py>,
    runner: &Runner,
    panel: PanelArrays<'py>,
    effects: EffectArrays<'py>,
    robustness: Spec<Option<Robustness>>,
    exempt: PyReadonlyArray1<'py, bool>,
    known: Option<Floats<'py>>,
) -> PyResult<AdjustedArrays<'py>> {
    let (panel, effects, exempt) = (panel.borrow()?, effects.borrow()?, exempt.as_slice()?);
    let known = known.as_ref().map(Floats::as_slice).transpose()?;
    let Adjusted { cleaned, seasonal, plain, series } = runner.run(py, |control| {
        adjust(&panel, &effects, robustness.0.as_ref(), exempt, known, control)
    })?;
    let anomalies = || series.iter().flat_map(|one| &one.anomalies);
    Ok(AdjustedArrays {
        cleaned: cleaned.into_pyarray(py),
        seasonal: seasonal.into_pyarray(py),
        plain: plain.into_pyarray(py),
        own: PyArray1::from_iter(py, series.iter().flat_map(|one| &one.own).copied()),
        summary: PyArray1::from_iter(
            py,
            series.iter().flat_map(|s| [s.unit, s.lift, s.doubt[0], s.doubt[1], s.upset]),
        ),
        rows: PyArray1::from_iter(py, anomalies().map(|anomaly| anomaly.0 as i64)),
        expected: PyArray1::from_iter(py, anomalies().map(|anomaly| anomaly.1)),
        kinds: PyArray1::from_iter(py, anomalies().map(|anomaly| anomaly.2 as i64)),
    })
}

#[pyfunction]
pub fn row_effects<'py>(
    py: Python<'py>,
    runner: &Runner,
    panel: PanelArrays<'py>,
    effects: EffectArrays<'py>,
    own: Floats<'py>,
) -> PyResult<[Vector<'py, f64>; 2]> {
    let (panel, effects, own) = (panel.borrow()?, effects.borrow()?, own.as_slice()?);
    let found = runner.run(py, |control| effects_of_rows(&panel, &effects, own, control))?;
    Ok(found.map(|effect| effect.into_pyarray(py)))
}
