"""From an effect's sums to its deviations, each shrunk by how well it recurs.

The sums come in folds of time. How far the folds disagree is the noise, which so includes whatever
the series share on a date. What they agree on is the effect.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polars_setar._auto.settings import SETTINGS
from polars_setar._data.panel import Flags, Floats

_SET = SETTINGS.effects


def ratio(top: Floats, bottom: Floats) -> Floats:
    found: Floats = np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > 0)
    return found


@dataclass(frozen=True)
class Estimates:
    """Unshrunk deviations and their precisions, each (groups, levels, folds)."""

    by_fold: Floats
    precisions: Floats

    @classmethod
    def of(cls, sums: Floats, current: Floats, is_factor: bool) -> Estimates:
        """`sums` were taken under the `current` deviations, which are (groups, levels)."""
        excess, size, current = sums[..., 0], sums[..., 1], current[..., None]
        if is_factor:
            return cls((1 + ratio(excess, size)) * (1 + current) - 1, size / (1 + current))
        return cls(current + ratio(excess, size), size)

    @property
    def precision(self) -> Floats:
        total: Floats = self.precisions.sum(axis=-1)
        return total

    @property
    def mean(self) -> Floats:
        return ratio((self.by_fold * self.precisions).sum(axis=-1), self.precision)

    @property
    def n_folds(self) -> Floats:
        """Those that hold a fair part of each level's evidence."""
        counts: Floats = (self.precisions > 0.02 * self.precision[..., None]).sum(axis=-1) * 1.0
        return counts

    @property
    def freedom(self) -> float:
        return float((self.n_folds - 1).clip(0).sum())

    def noise(self, usual: float) -> float:
        """The variance of an estimate whose precision is 1, leaning toward the `usual`."""
        squares = (self.precisions * (self.by_fold - self.mean[..., None]) ** 2).sum(axis=-1)
        freedom = (self.n_folds - 1).clip(0)
        each = ratio(squares, freedom)
        if np.count_nonzero(freedom) > 20:
            # A holiday that falls in a level now and then says nothing of the other levels.
            each = np.minimum(each, 8 * np.quantile(each[freedom > 0], 0.75))
        total = (each * freedom).sum() + _SET.prior_freedom * usual
        return max(float(total / (freedom.sum() + _SET.prior_freedom)), 1e-12)

    @property
    def recurring(self) -> Floats:
        """What is left of each deviation without the fold that does most for it."""
        weighted = self.by_fold * self.precisions
        rest = self.precision[..., None] - self.precisions
        without = ratio(weighted.sum(axis=-1, keepdims=True) - weighted, rest)
        least: Floats = (without * np.sign(self.mean)[..., None]).min(axis=-1).clip(0)
        return np.where(self.n_folds > 1, least, 0.0)

    def carry_over(self, noise: float) -> float:
        """In standard errors, how well each fold's deviations are foretold by the other folds'."""
        precisions = self.precisions
        centre = ratio((self.by_fold * precisions).sum(axis=1), precisions.sum(axis=1))
        weighted = (self.by_fold - centre[:, None]) * precisions
        agreed = ratio(weighted.sum(axis=-1) ** 2 - (weighted**2).sum(axis=-1), self.precision)
        overlap = 1 - ratio((precisions**2).sum(axis=-1), self.precision**2)
        return float(agreed.sum() / noise / np.sqrt(2 * max(overlap.sum(), 0.5)))

    def shrunk(
        self, noise: float, evidence: float, *, is_dense: bool, seen_once: Flags | bool = False
    ) -> Floats:
        """A level is kept as far as it stands out by `evidence`, or its whole effect does if dense.

        It must stand out in more than one fold, unless it is among those trusted when `seen_once`.
        """
        mean, precision = self.mean, self.precision
        size = np.where(seen_once & (self.n_folds == 1), np.abs(mean), self.recurring)
        strength = size**2 * precision / noise
        kept = 1 - np.minimum(ratio(np.full(strength.shape, evidence), strength), 1) ** 1.5
        kept[strength == 0] = 0.0
        if is_dense:
            # Capped, or one spike in one fold would open the way for the noise of every level.
            squares = np.minimum(precision * mean**2 / noise, 2 * strength + 9)
            spread = spread_of(
                np.sum(precision > 0, axis=0), precision.sum(axis=0), squares.sum(axis=0)
            )
            kept = np.maximum(kept, spread * precision / (spread * precision + 1))
        deviations: Floats = mean * kept
        return deviations


def spread_of(counts: Floats, precisions: Floats, squares: Floats) -> Floats:
    """For each level, the variance between its units, over the noise.

    `squares` are the sums of precision times squared deviation over noise, which chance alone makes
    equal to the `counts`. A level's own figure leans toward that of all levels.
    """
    excess, margin = squares - counts, np.sqrt(2 * counts)
    # One level that differs hugely, as Sunday does where some shops open, is left out of the whole.
    usual = excess <= 50 * max(float(np.median(excess)), float(margin.max(initial=0)))
    overall = excess[usual].sum() - 0.5 * np.sqrt(2 * counts[usual].sum())
    overall = max(float(overall), 0.0) / max(float(precisions[usual].sum()), 1e-300)
    own = ratio((excess - margin).clip(0), precisions)
    trust = (counts - 1).clip(0) / (counts + 10)
    spread: Floats = trust * own + (1 - trust) * overall
    return spread
