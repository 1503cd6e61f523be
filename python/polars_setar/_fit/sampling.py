"""The part of a large panel that AutoSetar learns from."""

from __future__ import annotations

import numpy as np

from polars_setar._data.panel import Keys, Panel
from polars_setar._fit.settings import SETTINGS, Objective
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards
from polars_setar._native.stats import PanelStats


def sample_of(
    shards: Shards, stats: PanelStats, history: int, objective: Objective
) -> tuple[Shards, PanelStats]:
    """The latest part of as many series as training has use for.

    Keys are hashes, so they order the series at random, and alike on every cluster.
    """
    lengths = np.minimum(stats.lengths, history)
    if lengths.sum() <= SETTINGS.sample_rows and stats.lengths.max() <= history:
        return shards, stats
    # From the low bits, since the hold-out picks among these series by the high ones.
    chance = (stats.keys % np.uint64(2**32) + 1.0) / 2**32
    ranges = stats.highs - stats.lows
    sizes = ranges.clip(*np.quantile(ranges, [0.1, 0.99])) + 1e-300
    order = np.argsort(chance / sizes**objective.size_preference, kind="stable")
    chosen = order[: np.searchsorted(lengths[order].cumsum(), SETTINGS.sample_rows) + 1]
    sample = shards.derive(_listed, stats.keys[chosen], history)
    return sample, PanelStats.of(sample)


def _listed(panel: Panel, _: Runtime, keys: Keys, steps: int) -> Panel:
    series = np.flatnonzero(np.isin(panel.keys, keys))
    return panel.windows(series, panel.ends[series], steps)
