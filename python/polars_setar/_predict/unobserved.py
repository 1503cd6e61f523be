"""What stands in for values of weight 0, where a forecast has to start from some value."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polars_setar._data.frames.weights import last_flagged
from polars_setar._data.panel import Panel


def with_stand_ins(panel: Panel, season: int, n_seasons: int) -> Panel:
    """Each such value becomes the mean of the last `n_seasons` observed at its point of the season.

    Where there is none, it becomes the last observed value.
    """
    if panel.weights is None or not len(hidden := np.flatnonzero(panel.weights == 0)):
        return panel
    values, is_observed = panel.values, ~np.isnan(panel.values)
    starts = panel.offsets[panel.series_of(hidden)]

    # A table with a row for each season, so that a column is one point of it.
    observed_rows = np.where(is_observed, np.arange(len(values)), -1)
    table = np.pad(observed_rows, (0, -len(values) % season)).reshape(-1, season)
    latest_alike = np.maximum.accumulate(table, axis=0).reshape(-1)

    sums, counts, rows = np.zeros(len(hidden)), np.zeros(len(hidden)), hidden
    for _ in range(n_seasons):
        rows = np.where(rows >= season, latest_alike[(rows - season).clip(0)], -1)
        is_own = rows >= starts
        sums += np.where(is_own, values[rows], 0.0)
        counts += is_own

    last = last_flagged(is_observed)[hidden]
    last_values = np.where(last >= starts, values[last], np.nan)
    filled = values.copy()
    filled[hidden] = np.where(counts > 0, sums / np.maximum(counts, 1), last_values)
    return replace(panel, values=filled)


def up_to_last_observed(panel: Panel) -> Panel:
    """Without the run of such values that a series ends in."""
    if panel.weights is None or not len(panel.values):
        return panel
    last = last_flagged(panel.weights > 0)[panel.ends - 1]
    ends = np.where((last >= panel.offsets[:-1]) & (panel.lengths > 0), last + 1, panel.ends)
    return panel.windows(np.arange(panel.n_series), ends, len(panel.values))
