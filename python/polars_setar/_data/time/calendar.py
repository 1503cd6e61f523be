"""Parts of the time, such as the weekday, as covariates."""

from __future__ import annotations

from functools import cached_property
from typing import Literal, get_args

import numpy as np
import polars as pl

from polars_setar._data.panel import UNSEEN_LEVEL, ColumnInfo, Flags, Floats, Ints, Times
from polars_setar._data.time.clock import lattice
from polars_setar._data.time.periods import days_covered
from polars_setar._data.time.timeline import Timeline

CalendarPart = Literal[
    "minute", "hour", "weekday", "day", "week", "month", "quarter", "day_of_year", "year"
]


_POLARS_NAMES = {"day_of_year": "ordinal_day"}
PARTS: tuple[str, ...] = get_args(CalendarPart)
NUMERIC_PARTS = ("day_of_year", "year")


class Calendar:
    """The calendar of some ticks in local time, worked out once for each distinct time."""

    def __init__(self, ticks: Ints, timeline: Timeline) -> None:
        self._timeline, clock = timeline, timeline.format.clock
        self._points, index = lattice(ticks) or np.unique(ticks, return_inverse=True)
        self._points = self._points.astype(np.int64)
        self._index = index.astype(np.int32).reshape(ticks.shape)
        self._times = clock.column(self._points)
        if clock.unit == "day":
            self._times = self._times.cast(pl.Datetime("ms"))

    @cached_property
    def times(self) -> Times:
        timeline, clock, ticks = self._timeline, self._timeline.format.clock, self._points
        if clock.unit == "number":
            steps, zeros = ticks // timeline.pace, 0 * ticks
            return Times(self._index, ticks, steps, zeros, steps, zeros + 1, zeros)
        days, within = np.divmod(clock.to_wall(ticks), clock.ticks_per_day)
        positions = ticks if timeline.stride else timeline.positions_of_days(days)
        seconds = days * 86_400 + within * clock.tick_ns // 10**9
        first_days, n_days = days_covered(timeline.grid, days)
        steps = positions // timeline.pace
        return Times(self._index, ticks, steps, seconds, first_days, n_days, 0 * ticks)

    def learn(self, parts: tuple[str, ...], rows: Flags | None = None) -> list[ColumnInfo]:
        """Each part with the levels that occur, in all rows or in these."""
        occurs = np.zeros(len(self._times), dtype=np.bool_)
        occurs[self._index if rows is None else self._index[rows]] = True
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
        return values[self._index]

    def _numbers(self, part: str) -> Ints:
        numbers: pl.Series = getattr(self._times.dt, _POLARS_NAMES.get(part, part))()
        return numbers.cast(pl.Int64).to_numpy()

    def _seen(self, part: str, occurs: Flags) -> tuple[str, ...]:
        return tuple(map(str, np.flatnonzero(np.bincount(self._numbers(part)[occurs]))))
