//! Sorts the rows of a block into cells, each of which is summed once.
//!
//! Neighbouring regressors form a group, and a cell is one combination of their bins. Its sum goes
//! to its bin in each of them, so that a group of two halves the arithmetic. A cell's rows are
//! linked in a chain, which takes one pass where a sort would take two.

use pulp::Simd;

use super::crowd::Crowd;
use super::cuts::Cuts;
use super::ranking::{Ranker, TOGETHER};
use crate::base::{Block, set_bits};
use crate::features::{Reader, Rows};

/// Rows ranked at a time: one bit each in a mask.
const BATCH: usize = 64;
/// A group may have one cell for this many rows of a block. Visiting a cell costs about as much.
const ROWS_FOR_A_CELL: usize = 4;
pub const END: u16 = u16::MAX;

/// Rows `head`, `links[head]`, .. up to a number past the block's end.
#[derive(Clone, Copy)]
pub struct Chain<'a> {
    pub head: u16,
    pub links: &'a [u16],
}

impl Chain<'_> {
    /// Its rows, in a block of this many.
    pub fn rows(self, n_rows: usize) -> impl Iterator<Item = usize> {
        let within = move |row: u16| Some(row as usize).filter(|&row| row < n_rows);
        std::iter::successors(within(self.head), move |&row| within(self.links[row]))
    }
}

/// A regressor's place in its group's cell numbers.
struct Digit {
    lane: usize,
    first_bin: usize,
    shift: u32,
    bits: u32,
}

struct Group {
    digits: Vec<Digit>,
    heads: Vec<u16>,
    links: Vec<u16>,
}

pub struct Binner {
    groups: Vec<Group>,
    ranker: Ranker,
    ranks: Block,
    crowd: Option<Crowd>,
    crowd_head: u16,
    crowd_links: Vec<u16>,
}

impl Binner {
    pub fn new<S: Simd>(
        reader: &Reader,
        width: usize,
        grid: &[Cuts],
        crowd: Option<Crowd>,
    ) -> Self {
        // Long windows repeat their season, so their lags move together and most cells stay empty.
        let rows_for_a_cell = if reader.has_long_windows() { 1 } else { ROWS_FOR_A_CELL };
        let most_bits = (reader.block_rows / rows_for_a_cell).max(1).ilog2();
        let mut grouped: Vec<Vec<Digit>> = vec![];
        let mut regressors = vec![];
        let (mut first_bin, mut shift) = (0, 0);
        for cuts in grid {
            let (lane, bits) =
                (reader.lane_of(cuts.feature), cuts.n_bins().next_power_of_two().ilog2());
            match grouped.last_mut() {
                Some(digits) if shift + bits <= most_bits => {
                    digits.push(Digit { lane, first_bin, shift, bits })
                }
                _ => {
                    shift = 0;
                    grouped.push(vec![Digit { lane, first_bin, shift, bits }]);
                }
            }
            regressors.push((cuts, lane, 1 << shift));
            shift += bits;
            first_bin += cuts.n_bins();
        }
        let group = |digits: Vec<Digit>| Group {
            heads: vec![END; 1 << digits.iter().map(|digit| digit.bits).sum::<u32>()],
            links: vec![END; reader.block_rows],
            digits,
        };
        Self {
            groups: grouped.into_iter().map(group).collect(),
            ranker: Ranker::new::<S>(width, &regressors),
            ranks: Block::filled(
                BATCH.min(reader.block_rows.next_multiple_of(TOGETHER)),
                width,
                0.0,
            ),
            crowd_links: vec![END; if crowd.is_some() { reader.block_rows } else { 0 }],
            crowd,
            crowd_head: END,
        }
    }

