"""A calendar of holidays: from a country or a frame, and as a column of levels."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl

from polars_setar._checks import require
from polars_setar._data.dtypes import as_key, as_text
from polars_setar._data.frames.columns import Frame, fetch, schema_of
from polars_setar._data.frames.columns import require as require_column
from polars_setar._data.frames.days_off import (
    FEWEST_YEARS,
    IN_LIEU,
    ONE_OFF,
    DaysOff,
    last_complete_year,
    region_named,
)
from polars_setar._data.frames.foreign import as_polars, is_foreign
from polars_setar._data.time.formats import alike, day_or_month_error, readings
from polars_setar._errors import InputError
from polars_setar._limits import MAX_CATEGORY_LEVELS, MAX_HOLIDAY_WINDOW

HolidaysLike = str | Frame | Sequence[str | Frame] | None

NAME = "holiday"
WINDOWS = ("lower_window", "upper_window")
_YEARS = range(1970, 2081)
# The package's category for days that are off by custom and not by law, such as Sweden's eves.
_DE_FACTO = "de_facto"
_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Holidays:
    """Plain values, which a model file keeps, so that no later version of a package matters."""

    names: tuple[str, ...]
    times: tuple[int, ...]
    """Days since 1970, or the numbers themselves if the time is numbered."""
    name_of: tuple[int, ...]
    known_until: int
    is_numbered: bool = False
    scope_columns: tuple[str, ...] = ()
    scopes: tuple[tuple[str | None, ...], ...] = ()
    """For each of those columns and each date, the value that it is limited to, or None."""
    windows: tuple[tuple[int | None, int | None], ...] = ()
    """For each date, the days before (negative) and after that it may reach. Empty if none says."""
    days_off: DaysOff | None = None
    """Of a country. `AutoSetar` goes by these, and a tree by the dates above."""
    n_of_country: int = 0
    """The first dates, which `days_off` stands in for. The rest came from a frame."""

    @classmethod
    def checked(cls, given: object, time_col: str, keys: Sequence[str]) -> Holidays | None:
        """`keys` are the id and static columns."""
        if given is None:
            return None
        if isinstance(given, str):
            return _of_country(given)
        if isinstance(given, pl.DataFrame | pl.LazyFrame):
            return _of_frame(given, time_col, keys)
        if isinstance(given, list | tuple):
            return _of_list(given, time_col, keys)
        raise InputError(
            'holidays must be a country or region, such as "US" or "DE-BY", or a frame with the '
            f"columns {time_col!r} and {NAME!r}, or a list of those, got {given!r:.80}"
        )

    @classmethod
    def from_json(cls, saved: Mapping[str, Any], keys: Sequence[str]) -> Holidays:
        lists = {name: tuple(v) for name, v in saved.items() if isinstance(v, list)}
        lists |= {name: tuple(map(tuple, saved[name])) for name in ("scopes", "windows")}
        days_off = saved["days_off"] and DaysOff.from_json(saved["days_off"])
        found = cls(**{**saved, **lists, "days_off": days_off or None})
        require(len(found.windows) in (0, len(found.times)), "the holidays' windows")
        for lower, upper in found.windows:
            require(lower is None or lower in range(-MAX_HOLIDAY_WINDOW, 1), "a holiday's window")
            require(upper is None or upper in range(MAX_HOLIDAY_WINDOW + 1), "a holiday's window")
        require(saved["n_of_country"] in range(len(found.times) + 1), "the list of holidays")
        numbers = (*found.times, *found.name_of, found.known_until)
        require(all(type(n) is int and abs(n) < 2**62 for n in numbers), "a holiday's date")
        require(all(type(name) is str for name in found.names), "a holiday's name")
        require(set(found.name_of) <= set(range(len(found.names))), "a holiday's name")
        require(set(found.scope_columns) <= set(keys), "a holiday's column")
        require(found.table().width == 2 + len(found.scope_columns), "the list of holidays")
        return found

    @property
    def all_windows(self) -> tuple[tuple[int | None, int | None], ...]:
        return self.windows or ((None, None),) * len(self.times)

    @property
    def own_names(self) -> tuple[str, ...]:
        """The names that frames add to a country's. Such days are not public holidays."""
        if self.days_off is None:
            return ()
        public = {self.names[at] for at in self.name_of[: self.n_of_country]}
        public.update(self.days_off.names)
        return tuple(name for name in self.names if name not in public)

    def table(self) -> pl.DataFrame:
        scopes = {f"key{i}": pl.Series(s, dtype=pl.String) for i, s in enumerate(self.scopes)}
        numbers = {"time": self.times, "name": self.name_of}
        return pl.DataFrame({k: pl.Series(v, dtype=pl.Int64) for k, v in numbers.items()} | scopes)

    def extended(self, more: Holidays) -> tuple[Holidays, list[str]]:
        """With more dates for the names that it has, and the names that it lacks."""
        if more.is_numbered != self.is_numbered:
            raise InputError("holidays must have the same kind of time as those of the fit")
        number = {name: at for at, name in enumerate(self.names)}
        kept = [at for at, name in enumerate(more.name_of) if more.names[name] in number]
        unknown = [name for name in more.names if name not in number]
        joined = self
        if self.days_off and more.days_off:
            public = [at for at in kept if at < more.n_of_country]
            dates = {(more.times[at], number[more.names[more.name_of[at]]]) for at in public}
            joined = self._with_country(dates, more.days_off)
            kept = kept[len(public) :]
            if not self.own_names:
                joined = replace(joined, known_until=max(self.known_until, more.known_until))
        if kept:
            joined = replace(joined, known_until=max(joined.known_until, more.known_until))
        return joined._with_dates(more, kept), unknown

    def _with_dates(self, more: Holidays, kept: Sequence[int]) -> Holidays:
        """With those dates of `more` after its own. It must have their names."""
        number = {name: at for at, name in enumerate(self.names)}
        columns = tuple(dict.fromkeys(self.scope_columns + more.scope_columns))

        def scope(of: Holidays, column: str) -> tuple[str | None, ...]:
            listed = dict(zip(of.scope_columns, of.scopes, strict=True))
            return listed.get(column, (None,) * len(of.times))

        theirs = {column: scope(more, column) for column in columns}
        windows = self.all_windows + tuple(more.all_windows[at] for at in kept)
        return replace(
            self,
            windows=windows if self.windows or more.windows else (),
            times=self.times + tuple(more.times[at] for at in kept),
            name_of=self.name_of + tuple(number[more.names[more.name_of[at]]] for at in kept),
            scope_columns=columns,
            scopes=tuple(scope(self, c) + tuple(theirs[c][at] for at in kept) for c in columns),
        )

    def _with_country(self, dates: set[tuple[int, int]], days_off: DaysOff) -> Holidays:
        """A country's dates go first. Among a frame's, a moved holiday would count twice."""
        assert self.days_off is not None, "it has a country's holidays already"
        added = sorted(dates.difference(zip(self.times, self.name_of, strict=True)))
        return replace(
            self,
            times=tuple(time for time, _ in added) + self.times,
            name_of=tuple(name for _, name in added) + self.name_of,
            scopes=tuple((None,) * len(added) + scope for scope in self.scopes),
            windows=self.windows and ((None, None),) * len(added) + self.windows,
            days_off=self.days_off.extended(days_off),
            n_of_country=self.n_of_country + len(added),
        )


