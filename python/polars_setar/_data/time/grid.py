"""Frequencies: parsing and naming them, and the season that each implies."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

from polars_setar._checks import one_of, whole_number
from polars_setar._data.time.clock import DAY_NS, LAST_BUSINESS_DAY, Clock
from polars_setar._errors import InputError

Freq = str | int | timedelta | None
Unit = Literal["number", "ns", "day", "business", "month", "month_days", "retail"]

_SECOND, _MINUTE, _HOUR = 10**9, 60 * 10**9, 3600 * 10**9
# Within a unit, longest first, which is how a step is named.
_SUFFIXES: dict[str, tuple[Unit, int]] = {
    "y": ("month", 12),
    "q": ("month", 3),
    "mo": ("month", 1),
    "w": ("day", 7),
    "d": ("day", 1),
    "bd": ("business", 1),
    "h": ("ns", _HOUR),
    "m": ("ns", _MINUTE),
    "s": ("ns", _SECOND),
    "ms": ("ns", 10**6),
    "us": ("ns", 10**3),
    "ns": ("ns", 1),
    "i": ("number", 1),
}
_TERM = re.compile(r"([0-9]{1,19})(mo|ms|us|ns|bd|[yqwdhmsi])")
_PANDAS_ALIASES = {
    **dict.fromkeys(["Y", "YS", "YE", "A", "AS"], "1y"),
    **dict.fromkeys(["Q", "QS", "QE"], "1q"),
    **dict.fromkeys(["M", "MS", "ME"], "1mo"),
    **{"W": "1w", "D": "1d", "B": "1bd", "H": "1h", "T": "1m", "MIN": "1m", "S": "1s"},
}
_UNIT_SECONDS = {"ns": 1e-9, "day": 86_400.0, "business": 86_400.0, "month": 2_629_746.0}
# A retail quarter is 13 weeks, in three periods.
RETAIL_QUARTER = 91
_CYCLE_SECONDS = {"month_days": _UNIT_SECONDS["month"], "retail": RETAIL_QUARTER * 86_400.0}


@dataclass(frozen=True)
class Grid:
    """A step of so many units. Days, business days and months go by the wall clock."""

    unit: Unit
    step: int
    month_day: int | None = None
    """The day of the month that most series fall on; it settles those that could be on several."""
    marks: tuple[int, ...] = ()
    """The days of the month, 31 for the last; or for retail periods, days since 1970 modulo 91."""

    def __post_init__(self) -> None:
        one_of("the unit of freq", self.unit, ["number", *_UNIT_SECONDS, *_CYCLE_SECONDS])
        ends = (1, 31) if self.unit == "month_days" else (0, RETAIL_QUARTER - 1)
        marks = sorted({whole_number("a day of the cycle", mark, *ends) for mark in self.marks})
        object.__setattr__(self, "marks", tuple(marks))
        if (self.unit in _CYCLE_SECONDS) != (len(marks) > 1 and self.step == 1):
            raise InputError(f"the days {marks} make no grid of {self.unit}")
        whole_number("freq", self.step, 1, 2**62 if self.unit in ("number", "ns") else 10**7)
        if self.month_day is not None:
            whole_number("the day of the month", self.month_day, 0, LAST_BUSINESS_DAY)

    @classmethod
    def parse(cls, freq: object) -> Grid:
        if isinstance(freq, timedelta) and freq > timedelta(0):
            nanoseconds = freq // timedelta(microseconds=1) * 1000
            return cls("ns", nanoseconds) if nanoseconds % DAY_NS else cls("day", freq.days)
        if not isinstance(freq, str):
            return cls("number", whole_number("freq", freq, 1))
        terms = [(int(count), *_SUFFIXES[suffix]) for count, suffix in _TERM.findall(freq)]
        units = {unit for _, unit, _ in terms}
        is_whole = not _TERM.sub("", freq)
        if is_whole and units == {"day", "ns"}:
            terms = [(n, "ns", size * (DAY_NS if u == "day" else 1)) for n, u, size in terms]
        elif len(units) != 1 or not is_whole:
            alias = _PANDAS_ALIASES.get(freq.upper().lstrip("1").split("-")[0])
            raise InputError(
                'freq must be a Polars duration such as "15m", "1h", "1d", "1w", "1mo", "1q" or '
                f'"1y", "1bd" for business days, or a whole number, got {freq!r}'
                + (f"; did you mean {alias!r}?" if alias else "")
            )
        return cls(terms[0][1], sum(count * size for count, _, size in terms))

    @classmethod
    def of_ticks(cls, ticks: int, clock: Clock) -> Grid:
        """A fixed distance, in days where that is the same thing."""
        if clock.unit == "number":
            return cls("number", ticks)
        if ticks % clock.ticks_per_day or clock.shifts:
            return cls("ns", ticks * clock.tick_ns)
        return cls("day", ticks // clock.ticks_per_day)

    @property
    def freq(self) -> str | int:
        """The grid as a user would give it, or in words if it can only be inferred."""
        if self.unit == "month_days":
            days = ("last" if day == 31 else str(day) for day in self.marks)
            return f"days {'/'.join(days)} of the month"
        if self.unit == "retail":
            return "periods of 4, 4 and 5 weeks"
        if self.unit == "number":
            return self.step
        return next(
            f"{self.step // size}{suffix}"
            for suffix, (unit, size) in _SUFFIXES.items()
            if unit == self.unit and self.step % size == 0
        )

    @property
    def seconds(self) -> float | None:
        """The usual length of a step; None for numbers."""
        if self.unit == "number":
            return None
        if self.marks:
            return _CYCLE_SECONDS[self.unit] / len(self.marks)
        return self.step / 1e9 if self.unit == "ns" else self.step * _UNIT_SECONDS[self.unit]

    @property
    def season(self) -> int:
        if self.marks:
            return len(self.marks) * (12 if self.unit == "month_days" else 4)
        if self.unit == "month":
            return _steps_in(12, self.step)
        if self.unit == "business":
            return 5 if self.step == 1 else 1
        if self.unit == "number":
            return 1
        length = self.step * (DAY_NS if self.unit == "day" else 1)
        if length > _HOUR:
            return {DAY_NS: 7, 7 * DAY_NS: 52}.get(length, 1)
        if length >= 15 * _MINUTE:
            return _steps_in(DAY_NS, length)
        larger = min(u for u in (10**3, 10**6, _SECOND, _MINUTE, _HOUR) if u > length)
        return _steps_in(larger, length)

    def suits(self, clock: Clock) -> bool:
        """Whether a clock can show every time on this grid."""
        if (self.unit == "number") != (clock.unit == "number"):
            return False
        return self.unit != "ns" or self.step % clock.tick_ns == 0


def _steps_in(cycle: int, step: int) -> int:
    return 1 if cycle % step else cycle // step
