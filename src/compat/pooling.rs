//! The sums, over a panel's series, that shared effects and their spread are estimated from.

use ndarray::{Array2, Array4};
use rayon::prelude::*;

use super::series::{Effects, SeriesFit};
use super::term::{FOLDS, group_of};
use crate::base::{Control, Error, Panel, Result, require};

/// Parts that the series are summed in. They depend on the data alone, and merge in order.
const PARTS: usize = 16;

fn summed<T: Send>(
    panel: &Panel,
    control: &Control,
    zeros: impl Fn() -> T + Sync,
    add: impl Fn(&mut T, usize) + Sync,
    merge: impl Fn(T, T) -> T,
) -> Result<T> {
    let mut order: Vec<usize> = (0..panel.n_series()).collect();
    order.sort_by_key(|&series| panel.keys[series]);
    let parts: Vec<T> = (order.par_chunks(order.len().div_ceil(PARTS).max(1)))
        .map(|chunk| {
            let mut sums = zeros();
            chunk
                .iter()
                .try_for_each(|&series| control.check().map(|()| add(&mut sums, series)))?;
            Ok(sums)
        })
        .collect::<Result<_>>()?;
    Ok(parts.into_iter().reduce(merge).unwrap_or_else(zeros))
}

/// For each `wanted` term, (groups, levels, folds, 2): the excess over what the shared effects
/// expect, and its precision. `by` is a static column and its number of groups.
pub fn shared_sums(
    panel: &Panel,
    effects: &Effects,
    wanted: &[usize],
    by: Option<(usize, usize)>,
    control: &Control,
) -> Result<Vec<Array4<f64>>> {
    effects.check(panel)?;
    require(wanted.iter().all(|&at| at < effects.terms.len()), Error::InconsistentDesign("terms"))?;
    let n_groups = by.map_or(1, |(_, count)| count);
    let zeros = || -> Vec<Array4<f64>> {
        let shape = |&at: &usize| (n_groups, effects.terms[at].n_levels(), FOLDS, 2);
        wanted.iter().map(shape).map(Array4::zeros).collect()
    };
    let add = |totals: &mut Vec<Array4<f64>>, series| {
        let group = by.map_or(Some(0), |(column, _)| group_of(panel, column, series));
        let mut fit = SeriesFit::new(effects, panel, series, wanted);
        let Some(group) = group.filter(|&group| group < n_groups && fit.unit != 0.0) else {
            return;
        };
        for (total, &at) in totals.iter_mut().zip(wanted) {
            let sums = fit.sums(at, 1.0);
            let sums = sums.as_flattened().as_flattened();
            let total = &mut total.as_slice_mut().unwrap_or(&mut [])[group * sums.len()..];
            total.iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
        }
    };
    summed(panel, control, zeros, add, |a, b| a.into_iter().zip(b).map(|(a, b)| a + b).collect())
}

/// For each term, (levels, 5), over the series' own unshrunk deviations `d` of precision `p`: their
/// number, the sums of `p` and `p d^2`, and the squares between folds with their degrees of freedom.
pub fn own_moments(
    panel: &Panel,
    effects: &Effects,
    control: &Control,
) -> Result<Vec<Array2<f64>>> {
    effects.check(panel)?;
    let zeros = || -> Vec<Array2<f64>> {
        effects.terms.iter().map(|term| Array2::zeros((term.n_levels(), 5))).collect()
    };
    let add = |totals: &mut Vec<Array2<f64>>, series| {
        let mut fit = SeriesFit::new(effects, panel, series, &[]);
        if fit.unit == 0.0 {
            return;
        }
        let n_sales = fit.values.iter().filter(|value| value.abs() > 0.0).count();
        let n_zeros = fit.values.iter().filter(|&&value| value == 0.0).count();
        fit.sweep(|at, estimates| {
            // With fewer sales than levels, each would pass for an effect of its own.
            if n_sales < n_zeros.min(estimates.len()) {
                return;
            }
            for (mut total, folds) in totals[at].rows_mut().into_iter().zip(estimates) {
                let precision: f64 = folds.iter().map(|[_, p]| p).sum();
                if precision > 0.0 {
                    let mean = folds.iter().map(|[d, p]| d * p).sum::<f64>() / precision;
                    let squares = folds.iter().map(|[d, p]| p * (d - mean).powi(2)).sum();
                    let freedom = folds.iter().filter(|[_, p]| *p > 0.0).count() as f64 - 1.0;
                    let moments = [1.0, precision, precision * mean * mean, squares, freedom];
                    total.iter_mut().zip(moments).for_each(|(total, moment)| *total += moment);
                }
            }
        });
    };
    summed(panel, control, zeros, add, |a, b| a.into_iter().zip(b).map(|(a, b)| a + b).collect())
}
