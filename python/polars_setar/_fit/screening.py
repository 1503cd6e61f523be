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
    bends: bool
    """Whether the remainder moves the same way when the column leaves its centre on either side."""
    run_length: float
    """For a flag, the mean number of steps that it stays on."""


def screen(remainder: Shards, columns: Sequence[int], span: int) -> dict[int, Screened]:
    """A sign test of each scaled column's changes against those of the remainder.

    z = |sum of sign(change of y(t)) x sign(change of x(t - lag))| / sqrt(the nonzero terms), for
    lags up to about twice the span. A bend shows in the same test of |x|, on each side of 0.
    """
    if not columns:
        return {}
    longest = min(2 * span + _SET.spare_lags, PanelStats.of(remainder).typical_length // 4)
    longest = min(longest, _SET.most_lag)
    products, counts = np.sum(remainder.map(_cross_products, columns, longest), axis=0)
    evidence = np.abs(products) / np.sqrt(np.where(counts > 0, counts, np.inf))
    n_on, n_runs = np.sum(remainder.map(_runs, columns), axis=0)
    found = {}
    for at, column in enumerate(columns):
        by_lag, by_side = evidence[at, :-2], evidence[at, -2:]
        bends = by_side.min() > _SET.lag_evidence and products[at, -2:].prod() > 0
        # Changes one lag off share a term with the true ones, so only a peak counts.
        padded = np.append(by_lag, 0.0)
        is_peak = (by_lag >= np.roll(padded, 1)[:-1]) & (by_lag >= padded[1:])
        is_peak &= by_lag > max(_SET.lag_evidence, 0.3 * by_lag.max())
        peaks = sorted(np.flatnonzero(is_peak).tolist(), key=lambda lag: -by_lag[lag])
        run_length = n_on[at] / n_runs[at] if n_runs[at] else 0.0
        strongest = float(evidence[at].max())
        found[column] = Screened(peaks[: _SET.most_lags], strongest, bool(bends), run_length)
    return found


def _runs(panel: Panel, _: Runtime, columns: Sequence[int]) -> Floats:
    """For each column, the rows on which it is on, and the runs that have ended."""
    found = np.zeros((2, len(columns)))
    is_first = np.zeros(len(panel.values), dtype=np.bool_)
    is_first[panel.offsets[:-1][panel.lengths > 0]] = True
    for at, column in enumerate(columns):
        is_on = panel.columns[column] > 0.5
        found[:, at] = is_on.sum(), (~is_on & ~is_first & np.roll(is_on, 1)).sum()
    return found


def _cross_products(panel: Panel, _: Runtime, columns: Sequence[int], longest: int) -> Floats:
    """(sum or count, columns, each lag and last the two sides). No spike can dominate signs."""
    position = np.arange(len(panel.values)) - panel.per_row(panel.offsets[:-1])
    is_inside = (position > 0) & (position < panel.per_row(panel.lengths))

    def directions(values: Floats) -> Floats:
        changes = np.diff(values, prepend=0.0)
        return np.asarray(((changes > 0) * 1.0 - (changes < 0)) * is_inside)

    target = directions(panel.values) * (position > longest)
    found = np.zeros((2, len(columns), longest + 3))
    for at, column in enumerate(columns):
        # Only the rows where the column changes have a say, and for a flag those are few.
        changes = directions(panel.columns[column])[: max(len(target) - longest, 0)]
        rows = np.flatnonzero(changes)
        signs = changes[rows]
        for lag in range(longest + 1):
            later = target[lag:][rows]
            found[:, at, lag] = np.einsum("i,i", later, signs), np.count_nonzero(later)
        for place, side in ((-2, -1.0), (-1, 1.0)):
            of_side = target * directions((side * panel.columns[column]).clip(0))
            found[:, at, place] = of_side.sum(), np.count_nonzero(of_side)
    return found
