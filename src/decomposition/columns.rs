//! Many regressors under one series' filter, advanced a vector of columns at a time.

use std::ops::Range;

use pulp::Simd;

use super::design::{Part, SeriesDesign};
use super::filter::Filter;
use super::table::{ROWS, vector_at};
use crate::base::Lanes;

/// Neighbouring columns that are read as one vector. Its lanes past `width` hold other columns.
#[derive(Clone, Copy)]
pub struct Window {
    pub is_covariate: bool,
    /// Its first column: within the calendar or the covariates, and among those selected.
    source: usize,
    pub place: usize,
    pub width: usize,
}

/// The columns of some terms, packed together in their order.
pub struct Selection {
    pub windows: Vec<Window>,
    /// Where each term lies once packed.
    pub terms: Vec<Range<usize>>,
    pub width: usize,
}

impl Selection {
    pub fn new<S: Simd>(terms: &[Range<usize>], n_calendar: usize) -> Self {
        let mut columns: Vec<usize> = terms.iter().cloned().flatten().collect();
        columns.sort_unstable();
        let (mut windows, mut place) = (vec![], 0);
        for run in columns.chunk_by(|&one, &next| next == one + 1 && next != n_calendar) {
            for part in run.chunks(S::F64_LANES) {
                let is_covariate = part[0] >= n_calendar;
                let source = if is_covariate { part[0] - n_calendar } else { part[0] };
                windows.push(Window { is_covariate, source, place, width: part.len() });
                place += part.len();
            }
        }
        let place_of = |column: usize| columns.partition_point(|&other| other < column);
        let terms = terms.iter().map(|term| place_of(term.start)..place_of(term.end)).collect();
        Self { windows, terms, width: columns.len() }
    }

    /// A value for each selected column, from a vector for each window.
    pub fn unpack<S: Simd>(&self, by_window: &[Lanes<S>], out: &mut [f64]) {
        for (window, values) in self.windows.iter().zip(by_window) {
            out[window.place..][..window.width].copy_from_slice(&values.lanes()[..window.width]);
        }
    }
}

/// The values of the rows from `first` on, with zeros past the last.
#[inline(always)]
pub fn from_row(values: &[f64], first: usize) -> [f64; ROWS] {
    let mut found = [0.0; ROWS];
    for (row, slot) in found.iter_mut().enumerate() {
        *slot = values.get(first + row).copied().unwrap_or(0.0);
    }
    found
}

/// The selected columns of one series, on their way through its filter.
pub struct FilteredColumns<'a, S: Simd> {
    simd: S,
    design: &'a SeriesDesign<'a>,
    filter: &'a Filter,
    windows: &'a [Window],
    /// The windows that are the calendar's, which come first.
    n_calendar: usize,
    /// For each window, its level, slope and transient.
    states: Vec<[Lanes<S>; 3]>,
}

impl<'a, S: Simd> FilteredColumns<'a, S> {
    #[inline(always)]
    pub fn new(simd: S, design: &'a SeriesDesign, filter: &'a Filter, of: &'a Selection) -> Self {
        let states = vec![[Lanes::splat(simd, 0.0); 3]; of.windows.len()];
        let n_calendar = of.windows.partition_point(|window| !window.is_covariate);
        Self { simd, design, filter, windows: &of.windows, n_calendar, states }
    }

    /// `State::advance` for the rows from `first` on. `take` gets each window's number, and its
    /// innovations in those rows. Those past the series' end are finite, and mean nothing.
    #[inline(always)]
    pub fn advance(&mut self, first: usize, mut take: impl FnMut(usize, [Lanes<S>; ROWS])) {
        let (simd, gains) = (self.simd, &self.filter.gains);
        let mut splats = [[Lanes::splat(simd, 0.0); 3]; ROWS];
        for (splat, gain) in splats.iter_mut().zip(&gains[first..]) {
            let (level, slope) = (Lanes::splat(simd, gain.level), Lanes::splat(simd, gain.slope));
            *splat = [level, slope, Lanes::splat(simd, gain.transient)];
        }
        let persistence = Lanes::splat(simd, self.filter.persistence);
        let (n_calendar, n_windows) = (self.n_calendar, self.windows.len());
        for (part, kind) in
            [(0..n_calendar, Part::Calendar), (n_calendar..n_windows, Part::Covariates)]
        {
            if part.is_empty() {
                continue;
            }
            let rows = self.design.rows(first, kind);
            let windows = self.windows[part.clone()].iter().zip(&mut self.states[part.clone()]);
            for (at, (window, state)) in part.zip(windows) {
                let [mut level, mut slope, mut transient] = *state;
                let mut innovations = [level; ROWS];
                for (row, [of_level, of_slope, of_transient]) in splats.into_iter().enumerate() {
                    let innovation = vector_at(simd, rows[row], window.source) - level - transient;
                    level = (level + slope).plus_product(of_level, innovation);
                    slope = slope.plus_product(of_slope, innovation);
                    transient = (persistence * transient).plus_product(of_transient, innovation);
                    innovations[row] = innovation;
                }
                *state = [level, slope, transient];
                take(at, innovations);
            }
        }
    }
}
