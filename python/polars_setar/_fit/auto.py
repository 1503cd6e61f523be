"""AutoSetar: find the effects, score each candidate on the end of the data, blend the good ones."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import NamedTuple, TypeVar

import numpy as np

from polars_setar import _kernels
from polars_setar._data.frames.layout import Layout
from polars_setar._data.panel import Floats, Panel
from polars_setar._fit.calibration import calibrated, uncalibrated
from polars_setar._fit.decomposition.fit import Decomposed, decompose
from polars_setar._fit.decomposition.proposal import Proposal
from polars_setar._fit.direct import direct_candidates
from polars_setar._fit.ensemble import prior_of, safest_weights, scores_of, weights_of
from polars_setar._fit.frequency import SeasonalPeriods
from polars_setar._fit.holdout import Holdout, HoldoutForecasts, validate
from polars_setar._fit.lags import Lagged
from polars_setar._fit.local import local_candidates
from polars_setar._fit.recursive import RecursiveCandidate, recursive_candidates
from polars_setar._fit.sampling import lags_of, sample_of
from polars_setar._fit.settings import SETTINGS
from polars_setar._fit.task import Task
from polars_setar._models.blend.blending import Blending
from polars_setar._models.blend.series_weights import SeriesWeights
from polars_setar._models.intervals.outlook import Outlook
from polars_setar._models.member import Candidate, Member
from polars_setar._models.options import AutoSetar
from polars_setar._models.patterns import ExactPattern, LastValue
from polars_setar._models.recursive import repeating_tree
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import LocalShards, Shards, without_end
from polars_setar._native.stats import PanelStats
from polars_setar._predict.forecaster import Forecaster, Trial

T = TypeVar("T")

CANDIDATES: list[Callable[[Task], list[Candidate]]] = [
    recursive_candidates,
    direct_candidates,
    local_candidates,
]


class Round(NamedTuple):
    """The candidates, and how they did on the hold-out."""

    pool: list[Candidate]
    scores: Floats
    weights: Floats
    cases: HoldoutForecasts | None = None
    outlook: Outlook | None = None
    series_weights: SeriesWeights | None = None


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
    periods = SeasonalPeriods.of(layout, whole)
    shards, stats = sample_of(whole, whole_stats, periods.history, objective)
    holdout = _plan_holdout(stats, periods, h)
    if holdout and periods.step_days:
        holdout = holdout.on_common_dates(shards)

    def decomposed(part: Shards, n_alternations: int, hidden_from: int | None) -> Decomposed:
        proposal = Proposal.of(part, layout, periods, model.robust)
        return decompose(part, proposal, n_alternations, hidden_from)

    jobs = [partial(decomposed, shards, SETTINGS.effects.n_alternations, None)]
    if holdout:
        part = shards.derive(without_end, holdout.steps)
        n_alternations = SETTINGS.effects.trial_alternations
        jobs.append(partial(decomposed, part, n_alternations, holdout.first_step))
    with stage(0.0, 0.4):
        fits = _run(jobs, shards)
    final, earlier = fits[0], fits[-1]
    effects = earlier.effects
    leading = _leading_columns(earlier, max(periods.season, h))
    task = Task(
        model,
        objective,
        shards,
        stats,
        periods,
        h,
        effects,
        leading,
        _wandering(earlier.views["plain"], h),
        model.lags is not None,
    )
    distribution = uncalibrated(stats, periods.season, h, is_around_point=not objective.is_mean)
    empty = replace(
        empty,
        season=periods.season,
        bounding=replace(empty.bounding, never_negative=True),
        distribution=distribution if calibrate else None,
        effects=effects,
        blending=Blending(
            holds_each=True,
            stray_settings=(SETTINGS.blend.stray_tolerance, objective.stray_rounds),
            mature_length=round(SETTINGS.blend.mature_seasons * periods.season),
            least_count=objective.least_count,
            held_share=SETTINGS.blend.held_share,
        ),
    )
    with stage(0.4, 0.75):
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
        if model.objective is None and (stats.lows >= 0).mean() > 0.5 and is_telling:
            empty = replace(empty, shortfall=_shortfall(tried.cases.actual, tried.outlook.point))
    with stage(0.75, 1.0):
        members = _fitted(tried.pool, tried.weights.tolist(), final)
    if not members:
        tried = tried._replace(weights=safest_weights(tried.pool, task))
        members = _fitted(tried.pool, tried.weights.tolist(), final)
    return _final_blend(replace(empty, effects=final.effects), members, tried)


def _plan_holdout(stats: PanelStats, periods: SeasonalPeriods, h: int) -> Holdout | None:
    window = min(periods.season + 2, stats.typical_length // 2)
    holdout = Holdout.plan(stats, h, window, SETTINGS.holdout)
    memory = max(round(SETTINGS.memory_seasons * periods.period), SETTINGS.least_memory)
    is_long = stats.typical_length > 1.5 * memory
    if holdout is None or not is_long:
        return holdout
    # The filter runs over the whole memory for each case.
    n_series = int((stats.keys <= np.uint64(holdout.highest_key)).sum())
    most = max(SETTINGS.filtered_rows // (memory * n_series), SETTINGS.holdout.fewest_cutoffs)
    kept = np.unique(np.linspace(0, len(holdout.cutoffs) - 1, most).round().astype(int))
    return replace(holdout, memory=memory, cutoffs=tuple(holdout.cutoffs[at] for at in kept))


def _blend(empty: Forecaster, members: Iterable[Member], weights: Iterable[float]) -> Forecaster:
    standing = [ExactPattern("exact_pattern", SETTINGS.longest_pattern), LastValue("last_value")]
    return empty.with_members([*members, *standing], [*weights, 1, 1])


def _try(task: Task, earlier: Decomposed, holdout: Holdout | None, empty: Forecaster) -> Round:
    pool = [candidate for propose in CANDIDATES for candidate in propose(task)]
    scores, weights = np.full(len(pool), np.nan), np.zeros(len(pool))
    if holdout and (members := _fitted(pool, [None] * len(pool), earlier)):
        at = list(members)
        cases = validate(
            task.shards, _blend(empty, members.values(), np.ones(len(at))), holdout, earlier.known
        )
        if (found := scores_of(cases, len(at), task.objective)) is not None:
            priors = np.array([prior_of(member, task) for member in members.values()])
            weights[at], factors = weights_of(found, priors)
            scores[at], is_used = found.panel, weights[at] > 0
            names = tuple(compress((member.name for member in members.values()), is_used))
            own = SeriesWeights(names, found.keys, np.ascontiguousarray(factors[:, is_used]))
            outlook = cases.blend(_blend(empty, members.values(), weights[at]))
            return Round(pool, scores, weights, cases, outlook, own if len(own.keys) > 1 else None)
    return Round(pool, scores, safest_weights(pool, task))


def _recursion_leads(tried: Round, stats: PanelStats) -> bool:
    is_recursive = np.array([isinstance(each, RecursiveCandidate) for each in tried.pool])
    best, rest = (
        np.fmin.reduce(tried.scores[at], initial=np.inf) for at in (is_recursive, ~is_recursive)
    )
    is_large = int(stats.n_values.sum()) > SETTINGS.blend.large_panel
    lead = SETTINGS.blend.large_panel_lead if is_large else SETTINGS.blend.clear_lead
    return bool(best < lead * rest)


def _final_blend(empty: Forecaster, members: dict[int, Member], tried: Round) -> Forecaster:
    trials = [
        Trial(candidate.name, candidate.describe(), None if np.isnan(score) else float(score))
        for candidate, score in zip(tried.pool, tried.scores, strict=True)
    ]
    listed, weights = list(members.values()), tried.weights[list(members)]
    if not listed:
        listed, weights = [repeating_tree()], np.ones(1)
        trials.append(Trial(listed[0].name, listed[0].describe(), None))
    empty = replace(
        empty,
        trials=tuple(trials),
        blending=replace(empty.blending, series_weights=tried.series_weights),
    )
    return _blend(empty, listed, weights / weights.sum())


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
    found = lags_of(plain, PanelStats.of(plain), past, span)
    return tuple(Lagged(column, lag) for column, lags in found.items() for lag in lags if lag)


def _fitted(
    pool: Sequence[Candidate], weights: Sequence[float | None], panel: Decomposed
) -> dict[int, Member]:
    """Those that have a weight, or None for a trial, each on the panel that it will see."""
    wanted = [at for at in range(len(pool)) if weights[at] != 0]
    jobs = [partial(pool[at].fit, panel.views[pool[at].view], weights[at]) for at in wanted]
    members = _run(jobs, panel.views["plain"])
    return {at: member for at, member in zip(wanted, members, strict=True) if member}


def _run(jobs: Sequence[Callable[[], T]], shards: Shards) -> list[T]:
    """A cluster's workers hold the rows of one job at a time."""
    runtime = shards.runtime
    return runtime.side_by_side(jobs) if isinstance(shards, LocalShards) else runtime.in_turn(jobs)


def _shortfall(actual: Floats, forecasts: Floats) -> float:
    errors = actual - forecasts
    total = actual[np.isfinite(errors)].sum()
    share = float(errors[np.isfinite(errors)].sum() / total) if total > 0 else 0.0
    return share if share > SETTINGS.warned_shortfall else 0.0
