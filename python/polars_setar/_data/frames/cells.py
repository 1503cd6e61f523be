"""Encoded rows by series and step, in which an update is compared and merged with what is kept."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polars_setar._data.frames.kept import KeptRows
from polars_setar._data.frames.state import SeriesState
from polars_setar._data.panel import Flags, Floats, Ints


class Cells(NamedTuple):
    """A step counts from the end of a known series, or the start of a new one."""

    series: Ints
    steps: Ints
    values: Floats
    weights: Floats
    columns: Floats
    """One row for each of `varying_infos`."""
    censored: Flags

    @classmethod
    def of_kept(cls, kept: KeptRows, state: SeriesState) -> Cells:
        """With the rows of future covariates, and a blank row for each series that has no other."""
        weights = kept.weights if len(kept.weights) else np.ones(len(kept.values))
        censored = np.zeros(len(kept.values), dtype=np.bool_)
        censored[kept.censored_rows] = True
        cells = cls(kept.series(), kept.steps(), kept.values, weights, kept.columns, censored)
        trailing, empty = state.trailing, np.flatnonzero(~state.has_values)
        series = np.concatenate([trailing.series, empty])
        if not len(series):
            return cells
        steps = np.concatenate([trailing.ahead, 0 * empty])
        columns = np.full((len(kept.columns), len(series)), np.nan)
        columns[: len(trailing.values), : len(trailing.series)] = trailing.values
        values, censored = np.full(len(series), np.nan), np.zeros(len(series), dtype=np.bool_)
        blanks = cls(series, steps, values, np.ones(len(series)), columns, censored)
        return cells.overlaid(blanks)

    @property
    def observed(self) -> Floats:
        """The values, with NaN for those of weight 0."""
        return np.where(self.weights > 0, self.values, np.nan)

    def take(self, rows: Ints | Flags) -> Cells:
        arrays: list[NDArray[Any]] = list(self)
        return Cells(*(array[..., rows] for array in arrays))

    def overlaid(self, later: Cells) -> Cells:
        """Both in the order of series and step. Where both have a row, the later wins."""
        cells = Cells(*(np.concatenate(pair, axis=-1) for pair in zip(self, later, strict=True)))
        order, is_replaced = _in_order(cells.series, cells.steps)
        return cells.take(order[np.append(~is_replaced, True)])

    def find(self, others: Cells) -> Ints:
        """For each of the others, the row that has its series and step, or -1."""
        nearby = np.flatnonzero(self.steps >= others.steps.min())
        series = np.concatenate([self.series[nearby], others.series])
        order, is_twin = _in_order(series, np.concatenate([self.steps[nearby], others.steps]))
        found = np.full(len(others.series), -1, dtype=np.int64)
        found[order[1:][is_twin] - len(nearby)] = nearby[order[:-1][is_twin]]
        return found


def _in_order(series: Ints, steps: Ints) -> tuple[Ints, Flags]:
    """A stable order, and whether each of its rows has the same step as the next."""
    lowest = int(steps.min())
    width = int(steps.max()) - lowest + 1
    if width * (int(series.max()) + 1) < 2**63:
        # A stable sort of one key only has to merge the runs that are sorted already.
        order = np.argsort(series * width + (steps - lowest), kind="stable")
    else:
        order = np.lexsort((steps, series))
    return order, (np.diff(series[order]) == 0) & (np.diff(steps[order]) == 0)
