//! Consecutive rows of lags are one window sliding along a series, so each diagonal of their Gram
//! matrix is a sliding sum of the same products. A long run then costs `width` products a row
//! instead of half its square.
//!
//! Each entry is a head, a core and a tail added together. Sliding by subtraction would be
//! shorter, but a spike would take the digits of every entry that it had passed through.

use super::binning::{Chain, END};
use super::sums::{BinSums, add_to, triangle};
use crate::features::Rows;

/// Every tile reads a chain's rows anew, so a chain holds only what stays in the second-level cache.
const CHAIN_BYTES: usize = 256 << 10;

pub struct SlidingSums {
    width: usize,
    /// Entry `a * width + d` is the sum of lane `a` times lane `a + d`.
    diagonals: Vec<f64>,
    /// For each entry of the lower triangle, its place in `diagonals`.
    places: Vec<usize>,
    running: Vec<f64>,
    gram: Vec<f64>,
    heads: Vec<u16>,
    links: Vec<u16>,
}

impl SlidingSums {
    /// `lanes_of` says where in a row each column of the matrix is.
    pub fn new(lanes_of: &[usize], block_rows: usize) -> Self {
        let width = lanes_of.len();
        let place = |a: usize, b: usize| a.min(b) * width + a.abs_diff(b);
        let places = (lanes_of.iter().enumerate())
            .flat_map(|(i, &a)| lanes_of[..=i].iter().map(move |&b| place(a, b)))
            .collect();
        Self {
            width,
            diagonals: vec![0.0; width * width],
            places,
            running: vec![0.0; width],
            gram: vec![0.0; triangle(width)],
            heads: vec![],
            links: vec![END; block_rows],
        }
    }

    /// Adds a chain's long runs to each of `bins`, and returns the heads and links of chains of its
    /// other rows.
    #[inline(always)]
    pub fn take_runs(
        &mut self,
        rows: Rows,
        chain: Chain,
        bins: &[usize],
        sums: &mut BinSums,
    ) -> (&[u16], &[u16]) {
        let most_rows = (CHAIN_BYTES / (8 * self.width)).max(64);
        let (mut head, mut n_chained, mut n_taken) = (END, 0, 0);
        self.heads.clear();
        // A chain leads from later rows to earlier ones.
        let mut last = chain.head as usize;
        while last < rows.count() {
            let mut first = last;
            while chain.links[first] as usize + 1 == first && rows.slides_on(first) {
                first -= 1;
            }
            if last - first >= self.width {
                self.add_run(rows.spanned(first, last, self.width));
                n_taken += (last + 1 - first) as u64;
            } else {
                for row in (first..=last).rev() {
                    self.links[row] = std::mem::replace(&mut head, row as u16);
                    n_chained += 1;
                    if n_chained == most_rows {
                        self.heads.push(head);
                        (head, n_chained) = (END, 0);
                    }
                }
            }
            last = chain.links[first] as usize;
        }
        if n_taken > 0 {
            for (entry, &place) in self.gram.iter_mut().zip(&self.places) {
                *entry = std::mem::take(&mut self.diagonals[place]);
            }
            for &bin in bins {
                sums.counts[bin] += n_taken;
                add_to(&mut sums.grams[bin * self.gram.len()..], &self.gram);
            }
        }
        self.heads.extend((head != END).then_some(head));
        (&self.heads, &self.links)
    }

    /// Adds every window of `values`, of which there must be at least `width`.
    #[inline(always)]
    fn add_run(&mut self, values: &[f64]) {
        let (width, running) = (self.width, &mut self.running[..]);
        let n_rows = values.len() + 1 - width;
        let add_products = |running: &mut [f64], t: usize| {
            for (sum, later) in running.iter_mut().zip(&values[t..]) {
                *sum += values[t] * later;
            }
        };
        // Lane `a` passes over positions `a..a + n_rows`: first those below `n_rows`, then the rest.
        running.fill(0.0);
        for t in (0..n_rows).rev() {
            add_products(running, t);
            if t < width {
                add_to(&mut self.diagonals[t * width..][..width - t], running);
            }
        }
        running.fill(0.0);
        for a in 1..width {
            add_products(running, n_rows + a - 1);
            add_to(&mut self.diagonals[a * width..][..width - a], running);
        }
    }
}
