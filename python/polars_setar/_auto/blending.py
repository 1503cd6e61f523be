"""From held-out forecasts to each member's weight."""

from __future__ import annotations

import numpy as np

from polars_setar._auto.settings import SETTINGS
from polars_setar._data.panel import Floats
from polars_setar._predict.holdout import HoldoutForecasts

_SET = SETTINGS.blend


def scaled_errors(cases: HoldoutForecasts, n_members: int) -> Floats:
    """(members, errors), in units of each series' naive error, so that their mean size is MASE."""
    size = cases.origins.states["distribution/sizes"][:, 0]
    scales = np.where(cases.naive_errors > 1e-12 * size, cases.naive_errors, 0.0)
    if not scales.any():
        # Every series repeats exactly, and still the candidates must be told apart.
        scales = np.where(size > 0, size, 1.0)
    kept = np.flatnonzero(scales)
    errors = (cases.forecasts[kept, :n_members] - cases.actual[kept, None]) / scales[
        kept, None, None
    ]
    by_member = errors.transpose(1, 0, 2).reshape(errors.shape[1], -1)
    # A step that no member can forecast has no actual or lacks a covariate. One that only some
    # cannot is their explosion, and counts against them.
    by_member = by_member[:, np.isfinite(by_member).any(axis=0)]
    if by_member.shape[1] > _SET.most_errors:
        golden = (np.arange(by_member.shape[1]) * 0.6180339887498949) % 1
        by_member = by_member[:, golden < _SET.most_errors / by_member.shape[1]]
    bounded: Floats = np.nan_to_num(by_member, nan=1e100).clip(-1e100, 1e100)
    return bounded


def blend_weights(errors: Floats) -> Floats:
    """Mostly by each member's own score, which is stable; partly by what it adds to the rest."""
    scores = np.abs(errors).mean(axis=1)
    weights = np.zeros(len(scores))
    if scores.min() < _SET.exact_score:
        # Among exact fits only rounding differs, and the earlier candidates extrapolate best.
        weights[np.argmax(scores < _SET.exact_score)] = 1.0
        return weights
    weights = (scores.min() / scores) ** _SET.sharpness
    weights *= (1 - _SET.greedy_share) / weights.sum()
    step = _SET.greedy_share / _SET.greedy_steps
    for _ in range(_SET.greedy_steps):
        blend = np.einsum("m,me->e", weights, errors)
        weights[np.abs(blend + step * errors).mean(axis=1).argmin()] += step
    weights[weights < _SET.smallest_weight] = 0.0
    normalised: Floats = weights / weights.sum()
    return normalised
