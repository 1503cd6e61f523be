"""Looks for a season that the time does not imply, by summing a periodogram's harmonics."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from polars_setar import _kernels
from polars_setar._data.panel import Floats, Keys, Panel
from polars_setar._fit.settings import SETTINGS
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards
from polars_setar._native.stats import PanelStats

_SET = SETTINGS.season


def find_period(shards: Shards, known: Sequence[float] = ()) -> float:
    """The period, in steps, whose harmonics stand out most above their neighbours, or 1.

    Without a season, the mean r of m whitened ordinates is about gamma(m) / m. The root of its
    deviance, 2 m (r - 1 - log r), is then in standard errors.
    """
    stats = PanelStats.of(shards)
    n_values = min(stats.typical_length, _SET.most_values)
    if n_values < 4 * _SET.fewest_cycles:
        return 1
    keys = stats.keys[2 * stats.lengths >= n_values][: _SET.most_series]
    found = zip(*shards.map(_whitened_periodograms, keys, n_values), strict=True)
    keys, powers = map(np.concatenate, found)
    if not len(keys):
        return 1
    power, size = powers[np.argsort(keys)].mean(axis=0), _SET.oversampling * n_values
    frequencies = np.arange(len(power)) / size
    for period in known:
        cycles = frequencies * period
        nearest = np.maximum(cycles.round(), 1)
        power[np.abs(cycles - nearest) < _SET.known_margin * nearest + period / n_values] = 1.0

    fundamentals = np.arange(round(_SET.fewest_cycles * _SET.oversampling), len(power))
    best_evidence, best = _SET.significance, 0
    sums, counts = np.zeros((2, len(fundamentals)))
    for harmonic in range(1, _SET.most_harmonics + 1):
        within = harmonic * fundamentals[harmonic * fundamentals < len(power)]
        sums[: len(within)] += power[within]
        counts[: len(within)] += 1
        if harmonic.bit_count() == 1:
            # The series of a panel share their luck, so they count for fewer than they are.
            ratios = np.maximum(sums / counts, 1)
            evidence = np.sqrt(2 * counts * np.sqrt(len(keys)) * (ratios - 1 - np.log(ratios)))
            evidence *= sums > _SET.least_power * counts
            if evidence.max() > best_evidence:
                best_evidence, best = evidence.max(), fundamentals[evidence.argmax()]
    if not best:
        return 1
    # A whole number of steps is far likelier than a period that the data cannot tell from it.
    period = size / best
    is_whole = abs(1 / round(period) - 1 / period) < 0.5 / n_values
    return round(period) if is_whole else float(period)


def _whitened_periodograms(
    whole: Panel, runtime: Runtime, keys: Keys, n_values: int
) -> tuple[Keys, Floats]:
    """Of the changes of each series that varies, over the median of the neighbouring ordinates."""
    panel = whole.take(np.isin(whole.keys, keys))
    changes = np.diff(_kernels.tails(runtime.runner, panel, n_values, 1), axis=1)
    varies = np.ptp(changes, axis=1) > 1e-9 * np.abs(changes).max(axis=1)
    changes = changes[varies] - changes[varies].mean(axis=1, keepdims=True)
    changes /= np.abs(changes).max(axis=1, keepdims=True)
    powers = np.abs(np.fft.rfft(changes, _SET.oversampling * n_values)) ** 2
    independent = powers[:, _SET.oversampling :: _SET.oversampling]
    n_blocks = max(independent.shape[1] // (2 * _SET.neighbours), 1)
    blocks = np.array_split(np.arange(independent.shape[1]), n_blocks)
    middles = [(block.mean() + 1) * _SET.oversampling for block in blocks]
    medians = np.column_stack([np.median(independent[:, block], axis=1) for block in blocks])
    for power, own in zip(powers, medians, strict=True):
        # An exponential variable's median is log(2) times its mean.
        background = np.interp(np.arange(len(power)), middles, own) / np.log(2)
        power /= np.maximum(background, 1e-6 * power.mean())
    return panel.keys[varies], powers
