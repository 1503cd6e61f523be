//! The Gram matrix of a regression whose errors are weighted and follow on from one another.

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;

use crate::base::{Error, Isa, Result, require};
use crate::gram::Products;

/// Parts are cut by the data alone and added in order, so the number of threads does not matter.
const PART_ROWS: usize = 2048;

/// Row `i` of the regression is `own[i] * table[rows[i]] + earlier[i] * table[rows[i - 1]]`, but
/// for its last column, which is `targets[i]`.
#[derive(Clone, Copy)]
pub struct Whitening<'a> {
    pub rows: &'a [i64],
    pub own: &'a [f64],
    pub earlier: &'a [f64],
    pub targets: &'a [f64],
}

/// The sums of products of that regression's columns.
pub fn whitened_gram(
    table: ArrayView2<f64>,
    whitening: &Whitening,
    isa: Isa,
) -> Result<Array2<f64>> {
    let (Whitening { rows, own, earlier, targets }, width) = (*whitening, table.ncols());
    let holds = width > 0
        && table.rows().into_iter().all(|row| row.as_slice().is_some())
        && [own, earlier, targets].iter().all(|each| each.len() == rows.len())
        && rows.iter().all(|&row| (row as usize) < table.nrows());
    require(holds, Error::InconsistentDesign("the rows of a regression"))?;

    let row_of = |i: usize| table.row(rows[i] as usize).to_slice().unwrap_or_default();
    let of_part = |first: usize| {
        let mut products = Products::new(width, isa);
        for i in first..rows.len().min(first + PART_ROWS) {
            let [out] = products.next_rows();
            let (pairs, own, earlier) =
                (row_of(i).iter().zip(row_of(i.max(1) - 1)), own[i], earlier[i]);
            for (slot, (value, before)) in out.iter_mut().zip(pairs) {
                *slot = own * value + earlier * before;
            }
            out[width - 1] = targets[i];
        }
        products.finish()
    };
    let grams: Vec<_> = (0..rows.len()).into_par_iter().step_by(PART_ROWS).map(of_part).collect();
    Ok(grams.iter().fold(Array2::zeros((width, width)), |sum, gram| sum + gram))
}
