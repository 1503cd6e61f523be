//! The rank-k update. A Gram matrix is cut into tiles that fit in vector registers, and each tile
//! takes many rows of a cell before it goes back to memory.

use pulp::Simd;

use super::binning::Chain;
use super::sums::triangle;
use crate::base::Block;
use crate::features::Rows;

/// Every tile reads the same rows, so it takes only as many as stay in the second-level cache.
const PASS_BYTES: usize = 256 << 10;

/// Two vectors' worth of lanes from `column`, times the `height` lanes from `row`. On the
/// diagonal, where the two are equal, the second vector's upper half is left out.
#[derive(Clone, Copy)]
struct Tile {
    column: usize,
    row: usize,
    height: usize,
    first_slot: usize,
}

/// One Gram matrix for each bin, stored as the vectors of its tiles.
pub struct TiledSums {
    width: usize,
    tiles: Vec<Tile>,
    /// Vectors that one matrix takes.
    n_slots: usize,
    /// For each entry of the lower triangle, its place among those vectors' lanes.
    places: Vec<u32>,
    slots: Block,
    most_rows: u64,
}

impl TiledSums {
    /// `lanes_of` says where in a row each column of the matrix is.
    pub fn new<S: Simd>(lanes_of: &[usize], n_bins: usize) -> Self {
        let (width, lanes) = (lanes_of.len(), S::F64_LANES);
        // Two accumulators for each unit of height, with a few registers left for the operands.
        let tallest = if S::REGISTER_COUNT >= 32 { 12 } else { 6 };
        let (mut tiles, mut n_slots, mut by_lane) = (vec![], 0, vec![0; triangle(width)]);
        for column in (0..width).step_by(2 * lanes) {
            let (mut row, mut height) = (column, (width - column).min(2 * lanes));
            while height > 0 {
                tiles.push(Tile { column, row, height, first_slot: n_slots });
                for i in row..row + height {
                    for first in [column, column + lanes].into_iter().filter(|&first| first <= i) {
                        for j in first..(first + lanes).min(i + 1) {
                            by_lane[triangle(i) + j] = (n_slots * lanes + j - first) as u32;
                        }
                        n_slots += 1;
                    }
                }
                row += height;
                // Even heights, since a short tile would wait on its own additions.
                height = (width - row).div_ceil((width - row).div_ceil(tallest).max(1));
            }
        }
        let places = (lanes_of.iter().enumerate())
            .flat_map(|(i, &a)| lanes_of[..=i].iter().map(move |&b| triangle(a.max(b)) + a.min(b)))
            .map(|entry| by_lane[entry])
            .collect();
        Self {
            width,
            tiles,
            n_slots,
            places,
            most_rows: (PASS_BYTES / (8 * width)).max(64) as u64,
            slots: Block::filled(1, n_bins * n_slots * lanes, 0.0),
        }
    }

    /// Adds the outer products of a chain's rows to each of `bins`, and returns the row count.
    #[inline(always)]
    pub fn add<S: Simd>(&mut self, simd: S, rows: Rows, chain: Chain, bins: &[usize]) -> u64 {
        assert!(self.width.next_multiple_of(S::F64_LANES) <= rows.stride());
        let (mut count, mut rest) = (0, chain);
        while usize::from(rest.head) < rows.count() {
            let (added, head) = self.add_some(simd, rows, rest, bins);
            (count, rest.head) = (count + added, head);
        }
        count
    }

    /// Returns the count of the rows that it took, and the next row.
    #[inline(always)]
    fn add_some<S: Simd>(
        &mut self,
        simd: S,
        rows: Rows,
        chain: Chain,
        bins: &[usize],
    ) -> (u64, u16) {
        let mut taken = (0, chain.head);
        for tile in &self.tiles {
            let slots = &mut self.slots.view_mut::<S::f64s>()[tile.first_slot..];
            let out = Targets { slots, bins, n_slots: self.n_slots };
            macro_rules! by_height {
                ($diagonal:literal: $($height:literal)*) => {
                    match tile.height {
                        // SAFETY: a tile's lanes are below `width`, and each of its vectors starts
                        // at such a lane that is a multiple of the lane count. So by the assertion
                        // they end within the row.
                        $($height if !$diagonal || $height <= 2 * S::F64_LANES => unsafe {
                            add_tile::<S, $height, $diagonal>(simd, tile, rows, chain, self.most_rows, out)
                        },)*
                        _ => unreachable!("no tile is this tall"),
                    }
                };
            }
            taken = if tile.row == tile.column {
                by_height!(true: 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16)
            } else {
                by_height!(false: 1 2 3 4 5 6 7 8 9 10 11 12)
            };
        }
        taken
    }

    /// Adds one bin's matrix to a triangle.
    #[inline(always)]
    pub fn add_into<S: Simd>(&self, bin: usize, gram: &mut [f64]) {
        let lanes = &self.slots.view::<f64>()[bin * self.n_slots * S::F64_LANES..];
        for (entry, &place) in gram.iter_mut().zip(&self.places) {
            *entry += lanes[place as usize];
        }
    }
}

/// One tile's slots in several bins.
struct Targets<'a, V> {
    slots: &'a mut [V],
    bins: &'a [usize],
    n_slots: usize,
}

/// # Safety
/// The tile, rounded up to whole vectors, must lie within the rows' stride.
#[inline(always)]
unsafe fn add_tile<S: Simd, const HEIGHT: usize, const DIAGONAL: bool>(
    simd: S,
    tile: &Tile,
    rows: Rows,
    chain: Chain,
    most_rows: u64,
    out: Targets<S::f64s>,
) -> (u64, u16) {
    let first_with_two = if DIAGONAL { S::F64_LANES.min(HEIGHT) } else { 0 };
    let zero = simd.splat_f64s(0.0);
    let (mut first, mut second) = ([zero; HEIGHT], [zero; HEIGHT]);
    let (mut at, mut count) = (chain.head as usize, 0);
    let links = &chain.links[..rows.count()];
    while let Some(row) = rows.get(at).filter(|_| count < most_rows) {
        at = links[at] as usize;
        count += 1;
        // SAFETY: the caller's contract covers every offset here.
        unsafe {
            let vectors = row.as_ptr().add(tile.column).cast::<S::f64s>();
            let scalars = row.as_ptr().add(if DIAGONAL { tile.column } else { tile.row });
            let left = vectors.read_unaligned();
            let right =
                if first_with_two < HEIGHT { vectors.add(1).read_unaligned() } else { zero };
            for i in 0..HEIGHT {
                let factor = simd.splat_f64s(*scalars.add(i));
                first[i] = simd.mul_add_e_f64s(left, factor, first[i]);
                if i >= first_with_two {
                    second[i] = simd.mul_add_e_f64s(right, factor, second[i]);
                }
            }
        }
    }
    for bin in out.bins {
        let slots = &mut out.slots[bin * out.n_slots..][..2 * HEIGHT - first_with_two];
        // Unrolled by hand: left as a loop, it would keep the sums in memory in the loop above too.
        macro_rules! store {
            ($($i:literal)*) => {$(
                if let (Some(&first), Some(&second)) = (first.get($i), second.get($i)) {
                    let slot = $i + usize::saturating_sub($i, first_with_two);
                    slots[slot] = simd.add_f64s(slots[slot], first);
                    if (first_with_two..).contains(&$i) {
                        slots[slot + 1] = simd.add_f64s(slots[slot + 1], second);
                    }
                }
            )*};
        }
        store!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
    }
    (count, at as u16)
}
