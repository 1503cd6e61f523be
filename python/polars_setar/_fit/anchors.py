"""The means of earlier values that direct trees regress on, for a season and a history."""

from __future__ import annotations

from math import ceil
from typing import NamedTuple

from polars_setar._fit.frequency import SeasonalPeriods
from polars_setar._fit.settings import SETTINGS
from polars_setar._limits import MAX_LAG
from polars_setar._native.design import Anchor

_SET = SETTINGS.direct


class Anchors(NamedTuple):
    level_span: int
    """The latest values whose mean is the level, which all else is measured from."""
    recent: list[Anchor]
    phases: list[Anchor]

    @classmethod
    def of(cls, periods: SeasonalPeriods, length: int, *, has_effects: bool) -> Anchors:
        """For series of this typical length, with or without their effects."""
        level_span = min(_level_span(periods), max(length // 3, 1))
        counts = (n for n in _recent_counts(periods) if n <= _SET.longest_share * length)
        recent = [Anchor("recent", count) for count in counts if count != level_span]
        if has_effects:
            phases = [a for a in _phases(periods, True) if (a.count + 0.5) * a.stride < length]
        else:
            # A season fitted to a few cycles makes each look like the others' opposite.
            phases = [
                anchor
                for anchor in _phases(periods, False)
                if max(3 * anchor.count, _SET.fewest_cycles) * anchor.stride <= length
            ]
        return cls(level_span, recent, phases)


def _level_span(periods: SeasonalPeriods) -> int:
    """The frequency's, rounded up to whole seasons unless those are far longer."""
    span, season = periods.frequency.level_span, periods.season
    return ceil(span / season) * season if season <= 3 * span else span


def _recent_counts(periods: SeasonalPeriods) -> list[int]:
    """A ladder from the last value, through parts of a season, to many seasons."""
    season = periods.season if periods.season > 1 else _SET.plain_stride
    parts = [season // divisor for divisor in _SET.season_parts if season >= 3 * divisor]
    wholes = [season * n for n in _SET.season_multiples if season * n <= MAX_LAG]
    return sorted({1, 2, 3, *parts, *wholes})


def _phases(periods: SeasonalPeriods, has_effects: bool) -> list[Anchor]:
    """Of the season, and of the week if that is longer. With effects, of the year too."""
    season = round(periods.period) if has_effects else periods.season
    counts = _SET.day_counts if periods.week else _SET.cycle_counts
    found = [Anchor("phase", count, season) for count in counts]
    found += [Anchor("phase", count, periods.week) for count in _SET.cycle_counts[:2]]
    if season in (5, 7):
        # Pay and promotions often go by the fortnight, and 52 weeks keep the weekday.
        found.append(Anchor("phase", 3, 2 * season))
        found += [Anchor("phase", count, 52 * season) for count in (1, 3) if has_effects]
    elif has_effects:
        found.append(Anchor("phase", 2, season))
    return [a for a in dict.fromkeys(found) if a.stride > 1 and a.count * a.stride <= MAX_LAG]
