//! One series under the effects: its level, its sums, and its own deviations.

use serde::Deserialize;

use super::level::centred_ratio;
use super::term::{FOLDS, Input, Mode, Place, Places, Term, padded};
use crate::base::{Error, Panel, Result, require};

#[derive(Clone, Copy, Debug, Deserialize)]
pub struct EffectSettings {
    pub mode: Mode,
    /// How many of a series' latest steps are looked at.
    pub history: usize,
    /// The least noise, as a share of the level, so that no series outweighs all the others.
    pub least_noise: f64,
    /// A row whose factor is below this says nothing of the level.
    pub closed_below: f64,
    /// The least factor, which can still be divided by.
    pub least_factor: f64,
    /// Factors do not apply to a series with more than this share of its size on the other side
    /// of zero.
    pub most_opposite: f64,
    /// A phase of the season is closed if it ends in this many holes,
    pub closed_holes: usize,
    /// and has had a value at most this share as often as the series has.
    pub closed_share: f64,
    /// The sales, in units of the noise, that show a series to be open when its panel is closed.
    pub open_evidence: f64,
    /// A series is fitted again while its own effect of a column grows by more than this.
    pub large_deviation: f64,
    /// The multiple of its noise from which a series' own season is believed, whatever the panel's.
    pub own_season: f64,
    /// That multiple is doubled where the noise has only this many degrees of freedom.
    pub scant_freedom: f64,
}

pub struct Effects<'a> {
    pub settings: EffectSettings,
    pub terms: Vec<Term<'a>>,
    /// For each row, which of the distinct times it has.
    pub times: &'a [i32],
    places_of_times: Vec<Vec<Place>>,
}

impl<'a> Effects<'a> {
    pub fn new(settings: EffectSettings, terms: Vec<Term<'a>>, times: &'a [i32]) -> Self {
        let places_of_times = terms.iter().map(Term::places_of_times).collect();
        Self { settings, terms, times, places_of_times }
    }

    pub fn check(&self, panel: &Panel) -> Result<()> {
        let n_times = self.terms.first().map_or(usize::MAX, |term| term.folds.len());
        let is_known = self.times.iter().fold(true, |all, &t| all & ((t as usize) < n_times));
        let fits = is_known && self.times.len() == panel.values.len();
        require(fits, Error::InconsistentPanel("times"))?;
        self.terms.iter().try_for_each(|term| term.check(panel, n_times))
    }

    /// Entries in one series' own deviations, term after term.
    pub fn own_width(&self) -> usize {
        self.terms.iter().filter(|term| term.has_own()).map(Term::n_levels).sum()
    }

    pub fn rows_of(&self, panel: &Panel, series: usize) -> std::ops::Range<usize> {
        let span = panel.span(series);
        span.end.saturating_sub(self.settings.history).max(span.start)..span.end
    }
}

/// For each level and fold: the excess over what was expected, and the precision of that.
pub type LevelSums = Vec<[[f64; 2]; FOLDS]>;

pub struct SeriesFit<'a> {
    effects: &'a Effects<'a>,
    /// Times the sign of `unit` under factors, so mostly positive.
    pub values: Vec<f64>,
    /// The series' sign under factors and its spread under shifts. 0 if effects do not apply.
    pub unit: f64,
    places: Vec<Places<'a>>,
    shared: Vec<Vec<f64>>,
    pub own: Vec<Vec<f64>>,
    /// All terms together, for each row.
    pub effect: Vec<f64>,
    level: Vec<f64>,
    level_window: usize,
    precision: f64,
}

