//! Recursive forecasts. Each tree feeds its own forecasts back as lags, and the paths are averaged.

use std::ops::Range;

use ndarray::parallel::prelude::*;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, ArrayViewMut1, ArrayViewMut2, Axis, s};

use crate::base::{Column, Control, Error, Panel, Result, Tree, require};
use crate::features::{
    Derived, Design, Feature, LOAD_BATCH, RowSource, RunningSums, Scale, WindowScaling, Windows,
    relative,
};

/// Floats in the buffers of one block of series, which should stay in the second-level cache.
const BLOCK_CELLS: usize = 1 << 17;

/// Where each series' forecast starts, and what is known of its future. One row for each series.
pub struct Origins<'a> {
    /// The latest values, oldest first, in the original units.
    pub tails: ArrayView2<'a, f64>,
    /// How many values the series really has; the rest of its tail is padding.
    pub lengths: ArrayView1<'a, i64>,
    /// Shift, divisor and window floor.
    pub scales: ArrayView2<'a, f64>,
    /// For each column of the panel, its value at each step.
    pub future: Vec<ArrayView2<'a, f64>>,
    /// The typical size of each column, where a regressor is relative to it.
    pub column_sizes: ArrayView2<'a, f64>,
    /// The range that each step is held in.
    pub lows: ArrayView2<'a, f64>,
    pub highs: ArrayView2<'a, f64>,
    /// A forecast raised to its low is not counted as held unless it fell below this.
    pub alarms: ArrayView2<'a, f64>,
}

pub struct Paths {
    pub mean: Array2<f64>,
    /// For each series, the share of the trees whose path had to be held.
    pub held: Array1<f64>,
}

pub fn forecast(
    design: &Design,
    trees: &[Tree],
    origins: &Origins,
    control: &Control,
) -> Result<Paths> {
    let check = |holds, what| require(holds, Error::InconsistentPanel(what));
    let (n_series, h) = origins.lows.dim();
    design.check(origins.future.len())?;
    check(origins.tails.nrows() == n_series && origins.tails.ncols() >= design.reach(), "tails")?;
    check(origins.lengths.len() == n_series && origins.scales.dim() == (n_series, 3), "scales")?;
    check(origins.column_sizes.dim() == (n_series, origins.future.len()), "column sizes")?;
    let mut by_step = origins.future.iter().chain([&origins.highs, &origins.alarms]);
    check(by_step.all(|array| array.dim() == (n_series, h)), "horizon")?;

    let mut paths = Paths { mean: Array2::zeros((n_series, h)), held: Array1::zeros(n_series) };
    let n_buffers =
        4 + design.features.iter().filter(|f| !matches!(f, Feature::Lag { .. })).count();
    let per_block = (BLOCK_CELLS / (n_buffers * (design.reach() + h)).max(1))
        .min(n_series.div_ceil(rayon::current_num_threads()))
        .clamp(1, LOAD_BATCH);
    (paths.mean.axis_chunks_iter_mut(Axis(0), per_block).into_par_iter())
        .zip(paths.held.axis_chunks_iter_mut(Axis(0), per_block))
        .enumerate()
        .try_for_each(|(block, (mean, held))| {
            let series = block * per_block..block * per_block + held.len();
            Recursion::new(design, origins, series).run(trees, mean, held, control)
        })?;
    Ok(paths)
}

/// A few series laid out as a panel, each its tail and then its path. A step's regressors are
/// then a row of that panel, and are read by the code that reads training rows.
struct Recursion<'a, 'b> {
    origins: &'a Origins<'b>,
    series: Range<usize>,
    /// Where each history ends and its path begins, and the length of both together.
    origin: usize,
    length: usize,
    scales: Vec<Scale>,
    /// For each series, its first modelled value that is not padding.
    first_real: Vec<usize>,
    /// Before differencing.
    transformed: Vec<f64>,
    /// One for each stride that a mean uses.
    running: Vec<RunningSums<Vec<f64>>>,
    derived: Derived,
}

