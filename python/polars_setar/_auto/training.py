"""AutoSetar: find the effects, score each candidate on the end of the data, blend the good ones."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from polars_setar._auto.blending import Loss
from polars_setar._auto.direct import direct_candidates
from polars_setar._auto.local import local_candidates
from polars_setar._auto.preparing import (
    effect_search,
    leading_columns,
    sample_of,
    without_effects,
    without_season,
)
from polars_setar._auto.recursive import recursive_candidates
from polars_setar._auto.rhythm import Rhythm
from polars_setar._auto.settings import SETTINGS
from polars_setar._auto.task import Task
from polars_setar._data.frames.layout import Layout
from polars_setar._data.panel import Floats
from polars_setar._models.effects import Effects
from polars_setar._models.member import Candidate, Member
from polars_setar._models.options import AutoSetar
from polars_setar._models.patterns import ExactPattern, LastValue
from polars_setar._native.shards import Shards, without_end
from polars_setar._native.stats import PanelStats
from polars_setar._predict.calibration import calibrated, uncalibrated
from polars_setar._predict.forecaster import Forecaster, Trial
from polars_setar._predict.holdout import Holdout, validate

CANDIDATES: list[Callable[[Task], list[Candidate]]] = [
    recursive_candidates,
    direct_candidates,
    local_candidates,
]
# These assume least, and are blended when nothing can be held out.
_SAFEST = ("smoothing", "theta", "seasonal_naive", "window_center")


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
    shards, stats = sample_of(whole, whole_stats, rhythm, SETTINGS.member_rows)
    window = min(rhythm.season + 2, stats.typical_length // 2)
    holdout = Holdout.plan(stats, h, window, SETTINGS.holdout)
    memory = max(SETTINGS.memory_seasons * rhythm.season, SETTINGS.least_memory)
    if holdout and stats.typical_length > 1.5 * memory:
        holdout = replace(holdout, memory=memory)
    earlier = shards.derive(without_end, holdout.steps) if holdout else shards
    search = effect_search(model, earlier, stats, layout, rhythm)
    with stage(0.0, 0.1):
        effects = search.first_fit(earlier)
    leading = leading_columns(earlier, effects, rhythm, h)
    task = Task(model, shards, stats, rhythm, h, effects, leading)
    pool = [candidate for propose in CANDIDATES for candidate in propose(task)]
    distribution = uncalibrated(stats, rhythm.season, h, is_around_point=not task.wants_mean)
    empty = replace(
        empty,
        season=rhythm.season,
        bounding=replace(empty.bounding, never_negative=True),
        distribution=distribution if calibrate else None,
        least_count=0.0 if task.wants_mean else SETTINGS.least_count,
        held_share=SETTINGS.blend.held_share,
    )

    def blend(effects: Effects, members: dict[int, Member], weights: Floats) -> Forecaster:
        standing = [ExactPattern("exact_pattern", SETTINGS.season.longest), LastValue("last_value")]
        listed = [*members.values(), *standing]
        return replace(empty, effects=effects).blending(listed, [*weights[list(members)], 1, 1])

    scores, shortfall = np.full(len(pool), np.nan), 0.0
    weights = np.array([candidate.name in _SAFEST for candidate in pool], dtype=np.float64)
    if holdout:
        with stage(0.1, 0.5):
            tried = _fitted(pool, [None] * len(pool), earlier, effects)
        cases = validate(shards, blend(effects, tried, np.ones(len(pool))), holdout)
        if tried and (loss := Loss.of(cases, len(tried), task.wants_mean)):
            weights[:] = 0
            scores[list(tried)], weights[list(tried)] = loss.scores(), loss.weights()
            outlook = cases.blend(blend(effects, tried, weights))
            if calibrate:
                distribution = calibrated(distribution, cases, outlook)
            if model.objective is None and effects.settings.mode == "factor":
                shortfall = _shortfall(cases.actual, outlook.point)
    with stage(0.5, 0.6):
        n_rows = SETTINGS.effect_rows[task.wants_mean]
        effects = search.final_fit(*sample_of(whole, whole_stats, rhythm, n_rows))

    weights = weights if weights.any() else np.ones(len(pool))
    with stage(0.6, 1.0):
        final = _fitted(pool, (weights / weights.sum()).tolist(), shards, effects)
    trials = tuple(
        Trial(candidate.name, candidate.describe(), None if np.isnan(score) else float(score))
        for candidate, score in zip(pool, scores, strict=True)
    )
    forecaster = blend(effects, final, weights / (weights[list(final)].sum() or 1.0))
    return replace(
        forecaster,
        distribution=distribution if calibrate else None,
        trials=trials,
        shortfall=shortfall,
    )


def _fitted(
    pool: Sequence[Candidate], weights: Sequence[float | None], shards: Shards, effects: Effects
) -> dict[int, Member]:
    """Those that have a weight, or None for a trial, each on the panel that it will see."""
    wanted, members, done = [at for at in range(len(pool)) if weights[at] != 0], {}, 0
    seasonal = shards.derive(without_effects, effects)
    for sees_season in dict.fromkeys(pool[at].sees_season for at in wanted):
        seen = seasonal if sees_season else seasonal.derive(without_season)
        for at in (at for at in wanted if pool[at].sees_season == sees_season):
            with shards.runtime.stage(done / len(wanted), (done := done + 1) / len(wanted)):
                if member := pool[at].fit(seen, weights[at]):
                    members[at] = member
    return dict(sorted(members.items()))


def _shortfall(actual: Floats, forecasts: Floats) -> float:
    errors = actual - forecasts
    total = actual[np.isfinite(errors)].sum()
    share = float(errors[np.isfinite(errors)].sum() / total) if total > 0 else 0.0
    return share if share > SETTINGS.warned_shortfall else 0.0
