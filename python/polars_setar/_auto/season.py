"""Looks for a season in series whose time does not imply one."""

from __future__ import annotations

import numpy as np

from polars_setar import _kernels
from polars_setar._auto.settings import SETTINGS
from polars_setar._data.panel import Floats, Keys, Panel
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards
from polars_setar._native.stats import PanelStats

_SEARCH = SETTINGS.season


def guess_season(shards: Shards, stats: PanelStats) -> int:
    """The shortest period at which the series' changes clearly repeat, or 1."""
    n_series = min(_SEARCH.most_series, len(stats.keys))
    longest = min(_SEARCH.longest, int(np.median(stats.lengths)) // 3)
    if longest < 2:
        return 1
    parts = shards.map(_autocovariances, int(stats.keys[n_series - 1]))
    keys, covariances = (np.concatenate(part) for part in zip(*parts, strict=True))
    pooled = covariances[np.argsort(keys)].sum(axis=0)
    if pooled[0] < 1:
        return 1
    correlation = pooled / pooled[0]
    periods = np.arange(2, longest + 1)
    # A season stands above the lags around it and returns a period later; a smooth trend does not
    # do the first, and chance does not do the second.
    strength = np.minimum(correlation[periods], 1.5 * correlation[2 * periods])
    is_peak = correlation[periods] > np.maximum(correlation[periods - 1], correlation[periods + 1])
    strength = np.where(is_peak, strength, 0.0)
    needed = max(
        _SEARCH.weakest,
        _SEARCH.standard_errors / np.sqrt(pooled[0]),
        _SEARCH.share_of_strongest * strength.max(),
    )
    return int(periods[np.argmax(strength >= needed)]) if (strength >= needed).any() else 1


def _autocovariances(whole: Panel, runtime: Runtime, highest_key: int) -> tuple[Keys, Floats]:
    """Of the direction of each change, which no scale, spike or level shift can dominate."""
    panel = whole.take((whole.keys <= np.uint64(highest_key)) & (whole.lengths > 0))
    tails = _kernels.tails(runtime.runner, panel, _SEARCH.most_values, 1)
    directions = np.sign(np.diff(tails, axis=1))
    n_changes = np.minimum(panel.lengths - 1, _SEARCH.most_values - 1)[:, None]
    is_real = np.arange(_SEARCH.most_values - 1)[::-1] < n_changes
    directions -= is_real * directions.sum(axis=1, keepdims=True) / np.maximum(n_changes, 1)
    power = np.abs(np.fft.rfft(directions, 2 * _SEARCH.most_values)) ** 2
    return panel.keys, np.fft.irfft(power)[:, : 2 * _SEARCH.longest + 2]
