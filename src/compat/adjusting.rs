//! Takes the effects and disturbances out of each history, and gives the effects of a horizon.

use std::borrow::Cow;

use rayon::prelude::*;

use super::disturbances::{Episode, Kind, Robustness, find_episodes};
use super::series::{Effects, SeriesFit};
use super::term::Mode;
use crate::base::{Control, Error, Panel, Result, require};

const MOST_SWEEPS: usize = 4;

/// What is kept of one series besides its adjusted values.
#[derive(Default)]
pub struct SeriesSummary {
    pub unit: f64,
    pub own: Vec<f64>,
    /// What its recurring disturbances add to its mean, as a deviation.
    pub lift: f64,
    /// How far the level could fall and rise, once an unsettled episode has passed or lasted.
    pub doubt: [f64; 2],
    /// How far what was set aside or followed lately lay from the level, as a share of it.
    pub upset: f64,
    /// A row, what was expected there, and why it was set aside.
    pub anomalies: Vec<(usize, f64, Kind)>,
}

/// Buffers as long as the panel's values, which start as NaN.
pub struct Adjusted {
    /// With its effects, but without its disturbances.
    pub cleaned: Vec<f64>,
    /// Free of all effects but the seasonal ones, with nothing missing that was there.
    pub seasonal: Vec<f64>,
    /// Free of all effects, and NaN wherever nothing is known of the level.
    pub plain: Vec<f64>,
    pub series: Vec<SeriesSummary>,
}

/// Series that are `exempt` pass unchanged. `known` has, for each series, its unit and its own
/// deviations, as an earlier and longer history gave them.
pub fn adjust(
    panel: &Panel,
    effects: &Effects,
    robustness: Option<&Robustness>,
    exempt: &[bool],
    known: Option<&[f64]>,
    control: &Control,
) -> Result<Adjusted> {
    effects.check(panel)?;
    require(exempt.len() == panel.n_series(), Error::InconsistentPanel("exempt series"))?;
    let width = 1 + effects.own_width();
    let is_whole = known.is_none_or(|known| known.len() == width * exempt.len());
    require(is_whole, Error::InconsistentPanel("own effects"))?;
    let [mut cleaned, mut seasonal, mut plain] =
        [(); 3].map(|()| vec![f64::NAN; panel.values.len()]);
    let buffers = [&mut cleaned, &mut seasonal, &mut plain].map(|buffer| panel.split_mut(buffer));
    let series = (<(_, _, _)>::from(buffers).into_par_iter().enumerate())
        .map(|(series, (cleaned, seasonal, plain))| {
            control.check()?;
            let rows = effects.rows_of(panel, series);
            let older = cleaned.len() - rows.len();
            let out = [cleaned, seasonal, plain].map(|buffer| &mut buffer[older..]);
            let mut fit = SeriesFit::new(effects, panel, series, &[]);
            let known = known.map(|known| &known[series * width..]).filter(|known| known[0] != 0.0);
            if let Some(known) = known {
                fit.assume(&known[1..]);
                fit.effect = fit.effect_of(|_| true, true);
                fit.unit = if effects.settings.mode == Mode::Shift { known[0] } else { fit.unit };
            }
            if exempt[series] || fit.unit == 0.0 {
                out.into_iter().for_each(|out| out.copy_from_slice(&panel.values[rows.clone()]));
                return Ok(SeriesSummary {
                    own: vec![0.0; effects.own_width()],
                    ..Default::default()
                });
            }
            let mut summary = adjust_series(fit, effects, robustness, known.is_some(), out);
            summary.anomalies.iter_mut().for_each(|(row, ..)| *row += rows.start);
            Ok(summary)
        })
        .collect::<Result<_>>()?;
    Ok(Adjusted { cleaned, seasonal, plain, series })
}

