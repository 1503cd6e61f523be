"""What candidates are proposed for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polars_setar import _kernels
from polars_setar._data.panel import Floats, Panel
from polars_setar._fit.decomposition.fit import Decomposed
from polars_setar._fit.frequency import SeasonalPeriods
from polars_setar._fit.screening import Lagged, screen
from polars_setar._fit.settings import Objective
from polars_setar._models.decomposition.model import Decomposition
from polars_setar._models.effects import View
from polars_setar._models.member import Member
from polars_setar._models.options import AutoSetar
from polars_setar._native.runtime import Runtime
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
    is_recursive: bool
    """Whether recursive trees are tried: the user gave their lags, or they may lead."""

    @classmethod
    def of(
        cls,
        model: AutoSetar,
        objective: Objective,
        shards: Shards,
        stats: PanelStats,
        periods: SeasonalPeriods,
        h: int,
        decomposed: Decomposed,
    ) -> Task:
        leading = _leading_columns(decomposed, max(periods.season, h))
        wandering = _wandering(decomposed.views["plain"], h)
        effects = decomposed.effects
        is_recursive = model.lags is not None
        return cls(
            model, objective, shards, stats, periods, h, effects, leading, wandering, is_recursive
        )

    @property
    def has_amounts(self) -> bool:
        """Whether most series are never negative."""
        return bool((self.stats.lows >= 0).mean() > 0.5)

    @property
    def has_few_cycles(self) -> bool:
        return self.stats.typical_length < 4 * self.periods.season

    @property
    def wants_mean(self) -> bool:
        return self.objective.is_mean


def _wandering(plain: Shards, h: int) -> float:
    near, far = np.concatenate(plain.map(_mean_changes, max(h // 2, 1))).T
    return float(np.median(far[near > 0] / near[near > 0])) if (near > 0).any() else 1.0


def _mean_changes(panel: Panel, runtime: Runtime, lag: int) -> Floats:
    whole = len(panel.values)
    return np.column_stack(
        [_kernels.sizes(runtime.runner, panel, n, whole)[:, 1] for n in (1, lag)]
    )


def _leading_columns(panel: Decomposed, span: int) -> tuple[Lagged, ...]:
    scaled = {scale.column for scale in panel.effects.scales}
    plain = panel.views["plain"]
    past = [at for at, info in enumerate(plain.infos) if info.kind == "past" and at in scaled]
    found = screen(plain, past, span)
    return tuple(Lagged(column, lag) for column in past for lag in found[column].lags if lag)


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
