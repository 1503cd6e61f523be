//! On an evenly spaced grid over skewed data, most rows share one bin in every regressor. That
//! crowd is summed once, instead of once for each regressor.

use std::ops::Range;

use pulp::Simd;

use super::cuts::Cuts;
use crate::base::Block;
use crate::features::{Reader, RowSource, Rows};

const PROBE_ROWS: usize = 32;

pub struct Crowd {
    /// Its bin in each regressor.
    pub bins: Vec<usize>,
    /// Two rows: each lane's lower and upper edge. NaN, which no value crosses, for no edge.
    edges: Block,
    width: usize,
    /// Values in this range are inside in every lane.
    common: (f64, f64),
}

impl Crowd {
    fn new(bins: Vec<usize>, edges: Block, width: usize) -> Self {
        let (lows, highs) = edges.view::<f64>().split_at(edges.stride);
        let low = lows.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let high = highs.iter().copied().fold(f64::INFINITY, f64::min);
        Self { bins, edges, width, common: (low, high) }
    }

    /// Looks at a few of `rows` for a combination of bins that many share.
    pub fn find(
        input: &dyn RowSource,
        reader: &Reader,
        grid: &[Cuts],
        rows: &[u32],
    ) -> Option<Self> {
        let mut edges = Block::filled(2, input.width(), f64::NAN);
        if grid.is_empty() {
            return Some(Self::new(vec![0], edges, input.width()));
        }
        if rows.len() < 8 * PROBE_ROWS || grid.len() < 2 {
            return None;
        }
        let probe: [u32; PROBE_ROWS] = std::array::from_fn(|i| rows[i * rows.len() / PROBE_ROWS]);
        let mut is_inside = [true; PROBE_ROWS];
        let (mut bins, mut first_bin) = (vec![], 0);
        for cuts in grid {
            let mut values = [0.0; PROBE_ROWS];
            input.load_feature(cuts.feature, &probe, &mut values);
            let ranks = values.map(|value| cuts.bin_of(value));
            let mut tally = vec![0; cuts.n_bins()];
            ranks.iter().for_each(|&rank| tally[rank] += 1);
            let mode = (0..tally.len()).max_by_key(|&rank| tally[rank])?;
            is_inside.iter_mut().zip(ranks).for_each(|(inside, rank)| *inside &= rank == mode);
            if is_inside.iter().filter(|inside| **inside).count() < PROBE_ROWS / 5 {
                return None;
            }
            for (side, threshold) in [mode.checked_sub(1), Some(mode)].into_iter().enumerate() {
                if let Some(&edge) = threshold.and_then(|k| cuts.thresholds.get(k)) {
                    edges.rows_from(side)[reader.lane_of(cuts.feature)] = edge;
                }
            }
            bins.push(first_bin + mode);
            first_bin += cuts.n_bins();
        }
        Some(Self::new(bins, edges, input.width()))
    }

    /// A bit for each row of `batch`, at most 64, that is not in the crowd.
    #[inline(always)]
    pub fn outsiders<S: Simd>(&self, simd: S, rows: Rows, batch: Range<usize>) -> u64 {
        if rows.are_surely_within(batch.clone(), self.width, self.common.0, self.common.1) {
            return 0;
        }
        let edges = self.edges.view::<S::f64s>();
        let (lows, highs) = edges.split_at(edges.len() / 2);
        let mut outsiders = 0;
        for vector in 0..self.width.div_ceil(S::F64_LANES) {
            let (low, high) = (lows[vector], highs[vector]);
            let mut mask = 0;
            for row in batch.clone().rev() {
                let value = rows.vector::<S>(row, vector);
                let outside = simd.or_m64s(
                    simd.less_than_f64s(value, low),
                    simd.less_than_or_equal_f64s(high, value),
                );
                mask = mask << 1 | u64::from(simd.first_true_m64s(outside) < S::F64_LANES);
            }
            outsiders |= mask;
        }
        outsiders
    }
}