def _listed(times: Sequence[int], names: Sequence[str], known_until: int) -> Holidays:
    number = {name: at for at, name in enumerate(sorted(set(names)))}
    return Holidays(tuple(number), tuple(times), tuple(map(number.__getitem__, names)), known_until)


def _of_list(given: Sequence[object], time_col: str, keys: Sequence[str]) -> Holidays | None:
    """At most one country, whose dates go first, and any frames."""
    countries = [item for item in given if isinstance(item, str)]
    if len(countries) > 1:
        raise InputError(
            f"holidays lists the countries {countries!r:.80}, but takes only one; to give each "
            "series its own, pass a frame of their dates with an id or static column"
        )
    frames = [_as_frame(item, time_col, keys) for item in given if not isinstance(item, str)]
    # A table of events may have none yet.
    frames = [frame for frame in frames if frame.lazy().head(1).collect().height]
    parts = [*map(_of_country, countries), *(_of_frame(it, time_col, keys) for it in frames)]
    if len(parts) < 2:
        return parts[0] if parts else None
    if len({part.is_numbered for part in parts}) > 1:
        raise InputError("holidays lists both dates and numbered times; use one kind of time")

    names = tuple(sorted({name for part in parts for name in part.names}))
    _check_n_names(len(names))
    number = {name: at for at, name in enumerate(names)}
    first = parts[0]
    renumbered = tuple(number[first.names[at]] for at in first.name_of)
    joined = replace(first, names=names, name_of=renumbered)
    for part in parts[1:]:
        joined = joined._with_dates(part, range(len(part.times)))

    # The calendar is known only as far as both the country's days and the frames' are.
    own = slice(joined.n_of_country, None)
    known_until = _known_until(joined.times[own], joined.name_of[own], joined.is_numbered)
    if countries:
        known_until = min(known_until, first.known_until)
    return replace(joined, known_until=known_until)


