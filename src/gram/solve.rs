//! Least squares from a Gram matrix, by an LDL' factorisation that drops dependent columns.
//!
//! Libraries factorise one matrix at a time and pivot or give up on a singular one. A node needs
//! hundreds of tiny, often singular ones, so this runs one in each vector lane.

use pulp::{Scalar, Simd};

use super::sums::triangle;

/// A column is dropped when the earlier ones leave less than this share of its sum of squares.
/// Rounding alone leaves about 1e-15.
const DEPENDENT: f64 = 1e-12;

/// The rounding of a sum of products, as a share of its terms' sizes.
const ROUNDING: f64 = 1e-15;
/// A column that keeps this share of its sum of squares is independent, whatever the rounding.
const INDEPENDENT: f64 = 1e-6;

/// Factorises a triangle in place, leaving `L * D` in it and `1 / D` in `inverses`, with 0 for a
/// dropped column. Returns the least sum of squared errors. `weights` is scratch.
#[inline(always)]
pub fn factorise<S: Simd>(
    simd: S,
    matrix: &mut [S::f64s],
    inverses: &mut [S::f64s],
    weights: &mut [S::f64s],
) -> S::f64s {
    let width = inverses.len();
    let (zero, one) = (simd.splat_f64s(0.0), simd.splat_f64s(1.0));
    for j in 0..width {
        let diagonal = triangle(j) + j;
        let floor = simd.mul_f64s(matrix[diagonal], simd.splat_f64s(DEPENDENT));
        let weights = &mut weights[..j];
        for ((weight, &entry), &inverse) in
            weights.iter_mut().zip(&matrix[triangle(j)..]).zip(&*inverses)
        {
            *weight = simd.mul_f64s(entry, inverse);
        }
        let mut i = j;
        while i + 4 <= width {
            eliminate::<S, 4>(simd, matrix, weights, i);
            i += 4;
        }
        match width - i {
            3 => eliminate::<S, 3>(simd, matrix, weights, i),
            2 => eliminate::<S, 2>(simd, matrix, weights, i),
            1 => eliminate::<S, 1>(simd, matrix, weights, i),
            _ => {}
        }
        let pivot = matrix[diagonal];
        let floor = simd.max_f64s(floor, simd.splat_f64s(f64::MIN_POSITIVE));
        inverses[j] =
            simd.select_f64s(simd.less_than_f64s(floor, pivot), simd.div_f64s(one, pivot), zero);
    }
    simd.max_f64s(matrix[triangle(width) - 1], zero)
}

/// Finishes column `weights.len()` in `ROWS` rows at once, so that their sums overlap.
#[inline(always)]
fn eliminate<S: Simd, const ROWS: usize>(
    simd: S,
    matrix: &mut [S::f64s],
    weights: &[S::f64s],
    first: usize,
) {
    let column = weights.len();
    // Not `array::from_fn`, which is left as a call outside the instruction set.
    let (mut rows, mut sums) = ([&matrix[..0]; ROWS], [matrix[0]; ROWS]);
    for i in 0..ROWS {
        rows[i] = &matrix[triangle(first + i)..][..=column];
        sums[i] = rows[i][column];
    }
    for (k, &weight) in weights.iter().enumerate() {
        for (sum, row) in sums.iter_mut().zip(rows) {
            *sum = simd.negate_mul_add_e_f64s(row[k], weight, *sum);
        }
    }
    for (i, sum) in sums.into_iter().enumerate() {
        matrix[triangle(first + i) + column] = sum;
    }
}

/// The least-squares fit of a Gram matrix's last column on the others.
pub struct Fit {
    factors: Vec<f64>,
    inverses: Vec<f64>,
    pub sse: f64,
    /// Whether it dropped a column that `factorise` alone would have kept.
    pub had_rounding: bool,
    /// Whether its error is no more than rounding.
    pub is_exact: bool,
}

