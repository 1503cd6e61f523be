use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::base::{RowHasher, cutoff};
use crate::features::{LOAD_BATCH, RowSource};

/// The `size` rows of a node with the lowest hashes, in hash order. The sample of a union of
/// shards can be taken from the shards' samples.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Sample {
    size: usize,
    pub width: usize,
    hashes: Vec<u64>,
    rows: Vec<f64>,
}

impl Sample {
    pub(super) fn draw(input: &dyn RowSource, chunks: &[Vec<u32>], size: usize) -> Self {
        let n_rows: usize = chunks.iter().map(Vec::len).sum();
        // Hashes are uniform, so a cutoff a little above the expected one nearly always finds enough.
        let mut share = (1.25 * size as f64 + 32.0) / n_rows.max(1) as f64;
        let mut lowest = loop {
            let found: Vec<(u64, u32)> = (chunks.par_iter())
                .flat_map_iter(|chunk| hashed_up_to(cutoff(share), chunk, input))
                .collect();
            if found.len() >= size.min(n_rows) {
                break found;
            }
            share *= 2.0;
        };
        lowest.sort_unstable();
        lowest.truncate(size);
        let (hashes, positions): (Vec<u64>, Vec<u32>) = lowest.into_iter().unzip();
        let width = input.width();
        let mut rows = vec![0.0; positions.len() * width];
        for (batch, out) in positions.chunks(LOAD_BATCH).zip(rows.chunks_mut(LOAD_BATCH * width)) {
            input.load(batch, out, width);
        }
        Self { size, width, hashes, rows }
    }

    pub(crate) fn len(&self) -> usize {
        self.hashes.len()
    }

    pub(crate) fn column(&self, column: usize) -> impl Iterator<Item = f64> {
        self.rows.chunks_exact(self.width).map(move |row| row[column])
    }

    pub(super) fn merge(&mut self, other: &Self) {
        let mut both: Vec<(u64, &[f64])> = [&*self, other]
            .into_iter()
            .flat_map(|sample| {
                sample.hashes.iter().copied().zip(sample.rows.chunks_exact(sample.width))
            })
            .collect();
        both.sort_by_key(|&(hash, _)| hash);
        both.truncate(self.size);
        let hashes = both.iter().map(|&(hash, _)| hash).collect();
        self.rows = both.into_iter().flat_map(|(_, row)| row).copied().collect();
        self.hashes = hashes;
    }
}

fn hashed_up_to(highest: u64, rows: &[u32], input: &dyn RowSource) -> Vec<(u64, u32)> {
    let mut found = vec![];
    for (series, rows) in input.panel().by_series(rows) {
        let hasher = RowHasher::new(RowHasher::SAMPLING, input.panel().keys[series]);
        let origin = input.panel().span(series).start;
        let hashed = rows.iter().map(|&row| (hasher.at(row as usize - origin), row));
        found.extend(hashed.filter(|&(hash, _)| hash <= highest));
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::{Control, Panel};
    use crate::features::{Derived, Design, Feature, TargetTransform, Windows};

    #[test]
    fn the_sample_of_two_parts_is_the_sample_of_the_whole() {
        let values: Vec<f64> = (0..500).map(f64::from).collect();
        let panel = Panel::new(&values, &[0, 500], &[500], &[3], vec![]).unwrap();
        let features = vec![Feature::Lag { lag: 1 }];
        let design = Design { transform: TargetTransform::default(), features };
        let derived = Derived::new(&panel, &design, &Control::default()).unwrap();
        let windows = Windows::new(&panel, &derived);
        let draw = |rows: std::ops::Range<u32>| Sample::draw(&windows, &[rows.collect()], 20);
        let mut merged = draw(1..200);
        merged.merge(&draw(200..500));
        assert_eq!((merged.len(), &merged.rows), (20, &draw(1..500).rows));
    }
}
