//! The rank-k update. A Gram matrix is cut into tiles that fit in vector registers, and each tile
//! takes all the rows of a cell before it goes back to memory.

use pulp::Simd;

use super::binning::Chain;
use super::sums::triangle;
use crate::base::Block;
use crate::features::Rows;

/// Two vectors' worth of lanes from `column`, times the `height` lanes from `row`. On the
/// diagonal, where the two are equal, the second vector's upper half is left out. A corner of the
/// triangle that one vector spans is a third vector of the tile beside it, which saves a pass.
#[derive(Clone, Copy)]
struct Tile {
    column: usize,
    row: usize,
    height: usize,
    first_slot: usize,
    has_corner: bool,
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
}

impl TiledSums {
    /// `lanes_of` says where in a row each column of the matrix is.
    pub fn new<S: Simd>(lanes_of: &[usize], n_bins: usize) -> Self {
        let (width, lanes) = (lanes_of.len(), S::F64_LANES);
        // Two accumulators for each unit of height, with a few registers left for the operands.
        let tallest = if S::REGISTER_COUNT >= 32 { 12 } else { 6 };
        let (mut tiles, mut n_slots, mut by_lane) = (vec![], 0, vec![0; triangle(width)]);
        for column in (0..width).step_by(2 * lanes).filter(|&at| at == 0 || width - at > lanes) {
            let (mut row, mut height) = (column, (width - column).min(2 * lanes));
            while height > 0 {
                let has_corner = row == column + 2 * lanes && width - row <= lanes;
                tiles.push(Tile { column, row, height, first_slot: n_slots, has_corner });
                let end = (column + (2 + usize::from(has_corner)) * lanes).min(width);
                for i in row..row + height {
                    for first in (column..end.min(i + 1)).step_by(lanes) {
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
            slots: Block::filled(1, n_bins * n_slots * lanes, 0.0),
        }
    }

    /// Adds the outer products of a chain's rows to each of `bins`, and returns the row count.
    #[inline(always)]
    pub fn add<S: Simd>(&mut self, simd: S, rows: Rows, chain: Chain, bins: &[usize]) -> u64 {
        assert!(self.width.next_multiple_of(S::F64_LANES) <= rows.stride());
        let mut count = 0;
        for tile in &self.tiles {
            let slots = &mut self.slots.view_mut::<S::f64s>()[tile.first_slot..];
            let out = Targets { slots, bins, n_slots: self.n_slots };
            macro_rules! by_height {
                ($diagonal:literal, $corner:literal, $tallest:expr; $($height:literal)*) => {
                    match tile.height {
                        // SAFETY: a tile's lanes are below `width`, and each of its vectors starts
                        // at such a lane that is a multiple of the lane count. So by the assertion
                        // they end within the row.
                        $($height if $height <= $tallest => unsafe {
                            add_tile::<S, $height, $diagonal, $corner>(simd, tile, rows, chain, out)
                        },)*
                        _ => unreachable!("no tile is this tall"),
                    }
                };
            }
            count = if tile.row == tile.column {
                by_height!(true, false, 2 * S::F64_LANES; 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16)
            } else if tile.has_corner {
                by_height!(false, true, S::F64_LANES; 1 2 3 4 5 6 7 8)
            } else {
                by_height!(false, false, 12; 1 2 3 4 5 6 7 8 9 10 11 12)
            };
        }
        count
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
unsafe fn add_tile<S: Simd, const HEIGHT: usize, const DIAGONAL: bool, const CORNER: bool>(
    simd: S,
    tile: &Tile,
    rows: Rows,
    chain: Chain,
    out: Targets<S::f64s>,
) -> u64 {
    let first_with_two = if DIAGONAL { S::F64_LANES.min(HEIGHT) } else { 0 };
    let zero = simd.splat_f64s(0.0);
    let (mut first, mut second, mut third) = ([zero; HEIGHT], [zero; HEIGHT], [zero; HEIGHT]);
    let (mut at, mut count) = (chain.head as usize, 0);
    let links = &chain.links[..rows.count()];
    while let Some(row) = rows.get(at) {
        at = links[at] as usize;
        count += 1;
        // SAFETY: the caller's contract covers every offset here.
        unsafe {
            let vectors = row.as_ptr().add(tile.column).cast::<S::f64s>();
            let scalars = row.as_ptr().add(if DIAGONAL { tile.column } else { tile.row });
            let left = vectors.read_unaligned();
            let right =
                if first_with_two < HEIGHT { vectors.add(1).read_unaligned() } else { zero };
            let corner = if CORNER { vectors.add(2).read_unaligned() } else { zero };
            for i in 0..HEIGHT {
                let factor = simd.splat_f64s(*scalars.add(i));
                first[i] = simd.mul_add_e_f64s(left, factor, first[i]);
                if i >= first_with_two {
                    second[i] = simd.mul_add_e_f64s(right, factor, second[i]);
                }
                if CORNER {
                    third[i] = simd.mul_add_e_f64s(corner, factor, third[i]);
                }
            }
        }
    }
    for bin in out.bins {
        let n_slots = (2 + usize::from(CORNER)) * HEIGHT - first_with_two;
        let slots = &mut out.slots[bin * out.n_slots..][..n_slots];
        // Unrolled by hand: left as a loop, it would keep the sums in memory in the loop above too.
        macro_rules! store {
            ($($i:literal)*) => {$(
                let sums = (first.get($i), second.get($i), third.get($i));
                if let (Some(&first), Some(&second), Some(&third)) = sums {
                    let slot = ($i << usize::from(CORNER)) + usize::saturating_sub($i, first_with_two);
                    slots[slot] = simd.add_f64s(slots[slot], first);
                    if (first_with_two..).contains(&$i) {
                        slots[slot + 1] = simd.add_f64s(slots[slot + 1], second);
                    }
                    if CORNER {
                        slots[slot + 2] = simd.add_f64s(slots[slot + 2], third);
                    }
                }
            )*};
        }
        store!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
    }
    count
}
