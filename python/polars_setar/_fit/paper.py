"""Turns the options of a SetarTree or SetarForest into a design and a plan for each tree."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from polars_setar._data.frames.notes import warn
from polars_setar._data.panel import ColumnInfo, SeriesError
from polars_setar._errors import InputError, SetarWarning
from polars_setar._limits import MAX_BIN_SUMS, MAX_REGRESSORS
from polars_setar._models.options import SetarForest, SetarTree, checked_split_on, rule_of_thumb
from polars_setar._native.design import (
    INTERCEPT,
    Bag,
    Design,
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

# Rows times split regressors times regressors squared: about two minutes on two cores.
_MINUTES_OF_WORK = 5e11
_FEW_SPLITS = 8


def paper_design(
    model: SetarTree | SetarForest, shards: Shards, stats: PanelStats, season: int
) -> Design:
    view = _transform(model, stats)
    lags = model.lags
    if lags is None:
        lags = max(1, min(rule_of_thumb(season), int(np.median(stats.n_values)) // 2))
        if lags > MAX_REGRESSORS:
            raise InputError(
                f"a season of {season:,} steps calls for {lags:,} lags, above the limit of "
                f"{MAX_REGRESSORS:,} regressors; list the lags to use, as in "
                f"lags=[1, 2, 3, {season}]"
            )
        may_lack_rows = view.difference or (stats.n_values < stats.lengths).any()
        while may_lack_rows and lags > 1:
            if count_rows(shards, Design(view, lag_features(lags))):
                break
            lags //= 2
    lagged = Design(view, lag_features(lags))
    intercept = (INTERCEPT,) if model.intercept else ()
    design = Design(view, lagged.features + intercept + covariate_features(shards, lagged))
    check_width(design)
    if count_rows(shards, design) == 0:
        raise no_rows_error(shards, stats, design)
    return design


def _transform(model: SetarTree | SetarForest, stats: PanelStats) -> TargetTransform:
    if model.transform and (stats.lows < 0).any():
        raise SeriesError(
            f"transform={model.transform!r} needs a target with no negative values",
            stats.keys[stats.lows < 0],
        )
    log_offset = 0.0
    if model.transform == "log" and (stats.lows == 0).any():
        log_offset = 0.1 if model.scaling == "mean" else 1.0
    scaling = model.scaling
    return TargetTransform(
        series=scaling if scaling == "mean" or scaling == "center" else "none",
        link=model.transform or "none",
        log_offset=log_offset,
        difference=model.difference or 0,
        window=(
            "mean"
            if scaling == "window_mean"
            else "center"
            if scaling == "window_center"
            else "none"
        ),
    )


def allowed_splits(
    model: SetarTree | SetarForest, design: Design, infos: Sequence[ColumnInfo]
) -> set[int]:
    """The regressors that `split_on` names."""
    names = [f.lag if f.column is None else infos[f.column].name for f in design.features]
    wanted = checked_split_on(model.split_on) or names
    lags = [feature.lag for feature in design.features if feature.lag]
    known = [*lags, *(info.name for info in infos)]
    if model.split_on and (stray := [name for name in wanted if name not in known]):
        raise InputError(
            f"split_on names {stray[0]!r}, which is neither one of the model's lags (it has "
            f"{len(lags)}, up to {max(lags, default=0)}) nor one of its columns "
            f"{known[len(lags) :]}"
        )
    return {at for at, name in enumerate(names) if name in wanted}


def warn_if_slow(growth: Growth, n_rows: int) -> None:
    work = sum(
        n_rows * plan.bag.fraction * len(plan.split_features) * len(plan.features) ** 2
        for plan in growth.trees
        if plan.max_depth != 0
    )
    plan = growth.trees[0]
    if work > _MINUTES_OF_WORK and len(plan.split_features) > _FEW_SPLITS:
        warn(
            SetarWarning(
                f"This fit may take minutes: it tries splits on {len(plan.split_features)} "
                f"regressors over {n_rows:,} rows, and the cost grows with the cube of their "
                "number. Name the few that are worth it in split_on, as in split_on=[1, 24]."
            )
        )


def paper_growth(
    model: SetarTree | SetarForest, design: Design, allowed: set[int] | None = None
) -> Growth:
    width = len(design.features) + 1
    if (model.n_thresholds + 1) * width * (width + 1) // 2 > MAX_BIN_SUMS:
        raise InputError(
            f"n_thresholds={model.n_thresholds} with {width - 1:,} regressors is above the limit "
            f"of {MAX_BIN_SUMS:,} sums for one regressor's bins; lower either"
        )
    n_trees = model.n_trees if isinstance(model, SetarForest) else 1
    trees = tuple(_tree_plan(model, design, tree, allowed) for tree in range(n_trees))
    return Growth(trees, Thresholds(model.grid, model.n_thresholds))


def _tree_plan(
    model: SetarTree | SetarForest, design: Design, tree: int, allowed: set[int] | None
) -> TreePlan:
    seed, bagging_fraction, feature_fraction = 0, 1.0, 1.0
    if isinstance(model, SetarForest):
        seed, bagging_fraction = model.seed, model.bagging_fraction
        feature_fraction = model.feature_fraction

    def given_or_drawn(name: str, first: int, last: int, unit: int) -> float:
        given: float | None = getattr(model, name)
        drawn = (first + draw(seed, tree, name) % (last - first + 1)) / unit
        return drawn if given is None else given

    splittable = [at for at, feature in enumerate(design.features) if feature != INTERCEPT]
    always = [at for at, feature in enumerate(design.features) if feature == INTERCEPT]
    if feature_fraction < 1:
        n_kept = max(1, round(feature_fraction * len(splittable)))
        splittable = sorted(splittable, key=lambda at: draw(seed, tree, "feature", at))[:n_kept]
    features = sorted(splittable + always)
    significance = given_or_drawn("significance", 1, 10, 100)
    error_threshold = given_or_drawn("error_threshold", 1, 50, 1000)
    return TreePlan(
        bag=Bag(draw(seed, tree, "rows"), bagging_fraction),
        features=tuple(features),
        split_features=tuple(sorted(at for at in splittable if allowed is None or at in allowed)),
        significance=None if model.stopping == "error_reduction" else significance,
        significance_divider=given_or_drawn("significance_divider", 2, 10, 1),
        error_threshold=None if model.stopping == "linearity" else error_threshold,
        max_depth=model.max_depth,
        min_samples_leaf=model.min_samples_leaf or len(features),
    )
