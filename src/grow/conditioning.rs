//! Chooses the basis that a tree's rows are summed in.

use nalgebra::{DMatrix, DVector};

use crate::base::{Control, Result};
use crate::gram::{Basis, Fit, triangle};
use crate::source::Sample;

/// A column that keeps less than this share of its length, once the earlier ones are taken out of
/// it, would cost a Gram matrix more than six digits.
const ILL_CONDITIONED: f64 = 1e-3;
/// Below this share, what is left of a column is rounding error.
const ROUNDING: f64 = 1e-13;

/// The basis for a tree on these regressors, or None if the rows can be summed as they are.
/// `gram_of_all_rows` is called only if the sample looks ill-conditioned.
pub fn choose_basis(
    sample: &Sample,
    features: &[usize],
    redundant: Option<usize>,
    gram_of_all_rows: impl FnOnce() -> Result<Vec<f64>>,
    control: &Control,
) -> Result<Option<Basis>> {
    let target = sample.width - 1;
    let columns: Vec<usize> = features.iter().copied().chain([target]).collect();
    let (n_rows, width) = (sample.len(), columns.len());
    let mut selection = DMatrix::zeros(sample.width, width);
    for (out, &column) in columns.iter().enumerate() {
        selection[(column, out)] = 1.0;
    }

    // Gram-Schmidt with a second pass, which unlike a library's QR can step over a dependent
    // column. Such a column stays as it is, for the solver to drop where it is dependent.
    let mut rotated = selection.clone();
    let mut units = DMatrix::<f64>::zeros(n_rows, width);
    let mut recipes = DMatrix::<f64>::zeros(sample.width, width);
    let (mut needed, mut kept) = (false, vec![]);
    let mut target_length = 0.0;
    for (out, &column) in columns.iter().enumerate() {
        control.check()?;
        let mut left = DVector::from_iterator(n_rows, sample.column(column));
        let mut recipe = selection.column(out).into_owned();
        let length = left.norm();
        for _ in 0..2 {
            let overlaps = units.columns(0, out).tr_mul(&left);
            left.gemv(-1.0, &units.columns(0, out), &overlaps, 1.0);
            recipe.gemv(-1.0, &recipes.columns(0, out), &overlaps, 1.0);
        }
        let remaining = left.norm();
        let independent = remaining > ROUNDING * length && Some(column) != redundant;
        needed |= independent && remaining < ILL_CONDITIONED * length;
        kept.extend(independent.then_some(column));
        if column == target {
            rotated.set_column(out, &recipe);
            target_length = length;
        } else if independent {
            units.set_column(out, &(left / remaining));
            recipes.set_column(out, &(recipe / remaining));
            rotated.set_column(out, &recipes.column(out));
        }
    }

    let basis = |matrix: DMatrix<f64>, noise| {
        Basis::new(width, matrix.transpose().as_slice().to_vec(), noise)
    };
    // In heavy-tailed data a handful of rows make up a sample's length, and are always dependent.
    Ok(if needed && is_ill_conditioned(&gram_of_all_rows()?, &kept) {
        Some(basis(rotated, (ROUNDING * target_length).powi(2) / n_rows as f64))
    } else {
        (width < sample.width).then(|| basis(selection, 0.0))
    })
}

/// `columns` are ascending.
fn is_ill_conditioned(gram: &[f64], columns: &[usize]) -> bool {
    let entries = (columns.iter().enumerate())
        .flat_map(|(at, &i)| columns[..=at].iter().map(move |&j| gram[triangle(i) + j]));
    let fit = Fit::new(&entries.collect::<Vec<f64>>(), columns.len());
    (columns.iter().zip(fit.pivots()))
        .any(|(&i, pivot)| pivot <= ILL_CONDITIONED.powi(2) * gram[triangle(i) + i])
}
