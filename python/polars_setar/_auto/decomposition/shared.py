"""The effects that a panel or a group shares, from the sums for each time.

An innovation is a shock that is common to its time, plus the series' own noise. So generalised
least squares is a regression between the times' means, plus one within the times.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polars_setar import _kernels
from polars_setar._auto.decomposition.priors import VARIANCES
from polars_setar._auto.settings import SETTINGS
from polars_setar._data.panel import Flags, Floats, Ints, Times
from polars_setar._models.decomposition.terms import Term, column_ranges
from polars_setar._native.decomposition import Prior, Shrunk, TimeSums
from polars_setar._native.runtime import Runtime

_SHRINKAGE, _FILTER = SETTINGS.effects.shrinkage, SETTINGS.effects.filter
# Of the weighted errors, whose variance is about 1.
_LEAST_NOISE = 1e-6
_STRETCH_ROWS = 256


class Trial(NamedTuple):
    """A fit so far, with an entry for each column."""

    coefficients: Floats
    degrees_of_freedom: Floats

    @classmethod
    def of(cls, terms: Sequence[Term], shrunk: Shrunk) -> Trial:
        by_column = np.zeros(len(shrunk.coefficients))
        for (start, end), used in zip(column_ranges(terms), shrunk.degrees_of_freedom, strict=True):
            by_column[start:end] = used / (end - start)
        return cls(shrunk.coefficients, by_column)


@dataclass(frozen=True)
class Regression:
    gram: Floats
    """Of the regressors, and last the target."""
    n_rows: float

    def squares_of(self, coefficients: Floats) -> float:
        """The weighted sum of squares of what these would fit."""
        return float(np.einsum("i,ij,j->", coefficients, self.gram[:-1, :-1], coefficients))

    def shrunk(self, terms: Sequence[Term], weights: Floats, runtime: Runtime) -> Shrunk:
        prior = Prior(
            VARIANCES,
            column_ranges(terms),
            np.log(weights),
            _SHRINKAGE.shared_sweeps,
            _SHRINKAGE.first_noise_share,
        )
        return Shrunk(
            **_kernels.shrink(runtime.runner, self.gram, self.n_rows, _LEAST_NOISE, prior)
        )


def merged(parts: Sequence[TimeSums], places: Sequence[Ints], n_times: int) -> TimeSums:
    """`places` has, for each shard, where each of its times is among those of all."""
    if len(parts) == 1 and np.array_equal(places[0], np.arange(n_times)):
        return parts[0]
    sums, (weights, counts, worths) = (
        np.zeros((n_times, parts[0].sums.shape[1])),
        np.zeros((3, n_times)),
    )
    for part, at in zip(parts, places, strict=True):
        np.add.at(sums, at, part.sums)
        np.add.at(weights, at, part.weights)
        np.add.at(counts, at, part.counts)
        np.maximum.at(worths, at, part.worths)
    return TimeSums(sums, weights, counts, worths, np.sum([part.gram for part in parts], axis=0))


def regression_of(
    found: TimeSums,
    times: Times,
    current: Floats,
    trial: Trial,
    is_shared: Flags,
    runtime: Runtime,
) -> Regression:
    """The target of the sums is what the `current` coefficients leave. The errors' variances are
    estimated from what the `trial` leaves."""
    used = np.flatnonzero((found.worths > 0) & (found.weights > 0))
    weights, worths = found.weights[used], found.worths[used]
    means = found.sums[used]
    means /= weights[:, None]
    n_within = len(found.gram)
    roots = np.sqrt(weights)[:, None] * means[:, -n_within:]
    within = found.gram - _kernels.gram_matrix(runtime.runner, roots)
    # What differs of a shared column within a time is only the work of the series' filters.
    differs = np.append(~is_shared, True)[-n_within:]
    within *= np.outer(differs, differs)
    # A fit of many terms to few times leaves errors that are too small.
    between_shares = np.ones(len(current) + 1)
    between_shares[-n_within:] -= within.diagonal() / (found.gram.diagonal() + 1e-300)
    n_times = worths.sum() + 1
    n_free = max(n_times - trial.degrees_of_freedom @ between_shares[:-1], n_times / 10)

    to_residual = np.append(current - trial.coefficients, 1.0)
    residuals = np.einsum("tc,c->t", means, to_residual)
    within_squares = to_residual[-n_within:] @ within @ to_residual[-n_within:]
    n_rows = float(found.counts.sum())
    # One imagined row of variance 1 keeps this finite for a lone series.
    noise = (max(within_squares, 0.0) + 1) / (n_rows - worths.sum() + 1)
    own_variances = worths / weights
    common = _common_variance(residuals**2 * n_times / n_free / noise, own_variances, worths)
    # With one series to a time, its noise and the common shock are the same thing.
    commons = common * (1 - worths / found.counts[used])
    between_weights = worths / (own_variances + commons)
    design_effect = 1 + _SHRINKAGE.group_shock_share * (commons * weights).sum() / n_times
    errors = residuals * np.sqrt(between_weights)
    between_weights *= _huber_weights(errors, worths)

    to_target = np.eye(n_within)
    to_target[:, -1] = np.append(current, 1.0)[-n_within:]
    means[:, -1] = np.einsum("tc,c->t", means, np.append(current, 1.0))
    means *= np.sqrt(between_weights)[:, None]
    follows = (np.diff(times.steps[used]) == 1) & (np.diff(times.variants[used]) == 0)
    _prewhiten(means, errors, follows)
    gram = _kernels.gram_matrix(runtime.runner, means)
    gram[-n_within:, -n_within:] += to_target.T @ within @ to_target / design_effect
    return Regression(gram, worths.sum() + (n_rows - worths.sum()) / design_effect)


def _common_variance(squares: Floats, own_variances: Floats, worths: Floats) -> float:
    """The excess of the means' squared errors over their own variance, by weighted moments."""
    common = 0.0
    for _ in range(2):
        weights = worths / (own_variances + common) ** 2
        common = max(float((weights * (squares - own_variances)).sum() / (weights.sum() or 1)), 0.0)
    return common


def _huber_weights(errors: Floats, worths: Floats) -> Floats:
    tolerance = _FILTER.huber * np.sqrt((worths * errors**2).sum() / (worths.sum() or 1))
    return np.where(np.abs(errors) > tolerance, tolerance / np.maximum(np.abs(errors), 1e-300), 1.0)


def _prewhiten(rows: Floats, errors: Floats, follows: Flags) -> None:
    """Cochrane-Orcutt, in place: a common shock lasts, though each series' filter cannot see it."""
    carried = (errors[1:] * errors[:-1] * follows).sum() / ((errors**2).sum() or 1)
    correlation = float(np.clip(carried, 0, _SHRINKAGE.largest_correlation))
    # From the end, a stretch at a time, so that the copy stays in cache.
    for end in range(len(rows), 1, -_STRETCH_ROWS) if correlation else ():
        start = max(end - _STRETCH_ROWS, 1)
        kept = correlation * follows[start - 1 : end - 1, None]
        rows[start:end] -= kept * rows[start - 1 : end - 1]
        rows[start:end] *= 1 / np.sqrt(1 - kept**2)
