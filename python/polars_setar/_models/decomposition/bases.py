"""The regressors that come from the time alone."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from polars_setar._checks import require
from polars_setar._data.panel import Flags, Floats, Times
from polars_setar._data.time.clock import month_of, month_start, weekday
from polars_setar._limits import MAX_HOLIDAY_WINDOW, MAX_REGRESSORS
from polars_setar._models.decomposition.days import DAY, YEAR_DAYS, Anchor, Days

Cycle = Literal["time of day", "time of week", "time of month", "time of year", "month", "season"]
DayKind = Literal[
    "day off", "holiday", "holiday on a working day", "worked weekend", "bridge day",
    "day before a holiday", "day after a holiday", "own day",
]  # fmt: skip


@dataclass(frozen=True)
class Basis(ABC):
    kind: ClassVar[str]
    """Names the class in model files."""

    @property
    def width(self) -> int:
        return 1

    @abstractmethod
    def _columns(self, times: Times) -> Floats: ...

    def columns(self, times: Times) -> Floats:
        """(distinct times, width)."""
        if self not in times.memo:
            times.memo[self] = self._columns(times).reshape(len(times.ticks), self.width)
        found: Floats = times.memo[self]
        return found

    def check(self) -> None:  # noqa: B027
        """Raise ValueError unless its fields, as read from a file, are sound."""


@dataclass(frozen=True)
class Harmonics(Basis):
    """sin(2 pi k phase) and cos(2 pi k phase), for k from `first` to `last`."""

    kind = "harmonics"

    cycle: Cycle
    first: int
    last: int
    period: float = 0.0
    """In steps, for a season that does not follow the calendar."""

    @property
    def width(self) -> int:
        return 2 * (self.last - self.first + 1)

    def _columns(self, times: Times) -> Floats:
        key = (self.cycle, self.period)
        if key not in times.memo:
            times.memo[key] = np.unique(self._phases(times), return_inverse=True)
        phases, index = times.memo[key]
        angles = 2 * np.pi * phases[:, None] * np.arange(self.first, self.last + 1)
        return np.asarray(np.hstack([np.sin(angles), np.cos(angles)])[index])

    def _phases(self, times: Times) -> Floats:
        if self.cycle == "season":
            return times.steps % self.period / self.period
        if self.cycle == "time of day":
            return times.seconds % DAY / DAY
        if self.cycle == "time of week":
            return times.seconds % (7 * DAY) / (7 * DAY)
        middles = times.first_days + (times.n_days - 1) // 2
        if self.cycle == "time of year":
            return middles % YEAR_DAYS / YEAR_DAYS
        months = month_of(middles)
        if self.cycle == "month":
            return months % 12 / 12
        firsts = month_start(months)
        return np.asarray((middles - firsts) / (month_start(months + 1) - firsts))

    def check(self) -> None:
        require(1 <= self.first <= self.last <= MAX_REGRESSORS, "a band of harmonics")
        require(self.cycle != "season" or 1 <= self.period < 2**40, "the period of a season")


@dataclass(frozen=True)
class Weekdays(Basis):
    """The share of each time's days that fall on each of these weekdays, Monday being 0."""

    kind = "weekdays"

    days: tuple[int, ...] = (0, 1, 2, 3, 4, 5, 6)

    @property
    def width(self) -> int:
        return len(self.days)

    def _columns(self, times: Times) -> Floats:
        days = Days.of(times)
        return days.share(weekday(days.days)[:, None] == np.array(self.days))

    def check(self) -> None:
        require(self.days and set(self.days) <= set(range(7)), "a list of weekdays")


@dataclass(frozen=True)
class DayShare(Basis):
    """The share of each time's days that are of one kind."""

    kind = "day_share"

    day_kind: DayKind
    name: str | None = None
    """For the holidays of one name."""

    def _columns(self, times: Times) -> Floats:
        days = Days.of(times)
        return days.share(self._marks(days))

    def _marks(self, days: Days) -> Flags:
        match self.day_kind:
            case "day off":
                return days.is_off
            case "holiday" | "own day":
                return days.is_holiday(name=self.name)
            case "holiday on a working day":
                return days.is_holiday(name=self.name) & days.is_usually_worked
            case "worked weekend":
                return days.is_worked_weekend
            case "bridge day":
                return days.is_bridge
            case "day before a holiday":
                return days.is_reached(-1)
            case "day after a holiday":
                return days.is_reached(1)


@dataclass(frozen=True)
class SpecialDays(Basis):
    """The share of each time's days that lie from `first` to `last` days after an anchor."""

    kind = "special_days"

    anchor: Anchor
    code: int | str
    """A holiday's name. Else 100 x month + day, 100 x month + 10 x nth + weekday, or the day."""
    first: int = 0
    last: int = 0
    working_days_only: bool = False

    def _columns(self, times: Times) -> Floats:
        days, code = Days.of(times), self.code
        if isinstance(code, str):
            code = times.holidays.code_of(code) if times.holidays else -1
        found = days.occurrences(self.anchor)
        keys, _, earliest, latest = (each[found.codes == code, None] for each in found)
        offsets = np.arange(self.first, self.last + 1)
        is_marked = days.marks((keys + offsets)[(earliest <= offsets) & (offsets <= latest)])
        if self.working_days_only:
            is_marked &= days.is_usually_worked
        return days.share(is_marked)

    def check(self) -> None:
        reach = 2 * MAX_HOLIDAY_WINDOW
        require(-reach <= self.first <= self.last <= reach, "the days around a special day")
        require(isinstance(self.code, str) == (self.anchor == "holiday"), "a special day")
        require(isinstance(self.code, str) or 0 <= self.code < 1300, "a special day")


@dataclass(frozen=True)
class EarlierYears(Basis):
    """A named holiday, at the times before each of these days.

    Each column is one step of a random walk, backward from the holiday's latest year.
    """

    kind = "earlier_years"

    name: str
    days: tuple[int, ...]

    @property
    def width(self) -> int:
        return len(self.days)

    def _columns(self, times: Times) -> Floats:
        is_earlier = times.first_days[:, None] < np.array(self.days)
        return np.asarray(DayShare("holiday", self.name).columns(times) * is_earlier)

    def check(self) -> None:
        require(self.days, "a holiday's years")


@dataclass(frozen=True)
class PeriodLength(Basis):
    """The logarithm of each time's number of days, over the usual number."""

    kind = "period_length"

    usual_days: float

    def _columns(self, times: Times) -> Floats:
        return np.log(times.n_days / self.usual_days)

    def check(self) -> None:
        require(1 <= self.usual_days < 10**4, "the length of a period")


@dataclass(frozen=True)
class Product(Basis):
    """Each column of one basis times each of another: an interaction."""

    kind = "product"

    one: Basis
    other: Basis

    @property
    def width(self) -> int:
        return self.one.width * self.other.width

    def _columns(self, times: Times) -> Floats:
        return self.one.columns(times)[:, :, None] * self.other.columns(times)[:, None, :]

    def check(self) -> None:
        self.one.check()
        self.other.check()


@dataclass(frozen=True)
class Spans(Basis):
    """Several lengths of one run-up or aftermath, whose sum can take any shape between them."""

    kind = "spans"

    parts: tuple[SpecialDays, ...]

    @property
    def width(self) -> int:
        return len(self.parts)

    def _columns(self, times: Times) -> Floats:
        return np.hstack([part.columns(times) for part in self.parts])

    def check(self) -> None:
        require(self.parts, "a run-up")
        for part in self.parts:
            part.check()
