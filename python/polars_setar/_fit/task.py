"""What candidates are proposed for."""

from __future__ import annotations

from dataclasses import dataclass

from polars_setar._fit.frequency import SeasonalPeriods
from polars_setar._fit.lags import Lagged
from polars_setar._fit.settings import Objective
from polars_setar._models.decomposition.model import Decomposition
from polars_setar._models.effects import View
from polars_setar._models.member import Member
from polars_setar._models.options import AutoSetar
from polars_setar._native.shards import Shards
from polars_setar._native.stats import PanelStats


@dataclass(frozen=True)
class Task:
    model: AutoSetar
    objective: Objective
    shards: Shards
    stats: PanelStats
    periods: SeasonalPeriods
    h: int
    effects: Decomposition
    leading: tuple[Lagged, ...]
    """The past covariates that foretell the target, each at its best lags."""
    wandering: float
    """A typical series' mean change over half a horizon, in its mean changes over one step."""
    is_thorough: bool = False
    """Whether recursive trees have been seen to lead, so that all their views are worth trying."""

    @property
    def has_few_cycles(self) -> bool:
        return self.stats.typical_length < 4 * self.periods.season

    @property
    def wants_mean(self) -> bool:
        return self.objective.is_mean


@dataclass(frozen=True)
class Fixed:
    """The candidate for a member that has nothing to learn."""

    member: Member

    @property
    def name(self) -> str:
        return self.member.name

    @property
    def window(self) -> int:
        return self.member.window

    @property
    def view(self) -> View:
        return self.member.view

    def describe(self) -> str:
        return self.member.describe()

    def fit(self, shards: Shards, weight: float | None) -> Member:
        return self.member