impl<'a, 'b> Recursion<'a, 'b> {
    fn new(design: &Design, origins: &'a Origins<'b>, series: Range<usize>) -> Self {
        let (origin, transform) = (design.reach(), design.transform);
        let length = origin + origins.lows.ncols();
        let buffer = |needed: bool| vec![0.0; if needed { series.len() * length } else { 0 }];
        let mut running: Vec<RunningSums<Vec<f64>>> = vec![];
        for feature in &design.features {
            if let Feature::Mean { stride, .. } = *feature
                && running.iter().all(|known| known.stride != stride)
            {
                running.push(RunningSums { stride, sums: buffer(true) });
            }
        }
        let is_computed =
            |f: &Feature| matches!(f, Feature::Mean { .. } | Feature::Relative { .. });
        let scale_of = |at| {
            let scale = origins.scales.row(at);
            Scale { shift: scale[0], divisor: scale[1], window_floor: scale[2] }
        };
        let n_padded = |at: usize| origin.saturating_sub(origins.lengths[at].max(0) as usize);
        let mut recursion = Self {
            origins,
            origin,
            length,
            scales: series.clone().map(scale_of).collect(),
            first_real: series.clone().map(|at| n_padded(at) + transform.difference).collect(),
            transformed: buffer(true),
            running,
            derived: Derived {
                flags: vec![],
                design: design.clone(),
                modelled: Some(buffer(true)),
                anchors: buffer(transform.window != WindowScaling::None),
                computed: design.features.iter().map(|f| buffer(is_computed(f))).collect(),
                runs: vec![],
            },
            series,
        };
        for (lane, at) in recursion.series.clone().enumerate() {
            let tail = origins.tails.row(at);
            for (t, &value) in tail.slice(s![tail.len() - origin..]).iter().enumerate() {
                recursion.record(lane, t, transform.forward(value, &recursion.scales[lane]));
            }
        }
        recursion
    }

    /// What differencing takes from the value at `t`.
    #[inline(always)]
    fn base(&self, lane: usize, t: usize) -> f64 {
        match self.derived.design.transform.difference {
            0 => 0.0,
            lag => t.checked_sub(lag).map_or(0.0, |at| self.transformed[lane * self.length + at]),
        }
    }

    #[inline(always)]
    fn record(&mut self, lane: usize, t: usize, transformed: f64) {
        let (start, modelled) = (lane * self.length, transformed - self.base(lane, t));
        self.transformed[start + t] = transformed;
        if let Some(buffer) = &mut self.derived.modelled {
            buffer[start + t] = modelled;
        }
        for RunningSums { stride, sums } in &mut self.running {
            RunningSums { stride: *stride, sums: &mut sums[start..] }
                .record(t, if t >= self.first_real[lane] { modelled } else { 0.0 });
        }
    }

    /// Brings the buffers that the loader reads up to `t`.
    fn derive(&mut self, t: usize) {
        let Derived { design, modelled, anchors, computed, .. } = &mut self.derived;
        let (modelled, window) = (modelled.as_deref().unwrap_or(&[]), design.transform.window);
        let rows = (0..self.series.len()).map(|lane| (lane, lane * self.length + t));
        if window != WindowScaling::None {
            let lags: Vec<usize> = design.lags().collect();
            for (lane, row) in rows.clone() {
                let total = lags.iter().map(|lag| window.term(modelled[row - lag])).sum();
                anchors[row] = window.anchor(total, lags.len(), &self.scales[lane]);
            }
        }
        for (feature, out) in design.features.iter().zip(computed) {
            match *feature {
                Feature::Mean { stride, count } => {
                    let Some(running) = self.running.iter_mut().find(|r| r.stride == stride) else {
                        continue;
                    };
                    for (lane, row) in rows.clone() {
                        let running = RunningSums { stride, sums: &mut running.sums[row - t..] };
                        let mean = running.mean(t, count, self.first_real[lane]);
                        out[row] = mean.unwrap_or(modelled[row - 1]);
                    }
                }
                Feature::Relative { column } => {
                    for ((_, row), at) in rows.clone().zip(self.series.clone()) {
                        let value = self.origins.future[column][(at, t - self.origin)];
                        out[row] = relative(value, self.origins.column_sizes[(at, column)]);
                    }
                }
                _ => {}
            }
        }
    }

    /// The future of each column that the design reads, where the panel's rows expect it.
    fn columns(&self) -> Vec<Vec<f64>> {
        let mut columns = vec![vec![]; self.origins.future.len()];
        for column in self.derived.design.features.iter().filter_map(|feature| feature.column()) {
            if columns[column].is_empty() {
                columns[column] = vec![0.0; self.transformed.len()];
                for (at, out) in self.series.clone().zip(columns[column].chunks_mut(self.length)) {
                    let future = self.origins.future[column].row(at);
                    out[self.origin..].iter_mut().zip(future).for_each(|(out, v)| *out = *v);
                }
            }
        }
        columns
    }

