//! Regressors that are only ever 0 or 1, packed eight to a byte.
//!
//! The rows of a deep node lie far apart, so each column of floats costs a cache miss for each row.
//! A column of bytes mostly stays in the cache.

use rayon::prelude::*;

use super::design::Feature;
use crate::base::{Column, LINE, Panel};

const CHUNK: usize = 1 << 16;

/// The values that each byte stands for.
static UNPACKED: [[f64; LINE]; 256] = {
    let (mut table, mut at) = ([[0.0; LINE]; 256], 0);
    while at < 256 * LINE {
        table[at / LINE][at % LINE] = ((at / LINE) >> (at % LINE) & 1) as f64;
        at += 1;
    }
    table
};

/// The design's regressors `first..first + count`, a bit each.
pub struct Flags {
    pub first: usize,
    pub count: usize,
    bytes: Vec<u8>,
}

impl Flags {
    /// One for each stretch of two to eight neighbouring flags.
    pub fn find(panel: &Panel, features: &[Feature]) -> Vec<Self> {
        let columns: Vec<_> = features.iter().map(|&feature| as_flag(panel, feature)).collect();
        let (mut found, mut first) = (vec![], 0);
        for stretch in columns.chunk_by(|a, b| a.is_some() == b.is_some()) {
            for stretch in stretch.chunks(LINE) {
                let flags: Vec<_> = stretch.iter().flatten().copied().collect();
                if flags.len() > 1 {
                    found.push(Self { first, count: flags.len(), bytes: pack(&flags) });
                }
                first += stretch.len();
            }
        }
        found
    }

    /// Writes the flags of each of `rows`, `stride` apart.
    pub fn load(&self, rows: &[u32], out: &mut [f64], stride: usize) {
        // A copy of a length known when compiling is a move or two, and any other is a call.
        macro_rules! by_count {
            ($($count:literal)*) => {
                match self.count {
                    $($count => self.copy::<$count>(rows, out, stride),)*
                    _ => unreachable!("a byte holds two to eight flags"),
                }
            };
        }
        by_count!(2 3 4 5 6 7 8);
    }

    fn copy<const COUNT: usize>(&self, rows: &[u32], out: &mut [f64], stride: usize) {
        for (at, &row) in rows.iter().enumerate() {
            let values = &UNPACKED[usize::from(self.bytes[row as usize])];
            out[at * stride..][..COUNT].copy_from_slice(&values[..COUNT]);
        }
    }
}

/// A row with a missing value is never read, so that value may pass for a 0.
fn as_flag<'a>(panel: &Panel<'a>, feature: Feature) -> Option<(Feature, &'a [f64])> {
    let Column::PerRow(column) = panel.columns[feature.column()?] else { return None };
    let is_flag = match feature {
        Feature::Indicator { .. } => true,
        Feature::Relative { .. } => false,
        _ => column.iter().all(|&value| value == 0.0 || value == 1.0 || value.is_nan()),
    };
    is_flag.then_some((feature, column))
}

fn pack(flags: &[(Feature, &[f64])]) -> Vec<u8> {
    let mut bytes = vec![0; flags[0].1.len()];
    bytes.par_chunks_mut(CHUNK).enumerate().for_each(|(at, bytes)| {
        for (bit, (feature, column)) in flags.iter().enumerate() {
            for (byte, &stored) in bytes.iter_mut().zip(&column[at * CHUNK..]) {
                *byte |= u8::from(feature.encode(stored) == 1.0) << bit;
            }
        }
    });
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::{Control, mix};
    use crate::features::{Derived, Design, RowSource, TargetTransform, Windows};

    #[test]
    fn packed_rows_equal_the_regressors_read_one_by_one() {
        let n = CHUNK + 100;
        let draw = |seed: u64, n_levels: u64| -> Vec<f64> {
            (0..n as u64).map(|t| (mix(seed << 32 | t) % n_levels) as f64).collect()
        };
        let (values, mut flag, number, category) =
            (draw(0, 50), draw(1, 2), draw(2, 3), draw(3, 13));
        flag[7] = f64::NAN;
        let columns = [&flag, &number, &category].map(|column| Column::PerRow(column)).to_vec();
        let ends = [0, n as i64];
        let panel = Panel::new(&values, &ends, &ends[1..], &[0], columns).unwrap();
        for n_levels in 0..13 {
            let numbers = [1, 0].map(|column| Feature::Numeric { column });
            let levels = (0..n_levels).map(|level| Feature::Indicator { column: 2, level });
            let features = [Feature::Lag { lag: 1 }].into_iter().chain(numbers).chain(levels);
            let design =
                Design { transform: TargetTransform::default(), features: features.collect() };
            let derived = Derived::new(&panel, &design, &Control::default()).unwrap();
            assert_eq!(derived.flags.first().map(|flags| flags.first), (n_levels > 0).then_some(2));

            let windows = Windows::new(&panel, &derived);
            let runs = windows.runs().iter().flat_map(|run| run.rows.clone());
            let rows: Vec<u32> = runs.step_by(29).collect();
            let (width, mut naive) = (windows.width(), vec![0.0; rows.len()]);
            let mut fast = vec![f64::NAN; rows.len() * width];
            windows.load(&rows, &mut fast, width);
            for feature in 0..width {
                windows.load_feature(feature, &rows, &mut naive);
                assert!(fast[feature..].iter().step_by(width).eq(&naive));
            }
        }
    }
}