impl<'a> SeriesFit<'a> {
    /// Under the shared deviations alone. Sums will be taken at every level of the `wanted` terms.
    pub fn new(effects: &'a Effects<'a>, panel: &Panel, series: usize, wanted: &[usize]) -> Self {
        let (rows, mode) = (effects.rows_of(panel, series), effects.settings.mode);
        let mut values = panel.values[rows.clone()].to_vec();
        let unit = unit_of(&values, &effects.settings);
        if mode == Mode::Factor && unit < 0.0 {
            values.iter_mut().for_each(|value| *value = -*value);
        }
        let terms = effects.terms.iter();
        let shared: Vec<_> = terms.clone().map(|t| padded(t.shared(mode, panel, series))).collect();
        let times = &effects.times[rows.clone()];
        let are_consecutive =
            times.windows(2).fold(!times.is_empty(), |all, pair| all & (pair[0] + 1 == pair[1]));
        let places_of = |(at, term): (usize, &Term)| {
            let of_times = &effects.places_of_times[at];
            let places = term.places(panel, of_times, (times, are_consecutive), rows.clone());
            let differs = |level: usize| term.spread.get(level % term.n_levels()) > Some(&0.0);
            let active: Vec<bool> = shared[at]
                .iter()
                .enumerate()
                .map(|(level, &d)| d != 0.0 || differs(level))
                .collect();
            // A weight that decays has to see every row.
            let is_sparse = !active[0] && term.decay == 1.0 && !wanted.contains(&at);
            if is_sparse { places.only(&active) } else { places }
        };
        let places = terms.clone().enumerate().map(places_of).collect();
        let mut fit = Self {
            effects,
            values,
            unit,
            places,
            shared,
            own: terms.map(|term| padded(vec![0.0; term.n_levels()])).collect(),
            effect: vec![],
            level: vec![],
            level_window: 0,
            precision: 0.0,
        };
        fit.effect = fit.effect_of(|_| true, false);
        fit
    }

    /// What some of the terms do to each row.
    pub fn effect_of(&self, is_wanted: impl Fn(&Term) -> bool, with_own: bool) -> Vec<f64> {
        let mode = self.effects.settings.mode;
        let mut effect = vec![mode.neutral(); self.values.len()];
        for (at, term) in self.effects.terms.iter().enumerate().filter(|(_, t)| is_wanted(t)) {
            for table in [&self.shared[at], &self.own[at]].iter().take(1 + usize::from(with_own)) {
                if term.n_levels() > effect.len() || table.iter().any(|&value| value != 0.0) {
                    self.places[at]
                        .for_each(|t, place| effect[t] = mode.with(effect[t], place.read(table)));
                }
            }
        }
        effect
    }

    /// Takes the series' own deviations as given, term after term.
    pub fn assume(&mut self, mut own: &[f64]) {
        for (term, table) in
            self.effects.terms.iter().zip(&mut self.own).filter(|(t, _)| t.has_own())
        {
            *table = padded(own[..term.n_levels()].to_vec());
            own = &own[term.n_levels()..];
        }
    }

    pub fn largest_own_of_a_column(&self) -> f64 {
        let terms = self.effects.terms.iter().zip(&self.own);
        let of_columns = terms.filter(|(term, _)| matches!(term.input, Input::Column { .. }));
        of_columns.flat_map(|(_, own)| own).fold(0.0, |largest, own| own.abs().max(largest))
    }

    fn forget_level(&mut self) {
        self.level_window = 0;
    }

    fn measure_level(&mut self, window: usize) {
        if std::mem::replace(&mut self.level_window, window) == window {
            return;
        }
        let (settings, unit) = (&self.effects.settings, self.unit);
        let rows = self.values.iter().zip(&self.effect);
        let pairs = rows.clone().map(|(&value, &effect)| match settings.mode {
            _ if value.is_nan() => (0.0, 0.0),
            Mode::Factor => (value, effect),
            Mode::Shift => (value - unit * effect, 1.0),
        });
        self.level = centred_ratio(pairs, window);
        let (mut squares, mut total, mut count) = (0.0, 0.0, 0.0);
        for ((&value, &effect), level) in rows.zip(&mut self.level) {
            let expected = settings.mode.apply(*level, effect, unit);
            if (value - expected).is_nan() || (settings.mode == Mode::Factor && *level <= 0.0) {
                *level = f64::NAN;
                continue;
            }
            squares += (value - expected).powi(2);
            (total, count) = (total + expected, count + 1.0);
        }
        // Under factors the variance goes with the mean, as for counts.
        let least = settings.least_noise.powi(2);
        let precision = match settings.mode {
            Mode::Factor => 1.0 / (squares / total).max(least * total / count),
            Mode::Shift => 1.0 / (squares / count / (unit * unit)).max(least),
        };
        self.precision = if precision.is_finite() && count > 2.0 { precision } else { 0.0 };
    }