fn adjust_series(
    mut fit: SeriesFit,
    effects: &Effects,
    robustness: Option<&Robustness>,
    is_known: bool,
    [cleaned, seasonal, plain]: [&mut [f64]; 3],
) -> SeriesSummary {
    let (settings, mode) = (&effects.settings, effects.settings.mode);
    let is_closed = |effect: f64| mode == Mode::Factor && effect < settings.closed_below;
    let free = |fit: &SeriesFit, out: &mut [f64]| {
        for ((out, &value), &effect) in out.iter_mut().zip(&fit.values).zip(&fit.effect) {
            *out = if is_closed(effect) { f64::NAN } else { mode.remove(value, effect, fit.unit) };
        }
    };
    let mut summary = SeriesSummary { unit: fit.unit, ..Default::default() };
    let mut is_set_aside = vec![false; fit.values.len()];
    if !is_known {
        fit.sweep(|_, _| {});
        // A series far from the panel's effects looked noisier than it is, and was shrunk too far.
        let mut settled = 0.0;
        for _ in 0..MOST_SWEEPS {
            let largest = fit.largest_own_of_a_column();
            if largest - settled <= settings.large_deviation {
                break;
            }
            settled = largest;
            fit.sweep(|_, _| {});
        }
    }
    free(&fit, plain);
    if let Some(robustness) = robustness {
        // Taking a shift out of the zeros before a launch would hide them.
        let n_zeros = fit.values.iter().take_while(|&&value| value == 0.0).count();
        let mut scanned = Cow::Borrowed(&*plain);
        if mode == Mode::Shift && n_zeros > 0 {
            scanned.to_mut()[..n_zeros].fill(0.0);
        }
        let episodes = find_episodes(&scanned, mode, robustness);
        weigh(&episodes, plain, mode, robustness, &mut summary);
        for episode in &episodes {
            set_aside(episode, &mut fit, mode, robustness, &mut is_set_aside, &mut summary);
        }
        if !episodes.is_empty() {
            if !is_known {
                fit.remeasure_unit();
                fit.sweep(|_, _| {});
            }
            free(&fit, plain);
        }
    }
    let unit = fit.unit;
    (summary.lift, summary.unit) = (summary.lift * summary.unit / unit, unit);
    if plain.iter().all(|value| value.is_nan()) {
        // Whatever the effects say, these values are all there is to go on.
        plain.copy_from_slice(&fit.values);
    }

    let other = fit.effect_of(|term| !term.is_seasonal, true);
    let mut level = plain.iter().copied().find(|value| !value.is_nan()).unwrap_or(f64::NAN);
    let gain = 1.0 / robustness.map_or(4, |robustness| robustness.reference.clamp(2, 8) / 2) as f64;
    for (t, (&value, out)) in fit.values.iter().zip(&mut *seasonal).enumerate() {
        level += if plain[t].is_nan() { 0.0 } else { gain * (plain[t] - level) };
        *out = if is_set_aside[t] || (is_closed(other[t]) && !value.is_nan()) {
            mode.apply(level, mode.remove(fit.effect[t], other[t], 1.0), unit)
        } else {
            mode.remove(value, other[t], unit)
        };
    }
    cleaned.copy_from_slice(&fit.values);
    if mode == Mode::Factor && unit < 0.0 {
        [cleaned, seasonal, plain].into_iter().flatten().for_each(|value| *value = -*value);
        summary.anomalies.iter_mut().for_each(|(_, expected, _)| *expected = -*expected);
        summary.doubt.reverse();
    }
    for (term, own) in effects.terms.iter().zip(&fit.own).filter(|(term, _)| term.has_own()) {
        summary.own.extend(&own[..term.n_levels()]);
    }
    summary
}

