"""The lags at which a column acts on the target."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polars_setar._data.panel import Floats, Panel
from polars_setar._fit.settings import SETTINGS
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards

_SET = SETTINGS.effects.terms


class Lagged(NamedTuple):
    column: int
    lag: int


def telling_lags(plain: Shards, columns: Sequence[int], longest: int) -> dict[int, list[int]]:
    """For each column, the lags at which its changes go with those that no effect explains."""
    if not columns:
        return {}
    products, squares = np.sum(plain.map(_cross_products, columns, longest), axis=0)
    evidence = np.abs(products) / np.sqrt(np.where(squares > 0, squares, np.inf))
    found = {}
    for column, by_lag in zip(columns, evidence, strict=True):
        # Changes one lag off share a term with the true ones, so only a peak counts.
        padded = np.append(by_lag, 0.0)
        is_peak = (by_lag >= np.roll(padded, 1)[:-1]) & (by_lag >= padded[1:])
        is_peak &= by_lag > max(_SET.lag_evidence, 0.3 * by_lag.max())
        peaks = sorted(np.flatnonzero(is_peak).tolist(), key=lambda lag: -by_lag[lag])
        found[column] = peaks[: _SET.most_lags]
    return found


def _cross_products(panel: Panel, _: Runtime, columns: Sequence[int], longest: int) -> Floats:
    """Of the directions of change, which no scale or spike can dominate."""
    widths = np.diff(panel.offsets)
    position = np.arange(len(panel.values)) - np.repeat(panel.offsets[:-1], widths)
    is_inside = (position > 0) & (position < np.repeat(panel.lengths, widths))

    def directions(values: Floats) -> Floats:
        return np.where(is_inside, np.nan_to_num(np.sign(np.diff(values, prepend=0.0))), 0.0)

    target = directions(panel.values) * (position > longest)
    found = np.zeros((2, len(columns), longest + 1))
    for at, column in enumerate(columns):
        changes = directions(panel.columns[column])
        for lag in range(min(longest, len(target) - 1) + 1):
            now, then = target[lag:], changes[: len(target) - lag]
            found[:, at, lag] = np.einsum("i,i", now, then), np.count_nonzero(now * then)
    return found
