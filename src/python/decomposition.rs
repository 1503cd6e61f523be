//! The structural model: each series' fit, the sums for shared effects, and the shrinkage rule.

use ndarray::{Array2, ArrayView2};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use rayon::prelude::*;

use super::arrays::{Matrix, PanelArrays, Spec};
use super::runner::Runner;
use crate::base::{Error, Panel, require};
use crate::decomposition::{
    self, Closing, Design, EstimateTables, FilterSettings, Input, PanelFit, Pooling, Prior,
    ROW_ESTIMATES, Regression, Round, SERIES_ESTIMATES, SeriesFit, SeriesModel, Whitening, Work,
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

/// `EstimateTables`: (estimates, rows) and (series, estimates).
type EstimateArrays<'py> = (Table<'py>, Table<'py>);

fn read_estimates<'a>(panel: &Panel, arrays: &'a EstimateArrays) -> PyResult<EstimateTables<'a>> {
    let (rows, series) = (arrays.0.as_slice()?, arrays.1.as_slice()?.as_chunks().0);
    let fits = rows.len() == ROW_ESTIMATES * panel.values.len() && series.len() == panel.n_series();
    require(fits, Error::InconsistentPanel("the estimates"))?;
    Ok(EstimateTables { rows, series })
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
    factors: Vector<'py>,
    outliers: Vector<'py>,
    shifts: Vector<'py>,
    since: Vector<'py>,
    level: Vector<'py>,
    slope: Vector<'py>,
    slope_variance: Vector<'py>,
    transient: Vector<'py>,
    persistence: Vector<'py>,
    variance: Vector<'py>,
    leverage: Vector<'py>,
    if_lasting: Vector<'py>,
    if_passing: Vector<'py>,
}

impl<'py> FitArrays<'py> {
    fn new(py: Python<'py>, found: PanelFit, keeps_estimates: bool) -> Self {
        let PanelFit { series: fits, findings, estimates } = found;
        let each = |of: fn(&SeriesFit) -> f64| PyArray1::from_iter(py, fits.iter().map(of));
        let joined =
            |of: fn(&SeriesFit) -> &[f64]| fits.iter().map(of).collect::<Vec<_>>().concat();
        let stacked = |of: fn(&SeriesFit) -> &[f64]| {
            table(py, fits.first().map_or(0, |fit| of(fit).len()), fits.len(), joined(of))
        };
        let of_rows = table(py, estimates.len() / ROW_ESTIMATES, ROW_ESTIMATES, estimates);
        let rows =
            fits.iter().flat_map(|fit| EstimateTables::series_row(fit.dynamics, fit.variance));
        let of_series = table(py, SERIES_ESTIMATES, fits.len(), rows.collect());
        let [remainder, factors, outliers, shifts, since] = findings.map(|v| v.into_pyarray(py));
        Self {
            estimates: keeps_estimates.then_some((of_rows, of_series)),
            own: stacked(|fit| &fit.own),
            own_log_likelihoods: stacked(|fit| {
                fit.own_log_likelihoods.as_slice().unwrap_or_default()
            }),
            dynamics_log_likelihoods: stacked(|fit| &fit.dynamics_log_likelihoods),
            remainder,
            factors,
            outliers,
            shifts,
            since,
            level: each(|fit| fit.state.level + fit.outlook.settled.ln()),
            slope: each(|fit| fit.state.slope),
            slope_variance: each(|fit| fit.slope_variance),
            transient: each(|fit| fit.state.transient),
            persistence: each(|fit| fit.dynamics.persistence),
            variance: each(|fit| fit.variance),
            leverage: each(|fit| fit.leverage),
            if_lasting: each(|fit| fit.outlook.if_lasting),
            if_passing: each(|fit| fit.outlook.if_passing),
        }
    }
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
        let estimates =
            self.estimates.as_ref().map(|each| read_estimates(&panel, each)).transpose()?;
        task(&Work { panel: &panel, design: &design, shared, estimates, settings })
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
    wanted: (bool, bool),
) -> PyResult<FitArrays<'py>> {
    let (keeps_estimates, concludes) = wanted;
    work.with(|work| {
        let prior = prior.borrow(work.design.width())?;
        require(least_ages.len() == prior.terms.len(), Error::InconsistentDesign("the ages"))?;
        let model = SeriesModel { prior, least_ages: &least_ages, rounds: &rounds.0, concludes };
        let fits = runner
            .run(py, |control| decomposition::fit_series(work, &model, keeps_estimates, control))?;
        Ok(FitArrays::new(py, fits, keeps_estimates))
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
        let estimates = work.estimates.ok_or(Error::InconsistentPanel("the estimates"))?;
        let is_known = groups.iter().flatten().all(|&series| series < work.panel.n_series());
        require(is_known, Error::InconsistentPanel("the series of a group"))?;
        runner.run(py, |control| {
            let pool = |series: &Vec<usize>| {
                decomposition::time_sums(
                    work,
                    &Pooling { estimates, series, added_variance },
                    control,
                )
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
pub fn outage_rows<'py>(
    py: Python<'py>,
    runner: &Runner,
    panel: PanelArrays<'py>,
    effects: Floats<'py>,
    chance: f64,
    cycles: Vec<f64>,
) -> PyResult<Bound<'py, PyArray1<i64>>> {
    let (panel, effects) = (panel.borrow()?, effects.as_slice()?);
    let rows = runner.run(py, |_| decomposition::outage_rows(&panel, effects, chance, &cycles))?;
    Ok(rows.into_pyarray(py))
}

#[pyfunction]
pub fn whitened_gram<'py>(
    py: Python<'py>,
    runner: &Runner,
    table: Table<'py>,
    rows: PyReadonlyArray1<'py, i64>,
    own: Floats<'py>,
    earlier: Floats<'py>,
    targets: Floats<'py>,
) -> PyResult<Matrix<'py>> {
    let (table, rows, targets) = (table.as_array(), rows.as_slice()?, targets.as_slice()?);
    let whitening = Whitening { rows, own: own.as_slice()?, earlier: earlier.as_slice()?, targets };
    let found =
        runner.run(py, |control| decomposition::whitened_gram(table, &whitening, control.isa))?;
    Ok(found.into_pyarray(py))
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
