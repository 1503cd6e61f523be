//! Least squares from a Gram matrix, by an LDL' factorisation that drops dependent columns.
//!
//! Libraries factorise one matrix at a time and pivot or give up on a singular one. A node needs
//! hundreds of tiny, often singular ones, so this runs one in each vector lane.

use pulp::{Scalar, Simd};

use super::sums::triangle;

/// A column is dropped when the earlier ones leave less than this share of its sum of squares.
/// Rounding alone leaves about 1e-15.
const DEPENDENT: f64 = 1e-12;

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
}

impl Fit {
    pub fn new(gram: &[f64], width: usize) -> Self {
        let (mut factors, mut inverses) = (gram.to_vec(), vec![0.0; width]);
        let sse = factorise(Scalar, &mut factors, &mut inverses, &mut vec![0.0; width]);
        Self { factors, inverses, sse }
    }

    /// The sum of squares that each column keeps once the earlier ones are taken out of it.
    pub fn pivots(&self) -> impl Iterator<Item = f64> {
        (0..self.inverses.len()).map(|i| self.factors[triangle(i) + i])
    }

    /// 0 for a dropped column.
    pub fn coefficients(&self) -> Vec<f64> {
        let p = self.inverses.len() - 1;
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