    /// A term's sums under all the current deviations. A row's weight falls by `decay` a step.
    pub fn sums(&mut self, at: usize, decay: f64) -> LevelSums {
        let (term, mode) = (&self.effects.terms[at], self.effects.settings.mode);
        self.measure_level(term.window);
        let n = term.n_levels();
        let mut sums = vec![[[0.0; 2]; FOLDS]; n + 3];
        let (mut weight, per_unit) = (self.precision, self.unit.recip());
        self.places[at].for_each(|t, Place { low, fold, share }| {
            let expected = mode.apply(self.level[t], self.effect[t], self.unit);
            weight *= decay;
            if expected.is_nan() {
                return;
            }
            let (excess, size) = match mode {
                Mode::Factor => (weight * (self.values[t] - expected), weight * expected),
                Mode::Shift => (weight * (self.values[t] - expected) * per_unit, weight),
            };
            let mut add = |level: u16, share: f64| {
                let sum = &mut sums[usize::from(level)][usize::from(fold) % FOLDS];
                *sum = [sum[0] + share * excess, sum[1] + share * size];
            };
            add(low, 1.0 - f64::from(share));
            if share > 0.0 {
                add(low + 1, f64::from(share));
            }
        });
        let wrapped = sums[n];
        sums[0]
            .as_flattened_mut()
            .iter_mut()
            .zip(wrapped.as_flattened())
            .for_each(|(a, b)| *a += b);
        sums.truncate(n);
        sums
    }

    /// Estimates the series' own deviations, a term at a time. `watch` sees each term's estimates
    /// before they are shrunk: for each level and fold, a deviation and its precision.
    pub fn sweep(&mut self, mut watch: impl FnMut(usize, &LevelSums)) {
        let (effects, mode) = (self.effects, self.effects.settings.mode);
        for (at, term) in effects.terms.iter().enumerate().filter(|(_, term)| term.has_own()) {
            let mut sums = self.sums(at, term.decay);
            let mut own = vec![0.0; term.n_levels()];
            for (folds, &current) in sums.iter_mut().zip(&self.own[at]) {
                *folds = folds.map(|fold| as_estimate(mode, fold, current));
            }
            let is_season = term.is_seasonal || term.marks_closed;
            // A few sales agree by chance, and the zeros between them agree exactly.
            let mut sales = self.values.iter().filter(|value| value.abs() > 0.0);
            let is_telling = is_season && sales.nth(term.n_levels()).is_some();
            let least = if is_telling { proven_spread(&sums, &effects.settings) } else { 0.0 };
            for (level, folds) in sums.iter().enumerate() {
                let total: f64 = folds.iter().map(|[mean, precision]| mean * precision).sum();
                let precision: f64 = folds.iter().map(|fold| fold[1]).sum();
                let spread = term.spread[level].max(least);
                own[level] = total * spread / (precision * spread + 1.0);
            }
            watch(at, &sums);
            if mode == Mode::Factor {
                if self.keeps_other_hours(at, &sums, &own) {
                    own = sums.iter().map(unshrunk).collect();
                }
                own.iter_mut().for_each(|d| *d = d.max(effects.settings.least_factor - 1.0));
                if term.marks_closed {
                    self.mark_closed(at, &mut own);
                }
            }
            let (old, new) = (&self.own[at], padded(own));
            let (effect, is_first) = (&mut self.effect, old.iter().all(|&d| d == 0.0));
            self.places[at].for_each(|t, place| {
                let rest =
                    if is_first { effect[t] } else { mode.without(effect[t], place.read(old)) };
                effect[t] = mode.with(rest, place.read(&new));
            });
            self.own[at] = new;
        }
        self.forget_level();
    }

    /// Whether the series sells, time after time, at a level of a cycle that would stay closed
    /// under its shrunk deviations. The panel's cycle then says nothing about its own.
    fn keeps_other_hours(&self, at: usize, estimates: &LevelSums, own: &[f64]) -> bool {
        let settings = &self.effects.settings;
        let is_open = |level: usize, folds: &[[f64; 2]; FOLDS]| {
            let factor = |deviation: f64| (1.0 + self.shared[at][level]) * (1.0 + deviation);
            let closed = settings.closed_below;
            let sales: f64 = folds.iter().map(|[mean, precision]| (1.0 + mean) * precision).sum();
            factor(0.0).max(factor(own[level])) < closed
                && folds.iter().filter(|fold| factor(fold[0]) > closed).count() >= FOLDS - 1
                && sales > settings.open_evidence
        };
        matches!(self.effects.terms[at].input, Input::Time(_))
            && estimates.iter().enumerate().any(|(level, folds)| is_open(level, folds))
    }

