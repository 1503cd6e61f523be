"""What each frequency implies."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

from polars_setar._data.frames.layout import Layout
from polars_setar._fit.season import find_period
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
    history: int
    """The latest part of each series that is used."""
    half_life: float
    """After this long, the effects have half forgotten a row."""
    settling: float
    """After this long, a shift has more likely lasted than not."""
    most_level: float
    """This and `most_slope` cap the filter's grid. Within a day a series is smooth, so one-step
    errors would take any weather for a lasting move, and hide the year from the effects."""
    most_slope: float
    persistence: float
    """Of the longest transient."""
    year_harmonics: int
    level_span: int
    """The latest values whose mean direct trees take for the level."""
    echoes: tuple[tuple[int, int], ...]
    """The latest lag and the length of each mean through which a covariate may go on acting."""


_ECHOES, _OF_MINUTES, _OF_HOURS = ((2, 3), (5, 12)), ((2, 6), (8, 48)), ((1, 5), (6, 30))
FREQUENCIES = (
    #          name       longest history half- sett- most  most  persis- year level echoes
    #                     step            life  ling  level slope tence   harm. span
    Frequency("numbered", 0,      27_000, 6000, 4,    30,   0.1,  0.93,   0,   8,    _ECHOES),
    Frequency("minutes",  1 / 48, 12_000, 9000, 24,   0.03, 1e-5, 0.99,   3,   96,   _OF_MINUTES),
    Frequency("hours",    0.99,   18_000, 9000, 24,   0.1,  1e-5, 0.97,   7,   24,   _OF_HOURS),
    Frequency("days",     1,      3000,   2000, 7,    30,   1e-3, 0.93,   26,  28,   _ECHOES),
    Frequency("weeks",    20,     1500,   500,  3,    30,   0.1,  0.93,   26,  8,    ((2, 3),)),
    Frequency("months",   45,     1000,   100,  2,    30,   0.1,  0.93,   6,   8,    ((2, 2),)),
    Frequency("quarters", 200,    1000,   60,   1.5,  30,   0.1,  0.93,   2,   4,    ()),
    Frequency("years",    inf,    1000,   60,   1,    30,   0.1,  0.93,   0,   8,    ()),
)  # fmt: skip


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
        return max(self.frequency.history, round(8 * self.period))
