"""The regressors of AutoSetar's direct trees, and how those are grown."""

from __future__ import annotations

from dataclasses import dataclass, replace

from polars_setar import _kernels
from polars_setar._data.panel import Panel
from polars_setar._errors import InputError
from polars_setar._fit.anchors import Anchors
from polars_setar._fit.settings import SETTINGS, TreeShape
from polars_setar._fit.task import Task
from polars_setar._fit.trees import growth_of
from polars_setar._models.direct import describe
from polars_setar._models.effects import View
from polars_setar._models.member import Candidate, Member
from polars_setar._models.readable_direct import ReadableDirectTrees
from polars_setar._native.design import Anchor, DirectDesign, DirectFeature, draw
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards
from polars_setar._native.trees import Trees

_SET = SETTINGS.direct


@dataclass(frozen=True)
class DirectCandidate:
    name: str
    design: DirectDesign
    split_features: tuple[int, ...]
    tolerance: float | None
    shape: TreeShape
    view: View
    window = 1

    def describe(self) -> str:
        return describe(self.design, self.view)

    def fit(self, shards: Shards, weight: float | None) -> Member | None:
        width = len(self.design.features)
        n_rows = sum(shards.map(_count_rows, self.design.least_history))
        if n_rows < 4 * width:
            return None
        most_rows = _SET.rows * (SETTINGS.trial_share if weight is None else 1)
        # Each tree draws its own step for every row, so a small panel gains from more trees.
        n_trees = 1 if weight is None else min(max(int(most_rows / n_rows / 2), 1), _SET.most_trees)
        trees = []
        for at in range(n_trees):
            seed = draw(self.design.seed, self.name, at)
            fraction = min(most_rows / n_rows, 1.0)
            growth = growth_of(
                self.shape, width, self.split_features, [seed], fraction, self.tolerance
            )
            try:
                trees.append(shards.grow(replace(self.design, seed=draw(seed)), growth))
            except InputError:
                # Every series is constant, so no row has a unit.
                return None
        return ReadableDirectTrees(
            self.name, Trees.concat(trees), self.design, self.view == "whole"
        )


def _count_rows(panel: Panel, runtime: Runtime, least_history: int) -> int:
    n_values = _kernels.extents(runtime.runner, panel)[:, 2]
    return int((n_values - least_history).clip(0).sum())


def direct_candidates(task: Task) -> list[Candidate]:
    if task.model.lags is not None:
        return []
    length = task.stats.typical_length
    plain, whole = (Anchors.of(task.periods, length, has_effects=it) for it in (False, True))
    is_amount = task.has_amounts
    with_covariates = _candidate("direct", task, plain, with_covariates=True)
    affords_covariates = with_covariates is not None
    found = [with_covariates or _candidate("direct", task, plain)]
    if is_amount:
        found.append(_candidate("direct_relative", task, plain, 1.0, affords_covariates))
    share = _SET.whole_level_share * is_amount
    found.append(_candidate("direct_whole", task, whole, share, affords_covariates, "whole"))
    return [each for each in found if each]


