//! Parts a chunk of a node's rows between its children.

use super::extremes::{Extremes, Ranges};
use super::protocol::Route;
use crate::base::{Isa, set_bits};
use crate::features::{Reader, RowSource, are_scattered};

/// Rows compared at a time: one bit each in a mask.
const BATCH: usize = 64;
/// Rows parted before their ranges are taken, while they are still in cache.
const STRETCH: usize = 8 * BATCH;

pub(super) struct Side {
    pub rows: Vec<u32>,
    pub ranges: Option<Ranges>,
}

/// Left, then right; empty for a side that does not stay open. Keeps the rows' order, so that a
/// series is still read front to back.
pub(super) fn partition(rows: &[u32], route: &Route, input: &dyn RowSource, isa: Isa) -> [Side; 2] {
    let mut sides = route.open.map(|open| Vec::with_capacity(if open { rows.len() } else { 0 }));
    let mut reader = route.with_ranges.then(|| Reader::new(input, rows.len().min(STRETCH), true));
    let mut extremes = [(); 2].map(|()| Extremes::new(input.width()));
    let is_scattered = route.with_ranges && are_scattered(rows);
    let mut values = [0.0; BATCH];
    for (at, stretch) in rows.chunks(STRETCH).enumerate() {
        let known = sides.each_ref().map(Vec::len);
        for (number, batch) in stretch.chunks(BATCH).enumerate() {
            if is_scattered {
                let ahead = rows.get(at * STRETCH + (number + 1) * BATCH..).unwrap_or(&[]);
                input.prefetch(&ahead[..ahead.len().min(BATCH)]);
            }
            input.load_feature(route.feature, batch, &mut values);
            let all = u64::MAX >> (BATCH - batch.len());
            let is_left = values
                .iter()
                .rev()
                .fold(0, |mask, &value| mask << 1 | u64::from(value < route.threshold));
            for ((side, open), mask) in sides.iter_mut().zip(route.open).zip([is_left, !is_left]) {
                match mask & all {
                    _ if !open => {}
                    mask if mask == all => side.extend_from_slice(batch),
                    mask => side.extend(set_bits(mask).map(|bit| batch[bit as usize])),
                }
            }
        }
        if let Some(reader) = &mut reader {
            for ((extremes, side), known) in extremes.iter_mut().zip(&sides).zip(known) {
                extremes.add(isa, reader, &side[known..]);
            }
        }
    }
    [0, 1].map(|side| {
        let mut rows = std::mem::take(&mut sides[side]);
        rows.shrink_to_fit();
        Side { rows, ranges: reader.as_ref().map(|reader| extremes[side].ranges(reader)) }
    })
}
