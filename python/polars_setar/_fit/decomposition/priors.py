"""Empirical Bayes for a prior over a grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple
from functools import cache
from itertools import product

import numpy as np

from polars_setar._data.panel import Floats
from polars_setar._fit.frequency import Frequency
from polars_setar._fit.settings import SETTINGS
from polars_setar._models.decomposition.terms import Term
from polars_setar._native.decomposition import Dynamics, FilterSettings

_SHRINKAGE, _FILTER = SETTINGS.effects.shrinkage, SETTINGS.effects.filter
VARIANCES = np.append(0.0, np.geomspace(*_SHRINKAGE.deviations)) ** 2
# The Riccati recursion settles well within this, even for the slowest level.
_SETTLING_STEPS = 300


def first_weights(doubts: Sequence[float]) -> Floats:
    """(terms, variances): the doubt on zero, and the rest spread evenly."""
    doubt = np.array(doubts, dtype=np.float64)[:, None]
    return np.where(VARIANCES == 0, doubt, (1 - doubt) / (len(VARIANCES) - 1))


def weights_of(terms: Sequence[Term]) -> Floats:
    """A covariate was named because it may matter, so its slope is either zero or sizeable."""
    weights = first_weights([term.doubt for term in terms])
    is_slope = [bool(term.inputs) and term.doubt <= _SHRINKAGE.doubt for term in terms]
    is_sizeable = _SHRINKAGE.sizeable**2 <= VARIANCES
    slab = np.where(is_sizeable, (1 - _SHRINKAGE.doubt) / is_sizeable.sum(), 1e-300)
    weights[is_slope, 1:] = slab[1:]
    return weights


def mixture_weights(log_likelihoods: Floats, first: Floats, first_worth: float) -> Floats:
    """The weights w that maximise the sum over the cases of log(sum of w x likelihood).

    The cases are on the first axis and the grid on the last. Expectation-maximisation starts from
    `first`, which also counts as `first_worth` more cases, so that no weight is ever zero.
    """
    # With the cases last, NumPy's inner loops are long ones.
    logs = np.ascontiguousarray(np.moveaxis(log_likelihoods, 0, -1))
    likelihoods = np.exp(logs - logs.max(axis=-2, keepdims=True))
    weights = first
    for _ in range(_SHRINKAGE.mixture_rounds):
        totals = np.einsum("...gc,...g->...c", likelihoods, weights)
        shares = weights * np.einsum("...gc,...c->...g", likelihoods, 1 / totals)
        weights = (shares + first_worth * first) / (len(log_likelihoods) + first_worth)
    return weights


def log_bayes_factors(log_likelihoods: Floats, weights: Floats) -> Floats:
    """For each term, of these weights over no effect, summed over the cases."""
    highest = log_likelihoods.max(axis=-1)
    mixed = np.einsum("ctg,tg->ct", np.exp(log_likelihoods - highest[..., None]), weights)
    return np.asarray((highest + np.log(mixed)).sum(axis=0))


@cache
def candidate_dynamics(frequency: Frequency) -> tuple[Dynamics, ...]:
    """The neutral one comes last. Each is scaled so that its one-step error has a variance of 1."""
    grid = product(
        sorted(
            {
                min(each, frequency.most_level)
                for each in np.geomspace(*_FILTER.level_variances).tolist()
            }
        ),
        sorted({0.0, min(_FILTER.slope_share, frequency.most_slope)}),
        [(0.0, 0.0), *_FILTER.transients, (_FILTER.largest_transient, frequency.persistence)],
    )
    rows = [(level, share, *transient) for level, share, transient in grid]
    level, share, transient, persistence = np.array(
        [*rows, (_FILTER.neutral_level, 0.0, 0.0, 0.0)]
    ).T
    shocks = np.column_stack([level, level * share, transient])[:, :, None] * np.eye(3)
    transition = np.tile([[1.0, 1.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 0.0]], (len(level), 1, 1))
    transition[:, 2, 2] = persistence
    covariance = shocks
    for _ in range(_SETTLING_STEPS):
        with_value = covariance[:, 0] + covariance[:, 2]
        variance = with_value[:, 0] + with_value[:, 2] + 1
        updated = covariance - np.einsum("ci,cj,c->cij", with_value, with_value, 1 / variance)
        covariance = transition @ updated @ transition.transpose(0, 2, 1) + shocks
    scaled = (
        np.column_stack([np.ones(len(level)), level, level * share, transient]) / variance[:, None]
    )
    return tuple(Dynamics(*row) for row in np.column_stack([scaled, persistence]).tolist())


def typical_dynamics(settings: FilterSettings) -> Dynamics:
    """The mean of the candidates under their prior. Persistence is weighted by the transient."""
    table = np.array([astuple(each) for each in settings.candidates])
    weights = np.exp(settings.log_priors)
    noise, level, slope, transient, _ = (weights @ table / weights.sum()).tolist()
    persistence = np.average(table[:, -1], weights=weights * table[:, -2])
    return Dynamics(noise, level, slope, transient, float(persistence))
