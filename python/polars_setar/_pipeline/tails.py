"""The distribution of a value that is known to be at least some floor.

Small counts are negative binomial, other amounts are gamma, and the values of a series that goes
below zero are normal. Each tail is worked out on a grid of points, with a probability for each.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from polars_setar._data.panel import Flags, Floats, Ints

_N_POINTS = 48
# The grid reaches this many standard deviations beyond the mean, or beyond a higher floor.
_REACH = 6.0
# Values worked on at a time, which keeps the grids in cache.
_BLOCK_ROWS = 2**12


class Spread(NamedTuple):
    """The distribution of some values, before their floors are known."""

    means: Floats
    variances: Floats
    is_signed: Flags
    is_whole: Flags

    def take(self, rows: Ints) -> Spread:
        return Spread(
            self.means[rows], self.variances[rows], self.is_signed[rows], self.is_whole[rows]
        )


def tail_moments(spread: Spread, floors: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance of each y, given that y >= floor."""
    means, variances = floors.copy(), np.zeros(len(floors))
    for rows, points, probabilities in _grids(spread, floors):
        means[rows] = (probabilities * points).sum(axis=1)
        variances[rows] = (probabilities * (points - means[rows, None]) ** 2).sum(axis=1)
    return means, variances


def tail_quantiles(spread: Spread, floors: Floats, shares: Floats) -> Floats:
    """The quantile of each y at its share, given that y >= floor."""
    quantiles = floors.copy()
    for rows, points, probabilities in _grids(spread, floors):
        places = (probabilities.cumsum(axis=1)[:, :-1] < shares[rows, None]).sum(axis=1)
        quantiles[rows] = points[np.arange(len(rows)), places]
    return np.where(spread.is_whole, quantiles.round(), quantiles)


def _grids(spread: Spread, floors: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Some rows, with their points and probabilities. A value with no variance is left out."""
    deviations = np.sqrt(spread.variances.clip(0))
    has_tail = deviations > 1e-9 * np.abs(spread.means)
    reaches = (spread.means - floors).clip(0) + _REACH * deviations
    is_count = spread.is_whole & ~spread.is_signed & (reaches < _N_POINTS)
    # A negative binomial varies at least as a Poisson does, so steadier counts are left to a gamma.
    is_count &= spread.variances > spread.means / 2
    for is_chosen, grid in ((is_count, _count_grid), (~is_count, _continuous_grid)):
        chosen = np.flatnonzero(is_chosen & has_tail)
        for start in range(0, len(chosen), _BLOCK_ROWS):
            rows = chosen[start : start + _BLOCK_ROWS]
            points, logarithms = grid(spread.take(rows), floors[rows])
            weights = np.exp(logarithms - logarithms.max(axis=1, keepdims=True))
            yield rows, points, weights / weights.sum(axis=1, keepdims=True)


def _count_grid(spread: Spread, floors: Floats) -> tuple[Floats, Floats]:
    """The whole numbers from the floor up, and their log probabilities but for a constant.

    With d = variance / mean, p(k + 1) / p(k) = (mean / d + k (1 - 1 / d)) / (k + 1).
    """
    points = floors[:, None] + np.arange(_N_POINTS)
    dispersions = np.maximum(spread.variances / spread.means, 1.0)[:, None]
    counts = points[:, :-1]
    ratios = (spread.means[:, None] / dispersions + counts * (1 - 1 / dispersions)) / (counts + 1)
    return points, np.pad(np.log(ratios).cumsum(axis=1), ((0, 0), (1, 0)))


def _continuous_grid(spread: Spread, floors: Floats) -> tuple[Floats, Floats]:
    """The middles of equal cells, and their log densities but for a constant.

    A gamma's is (shape - 1) ln y - y / scale, with shape = mean^2 / variance and scale =
    variance / mean. A whole number stands for the values within half a unit of it.
    """
    deviations = np.sqrt(spread.variances)
    lowest = np.maximum(floors - 0.5 * spread.is_whole, spread.means - _REACH * deviations)
    lowest = np.where(spread.is_signed, lowest, lowest.clip(0))
    highest = np.maximum(floors, spread.means) + _REACH * deviations
    middles = (np.arange(_N_POINTS) + 0.5) / _N_POINTS
    points = lowest[:, None] + (highest - lowest)[:, None] * middles

    means, variances = spread.means[:, None], spread.variances[:, None]
    is_signed = spread.is_signed[:, None]
    normal = -((points - means) ** 2) / (2 * variances)
    logarithms = np.log(np.where(is_signed, 1.0, points))
    gamma = (means**2 / variances - 1) * logarithms - points * means / variances
    return np.maximum(points, floors[:, None]), np.where(is_signed, normal, gamma)