impl Fit {
    pub fn new(gram: &[f64], width: usize) -> Self {
        let mut fit = Self::factorised(gram.to_vec(), width);
        let mut dropped = vec![];
        while let Some(column) =
            (0..width - 1).find(|&at| fit.inverses[at] > 0.0 && fit.is_rounding(gram, at))
        {
            dropped.push(column);
            let mut fewer = gram.to_vec();
            for &at in &dropped {
                fewer[triangle(at)..=triangle(at) + at].fill(0.0);
            }
            fit = Self { had_rounding: true, ..Self::factorised(fewer, width) };
        }
        Self { is_exact: fit.is_rounding(gram, width - 1), ..fit }
    }

    fn factorised(mut factors: Vec<f64>, width: usize) -> Self {
        let mut inverses = vec![0.0; width];
        let sse = factorise(Scalar, &mut factors, &mut inverses, &mut vec![0.0; width]);
        Self { factors, inverses, sse, had_rounding: false, is_exact: false }
    }

    /// Whether the earlier columns leave no more of this one than the rounding in its pivot.
    ///
    /// If it is the earlier columns times b, that rounding goes by
    /// `(its length + the sum of |b| times their lengths)^2`, which large b take past `DEPENDENT`.
    fn is_rounding(&self, gram: &[f64], column: usize) -> bool {
        let squares = |at: usize| gram[triangle(at) + at];
        let pivot = self.factors[triangle(column) + column];
        if pivot > INDEPENDENT * squares(column) {
            return false;
        }
        let on_earlier = self.regression_of(column).into_iter().enumerate();
        let cancelled: f64 = on_earlier.map(|(at, b)| b.abs() * squares(at).sqrt()).sum();
        pivot <= ROUNDING * (squares(column).sqrt() + cancelled).powi(2)
    }

    /// The sum of squares that each column keeps once the earlier ones are taken out of it.
    pub fn pivots(&self) -> impl Iterator<Item = f64> {
        (0..self.inverses.len()).map(|i| self.factors[triangle(i) + i])
    }

    /// 0 for a dropped column.
    pub fn coefficients(&self) -> Vec<f64> {
        self.regression_of(self.inverses.len() - 1)
    }

    /// The coefficients of column `p` on those before it.
    fn regression_of(&self, p: usize) -> Vec<f64> {
        let mut coefficients = self.factors[triangle(p)..][..p].to_vec();
        for i in (0..p).rev() {
            let (earlier, rest) = coefficients.split_at_mut(i);
            rest[0] *= self.inverses[i];
            for (coefficient, entry) in earlier.iter_mut().zip(&self.factors[triangle(i)..]) {
                *coefficient -= entry * rest[0];
            }
        }
        coefficients
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn gram_of(rows: &[[f64; 5]]) -> Vec<f64> {
        let entry = |i: usize, j: usize| rows.iter().map(|row| row[i] * row[j]).sum::<f64>();
        (0..5).flat_map(|i| (0..=i).map(move |j| entry(i, j))).collect()
    }

    #[test]
    fn a_column_that_only_rounding_tells_from_nearly_dependent_ones_is_dropped() {
        for seed in 1..40 {
            let row = |t: i32| {
                let (a, b) = (f64::from(t * seed).sin(), f64::from(t + seed).cos());
                let close = a + 1e-4 * b;
                [a, close, 1e4 * (close - a), 0.0, 3.0 * a + f64::from(t % 3)]
            };
            let fit = Fit::new(&gram_of(&(1..30).map(row).collect::<Vec<_>>()), 5);
            assert_eq!((fit.coefficients()[2], fit.is_exact), (0.0, false));
        }
    }

    #[test]
    fn zero_and_copied_columns_are_dropped_whatever_the_scale() {
        let rows: Vec<[f64; 5]> = (1..30)
            .map(|t| {
                let (a, b) = (f64::from(t).sin() * 1e9, f64::from(t).cos() * 1e-9);
                [a, 0.0, 3.0 * a, b, 2e-9 * a - 5e9 * b]
            })
            .collect();
        let fit = Fit::new(&gram_of(&rows), 5);
        let found = fit.coefficients();
        assert!(fit.sse < 1e-11);
        assert_eq!([found[1], found[2]], [0.0, 0.0]);
        assert!((found[0] / 2e-9 - 1.0).abs() < 1e-12 && (found[3] / -5e9 - 1.0).abs() < 1e-12);
    }
}
