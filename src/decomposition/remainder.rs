//! What the members see: a series without its effects and outliers, brought to its present level.

use super::filter::{Extras, Filter};
use super::link::bounded_exp;
use super::rows::each_row;
use super::settings::FilterSettings;
use crate::base::Isa;
use crate::stats::extent;

/// A series after the smoother's last pass.
pub struct Smoothed<'a> {
    pub amounts: &'a [f64],
    pub factors: &'a [f64],
    /// The working values less the effects.
    pub values: &'a [f64],
    pub extras: &'a Extras,
    /// Each row's extra variance, were its level at least this multiple of the series' mean.
    pub excesses_at: &'a dyn Fn(&[f64]) -> Vec<f64>,
    pub noise: f64,
    pub filter: &'a Filter,
    pub isa: Isa,
}

pub struct Remainder {
    /// For each row. NaN for a hole.
    pub values: Vec<f64>,
    pub factors: Vec<f64>,
    /// For each row, the part of its amount that was set aside as an outlier.
    pub outliers: Vec<f64>,
    /// For each row, the shift between it and the next, in logarithms.
    pub shifts: Vec<f64>,
    /// For each row, how far its value was moved for the shifts since, in logarithms.
    pub since: Vec<f64>,
}

/// How many columns that is.
pub const ROW_FINDINGS: usize = 5;

impl Remainder {
    pub fn of_rows(&self) -> [&[f64]; ROW_FINDINGS] {
        [&self.values, &self.factors, &self.outliers, &self.shifts, &self.since]
    }
}

/// What the latest disturbance means for a forecast.
#[derive(Default)]
pub struct Outlook {
    /// The factor from the filter's last level to the one that is forecast from.
    pub settled: f64,
    /// The level that the latest values show, and that before them, over the one forecast from.
    /// Both go to 1 as the change gets older.
    pub if_lasting: f64,
    pub if_passing: f64,
}

/// The latest disturbance. Levels are factors on the filter's.
struct Change {
    if_lasting: f64,
    if_passing: f64,
    /// Of its lasting.
    chance: f64,
    /// From 1 when it is new, to 0 when it is settled.
    doubt: f64,
}

impl Change {
    const NONE: Self = Self { if_lasting: 1.0, if_passing: 1.0, chance: 1.0, doubt: 0.0 };

    /// The mean of the two levels, or of their logarithms if that is nearer to the earlier one.
    fn expected(&self) -> f64 {
        let ratio = self.if_lasting / self.if_passing;
        let moved =
            if ratio > 1.0 { ratio.powf(self.chance) } else { 1.0 + self.chance * (ratio - 1.0) };
        if self.chance == 1.0 { self.if_lasting } else { self.if_passing * moved }
    }
}

/// For each row, the logarithm that brings it to the present level: the sum of the shifts since.
///
/// No stretch between shifts is moved beyond the mean of the last one. Otherwise a series that
/// jumps up and drifts back, again and again, would have its past multiplied each time.
fn changes_of_level(values: &[f64], shifts: &[f64]) -> Vec<f64> {
    let mut since = vec![0.0; values.len()];
    let log_mean = |stretch: &[f64]| {
        let known = || stretch.iter().filter(|value| !value.is_nan());
        (known().sum::<f64>() / known().count() as f64).ln()
    };
    let mut ends = (0..values.len()).rev().filter(|&t| shifts[t] != 0.0).map(|t| t + 1).peekable();
    let Some(&last) = ends.peek() else { return since };
    let (present, mut total) = (log_mean(&values[last..]), 0.0);
    while let Some(end) = ends.next() {
        let stretch = ends.peek().map_or(0, |&start| start)..end;
        total += shifts[end - 1];
        let apart = present - log_mean(&values[stretch.clone()]);
        since[stretch].fill(total.max(apart.min(0.0)).min(apart.max(0.0)));
    }
    since
}

