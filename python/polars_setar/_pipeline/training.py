"""From a model's options and a panel, here or on a cluster, to a forecaster."""

from __future__ import annotations

from dataclasses import dataclass, replace

from polars_setar._auto.recursive import farthest_reach
from polars_setar._auto.season import guess_season
from polars_setar._auto.settings import SETTINGS
from polars_setar._auto.task import Task
from polars_setar._auto.training import train_auto
from polars_setar._data.frames.layout import Layout
from polars_setar._limits import MAX_REGRESSORS
from polars_setar._models.options import AutoSetar, Model, SetarForest, SetarTree
from polars_setar._models.paper import paper_design, paper_growth, rule_of_thumb
from polars_setar._models.recursive import RecursiveTrees
from polars_setar._native.design import lag_features
from polars_setar._native.shards import Shards, without_end
from polars_setar._native.stats import PanelStats, count_rows
from polars_setar._predict.bounds import Bounding
from polars_setar._predict.forecaster import Forecaster, Trial
from polars_setar._predict.holdout import Holdout, HoldoutSettings, validate
from polars_setar._predict.intervals import Calibration

_SHORTEST_DEFAULT_HORIZON = 10


@dataclass(frozen=True)
class ModelNeeds:
    """What the frame side asks about a model in order to lay a panel out for it."""

    model: Model

    def longest_reach(self, season: int) -> int:
        model = self.model
        if isinstance(model, AutoSetar):
            seasons = range(1, SETTINGS.season.longest + 1) if season == 1 else [season]
            return max(farthest_reach(model, each) for each in seasons)
        lags = model.lags or min(rule_of_thumb(season), MAX_REGRESSORS)
        return lag_features(lags)[-1].lag + (model.difference or 0)

    def default_calendar(self, step_seconds: float | None) -> tuple[str, ...]:
        is_within_a_week = step_seconds is not None and 900 <= step_seconds <= 1.5 * 86_400
        return ("weekday",) if isinstance(self.model, AutoSetar) and is_within_a_week else ()


def train(
    model: Model, shards: Shards, layout: Layout, h: int | None, *, calibrate: bool
) -> Forecaster:
    """AutoSetar may depart from a default season or calendar, but never from the user's."""
    stats, season, spec = PanelStats.of(shards), layout.season, layout.spec
    h = h or max(season, _SHORTEST_DEFAULT_HORIZON)
    if spec.season_length is None and season == 1 and isinstance(model, AutoSetar):
        season = guess_season(shards, stats)
    empty = Forecaster(shards.infos, season, Bounding.of(model.bounds, stats))
    if isinstance(model, AutoSetar):
        task = Task(model, shards, stats, season, h, spec.calendar is None)
        return train_auto(task, empty, calibrate)
    return _train_paper(model, shards, stats, empty, h, calibrate)


def _train_paper(
    model: SetarTree | SetarForest,
    shards: Shards,
    stats: PanelStats,
    empty: Forecaster,
    h: int,
    calibrate: bool,
) -> Forecaster:
    design = paper_design(model, shards, stats, empty.season)
    growth = paper_growth(model, design)
    name = "tree" if isinstance(model, SetarTree) else "forest"
    empty = replace(empty, trials=(Trial(name, design.transform.describe(), None),))

    def grown(on: Shards) -> Forecaster:
        return empty.blending([RecursiveTrees(name, on.grow(design, growth), design)], [1.0])

    with shards.runtime.stage(0.0, 0.5 if calibrate else 1.0):
        forecaster = grown(shards)
    if not calibrate:
        return forecaster
    calibration = Calibration.without_errors(stats)
    if holdout := Holdout.plan(stats, h, design.window, HoldoutSettings()):
        earlier = shards.derive(without_end, holdout.steps)
        if count_rows(earlier, design):
            with shards.runtime.stage(0.5, 1.0):
                trial = replace(grown(earlier), calibration=calibration)
                calibration = validate(shards, trial, holdout).calibrate(trial)
    return replace(forecaster, calibration=calibration)
