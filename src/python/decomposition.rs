//! The structural model: each series' fit, the sums for shared effects, and the shrinkage rule.

use ndarray::{Array2, ArrayView2};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use rayon::prelude::*;

use super::arrays::{Matrix, PanelArrays, Spec};
use super::runner::Runner;
use crate::base::{Error, Panel, require};
use crate::decomposition::{
    self, Closing, Design, Dynamics, Estimates, Extra, FilterSettings, Input, Pooling, Prior,
    Regression, Round, SeriesFit, SeriesModel, Work,
};

type Floats<'py> = PyReadonlyArray1<'py, f64>;
type Table<'py> = PyReadonlyArray2<'py, f64>;
type Vector<'py> = Bound<'py, PyArray1<f64>>;

#[derive(FromPyObject)]
pub struct DesignArrays<'py> {
    calendar: Table<'py>,
    n_calendar: usize,
    times: PyReadonlyArray1<'py, i32>,
    inputs: Spec<Vec<Input>>,
}

impl DesignArrays<'_> {
    fn borrow(&self, panel: &Panel) -> PyResult<Design<'_>> {
        let (calendar, times) = (self.calendar.as_array(), self.times.as_slice()?);
        Ok(Design::new(panel, calendar, self.n_calendar, times, &self.inputs.0)?)
    }
}

#[derive(FromPyObject)]
pub struct PriorArrays<'py> {
    variances: Floats<'py>,
    terms: Vec<(usize, usize)>,
    log_weights: Table<'py>,
    most_sweeps: usize,
    first_noise_share: f64,
}

impl PriorArrays<'_> {
    fn borrow(&self, width: usize) -> PyResult<Prior<'_>> {
        let (variances, log_weights) = (self.variances.as_slice()?, self.log_weights.as_slice()?);
        let holds = !variances.is_empty()
            && log_weights.len() == self.terms.len() * variances.len()
            && self.terms.iter().all(|&(start, end)| start < end && end <= width);
        require(holds, Error::InconsistentDesign("the prior of the effects"))?;
        Ok(Prior {
            variances,
            terms: self.terms.iter().map(|&(start, end)| start..end).collect(),
            log_weights: log_weights.chunks(variances.len()).collect(),
            most_sweeps: self.most_sweeps,
            first_noise_share: self.first_noise_share,
        })
    }
}

const ROW_ESTIMATES: usize = 6;
const SERIES_ESTIMATES: usize = 6;

/// `Estimates` of all series, as a table of the rows and one of the series.
type EstimateArrays<'py> = (Table<'py>, Table<'py>);

fn read_estimates(panel: &Panel, arrays: Option<&EstimateArrays>) -> PyResult<Vec<Estimates>> {
    let Some((rows, series)) = arrays else { return Ok(vec![]) };
    let rows = rows.as_slice()?.as_chunks::<ROW_ESTIMATES>().0;
    let series = series.as_slice()?.as_chunks::<SERIES_ESTIMATES>().0;
    let fits = rows.len() == panel.values.len() && series.len() == panel.n_series();
    require(fits, Error::InconsistentPanel("the estimates"))?;
    let of_series = |(at, own): (usize, &[f64; SERIES_ESTIMATES])| {
        let [noise, level, slope, transient, persistence, variance] = *own;
        let dynamics = Dynamics { noise, level, slope, transient, persistence };
        let mut found = Estimates { dynamics, variance, ..Estimates::default() };
        for &[mean, weight, sparse, outlier, shift, turn] in &rows[panel.span(at)] {
            found.means.push(mean);
            found.weights.push(weight);
            found.extras.push(Extra { sparse, outlier, shift, turn });
        }
        found
    };
    Ok(series.iter().enumerate().map(of_series).collect())
}

fn table<'py>(py: Python<'py>, width: usize, n_rows: usize, values: Vec<f64>) -> Matrix<'py> {
    Array2::from_shape_vec((n_rows, width), values).unwrap_or_default().into_pyarray(py)
}

/// The fields of `SeriesFits` in `_native/decomposition.py`.
#[derive(IntoPyObject)]
pub struct FitArrays<'py> {
    estimates: Option<(Matrix<'py>, Matrix<'py>)>,
    own: Matrix<'py>,
    own_log_likelihoods: Matrix<'py>,
    dynamics_log_likelihoods: Matrix<'py>,
    remainder: Vector<'py>,
    effects: Vector<'py>,
    outliers: Vector<'py>,
    shifts: Vector<'py>,
    since: Vector<'py>,
    level: Vector<'py>,
    slope: Vector<'py>,
    slope_variance: Vector<'py>,
    transient: Vector<'py>,
    persistence: Vector<'py>,
    variance: Vector<'py>,
    if_lasting: Vector<'py>,
    if_passing: Vector<'py>,
}

