"""The cycles of the calendar that effects follow: each time's position among their levels."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal

import numpy as np
from dateutil.easter import easter
from numpy.typing import NDArray

from polars_setar._data.panel import Floats, Ints, Times
from polars_setar._data.time.clock import month_of, month_start, weekday

DAY, YEAR_DAYS = 86_400, 365.2425
LAST_DAY = 31
# Carnival, Holy Week and the week after, Ascension, Whitsun and Corpus Christi.
EASTER_DAYS = (-48, -47, -46, *range(-7, 8), 38, 39, 40, 48, 49, 50, 60)
_LEAP_YEAR, _EPOCH = date(2000, 1, 1), date(1970, 1, 1)
_FIRST_DAYS = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])
# Labels serve as keys too, so they are spelt here: the standard library's follow the locale.
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MONTHS = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip

Part = Literal[
    "season", "time of day", "weekday", "time of week", "month", "week of year", "time of year",
    "day of month", "time of month", "date", "nth weekday", "days from Easter", "weeks from Easter",
]  # fmt: skip


@dataclass(frozen=True)
class Cycle:
    part: Part
    n_levels: int
    is_smooth: bool = False
    """Whether its levels are the knots of a curve."""
    period: int = 0
    """In steps, for the season."""
    origin: int = 0
    """For the week of the year, a day from which it is exactly 52 weeks for some years around."""

    def positions(self, times: Times) -> Floats:
        """NaN for a time at none of its levels."""
        if self not in times.memo:
            found = self._positions(times).astype(np.float64)
            times.memo[self] = found if self.is_smooth else np.floor(found + 1e-9)
        positions: Floats = times.memo[self]
        return positions

    def _positions(self, times: Times) -> NDArray[np.floating | np.integer]:
        days, n = times.seconds // DAY, self.n_levels
        match self.part:
            case "season":
                return times.steps % max(self.period, 1) * n / max(self.period, 1)
            case "time of day":
                return times.seconds % DAY * n / DAY
            case "weekday" | "time of week":
                return np.divide(
                    (times.seconds + 3 * DAY) % (7 * DAY) * n, 7 * DAY, dtype=np.float64
                )
            case "week of year":
                return np.asarray(np.round((days - self.origin) * n / YEAR_DAYS) % n)
            case "time of year":
                return days / YEAR_DAYS % 1 * n
        months = month_of(days)
        day, left = days - month_start(months), month_start(months + 1) - days
        match self.part:
            case "month":
                return months % 12 * n // 12
            case "day of month":
                return np.where(left == 1, LAST_DAY - 1, day)
            case "time of month":
                return day * n / (day + left)
            case "date":
                return np.asarray(_FIRST_DAYS[months % 12] + day)
            case "nth weekday":
                # The last of May is kept as the last, and November's fourth Thursday as the fourth.
                is_last = (left <= 7) & ((months % 12 != 10) | (day >= 28))
                return (months % 12 * 5 + np.where(is_last, 4, day // 7)) * 7 + weekday(days)
        since = days - _easters(months // 12 + 1970)
        if self.part == "weeks from Easter":
            return np.where(np.abs(since // 7 + 0.5) < n / 2, since // 7 + n // 2, np.nan)
        return np.where(np.isin(since, EASTER_DAYS), np.searchsorted(EASTER_DAYS, since), np.nan)

    def turns(self, times: Times) -> Ints:
        """Which turn of the cycle each time is in."""
        days = times.seconds // DAY
        match self.part:
            case "season":
                return times.steps // max(self.period, 1)
            case "time of day":
                return days
            case "weekday" | "time of week":
                return (days + 3) // 7
            case "day of month" | "time of month":
                return month_of(days)
        return month_of(days) // 12

    def label(self, level: int) -> str:
        share = level / self.n_levels

        def clock(share: float) -> str:
            return "{:02}:{:02}".format(*divmod(round(share * 1440), 60))

        def day_of_year(day: float) -> str:
            found = _LEAP_YEAR + timedelta(int(day) % 366)
            return f"{_MONTHS[found.month - 1][:3]} {found.day}"

        match self.part:
            case "time of day":
                return clock(share)
            case "weekday":
                return _WEEKDAYS[level % 7]
            case "time of week":
                day, within = divmod(7 * level, self.n_levels)
                return f"{_WEEKDAYS[day]} {clock(within / self.n_levels)}"
            case "month":
                return _MONTHS[level * 12 // self.n_levels]
            case "week of year":
                return day_of_year((self.origin + share * YEAR_DAYS) % YEAR_DAYS)
            case "time of year" | "date":
                return day_of_year(share * 366 + 1e-9)
            case "day of month":
                return "last" if level == LAST_DAY - 1 else str(level + 1)
            case "time of month":
                return str(round(share * 30) + 1)
            case "nth weekday":
                nth = ("first", "second", "third", "fourth", "last")[level // 7 % 5]
                return f"{nth} {_WEEKDAYS[level % 7]} of {_MONTHS[level // 35 % 12]}"
            case "days from Easter":
                return f"Easter {EASTER_DAYS[level % len(EASTER_DAYS)]:+}".removesuffix(" +0")
            case "weeks from Easter":
                return f"Easter {level - self.n_levels // 2:+}".removesuffix(" +0")
        return f"{share * self.period:g}"


def _easters(years: Ints) -> Ints:
    distinct, index = np.unique(years.clip(1583, 4099), return_inverse=True)
    return np.array([(easter(year) - _EPOCH).days for year in distinct.tolist()], np.int64)[index]
