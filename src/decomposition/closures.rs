//! The times of a cycle at which a series is closed: its nights, its Sundays, its off-season.
//!
//! This is the hurdle of a hurdle model. A log link can only approach zero, so these rows are left
//! out of it, and forecast as zero.

use ndarray::Array2;
use serde::Deserialize;

use crate::base::{Error, Panel, Result, require};
use crate::stats::for_each_series;

/// The fields of `Closing` in Python, which gives the reason for each.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Closing {
    pub n_slots: usize,
    pub fewest_blanks: u32,
    pub counts_holes: bool,
    pub open_share: f64,
    pub false_share: f64,
}

#[derive(Clone, Copy, Default)]
struct Slot {
    n_rows: u32,
    n_sales: u32,
    /// The blank rows since its last sale.
    n_blanks: u32,
}

/// For each series and slot, 1 if it is closed. `slots` has the slot of each row.
///
/// A slot is a candidate if it ends in blanks and has hardly ever sold. The candidates are closed
/// if the blanks of the other slots would make only a small share of them by chance, which is a
/// bound on the false discovery rate.
pub fn closed_slots(panel: &Panel, slots: &[i32], closing: &Closing) -> Result<Array2<f64>> {
    let is_known = |&slot: &i32| (0..closing.n_slots).contains(&(slot as usize));
    let holds = slots.len() == panel.values.len() && slots.iter().all(is_known);
    require(holds, Error::InconsistentPanel("the slots of a cycle"))?;
    Ok(for_each_series(panel, closing.n_slots, |series, out| {
        let mut counts = vec![Slot::default(); closing.n_slots];
        for (value, &slot) in panel.series(series).iter().zip(&slots[panel.span(series)]) {
            if closing.counts_holes || !value.is_nan() {
                let (slot, is_sale) = (&mut counts[slot as usize], value.abs() > 0.0);
                slot.n_rows += 1;
                slot.n_sales += u32::from(is_sale);
                slot.n_blanks = if is_sale { 0 } else { slot.n_blanks + 1 };
            }
        }
        let selling = selling_share(counts.iter(), 0.5);
        let is_candidate = |slot: &Slot| {
            let is_rare =
                f64::from(slot.n_sales) <= closing.open_share * selling * f64::from(slot.n_rows);
            slot.n_blanks >= closing.fewest_blanks && is_rare
        };
        let blank = 1.0 - selling_share(counts.iter().filter(|slot| !is_candidate(slot)), selling);
        let candidates = || counts.iter().filter(|slot| is_candidate(slot));
        let chance: f64 = candidates().map(|slot| blank.powf(f64::from(slot.n_blanks))).sum();
        let n_candidates = candidates().count() as f64;
        let n_by_chance = closing.n_slots as f64 * chance / n_candidates;
        if n_by_chance < closing.false_share * n_candidates {
            out.iter_mut().zip(&counts).for_each(|(out, slot)| *out = is_candidate(slot).into());
        }
    }))
}

/// Drawn toward `prior`, which is worth two rows.
fn selling_share<'a>(slots: impl Iterator<Item = &'a Slot>, prior: f64) -> f64 {
    let add = |(sales, rows), slot: &Slot| {
        (sales + f64::from(slot.n_sales), rows + f64::from(slot.n_rows))
    };
    let (n_sales, n_rows) = slots.fold((2.0 * prior, 2.0), add);
    n_sales / n_rows
}
