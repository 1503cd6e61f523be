"""What each frequency implies."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import inf

from polars_setar._data.frames.layout import Layout
from polars_setar._fit.season import find_period
from polars_setar._fit.settings import SETTINGS
from polars_setar._limits import MAX_LAG
from polars_setar._models.decomposition.days import DAY, YEAR_DAYS
from polars_setar._native.shards import Shards

STEPS_IN_A_DAY = (24, 48, 96, 144, 288, 1440)


@dataclass(frozen=True)
class Frequency:
    """Numbers are in steps, unless stated."""

    name: str
    longest_step: float
    """In days."""
    half_life: float
    """After this long, the effects have half forgotten a row."""
    settling: float
    """After this long, a shift has more likely lasted than not."""
    level_span: int = 8
    """The latest values whose mean direct trees take for the level."""
    most_level: float = inf
    """This and `most_slope` cap the filter's grid. Within a day a series is smooth, so one-step
    errors would take any weather for a lasting move, and hide the year from the effects."""
    most_slope: float = inf
    persistence: float = 0.93
    """Of the longest transient."""
    year_harmonics: int = 26
    echoes: tuple[int, ...] = ()
    """The lengths of the means, one behind another, through which a covariate may go on acting."""


_HOURS = Frequency(
    "hours",
    0.99,
    9000,
    24,
    level_span=24,
    most_level=0.1,
    most_slope=0.0,
    persistence=0.97,
    year_harmonics=7,
    echoes=(4, 30),
)
FREQUENCIES = (
    Frequency("numbered", 0, 9000, 4, echoes=(3, 12)),
    replace(
        _HOURS,
        name="minutes",
        longest_step=1 / 48,
        level_span=96,
        most_level=0.03,
        persistence=0.99,
        year_harmonics=3,
    ),
    _HOURS,
    Frequency("days", 1, 2000, 7, level_span=28, most_slope=1e-3, echoes=(3, 12)),
    Frequency("weeks", 20, 500, 3, echoes=(3,)),
    Frequency("months", 45, 100, 2, echoes=(2,)),
    Frequency("quarters", 200, 60, 1.5, level_span=4),
    Frequency("years", inf, 60, 1),
)


@dataclass(frozen=True)
class SeasonalPeriods:
    """In steps. Each is 0 where it does not apply."""

    frequency: Frequency
    step_days: float
    natural: int
    """The day, the week or the year: the shortest that the frequency has."""
    period: float
    """The main season, whether natural, given or found. 1 if there is none."""
    week: int
    """If it is longer than the season."""
    year: int

    @classmethod
    def of(cls, layout: Layout, shards: Shards) -> SeasonalPeriods:
        """AutoSetar may depart from a default season, but never from the user's."""
        grid = layout.timeline.grid
        seconds = grid.seconds if grid.seconds and grid.seconds >= 60 else 0.0
        frequency = next(each for each in FREQUENCIES if seconds / DAY <= each.longest_step)
        natural, week = grid.season if seconds else 0, 0
        if seconds and seconds < DAY and DAY % seconds == 0:
            natural, week = round(DAY / seconds), round(7 * DAY / seconds)
        year = round(YEAR_DAYS * DAY / seconds) if seconds else 0
        if grid.unit == "business":
            year = round(year * 5 / 7)
        period = layout.spec.season_length or (natural if natural > 1 else find_period(shards))
        if not seconds and period in STEPS_IN_A_DAY:
            week = 7 * round(period)
        week = week if 1 < period < week else 0
        return cls(frequency, seconds / DAY, natural, period, week, year if year > 1 else 0)

    @property
    def season(self) -> int:
        """The one that members take lags of. A very long one is left to the effects."""
        return round(self.period) if 8 * self.period <= MAX_LAG else 1

    @property
    def history(self) -> int:
        """The latest steps of each series that are used."""
        return round(max(2 * self.frequency.half_life, 8 * self.period, SETTINGS.effects.own_steps))