def _as_frame(item: object, time_col: str, keys: Sequence[str]) -> Frame:
    if isinstance(item, pl.DataFrame | pl.LazyFrame):
        return item
    if is_foreign(item):
        return as_polars(item, "holidays", {time_col, NAME, *WINDOWS, *keys}.__contains__)
    raise InputError(
        f"a list of holidays may hold a country, and frames with the columns {time_col!r} and "
        f"{NAME!r}, got {item!r:.80}"
    )


def _check_n_names(n_names: int) -> None:
    if n_names > MAX_CATEGORY_LEVELS:
        raise InputError(
            f"holidays has {n_names:,} names, above the limit of "
            f"{MAX_CATEGORY_LEVELS:,}; give a holiday the same name every year"
        )


def _known_until(times: Sequence[int], name_of: Sequence[int], is_numbered: bool) -> int:
    """Nothing is missing until some holiday's next anniversary, give or take Easter's wandering."""
    if is_numbered:
        return max(times)
    latest = pl.DataFrame({"name": name_of, "day": times}).group_by("name").max()["day"].to_numpy()
    due = latest[latest > latest.max() - 365].min() + 350
    return max(int(latest.max()), int(due))


@lru_cache(maxsize=16)
def _of_country(code: str) -> Holidays:
    # Imported only now, since it takes longer to load than the rest of this package.
    import holidays

    country, _, region = code.strip().partition("-")
    subdiv = region_named(country.upper(), region)
    options: dict[str, Any] = {"subdiv": subdiv or None, "years": _YEARS, "language": "en_US"}

    def calendars(**more: Any) -> list[holidays.HolidayBase]:
        """Without and with the days that are observed."""
        with warnings.catch_warnings():
            # Some calendars warn that they do not reach every year; `known_until` allows for that.
            warnings.simplefilter("ignore")
            return [
                holidays.country_holidays(country.upper(), observed=it, **options, **more)
                for it in (False, True)
            ]

    try:
        proper, observed = calendars()
    except (NotImplementedError, AttributeError, TypeError):
        raise _unknown_country(code) from None
    # One country lists every Sunday.
    named = {d: n for d in sorted(proper) for n in proper.get_list(d)[::-1] if n != "Sunday"}
    named = {day: name.removesuffix(" (estimated)") for day, name in named.items()}
    counts = Counter(named.values())
    named = {day: n if counts[n] >= FEWEST_YEARS else ONE_OFF for day, n in named.items()}
    named |= {day: IN_LIEU for day in sorted(observed) if day not in proper}
    if not named:
        raise InputError(f"the holidays package lists no holiday for {code!r}; pass a frame")
    last = date(last_complete_year(proper), 12, 31).toordinal() - _EPOCH
    listed = _listed([day.toordinal() - _EPOCH for day in named], list(named.values()), last)
    if _DE_FACTO in proper.supported_categories:
        proper, observed = calendars(categories=(proper.default_category, _DE_FACTO))
    return replace(listed, days_off=DaysOff.of(proper, observed), n_of_country=len(named))


