"""From held-out forecasts to each member's weight."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polars_setar._auto.settings import SETTINGS
from polars_setar._data.panel import Floats, Ints
from polars_setar._predict.holdout import HoldoutForecasts

_SET = SETTINGS.blend
_LARGEST = 1e100


@dataclass(frozen=True)
class Loss:
    """The members' errors in parts, each (members, errors), whose losses are averaged."""

    parts: list[Floats]
    is_squared: bool

    @classmethod
    def of(cls, cases: HoldoutForecasts, n_members: int, wants_mean: bool) -> Loss | None:
        """None if nothing could be scored."""
        errors = cases.forecasts[:, :n_members] - cases.actual[:, None]
        # A step that no member can forecast has no actual or lacks a covariate. One that only some
        # cannot is their explosion, and counts against them.
        is_scored = np.isfinite(errors).any(axis=1)
        errors = np.nan_to_num(errors, nan=_LARGEST).clip(-_LARGEST, _LARGEST) * is_scored[:, None]
        size = np.abs(cases.origins.extents).max(axis=1)
        scales = np.where(cases.naive_errors > 1e-12 * size, cases.naive_errors, 0.0)
        if not scales.any():
            # Every series repeats exactly, and still the candidates must be told apart.
            scales = np.where(size > 0, size, 1.0)
        is_scored &= scales[:, None] > 0
        if not is_scored.any():
            return None
        scaled = errors / np.where(scales > 0, scales, np.inf)[:, None, None]
        if not wants_mean:
            return cls([_thinned(scaled.transpose(1, 0, 2)[:, is_scored])], is_squared=False)

        # A series weighs as much as it sells, though not so much that one decides for all.
        sales = np.abs(np.nan_to_num(cases.actual)).mean(axis=1) + scales
        weights = np.sqrt(np.minimum(sales, np.quantile(sales, 0.99)) / sales.mean())[:, None, None]
        # The errors of a series' sum over the horizon count as well as those of its steps.
        over_steps = (scaled * weights).sum(axis=2).T / np.sqrt(scaled.shape[2])
        parts = [_thinned((scaled * weights).transpose(1, 0, 2)[:, is_scored]), over_steps]
        cutoffs = np.unique(cases.cutoffs, return_inverse=True)[1]
        if len(cutoffs) > cutoffs.max() + 1:
            for groups in (
                0 * cutoffs,
                *cases.groups.T[: _SET.most_groupings].astype(np.int64) + 1,
            ):
                parts.append(_summed(errors, groups * (cutoffs.max() + 1) + cutoffs, scales))
        return cls(parts, is_squared=True)

    def scores(self) -> Floats:
        """Each member's, on single values: MASE, or for the mean its root-mean-square twin."""
        return self._size(self.parts[0])

    def _size(self, errors: Floats) -> Floats:
        sizes: Floats = (
            np.sqrt((errors**2).mean(axis=1)) if self.is_squared else np.abs(errors).mean(axis=1)
        )
        return sizes

    def weights(self) -> Floats:
        """Mostly by each member's own score, which is stable; partly by what it adds to the rest."""
        scores = self.scores()
        if scores.min() < _SET.exact_score:
            # Among exact fits only rounding differs, and the earlier candidates extrapolate best.
            return (np.arange(len(scores)) == np.argmax(scores < _SET.exact_score)) * 1.0
        parts = [part / max(self._size(part).min(), 1e-300) for part in self.parts]
        shares = np.array([_SET.single_share if len(parts) > 1 else 1.0, *[1.0] * (len(parts) - 1)])
        shares[1:] *= (1 - shares[0]) / max(len(parts) - 1, 1)

        def losses(errors: list[Floats]) -> Floats:
            total: Floats = shares @ np.array([self._size(part) for part in errors])
            return total

        own = losses(parts)
        weights = (own.min() / own) ** _SET.sharpness
        weights *= (1 - _SET.greedy_share) / weights.sum()
        step = _SET.greedy_share / _SET.greedy_steps
        for _ in range(_SET.greedy_steps):
            total = weights.sum() + step
            tried = [(np.einsum("m,me->e", weights, part) + step * part) / total for part in parts]
            weights[losses(tried).argmin()] += step
        weights[weights < min(_SET.smallest_weight, weights.max())] = 0.0
        normalised: Floats = weights / weights.sum()
        return normalised


def _thinned(errors: Floats) -> Floats:
    if errors.shape[1] <= _SET.most_errors:
        return errors
    golden = (np.arange(errors.shape[1]) * 0.6180339887498949) % 1
    return errors[:, golden < _SET.most_errors / errors.shape[1]]


def _summed(errors: Floats, groups: Ints, scales: Floats) -> Floats:
    """Over the series of each group and cutoff, weighted as if by size over scale."""
    order = np.argsort(groups, kind="stable")
    starts = np.unique(groups[order], return_index=True)[1]
    totals = np.add.reduceat(errors[order], starts)
    sizes = np.sqrt(np.add.reduceat(scales[order], starts))[:, None, None]
    scaled = totals / np.where(sizes > 0, sizes, np.inf)
    return scaled.transpose(1, 0, 2).reshape(errors.shape[1], -1)