impl<'py> FitArrays<'py> {
    fn new(py: Python<'py>, fits: &[SeriesFit], keeps_estimates: bool) -> Self {
        let each = |of: fn(&SeriesFit) -> f64| PyArray1::from_iter(py, fits.iter().map(of));
        let joined =
            |of: fn(&SeriesFit) -> &[f64]| fits.iter().map(of).collect::<Vec<_>>().concat();
        let stacked = |of: fn(&SeriesFit) -> &[f64]| {
            table(py, fits.first().map_or(0, |fit| of(fit).len()), fits.len(), joined(of))
        };
        Self {
            estimates: keeps_estimates.then(|| write_estimates(py, fits)),
            own: stacked(|fit| &fit.own),
            own_log_likelihoods: stacked(|fit| {
                fit.own_log_likelihoods.as_slice().unwrap_or_default()
            }),
            dynamics_log_likelihoods: stacked(|fit| &fit.dynamics_log_likelihoods),
            remainder: joined(|fit| &fit.remainder.values).into_pyarray(py),
            effects: joined(|fit| &fit.remainder.effects).into_pyarray(py),
            outliers: joined(|fit| &fit.remainder.outliers).into_pyarray(py),
            shifts: joined(|fit| &fit.remainder.shifts).into_pyarray(py),
            since: joined(|fit| &fit.remainder.since).into_pyarray(py),
            level: each(|fit| fit.state.level + fit.remainder.settled.ln()),
            slope: each(|fit| fit.state.slope),
            slope_variance: each(|fit| fit.slope_variance),
            transient: each(|fit| fit.state.transient),
            persistence: each(|fit| fit.estimates.dynamics.persistence),
            variance: each(|fit| fit.estimates.variance),
            if_lasting: each(|fit| fit.remainder.if_lasting),
            if_passing: each(|fit| fit.remainder.if_passing),
        }
    }
}

fn write_estimates<'py>(py: Python<'py>, fits: &[SeriesFit]) -> (Matrix<'py>, Matrix<'py>) {
    let (mut rows, mut series) = (vec![], vec![]);
    for Estimates { means, weights, extras, dynamics, variance } in
        fits.iter().map(|f| &f.estimates)
    {
        let Dynamics { noise, level, slope, transient, persistence } = *dynamics;
        series.extend([noise, level, slope, transient, persistence, *variance]);
        for ((&mean, &weight), extra) in means.iter().zip(weights).zip(extras) {
            rows.extend([mean, weight, extra.sparse, extra.outlier, extra.shift, extra.turn]);
        }
    }
    let rows = table(py, ROW_ESTIMATES, rows.len() / ROW_ESTIMATES, rows);
    (rows, table(py, SERIES_ESTIMATES, fits.len(), series))
}

/// The fields of `Work` in `_native/decomposition.py`.
#[derive(FromPyObject)]
pub struct WorkArrays<'py> {
    panel: PanelArrays<'py>,
    design: DesignArrays<'py>,
    shared: Floats<'py>,
    estimates: Option<EstimateArrays<'py>>,
    settings: Spec<FilterSettings>,
}

impl WorkArrays<'_> {
    fn with<T>(&self, task: impl FnOnce(&Work) -> PyResult<T>) -> PyResult<T> {
        let (panel, settings) = (self.panel.borrow()?, &self.settings.0);
        let (design, shared) = (self.design.borrow(&panel)?, self.shared.as_slice()?);
        let n_readable: usize = (0..panel.n_series()).map(|at| panel.span(at).len()).sum();
        let fits = shared.len() == panel.values.len() && n_readable == shared.len();
        require(fits, Error::InconsistentPanel("the shared effects"))?;
        let fits = settings.candidates.len() == settings.log_priors.len();
        require(fits, Error::InconsistentDesign("the prior of the dynamics"))?;
        let estimates = read_estimates(&panel, self.estimates.as_ref())?;
        task(&Work { panel: &panel, design: &design, shared, estimates: &estimates, settings })
    }
}

