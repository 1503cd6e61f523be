"""The cycles that a frequency has, in steps."""

from __future__ import annotations

from dataclasses import dataclass

from polars_setar._auto.season import guess_season
from polars_setar._data.frames.layout import Layout
from polars_setar._limits import MAX_LAG
from polars_setar._models.cycles import DAY, YEAR_DAYS
from polars_setar._native.shards import Shards
from polars_setar._native.stats import PanelStats

STEPS_IN_A_DAY = (24, 48, 96, 144, 288, 1440)


@dataclass(frozen=True)
class Rhythm:
    season: int
    follows_calendar: bool = False
    """Whether the season is the day, week or year, rather than just so many steps."""
    seconds: float = 0.0
    """Of a step. This and the next are 0 where they do not apply."""
    week: int = 0
    """If it is longer than the season."""
    year: int = 0

    @classmethod
    def of(cls, layout: Layout, shards: Shards, stats: PanelStats) -> Rhythm:
        """AutoSetar may depart from a default season, but never from the user's."""
        grid = layout.timeline.grid
        seconds, natural, follows, week, year = grid.seconds or 0.0, grid.season, False, 0, 0
        if 60 <= seconds < DAY and DAY % seconds == 0:
            natural, week = round(DAY / seconds), round(7 * DAY / seconds)
        if seconds >= 60:
            follows, year = natural > 1 and not grid.marks, round(YEAR_DAYS * DAY / seconds)
            year = round(year * 5 / 7) if grid.unit == "business" else year
        season = layout.spec.season_length or natural
        if season == 1 and layout.spec.season_length is None:
            season = guess_season(shards, stats)
        if not seconds and season in STEPS_IN_A_DAY:
            week = 7 * season
        season = season if 8 * season <= MAX_LAG else 1
        week = week if 1 < season < week else 0
        return cls(season, follows and season == natural, seconds, week, year if year > 1 else 0)

    @property
    def lasting(self) -> int:
        """The steps after which a change counts as lasting: most of a year of months, 4 weeks."""
        if self.week:
            return self.week
        if self.season in (5, 7):
            return 4 * self.season
        return {4: 4, 12: 9, 52: 8}.get(self.season, min(max(2 * self.season, 8), 60))
