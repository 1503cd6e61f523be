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
from polars_setar._data.panel import Flags, Floats, Ints, Times
from polars_setar._fit.decomposition.priors import VARIANCES
from polars_setar._fit.settings import SETTINGS
from polars_setar._models.decomposition.terms import Term, column_ranges, columns_of
from polars_setar._native.decomposition import Prior, Shrunk, TimeSums
from polars_setar._native.runtime import Runtime

_SHRINKAGE, _FILTER = SETTINGS.effects.shrinkage, SETTINGS.effects.filter
# Of the weighted errors, whose variance is about 1.
_LEAST_NOISE = 1e-6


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

    def shrunk_around_given(
        self, terms: Sequence[Term], weights: Floats, runtime: Runtime
    ) -> Shrunk:
        """The effects that the user gave are taken out of the target, and are not estimated."""
        is_given, given = given_coefficients(terms)
        if not is_given.any():
            return self.shrunk(terms, weights, runtime)
        to_rest = np.diag(np.append(~is_given, True) * 1.0)
        to_rest[:-1, -1][is_given] = -given
        rest = Regression(to_rest.T @ self.gram @ to_rest, self.n_rows)
        found = rest.shrunk(terms, weights, runtime)
        found.coefficients[is_given] = given
        return found

    def precision(self, terms: Sequence[Term], weights: Floats, shrunk: Shrunk) -> Floats:
        """gram / noise + 1 / v on the diagonal, where v is each term's posterior mean variance."""
        logs = shrunk.log_likelihoods + np.log(weights)
        chances = np.exp(logs - logs.max(axis=1, keepdims=True))
        variances = (chances * VARIANCES).sum(axis=1) / chances.sum(axis=1)
        precision = self.gram[:-1, :-1] / shrunk.noise
        # A share of the diagonal keeps the matrix definite where columns repeat each other.
        added = 1e-9 * np.abs(precision.diagonal())
        for term, (start, end), variance in zip(
            terms, column_ranges(terms), variances, strict=True
        ):
            added[start:end] += 1 / (variance * (term.given is None) + 1e-16)
        return np.asarray(precision + np.diag(added))


def given_coefficients(terms: Sequence[Term]) -> tuple[Flags, Floats]:
    """The columns whose coefficients the user gave, and those coefficients."""
    is_given = columns_of(terms, [term.given is not None for term in terms])
    return is_given, np.array([term.given for term in terms if term.given is not None])


def standard_errors(precision: Floats) -> Floats:
    """A few rows whose outer products add up to about the inverse of this matrix.

    The rows of the inverse of its Cholesky factor add up to it exactly. They are summed into fewer
    with random signs (a count sketch), which is still exact for the last columns: the covariates'.
    """
    width, n_rows = len(precision), _SHRINKAGE.n_error_rows
    try:
        roots = np.linalg.inv(np.linalg.cholesky(precision))
    except np.linalg.LinAlgError:
        return np.zeros((0, width))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (width, 1))
    found = np.zeros((min(n_rows, width), width))
    np.add.at(found, np.arange(width) % n_rows, signs * roots)
    return found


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


@dataclass(frozen=True)
class SharedSums:
    """What every pass of the fit reads of the sums. The arrays are for the times that have rows."""

    found: TimeSums
    used: Ints
    follows: Flags
    """Whether a time is the step after the one before it."""
    current: Floats
    """The coefficients that had been taken out of the target, and last a 1."""
    targets: Floats
    """The mean target, with those put back."""
    within: Floats
    """The Gram matrix within times, of the covariates' regressors and the target."""

    @classmethod
    def of(
        cls, found: TimeSums, times: Times, current: Floats, is_shared: Flags, runtime: Runtime
    ) -> SharedSums:
        used = np.flatnonzero((found.worths > 0) & (found.weights > 0))
        follows = np.zeros(len(used), dtype=np.bool_)
        follows[1:] = (np.diff(times.steps[used]) == 1) & (np.diff(times.variants[used]) == 0)
        current, n_within = np.append(current, 1.0), len(found.gram)
        targets = np.einsum("tc,c->t", found.sums, current)[used] / found.weights[used]

        last_columns = found.sums[:, -n_within:]
        per_root = 1 / np.sqrt(found.weights[used])
        between = _kernels.whitened_gram(
            runtime.runner,
            last_columns,
            used,
            per_root,
            0 * per_root,
            found.sums[used, -1] * per_root,
        )
        # What differs of a shared column within a time is only the work of the series' filters.
        differs = np.append(~is_shared, True)[-n_within:]
        within = (found.gram - between) * np.outer(differs, differs)
        return cls(found, used, follows, current, targets, within)

    def regression(self, trial: Trial, runtime: Runtime) -> Regression:
        """The errors' variances are estimated from what the `trial` leaves."""
        found, used, within, n_within = self.found, self.used, self.within, len(self.within)
        weights, worths = found.weights[used], found.worths[used]
        # A fit of many terms to few times leaves errors that are too small.
        between_shares = np.ones(len(self.current))
        between_shares[-n_within:] -= within.diagonal() / (found.gram.diagonal() + 1e-300)
        n_times = worths.sum() + 1
        n_free = max(n_times - trial.degrees_of_freedom @ between_shares[:-1], n_times / 10)

        to_residual = self.current - np.append(trial.coefficients, 0.0)
        residuals = np.einsum("tc,c->t", found.sums, to_residual)[used] / weights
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

        own, earlier = _prewhitening(np.sqrt(between_weights), errors, self.follows)
        targets = own * self.targets + earlier * np.roll(self.targets, 1)
        gram = _kernels.whitened_gram(
            runtime.runner, found.sums, used, own / weights, earlier / np.roll(weights, 1), targets
        )
        to_target = np.eye(n_within)
        to_target[:, -1] = self.current[-n_within:]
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


def _prewhitening(roots: Floats, errors: Floats, follows: Flags) -> tuple[Floats, Floats]:
    """Cochrane-Orcutt: a common shock lasts, though each series' filter cannot see it.

    With x a time's means by the root of its weight, its row is (x - r x before) / sqrt(1 - r^2).
    Returns what that multiplies its own means by, and those of the time before.
    """
    carried = (errors * np.roll(errors, 1) * follows).sum() / ((errors**2).sum() or 1)
    kept = float(np.clip(carried, 0, _SHRINKAGE.largest_correlation)) * follows
    spread = np.sqrt(1 - kept**2)
    return roots / spread, -kept * np.roll(roots, 1) / spread
