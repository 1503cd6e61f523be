"""The in-sample errors of the seasonal naive forecast, which scaled metrics are divided by."""

from __future__ import annotations

import numpy as np

from polars_setar._data.frames.ids import series_of_rows
from polars_setar._data.frames.layout import season_of
from polars_setar._data.frames.rows import Rows
from polars_setar._data.frames.slots import Slots, lay_out
from polars_setar._data.panel import Floats, Ints


def ratio_of(top: Floats | Ints, bottom: Floats | Ints) -> Floats:
    ratio = np.full(len(top), np.nan)
    np.divide(top, bottom, out=ratio, where=bottom > 0)
    return ratio


def naive_errors(
    history: Rows, series: Ints, known_until: Ints, *, power: int, period: int = 1
) -> Floats:
    """The mean of their sizes to a power, for each series up to a time.

    Where no two values are a season apart, the lag is one `period`.
    """
    season = season_of(history.spec, history.timeline)
    slots = lay_out(history, season)
    starts = slots.offsets[np.maximum(series, 0)]
    stops = _first_after(slots, starts, slots.offsets[series + 1], known_until)
    scale = _mean_change(slots, season, power, starts, stops)
    if season > period and np.isnan(scale).any():
        scale = np.where(np.isnan(scale), _mean_change(slots, period, power, starts, stops), scale)
    return scale


def _first_after(slots: Slots, low: Ints, high: Ints, limit: Ints) -> Ints:
    """A binary search within every series at once."""
    ticks = slots.ticks()
    while (searching := low < high).any():
        middle = (low + high) // 2
        later = ticks[np.where(searching, middle, 0)] > limit
        low, high = np.where(searching & ~later, middle + 1, low), np.where(later, middle, high)
    return low


def _mean_change(slots: Slots, lag: int, power: int, starts: Ints, stops: Ints) -> Floats:
    values, series = slots.values, series_of_rows(slots.offsets)
    changes = np.full(len(values) + 1, np.nan)
    same_series = series[lag:] == series[:-lag]
    changes[lag:-1] = np.where(same_series, np.abs(values[lag:] - values[:-lag]) ** power, np.nan)
    # Differences of a running total would lose a small series after a large one. In order of
    # their starts, the stretches between the ranges that `reduceat` also sums stay short.
    order = np.argsort(starts)
    edges = np.column_stack([starts[order], stops[order]]).reshape(-1)
    means = np.empty(len(starts))
    means[order] = ratio_of(
        np.add.reduceat(np.nan_to_num(changes), edges)[::2],
        np.add.reduceat(~np.isnan(changes), edges, dtype=np.int64)[::2],
    )
    return means
