"""Moves the series' forecasts toward what their groups' own histories foretell."""

from __future__ import annotations

import numpy as np

from polars_setar._data.frames.groups import Groups
from polars_setar._data.panel import Floats

_MOST_ITERATIONS = 200
_TOLERANCE = 1e-11


def adjustments(
    groups: Groups, forecasts: Floats, variances: Floats, totals: Floats, doubt: float
) -> Floats:
    """The weighted least-squares change to each forecast, step by step.

    A group's variance is `doubt` times the sum of its series'. The equations have one unknown for
    each group, and conjugate gradients solve them from sums alone, with no matrix.
    """
    n_series, summed = len(forecasts), groups.total(variances)
    inverse = 1 / np.where(summed > 0, summed, np.inf)

    def dot(one: Floats, other: Floats) -> Floats:
        return np.asarray(np.einsum("gt,gt->t", one, other))

    residual = np.nan_to_num(totals - groups.total(forecasts)) * (summed > 0)
    solution, direction = np.zeros_like(residual), inverse * residual
    size = first_size = dot(residual, direction)
    for _ in range(_MOST_ITERATIONS):
        if not (is_open := size > _TOLERANCE**2 * first_size).any():
            break
        moved = groups.total(variances * groups.spread(direction, n_series))
        moved += doubt * summed * direction
        step = size / np.where(is_open, dot(direction, moved), np.inf)
        solution, residual = solution + step * direction, residual - step * moved
        size, earlier = dot(residual, inverse * residual), size
        direction = inverse * residual + size / np.where(is_open, earlier, np.inf) * direction
    return variances * groups.spread(solution, n_series)
