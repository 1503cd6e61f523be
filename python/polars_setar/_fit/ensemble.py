"""From held-out forecasts to each member's score and weight."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polars_setar._data.panel import Floats, Ints
from polars_setar._fit.holdout import HoldoutForecasts
from polars_setar._fit.settings import SETTINGS, Objective
from polars_setar._fit.task import Task
from polars_setar._models.member import Candidate, Member
from polars_setar._models.tree_member import TreeMember

_SET = SETTINGS.blend
_LARGEST = 1e100
# These assume least, and are blended when nothing can be held out, or the winners lack rows.
_SAFEST = ("smoothing", "theta", "seasonal_naive")


class Scores(NamedTuple):
    panel: Floats
    """For each member."""
    n_series: int
    n_windows: float
    """The horizons that the held-out steps make up."""
    h: int


def scores_of(cases: HoldoutForecasts, n_members: int, objective: Objective) -> Scores | None:
    """MASE, or for the mean a root-mean-square twin that counts sums too. None without errors."""
    errors = cases.forecasts[:, :n_members] - cases.actual[:, None]
    # A step that no member can forecast has no actual or lacks a covariate. One that only some
    # cannot is their explosion, and counts against them.
    is_finite = np.isfinite(errors)
    is_scored = np.asarray(is_finite.any(axis=1))
    errors = np.where(is_finite, errors, _LARGEST * is_scored[:, None]).clip(-_LARGEST, _LARGEST)
    errors *= cases.weights[:, None] ** (0.5 if objective.is_mean else 1.0)
    scales = _scales(cases)
    counts = is_scored.sum(axis=1) * (scales > 0)
    if not counts.any():
        return None

    # Errors of 1e99 on a scale of 1e-300 overflow, and infinite scores have no ratio.
    with np.errstate(over="ignore"):
        if objective.is_mean:
            panel = _squared_scores(errors, cases) / scales.sum()
        else:
            sizes = np.abs(errors).sum(axis=2) / np.where(scales > 0, scales, np.inf)[:, None]
            panel = sizes.sum(axis=0) / counts.sum()
    n_series = len(np.unique(cases.keys[counts > 0]))
    h = errors.shape[2]
    return Scores(np.fmin(panel, _LARGEST), n_series, cases.cutoffs.max() / h, h)


def _scales(cases: HoldoutForecasts) -> Floats:
    size = np.abs(cases.origins.extents).max(axis=1)
    scales = np.where(cases.naive_errors > 1e-12 * size, cases.naive_errors, 0.0)
    # If every series repeats exactly, the candidates must still be told apart.
    return scales if scales.any() else np.where(size > 0, size, 1.0)


def _squared_scores(errors: Floats, cases: HoldoutForecasts) -> Floats:
    """A series weighs as much as it sells, which is to leave its errors in their own units."""
    single = _sizes(errors)
    cutoffs = np.unique(cases.cutoffs, return_inverse=True)[1]
    groupings = (0 * cutoffs, *cases.groups.T[: _SET.most_groupings].astype(np.int64) + 1)
    summed = [_sizes(_summed(errors, each * (cutoffs.max() + 1) + cutoffs)) for each in groupings]
    relative = [sizes / max(sizes.min(), 1e-300) for sizes in (single, *summed)]
    share = _SET.single_share
    mixed = share * relative[0] + (1 - share) * np.mean(relative[1:], axis=0)
    return np.asarray(mixed * single.min())


def _sizes(errors: Floats) -> Floats:
    """For each member, over the cases: the root mean square of the steps, and their mean."""
    of_steps, of_sum = np.sqrt((errors**2).mean(axis=2)), np.abs(errors.mean(axis=2))
    return np.asarray(((1 - _SET.sum_share) * of_steps + _SET.sum_share * of_sum).sum(axis=0))


def _summed(errors: Floats, groups: Ints) -> Floats:
    order = np.argsort(groups, kind="stable")
    return np.add.reduceat(errors[order], np.unique(groups[order], return_index=True)[1])


def safest_weights(pool: Sequence[Candidate], task: Task) -> Floats:
    is_safe = np.array([each.name in _SAFEST or task.model.lags is not None for each in pool])
    return np.asarray(is_safe / max(is_safe.sum(), 1))


def prior_of(member: Member, task: Task) -> float:
    """A member's weight before its score is known."""
    if not isinstance(member, TreeMember):
        return 1.0
    n_values = float(task.stats.n_values.sum())
    trust = n_values**2 / (n_values**2 + _SET.rows_for_trees**2)
    return trust * task.objective.tree_prior


def weights_of(scores: Scores, priors: Floats) -> Floats:
    """weight = prior x (best score / score)^power, by each member's own score.

    The power grows with the evidence: the held-out horizons, times the series as far as they do not
    share their luck. Fitting the weights together would only fit the hold-out's noise.
    """
    n_separate = scores.n_series / (1 + (scores.n_series - 1) * _SET.shared_luck)
    evidence = scores.n_windows * n_separate * min(scores.h / _SET.telling_steps, 1)
    # A member that is exact on a short hold-out may be lucky, so its lead is bounded by the rest.
    floor = _SET.least_score_share**evidence * np.median(scores.panel) + 1e-300
    excess = np.log(scores.panel + floor) - np.log(scores.panel.min() + floor)
    power = _SET.sharpness * evidence / (evidence + _SET.telling_windows)
    weights = priors * np.exp(-power * excess * (1 + excess / _SET.far_behind))
    # Taking a little off each, rather than cutting the small ones, leaves no cliff.
    weights = (weights - _SET.smallest_weight * weights.max()).clip(0)
    return np.asarray(weights / weights.sum())
