use pulp::{Simd, WithSimd};
use serde::{Deserialize, Serialize};

use crate::base::{Block, Isa};
use crate::features::Reader;

/// Each column's minimum and maximum.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Ranges {
    pub lows: Vec<f64>,
    pub highs: Vec<f64>,
}

impl Ranges {
    pub(super) fn merge(&mut self, other: &Self) {
        self.lows.iter_mut().zip(&other.lows).for_each(|(a, b)| *a = a.min(*b));
        self.highs.iter_mut().zip(&other.highs).for_each(|(a, b)| *a = a.max(*b));
    }
}

/// The running extremes of each lane of some rows.
pub(super) struct Extremes {
    width: usize,
    lows: Block,
    highs: Block,
}

impl Extremes {
    pub fn new(width: usize) -> Self {
        let lows = Block::filled(1, width, f64::INFINITY);
        Self { width, lows, highs: Block::filled(1, width, f64::NEG_INFINITY) }
    }

    pub fn add(&mut self, isa: Isa, reader: &mut Reader, positions: &[u32]) {
        isa.run(Widen { extremes: self, reader, positions });
    }

    pub fn ranges(&self, reader: &Reader) -> Ranges {
        let by_column =
            |lanes: &Block| (0..self.width).map(|at| lanes.view()[reader.lane_of(at)]).collect();
        Ranges { lows: by_column(&self.lows), highs: by_column(&self.highs) }
    }
}

struct Widen<'a, 'b> {
    extremes: &'a mut Extremes,
    reader: &'a mut Reader<'b>,
    positions: &'a [u32],
}

impl WithSimd for Widen<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Extremes { width, lows, highs } = self.extremes;
        // Small blocks, since each is read once for every vector of a row.
        for block in self.positions.chunks(self.reader.block_rows.min(128)) {
            let rows = self.reader.read(block);
            let low = lows.view()[..*width].iter().copied().fold(f64::NEG_INFINITY, f64::max);
            let high = highs.view()[..*width].iter().copied().fold(f64::INFINITY, f64::min);
            if rows.are_surely_within(0..rows.count(), *width, low, high.next_up()) {
                continue;
            }
            let extremes = lows.view_mut::<S::f64s>().iter_mut().zip(highs.view_mut::<S::f64s>());
            for (vector, (low, high)) in extremes.enumerate().take(width.div_ceil(S::F64_LANES)) {
                let (mut lowest, mut highest) = (*low, *high);
                // From both ends at once, which halves the wait on the running extremes.
                for row in 0..rows.count().div_ceil(2) {
                    let a = rows.vector::<S>(row, vector);
                    let b = rows.vector::<S>(rows.count() - 1 - row, vector);
                    lowest = simd.min_f64s(lowest, simd.min_f64s(a, b));
                    highest = simd.max_f64s(highest, simd.max_f64s(a, b));
                }
                (*low, *high) = (lowest, highest);
            }
        }
    }
}
