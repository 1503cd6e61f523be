//! Rows that cost more to work out than to read, kept for all the levels of a tree.

use rayon::prelude::*;

use super::frontier::draw;
use super::protocol::Bag;
use crate::base::{Control, Panel, Result};
use crate::features::{LOAD_BATCH, RowSource, Run};

/// With more than this to keep, rows are worked out each time.
const MOST_BYTES: usize = 32 << 20;
const NOT_KEPT: u32 = u32::MAX;

/// The same rows as `input`, with those of some bags in a table.
pub struct StoredRows<'a> {
    input: &'a dyn RowSource,
    /// For each position of the panel, its row of `table`.
    slots: Vec<u32>,
    table: Vec<f64>,
}

impl<'a> StoredRows<'a> {
    /// None if they would take too much memory.
    pub fn new(input: &'a dyn RowSource, bags: &[Bag], control: &Control) -> Result<Option<Self>> {
        let (n_positions, width) = (input.panel().values.len(), input.width());
        let mut rows: Vec<u32> =
            bags.iter().flat_map(|bag| draw(input.runs(), bag, input)).collect();
        if 8 * rows.len() * width + 4 * n_positions > MOST_BYTES {
            return Ok(None);
        }
        let (mut slots, mut n_kept) = (vec![NOT_KEPT; n_positions], 0);
        rows.retain(|&row| {
            let is_new = slots[row as usize] == NOT_KEPT;
            if is_new {
                (slots[row as usize], n_kept) = (n_kept, n_kept + 1);
            }
            is_new
        });
        let mut table = vec![0.0; rows.len() * width];
        let batches = rows.par_chunks(LOAD_BATCH).zip(table.par_chunks_mut(LOAD_BATCH * width));
        batches
            .try_for_each(|(rows, out)| control.check().map(|()| input.load(rows, out, width)))?;
        Ok(Some(Self { input, slots, table }))
    }

    fn has(&self, rows: &[u32]) -> bool {
        rows.iter().all(|&row| self.slots[row as usize] != NOT_KEPT)
    }

    fn start_of(&self, row: u32, width: usize) -> usize {
        self.slots[row as usize] as usize * width
    }
}

impl RowSource for StoredRows<'_> {
    fn panel(&self) -> &Panel<'_> {
        self.input.panel()
    }

    fn runs(&self) -> &[Run] {
        self.input.runs()
    }

    fn width(&self) -> usize {
        self.input.width()
    }

    fn load(&self, rows: &[u32], out: &mut [f64], stride: usize) {
        if !self.has(rows) {
            return self.input.load(rows, out, stride);
        }
        let width = self.width();
        for (&row, out) in rows.iter().zip(out.chunks_mut(stride)) {
            out[..width].copy_from_slice(&self.table[self.start_of(row, width)..][..width]);
        }
    }

    fn load_feature(&self, feature: usize, rows: &[u32], out: &mut [f64]) {
        if !self.has(rows) {
            return self.input.load_feature(feature, rows, out);
        }
        let width = self.width();
        for (&row, out) in rows.iter().zip(out) {
            *out = self.table[self.start_of(row, width) + feature];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::features::{Derived, Design, Feature, TargetTransform, Windows};

    #[test]
    fn kept_rows_and_others_are_those_of_the_input() {
        let values: Vec<f64> = (0..400).map(|t| f64::from(t).sin()).collect();
        let panel = Panel::new(&values, &[0, 150, 400], &[150, 400], &[3, 1], vec![]).unwrap();
        let features = vec![Feature::Lag { lag: 1 }, Feature::Lag { lag: 4 }];
        let (design, control) =
            (Design { transform: TargetTransform::default(), features }, Control::default());
        let derived = Derived::new(&panel, &design, &control).unwrap();
        let input = Windows::new(&panel, &derived);
        let bags = [1, 2, 3].map(|seed| Bag { seed, fraction: 0.3, chunk_rows: 64 });
        let stored = StoredRows::new(&input, &bags[..2], &control).unwrap().unwrap();

        for (bag, is_kept) in bags.iter().zip([true, true, false]) {
            let drawn = draw(input.runs(), bag, &input);
            assert_eq!(stored.has(&drawn), is_kept);
            for rows in drawn.chunks(LOAD_BATCH) {
                let read = |source: &dyn RowSource| {
                    let (mut whole, mut one) = (vec![0.0; 5 * rows.len()], vec![0.0; rows.len()]);
                    source.load(rows, &mut whole, 5);
                    source.load_feature(1, rows, &mut one);
                    (whole, one)
                };
                assert_eq!(read(&stored), read(&input));
            }
        }
    }
}
