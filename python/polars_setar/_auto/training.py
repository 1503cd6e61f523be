"""AutoSetar: score each candidate on the end of the training data, then blend the good ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from polars_setar._auto.blending import blend_weights, scaled_errors
from polars_setar._auto.recursive import recursive_candidates
from polars_setar._auto.settings import SETTINGS
from polars_setar._auto.task import Task
from polars_setar._models.member import Candidate, Member
from polars_setar._models.patterns import ExactPattern, LastValue
from polars_setar._native.shards import without_end
from polars_setar._predict.forecaster import Forecaster, Trial
from polars_setar._predict.holdout import Holdout, validate
from polars_setar._predict.intervals import Calibration

CANDIDATES: list[Callable[[Task], list[Candidate]]] = [
    recursive_candidates,
]


def train_auto(task: Task, empty: Forecaster, calibrate: bool) -> Forecaster:
    shards, stage = task.shards, task.shards.runtime.stage
    pool = [candidate for propose in CANDIDATES for candidate in propose(task)]
    window = int(np.median([candidate.window for candidate in pool]))
    holdout = Holdout.plan(task.stats, task.h, window, SETTINGS.holdout)
    calibration = Calibration.without_errors(task.stats)
    empty = replace(empty, calibration=calibration, held_share=SETTINGS.blend.held_share)
    standing = [ExactPattern("exact_pattern", SETTINGS.season.longest), LastValue("last_value")]

    def blend(members: list[Member], weights: list[float]) -> Forecaster:
        return empty.blending([*members, *standing], [*weights, 1.0, 1.0])

    tried: dict[int, Member] = {}
    if holdout:
        earlier = shards.derive(without_end, holdout.steps)
        for at, candidate in enumerate(pool):
            with stage(0.4 * at / len(pool), 0.4 * (at + 1) / len(pool)):
                if member := candidate.fit(earlier, None):
                    tried[at] = member

    # Without evidence, the first three are those that assume least.
    scores, weights = np.full(len(pool), np.nan), (np.arange(len(pool)) < 3) / min(len(pool), 3)
    if holdout and tried:
        cases = validate(shards, blend([*tried.values()], [1.0] * len(tried)), holdout)
        errors = scaled_errors(cases, len(tried))
        if errors.size:
            weights[:] = 0
            scores[list(tried)] = np.abs(errors).mean(axis=1)
            weights[list(tried)] = blend_weights(errors)
            if calibrate:
                calibration = cases.calibrate(blend([*tried.values()], [*weights[list(tried)]]))

    final: dict[int, Member] = {}
    chosen = np.flatnonzero(weights).tolist()
    for done, at in enumerate(chosen):
        with stage(*(0.4 + 0.6 * i / len(chosen) for i in (done, done + 1))):
            if member := pool[at].fit(shards, float(weights[at])):
                final[at] = member
    trials = tuple(
        Trial(candidate.name, candidate.describe(), None if np.isnan(score) else float(score))
        for candidate, score in zip(pool, scores, strict=True)
    )
    forecaster = blend([*final.values()], [*weights[list(final)]])
    return replace(forecaster, calibration=calibration if calibrate else None, trials=trials)