    fn run(
        mut self,
        trees: &[Tree],
        mut mean: ArrayViewMut2<f64>,
        mut held_share: ArrayViewMut1<f64>,
        control: &Control,
    ) -> Result<()> {
        let (n_lanes, width) = (self.series.len(), self.derived.design.features.len());
        let (unread, columns) = (vec![0.0; self.transformed.len()], self.columns());
        let columns =
            columns.iter().map(|c| Column::PerRow(if c.is_empty() { &unread } else { c }));
        let offsets: Vec<i64> = (0..=n_lanes).map(|lane| (lane * self.length) as i64).collect();
        let keys = vec![0; n_lanes];
        let panel = Panel::new(&unread, &offsets, &offsets[1..], &keys, columns.collect())?;
        let (mut rows, mut positions) = (vec![0.0; n_lanes * (width + 1)], vec![0; n_lanes]);
        for tree in trees {
            let mut held = vec![false; n_lanes];
            for t in self.origin..self.length {
                control.check()?;
                self.derive(t);
                for (position, &start) in positions.iter_mut().zip(&offsets) {
                    *position = (start as usize + t) as u32;
                }
                Windows::new(&panel, &self.derived).load(&positions, &mut rows, width + 1);
                for (lane, row) in rows.chunks_exact(width + 1).enumerate() {
                    let (value, was_held) = self.advance(lane, t, tree.predict(&row[..width]));
                    mean[(lane, t - self.origin)] += value;
                    held[lane] |= was_held;
                }
            }
            held_share.iter_mut().zip(held).for_each(|(share, held)| *share += f64::from(held));
        }
        mean /= trees.len() as f64;
        held_share /= trees.len() as f64;
        Ok(())
    }

    /// Feeds a tree's prediction back. Returns it in the original units, and whether it was held.
    #[inline(always)]
    fn advance(&mut self, lane: usize, t: usize, predicted: f64) -> (f64, bool) {
        let (transform, scale) = (&self.derived.design.transform, &self.scales[lane]);
        let anchor = self.derived.anchors.get(lane * self.length + t).copied().unwrap_or(0.0);
        let mut transformed = transform.window.backward(predicted, anchor) + self.base(lane, t);
        let mut value = transform.backward(transformed, scale);
        let cell = (self.series.start + lane, t - self.origin);
        let (low, high, mut held) = (self.origins.lows[cell], self.origins.highs[cell], false);
        if value < low || value > high {
            held = value > high || value < self.origins.alarms[cell];
            value = if value < low { low } else { high };
            // A bound outside the transform's domain holds the output, but cannot be fed back.
            let bounded = transform.forward(value, scale);
            transformed = if bounded.is_finite() { bounded } else { transformed };
        }
        self.record(lane, t, transformed);
        (value, held)
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::base::{Node, NodeKind};
    use crate::features::TargetTransform;

    #[test]
    fn forecasts_are_fed_back_as_lags_and_means_after_the_bounds() {
        let features = vec![Feature::Lag { lag: 1 }, Feature::Mean { stride: 1, count: 2 }];
        let design = Design { transform: TargetTransform::default(), features };
        let kind = NodeKind::Leaf { coefficients: vec![1.0, 1.0] };
        let tree = Tree::new(vec![Node { n_rows: 1, sse: 0.0, kind }], 2).unwrap();
        let (tails, lengths, scales) = (array![[1.0, 3.0]], array![2], array![[0.0, 1.0, 0.0]]);
        let (lows, highs) = (array![[0.0, 0.0, 0.0]], array![[99.0, 7.0, 99.0]]);
        let column_sizes = Array2::zeros((1, 0));
        let origins = Origins {
            tails: tails.view(),
            lengths: lengths.view(),
            scales: scales.view(),
            future: vec![],
            column_sizes: column_sizes.view(),
            lows: lows.view(),
            highs: highs.view(),
            alarms: lows.view(),
        };
        let paths = forecast(&design, &[tree], &origins, &Control::default()).unwrap();
        assert_eq!((paths.mean, paths.held), (array![[5.0, 7.0, 13.0]], array![1.0]));
    }
}
