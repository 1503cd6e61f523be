"""The days that a country really takes off, as the `holidays` package gives them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any

from polars_setar._checks import require

if TYPE_CHECKING:
    from holidays import HolidayBase

# These stand for many different days, so they have no run-up or aftermath of their own.
IN_LIEU, ONE_OFF = "Day in lieu", "One-off holiday"
# A name that the package lists in fewer years is a one-off.
FEWEST_YEARS = 5
Named = tuple[date, str]

_EPOCH = date(1970, 1, 1)
_ESTIMATED = re.compile(r" \(estimated\)|, estimated(?=\))")


@dataclass(frozen=True)
class DaysOff:
    """Plain values, which a model file keeps. Days count from 1970."""

    names: tuple[str, ...]
    days: tuple[int, ...]
    """A day with two holidays is listed twice."""
    name_of: tuple[int, ...]
    weekends: tuple[tuple[int, int], ...]
    """A first day, and the weekdays that are the weekend from then on, with Monday as bit 0."""
    worked_days: tuple[int, ...]
    """Days of a weekend that are worked to make up for a day off."""

    @classmethod
    def of(cls, proper: HolidayBase, observed: HolidayBase) -> DaysOff:
        """From the package's calendars without and with the days that are observed."""
        listed = _named_days(proper, observed)
        number = {name: at for at, name in enumerate(sorted({name for _, name in listed}))}
        return cls(
            names=tuple(number),
            days=tuple((day - _EPOCH).days for day, _ in listed),
            name_of=tuple(number[name] for _, name in listed),
            weekends=_weekends(observed),
            worked_days=tuple(sorted((day - _EPOCH).days for day in observed.weekend_workdays)),
        )

    def extended(self, more: DaysOff) -> DaysOff:
        """With the days of `more` that it lacks, for the names that it has."""
        known = set(zip(self.days, self.name_of, strict=True))
        number = {name: at for at, name in enumerate(self.names)}
        named = zip(more.days, (more.names[at] for at in more.name_of), strict=True)
        listed = sorted(known | {(day, number[name]) for day, name in named if name in number})
        days, name_of = zip(*listed, strict=True)
        return replace(self, days=days, name_of=name_of)

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> DaysOff:
        lists = {name: tuple(values) for name, values in saved.items()}
        found = cls(**{**lists, "weekends": tuple((day, bits) for day, bits in saved["weekends"])})
        numbers = [*found.days, *found.name_of, *found.worked_days, *sum(found.weekends, ())]
        require(all(type(n) is int and abs(n) < 2**40 for n in numbers), "a day off")
        require(all(type(name) is str for name in found.names), "a holiday's name")
        require(set(found.name_of) <= set(range(len(found.names))), "a holiday's name")
        require(len(found.days) == len(found.name_of), "the list of days off")
        return found


def region_named(country: str, region: str) -> str:
    """The package's spelling of a region's code or name, whatever the case of the letters."""
    import holidays

    calendar = getattr(holidays, country, None) if region else None
    known = [*getattr(calendar, "subdivisions", ()), *getattr(calendar, "subdivisions_aliases", ())]
    matches = [name for name in known if name.casefold() == region.casefold()]
    if region in matches or not matches:
        # Codes that the package has retired are still known to it, but are not listed.
        return region if matches or len(region) > 3 else region.upper()
    return str(matches[0])


def _names_on(calendar: HolidayBase, day: date) -> list[str]:
    # One country lists every Sunday, which is what the weekday's effect is for.
    return [_ESTIMATED.sub("", name) for name in calendar.get_list(day) if name != "Sunday"]


def _named_days(proper: HolidayBase, observed: HolidayBase) -> list[Named]:
    """A holiday that is moved keeps its name. A day that is added to it is a day in lieu."""
    own = {(day, name) for day in list(proper) for name in _names_on(proper, day)}
    taken = {(day, name) for day in list(observed) for name in _names_on(observed, day)}
    taken |= _still_kept(own, taken, observed)
    moved: dict[int, list[str]] = {}
    for day, name in sorted(own - taken):
        moved.setdefault(day.year, []).append(name)
    n_years = Counter(name for _, name in {(day.year, name) for day, name in own})

    def name_for(day: date, listed: str) -> str:
        if (day, listed) not in own and listed not in n_years:
            namesakes = [name for name in moved.get(day.year, []) if name in listed]
            if not namesakes:
                return IN_LIEU
            listed = max(namesakes, key=len)
        return listed if n_years[listed] >= FEWEST_YEARS else ONE_OFF

    return sorted({(day, name_for(day, name)) for day, name in taken})


def _still_kept(own: set[Named], taken: set[Named], calendar: HolidayBase) -> set[Named]:
    """The holidays that some calendars leave out on a weekend, where they give no day off.

    They are celebrated all the same, and shops that open on Sundays shut for them. One that the
    country also moves from working days, or that it brings forward, has really moved.
    """
    lost = own - taken
    is_movable = {name for day, name in lost if not _is_weekend(calendar, day)}

    def is_brought_forward(day: date, name: str) -> bool:
        earlier = (day - timedelta(back) for back in (1, 2, 3))
        return any(name in listed for each in earlier for listed in _names_on(calendar, each))

    return {
        (day, name)
        for day, name in lost
        if name not in is_movable and not is_brought_forward(day, name)
    }


def _is_weekend(calendar: HolidayBase, day: date) -> bool:
    """Older versions of the package know only a country's present weekend."""
    if hasattr(calendar, "is_weekend"):
        return calendar.is_weekend(day)
    return day.weekday() in calendar.weekend


def _weekends(calendar: HolidayBase) -> tuple[tuple[int, int], ...]:
    """Several countries have changed their weekend, so each week is asked for its own."""

    def bits_from(day: date) -> int:
        week = (day + timedelta(ahead) for ahead in range(7))
        return sum(_is_weekend(calendar, each) << each.weekday() for each in week)

    years = sorted(calendar.years)
    changes = [(date(years[0], 1, 1), bits_from(date(years[0], 1, 1)))]
    for year in years[:-1]:
        if bits_from(date(year + 1, 1, 1)) != changes[-1][1]:
            for day in (date(year, 1, 1) + timedelta(7 * week) for week in range(1, 54)):
                if bits_from(day) != changes[-1][1]:
                    changes.append((day, bits_from(day)))
    return tuple(((day - _EPOCH).days, bits) for day, bits in changes)


def last_complete_year(calendar: HolidayBase) -> int:
    """Lunar holidays come from tables, which end long before the calendar's other holidays do.

    A yearly holiday that is last listed within a year or two of today may have been abolished.
    """
    years_of: dict[str, set[int]] = {}
    for day in list(calendar):
        for name in _names_on(calendar, day):
            years_of.setdefault(name, set()).add(day.year)
    lasts = [
        max(years)
        for years in years_of.values()
        if years.issuperset(range(max(years) - FEWEST_YEARS, max(years)))
    ]
    last_listed = max(day.year for day in calendar)
    return min((last for last in lasts if last > date.today().year + 2), default=last_listed)
