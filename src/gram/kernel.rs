use pulp::{Simd, WithSimd};

use super::adjust::{Adjuster, Adjustment};
use super::binning::{Binner, Chain};
use super::crowd::Crowd;
use super::cuts::Cuts;
use super::sliding::SlidingSums;
use super::sums::{BinSums, n_bins, triangle};
use super::tiles::TiledSums;
use crate::base::{Control, Result};
use crate::features::{Reader, RowSource, are_scattered};

/// Sums the Gram matrix of each bin of `grid` over the rows in `chunks`, on the calling thread.
/// Rows are binned on their own values, and then adjusted and summed.
pub fn bin_sums(
    input: &dyn RowSource,
    chunks: &[Vec<u32>],
    grid: &[Cuts],
    adjustment: Adjustment,
    control: &Control,
) -> Result<BinSums> {
    control.isa.run(Kernel { input, chunks, grid, adjustment, control })
}

struct Kernel<'a> {
    input: &'a dyn RowSource,
    chunks: &'a [Vec<u32>],
    grid: &'a [Cuts],
    adjustment: Adjustment<'a>,
    control: &'a Control,
}

impl WithSimd for Kernel<'_> {
    type Output = Result<BinSums>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let Self { input, chunks, grid, adjustment, control } = self;
        let row_weights = input.panel().weights.map(|weights| weights.values);
        let repeating = input.panel().weights.filter(|weights| weights.are_repeats);
        let is_adjusted =
            adjustment.basis.is_some() || adjustment.weights.is_some() || row_weights.is_some();
        let longest = chunks.iter().max_by_key(|chunk| chunk.len());
        let mut reader = Reader::new(input, longest.map_or(0, Vec::len), !is_adjusted);
        let mut adjuster = Adjuster::new(adjustment, row_weights, input.width(), reader.block_rows);
        let lanes: Vec<usize> = match adjustment.basis {
            Some(basis) => (0..basis.width()).collect(),
            None => (0..input.width()).map(|column| reader.lane_of(column)).collect(),
        };
        let crowd = longest.and_then(|rows| Crowd::find(input, &reader, grid, rows));
        let mut binner = Binner::new::<S>(&reader, input.width(), grid, crowd);
        let mut sums = BinSums::zeros(lanes.len(), n_bins(grid));
        let mut tiled = TiledSums::new::<S>(&lanes, n_bins(grid));
        let may_slide = reader.has_long_windows() && reader.block_rows > lanes.len();
        let mut sliding = may_slide.then(|| SlidingSums::new(&lanes, reader.block_rows));
        let (mut bins, is_gathered) = (vec![], !reader.in_place);

        let mut blocks = Reader::blocks(chunks, reader.block_rows).peekable();
        while let Some(block) = blocks.next() {
            control.check()?;
            let mut rows = reader.read(block);
            binner.file(simd, rows);
            if let Some(adjuster) = &mut adjuster {
                rows = adjuster.apply(simd, rows, block);
            }
            // The next block is fetched a little at a time, while the arithmetic hides the wait.
            let is_worth_fetching = |rows: &&[u32]| is_gathered || are_scattered(rows);
            let mut coming = blocks.peek().copied().filter(is_worth_fetching).unwrap_or(&[]);
            let mut cells = binner.cells();
            while let Some(chain) = cells.next_into(&mut bins) {
                let mut count = 0;
                let (heads, links) = match &mut sliding {
                    Some(sliding) => sliding.take_runs(rows, chain, &bins, &mut sums),
                    None => (std::slice::from_ref(&chain.head), chain.links),
                };
                for &head in heads {
                    count += tiled.add(simd, rows, Chain { head, links }, &bins);
                }
                if let Some(weights) = repeating {
                    count = chain.rows(block.len()).map(|row| weights.repeats(block[row])).sum();
                }
                bins.iter().for_each(|&bin| sums.counts[bin] += count);
                let (now, later) = coming.split_at(coming.len().min(1 + count as usize / 4).min(8));
                input.prefetch(now);
                coming = later;
            }
        }

        for (bin, gram) in sums.grams.chunks_exact_mut(triangle(lanes.len())).enumerate() {
            if sums.counts[bin] > 0 {
                tiled.add_into::<S>(bin, gram);
            }
        }
        Ok(sums)
    }
}