    /// Links every row of a block into its cells.
    #[inline(always)]
    pub fn file<S: Simd>(&mut self, simd: S, rows: Rows) {
        self.crowd_head = END;
        self.groups.iter_mut().for_each(|group| group.heads.fill(END));
        let mut picks = [0; BATCH];
        for first in (0..rows.count()).step_by(BATCH) {
            let batch = first..rows.count().min(first + BATCH);
            let all = u64::MAX >> (BATCH - batch.len());
            let mut outsiders = all;
            if let Some(crowd) = &self.crowd {
                outsiders = crowd.outsiders(simd, rows, batch.clone());
                let (links, mut head) = (&mut self.crowd_links[batch], self.crowd_head);
                for bit in set_bits(all & !outsiders) {
                    (links[bit as usize], head) = (head, first as u16 + bit as u16);
                }
                self.crowd_head = head;
            }
            let n_picks = outsiders.count_ones() as usize;
            if n_picks == 0 {
                continue;
            }
            for (pick, bit) in picks.iter_mut().zip(set_bits(outsiders)) {
                *pick = first as u16 + bit as u16;
            }
            // The spare picks are stale but valid rows, whose ranks are never read.
            self.ranker.rank(
                simd,
                rows,
                &picks[..n_picks.next_multiple_of(TOGETHER)],
                &mut self.ranks,
            );
            for group in &mut self.groups {
                group.link(&picks[..n_picks], &self.ranks);
            }
        }
    }

    /// The cells that have rows.
    pub fn cells(&self) -> Cells<'_> {
        Cells { binner: self, group: 0, cell: 0, crowd_is_due: self.crowd_head != END }
    }
}

impl Group {
    // Not inlined: the kernel has no registers to spare for it, and it uses no vectors.
    #[inline(never)]
    fn link(&mut self, picks: &[u16], ranks: &Block) {
        // All cells first: a processor that does not load past a store to an unknown address
        // would otherwise take the rows strictly one after another.
        let mut cells = [0u16; BATCH];
        let ranks = ranks.view::<u64>().chunks_exact(ranks.stride);
        let ranked = cells[..picks.len()].iter_mut().zip(ranks);
        match self.digits[..] {
            [Digit { lane, .. }] => ranked.for_each(|(cell, ranks)| *cell = ranks[lane] as u16),
            [Digit { lane: a, .. }, Digit { lane: b, .. }] => {
                ranked.for_each(|(cell, ranks)| *cell = (ranks[a] | ranks[b]) as u16)
            }
            ref digits => ranked.for_each(|(cell, ranks)| {
                *cell = digits.iter().fold(0, |cell, digit| cell | ranks[digit.lane] as u16);
            }),
        }
        let (heads, links) = (&mut self.heads[..], &mut self.links[..]);
        let mut link = |row: u16, cell: u16| {
            links[row as usize] = std::mem::replace(&mut heads[cell as usize], row);
        };
        let (fours, rest) = picks.as_chunks::<4>();
        for (&rows, &cells) in fours.iter().zip(cells.as_chunks::<4>().0) {
            (0..4).for_each(|at| link(rows[at], cells[at]));
        }
        rest.iter().zip(&cells[4 * fours.len()..]).for_each(|(&row, &cell)| link(row, cell));
    }
}

pub struct Cells<'a> {
    binner: &'a Binner,
    group: usize,
    cell: usize,
    crowd_is_due: bool,
}

impl<'a> Cells<'a> {
    /// The next cell's rows. `bins` receives the bins that it belongs to.
    #[inline(always)]
    pub fn next_into(&mut self, bins: &mut Vec<usize>) -> Option<Chain<'a>> {
        let binner = self.binner;
        bins.clear();
        if std::mem::take(&mut self.crowd_is_due) {
            bins.extend(&binner.crowd.as_ref()?.bins);
            return Some(Chain { head: binner.crowd_head, links: &binner.crowd_links });
        }
        loop {
            let group = binner.groups.get(self.group)?;
            let Some(skipped) = group.heads[self.cell..].iter().position(|&head| head != END)
            else {
                (self.group, self.cell) = (self.group + 1, 0);
                continue;
            };
            let cell = self.cell + skipped;
            self.cell = cell + 1;
            for digit in &group.digits {
                bins.push(digit.first_bin + ((cell >> digit.shift) & ((1 << digit.bits) - 1)));
            }
            return Some(Chain { head: group.heads[cell], links: &group.links });
        }
    }
}
