"""The views and lags of AutoSetar's recursive trees, and how those are grown."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from polars_setar._auto.settings import SETTINGS
from polars_setar._auto.task import Fixed, Task
from polars_setar._limits import MAX_LAG
from polars_setar._models.member import Candidate, Member
from polars_setar._models.options import AutoSetar
from polars_setar._models.recursive import RecursiveTrees
from polars_setar._native.design import (
    INTERCEPT,
    Bag,
    Design,
    Feature,
    Growth,
    TargetTransform,
    Thresholds,
    TreePlan,
    draw,
    lag_features,
)
from polars_setar._native.shards import Shards
from polars_setar._native.stats import (
    PanelStats,
    check_width,
    count_rows,
    covariate_features,
    no_rows_error,
)
from polars_setar._native.trees import Trees

_STEPS_IN_A_DAY = (24, 48, 96, 144, 288, 1440)
_SET = SETTINGS.recursive


@dataclass(frozen=True)
class Recipe:
    name: str
    view: TargetTransform
    means: bool = True
    intercept: bool = True
    tolerance: float | None = 0.9
    """Of the robust fit: lower aims nearer the median. None for least squares."""
    deep: bool = False


@dataclass(frozen=True)
class RecursiveCandidate:
    recipe: Recipe
    design: Design
    regressors: tuple[int, ...]
    split_features: tuple[int, ...]
    seed: int
    positive_only: bool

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
        if n_rows == 0:
            return None
        n_trees, most_rows = 1, _SET.trial_rows
        if weight is not None:
            n_trees = min(max(round(_SET.trees_in_all * weight), 1), _SET.most_trees)
            most_rows = _SET.tree_rows
        most_rows *= min(max(n_rows // _SET.large_panel_rows, 1), 10)
        trees = shards.grow(self.design, self._growth(n_trees, n_rows, most_rows))
        return RecursiveTrees(self.name, trees, self.design, self.positive_only)

    def _growth(self, n_trees: int, n_rows: int, most_rows: int) -> Growth:
        recipe, width = self.recipe, len(self.regressors)
        shape = _SET.deep if recipe.deep else _SET.usual
        most_rows = most_rows * _SET.usual_width // max(width, _SET.usual_width)
        most_rows = max(most_rows, _SET.fewest_sampled_rows * width)
        fraction = min(_SET.bagging_fraction if n_trees > 1 else 1.0, most_rows / n_rows)

        def plans(role: str, count: int, max_depth: int) -> tuple[TreePlan, ...]:
            return tuple(
                TreePlan(
                    bag=Bag(draw(self.seed, recipe.name, role, at), fraction),
                    features=self.regressors,
                    split_features=self.split_features,
                    significance=0.05,
                    significance_divider=2.0,
                    error_threshold=shape.error_threshold,
                    max_depth=max_depth,
                    min_samples_leaf=shape.rows_for_a_regressor * width,
                )
                for at in range(count)
            )

        return Growth(
            trees=plans("tree", n_trees, shape.max_depth),
            grid=Thresholds("quantile", _SET.n_thresholds, _SET.quantile_rows),
            shrinkage=shape.shrinkage * width,
            warmups=plans("pilot", 2 if recipe.tolerance else 0, 0),
            tolerance=recipe.tolerance or 1.0,
        )


def usable_season(season: int) -> int:
    return season if 8 * season <= MAX_LAG else 1


def farthest_reach(model: AutoSetar, season: int) -> int:
    season = usable_season(season)
    features = lag_features(model.lags or _seasonal_lags(season)) + _means(season)
    return max(feature.lags[-1] for feature in features) + season


def _seasonal_lags(season: int) -> list[int]:
    if season == 1:
        return list(range(1, 11))
    if season <= 12:
        further = [3 * season, 4 * season] if season <= 7 else []
        return [*range(1, 2 * season + 2), *further]
    lags = [*range(1, 9), season - 1, season, season + 1]
    if season in _STEPS_IN_A_DAY:
        lags += [2 * season, 7 * season - 1, 7 * season, 7 * season + 1]
    return lags


def _means(season: int) -> tuple[Feature, ...]:
    """Long means of the latest values and of the same season, which average the noise away."""
    plain: tuple[int, ...]
    seasonal: tuple[int, ...]
    if season == 1:
        plain, seasonal = (16, 48), ()
    elif season <= 4:
        plain, seasonal = (4 * season,), (6,)
    elif season <= 7:
        plain, seasonal = (4 * season, 13 * season, 26 * season), (8, 26)
    elif season <= 12:
        plain, seasonal = (3 * season,), (4, 8)
    elif season in _STEPS_IN_A_DAY:
        plain, seasonal = (season, 7 * season), (7, min(21, MAX_LAG // season))
    else:
        plain, seasonal = (season // 4, season // 2, season), (3,)
    return tuple(Feature("mean", stride=1, count=count) for count in plain) + tuple(
        Feature("mean", stride=season, count=count) for count in seasonal
    )


def _recipes(season: int, never_negative: bool, has_covariates: bool) -> list[Recipe]:
    """The first three assume least, and are blended when nothing can be held out."""
    log = TargetTransform("mean", link="log", log_offset=0.1)
    recipes = [
        Recipe("window_center", TargetTransform("change", season, window="center")),
        Recipe("seasonal_difference", TargetTransform("change", season, difference=season)),
        Recipe("difference", TargetTransform("change", 1, difference=1), intercept=False),
        Recipe("level", TargetTransform("change", season)),
        Recipe("window_mean", TargetTransform("mean", window="mean"), means=False, intercept=False),
        Recipe("deep", TargetTransform("mean"), tolerance=None, deep=True),
    ]
    if season == 1:
        recipes[1] = replace(recipes[1], name="difference_with_drift")
    if never_negative:
        recipes += [
            Recipe("log_difference", replace(log, difference=1), means=False),
            Recipe("log_window_center", replace(log, window="center"), tolerance=0.6),
            Recipe("sqrt", TargetTransform("mean", link="sqrt"), tolerance=0.6),
        ]
    if has_covariates:
        # Only in the original units can a covariate add the same amount to every series.
        recipes.append(Recipe("raw", TargetTransform()))
    return recipes


def recursive_candidates(task: Task) -> list[Candidate]:
    """Those that the panel has rows for."""
    model, shards, stats, season = task.model, task.shards, task.stats, task.season
    never_negative = bool((stats.lows >= 0).all())
    season = usable_season(season)
    shortest = Design(TargetTransform(), lag_features(model.lags or 1))
    covariates = covariate_features(shards, shortest, relative=True)
    everything = Design(TargetTransform(), shortest.features + covariates)
    check_width(everything)
    n_rows = count_rows(shards, everything)
    if n_rows == 0 and model.lags is not None:
        raise no_rows_error(shards, stats, everything)
    kinds = [shards.infos[feature.column or 0].kind for feature in covariates]
    statics = [feature for feature, kind in zip(covariates, kinds, strict=True) if kind == "static"]
    split_only = set(statics) if len(statics) > _SET.most_static_regressors else set()
    calendar = {f for f, kind in zip(covariates, kinds, strict=True) if kind == "calendar"}
    if task.is_default_calendar and n_rows < 4 * _SET.rows_for_a_lag * len(calendar):
        covariates = tuple(feature for feature in covariates if feature not in calendar)
    split_lags = {1, 2, 3, season, season + 1, 2 * season, 7 * season}

    found: list[Candidate] = []
    lags_by_difference: dict[int, tuple[tuple[Feature, ...], bool]] = {}
    for recipe in _recipes(season, never_negative, bool(set(kinds) - {"calendar"})):
        difference = recipe.view.difference
        if difference not in lags_by_difference:
            lags_by_difference[difference] = _choose_lags(
                model, shards, stats, season, difference, covariates, n_rows
            )
        lags, affords_means = lags_by_difference[difference]
        if not lags:
            continue
        means = _fitting_means(season, stats, lags) if recipe.means and affords_means else ()
        is_scaled = recipe.view.series != "none"
        known = tuple(feature for feature in covariates if is_scaled or feature.kind != "relative")
        features = lags + means + (INTERCEPT,) * recipe.intercept + known
        design = Design(recipe.view, features)
        check_width(design)
        regressors = tuple(at for at, feature in enumerate(features) if feature not in split_only)
        split_features = tuple(
            at
            for at, feature in enumerate(features)
            if feature != INTERCEPT
            and (feature.kind != "lag" or feature.lag in split_lags or at == 0)
            and (feature.kind != "indicator" or feature not in calendar)
        )
        positive_only = never_negative and recipe.view.keeps_level
        found.append(
            RecursiveCandidate(
                recipe, design, regressors, split_features, model.seed, positive_only
            )
        )
    if n_rows < _SET.small_panel_rows or not found:
        found += _naive_rules(season, stats)
    return found


def _choose_lags(
    model: AutoSetar,
    shards: Shards,
    stats: PanelStats,
    season: int,
    difference: int,
    covariates: tuple[Feature, ...],
    most_rows: int,
) -> tuple[tuple[Feature, ...], bool]:
    """The richest lags that enough rows are complete for, and whether means can join them."""

    def n_rows(lags: tuple[Feature, ...]) -> int:
        return count_rows(shards, Design(TargetTransform(difference=difference), lags + covariates))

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


def _naive_rules(season: int, stats: PanelStats) -> list[Candidate]:
    """On a small panel, anything estimated can be worse than repeating the past."""
    lags = {"naive": 1}
    if 1 < season <= np.median(stats.lengths):
        lags["seasonal_naive"] = season
    return [
        Fixed(RecursiveTrees(name, Trees.fixed([1]), design, bool((stats.lows >= 0).all())))
        for name, lag in lags.items()
        for design in [Design(TargetTransform(), lag_features([lag]))]
    ]
