use std::ops::Range;

use rayon::prelude::*;

use super::design::Design;
use crate::base::{Column, Panel, Result};

/// Consecutive training rows of one series.
#[derive(Clone, Debug, PartialEq)]
pub struct Run {
    pub series: usize,
    pub rows: Range<u32>,
}

fn has_hole(values: &[f64]) -> bool {
    // No early exit, so that it vectorises: most series have no hole.
    values.iter().fold(false, |found, value| found | value.is_nan())
}

/// The rows whose target, lags and covariates are all present, in storage order.
pub fn complete_runs(panel: &Panel, design: &Design) -> Result<Vec<Run>> {
    design.check(panel.columns.len())?;
    let mut needed: Vec<usize> = (design.lags().chain([0]))
        .flat_map(|lag| [lag, lag.saturating_add(design.transform.difference)])
        .collect();
    needed.sort_unstable();
    needed.dedup();
    let mut columns: Vec<usize> = design.features.iter().filter_map(|f| f.column()).collect();
    columns.dedup();
    Ok((0..panel.n_series())
        .into_par_iter()
        .flat_map_iter(|series| runs_of(panel, series, &needed, &columns))
        .collect())
}

fn runs_of(panel: &Panel, series: usize, needed: &[usize], columns: &[usize]) -> Vec<Run> {
    let span = panel.span(series);
    let first = needed.last().copied().unwrap_or(0);
    if span.len() <= first {
        return vec![];
    }
    let mut holed: Vec<(&[f64], &[usize])> = vec![(panel.series(series), needed)];
    for &column in columns {
        match panel.columns[column] {
            Column::PerRow(values) => holed.push((&values[span.clone()], &[0])),
            Column::PerSeries(values) if values[series].is_nan() => return vec![],
            Column::PerSeries(_) => {}
        }
    }
    holed.retain(|(values, _)| has_hole(values));
    let run = |from: usize, to: usize| Run {
        series,
        rows: (span.start + from) as u32..(span.start + to) as u32,
    };
    if holed.is_empty() {
        return vec![run(first, span.len())];
    }
    let mut complete = vec![true; span.len()];
    for (values, lags) in holed {
        for &lag in lags {
            for (flag, value) in complete[lag..].iter_mut().zip(values) {
                *flag &= !value.is_nan();
            }
        }
    }
    let mut next = first;
    (complete[first..].chunk_by(|a, b| a == b))
        .filter_map(|alike| {
            next += alike.len();
            alike[0].then(|| run(next - alike.len(), next))
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::features::design::Feature;
    use crate::features::transform::TargetTransform;

    #[test]
    fn a_hole_spoils_only_the_rows_that_read_it() {
        let mut values = [1.0; 12];
        values[5] = f64::NAN;
        let panel = Panel::new(&values, &[0, 12], &[11], &[0], vec![]).unwrap();
        let features = vec![Feature::Lag { lag: 1 }, Feature::Lag { lag: 3 }];
        let runs =
            complete_runs(&panel, &Design { transform: TargetTransform::default(), features })
                .unwrap();
        let rows: Vec<u32> = runs.into_iter().flat_map(|run| run.rows).collect();
        assert_eq!(rows, [3, 4, 7, 9, 10]);
    }
}
