//! Finds the bin of every regressor of a row, a vector of regressors at a time.

use pulp::Simd;

use super::cuts::Cuts;
use crate::base::Block;
use crate::base::elementary::ROUNDER;
use crate::features::Rows;

/// Rows that are ranked at once, to hide the latency of each step.
pub const TOGETHER: usize = 4;

// The rows of `Ranker::table`; the thresholds follow.
const WEIGHT: usize = 0;
const LOW: usize = 1;
const STEP: usize = 2;
const PER_STEP: usize = 3;
const N_STEPS: usize = 4;
const HIGH: usize = 5;
const THRESHOLDS: usize = 6;

#[derive(Clone, Copy)]
struct Vector {
    /// The most thresholds that any of its lanes has.
    depth: usize,
    all_even: bool,
}

pub struct Ranker {
    /// One column for each lane of a row. NaN, which no value reaches, for no threshold.
    table: Block,
    vectors: Vec<Vector>,
}

impl Ranker {
    /// Each regressor comes with its lane, and the weight that its bin number is multiplied by.
    pub fn new<S: Simd>(width: usize, regressors: &[(&Cuts, usize, u32)]) -> Self {
        let deepest = regressors.iter().map(|(cuts, ..)| cuts.thresholds.len()).max().unwrap_or(0);
        let mut table = Block::filled(THRESHOLDS + deepest, width, f64::NAN);
        let mut vectors = vec![Vector { depth: 0, all_even: true }; width.div_ceil(S::F64_LANES)];
        for &(cuts, lane, weight) in regressors {
            let n_steps = cuts.thresholds.len();
            let (low, high) = cuts.even_over.unwrap_or((f64::NAN, f64::NAN));
            let step = (high - low) / n_steps as f64;
            let head = [f64::from(weight), low, step, step.recip(), n_steps as f64, high];
            for (row, &value) in head.iter().chain(&cuts.thresholds).enumerate() {
                table.rows_from(row)[lane] = value;
            }
            let vector = &mut vectors[lane / S::F64_LANES];
            vector.depth = vector.depth.max(n_steps);
            vector.all_even &= cuts.even_over.is_some();
        }
        Self { table, vectors }
    }

    /// For the rows in `picks`, a multiple of `TOGETHER`, writes each lane's bin times its weight
    /// to the low bits of that lane of `ranks`.
    #[inline(always)]
    pub fn rank<S: Simd>(&self, simd: S, rows: Rows, picks: &[u16], ranks: &mut Block) {
        let per_row = ranks.stride / S::F64_LANES;
        let (table, ranks) = (self.table.view::<S::f64s>(), ranks.view_mut::<S::f64s>());
        let (rounder, one) = (simd.splat_f64s(ROUNDER), simd.splat_f64s(1.0));
        for (vector, &Vector { depth, all_even }) in self.vectors.iter().enumerate() {
            let entry = |row: usize| table[row * per_row + vector];
            let weight = entry(WEIGHT);
            if depth > 0 && all_even {
                let [low, step, per_step, n_steps, high] =
                    [LOW, STEP, PER_STEP, N_STEPS, HIGH].map(entry);
                for (at, &row) in picks.iter().enumerate() {
                    // Division finds the nearest threshold, which is then recomputed exactly as
                    // the grid did, so that the comparison is the one that will route the row.
                    let value = rows.vector::<S>(row as usize, vector);
                    let rounded = simd.mul_add_e_f64s(simd.sub_f64s(value, low), per_step, rounder);
                    let nearest = simd.sub_f64s(rounded, rounder);
                    let inner = simd.add_f64s(low, simd.mul_f64s(nearest, step));
                    let threshold =
                        simd.select_f64s(simd.less_than_f64s(nearest, n_steps), inner, high);
                    let is_below = simd.less_than_f64s(value, threshold);
                    let bin = simd.select_f64s(is_below, simd.sub_f64s(nearest, one), nearest);
                    ranks[at * per_row + vector] = simd.mul_add_e_f64s(bin, weight, rounder);
                }
            } else if depth > 0 {
                for (group, picks) in picks.as_chunks::<TOGETHER>().0.iter().enumerate() {
                    let mut values = [one; TOGETHER];
                    for (value, &row) in values.iter_mut().zip(picks) {
                        *value = rows.vector::<S>(row as usize, vector);
                    }
                    let mut sums = [rounder; TOGETHER];
                    for k in 0..depth {
                        let threshold = entry(THRESHOLDS + k);
                        for (sum, &value) in sums.iter_mut().zip(&values) {
                            let reached = simd.less_than_or_equal_f64s(threshold, value);
                            *sum = simd.select_f64s(reached, simd.add_f64s(*sum, weight), *sum);
                        }
                    }
                    for (at, sum) in sums.into_iter().enumerate() {
                        ranks[(group * TOGETHER + at) * per_row + vector] = sum;
                    }
                }
            }
        }
    }
}
