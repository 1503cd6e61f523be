use pulp::Simd;

use super::basis::Basis;
use super::huber::HuberWeights;
use crate::base::Block;
use crate::features::Rows;

/// How a tree's rows are changed between being binned and being summed.
#[derive(Clone, Copy, Default)]
pub struct Adjustment<'a> {
    pub basis: Option<&'a Basis>,
    pub weights: Option<&'a HuberWeights>,
}

/// Applies an adjustment to a block of rows whose lanes are in column order.
pub struct Adjuster<'a> {
    width: usize,
    /// A row for each column of the input.
    matrix: Option<Block>,
    /// For each column of the output, the last column of the input that it draws on.
    last_inputs: Vec<usize>,
    weights: Option<&'a HuberWeights>,
    row_weights: Option<&'a [f64]>,
    adjusted: Block,
    starts: Vec<u32>,
}

impl<'a> Adjuster<'a> {
    /// None if there is nothing to change.
    pub fn new(
        adjustment: Adjustment<'a>,
        row_weights: Option<&'a [f64]>,
        width: usize,
        block_rows: usize,
    ) -> Option<Self> {
        let Adjustment { basis, weights } = adjustment;
        if basis.is_none() && weights.is_none() && row_weights.is_none() {
            return None;
        }
        let matrix = basis.map(|basis| {
            let mut matrix = Block::filled(width, basis.width(), 0.0);
            for (column, weights) in basis.rows().enumerate() {
                matrix.rows_from(column)[..weights.len()].copy_from_slice(weights);
            }
            matrix
        });
        let adjusted = Block::filled(block_rows, basis.map_or(width, Basis::width), 0.0);
        let starts = (0..block_rows).map(|row| (row * adjusted.stride) as u32).collect();
        let last_inputs = basis.map_or(vec![], |basis| {
            let rows: Vec<&[f64]> = basis.rows().collect();
            let last_input =
                |out| rows.iter().rposition(|weights| weights[out] != 0.0).unwrap_or(0);
            (0..basis.width()).map(last_input).collect()
        });
        Some(Self { width, matrix, last_inputs, weights, row_weights, adjusted, starts })
    }

    /// `positions` are the rows' places in the panel. A row is multiplied by the root of its weight.
    #[inline(always)]
    pub fn apply<S: Simd>(&mut self, simd: S, rows: Rows, positions: &[u32]) -> Rows<'_> {
        let (stride, target) = (self.adjusted.stride, self.width - 1);
        let per_row = stride / S::F64_LANES;
        let adjusted = &mut self.adjusted.view_mut::<S::f64s>()[..rows.count() * per_row];
        if let Some(matrix) = &self.matrix {
            multiply(simd, rows, matrix, &self.last_inputs, adjusted);
        }
        let is_weighted = self.weights.is_some() || self.row_weights.is_some();
        for (row, out) in adjusted.chunks_exact_mut(per_row).enumerate() {
            let Some(values) = rows.get(row).filter(|_| is_weighted) else { break };
            let robust =
                self.weights.map_or(1.0, |huber| huber.factor(&values[..target], values[target]));
            let given = self.row_weights.map_or(1.0, |all| all[positions[row] as usize].sqrt());
            let factor = simd.splat_f64s(robust * given);
            for (vector, out) in out.iter_mut().enumerate() {
                let value =
                    if self.matrix.is_some() { *out } else { rows.vector::<S>(row, vector) };
                *out = simd.mul_f64s(value, factor);
            }
        }
        Rows::new(self.adjusted.view(), &self.starts[..rows.count()], stride).expect("a block fits")
    }
}

/// Writes `rows` times `matrix`, which is about triangular. Several rows at once, so that their
/// sums overlap and share each load.
#[inline(always)]
fn multiply<S: Simd>(
    simd: S,
    rows: Rows,
    matrix: &Block,
    last_inputs: &[usize],
    out: &mut [S::f64s],
) {
    const TOGETHER: usize = 8;
    let per_row = matrix.stride / S::F64_LANES;
    for (batch, out) in out.chunks_mut(TOGETHER * per_row).enumerate() {
        for (vector, last_inputs) in last_inputs.chunks(S::F64_LANES).enumerate() {
            let n_inputs = last_inputs.iter().max().map_or(0, |last| last + 1);
            let inputs: [&[f64]; TOGETHER] = std::array::from_fn(|at| {
                let row = (batch * TOGETHER + at).min(rows.count() - 1);
                &rows.get(row).unwrap_or(&[])[..n_inputs]
            });
            let mut sums = [simd.splat_f64s(0.0); TOGETHER];
            for input in 0..n_inputs {
                let weights = matrix.view()[input * per_row + vector];
                for (sum, values) in sums.iter_mut().zip(inputs) {
                    *sum = simd.mul_add_e_f64s(simd.splat_f64s(values[input]), weights, *sum);
                }
            }
            for (out, sum) in out.chunks_exact_mut(per_row).zip(sums) {
                out[vector] = sum;
            }
        }
    }
}
