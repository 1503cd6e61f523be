"""The calendar of day types, from which the terms of every frequency derive."""

from __future__ import annotations

from datetime import date
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from dateutil.easter import easter

from polars_setar._data.panel import Flags, Floats, Ints, Times
from polars_setar._data.time.clock import month_of, month_start, weekday

Anchor = Literal["holiday", "date", "nth weekday", "day of month", "Easter"]

DAY, YEAR_DAYS = 86_400, 365.2425
LAST = 0
"""The code of the last day of a month, and of the last week."""
_EPOCH = date(1970, 1, 1)
# Further apart than any two days, so that one sorted array holds the days of each variant in turn.
_STRIDE = 2**44
_SATURDAY_AND_SUNDAY = 0b1100000


class Occurrences(NamedTuple):
    """The days that special days are counted from."""

    keys: Ints
    codes: Ints
    earliest: Ints
    """The offsets between which each may have an effect."""
    latest: Ints


class Days:
    """The days that some times cover. A key is a day in one variant of the holidays."""

    def __init__(self, times: Times) -> None:
        self._times = times
        firsts = times.variants * _STRIDE + times.first_days
        if (times.n_days == 1).all():
            self.keys = np.unique(firsts)
        else:
            within = np.arange(times.n_days.max())
            self.keys = np.unique((firsts[:, None] + within)[within < times.n_days[:, None]])
        self.days = (self.keys + _STRIDE // 2) % _STRIDE - _STRIDE // 2
        self.starts = np.searchsorted(self.keys, firsts)
        """For each time, the place of its first day among the keys."""
        self._occurrences: dict[Anchor, Occurrences] = {}

    @classmethod
    def of(cls, times: Times) -> Days:
        if cls not in times.memo:
            times.memo[cls] = cls(times)
        found: Days = times.memo[cls]
        return found

    def share(self, of_days: Flags | Floats) -> Floats:
        """For each time, the mean over its days. `of_days` has a row for each key."""
        n_days = self._times.n_days
        if (n_days == 1).all():
            return of_days[self.starts].astype(np.float64)
        running = np.insert(of_days.cumsum(axis=0, dtype=np.float64), 0, 0.0, axis=0)
        return np.asarray(((running[self.starts + n_days] - running[self.starts]).T / n_days).T)

    def marks(self, keys: Ints) -> Flags:
        """Whether each of the keys of these days is among those given."""
        is_marked = np.zeros(len(self.keys) + 1, dtype=np.bool_)
        is_marked[self.find(keys)] = True
        return is_marked[:-1]

    def find(self, keys: Ints) -> Ints:
        """The place of each key, or -1 if the times do not cover it."""
        places = np.searchsorted(self.keys, keys)
        return np.where(np.append(self.keys, -_STRIDE)[places] == keys, places, -1)

    @cached_property
    def _listed(self) -> tuple[Ints, Ints]:
        """The key of each holiday near these days, and its row in the listing."""
        listing = self._times.holidays
        if listing is None or not len(self.keys):
            return self.keys[:0], self.keys[:0]
        is_near = listing.days + listing.latest >= self.days.min() - 1
        is_near &= listing.days + listing.earliest <= self.days.max() + 1
        common = np.flatnonzero(is_near & (listing.variants < 0))
        limited = np.flatnonzero(is_near & (listing.variants >= 0))
        variants = np.unique(self._times.variants)
        rows = np.concatenate([np.tile(common, len(variants)), limited])
        of_rows = np.concatenate([np.repeat(variants, len(common)), listing.variants[limited]])
        return of_rows * _STRIDE + listing.days[rows], rows

    @cached_property
    def _shared(self) -> tuple[Ints, Ints]:
        """As `_listed`, for the days that have the effects of any holiday."""
        (keys, rows), listing = self._listed, self._times.holidays
        if listing is None or not listing.own_names:
            return keys, rows
        is_own = np.isin(listing.name_of[rows], [listing.code_of(it) for it in listing.own_names])
        return keys[~is_own], rows[~is_own]

    def is_holiday(self, offset: int = 0, name: str | None = None) -> Flags:
        """Whether the day `offset` days earlier is a holiday, of any name or of this one."""
        keys, rows = self._shared if name is None else self._listed
        if name is not None and (listing := self._times.holidays):
            keys = keys[listing.name_of[rows] == listing.code_of(name)]
        return self.marks(keys + offset)

    def is_reached(self, offset: int) -> Flags:
        """Whether the day is no holiday, but is `offset` days after one whose window reaches it."""
        (keys, rows), listing = self._shared, self._times.holidays
        if listing:
            keys = keys[(listing.earliest[rows] <= offset) & (offset <= listing.latest[rows])]
        return self.marks(keys + offset) & ~self.is_holiday()

    def is_weekend(self, offset: int = 0) -> Flags:
        """By the country's week, for the day `offset` days earlier."""
        days, listing = self.days - offset, self._times.holidays
        weekends: Ints | int = _SATURDAY_AND_SUNDAY
        if listing and len(listing.weekends):
            since, masks = listing.weekends.T
            weekends = masks[(np.searchsorted(since, days, side="right") - 1).clip(0)]
        return np.asarray(weekends >> weekday(days) & 1 == 1)

    @cached_property
    def is_worked_weekend(self) -> Flags:
        listing = self._times.holidays
        return np.isin(self.days, listing.worked_days if listing else [])

    @cached_property
    def is_usually_worked(self) -> Flags:
        """But for holidays."""
        return ~self.is_weekend() | self.is_worked_weekend

    @cached_property
    def is_off(self) -> Flags:
        """A frame's days may be fairs or matches, so only a country's holidays count as off."""
        listing = self._times.holidays
        if listing and listing.are_days_off:
            return ~self.is_usually_worked | self.is_holiday()
        return ~self.is_usually_worked

    @cached_property
    def is_bridge(self) -> Flags:
        """A working day between a holiday and another holiday or a weekend."""
        after_holiday, before_holiday = self.is_holiday(1), self.is_holiday(-1)
        is_between = (after_holiday | self.is_weekend(1)) & (before_holiday | self.is_weekend(-1))
        is_working = self.is_usually_worked & ~self.is_holiday()
        return is_working & is_between & (after_holiday | before_holiday)

    def occurrences(self, anchor: Anchor) -> Occurrences:
        if anchor not in self._occurrences:
            found = self._holiday_starts() if anchor == "holiday" else self._by_rule(anchor)
            self._occurrences[anchor] = found
        return self._occurrences[anchor]

    def _holiday_starts(self) -> Occurrences:
        """The first day of each run of days with one name."""
        (keys, rows), listing = self._listed, self._times.holidays
        if listing is None:
            return Occurrences(keys, keys, keys, keys)
        is_start = listing.starts_run[rows]
        keys, rows = keys[is_start], rows[is_start]
        return Occurrences(
            keys, listing.name_of[rows], listing.earliest[rows], listing.latest[rows]
        )

    def _by_rule(self, anchor: Anchor) -> Occurrences:
        months = month_of(self.days)
        day = self.days - month_start(months) + 1
        days_left = month_start(months + 1) - self.days - 1
        keys = self.keys
        if anchor == "date":
            codes = 100 * (months % 12 + 1) + day
        elif anchor == "day of month":
            keys = np.concatenate([keys, keys[days_left == 0]])
            codes = np.concatenate([day, np.full(len(keys) - len(day), LAST)])
        elif anchor == "nth weekday":
            month_and_weekday = 100 * (months % 12 + 1) + weekday(self.days)
            keys = np.concatenate([keys, keys[days_left < 7]])
            nth = month_and_weekday + 10 * ((day + 6) // 7)
            codes = np.concatenate([nth, month_and_weekday[days_left < 7] + 10 * LAST])
        else:
            keys = np.unique(keys - self.days + _easters(months // 12 + 1970))
            codes = np.zeros(len(keys), dtype=np.int64)
        reach = np.full(len(keys), _STRIDE // 2)
        return Occurrences(keys, codes, -reach, reach)


def _easters(years: Ints) -> Ints:
    # The range for which the Gregorian rule is defined.
    distinct, index = np.unique(years.clip(1583, 4099), return_inverse=True)
    return np.array([(easter(year) - _EPOCH).days for year in distinct.tolist()], np.int64)[index]
