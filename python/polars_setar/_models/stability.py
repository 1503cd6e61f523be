"""Whether a leaf's autoregression, left to itself, settles."""

from __future__ import annotations

import numpy as np

from polars_setar._data.panel import Flags, Floats
from polars_setar._native.design import INTERCEPT, Design

# A unit root, as in a random walk or a straight line, is not stable whichever way it rounds.
_MARGIN = 1e-9
_BLOCK_CELLS = 2**20


def are_stable(design: Design, coefficients: Floats) -> Flags:
    """`coefficients` has a row for each leaf."""
    per_block = max(_BLOCK_CELLS // max(design.reach, 1), 1)
    blocks = np.split(coefficients, range(per_block, len(coefficients), per_block))
    with np.errstate(all="ignore"):
        return np.concatenate([_has_small_roots(_by_lag(design, block)) for block in blocks])


def _by_lag(design: Design, coefficients: Floats) -> Floats:
    """Each lag's whole weight, once means and window scaling are written out."""
    weights = np.zeros((len(coefficients), design.reach - design.transform.difference))
    for feature, column in zip(design.features, coefficients.T, strict=True):
        if feature.lags:
            weights[:, np.array(feature.lags) - 1] += column[:, None] / len(feature.lags)
    window = [feature.lag - 1 for feature in design.features if feature.kind == "lag"]
    if design.transform.window == "mean" and INTERCEPT in design.features:
        # The intercept multiplies the window's size, which for positive values is its mean.
        weights[:, window] += coefficients[:, design.features.index(INTERCEPT), None] / len(window)
    if design.transform.window == "center":
        weights[:, window] += (1 - weights.sum(axis=1, keepdims=True)) / len(window)
        # Centring builds in a unit root, as differencing does, so the changes are what is judged.
        weights = weights.cumsum(axis=1)[:, :-1] - 1
    return weights


def _has_small_roots(weights: Floats) -> Flags:
    """Levinson's recursion backwards: every partial autocorrelation must be below 1 in size."""
    is_stable: Flags = np.abs(weights).sum(axis=1) < 1 - _MARGIN
    undecided = np.flatnonzero(~is_stable)
    weights = weights[undecided]
    while weights.size:
        passes = np.abs(weights[:, -1]) < 1 - _MARGIN
        undecided, last, rest = undecided[passes], weights[passes, -1:], weights[passes, :-1]
        weights = (rest + last * rest[:, ::-1]) / (1 - last**2)
    is_stable[undecided] = True
    return is_stable