#[pyfunction]
pub fn fit_series<'py>(
    py: Python<'py>,
    runner: &Runner,
    work: WorkArrays<'py>,
    prior: PriorArrays<'py>,
    least_ages: Vec<f64>,
    rounds: Spec<Vec<Round>>,
    keeps_estimates: bool,
) -> PyResult<FitArrays<'py>> {
    work.with(|work| {
        let prior = prior.borrow(work.design.width())?;
        require(least_ages.len() == prior.terms.len(), Error::InconsistentDesign("the ages"))?;
        let model = SeriesModel { prior, least_ages: &least_ages, rounds: &rounds.0 };
        let fits = runner.run(py, |control| decomposition::fit_series(work, &model, control))?;
        Ok(FitArrays::new(py, &fits, keeps_estimates))
    })
}

/// The fields of `TimeSums` in `_native/decomposition.py`.
#[derive(IntoPyObject)]
pub struct SumArrays<'py> {
    sums: Matrix<'py>,
    weights: Vector<'py>,
    counts: Vector<'py>,
    worths: Vector<'py>,
    gram: Matrix<'py>,
}

#[pyfunction]
pub fn time_sums<'py>(
    py: Python<'py>,
    runner: &Runner,
    work: WorkArrays<'py>,
    groups: Vec<Vec<usize>>,
    added_variance: f64,
) -> PyResult<Vec<SumArrays<'py>>> {
    let found: Vec<_> = work.with(|work| {
        let is_known = groups.iter().flatten().all(|&series| series < work.estimates.len());
        require(is_known, Error::InconsistentPanel("the series of a group"))?;
        runner.run(py, |control| {
            let pool = |series: &Vec<usize>| {
                decomposition::time_sums(work, &Pooling { series, added_variance }, control)
            };
            groups.par_iter().map(pool).collect()
        })
    })?;
    let arrays = found.into_iter().map(|each| SumArrays {
        sums: each.sums.into_pyarray(py),
        weights: each.weights.into_pyarray(py),
        counts: each.counts.into_pyarray(py),
        worths: each.worths.into_pyarray(py),
        gram: each.gram.into_pyarray(py),
    });
    Ok(arrays.collect())
}

#[pyfunction]
pub fn sum_effects<'py>(
    py: Python<'py>,
    runner: &Runner,
    panel: PanelArrays<'py>,
    design: DesignArrays<'py>,
    coefficients: Table<'py>,
) -> PyResult<Vector<'py>> {
    let (panel, coefficients) = (panel.borrow()?, coefficients.as_array());
    let design = design.borrow(&panel)?;
    let found = runner
        .run(py, |control| decomposition::row_effects(&panel, &design, coefficients, control))?;
    Ok(found.into_pyarray(py))
}

#[pyfunction]
pub fn closed_slots<'py>(
    py: Python<'py>,
    runner: &Runner,
    panel: PanelArrays<'py>,
    slots: PyReadonlyArray1<'py, i32>,
    closing: Spec<Closing>,
) -> PyResult<Matrix<'py>> {
    let (panel, slots) = (panel.borrow()?, slots.as_slice()?);
    Ok(runner.run(py, |_| decomposition::closed_slots(&panel, slots, &closing.0))?.into_pyarray(py))
}

#[pyfunction]
pub fn gram_matrix<'py>(
    py: Python<'py>,
    runner: &Runner,
    rows: Table<'py>,
) -> PyResult<Matrix<'py>> {
    let rows = rows.as_array();
    Ok(runner
        .run(py, |control| Ok(decomposition::gram_matrix(rows, control.isa)))?
        .into_pyarray(py))
}

/// The fields of `Shrunk` in `_native/decomposition.py`.
#[derive(IntoPyObject)]
pub struct ShrunkArrays<'py> {
    coefficients: Vector<'py>,
    noise: f64,
    log_likelihoods: Matrix<'py>,
    degrees_of_freedom: Vector<'py>,
}

#[pyfunction]
pub fn shrink<'py>(
    py: Python<'py>,
    runner: &Runner,
    gram: Table<'py>,
    n_rows: f64,
    least_noise: f64,
    prior: PriorArrays<'py>,
) -> PyResult<ShrunkArrays<'py>> {
    let gram: ArrayView2<f64> = gram.as_array();
    let is_sound = gram.is_square() && !gram.is_empty() && least_noise > 0.0;
    require(is_sound, Error::InconsistentDesign("the sums of a regression"))?;
    let (regression, prior) =
        (Regression { gram, n_rows, least_noise }, prior.borrow(gram.nrows() - 1)?);
    let found =
        runner.run(py, |control| Ok(decomposition::shrink(&regression, &prior, control.isa)))?;
    Ok(ShrunkArrays {
        coefficients: found.coefficients.into_pyarray(py),
        noise: found.noise,
        log_likelihoods: found.log_likelihoods.into_pyarray(py),
        degrees_of_freedom: found.degrees_of_freedom.into_pyarray(py),
    })
}