/// What the episodes mean for the forecast.
fn weigh(
    episodes: &[Episode],
    plain: &[f64],
    mode: Mode,
    settings: &Robustness,
    out: &mut SeriesSummary,
) {
    let n_values = plain.iter().filter(|value| !value.is_nan()).count() as f64;
    let n_unborn =
        episodes.first().filter(|e| e.kind == Kind::BeforeLaunch).map_or(0, |e| e.rows.end);
    let unit = out.unit;
    let deviation = |episode: &Episode| match mode {
        Mode::Factor if episode.before > 0.0 => episode.during / episode.before - 1.0,
        Mode::Factor => 0.0,
        Mode::Shift => (episode.during - episode.before) / unit,
    };
    for kinds in [&[Kind::Spike][..], &[Kind::Dip, Kind::Outage]] {
        let alike = || episodes.iter().filter(|episode| kinds.contains(&episode.kind));
        if alike().count() >= settings.recurring {
            // A long one says little about how often they come, so none counts for more than a spell.
            let length = |episode: &Episode| episode.rows.len().min(settings.lasting) as f64;
            let total: f64 = alike().map(|episode| length(episode) * deviation(episode)).sum();
            out.lift += total / (n_values - n_unborn as f64).max(n_values / 2.0);
        }
    }
    if let Some(last) =
        episodes.last().filter(|last| last.rows.end + settings.reference >= plain.len())
    {
        out.upset = deviation(last).abs();
        if last.kind == Kind::Unsettled {
            let (low, high) = (last.before.min(last.during), last.before.max(last.during));
            out.doubt = [last.followed - low, high - last.followed];
        }
    }
}

fn set_aside(
    episode: &Episode,
    fit: &mut SeriesFit,
    mode: Mode,
    settings: &Robustness,
    is_set_aside: &mut [bool],
    summary: &mut SeriesSummary,
) {
    let (rows, unit) = (episode.rows.clone(), fit.unit);
    // The last of the zeros before a launch stands for them all, and a shift's first value for it.
    let is_launch = episode.kind == Kind::BeforeLaunch;
    let listed = (rows.start..rows.end.max(rows.start + 1)).filter(|&t| !fit.values[t].is_nan());
    let mut listed: Vec<usize> = listed.collect();
    listed.drain(..if is_launch { listed.len().saturating_sub(1) } else { 0 });
    let expected = |t: usize| mode.apply(episode.before, fit.effect[t], unit);
    summary.anomalies.extend(listed.into_iter().map(|t| (t, expected(t), episode.kind)));
    for (value, flag) in fit.values[rows.clone()].iter_mut().zip(&mut is_set_aside[rows.clone()]) {
        (*value, *flag) = (f64::NAN, !value.is_nan() && !is_launch);
    }
    if episode.followed != episode.before && (mode == Mode::Shift || episode.before > 0.0) {
        // The swings of a series that is never negative must shrink when its level does.
        let is_falling = episode.before > episode.followed.max(0.0);
        let is_scaled = is_falling && !fit.values.iter().any(|&value| value < 0.0);
        for (value, &effect) in fit.values[..rows.start].iter_mut().zip(&fit.effect) {
            let is_higher = *value > settings.widest_level * episode.before * effect;
            *value = match if is_scaled { Mode::Factor } else { mode } {
                // A recovery from a slump must not multiply what was sold before the slump.
                Mode::Factor if is_higher && !is_falling => {
                    let lifted = *value * episode.followed / episode.before;
                    (episode.followed * effect).min(lifted).max(*value)
                }
                Mode::Factor => *value * episode.followed.max(0.0) / episode.before,
                Mode::Shift => *value + episode.followed - episode.before,
            };
        }
    }
}

/// For each row: the seasonal effects, and the others. `own` has a row for each series.
pub fn effects_of_rows(
    panel: &Panel,
    effects: &Effects,
    own: &[f64],
    control: &Control,
) -> Result<[Vec<f64>; 2]> {
    effects.check(panel)?;
    let width = effects.own_width();
    require(own.len() == panel.n_series() * width, Error::InconsistentPanel("own effects"))?;
    let [mut seasonal, mut other] = [(); 2].map(|()| vec![0.0; panel.values.len()]);
    (panel.split_mut(&mut seasonal), panel.split_mut(&mut other))
        .into_par_iter()
        .enumerate()
        .try_for_each(|(series, (seasonal, other))| {
            control.check()?;
            let mut fit = SeriesFit::new(effects, panel, series, &[]);
            fit.assume(&own[series * width..]);
            require(fit.values.len() == other.len(), Error::InconsistentPanel("a long horizon"))?;
            seasonal.copy_from_slice(&fit.effect_of(|term| term.is_seasonal, true));
            other.copy_from_slice(&fit.effect_of(|term| !term.is_seasonal, true));
            Ok::<(), Error>(())
        })?;
    Ok([seasonal, other])
}
