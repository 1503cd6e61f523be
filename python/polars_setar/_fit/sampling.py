"""The part of a large panel that AutoSetar learns from."""

from __future__ import annotations

import numpy as np

from polars_setar._data.panel import Keys, Panel
from polars_setar._fit.lags import telling_lags
from polars_setar._fit.settings import SETTINGS, Objective
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards
from polars_setar._native.stats import PanelStats

_TERMS = SETTINGS.effects.terms


def sample_of(
    shards: Shards, stats: PanelStats, history: int, objective: Objective
) -> tuple[Shards, PanelStats]:
    """The latest part of as many series as training has use for."""
    sample = _some_series(shards, stats, history, objective.sample_rows, objective.size_preference)
    return sample, stats if sample is shards else PanelStats.of(sample)


def lags_of(
    shards: Shards, stats: PanelStats, columns: list[int], span: int
) -> dict[int, list[int]]:
    """Those at which each column acts, up to about twice the span."""
    if not columns:
        return {}
    n_rows = 5 * _TERMS.sample_rows
    longest = min(max(2 * span, 24), _TERMS.most_lag, stats.typical_length // 4)
    return telling_lags(_some_series(shards, stats, n_rows, n_rows), columns, longest)


def _some_series(
    shards: Shards, stats: PanelStats, steps: int, n_rows: int, preference: float = 0.0
) -> Shards:
    """Keys are hashes, so they order the series at random, and alike on every cluster."""
    lengths = np.minimum(stats.lengths, steps)
    if lengths.sum() <= n_rows and stats.lengths.max() <= steps:
        return shards
    # From the low bits, since the hold-out picks among these series by the high ones.
    chance = (stats.keys % np.uint64(2**32) + 1.0) / 2**32
    ranges = stats.highs - stats.lows
    sizes = ranges.clip(*np.quantile(ranges, [0.1, 0.99])) + 1e-300
    order = np.argsort(chance / sizes**preference, kind="stable")
    chosen = order[: np.searchsorted(lengths[order].cumsum(), n_rows) + 1]
    return shards.derive(_listed, stats.keys[chosen], steps)


def _listed(panel: Panel, _: Runtime, keys: Keys, steps: int) -> Panel:
    series = np.flatnonzero(np.isin(panel.keys, keys))
    return panel.windows(series, panel.ends[series], steps)
