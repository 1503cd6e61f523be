"""From a model's options and a panel, here or on a cluster, to a forecaster."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from polars_setar._data.frames.ids import series_of_rows
from polars_setar._data.frames.layout import Layout
from polars_setar._data.panel import Floats, Panel
from polars_setar._fit.auto import train_auto
from polars_setar._fit.calibration import calibrated, uncalibrated
from polars_setar._fit.holdout import Holdout, HoldoutSettings, validate
from polars_setar._fit.keeping import ready_for_updates
from polars_setar._fit.paper import (
    allowed_splits,
    paper_design,
    paper_growth,
    warn_if_slow,
)
from polars_setar._fit.presenting import made_readable
from polars_setar._models.options import AutoSetar, Model, SeasonalNaive, SetarForest, SetarTree
from polars_setar._models.recursive import RecursiveTrees
from polars_setar._models.seasonal_naive import SEASONS_SEARCHED, LastSeason
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards, without_end
from polars_setar._native.stats import PanelStats, count_rows
from polars_setar._pipeline.needs import ModelNeeds
from polars_setar._predict.bounds import Bounding
from polars_setar._predict.forecaster import Forecaster, SeenRange, Trial

_SHORTEST_DEFAULT_HORIZON = 10


def train(
    model: Model, shards: Shards, layout: Layout, h: int | None, *, calibrate: bool
) -> Forecaster:
    stats, season = PanelStats.of(shards), layout.season
    h = h or max(season, _SHORTEST_DEFAULT_HORIZON)
    bounding = Bounding.of(model.bounds, stats)
    empty = Forecaster(
        shards.infos,
        season,
        bounding,
        seen_ranges=_seen_ranges(shards),
        longest_hole=ModelNeeds(model).longest_reach(season),
    )
    if isinstance(model, AutoSetar):
        model = replace(model, objective="mean") if layout.spec.hierarchy else model
        shards = _with_mean_weight_of_one(shards) if layout.spec.weight_col else shards
        forecaster = made_readable(train_auto(model, shards, stats, layout, h, empty, calibrate))
    elif isinstance(model, SeasonalNaive):
        forecaster = _train_naive(shards, stats, empty, h, calibrate)
    else:
        forecaster = _train_paper(model, shards, stats, empty, h, calibrate)
    return ready_for_updates(forecaster, stats.lengths)


def _with_mean_weight_of_one(shards: Shards) -> Shards:
    """AutoSetar measures its tolerances in rows, so only the ratios of weights may matter."""
    sums, counts = zip(*shards.map(_weight_sums), strict=True)
    mean = math.fsum(np.concatenate(sums)) / sum(counts)
    return shards if mean == 1 else shards.derive(_divide_weights, mean)


def _weights_of(panel: Panel) -> Floats:
    return np.ones(len(panel.values)) if panel.weights is None else panel.weights


def _weight_sums(panel: Panel, _: Runtime) -> tuple[Floats, int]:
    """Each series' sum over its values, so that no order of series changes the total."""
    is_observed = ~np.isnan(panel.values)
    sums = np.bincount(series_of_rows(panel.offsets), _weights_of(panel) * is_observed)
    return sums.astype(np.float64), int(is_observed.sum())


def _divide_weights(panel: Panel, _: Runtime, mean: float) -> Panel:
    return replace(panel, weights=_weights_of(panel) / mean)


def _seen_ranges(shards: Shards) -> tuple[SeenRange, ...]:
    numeric = [
        at for at, i in enumerate(shards.infos) if i.kind == "covariate" and i.levels is None
    ]
    if not numeric:
        return ()
    ranges = np.array(shards.map(_ranges, numeric))
    found = zip(numeric, ranges[:, :, 0].min(axis=0), ranges[:, :, 1].max(axis=0), strict=True)
    return tuple(SeenRange(at, float(low), float(high)) for at, low, high in found if low <= high)


def _ranges(panel: Panel, _: Runtime, columns: list[int]) -> list[tuple[float, float]]:
    return [
        (np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf))
        for values in (panel.columns[column] for column in columns)
    ]


def _train_naive(
    shards: Shards, stats: PanelStats, empty: Forecaster, h: int, calibrate: bool
) -> Forecaster:
    """It has nothing to learn but its intervals, which come from its errors on held-out data."""
    member = LastSeason("seasonal_naive", empty.season, SEASONS_SEARCHED)
    trial = Trial(member.name, member.describe(), None)
    forecaster = replace(empty, trials=(trial,)).with_members([member], [1.0])
    if not calibrate:
        return forecaster
    distribution = uncalibrated(stats, empty.season, h, is_around_point=True)
    # Series of about one season are held out too, though the last value then fills in for some.
    window = min(member.window, stats.typical_length // 2)
    if holdout := Holdout.plan(stats, h, window, HoldoutSettings()):
        unchecked = replace(forecaster, distribution=distribution)
        cases = validate(shards, unchecked, holdout)
        distribution = calibrated(distribution, cases, cases.blend(unchecked))
    return replace(forecaster, distribution=distribution)


def _train_paper(
    model: SetarTree | SetarForest,
    shards: Shards,
    stats: PanelStats,
    empty: Forecaster,
    h: int,
    calibrate: bool,
) -> Forecaster:
    design = paper_design(model, shards, stats, empty.season)
    growth = paper_growth(model, design, allowed_splits(model, design, shards.infos))
    warn_if_slow(growth, int(stats.n_values.sum()))
    name = "tree" if isinstance(model, SetarTree) else "forest"
    empty = replace(empty, trials=(Trial(name, design.transform.describe(), None),))

    def grown(on: Shards) -> Forecaster:
        return empty.with_members([RecursiveTrees(name, on.grow(design, growth), design)], [1.0])

    with shards.runtime.stage(0.0, 0.5 if calibrate else 1.0):
        forecaster = grown(shards)
    if not calibrate:
        return forecaster
    distribution = uncalibrated(stats, empty.season, h, is_around_point=True)
    if holdout := Holdout.plan(stats, h, design.window, HoldoutSettings()):
        earlier = shards.derive(without_end, holdout.steps)
        if count_rows(earlier, design):
            with shards.runtime.stage(0.5, 1.0):
                trial = replace(grown(earlier), distribution=distribution)
                cases = validate(shards, trial, holdout)
                distribution = calibrated(distribution, cases, cases.blend(trial))
    return replace(forecaster, distribution=distribution)
