"""A quick look at each covariate: whether it bends, and the lags at which it acts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polars_setar._data.panel import Floats, Panel
from polars_setar._fit.settings import SETTINGS
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards
from polars_setar._native.stats import PanelStats

_SET = SETTINGS.effects.terms


class Lagged(NamedTuple):
    column: int
    lag: int


class Screened(NamedTuple):
    lags: list[int]
    """The strongest first."""
    evidence: float
    """In standard errors: the most for any lag, or for a bend."""


def screen(remainder: Shards, columns: Sequence[int], span: int) -> dict[int, Screened]:
    """A sign test of each scaled column's changes against those of the remainder.

    z = |sum of sign(change of y(t)) x sign(change of x(t - lag))| / sqrt(the nonzero terms), for
    lags up to about twice the span. A bend shows in the same test of |x|.
    """
    if not columns:
        return {}
    longest = min(2 * span + _SET.spare_lags, PanelStats.of(remainder).typical_length // 4)
    longest = min(longest, _SET.most_lag)
    products, counts = np.sum(remainder.map(_cross_products, columns, longest), axis=0)
    evidence = np.abs(products) / np.sqrt(np.where(counts > 0, counts, np.inf))
    found = {}
    for column, of_column in zip(columns, evidence, strict=True):
        by_lag = of_column[:-1]
        # Changes one lag off share a term with the true ones, so only a peak counts.
        padded = np.append(by_lag, 0.0)
        is_peak = (by_lag >= np.roll(padded, 1)[:-1]) & (by_lag >= padded[1:])
        is_peak &= by_lag > max(_SET.lag_evidence, 0.3 * by_lag.max())
        peaks = sorted(np.flatnonzero(is_peak).tolist(), key=lambda lag: -by_lag[lag])
        found[column] = Screened(peaks[: _SET.most_lags], float(of_column.max()))
    return found


def _cross_products(panel: Panel, _: Runtime, columns: Sequence[int], longest: int) -> Floats:
    """(sum or count, columns, each lag and last the bend). No scale or spike can dominate signs."""
    position = np.arange(len(panel.values)) - panel.per_row(panel.offsets[:-1])
    is_inside = (position > 0) & (position < panel.per_row(panel.lengths))

    def directions(values: Floats) -> Floats:
        changes = np.diff(values, prepend=0.0)
        return np.asarray((changes > 0) * 1.0 - (changes < 0)) * is_inside

    target = directions(panel.values) * (position > longest)
    found = np.zeros((2, len(columns), longest + 2))
    for at, column in enumerate(columns):
        # Only the rows where the column changes have a say, and for a flag those are few.
        changes = directions(panel.columns[column])[: max(len(target) - longest, 0)]
        rows = np.flatnonzero(changes)
        signs = changes[rows]
        for lag in range(longest + 1):
            later = target[lag:][rows]
            found[:, at, lag] = np.einsum("i,i", later, signs), np.count_nonzero(later)
        of_bend = target * directions(np.abs(panel.columns[column]))
        found[:, at, -1] = of_bend.sum(), np.count_nonzero(of_bend)
    return found