impl Smoothed<'_> {
    pub fn remainder(&self, settings: &FilterSettings) -> (Remainder, Outlook) {
        let (n, isa, noise) = (self.amounts.len(), self.isa, self.noise);
        let Extras { sparse, outlier, shift, .. } = self.extras;
        let (mut shifts, mut outlier_scores) = (vec![0.0; n], vec![0.0; n]);
        self.filter.smooth(|t, found| {
            shifts[t] = shift[t] * found.shift.score;
            outlier_scores[t] = found.outlier.score;
        });

        let (doubts, informative) = (self.doubts(&shifts), settings.informative_excess);
        // Far above the mean that the link was linearised at, the smoother overshoots.
        let observed = each_row!(
            isa, amount = self.amounts, factor = self.factors, doubt = doubts
            => if doubt <= informative { amount / factor } else { f64::NAN }
        );
        let [_, highest, n_observed] = extent(&observed);
        let highest = if n_observed > 0.0 { highest } else { f64::INFINITY };
        let smoothed = each_row!(
            isa, value = self.values, sparse = sparse, outlier = outlier, score = outlier_scores
            => bounded_exp(value - (noise + sparse + outlier) * score).min(highest)
        );

        // The share of an outlier that is set aside is that of its variance which is extra.
        let outliers = each_row!(
            isa, amount = self.amounts, factor = self.factors, level = smoothed, extra = outlier => {
                let part = extra / (extra + noise) * (amount - level * factor);
                if extra == 0.0 { 0.0 } else { part }
            }
        );
        let cleaned = each_row!(
            isa, amount = self.amounts, factor = self.factors, level = smoothed, outlier = outliers,
            doubt = doubts => {
                // A quiet row over its factor is mostly noise, so it leans on the smoothed level.
                let (kept, trust) = ((amount - outlier) / factor, informative / doubt);
                let leaning = trust * kept.min(highest) + (1.0 - trust) * level;
                if (doubt <= informative) | kept.is_nan() { kept } else { leaning }
            }
        );
        let since = changes_of_level(&cleaned, &shifts);
        let change = self.latest_change(&since, &outliers, settings);
        let settled = change.expected();
        let log_settled = settled.ln();
        let since = each_row!(isa, since = since => since + log_settled);
        let values = each_row!(isa, value = cleaned, since = since => value * bounded_exp(since));
        let outlook = Outlook {
            settled,
            if_lasting: 1.0 + change.doubt * (change.if_lasting / settled - 1.0),
            if_passing: 1.0 + change.doubt * (change.if_passing / settled - 1.0),
        };
        (Remainder { values, factors: self.factors.to_vec(), outliers, shifts, since }, outlook)
    }

    /// The extra variance that each row owes to what is taken out of it: a low factor, or the shifts
    /// since. Zeros that are neither a night nor an outage then reach the members as zeros.
    fn doubts(&self, shifts: &[f64]) -> Vec<f64> {
        let (mut levels, mut level) = (vec![0.0; shifts.len()], 1.0);
        for (slot, &shift) in levels.iter_mut().zip(shifts).rev() {
            if shift != 0.0 {
                level *= bounded_exp(-shift);
            }
            *slot = level;
        }
        (self.excesses_at)(&levels)
    }

    /// A quiet step, at night or at the end of a season, counts for less than one.
    fn busy_steps_after(&self, row: usize) -> f64 {
        let known = |first: usize| {
            let rows = self.factors[first..].iter().zip(&self.amounts[first..]);
            rows.filter(|(_, amount)| !amount.is_nan()).map(|(factor, _)| factor)
        };
        let usual = known(0).sum::<f64>() / known(0).count() as f64;
        known(row + 1).map(|factor| (factor / usual).min(1.0)).sum()
    }

    /// After `age` further rows, the chance that it lasts is `1 - (1 - p) exp(-(age / settling)^2)`. At first it is p,
    /// which is high only in a series with hardly any noise, whose every move has lasted.
    fn latest_change(&self, since: &[f64], outliers: &[f64], settings: &FilterSettings) -> Change {
        let at_first = (1.0 - self.noise).clamp(0.0, 1.0).powf(settings.persistence_power);
        let Some(last) = self.amounts.iter().rposition(|amount| !amount.is_nan()) else {
            return Change::NONE;
        };
        let mut shifted = Change::NONE;
        if let Some(before) = since.iter().rposition(|&shift| shift != 0.0) {
            // A shift is in doubt only as far as it leads away from the usual level, so that the
            // end of an outage is believed at once.
            let mut earlier = since[..=before].to_vec();
            let (_, &mut usual, _) = earlier.select_nth_unstable_by(before / 2, f64::total_cmp);
            let doubtful = usual.clamp(since[before].min(0.0), since[before].max(0.0));
            let age = (self.busy_steps_after(before) - 1.0).max(0.0);
            let freshness = (-(age / settings.settling).powi(2)).exp();
            let doubt = (-(age / (settings.doubt_settlings * settings.settling)).powi(2)).exp();
            let chance = 1.0 - (1.0 - at_first) * freshness;
            shifted = Change { if_lasting: 1.0, if_passing: bounded_exp(-doubtful), chance, doubt };
        }
        let kept = self.amounts[last] - outliers[last];
        if outliers[last] == 0.0 || kept <= 0.0 {
            return shifted;
        }
        let if_passing = shifted.expected();
        let if_lasting = if_passing * (self.amounts[last] / kept).max(settings.least_mean);
        Change { if_lasting, if_passing, chance: at_first, doubt: 1.0 }
    }
}
