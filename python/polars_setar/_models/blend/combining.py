"""From the members' forecasts and weights to one forecast."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from polars_setar._data.panel import Floats

Weighted = Sequence[tuple[Floats, Floats]]
"""For each member: its weight for each series, as a column, and its forecasts."""


def weighted(weights: Floats, forecasts: Sequence[Floats]) -> Weighted:
    """`weights` is (members, series). A member's forecast is read only where it has weight."""
    return [
        (weight, np.where(weight > 0, values, 0.0))
        for weight, values in zip(weights[:, :, None], forecasts, strict=True)
        if weight.any()
    ]


def mean_of(members: Weighted, shape: tuple[int, ...]) -> Floats:
    return sum((weight * values for weight, values in members), np.zeros(shape))


def disagreement_of(members: Weighted, point: Floats) -> Floats:
    """The members' mean distance from the point."""
    distances = (weight * np.abs(values - point) for weight, values in members)
    return sum(distances, np.zeros(point.shape))


def without_strays(members: Weighted, point: Floats, tolerance: float, n_rounds: int) -> Floats:
    """A pseudo-Huber location, so that one member which strays far cannot drag the others along.

    Each round divides a member's weight by sqrt(1 + (distance / (tolerance x disagreement))^2).
    """
    for _ in range(n_rounds):
        scale = tolerance * disagreement_of(members, point) + 1e-200
        pull, total = np.zeros((2, *point.shape))
        for weight, values in members:
            distance = values - point
            share = weight / np.sqrt(1 + (distance / scale).clip(-1e100, 1e100) ** 2)
            pull += share * distance
            total += share
        point = point + pull / np.where(total > 0, total, 1.0)
    return point
