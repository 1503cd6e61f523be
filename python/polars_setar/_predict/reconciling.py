"""Moves the series' forecasts toward what their groups' own histories foretell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polars_setar._checks import require
from polars_setar._data.frames.groups import Groups
from polars_setar._data.panel import Floats


@dataclass(frozen=True)
class GroupSettings:
    """How the series of a hierarchy are summed into groups, and reconciled with them."""

    launch_span: int = 28
    """The steps, four weeks of days, over which a launch is measured against its group's past."""
    compares_same_steps: bool = True
    """Whether a launch is measured against the others' sales on the same steps, which have the
    same weekdays. Format 2 took the steps before it."""
    missed_sales: float = 12.0
    """Leading zeros came before a launch if, at its later rate, they would hold more sales."""
    fewest_launch_steps: int = 3
    """With fewer since the first sale, that rate is unknown."""
    largest_log_growth: float = 20.0
    """In logarithms: the most that launches scale a group's past by, which keeps it finite."""
    most_negative: float = 0.1
    """A series whose minimum is further below zero, as a share of its maximum, is no amount.

    It takes its part of an adjustment by its range, and not by its forecast.
    """
    gap_share: float = 0.25
    """Of the gap from a plain sum to its group's own forecast, which counts as disagreement."""
    most_iterations: int = 200
    """Of conjugate gradients, which bounds the time that a deep hierarchy takes."""
    tolerance: float = 1e-11
    """They stop once the residual is this share of the first, which is near its rounding."""

    def check(self) -> None:
        counts = (self.launch_span, self.fewest_launch_steps, self.most_iterations)
        require(1 <= min(counts) <= max(counts) <= 10_000, "a count in the groups' settings")
        require(self.missed_sales >= 0 and 0 <= self.largest_log_growth <= 50, "a group's launch")
        shares = (self.most_negative, self.gap_share)
        require(0 <= min(shares) <= max(shares) <= 1, "a share in the groups' settings")
        require(1e-14 <= self.tolerance <= 1, "the tolerance of reconciling")


def adjustments(
    groups: Groups,
    forecasts: Floats,
    variances: Floats,
    totals: Floats,
    doubt: float,
    settings: GroupSettings,
) -> Floats:
    """The weighted least-squares change to each forecast, step by step.

    A group's variance is `doubt` times the sum of its series'. The equations have one unknown for
    each group, and conjugate gradients solve them from sums alone, with no matrix.
    """
    groups, numbers = groups.renumbered()
    totals = totals[numbers.argsort()]
    n_series, summed = len(forecasts), groups.total(variances)
    inverse = 1 / np.where(summed > 0, summed, np.inf)

    def dot(one: Floats, other: Floats) -> Floats:
        return np.asarray(np.einsum("gt,gt->t", one, other))

    residual = np.nan_to_num(totals - groups.total(forecasts)) * (summed > 0)
    solution, direction = np.zeros_like(residual), inverse * residual
    size = first_size = dot(residual, direction)
    for _ in range(settings.most_iterations):
        if not (is_open := size > settings.tolerance**2 * first_size).any():
            break
        moved = groups.total(variances * groups.spread(direction, n_series))
        moved += doubt * summed * direction
        step = size / np.where(is_open, dot(direction, moved), np.inf)
        solution, residual = solution + step * direction, residual - step * moved
        size, earlier = dot(residual, inverse * residual), size
        direction = inverse * residual + size / np.where(is_open, earlier, np.inf) * direction
    return variances * groups.spread(solution, n_series)