def _candidate(
    name: str,
    task: Task,
    anchors: Anchors,
    level_share: float = 0.0,
    with_covariates: bool = False,
    view: View = "plain",
) -> Candidate | None:
    """None if the panel has too few rows for its regressors."""
    features, splits = _target_features(task, anchors, view)
    covariates, covariate_splits = _covariate_features(task, anchors)
    covariates = covariates if with_covariates else []
    if task.stats.n_values.sum() < _SET.rows_for_a_regressor * (len(features) + len(covariates)):
        return None
    known = _calendar_features(task) + _static_features(task)
    span, length, objective = anchors.level_span, task.stats.typical_length, task.objective
    near, far = (max(multiple * span, least) for multiple, least in _SET.unit_spans)
    design = DirectDesign(
        features=(*features, *known, *covariates),
        h=task.h,
        level_span=span,
        unit_spans=(near, min(far, length)),
        level_share=float(level_share),
        least_history=min(max(span, 3), max(length // 4, 2)),
        largest=objective.largest * max(task.wandering / _SET.usual_wandering, 1),
        seed=task.model.seed,
    )
    wanted = {*splits, *known, *covariate_splits}
    split_on = tuple(at for at, feature in enumerate(design.features) if feature in wanted)
    return DirectCandidate(
        name, design, split_on, objective.tolerance, objective.direct_shape, view
    )


def _target_features(
    task: Task, anchors: Anchors, view: View
) -> tuple[list[DirectFeature], list[DirectFeature]]:
    """The regressors that the series itself gives, and those of them to split on."""
    level_span, recent, phases = anchors
    # Where the season is still in, the last value is news only beside its own phase.
    usual = [replace(anchor, kind="last_phase") for anchor in phases if view == "whole"]
    features = [DirectFeature("target", anchor) for anchor in (None, *recent, *phases, *usual)]
    state = [DirectFeature(kind) for kind in ("step", "level", "volatility")]
    features += state

    fading = [anchor for anchor in recent if anchor.count < level_span] + phases[:1] + usual
    growing = recent[-2:]
    if task.stats.n_values.sum() <= _SET.ample_rows * len(features):
        fading, growing = fading[:1], []
    if task.h > 1:
        features += [DirectFeature("target", anchor, _SET.fading_power) for anchor in fading]
        features += [DirectFeature("target", anchor, -_SET.fading_power) for anchor in growing]

    split_on = [recent[0], recent[len(recent) // 2], recent[-1], *phases[:1]] if recent else []
    return features, [*state, *(DirectFeature("target", anchor) for anchor in split_on)]


def _calendar_features(task: Task) -> list[DirectFeature]:
    """As plain numbers, since a split or two finds the weekend or the night."""
    return [
        DirectFeature("numeric", column=at)
        for at, info in enumerate(task.shards.infos)
        if info.kind == "calendar" and info.name in ("weekday", "hour")
    ]


def _static_features(task: Task) -> list[DirectFeature]:
    scaled, features = {scale.column for scale in task.effects.scales}, []
    for at, info in enumerate(task.shards.infos):
        if info.kind == "static" and at in scaled:
            features.append(DirectFeature("numeric", column=at))
        elif (
            info.kind == "static" and len(features) + len(info.levels or ()) <= _SET.most_indicators
        ):
            levels = range(1, len(info.levels or ()))
            features += [DirectFeature("indicator", column=at, level=level) for level in levels]
    return features[: _SET.most_indicators] if len(task.stats.keys) > 2 * len(features) else []


def _covariate_features(
    task: Task, of_target: Anchors
) -> tuple[list[DirectFeature], list[DirectFeature]]:
    """Those that have earned a place, against the target's anchors; and those to split on.

    An anchor of the target already holds whatever the covariate did at that time.
    """
    infos, features, splits = task.shards.infos, [], []
    inputs = [each for term in task.effects.coefficients.terms for each in term.inputs]
    inputs = [each for each in inputs if each.count == 1 and infos[each.column].kind == "covariate"]
    inputs = [each for each in inputs if each.column not in task.effects.levers]
    used = list(dict.fromkeys((each.column, each.lag) for each in inputs if each.lag >= 0))
    level_span, _, phases = of_target
    anchors = [
        None,
        Anchor("recent", 1),
        Anchor("recent", level_span),
        *phases[:1],
        *phases[2:][-2:-1],
    ]
    for column, lag in [*task.leading, *used][: _SET.most_covariates]:
        levels, is_past = infos[column].levels, infos[column].kind == "past"
        if levels is not None and len(levels) > 2:
            own = [
                DirectFeature("indicator", column=column, level=n) for n in range(1, len(levels))
            ]
            features += own if lag == 0 and len(own) <= 4 else []
            continue
        own = [
            DirectFeature("numeric", a, column=column, lag=lag, is_past=is_past) for a in anchors
        ]
        is_minor = lag and not is_past
        features += own[:1] if is_minor else list(dict.fromkeys(own))
        splits += [] if is_minor else own[:1]
    return features, splits
