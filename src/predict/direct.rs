//! Direct forecasts: each step is a row of its own, and nothing is fed back.

use ndarray::parallel::prelude::*;
use ndarray::{Array2, Axis};

use crate::base::{Control, Error, Panel, Result, Tree, require};
use crate::features::{DirectDesign, DirectRows, DirectSums, LOAD_BATCH};

/// Each series of `panel` is its latest values and then `h` holes, with its columns throughout.
pub fn forecast_directly(
    panel: &Panel,
    design: &DirectDesign,
    trees: &[Tree],
    h: usize,
    control: &Control,
) -> Result<Array2<f64>> {
    let is_long = (0..panel.n_series()).all(|series| panel.span(series).len() > h);
    require(is_long, Error::InconsistentPanel("tails"))?;
    let sums = DirectSums::new(panel, design, control)?;
    let rows = DirectRows { panel, sums: &sums };
    let mut paths = Array2::from_elem((panel.n_series(), h), f64::NAN);
    paths.axis_iter_mut(Axis(0)).into_par_iter().enumerate().try_for_each(
        |(series, mut path)| {
            let (first, width) = (panel.span(series).len() - h, design.features.len().max(1));
            let mut table = vec![0.0; LOAD_BATCH.min(h) * width];
            for start in (0..h).step_by(LOAD_BATCH) {
                control.check()?;
                let steps = start..h.min(start + LOAD_BATCH);
                let origin = |step| rows.origin(series, first, first + step);
                let origins: Vec<_> = steps.clone().map_while(origin).collect();
                rows.fill(&origins, &mut table, width);
                for ((step, origin), row) in steps.zip(&origins).zip(table.chunks(width)) {
                    path[step] = origin.level;
                    if rows.has_unit(origin) {
                        let total: f64 = trees.iter().map(|tree| tree.predict(row)).sum();
                        path[step] += origin.unit * total / trees.len() as f64;
                    }
                }
            }
            Ok::<(), Error>(())
        },
    )?;
    Ok(paths)
}
