"""AutoSetar: find the effects, score each candidate on the end of the data, blend the good ones."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from polars_setar._auto.blending import scores_of, weights_of
from polars_setar._auto.direct import direct_candidates
from polars_setar._auto.local import local_candidates
from polars_setar._auto.preparing import (
    effect_search,
    leading_columns,
    sample_of,
    without_effects,
    without_season,
)
from polars_setar._auto.recursive import RecursiveCandidate, recursive_candidates
from polars_setar._auto.rhythm import Rhythm
from polars_setar._auto.settings import SETTINGS
from polars_setar._auto.task import Task
from polars_setar._data.frames.layout import Layout
from polars_setar._data.panel import Floats
from polars_setar._models.direct import DirectTrees
from polars_setar._models.effects import Effects
from polars_setar._models.member import Candidate, Member
from polars_setar._models.options import AutoSetar
from polars_setar._models.patterns import ExactPattern, LastValue
from polars_setar._models.recursive import RecursiveTrees, repeating_tree
from polars_setar._native.shards import LocalShards, Shards, without_end
from polars_setar._native.stats import PanelStats
from polars_setar._predict.calibration import calibrated, uncalibrated
from polars_setar._predict.forecaster import Forecaster, Trial
from polars_setar._predict.holdout import Holdout, HoldoutForecasts, validate
from polars_setar._predict.outlook import Outlook

CANDIDATES: list[Callable[[Task], list[Candidate]]] = [
    recursive_candidates,
    direct_candidates,
    local_candidates,
]
# These assume least, and are blended when nothing can be held out, or the winners lack rows.
_SAFEST = ("smoothing", "theta", "seasonal_naive", "difference")


class Round(NamedTuple):
    """The candidates, and how they did on the hold-out."""

    pool: list[Candidate]
    scores: Floats
    weights: Floats
    cases: HoldoutForecasts | None = None
    outlook: Outlook | None = None


def train_auto(
    model: AutoSetar,
    whole: Shards,
    whole_stats: PanelStats,
    layout: Layout,
    h: int,
    empty: Forecaster,
    calibrate: bool,
) -> Forecaster:
    rhythm, stage = Rhythm.of(layout, whole, whole_stats), whole.runtime.stage
    wants_mean = model.objective == "mean"
    shards, stats = sample_of(whole, whole_stats, rhythm, SETTINGS.member_rows, wants_mean)
    holdout = _plan_holdout(stats, rhythm, h)
    earlier = shards.derive(without_end, holdout.steps) if holdout else shards
    search = effect_search(model, earlier, stats, layout, rhythm)
    with stage(0.0, 0.1):
        effects = search.first_fit(earlier, SETTINGS.effects.first_sweeps[wants_mean])
    leading = leading_columns(earlier, effects, rhythm, h)
    task = Task(model, shards, stats, rhythm, h, effects, leading, model.lags is not None)
    distribution = uncalibrated(stats, rhythm.season, h, is_around_point=not wants_mean)
    empty = replace(
        empty,
        season=rhythm.season,
        bounding=replace(empty.bounding, never_negative=True),
        distribution=distribution if calibrate else None,
        effects=effects,
        least_count=0.0 if wants_mean else SETTINGS.least_count,
        held_share=SETTINGS.blend.held_share,
    )
    with stage(0.1, 0.5):
        tried = _try(task, earlier, holdout, empty)
        # With few cycles, the hold-out has too little of the season to judge the others by.
        if not (task.is_thorough or task.has_few_cycles) and _recursion_leads(tried, stats):
            tried = _try(replace(task, is_thorough=True), earlier, holdout, empty)
    if tried.cases and tried.outlook:
        if calibrate:
            empty = replace(
                empty, distribution=calibrated(distribution, tried.cases, tried.outlook)
            )
        is_telling = holdout and len(stats.keys) * holdout.steps >= SETTINGS.fewest_for_a_shortfall
        if model.objective is None and effects.settings.mode == "factor" and is_telling:
            empty = replace(empty, shortfall=_shortfall(tried.cases.actual, tried.outlook.point))
    with stage(0.5, 0.6):
        n_rows = SETTINGS.effect_rows[wants_mean]
        effects = search.final_fit(*sample_of(whole, whole_stats, rhythm, n_rows, wants_mean))
    with stage(0.6, 1.0):
        members = _fitted(tried.pool, tried.weights.tolist(), shards, effects)
    if not members:
        tried = tried._replace(weights=_safest_weights(tried.pool, task))
        members = _fitted(tried.pool, tried.weights.tolist(), shards, effects)
    return _final_blend(replace(empty, effects=effects), members, tried)


def _plan_holdout(stats: PanelStats, rhythm: Rhythm, h: int) -> Holdout | None:
    window = min(rhythm.season + 2, stats.typical_length // 2)
    holdout = Holdout.plan(stats, h, window, SETTINGS.holdout)
    memory = max(SETTINGS.memory_seasons * rhythm.season, SETTINGS.least_memory)
    is_long = stats.typical_length > 1.5 * memory
    return replace(holdout, memory=memory) if holdout and is_long else holdout


def _blend(empty: Forecaster, members: Iterable[Member], weights: Iterable[float]) -> Forecaster:
    standing = [ExactPattern("exact_pattern", SETTINGS.season.longest), LastValue("last_value")]
    return empty.blending([*members, *standing], [*weights, 1, 1])


def _try(task: Task, earlier: Shards, holdout: Holdout | None, empty: Forecaster) -> Round:
    pool = [candidate for propose in CANDIDATES for candidate in propose(task)]
    scores, weights = np.full(len(pool), np.nan), np.zeros(len(pool))
    if holdout and (members := _fitted(pool, [None] * len(pool), earlier, task.effects)):
        at = list(members)
        cases = validate(task.shards, _blend(empty, members.values(), np.ones(len(at))), holdout)
        if (found := scores_of(cases, len(at), task.wants_mean)) is not None:
            priors = np.array([_prior(member, task) for member in members.values()])
            n_values = len(np.unique(cases.keys)) * holdout.steps
            scores[at], weights[at] = found, weights_of(found, priors, task.wants_mean, n_values)
            outlook = cases.blend(_blend(empty, members.values(), weights[at]))
            return Round(pool, scores, weights, cases, outlook)
    return Round(pool, scores, _safest_weights(pool, task))


def _safest_weights(pool: Sequence[Candidate], task: Task) -> Floats:
    is_safe = np.array([each.name in _SAFEST or task.model.lags is not None for each in pool])
    return np.asarray(is_safe / is_safe.sum())


def _prior(member: Member, task: Task) -> float:
    n_values = float(task.stats.n_values.sum())
    trust = n_values**2 / (n_values**2 + SETTINGS.blend.rows_for_trees**2)
    if isinstance(member, DirectTrees):
        return trust * SETTINGS.blend.direct_priors[task.wants_mean]
    return trust if isinstance(member, RecursiveTrees) else 1.0


def _recursion_leads(tried: Round, stats: PanelStats) -> bool:
    is_recursive = np.array([isinstance(each, RecursiveCandidate) for each in tried.pool])
    best, rest = (
        np.fmin.reduce(tried.scores[at], initial=np.inf) for at in (is_recursive, ~is_recursive)
    )
    is_large = int(stats.n_values.sum()) > SETTINGS.blend.large_panel
    return bool(best < SETTINGS.blend.clear_lead[is_large] * rest)


def _final_blend(empty: Forecaster, members: dict[int, Member], tried: Round) -> Forecaster:
    trials = [
        Trial(candidate.name, candidate.describe(), None if np.isnan(score) else float(score))
        for candidate, score in zip(tried.pool, tried.scores, strict=True)
    ]
    listed, weights = list(members.values()), tried.weights[list(members)]
    if not listed:
        listed, weights = [repeating_tree()], np.ones(1)
        trials.append(Trial(listed[0].name, listed[0].describe(), None))
    return _blend(replace(empty, trials=tuple(trials)), listed, weights / weights.sum())


def _fitted(
    pool: Sequence[Candidate], weights: Sequence[float | None], shards: Shards, effects: Effects
) -> dict[int, Member]:
    """Those that have a weight, or None for a trial, each on the panel that it will see."""
    wanted, runtime = [at for at in range(len(pool)) if weights[at] != 0], shards.runtime
    seen = {True: shards.derive(without_effects, effects)}
    if not all(pool[at].sees_season for at in wanted):
        seen[False] = seen[True].derive(without_season)
    jobs = [partial(pool[at].fit, seen[pool[at].sees_season], weights[at]) for at in wanted]
    # A cluster's workers hold the rows of one growing tree at a time.
    run = runtime.side_by_side if isinstance(shards, LocalShards) else runtime.in_turn
    return {at: member for at, member in zip(wanted, run(jobs), strict=True) if member}


def _shortfall(actual: Floats, forecasts: Floats) -> float:
    errors = actual - forecasts
    total = actual[np.isfinite(errors)].sum()
    share = float(errors[np.isfinite(errors)].sum() / total) if total > 0 else 0.0
    return share if share > SETTINGS.warned_shortfall else 0.0
