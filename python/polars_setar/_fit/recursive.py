"""The views and lags of AutoSetar's recursive trees, and how those are grown."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from polars_setar._data.panel import Panel
from polars_setar._fit.frequency import STEPS_IN_A_DAY
from polars_setar._fit.settings import SETTINGS, TreeShape
from polars_setar._fit.task import Task
from polars_setar._fit.trees import growth_of
from polars_setar._limits import MAX_LAG
from polars_setar._models.effects import View
from polars_setar._models.member import Candidate, Member
from polars_setar._models.options import AutoSetar
from polars_setar._models.recursive import RecursiveTrees
from polars_setar._native.design import (
    INTERCEPT,
    Design,
    Feature,
    TargetTransform,
    draw,
    lag_features,
)
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards
from polars_setar._native.stats import (
    PanelStats,
    check_width,
    count_rows,
    no_rows_error,
)

_SET = SETTINGS.recursive


@dataclass(frozen=True)
class Recipe:
    name: str
    view: TargetTransform
    shape: TreeShape
    tolerance: float | None
    """Of the robust fit: lower aims nearer the median. None for least squares."""


@dataclass(frozen=True)
class RecursiveCandidate:
    recipe: Recipe
    design: Design
    split_features: tuple[int, ...]
    seed: int
    positive_only: bool
    fewest_rows: int
    """The lags were chosen before cleaning, which can leave a late launch with too few rows."""
    view: View = "lagged"

    @property
    def name(self) -> str:
        return self.recipe.name

    @property
    def window(self) -> int:
        return self.design.window

    def describe(self) -> str:
        return self.design.transform.describe()

    def fit(self, shards: Shards, weight: float | None) -> Member | None:
        n_rows = count_rows(shards, self.design)
        # A trial that saw little but the zeros before a launch says nothing of the final tree.
        if n_rows == 0 or min(n_rows, sum(shards.map(_count_sales))) < self.fewest_rows:
            return None
        n_trees = 1 if weight is None else 1 + round(_SET.most_trees * weight)
        most_rows = _SET.rows * (SETTINGS.trial_share if weight is None else 1)
        growth = growth_of(
            self.recipe.shape,
            len(self.design.features),
            self.split_features,
            [draw(self.seed, self.name, "tree", at) for at in range(n_trees)],
            min(_SET.bagging_fraction if n_trees > 1 else 1.0, most_rows / n_rows),
            self.recipe.tolerance,
        )
        return RecursiveTrees(
            self.name, shards.grow(self.design, growth), self.design, self.positive_only
        )


def _count_sales(panel: Panel, _: Runtime) -> int:
    sales = np.flatnonzero(np.abs(panel.values) > 0)
    return int((sales.searchsorted(panel.ends) - sales.searchsorted(panel.offsets[:-1])).sum())


def _seasonal_lags(season: int) -> list[int]:
    if season == 1:
        return list(range(1, 11))
    if season <= 12:
        further = [3 * season, 4 * season] if season <= 7 else []
        return [*range(1, 2 * season + 2), *further]
    lags = [*range(1, 9), season - 1, season, season + 1]
    if season in STEPS_IN_A_DAY:
        lags += [2 * season, 7 * season - 1, 7 * season, 7 * season + 1]
    return lags


def _means(season: int) -> tuple[Feature, ...]:
    """Long means of the latest values and of the same season, which average the noise away."""
    stride = season if season > 1 else SETTINGS.direct.plain_stride * 2
    counts = [count for count in _SET.mean_seasons if count * stride <= MAX_LAG]
    plain = [Feature("mean", stride=1, count=count * stride) for count in counts]
    return (*plain, *(Feature("mean", stride=season, count=n) for n in counts if season > 1))


def _recipes(task: Task) -> list[Recipe]:
    """On raw values, a tree would spend its splits fencing off the largest series."""
    season = task.periods.season
    tolerance = task.objective.tolerance
    unit = TargetTransform("change", season)
    of_changes = "seasonal_difference" if season > 1 else "difference_with_drift"
    return [
        Recipe("window_center", replace(unit, window="center"), _SET.usual, tolerance),
        Recipe(of_changes, replace(unit, difference=season), _SET.usual, tolerance),
        Recipe("deep", TargetTransform("mean"), _SET.deep, None),
    ]


def recursive_candidates(task: Task) -> list[Candidate]:
    """Those that the panel has rows for. They see no covariate, whose effects are already out."""
    if not task.is_recursive:
        return []
    model, shards, stats, season = task.model, task.shards, task.stats, task.periods.season
    never_negative = bool((stats.lows >= 0).all())
    shortest = Design(TargetTransform(), lag_features(model.lags or 1))
    n_rows = count_rows(shards, shortest)
    if n_rows == 0 and model.lags is not None:
        raise no_rows_error(shards, stats, shortest)
    split_lags = {1, 2, 3, season, season + 1, 2 * season, 7 * season}

    found: list[Candidate] = []
    lags_for = cache(partial(_choose_lags, model, shards, stats, season, n_rows))
    for recipe in _recipes(task):
        lags, affords_means = lags_for(recipe.view.difference)
        if not lags:
            continue
        means = _fitting_means(season, stats, lags) if affords_means else ()
        design = Design(recipe.view, lags + means + (INTERCEPT,))
        check_width(design)
        splits = tuple(
            at
            for at, feature in enumerate(design.features)
            if feature.kind == "mean" or feature.lag in split_lags or at == 0
        )
        positive_only = never_negative and recipe.view.keeps_level
        is_chosen = model.lags is None and len(lags) > 1
        fewest = _SET.fewest_rows_for_a_lag * len(design.features) if is_chosen else 0
        found.append(RecursiveCandidate(recipe, design, splits, model.seed, positive_only, fewest))
    return found


def _choose_lags(
    model: AutoSetar,
    shards: Shards,
    stats: PanelStats,
    season: int,
    most_rows: int,
    difference: int,
) -> tuple[tuple[Feature, ...], bool]:
    """The richest lags that enough rows are complete for, and whether means can join them."""

    def n_rows(lags: tuple[Feature, ...]) -> int:
        return count_rows(shards, Design(TargetTransform(difference=difference), lags))

    if model.lags is not None:
        given = lag_features(model.lags)
        return given if n_rows(given) else (), False
    length = int(np.median(stats.n_values)) - (difference if difference > 1 else 0)
    longest = length // 3 if season == 1 else length // 2
    if length >= 1.5 * season + 2:
        longest = max(longest, season + 1 if season > 1 else 1)
    if difference > 1 and length < 1.2 * season + 4:
        longest = min(longest, (season - 1) // 2)
    for rank, listed in enumerate(
        [_seasonal_lags(season), [1, 2, season, season + 1], [1, season]]
    ):
        lags = lag_features(sorted({lag for lag in listed if lag <= max(longest, 1)}))
        width = len(lags) + (len(_means(season)) if rank == 0 else 0)
        # Holes can leave long windows with only a sliver of the panel.
        if n_rows(lags) >= max(_SET.rows_for_a_lag * width, most_rows // 10):
            return lags, rank == 0
    return lag_features(1) if n_rows(lag_features(1)) >= 3 else (), False


def _fitting_means(
    season: int, stats: PanelStats, lags: tuple[Feature, ...]
) -> tuple[Feature, ...]:
    """Means cut to the series' length, less those that the lags already span."""
    # A mean that is never full in training would start to slide only in the forecast, and on a
    # trend it then rises twice as fast as the trees have ever seen.
    longest, known = 2 * stats.typical_length // 3, {lag.lag for lag in lags}
    cut = (replace(mean, count=min(mean.count, longest // mean.stride)) for mean in _means(season))
    return tuple(dict.fromkeys(m for m in cut if m.count > 1 and not known.issuperset(m.lags)))
