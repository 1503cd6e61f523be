//! Fits all the series of a panel, a few at a time, and gathers their rows.

use rayon::prelude::*;

use super::estimates::ROW_ESTIMATES;
use super::remainder::{ROW_FINDINGS, Remainder};
use super::series::{Finished, SeriesFit, SeriesModel, fit_together};
use super::work::Work;
use crate::base::{Control, Result};

pub struct PanelFit {
    pub series: Vec<SeriesFit>,
    /// `Remainder::of_rows`, for the whole panel, or nothing unless the fit concludes.
    pub findings: [Vec<f64>; ROW_FINDINGS],
    /// `EstimateTables::rows`, or nothing if they are not kept.
    pub estimates: Vec<f64>,
}

/// A series, and its part of each column of the results.
type Slots<'a> = (usize, Vec<&'a mut [f64]>);

pub fn fit_series(
    work: &Work,
    model: &SeriesModel,
    keeps_estimates: bool,
    control: &Control,
) -> Result<PanelFit> {
    let (panel, n_rows) = (work.panel, work.panel.values.len());
    let mut findings = std::array::from_fn(|_| vec![0.0; if model.concludes { n_rows } else { 0 }]);
    let mut estimates = vec![0.0; if keeps_estimates { ROW_ESTIMATES * n_rows } else { 0 }];
    let mut slots: Vec<Slots> = (0..panel.n_series()).map(|series| (series, vec![])).collect();
    let columns = findings.iter_mut().filter(|_| model.concludes).map(Vec::as_mut_slice);
    for column in columns.chain(estimates.chunks_exact_mut(n_rows.max(1))) {
        slots.iter_mut().zip(panel.split_mut(column)).for_each(|(of, part)| of.1.push(part));
    }

    // Series of like length share a vector. None has any say in the result of another.
    slots.sort_by_key(|&(series, _)| panel.span(series).len());
    let for_a_thread = panel.n_series().div_ceil(rayon::current_num_threads());
    let fit_batch = |batch: &mut [Slots]| {
        let series: Vec<usize> = batch.iter().map(|&(series, _)| series).collect();
        let found = fit_together(work, &series, model, control)?;
        let write = |((series, parts), (fit, remainder, estimates)): (&mut Slots, Finished)| {
            let columns = remainder.iter().flat_map(Remainder::of_rows).chain(estimates.of_rows());
            parts.iter_mut().zip(columns).for_each(|(part, column)| part.copy_from_slice(column));
            (*series, fit)
        };
        Ok(batch.iter_mut().zip(found).map(write).collect::<Vec<_>>())
    };
    let batches = slots.par_chunks_mut(for_a_thread.clamp(1, control.isa.n_lanes()));
    let found: Vec<_> = batches.with_max_len(1).map(fit_batch).collect::<Result<_>>()?;
    let mut fits: Vec<_> = found.into_iter().flatten().collect();
    fits.sort_by_key(|&(series, _)| series);
    Ok(PanelFit { series: fits.into_iter().map(|(_, fit)| fit).collect(), findings, estimates })
}
