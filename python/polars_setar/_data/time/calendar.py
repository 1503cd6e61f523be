"""Parts of the time, such as the weekday, as covariates."""

from __future__ import annotations

from typing import Literal, get_args

import numpy as np
import polars as pl

from polars_setar._data.panel import UNSEEN_LEVEL, ColumnInfo, Flags, Floats, Ints
from polars_setar._data.time.clock import Clock, lattice

CalendarPart = Literal[
    "minute", "hour", "weekday", "day", "week", "month", "quarter", "day_of_year", "year"
]


_POLARS_NAMES = {"day_of_year": "ordinal_day"}
PARTS: tuple[str, ...] = get_args(CalendarPart)
NUMERIC_PARTS = ("day_of_year", "year")


class Calendar:
    """The calendar of some ticks in local time, worked out once for each distinct time."""

    def __init__(self, ticks: Ints, clock: Clock) -> None:
        self._shape = ticks.shape
        self._index: Ints | None
        points, self._index = lattice(ticks) or (ticks.reshape(-1).astype(np.int64), None)
        self._times = clock.column(points)
        if clock.unit == "day":
            self._times = self._times.cast(pl.Datetime("ms"))

    def learn(self, parts: tuple[str, ...]) -> list[ColumnInfo]:
        """Each part with the levels that occur."""
        occurs = np.full(len(self._times), self._index is None)
        if self._index is not None:
            occurs[self._index] = True
        return [
            ColumnInfo(
                part, "calendar", None if part in NUMERIC_PARTS else self._seen(part, occurs)
            )
            for part in parts
        ]

    def column(self, info: ColumnInfo) -> Floats:
        numbers = self._numbers(info.name)
        if info.levels is None:
            values = numbers.astype(np.float64)
        else:
            codes = {level: float(code) for code, level in enumerate(info.levels)}
            values = np.array([codes.get(str(n), UNSEEN_LEVEL) for n in range(60)])[numbers]
        return values.reshape(self._shape) if self._index is None else values.take(self._index)

    def _numbers(self, part: str) -> Ints:
        numbers: pl.Series = getattr(self._times.dt, _POLARS_NAMES.get(part, part))()
        return numbers.cast(pl.Int64).to_numpy()

    def _seen(self, part: str, occurs: Flags) -> tuple[str, ...]:
        return tuple(map(str, np.flatnonzero(np.bincount(self._numbers(part)[occurs]))))
