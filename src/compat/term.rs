//! One effect: which of its levels a row is at, and what each level does.

use std::borrow::Cow;
use std::ops::Range;

use serde::Deserialize;

use crate::base::{Column, Error, Panel, Result, require};

/// Rows are dealt into this many folds by time, so that an effect can be seen to recur.
pub const FOLDS: usize = 4;

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    /// A deviation `d` multiplies by `1 + d`.
    Factor,
    /// It adds `d` times the series' unit, which suits values of either sign.
    Shift,
}

impl Mode {
    pub fn neutral(self) -> f64 {
        f64::from(self == Self::Factor)
    }

    #[inline(always)]
    pub fn with(self, effect: f64, deviation: f64) -> f64 {
        if self == Self::Factor { effect * (1.0 + deviation) } else { effect + deviation }
    }

    #[inline(always)]
    pub fn without(self, effect: f64, deviation: f64) -> f64 {
        if self == Self::Factor { effect / (1.0 + deviation) } else { effect - deviation }
    }

    /// The value at this level under this effect.
    #[inline(always)]
    pub fn apply(self, level: f64, effect: f64, unit: f64) -> f64 {
        if self == Self::Factor { level * effect } else { level + effect * unit }
    }

    #[inline(always)]
    pub fn remove(self, value: f64, effect: f64, unit: f64) -> f64 {
        if self == Self::Factor { value / effect } else { value - effect * unit }
    }
}

pub enum Input<'a> {
    /// The position, among the levels, of each of the panel's distinct times.
    Time(&'a [f64]),
    /// A column `lag` steps earlier. With knots it holds numbers, and without them level codes.
    Column { column: usize, lag: isize, knots: &'a [f64] },
}

pub struct Term<'a> {
    pub input: Input<'a>,
    /// The fold of each distinct time.
    pub folds: &'a [u8],
    /// The panel's deviation at each level.
    pub pooled: &'a [f64],
    /// A static column, and the deviations of each of its groups, group after group.
    pub groups: Vec<(usize, &'a [f64])>,
    /// How far series differ at each level, as a variance in units of the noise. Empty if not.
    pub spread: &'a [f64],
    /// The width of the moving level that it is measured against.
    pub window: usize,
    /// What a row's weight in the series' own deviation keeps with each step of age.
    pub decay: f64,
    /// Whether lags can learn it too.
    pub is_seasonal: bool,
    /// Whether a level that has hardly a value is a time when the series is closed.
    pub marks_closed: bool,
}

/// A row lies `share` of the way from level `low` to the next, or past the levels if at none.
#[derive(Clone, Copy)]
pub struct Place {
    pub low: u16,
    pub fold: u8,
    pub share: f32,
}

/// The places of one series' rows.
pub enum Places<'a> {
    All(Cow<'a, [Place]>),
    /// Only the rows at a level that does something, which for a holiday are few.
    Some(Vec<(u32, Place)>),
}

impl Places<'_> {
    /// Latest first.
    #[inline(always)]
    pub fn for_each(&self, mut visit: impl FnMut(usize, Place)) {
        match self {
            Self::All(all) => all.iter().enumerate().rev().for_each(|(t, &place)| visit(t, place)),
            Self::Some(some) => some.iter().rev().for_each(|&(t, place)| visit(t as usize, place)),
        }
    }

    /// For a term whose deviations at the levels that are not `active` are known to be zero.
    pub fn only(self, active: &[bool]) -> Self {
        let Self::All(all) = &self else { return self };
        let is_active = |place: &Place| {
            let low = usize::from(place.low);
            active[low] || (place.share > 0.0 && active[low + 1])
        };
        Self::Some((0..).zip(all.iter().copied()).filter(|(_, place)| is_active(place)).collect())
    }
}

impl Place {
    /// `table` comes from `padded`.
    #[inline(always)]
    pub fn read(self, table: &[f64]) -> f64 {
        let low = table[self.low as usize];
        low + f64::from(self.share) * (table[self.low as usize + 1] - low)
    }
}

/// Deviations with the first repeated, which closes a cycle, and zeros for rows at no level.
pub fn padded(mut deviations: Vec<f64>) -> Vec<f64> {
    deviations.extend([deviations[0], 0.0, 0.0]);
    deviations
}

