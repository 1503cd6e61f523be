"""A planner's changes to the forecasts, and what they do to quantiles and paths."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from polars_setar._data.frames.groups import Groups
from polars_setar._data.frames.overrides import FACTOR, SHIFT, Picks
from polars_setar._data.panel import Flags, Floats


def overridden(point: Floats, picks: Picks) -> Floats:
    """The forecasts of (series, steps), after each row in turn.

    A row picks the forecasts f_i, whose shares are s_i = |f_i| / sum |f|, or equal if all are zero.
    They become f_i x factor, or f_i + s_i x shift, or f_i + s_i x (value - sum f).
    """
    result = point.flatten()
    for batch in _batches(picks):
        rows, cells = picks.rows[batch], picks.cells[batch]
        kinds, amounts = picks.kinds[rows], picks.amounts[rows]
        forecasts = result[cells]
        within = rows - rows[0]

        sizes = np.abs(forecasts)
        sizes[np.bincount(within, sizes)[within] == 0] = 1.0
        shares = sizes / np.bincount(within, sizes)[within]
        totals = np.bincount(within, forecasts)[within]
        # Forecasts of one sign are just their shares of the total, so nothing of them remains.
        has_one_sign = np.abs(totals) == np.bincount(within, np.abs(forecasts))[within]
        remainders = np.where(has_one_sign, 0.0, forecasts - shares * totals)

        result[cells] = np.select(
            [kinds == FACTOR, kinds == SHIFT],
            [forecasts * amounts, forecasts + shares * amounts],
            remainders + shares * amounts,
        )
    return result.reshape(point.shape)


def _batches(picks: Picks) -> Iterator[slice]:
    """Runs of rows that share no cell, and so can be applied at once. As slices of the pairs."""
    by_cell = np.argsort(picks.cells, kind="stable")
    is_repeat = np.diff(picks.cells[by_cell]) == 0
    earlier_row = np.full(len(by_cell), -1)
    earlier_row[by_cell[1:][is_repeat]] = picks.rows[by_cell[:-1][is_repeat]]
    latest_overlap = np.maximum.accumulate(earlier_row)
    start = 0
    while start < len(by_cell):
        end = int(latest_overlap.searchsorted(picks.rows[start]))
        if end < len(by_cell):
            end = int(picks.rows.searchsorted(picks.rows[end]))
        yield slice(start, end)
        start = end


class Change(NamedTuple):
    """Forecasts of (series, steps) before and after the overrides."""

    before: Floats
    after: Floats
    goes_negative: Flags
    """For each series, whether its history does."""

    def take(self, series: Any) -> Change:
        return Change(*(array[series] for array in self))

    def of_groups(self, groups: Groups) -> Change:
        goes_negative = groups.total(self.goes_negative.astype(np.float64)) > 0
        return Change(groups.total(self.before), groups.total(self.after), goes_negative)

    def applied_to(self, values: Floats) -> Floats:
        """Quantiles or paths, whose last two axes are (series, steps).

        They become values x after / before. Where that ratio is undefined or negative, or the
        series goes below zero, they become values + after - before. Both keep them in order.
        """
        is_scaled = (self.before > 0) & (self.after >= 0) & ~self.goes_negative[:, None]
        ratios = np.divide(self.after, self.before, out=np.ones(is_scaled.shape), where=is_scaled)
        moves = np.where(is_scaled, 0.0, self.after - self.before)
        # Rounding must not take a quantile that equals the forecast to one side of it.
        return np.where(values == self.before, self.after, values * ratios + moves)
