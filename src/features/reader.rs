use std::ops::Range;

use pulp::Simd;

use super::load::LOAD_BATCH;
use super::rows::RowSource;
use crate::base::{Block, LINE};

/// Rows in a block. More spread the cost of visiting a bin; fewer stay in the second-level cache.
const MOST_ROWS: usize = 2048;
/// From this width on the bins' matrices leave the cache, so that visiting one costs far more.
const WIDE: usize = 48;
const MOST_WIDE_ROWS: usize = 16_384;
const FEWEST_ROWS: usize = 256;
const COPY_BYTES: usize = 256 << 10;

/// A block of rows that can be read as whole vectors. Lanes past a row's width hold anything.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    values: &'a [f64],
    starts: &'a [u32],
    stride: usize,
}

impl<'a> Rows<'a> {
    /// None unless `stride` values can be read from each start.
    #[inline(always)]
    pub fn new(values: &'a [f64], starts: &'a [u32], stride: usize) -> Option<Self> {
        let last = starts.iter().fold(0, |last, &start| last.max(start)) as usize;
        (last + stride <= values.len()).then_some(Self { values, starts, stride })
    }

    #[inline(always)]
    pub fn count(&self) -> usize {
        self.starts.len()
    }

    #[inline(always)]
    pub fn stride(&self) -> usize {
        self.stride
    }

    /// The `stride` values of a row, or None past the last row.
    #[inline(always)]
    pub fn get(&self, row: usize) -> Option<&'a [f64]> {
        let start = *self.starts.get(row)? as usize;
        // SAFETY: `new` checked this range for every start.
        Some(unsafe { self.values.get_unchecked(start..start + self.stride) })
    }

    /// Whether a row is the one before it, moved one value along their buffer.
    #[inline(always)]
    pub fn slides_on(&self, row: usize) -> bool {
        self.starts[row] == self.starts[row - 1] + 1
    }

    /// The buffer from the start of row `first` to the end of row `last`.
    #[inline(always)]
    pub fn spanned(&self, first: usize, last: usize, width: usize) -> &'a [f64] {
        &self.values[self.starts[first] as usize..self.starts[last] as usize + width]
    }

    /// A quick proof that the first `width` values of these rows are at least `low` and below
    /// `high`. Rows read in place overlap, so it takes about one comparison a row, not `width`.
    /// It fails for rows that do not overlap, whatever their values.
    #[inline(always)]
    pub fn are_surely_within(&self, rows: Range<usize>, width: usize, low: f64, high: f64) -> bool {
        let starts = &self.starts[rows];
        let (first, last) = starts.iter().fold((u32::MAX, 0), |(a, b), &at| (a.min(at), b.max(at)));
        if last < first || (last - first) as usize > 3 * starts.len() || low >= high {
            return false;
        }
        let span = &self.values[first as usize..last as usize + width];
        !span.iter().fold(false, |outside, &value| outside | (value < low) | (value >= high))
    }

    /// One of a row's vectors.
    #[inline(always)]
    pub fn vector<S: Simd>(&self, row: usize, vector: usize) -> S::f64s {
        let lanes = &self.get(row).unwrap_or(&[])[vector * S::F64_LANES..][..S::F64_LANES];
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(lanes))
    }
}

/// Turns row positions into `Rows`.
///
/// With lags 1 to L and nothing else, a row is already in the panel's buffer: its lags, oldest
/// first, then its target. It is read there. Any other row is copied.
pub struct Reader<'a> {
    input: &'a dyn RowSource,
    pub in_place: bool,
    pub block_rows: usize,
    starts: Vec<u32>,
    copies: Block,
}

impl<'a> Reader<'a> {
    /// For lists of up to `longest` rows. Unless the caller `takes_any_order` of lanes, rows
    /// come in column order.
    pub fn new(input: &'a dyn RowSource, longest: usize, takes_any_order: bool) -> Self {
        let in_place = takes_any_order && input.in_place().is_some();
        let row_bytes = 8 * input.width().next_multiple_of(LINE);
        let most = match in_place {
            true if input.width() >= WIDE => MOST_WIDE_ROWS,
            true => MOST_ROWS,
            false => (COPY_BYTES / row_bytes).clamp(FEWEST_ROWS, MOST_ROWS),
        };
        let block_rows = most.min(longest).max(1);
        let copies = Block::filled(if in_place { 0 } else { block_rows }, input.width(), 0.0);
        Self { input, in_place, block_rows, starts: vec![], copies }
    }

    /// Whether rows overlap in their buffer, and are wide enough for that to be worth using.
    pub fn has_long_windows(&self) -> bool {
        self.in_place && self.input.width() >= WIDE
    }

    /// Where in a row this column is.
    pub fn lane_of(&self, column: usize) -> usize {
        let n_features = self.input.width() - 1;
        if self.in_place && column < n_features { n_features - 1 - column } else { column }
    }

    /// Cuts chunks into even blocks of at most `block_rows`.
    pub fn blocks(chunks: &[Vec<u32>], block_rows: usize) -> impl Iterator<Item = &[u32]> {
        let even = move |len: usize| len.div_ceil(len.div_ceil(block_rows).max(1)).max(1);
        chunks.iter().flat_map(move |chunk| chunk.chunks(even(chunk.len())))
    }

    #[inline(always)]
    pub fn read(&mut self, positions: &[u32]) -> Rows<'_> {
        let (input, width, stride) = (self.input, self.input.width(), self.copies.stride);
        self.starts.clear();
        if let Some(values) = input.in_place().filter(|_| self.in_place) {
            self.starts.extend(positions.iter().map(|&row| row - (width as u32 - 1)));
            let last = self.starts.iter().fold(0, |last, &start| last.max(start)) as usize;
            if last + stride <= values.len() {
                return Rows { values, starts: &self.starts, stride };
            }
            // A whole vector would reach past the end of the buffer, so these few rows are copied.
            self.copies = Block::filled(positions.len(), width, 0.0);
            for (at, start) in self.starts.drain(..).enumerate() {
                let row = &values[start as usize..][..width];
                self.copies.rows_from(at)[..width].copy_from_slice(row);
            }
        } else {
            for (batch, rows) in positions.chunks(LOAD_BATCH).enumerate() {
                input.load(rows, self.copies.rows_from(batch * LOAD_BATCH), stride);
            }
        }
        self.starts.extend((0..positions.len()).map(|at| (at * stride) as u32));
        Rows::new(self.copies.view(), &self.starts, stride).expect("a block fits in its copy")
    }
}

/// Whether rows lie too far apart for the processor to see the next ones coming.
pub fn are_scattered(rows: &[u32]) -> bool {
    let n_near = rows.windows(2).step_by(8).filter(|pair| pair[1].abs_diff(pair[0]) <= 4).count();
    n_near < rows.len() / 10
}