    /// Measures the spread again, now that the values have changed.
    pub fn remeasure_unit(&mut self) {
        if self.effects.settings.mode == Mode::Shift {
            // It is divided by, so it stays above zero.
            self.unit = unit_of(&self.values, &self.effects.settings).max(1e-9 * self.unit);
        }
    }

    /// The levels of a term that have hardly ever had a value, and not lately.
    fn mark_closed(&self, at: usize, own: &mut [f64]) {
        let settings = &self.effects.settings;
        let Some(first) = self.values.iter().position(|value| !value.is_nan()) else { return };
        let n_present = self.values[first..].iter().filter(|value| !value.is_nan()).count();
        if n_present == self.values.len() - first {
            return;
        }
        let rare = settings.closed_share * n_present as f64 / (self.values.len() - first) as f64;
        let mut counts = vec![[0; 3]; own.len() + 2];
        self.places[at].for_each(|t, place| {
            let [rows, values, latest_holes] = &mut counts[usize::from(place.low)];
            *rows += usize::from(t >= first);
            *values += usize::from(!self.values[t].is_nan());
            *latest_holes += usize::from(t >= first && *values == 0);
        });
        for (own, [rows, values, latest_holes]) in own.iter_mut().zip(counts) {
            if latest_holes >= settings.closed_holes && values as f64 <= rare * rows as f64 {
                *own = settings.least_factor - 1.0;
            }
        }
    }
}

/// From a level's sums under its `current` deviation, to the deviation that they point to.
pub fn as_estimate(mode: Mode, [excess, size]: [f64; 2], current: f64) -> [f64; 2] {
    match mode {
        _ if size <= 0.0 => [0.0, 0.0],
        Mode::Factor => [(1.0 + excess / size) * (1.0 + current) - 1.0, size / (1.0 + current)],
        Mode::Shift => [current + excess / size, size],
    }
}

fn unshrunk(folds: &[[f64; 2]; FOLDS]) -> f64 {
    let precision: f64 = folds.iter().map(|fold| fold[1]).sum();
    folds.iter().map(|fold| fold[0] * fold[1]).sum::<f64>() / precision.max(f64::MIN_POSITIVE)
}

/// The spread that a series' own cycles prove, by agreeing with each other. That of the panel
/// would flatten a strongly seasonal series among many that are not.
fn proven_spread(estimates: &LevelSums, settings: &EffectSettings) -> f64 {
    let (mut signal, mut noise, mut precision) = (0.0, 0.0, 0.0);
    let (mut n_levels, mut freedom) = (0.0, 0.0);
    for folds in estimates {
        let (mean, seen) = (unshrunk(folds), folds.iter().filter(|fold| fold[1] > 0.0));
        if seen.clone().count() > 1 {
            for [deviation, weight] in seen {
                signal += weight * mean * mean;
                noise += weight * (deviation - mean).powi(2);
                (precision, freedom) = (precision + weight, freedom + 1.0);
            }
            (n_levels, freedom) = (n_levels + 1.0, freedom - 1.0);
        }
    }
    if signal == 0.0 {
        return 0.0;
    }
    let needed = settings.own_season * (1.0 + settings.scant_freedom / freedom);
    let ratio = (signal / n_levels) / (noise.max(1e-9 * signal) / freedom);
    (ratio / needed - 1.0).max(0.0) * n_levels / precision
}

fn unit_of(values: &[f64], settings: &EffectSettings) -> f64 {
    let present = || values.iter().filter(|value| !value.is_nan());
    let (total, size, count) =
        present().fold((0.0, 0.0, 0.0), |(a, b, n), value| (a + value, b + value.abs(), n + 1.0));
    match settings.mode {
        _ if size == 0.0 => settings.mode.neutral(),
        Mode::Factor if total.abs() >= (1.0 - 2.0 * settings.most_opposite) * size => {
            total.signum()
        }
        Mode::Factor => 0.0,
        Mode::Shift => present().map(|value| (value - total / count).abs()).sum::<f64>() / count,
    }
}
