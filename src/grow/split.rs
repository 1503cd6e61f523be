//! Finds a node's best split from its per-bin sums, without looking at a row.

use pulp::{Simd, WithSimd};

use crate::base::{Block, Control, Result};
use crate::gram::{BinSums, Cuts, Fit, Sums, add_to, factorise, triangle};

/// Errors this close are a tie. Two regressors often part the rows alike, and then only the order
/// of summation tells their errors apart.
const TIE: f64 = 1e-9;

pub struct Candidate {
    pub feature: usize,
    pub threshold: f64,
    /// Left, then right.
    pub sides: [Sums; 2],
    pub sse: f64,
}

/// Ties go to the later regressor.
pub fn later_wins(earlier_sse: f64, later_sse: f64) -> bool {
    later_sse <= earlier_sse * (1.0 + TIE)
}

/// A threshold that leaves enough rows on each side: the one above bin `bin` of regressor `cuts`.
struct Position {
    cuts: usize,
    first_bin: usize,
    bin: usize,
}

pub fn best_split(
    sums: &BinSums,
    grid: &[Cuts],
    min_rows: u64,
    control: &Control,
) -> Result<Option<Candidate>> {
    let mut positions = vec![];
    let mut first_bin = 0;
    for (at, cuts) in grid.iter().enumerate() {
        let counts = &sums.counts[first_bin..first_bin + cuts.n_bins()];
        let n_rows: u64 = counts.iter().sum();
        let mut n_left = 0;
        for (bin, &count) in counts.iter().enumerate() {
            n_left += count;
            // After an empty bin the sides are unchanged, and the lowest threshold stands for all.
            if count > 0 && n_left >= min_rows && n_rows - n_left >= min_rows {
                positions.push(Position { cuts: at, first_bin, bin: first_bin + bin });
            }
        }
        first_bin += cuts.n_bins();
    }
    if positions.is_empty() {
        return Ok(None);
    }
    let mut errors = control.isa.run(Errors { sums, grid, positions: &positions, control })?;
    let sides_at = |&Position { cuts, first_bin, bin }: &Position| {
        [sums.total(first_bin..bin + 1), sums.total(bin + 1..first_bin + grid[cuts].n_bins())]
    };
    let fits_at = |position| sides_at(position).map(|side| Fit::new(&side.gram, sums.width));
    let Some(first) = leader(&positions, &errors) else { return Ok(None) };

    // The quick search cannot tell rounding from an error, or from a column of its own. Where
    // either may have chosen its leader, every position is fitted again with more care.
    let fits = fits_at(&positions[first]);
    if fits.iter().all(|fit| fit.is_exact) || fits.iter().any(|fit| fit.had_rounding) {
        for (error, position) in errors.iter_mut().zip(&positions) {
            control.check()?;
            *error =
                fits_at(position).iter().map(|fit| if fit.is_exact { 0.0 } else { fit.sse }).sum();
        }
    }
    Ok(leader(&positions, &errors).map(|at| {
        let Position { cuts, first_bin, bin } = positions[at];
        Candidate {
            feature: grid[cuts].feature,
            threshold: grid[cuts].thresholds[bin - first_bin],
            sides: sides_at(&positions[at]),
            sse: errors[at],
        }
    }))
}

/// The position with the least error. A tie goes to the lowest threshold of the last regressor.
fn leader(positions: &[Position], errors: &[f64]) -> Option<usize> {
    let better = |leader: usize, at: usize| {
        let wins = if positions[leader].cuts == positions[at].cuts {
            !later_wins(errors[at], errors[leader])
        } else {
            later_wins(errors[leader], errors[at])
        };
        if wins { at } else { leader }
    };
    (0..positions.len()).filter(|&at| errors[at].is_finite()).reduce(better)
}

/// The error of both sides together, at each position.
struct Errors<'a> {
    sums: &'a BinSums,
    grid: &'a [Cuts],
    positions: &'a [Position],
    control: &'a Control,
}

impl WithSimd for Errors<'_> {
    type Output = Result<Vec<f64>>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let Self { sums, grid, positions, control } = self;
        let mut batch = Batch::new::<S>(sums.width, positions.len());
        let mut side = vec![0.0; triangle(sums.width)];
        let mut first = 0;
        for positions in positions.chunk_by(|a, b| a.cuts == b.cuts) {
            let first_bin = positions[0].first_bin;
            let end_bin = first_bin + grid[positions[0].cuts].n_bins();
            // Each side is summed from its own end. Taking it as the total less the other side
            // would lose the digits of a side with small values.
            for is_right in [false, true] {
                side.fill(0.0);
                let mut summed = if is_right { end_bin } else { first_bin };
                for step in 0..positions.len() {
                    let at = if is_right { positions.len() - 1 - step } else { step };
                    let edge = positions[at].bin + 1;
                    for bin in summed.min(edge)..summed.max(edge) {
                        if sums.counts[bin] > 0 {
                            add_to(&mut side, sums.gram(bin));
                        }
                    }
                    summed = edge;
                    if batch.push::<S>(&side, first + at) {
                        control.check()?;
                        batch.solve(simd);
                    }
                }
            }
            first += positions.len();
        }
        batch.solve(simd);
        Ok(batch.errors)
    }
}

/// Gram matrices waiting to be factorised together, one in each lane.
struct Batch {
    width: usize,
    matrices: Block,
    scratch: Block,
    owners: Vec<usize>,
    errors: Vec<f64>,
}

impl Batch {
    fn new<S: Simd>(width: usize, n_positions: usize) -> Self {
        Self {
            width,
            matrices: Block::filled(1, triangle(width) * S::F64_LANES, 0.0),
            scratch: Block::filled(1, 2 * width * S::F64_LANES, 0.0),
            owners: vec![],
            errors: vec![0.0; n_positions],
        }
    }

    /// Returns whether the batch is now full.
    #[inline(always)]
    fn push<S: Simd>(&mut self, gram: &[f64], owner: usize) -> bool {
        let lane = self.owners.len() % S::F64_LANES;
        let entries = self.matrices.view_mut::<f64>().chunks_exact_mut(S::F64_LANES);
        for (lanes, &value) in entries.zip(gram) {
            lanes[lane] = value;
        }
        self.owners.push(owner);
        self.owners.len() == S::F64_LANES
    }

    #[inline(always)]
    fn solve<S: Simd>(&mut self, simd: S) {
        let (inverses, weights) = self.scratch.view_mut::<S::f64s>().split_at_mut(self.width);
        let sse = [factorise(simd, self.matrices.view_mut(), inverses, weights)];
        for (owner, sse) in self.owners.drain(..).zip(bytemuck::cast_slice::<_, f64>(&sse)) {
            self.errors[owner] += sse;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_best_split_is_where_the_slope_changes_if_both_sides_are_large_enough() {
        let cuts = Cuts::evenly(0, 0.0, 40.0, 5);
        let mut sums = BinSums::zeros(2, cuts.n_bins());
        for x in (0..=40).map(f64::from) {
            let (bin, y) = (cuts.bin_of(x), if x < 10.0 { x } else { -x });
            sums.counts[bin] += 1;
            add_to(&mut sums.grams[3 * bin..], &[x * x, x * y, y * y]);
        }
        let best = |min_rows| {
            let found =
                best_split(&sums, std::slice::from_ref(&cuts), min_rows, &Control::default());
            found.unwrap().map(|best| best.threshold)
        };
        assert_eq!([best(2), best(15), best(30)], [Some(10.0), Some(20.0), None]);
    }
}
