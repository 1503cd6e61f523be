"""The anchors of AutoSetar's direct trees, and how those are grown."""

from __future__ import annotations

from dataclasses import dataclass, replace

from polars_setar._auto.settings import SETTINGS, TreeShape
from polars_setar._auto.task import Task
from polars_setar._auto.trees import growth_of
from polars_setar._errors import InputError
from polars_setar._models.direct import describe
from polars_setar._models.effects import View
from polars_setar._models.member import Candidate, Member
from polars_setar._models.readable_direct import ReadableDirectTrees
from polars_setar._native.design import Anchor, DirectDesign, DirectFeature, draw
from polars_setar._native.shards import Shards
from polars_setar._native.stats import PanelStats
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
        n_rows = int((PanelStats.of(shards).n_values - self.design.least_history).clip(0).sum())
        if n_rows < 4 * width:
            return None
        most_rows = _SET.trial_rows if weight is None else _SET.tree_rows
        most_rows *= min(width, SETTINGS.widest_sample)
        if n_rows >= _SET.large_panel:
            most_rows = max(
                most_rows, _SET.least_trial_rows if weight is None else _SET.least_tree_rows
            )
        # Each tree draws its own step for every row, so a small panel gains most from more trees.
        n_trees = 1 + (n_rows < most_rows / 4)
        if weight is not None:
            n_trees = min(max(round(_SET.trees_in_all * weight), 1), _SET.most_trees) * n_trees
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


def direct_candidates(task: Task) -> list[Candidate]:
    if task.model.lags is not None:
        return []
    season, length, n_rows = (
        task.periods.season,
        task.stats.typical_length,
        task.stats.n_values.sum(),
    )
    recent, phases = _anchors(task)
    level_span = min({1: 8, 4: 4, 5: 20, 7: 28, 52: 8}.get(season, season), max(length // 3, 1))
    recent = [a for a in recent if a.count != level_span]
    fading = [anchor for anchor in recent if anchor.count < level_span] + phases[:1]
    features = [DirectFeature("target", anchor) for anchor in (None, *recent, *phases)]
    features += [DirectFeature(kind) for kind in ("step", "level", "volatility")]
    if n_rows > _SET.rows_for_a_regressor * 10 * len(features) and task.h > 1:
        features += [DirectFeature("target", anchor, _SET.fading_power) for anchor in fading]
        features += [DirectFeature("target", anchor, 0.5) for anchor in recent[-2:]]
    elif task.h > 1:
        features += [DirectFeature("target", anchor, _SET.fading_power) for anchor in fading[:1]]
    if n_rows < _SET.rows_for_a_regressor * len(features):
        return []
    split_on = {recent[0], recent[len(recent) // 2], recent[-1], *phases[:1]} if recent else set()
    splits = [f for f in features if f.kind != "target" or (f.anchor in split_on and not f.power)]
    known = _calendar_features(task) + _static_features(task)
    covariates, covariate_splits = _covariate_features(task, level_span, phases)

    def candidate(
        name: str, more: list[DirectFeature], level_share: float = 0.0, view: View = "plain"
    ) -> Candidate:
        listed = (*features, *known, *more)
        wanted = {*splits, *known, *covariate_splits}
        design = DirectDesign(
            features=listed,
            h=task.h,
            level_span=level_span,
            unit_spans=(max(2 * level_span, 12), min(max(13 * level_span, 48), length)),
            level_share=level_share,
            least_history=min(max(level_span, 3), max(length // 4, 2)),
            largest=task.objective.largest * max(task.wandering / _SET.usual_wandering, 1),
            seed=task.model.seed,
        )
        split_features = tuple(at for at, feature in enumerate(listed) if feature in wanted)
        tolerance = task.objective.tolerance
        return DirectCandidate(
            name, design, split_features, tolerance, task.objective.direct_shape, view
        )

    found = [candidate("direct", [])]
    if covariates and n_rows > _SET.rows_for_a_regressor * (len(features) + len(covariates)):
        found.append(candidate("direct_with_covariates", covariates))
    if (task.stats.lows >= 0).mean() > 0.5:
        found.append(candidate("direct_relative", covariates, level_share=1.0))
    affords_covariates = len(found) > 1 and found[1].name == "direct_with_covariates"
    found.append(candidate("direct_whole", covariates if affords_covariates else [], view="whole"))
    return found


def _anchors(task: Task) -> tuple[list[Anchor], list[Anchor]]:
    season, week, length = task.periods.season, task.periods.week, task.stats.typical_length
    counts = {
        1: [1, 2, 3, 4, 8, 16, 48],
        4: [1, 2, 4, 8, 12, 20],
        12: [1, 2, 3, 6, 12, 24, 36],
        52: [1, 2, 4, 8, 13, 26, 52, 104],
    }.get(season, [1, 2, 3, *(season * n for n in (1, 2, 4, 8, 16, 52 if season < 12 else 28))])
    if week:
        counts = [1, 2, season // 6, season // 2, *(season * n for n in (1, 2, 7, 28))]
    phases = [Anchor("phase", count, season) for count in ((1, 2, 7, 21) if week else (1, 4, 12))]
    phases += [Anchor("phase", count, week) for count in (1, 4) if week]
    # Pay and promotions often go by the fortnight.
    phases += [Anchor("phase", 3, 2 * season)] * (season in (5, 7))
    # With few cycles, a season fitted to them all makes each look like the others' opposite.
    phases = [a for a in phases if season > 1 and max(3 * a.count, 10) * a.stride <= length]
    recent = [Anchor("recent", count) for count in sorted(set(counts)) if 0 < count <= 0.7 * length]
    return recent, phases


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
    task: Task, level_span: int, phases: list[Anchor]
) -> tuple[list[DirectFeature], list[DirectFeature]]:
    """Those that have earned a place, against the target's anchors; and those to split on.

    An anchor of the target already holds whatever the covariate did at that time.
    """
    infos, features, splits = task.shards.infos, [], []
    inputs = [each for term in task.effects.coefficients.terms for each in term.inputs]
    inputs = [each for each in inputs if each.count == 1 and infos[each.column].kind == "covariate"]
    used = list(dict.fromkeys((each.column, each.lag) for each in inputs if each.lag >= 0))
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
