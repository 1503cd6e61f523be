"""A planner's changes to the forecasts, and what they do to quantiles and paths."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from polars_setar._data.frames.groups import Groups
from polars_setar._data.frames.overrides import FACTOR, SHIFT, Picks
from polars_setar._data.panel import Flags, Floats, Ints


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
    factors: Floats
    """The product of the rows with a `factor`."""
    is_zero: Flags
    """Where nothing was expected to sell."""

    @classmethod
    def none(cls, point: Floats, goes_negative: Flags) -> Change:
        return cls(point, point, goes_negative, np.ones(point.shape), point == 0)

    def with_picks(self, picks: Picks) -> Change:
        factors = self.factors.flatten()
        is_factor = picks.kinds[picks.rows] == FACTOR
        np.multiply.at(factors, picks.cells[is_factor], picks.amounts[picks.rows[is_factor]])
        after = overridden(self.after, picks)
        return self._replace(after=after, factors=factors.reshape(after.shape))

    def with_medians(self, medians: Floats) -> Change:
        """A slow mover's mean is above zero, though most of its values are not."""
        return self._replace(is_zero=self.is_zero | (medians == 0))

    def take(self, series: Any) -> Change:
        return Change(*(array[series] for array in self))

    def summed(self, total: Callable[[Floats], Floats], goes_negative: Flags) -> Change:
        """Of sums over series or over steps. Their factors are weighted means."""
        before, scaled = total(self.before), total(self.before * self.factors)
        factors = np.divide(scaled, before, out=np.ones(before.shape), where=before > 0)
        return Change(before, total(self.after), goes_negative, factors.clip(0), before == 0)

    def of_groups(self, groups: Groups) -> Change:
        return self.summed(groups.total, groups.total(self.goes_negative.astype(np.float64)) > 0)

    def placed_in(self, point: Floats, steps: Ints) -> Change:
        """For a longer horizon, of which it covers these steps."""
        whole = Change.none(point, self.goes_negative)._replace(after=point.copy())
        np.put_along_axis(whole.after, steps, self.after, axis=1)
        np.put_along_axis(whole.factors, steps, self.factors, axis=1)
        return whole

    def applied_to(self, values: Floats) -> Floats:
        """Quantiles or paths, whose last two axes are (series, steps).

        They become values x r + after - before x r, which keeps them in order. As a rule r is
        after / before, so they are scaled. It is 1, so they are moved, if the forecast or the
        series goes below zero. Scaling cannot lift a zero, so there r is at most the `factors`:
        an order of 50 for an item that seldom sells adds 50 to every path.
        """
        is_amount = (self.before >= 0) & (self.after >= 0) & ~self.goes_negative[:, None]
        ratios = np.full(self.before.shape, np.inf)
        np.divide(self.after, self.before, out=ratios, where=self.before > 0)
        is_scaled = is_amount & (~self.is_zero | (ratios <= self.factors))
        ratios = np.select([is_scaled, is_amount], [ratios, self.factors], 1.0)
        moves = np.where(is_scaled, 0.0, self.after - self.before * ratios)
        # Rounding must not take a quantile that equals the forecast to one side of it.
        return np.where(values == self.before, self.after, values * ratios + moves)
