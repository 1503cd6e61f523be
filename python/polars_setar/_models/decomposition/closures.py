"""The times of the week and of the year at which each series is closed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from polars_setar import _kernels
from polars_setar._checks import require
from polars_setar._data.panel import Flags, Floats, Ints, Panel, Times
from polars_setar._models.decomposition.days import DAY, YEAR_DAYS
from polars_setar._native.runtime import Runtime

Bits = NDArray[np.uint64]
"""(series, words): the slots of each cycle in turn, 64 to a word."""

_WEEK, _WORD = 7 * DAY, 64


@dataclass(frozen=True)
class Closing:
    """`_fit/settings.py` gives the values and reasons."""

    cycle: Literal["week", "year"]
    n_slots: int
    fewest_blanks: int
    counts_holes: bool
    open_share: float
    false_share: float

    def slots(self, times: Times) -> NDArray[np.int32]:
        """For each row, on the local clock."""
        if self.cycle == "week":
            # 1970 began on a Thursday.
            slots = (times.seconds + 3 * DAY) % _WEEK * self.n_slots // _WEEK
        else:
            middles = times.first_days + times.n_days / 2
            slots = (middles % YEAR_DAYS / YEAR_DAYS * self.n_slots).astype(np.int64) % self.n_slots
        return slots.astype(np.int32)[times.index]

    def check(self) -> None:
        require(1 <= self.n_slots <= 7 * 1440 and 1 <= self.fewest_blanks < 2**32, "a closed time")
        require(0 <= self.open_share <= 1 and 0 <= self.false_share <= 1, "a closed time")


@dataclass(frozen=True)
class Gate:
    """A flag, such as "open", at one of whose values nothing is sold."""

    column: int
    shuts_when_on: bool

    def is_shut(self, columns: Sequence[Floats]) -> Flags:
        return np.asarray((columns[self.column] > 0.5) == self.shuts_when_on)

    def explains(self, panel: Panel, is_closed: Flags) -> Flags:
        """For each series, whether the flag was shut at most of its closed times."""
        is_recorded = is_closed & ~np.isnan(panel.values)
        return panel.means(np.where(is_recorded, self.is_shut(panel.columns), np.nan)) > 0.5


def find_closed(closings: Sequence[Closing], panel: Panel, runtime: Runtime) -> Bits:
    """Each cycle is judged on the rows that the earlier ones leave open."""
    times = panel.times
    assert times is not None, "a model with effects asks for the times"
    n_words = -(-sum(closing.n_slots for closing in closings) // _WORD)
    is_closed, first = np.zeros((panel.n_series, n_words * _WORD), dtype=np.bool_), 0
    for closing in closings:
        slots = closing.slots(times)
        found = _kernels.closed_slots(runtime.runner, panel, slots, closing) > 0
        is_closed[:, first : first + closing.n_slots] = found
        first += closing.n_slots
        # The last cycle has no later one to leave its rows out of.
        if found.any() and closing is not closings[-1]:
            is_shut = found.take(panel.per_row(closing.n_slots * np.arange(len(found))) + slots)
            panel = replace(panel, values=np.where(is_shut, np.nan, panel.values))
    return np.packbits(is_closed, axis=1, bitorder="little").view("<u8").astype(np.uint64)


def are_closed(closings: Sequence[Closing], bits: Bits, series: Ints, times: Times) -> Flags:
    """For each row of `times`. `series` broadcasts against them."""
    is_closed, first = np.zeros(times.index.shape, dtype=np.bool_), 0
    flags = np.unpackbits(
        np.ascontiguousarray(bits, "<u8").view(np.uint8), axis=1, bitorder="little"
    )
    for closing in closings:
        if (of_cycle := flags[:, first : first + closing.n_slots]).any():
            is_closed |= of_cycle.take(series * closing.n_slots + closing.slots(times)) > 0
        first += closing.n_slots
    return is_closed
