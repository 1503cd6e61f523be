"""Stock-outs and spells off the shelf: runs of zeros that say nothing of demand."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polars_setar import _kernels
from polars_setar._checks import require
from polars_setar._data.panel import Floats, Ints, Panel
from polars_setar._native.runtime import Runtime


@dataclass(frozen=True)
class Outages:
    chance: float
    """A run of zeros is an outage if fewer than this many as long are expected."""
    least_selling: float
    """Only a series that sells on this share of its other steps has outages."""
    cycles: tuple[float, ...]
    """In steps. A run that comes back after one of these is a closure, and is learnt."""

    def find(self, amounts: Panel, effects: Floats, runtime: Runtime) -> Ints:
        """Their rows. `effects` has what is known for each row, so an expected zero is none."""
        rows: Ints = _kernels.outage_rows(
            runtime.runner, amounts, effects, self.chance, self.cycles
        )
        if not len(rows):
            return rows
        sales = np.sign(amounts.values)
        sales[rows] = np.nan
        sells_enough = amounts.means(sales) >= self.least_selling
        return rows[sells_enough[amounts.series_of(rows)]]

    def check(self) -> None:
        require(0 <= self.chance < 1 and 0 <= self.least_selling <= 1, "the chance of an outage")
        require(all(1 <= cycle < 1e12 for cycle in self.cycles), "the cycles of a closure")
