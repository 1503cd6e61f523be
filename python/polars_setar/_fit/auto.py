"""AutoSetar: find the effects, score each candidate on the end of the data, blend the good ones."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from polars_setar._data.frames.layout import Layout
from polars_setar._data.panel import Floats
from polars_setar._fit.calibration import calibrated, out_of_sample, uncalibrated
from polars_setar._fit.decomposition.fit import Decomposed, decompose
from polars_setar._fit.decomposition.knowledge import check_knowledge
from polars_setar._fit.decomposition.proposal import Proposal
from polars_setar._fit.direct import DirectCandidate, direct_candidates
from polars_setar._fit.ensemble import prior_of, safest_weights, scores_of, weights_of
from polars_setar._fit.frequency import SeasonalPeriods
from polars_setar._fit.holdout import Holdout, HoldoutForecasts, HoldoutSettings, validate
from polars_setar._fit.local import local_candidates
from polars_setar._fit.noise import noise_by_kind
from polars_setar._fit.recursive import recursive_candidates
from polars_setar._fit.sampling import sample_of
from polars_setar._fit.settings import SETTINGS
from polars_setar._fit.task import Task
from polars_setar._fit.young import group_prior
from polars_setar._models.blend.blending import Blending
from polars_setar._models.intervals.outlook import Outlook
from polars_setar._models.member import Candidate, Member
from polars_setar._models.options import AutoSetar
from polars_setar._models.patterns import ExactPattern, LastValue
from polars_setar._models.recursive import repeating_tree
from polars_setar._native.shards import LocalShards, Shards
from polars_setar._native.stats import PanelStats
from polars_setar._predict.forecaster import Forecaster, Trial

CANDIDATES: list[Callable[[Task], list[Candidate]]] = [
    recursive_candidates,
    direct_candidates,
    local_candidates,
]


class Tried(NamedTuple):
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
    objective = SETTINGS.mean if model.objective == "mean" else SETTINGS.median
    stage = whole.runtime.stage
    check_knowledge(model, whole)
    periods = SeasonalPeriods.of(layout, whole)
    shards, stats = sample_of(whole, whole_stats, periods.history, objective)
    with stage(0.0, 0.5):
        decomposed = decompose(shards, Proposal.of(shards, layout, periods, model))
    task = Task.of(model, objective, shards, stats, periods, h, decomposed)
    distribution = uncalibrated(stats, periods.season, h, is_around_point=not objective.is_mean)
    distribution = replace(distribution, widens_unobserved=True)
    empty = replace(
        empty,
        season=periods.season,
        bounding=replace(empty.bounding, never_negative=True),
        distribution=distribution if calibrate else None,
        effects=decomposed.effects,
        blending=Blending(
            holds_each=True,
            held_share=SETTINGS.blend.held_share,
            least_count=objective.least_count,
            stray_settings=(SETTINGS.blend.stray_tolerance, objective.stray_rounds),
            mature_length=round(SETTINGS.blend.mature_seasons * periods.season),
        ),
    )

    if calibrate:
        noise = noise_by_kind(decomposed.fitted, periods, decomposed.flags, len(stats.keys))
        empty = replace(empty, noise=noise)
    holdout = _plan_holdout(stats, periods, h)
    with stage(0.5, 0.75):
        tried = _try(task, decomposed, holdout, empty)
        if not task.is_recursive and _has_sharp_dynamics(tried):
            tried = _try(replace(task, is_recursive=True), decomposed, holdout, empty)
    if tried.cases and tried.outlook:
        if calibrate:
            distribution = calibrated(distribution, tried.cases, tried.outlook, is_auto=True)
            empty = replace(empty, distribution=out_of_sample(distribution, decomposed.leverage))
        is_telling = holdout and len(stats.keys) * holdout.steps >= SETTINGS.fewest_for_a_shortfall
        if model.objective is None and task.has_amounts and is_telling:
            empty = replace(empty, shortfall=_shortfall(tried.cases.actual, tried.outlook.point))

    with stage(0.75, 1.0):
        members = _fitted(tried.pool, tried.weights.tolist(), decomposed)
    if not members:
        tried = tried._replace(weights=safest_weights(tried.pool, task))
        members = _fitted(tried.pool, tried.weights.tolist(), decomposed)
    empty = replace(empty, young=group_prior(decomposed, stats.typical_length))
    return _final_blend(empty, members, tried)


def _plan_holdout(stats: PanelStats, periods: SeasonalPeriods, h: int) -> Holdout | None:
    window = min(periods.season + 2, stats.typical_length // 2)
    memory = max(round(SETTINGS.memory_seasons * periods.period), SETTINGS.least_memory)
    # The filter runs over the whole memory for each case, which is a series at a cutoff.
    is_slow = np.median(stats.lows) == 0 and np.median(stats.highs) <= SETTINGS.slow_high
    n_cases = SETTINGS.filtered_rows * (2 if is_slow else 1) // min(memory, stats.typical_length)
    settings = HoldoutSettings(
        most_series=max(n_cases // SETTINGS.fewest_cutoffs, 1),
        fewest_cutoffs=SETTINGS.fewest_cutoffs,
    )
    holdout = Holdout.plan(stats, h, window, settings)
    if holdout is None:
        return None
    n_series = min(settings.most_series, len(stats.keys))
    n_cutoffs = max(n_cases // n_series, SETTINGS.fewest_cutoffs)
    kept = np.unique(np.linspace(0, len(holdout.cutoffs) - 1, n_cutoffs).round().astype(int))
    return replace(holdout, memory=memory, cutoffs=tuple(holdout.cutoffs[at] for at in kept))


def _blend(empty: Forecaster, members: Iterable[Member], weights: Iterable[float]) -> Forecaster:
    standing = [ExactPattern("exact_pattern", SETTINGS.longest_pattern), LastValue("last_value")]
    return empty.with_members([*members, *standing], [*weights, 1, 1])


def _try(task: Task, decomposed: Decomposed, holdout: Holdout | None, empty: Forecaster) -> Tried:
    """The members are fitted without the held-out steps. The effects have seen them."""
    pool = [candidate for propose in CANDIDATES for candidate in propose(task)]
    scores = np.full(len(pool), np.nan)
    untried = Tried(pool, scores, safest_weights(pool, task))
    if holdout is None:
        return untried
    members = _fitted(pool, [None] * len(pool), decomposed.without_end(holdout.steps))
    if not members:
        return untried
    # Each series' own effects are known, so one round finds all else.
    effects = replace(decomposed.effects, rounds=decomposed.effects.rounds[:1])
    # Few series change, and all members would follow them alike.
    effects = replace(effects, patterns=(), change_prior=None, late_shifts=None)
    trial = _blend(replace(empty, effects=effects), members.values(), np.ones(len(members)))
    cases = validate(task.shards, trial, holdout, decomposed.known)
    if (found := scores_of(cases, len(members), task.objective)) is None:
        return untried
    weights = np.zeros(len(pool))
    priors = np.array([prior_of(member, task) for member in members.values()])
    weights[list(members)] = weights_of(found, priors)
    scores[list(members)] = found.panel
    outlook = cases.blend(_blend(empty, members.values(), weights[list(members)]))
    return Tried(pool, scores, weights, cases, outlook)


def _has_sharp_dynamics(tried: Tried) -> bool:
    """Recursive trees lead only where the past foretells much more than a level and a trend.

    Direct trees then already beat the members that know nothing else: over the horizon, or by far
    on its first step, since chaos soon outruns them.
    """
    is_direct = np.array([isinstance(each, DirectCandidate) for each in tried.pool])

    def leads(scores: Floats, share: float) -> bool:
        direct = np.fmin.reduce(scores[is_direct], initial=np.inf)
        return bool(direct < share * np.fmin.reduce(scores[~is_direct], initial=np.inf))

    first_errors = tried.scores.copy()
    if cases := tried.cases:
        is_scored = ~np.isnan(tried.scores)
        errors = np.abs(cases.forecasts[:, : is_scored.sum(), 0] - cases.actual[:, :1])
        first_errors[is_scored] = np.nansum(errors, axis=0)
    lead = SETTINGS.blend.clear_lead
    return leads(tried.scores, lead) or leads(first_errors, lead / 2)


def _final_blend(empty: Forecaster, members: dict[int, Member], tried: Tried) -> Forecaster:
    trials = [
        Trial(candidate.name, candidate.describe(), None if np.isnan(score) else float(score))
        for candidate, score in zip(tried.pool, tried.scores, strict=True)
    ]
    listed = list(members.values())
    weights = tried.weights[list(members)]
    if not listed:
        listed = [repeating_tree()]
        weights = np.ones(1)
        trials.append(Trial(listed[0].name, listed[0].describe(), None))
    return _blend(replace(empty, trials=tuple(trials)), listed, weights / weights.sum())


def _fitted(
    pool: Sequence[Candidate], weights: Sequence[float | None], panel: Decomposed
) -> dict[int, Member]:
    """Those that have a weight, or None for a trial, each on the panel that it will see."""
    wanted = [at for at in range(len(pool)) if weights[at] != 0]
    jobs = [partial(pool[at].fit, panel.views[pool[at].view], weights[at]) for at in wanted]
    shards = panel.views["plain"]
    # A cluster's workers hold the rows of one job at a time.
    run = shards.runtime.side_by_side if isinstance(shards, LocalShards) else shards.runtime.in_turn
    return {at: member for at, member in zip(wanted, run(jobs), strict=True) if member}


def _shortfall(actual: Floats, forecasts: Floats) -> float:
    errors = actual - forecasts
    total = actual[np.isfinite(errors)].sum()
    share = float(errors[np.isfinite(errors)].sum() / total) if total > 0 else 0.0
    return share if share > SETTINGS.warned_shortfall else 0.0
