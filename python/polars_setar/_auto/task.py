"""What candidates are proposed for."""

from __future__ import annotations

from dataclasses import dataclass

from polars_setar._models.member import Member
from polars_setar._models.options import AutoSetar
from polars_setar._native.shards import Shards
from polars_setar._native.stats import PanelStats


@dataclass(frozen=True)
class Task:
    model: AutoSetar
    shards: Shards
    stats: PanelStats
    season: int
    h: int
    is_default_calendar: bool
    """Whether the calendar columns were AutoSetar's choice, and so may be left out."""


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

    def describe(self) -> str:
        return self.member.describe()

    def fit(self, shards: Shards, weight: float | None) -> Member:
        return self.member
