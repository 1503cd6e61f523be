"""From held-out forecasts to each member's score and weight."""

from __future__ import annotations

import numpy as np

from polars_setar._auto.settings import SETTINGS
from polars_setar._data.panel import Floats, Ints
from polars_setar._predict.holdout import HoldoutForecasts

_SET = SETTINGS.blend
_LARGEST = 1e100


def scores_of(cases: HoldoutForecasts, n_members: int, wants_mean: bool) -> Floats | None:
    """MASE, or for the mean a root-mean-square twin that counts sums too. None without errors."""
    errors = cases.forecasts[:, :n_members] - cases.actual[:, None]
    # A step that no member can forecast has no actual or lacks a covariate. One that only some
    # cannot is their explosion, and counts against them.
    is_finite = np.isfinite(errors)
    is_scored = np.asarray(is_finite.any(axis=1))
    errors = np.where(is_finite, errors, _LARGEST * is_scored[:, None]).clip(-_LARGEST, _LARGEST)
    errors *= cases.weights[:, None] ** (0.5 if wants_mean else 1.0)
    size = np.abs(cases.origins.extents).max(axis=1)
    scales = np.where(cases.naive_errors > 1e-12 * size, cases.naive_errors, 0.0)
    if not scales.any():
        # Every series repeats exactly, and still the candidates must be told apart.
        scales = np.where(size > 0, size, 1.0)
    counts = is_scored.sum(axis=1) * (scales > 0)
    if not counts.any():
        return None
    if not wants_mean:
        scaled = np.abs(errors).sum(axis=2) / np.where(scales > 0, scales, np.inf)[:, None]
        return np.asarray(scaled.sum(axis=0) / counts.sum())
    # A series weighs as much as it sells, which is to leave its errors in their own units.
    single = _sizes(errors)
    cutoffs = np.unique(cases.cutoffs, return_inverse=True)[1]
    groupings = (0 * cutoffs, *cases.groups.T[: _SET.most_groupings].astype(np.int64) + 1)
    summed = [_sizes(_summed(errors, each * (cutoffs.max() + 1) + cutoffs)) for each in groupings]
    relative = [sizes / max(sizes.min(), 1e-300) for sizes in (single, *summed)]
    share = _SET.single_share
    mixed = share * relative[0] + (1 - share) * np.mean(relative[1:], axis=0)
    return np.asarray(mixed * single.min() / scales.sum())


def _sizes(errors: Floats) -> Floats:
    """For each member, over the cases: the root mean square of the steps, and their mean."""
    of_steps, of_sum = np.sqrt((errors**2).mean(axis=2)), np.abs(errors.mean(axis=2))
    return np.asarray(((1 - _SET.sum_share) * of_steps + _SET.sum_share * of_sum).sum(axis=0))


def _summed(errors: Floats, groups: Ints) -> Floats:
    order = np.argsort(groups, kind="stable")
    return np.add.reduceat(errors[order], np.unique(groups[order], return_index=True)[1])


def weights_of(scores: Floats, priors: Floats, wants_mean: bool, n_values: int) -> Floats:
    """By each member's own score. Fitting the weights together only fits the hold-out's noise."""
    if scores.min() < _SET.exact_score:
        # Among exact fits only rounding differs, and the earlier candidates extrapolate best.
        return np.asarray((np.arange(len(scores)) == np.argmax(scores < _SET.exact_score)) * 1.0)
    trust = n_values**2 / (n_values**2 + _SET.telling_values**2)
    power = max(trust * _SET.sharpness[wants_mean], _SET.least_sharpness)
    weights = priors * (scores.min() / scores) ** power
    weights[weights < min(_SET.smallest_weight * weights.sum(), weights.max())] = 0.0
    return np.asarray(weights / weights.sum())
