//! Direct forecasts: each step is a row of its own, and nothing is fed back.

use ndarray::parallel::prelude::*;
use ndarray::{Array2, Axis};

use crate::base::{Control, Error, Panel, Result, Tree, require};
use crate::features::{DirectDesign, DirectRows, DirectSums};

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
            let (first, mut row) = (panel.span(series).len() - h, vec![0.0; design.features.len()]);
            for (target, out) in (first..).zip(&mut path) {
                control.check()?;
                let Some(origin) = rows.origin(series, first, target) else { break };
                *out = origin.level;
                if origin.unit > design.least_unit * origin.level.abs() {
                    rows.fill(&origin, &mut row);
                    let total: f64 = trees.iter().map(|tree| tree.predict(&row)).sum();
                    *out += origin.unit * total / trees.len() as f64;
                }
            }
            Ok::<(), Error>(())
        },
    )?;
    Ok(paths)
}