def _unknown_country(code: str) -> InputError:
    import holidays
    from holidays.registry import COUNTRIES

    known = holidays.list_supported_countries(include_aliases=False)
    country = code.strip().upper().partition("-")[0]
    spellings = {name.upper(): entry[1] for entry in COUNTRIES.values() for name in entry}
    if country in known:
        spellings = {f"{country}-{region}": f"{country}-{region}" for region in known[country]}
    close = get_close_matches(code.upper().replace(" ", ""), spellings, 5, 0.0)
    nearest = ", ".join(map(repr, dict.fromkeys(spellings[name] for name in close) or [country]))
    return InputError(
        f"holidays={code!r:.60} is no country or region that the holidays package knows; the "
        f"nearest codes are {nearest}"
    )


def _of_frame(frame: Frame, time_col: str, keys: Sequence[str]) -> Holidays:
    schema = schema_of(frame, "holidays")
    require_column(schema, time_col, "time_col", "holidays")
    require_column(schema, NAME, "the name of each", "holidays")
    limited = tuple(name for name in dict.fromkeys(keys) if name in schema and name != NAME)
    limited = tuple(name for name in limited if name not in WINDOWS)
    columns = fetch(frame, [time_col, NAME, *limited, *(n for n in WINDOWS if n in schema)])
    # A calendar of every day, named only on the holidays, is as good as a list of them.
    names = as_text(columns[NAME])
    is_named = (names.str.strip_chars() != "").fill_null(False)
    names, time = names.filter(is_named), columns[time_col].filter(is_named)
    if not len(time) or time.has_nulls():
        raise InputError(f"holidays must have rows with a name, each with its {time_col!r}")
    _check_n_names(names.n_unique())
    found = list(readings(time, f"{time_col!r} in holidays"))
    if any(not alike(found[-1], other) for other in found):
        raise day_or_month_error(f"{time_col!r} in holidays", time, "spell it year first")
    format, ticks = found[-1]
    times = ticks.astype(np.int64)
    if not format.is_number:
        times = format.clock.to_wall(times) // format.clock.ticks_per_day
    listed = _listed(times.tolist(), names.to_list(), known_until=0)
    return replace(
        listed,
        known_until=_known_until(listed.times, listed.name_of, format.is_number),
        is_numbered=format.is_number,
        scope_columns=limited,
        scopes=tuple(tuple(as_key(columns[name]).filter(is_named)) for name in limited),
        windows=_windows({n: columns[n].filter(is_named) for n in WINDOWS if n in schema}),
    )


def _windows(columns: Mapping[str, pl.Series]) -> tuple[tuple[int | None, int | None], ...]:
    """A null, or an absent column, leaves that side to the model."""
    if not columns:
        return ()
    sides = [[None] * len(next(iter(columns.values())))] * 2
    for at, (name, sign) in enumerate(zip(WINDOWS, (-1, 1), strict=True)):
        if name not in columns or columns[name].dtype == pl.Null:
            continue
        low, high = sorted((0, sign * MAX_HOLIDAY_WINDOW))
        wanted = f"{name!r} in holidays must be whole numbers of days from {low} to {high}"
        if not columns[name].dtype.is_numeric():
            raise InputError(f"{wanted}, but its type is {columns[name].dtype}")
        days = columns[name].cast(pl.Float64).fill_nan(None)
        if len(wrong := days.filter(~days.is_between(low, high) | (days != days.round()))):
            raise InputError(f"{wanted}, but it has {wrong[0]:g}")
        sides[at] = days.cast(pl.Int64).to_list()
    return tuple(zip(sides[0], sides[1], strict=True))
