"""Ticks, wall-clock time and the arithmetic of days, business days and months."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from polars_setar._data.panel import Ints

DAY_NS = 86_400 * 10**9
_TICK_NS = {"number": 1, "day": DAY_NS, "ms": 10**6, "us": 10**3, "ns": 1}
_STRIDE_SAMPLE = 1024

# A monthly series falls on a day from 1 to 31, cut short at the month's end, or on one of these.
FIRST_BUSINESS_DAY = 0
LAST_BUSINESS_DAY = 32


@dataclass(frozen=True)
class Clock:
    """What one tick is: a plain number, or a length of time since 1970 (in UTC, given a zone)."""

    unit: Literal["number", "day", "ms", "us", "ns"]
    zone: str | None = None

    @property
    def tick_ns(self) -> int:
        return _TICK_NS[self.unit]

    @property
    def ticks_per_day(self) -> int:
        return DAY_NS // self.tick_ns

    @property
    def shifts(self) -> bool:
        """Whether the wall clock can differ from the ticks."""
        return self.zone not in (None, "UTC")

    def column(self, ticks: Ints) -> pl.Series:
        if self.unit == "number":
            return pl.Series(ticks)
        if self.unit == "day":
            return pl.Series(ticks.astype(np.int32)).cast(pl.Date)
        return pl.Series(ticks).cast(pl.Datetime(self.unit, self.zone))

    def to_wall(self, ticks: Ints) -> Ints:
        if not self.shifts:
            return ticks
        return tabulated(lambda t: _ticks_of(self.column(t).dt.replace_time_zone(None)), ticks)

    def from_wall(self, wall: Ints) -> Ints:
        """A time that happens twice is the earlier one; one that is skipped moves forward."""
        return tabulated(self._localize, wall) if self.shifts else wall

    def _localize(self, wall: Ints) -> Ints:
        def localized(times: Ints) -> pl.Series:
            naive = Clock(self.unit).column(times)
            aware = naive.dt.replace_time_zone(self.zone, ambiguous="earliest", non_existent="null")
            return aware.to_physical()

        ticks = localized(wall)
        if ticks.has_nulls():
            two_days = 2 * self.ticks_per_day
            ticks = ticks.fill_null(localized(wall - two_days) + two_days)
        return _ticks_of(ticks)


def _ticks_of(column: pl.Series) -> Ints:
    return column.to_physical().to_numpy()


def lattice(values: Ints) -> tuple[Ints, Ints] | None:
    """Evenly spaced points that cover `values`, and each value's index among them.

    The series of a panel share their times, so work done on the points is done once for all.
    None where there would be nearly as many points as values.
    """
    flat = values.reshape(-1)
    if len(flat) < _STRIDE_SAMPLE:
        return None
    low, high = int(flat.min()), int(flat.max())
    if high - low >= 2**62:
        return None
    index = np.subtract(values, low, dtype=np.int64)
    stride = 1
    if high - low >= len(flat) // 2:
        spread = index.reshape(-1)
        sample = np.append(spread[:_STRIDE_SAMPLE], spread[:: len(flat) // _STRIDE_SAMPLE])
        stride = max(int(np.gcd.reduce(sample)), 1)
        if (high - low) // stride >= len(flat) // 2:
            return None
        shifted, index = index, index // stride
        if not np.array_equal(index * stride, shifted):
            return None
    return low + stride * np.arange((high - low) // stride + 1, dtype=np.int64), index


def tabulated(function: Callable[[Ints], Ints], values: Ints) -> Ints:
    """An elementwise `function` of `values`, through a lookup table where that is shorter."""
    if (found := lattice(values)) is not None:
        points, index = found
        return function(points)[index]
    return function(values.reshape(-1).astype(np.int64, copy=False)).reshape(values.shape)


def weekday(days: Ints) -> Ints:
    """0 for Monday."""
    return (days + 3) % 7


def business_day_of(days: Ints) -> Ints:
    """The count of business days; a weekend counts as the Friday before it."""
    weeks, day = np.divmod(days + 3, 7)
    count: Ints = 5 * weeks + np.minimum(day, 4)
    return count


def day_of_business_day(count: Ints) -> Ints:
    weeks, day = np.divmod(count, 5)
    days: Ints = 7 * weeks + day - 3
    return days


def month_of(days: Ints) -> Ints:
    """Months since January 1970."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def month_start(months: Ints) -> Ints:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def day_in_month(months: Ints, month_day: Ints) -> Ints:
    first = tabulated(month_start, months)
    last = tabulated(month_start, months + 1) - 1
    days: Ints = np.minimum(first + (month_day - 1), last)
    if (month_day == LAST_BUSINESS_DAY).any():
        closing = day_of_business_day(business_day_of(last))
        days = np.where(month_day == LAST_BUSINESS_DAY, closing, days)
    if (month_day == FIRST_BUSINESS_DAY).any():
        opening = day_of_business_day(business_day_of(first - 1) + 1)
        days = np.where(month_day == FIRST_BUSINESS_DAY, opening, days)
    return days


def month_days_matched(days: Ints) -> Ints:
    """A bit for each day of the month that a date can stand for: April 30 for 30 and for 31."""
    months = month_of(days)
    day = days - month_start(months) + 1
    is_last = days + 1 == month_start(months + 1)
    bits: Ints = np.where(is_last, (1 << 32) - (1 << day), 1 << day)
    for special in (FIRST_BUSINESS_DAY, LAST_BUSINESS_DAY):
        bits |= (days == day_in_month(months, np.array([special], dtype=np.int64))).astype(
            np.int64
        ) << special
    return bits
