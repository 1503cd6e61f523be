"""Control statistics that say which series have left their usual course.

They work on square roots, on which the errors of amounts have about the same variance at any
level. A series that goes below zero is taken as it is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polars_setar._data.panel import Flags, Floats, Ints
from polars_setar._pipeline.one_step import OneStep

# The errors that a series' usual behaviour is judged on, at most and at least.
REFERENCE_STEPS = 200
_FEWEST_REFERENCE_STEPS = 8
# A shift must have lasted this many steps, and stand this many standard errors above the allowance.
_FEWEST_SHIFTED_STEPS = 4
_SHIFT_LIMIT = 3.0
# On square roots, so that a rise of 1.15^2 = 1.32 times, or a fall to 1 / 1.32, is allowed.
_ALLOWANCE = 0.15
# The steps at which a shift is tried to have begun, at most.
_MOST_ONSETS = 32
# Of the errors, at each end.
_TRIMMED_SHARE = 0.15
# Errors must have grown this many times, over at least so many steps.
_NOISE_LIMIT = 2.2
_FEWEST_NOISY_STEPS = 10
# In standard deviations. No single error counts for more in the measure of noise.
_LARGEST_ERROR = 4.0


def alarm_span(season: int) -> int:
    """The latest steps that an alarm is about: four seasons, within limits."""
    return min(max(4 * season, 14), 104)


class Alarms(NamedTuple):
    """An entry for each series."""

    rose: Flags
    fell: Flags
    noisy: Flags


def known_mean(values: Floats) -> Floats:
    """Of each row's numbers, or NaN if it has none."""
    counts = (~np.isnan(values)).sum(axis=1)
    return np.asarray(np.nansum(values, axis=1) / np.where(counts > 0, counts, np.nan))


def alarms_of(steps: OneStep, n_watched: Ints) -> Alarms:
    """Each series' last `n_watched` steps are judged against those before them."""
    is_signed = np.asarray((steps.values < 0).any(axis=1))
    errors = _errors(steps.values, steps.forecasts, is_signed)
    age = np.arange(errors.shape[1], 0, -1)
    is_watched = age <= n_watched[:, None]
    is_reference = ~is_watched & (age <= n_watched[:, None] + REFERENCE_STEPS)
    reference = np.where(is_reference, errors, np.nan)

    has_reference = (~np.isnan(reference)).sum(axis=1) >= _FEWEST_REFERENCE_STEPS
    sizes = _roots(steps.values, is_signed)
    # A series that has been forecast exactly still needs a scale, above that of rounding.
    least = np.fmax(1e-6 * known_mean(np.abs(sizes)), 1e-100)
    deviations = np.where(has_reference, np.fmax(_deviations(reference), least), np.nan)

    shifts = _shift_scores(steps, n_watched, is_signed, _trimmed_means(reference), deviations)
    is_recent = is_watched & (age <= max(n_watched.max() // 2, 14))
    growth = _noise_growth(np.where(is_recent, errors, np.nan), reference, deviations)
    return Alarms(shifts > _SHIFT_LIMIT, shifts < -_SHIFT_LIMIT, growth > _NOISE_LIMIT)


def _roots(values: Floats, is_signed: Flags) -> Floats:
    return np.where(is_signed[:, None], values, np.sqrt(values.clip(0)))


def _errors(values: Floats, forecasts: Floats, is_signed: Flags) -> Floats:
    """A closed time that was foreseen says nothing, unless the series has only ever been zero."""
    ever_opens = (np.abs(forecasts) > 0).any(axis=1, keepdims=True)
    is_closed = (values == 0) & (forecasts == 0) & ever_opens
    return np.where(is_closed, np.nan, _roots(values, is_signed) - _roots(forecasts, is_signed))


def _deviations(errors: Floats) -> Floats:
    """A normal's standard deviation is sqrt(pi / 2) times its mean absolute deviation."""
    return np.asarray(np.sqrt(np.pi / 2) * known_mean(np.abs(errors - known_mean(errors)[:, None])))


def _trimmed_means(errors: Floats) -> Floats:
    counts = (~np.isnan(errors)).sum(axis=1, keepdims=True)
    n_trimmed = np.round(_TRIMMED_SHARE * counts)
    ranks = np.arange(errors.shape[1])
    is_kept = (ranks >= n_trimmed) & (ranks < counts - n_trimmed)
    return known_mean(np.where(is_kept, np.sort(errors, axis=1), np.nan))


def _shift_scores(
    steps: OneStep, n_watched: Ints, is_signed: Flags, centres: Floats, deviations: Floats
) -> Floats:
    """The generalised likelihood ratio chart for a step in the mean (Willsky and Jones, 1976).

    A forecast soon follows a shift, which hides it from later errors. So for each possible onset,
    n steps ago, the one-step forecasts are held at the level that they had before it. The score is
    (|mean error| - allowance) / (deviation / sqrt(n)), at the onset where that is largest, with the
    sign of the shift. The allowance, as in a CUSUM, keeps a slow drift from raising an alarm.
    It is at least half a deviation, and a whole one for a series that goes below zero.
    """
    scores = np.zeros(len(n_watched))
    longest = min(int(n_watched.max()), steps.values.shape[1] - 1)
    if longest < _FEWEST_SHIFTED_STEPS:
        return scores
    onsets = np.unique(np.linspace(_FEWEST_SHIFTED_STEPS, longest, _MOST_ONSETS).round())
    for n_steps in onsets.astype(np.int64):
        held = _held_forecasts(steps, n_steps, is_signed)
        errors = _errors(steps.values[:, -n_steps:], held, is_signed)
        counts = (~np.isnan(errors)).sum(axis=1)
        shifts = _trimmed_means(errors) - centres

        sizes = known_mean(np.where(np.isnan(errors), np.nan, _roots(held, is_signed)))
        shares = np.where(shifts > 0, _ALLOWANCE, _ALLOWANCE / (1 + _ALLOWANCE))
        allowances = np.where(is_signed, deviations, np.maximum(shares * sizes, deviations / 2))
        spreads = np.maximum(deviations, _deviations(errors))
        excess = (np.abs(shifts) - allowances) * np.sqrt(counts) / spreads
        is_possible = (n_steps <= n_watched) & (counts >= _FEWEST_SHIFTED_STEPS)
        scores = np.where(is_possible & (excess > np.abs(scores)), np.sign(shifts) * excess, scores)
    return scores


def _held_forecasts(steps: OneStep, n_steps: int, is_signed: Flags) -> Floats:
    """Those of the last steps, with the mean level of the 14 before in place of their own."""
    forecasts, levels = steps.forecasts[:, -n_steps:], steps.levels[:, -n_steps:]
    earlier = np.where(steps.levels == 0, np.nan, steps.levels)[:, -n_steps - 14 : -n_steps]
    held_level = known_mean(earlier)[:, None]
    scaled = forecasts * held_level / np.where(levels > 0, levels, np.nan)
    held = np.where(is_signed[:, None], forecasts + held_level - levels, scaled)
    return np.where(np.isnan(held), forecasts, held)


def _noise_growth(recent: Floats, reference: Floats, deviations: Floats) -> Floats:
    """A Shewhart chart for spread: the mean absolute error now, over what it was."""
    limits = _LARGEST_ERROR * deviations[:, None]
    now = known_mean(np.minimum(np.abs(recent), limits))
    before = np.maximum(known_mean(np.minimum(np.abs(reference), limits)), deviations / 2)
    has_enough = (~np.isnan(recent)).sum(axis=1) >= _FEWEST_NOISY_STEPS
    return np.where(has_enough, now / before, np.nan)
