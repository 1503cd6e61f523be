"""The member that repeats each series' last season."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polars_setar._checks import require
from polars_setar._data.panel import Arrays, ColumnInfo, Panel
from polars_setar._limits import MAX_LAG
from polars_setar._models.member import Ahead, Member, Paths
from polars_setar._models.origins import Origins
from polars_setar._native.runtime import Runtime

SEASONS_SEARCHED = 4


@dataclass(frozen=True)
class LastSeason(Member):
    """The seasonal naive forecast: y(T + s) = y(T + s - m ceil(s / m)), for a season of m steps.

    Where that value is missing, the one a season earlier stands in. Where none of the last
    `n_seasons` has it, as in a series shorter than a season, the series' last value does.
    """

    kind = "last_season"

    season_length: int
    n_seasons: int

    def describe(self) -> str:
        if self.season_length == 1:
            return "the last value, repeated"
        return f"the last {self.season_length:,} values, repeated"

    @property
    def reach(self) -> int:
        return self.season_length

    @property
    def window(self) -> int:
        return self.season_length

    def summarise(self, panel: Panel, runtime: Runtime) -> Arrays:
        """The latest value at each point of the season, or NaN."""
        recent = panel.tails(panel.values, self.n_seasons * self.season_length)
        latest = np.full((panel.n_series, self.season_length), np.nan)
        for season in np.split(recent, self.n_seasons, axis=1):
            latest = np.where(np.isnan(season), latest, season)
        return {"season": latest}

    def forecast(self, origins: Origins, state: Arrays, ahead: Ahead, runtime: Runtime) -> Paths:
        last_value = origins.tails[:, -1:]
        season = np.where(np.isnan(state["season"]), last_value, state["season"])
        phases = np.arange(ahead.h) % self.season_length
        return Paths(season[:, phases])

    def check(self, infos: Sequence[ColumnInfo]) -> None:
        require(1 <= self.season_length <= MAX_LAG, "the season")
        require(1 <= self.n_seasons <= 4 * MAX_LAG // self.season_length, "the seasons searched")