impl Term<'_> {
    pub fn n_levels(&self) -> usize {
        self.pooled.len()
    }

    pub fn has_own(&self) -> bool {
        !self.spread.is_empty()
    }

    pub fn check(&self, panel: &Panel, n_times: usize) -> Result<()> {
        let n = self.n_levels();
        let is_static = |at| matches!(panel.columns.get(at), Some(Column::PerSeries(_)));
        let has_input = match self.input {
            Input::Time(positions) => positions.len() == n_times,
            Input::Column { column, knots, .. } => {
                matches!(panel.columns.get(column), Some(Column::PerRow(_)))
                    && [0, n].contains(&knots.len())
            }
        };
        let fits = (1..usize::from(u16::MAX) - 2).contains(&n)
            && self.window > 0
            && self.folds.len() == n_times
            && [0, n].contains(&self.spread.len())
            && self.groups.iter().all(|(at, table)| is_static(*at) && table.len() % n == 0);
        require(has_input && fits, Error::InconsistentDesign("an effect"))
    }

    #[inline(always)]
    fn place(&self, position: f64, time: usize) -> Place {
        let (n, fold) = (self.n_levels(), self.folds[time] % FOLDS as u8);
        match position as u16 {
            low if position >= 0.0 && usize::from(low) < n => {
                Place { low, fold, share: (position - f64::from(low)) as f32 }
            }
            _ => Place { low: n as u16 + 1, fold, share: 0.0 },
        }
    }

    /// The place of each distinct time, if the term goes by time.
    pub fn places_of_times(&self) -> Vec<Place> {
        let Input::Time(positions) = self.input else { return vec![] };
        let positions = positions.iter().take(self.folds.len()).enumerate();
        positions.map(|(time, &position)| self.place(position, time)).collect()
    }

    /// The places of these rows of one series, which have these `times`.
    pub fn places<'b>(
        &self,
        panel: &Panel,
        of_times: &'b [Place],
        (times, are_consecutive): (&[i32], bool),
        rows: Range<usize>,
    ) -> Places<'b> {
        Places::All(match self.input {
            Input::Time(_) if are_consecutive => {
                of_times[times[0] as usize..][..times.len()].into()
            }
            Input::Time(_) => times.iter().map(|&t| of_times[t as usize]).collect(),
            Input::Column { column, lag, knots } => {
                let Column::PerRow(values) = panel.columns[column] else {
                    return Places::Some(vec![]);
                };
                let values = &values[rows];
                let place = |(t, &time): (usize, &i32)| {
                    let value = values.get(t.wrapping_add_signed(-lag)).copied();
                    self.place(value.map_or(f64::NAN, |v| position_among(knots, v)), time as usize)
                };
                times.iter().enumerate().map(place).collect()
            }
        })
    }

    /// The panel's and the groups' deviations together, for one series.
    pub fn shared(&self, mode: Mode, panel: &Panel, series: usize) -> Vec<f64> {
        let (mut table, n) = (self.pooled.to_vec(), self.n_levels());
        for &(column, groups) in &self.groups {
            let own = group_of(panel, column, series).and_then(|at| groups.chunks(n).nth(at));
            for (total, &more) in table.iter_mut().zip(own.unwrap_or(&[])) {
                *total = mode.with(*total + mode.neutral(), more) - mode.neutral();
            }
        }
        table
    }
}

pub fn group_of(panel: &Panel, column: usize, series: usize) -> Option<usize> {
    match panel.columns.get(column) {
        Some(Column::PerSeries(codes)) if codes[series] >= 0.0 => Some(codes[series] as usize),
        _ => None,
    }
}

/// A curve is flat beyond its ends, and a level unseen in training counts as the lowest.
#[inline]
fn position_among(knots: &[f64], value: f64) -> f64 {
    if knots.is_empty() || value.is_nan() {
        return if value < 0.0 { 0.0 } else { value };
    }
    match knots.iter().filter(|&&knot| knot <= value).count() {
        0 => 0.0,
        above if above == knots.len() => (above - 1) as f64,
        above => {
            let (low, high) = (knots[above - 1], knots[above]);
            (above - 1) as f64 + (value - low) / (high - low)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_curve_is_straight_between_knots_and_flat_beyond_them() {
        let positions = [-9.0, 1.0, 2.0, 4.0, 99.0].map(|v| position_among(&[1.0, 3.0, 5.0], v));
        assert_eq!(positions, [0.0, 0.0, 0.5, 1.5, 2.0]);
    }

    #[test]
    fn the_last_level_of_a_cycle_leads_to_the_first() {
        assert_eq!(Place { low: 1, fold: 0, share: 0.25 }.read(&padded(vec![8.0, 4.0])), 5.0);
    }
}
