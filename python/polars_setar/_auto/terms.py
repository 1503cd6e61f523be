"""The effects that are looked for, given the frequency, the history and the columns."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from polars_setar._auto.rhythm import Rhythm
from polars_setar._auto.settings import SETTINGS
from polars_setar._data.panel import ColumnInfo, Flags, Floats
from polars_setar._models.cycles import DAY, EASTER_DAYS, LAST_DAY, Cycle
from polars_setar._models.effects import Term

_SET = SETTINGS.effects
# Days that so much of the world keeps that one sighting, in many series, is believed.
_WIDELY_KEPT = {
    *(f"Dec {day}" for day in range(18, 32)),
    *(
        "Jan 1",
        "Jan 2",
        "Jan 3",
        "May 1",
        "fourth Thursday of November",
        "fourth Friday of November",
    ),
    *("Easter", *(f"Easter {days:+}" for days in (-5, -4, -3, -2, -1, 1, 2, 38, 39, 50))),
}
SEARCHED = ("days from Easter", "weeks from Easter", "nth weekday", "date")


@lru_cache(maxsize=8)
def is_widely_kept(cycle: Cycle) -> Flags:
    return np.array([cycle.label(level) in _WIDELY_KEPT for level in range(cycle.n_levels)])


def level_window(rhythm: Rhythm) -> int:
    """Whole cycles, so that the level holds none of them."""
    cycle = rhythm.week or rhythm.season
    if cycle in (5, 7):
        return _SET.level_seasons * cycle
    return {1: 21, 52: 13}.get(cycle, cycle * -(-8 // cycle))


def season_terms(rhythm: Rhythm, length: int, latest_day: int, is_zoned: bool) -> list[Term]:
    """Coarse before fine. A curve of few knots finds a smooth season that single levels cannot."""
    season, window = rhythm.season, level_window(rhythm)
    if season == 1 or length <= season:
        return []
    coarse, longer = None, None
    if not rhythm.follows_calendar:
        main, coarse = Cycle("season", season, period=season), Cycle("season", 12, True, season)
        longer = Cycle("season", 168, period=rhythm.week)
    elif rhythm.week:
        main, coarse = Cycle("time of day", season), Cycle("time of day", 24, True)
        longer = Cycle("time of week", 7 * min(season, 48 if season % 48 == 0 else 24))
    elif season == 52:
        main, coarse = Cycle("week of year", 52, origin=latest_day), Cycle("time of year", 12, True)
    else:
        main = Cycle("weekday", 7) if rhythm.seconds == DAY else Cycle("month", season)
    cycles = [coarse] if coarse and season > 48 else []
    cycles += [main, longer] if longer and length > 2 * rhythm.week > 0 else [main]
    half_life = max(
        _SET.season_half_life * (rhythm.week or season),
        _SET.shortest_half_life * (season in (5, 7)),
    )
    return [
        Term(
            np.zeros(cycle.n_levels),
            window if window % season == 0 else season,
            cycle,
            decay=0.5 ** (1 / half_life),
            # Lags count absolute steps, and would carry the day across a clock change an hour off.
            is_seasonal=not (is_zoned and rhythm.week),
            marks_closed=cycle.part in ("weekday", "time of day", "time of week"),
        )
        for cycle in cycles
    ]


def calendar_terms(rhythm: Rhythm, length: int) -> list[Term]:
    """Beyond the season: the month, the year, and days that recur."""
    window, year = level_window(rhythm), rhythm.year
    if not year or rhythm.seconds > 7 * DAY:
        return []
    is_weekly = rhythm.seconds > DAY
    terms = []

    def add(cycle: Cycle, width: int = window) -> None:
        terms.append(Term(np.zeros(cycle.n_levels), width, cycle))

    if length > year / 4:
        add(Cycle("time of month", 6, True) if is_weekly else Cycle("day of month", LAST_DAY))
    if length > year and not (rhythm.season == 52 and rhythm.follows_calendar):
        cycle = rhythm.week or rhythm.season
        add(Cycle("time of year", 12, True), year // cycle * cycle or year)
        add(
            Cycle("time of year", 52, True),
            round(_SET.fine_year_share * year / cycle) * cycle or window,
        )
    if is_weekly and rhythm.seconds == 7 * DAY and length > year / 2:
        add(Cycle("weeks from Easter", 4))
    elif length > year / 2:
        add(Cycle("days from Easter", len(EASTER_DAYS)))
        add(Cycle("nth weekday", 12 * 5 * 7))
        add(Cycle("date", 366))
    return terms


def column_term(
    column: int, lag: int, infos: Sequence[ColumnInfo], knots: dict[int, Floats], rhythm: Rhythm
) -> Term:
    points = knots.get(column, np.zeros(0))
    n_levels = len(infos[column].levels or points)
    return Term(np.zeros(n_levels), level_window(rhythm), column=column, lag=lag, knots=points)
