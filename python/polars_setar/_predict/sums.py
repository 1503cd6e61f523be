"""Quantiles of sums over steps, from paths that are drawn for a few series at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from polars_setar._data.panel import Floats, Ints
from polars_setar._data.time.sum_by import Periods
from polars_setar._models.intervals.outlook import Copula, Outlook
from polars_setar._models.origins import Origins
from polars_setar._predict.overriding import Change

_FEWEST_PATHS = 500
# Each path is picked from up to this many draws, which number at most `_POOL_CELLS` in all.
_DRAWS_PER_PATH = 40
_POOL_CELLS = 2**21
# Values worked on at a time, which bounds the memory.
_BLOCK_CELLS = 2**19
_GOLDEN_RATIO = 0.6180339887498949


def quantiles_of_sums(
    distribution: Copula,
    origins: Origins,
    outlook: Outlook,
    periods: Periods,
    scores: Sequence[float],
    n_donors: int = 1,
    change: Change | None = None,
) -> Floats:
    """(scores, series, periods): the quantiles of sum over a period's steps t of F_t^-1(z_t).

    F_t is a step's distribution, and z is a path of normal scores from the model's copula, as in
    `sample_paths`. All series use the same z, so no series' result depends on the others.

    With `n_donors`, that many consecutive rows of `origins` and `outlook` make up one series,
    whose distribution is their mixture: each gives an equal share of the paths.
    A `change` is made to each path before it is summed.
    """
    n_paths = -(-_FEWEST_PATHS // n_donors) * n_donors
    shares = np.array([NormalDist().cdf(score) for score in scores])
    ranks = (shares * n_paths).round(6).astype(np.int64).clip(max=n_paths - 1)
    h = outlook.point.shape[1]
    pool = _pool(distribution, n_paths, h)
    per_block = max(_BLOCK_CELLS // (n_paths * h), 1)

    found = np.zeros((len(scores), *periods.starts.shape))
    calendars, calendar_of = np.unique(periods.of_steps, axis=0, return_inverse=True)
    for at, calendar in enumerate(calendars):
        firsts = np.unique(calendar, return_index=True)[1]
        paths = _dealt(_stratified(pool, firsts, n_paths), n_donors)
        members = np.flatnonzero(calendar_of.reshape(-1) == at)
        for start in range(0, len(members), per_block):
            series = members[start : start + per_block]
            rows = (series[:, None] * n_donors + np.arange(n_donors)).reshape(-1)
            values_at = distribution.values_at(origins.take(rows), outlook.take(rows))
            own_change = None if change is None else change.take(rows)
            sums = _summed_paths(values_at, own_change, len(series), paths, firsts)
            found[:, series, : len(firsts)] = np.sort(sums, axis=0)[ranks]
    return found


def _pool(distribution: Copula, n_paths: int, h: int) -> Floats:
    """(draws, steps): independent paths of one series' normal scores."""
    draws_per_path = min(max(_POOL_CELLS // (n_paths * h), 1), _DRAWS_PER_PATH)
    alone = replace(distribution.dependence, shares=(0.0,))
    no_groups = np.zeros((0, n_paths * draws_per_path), dtype=np.int64)
    return alone.draw(np.random.Generator(np.random.PCG64(0)), no_groups, h)


def _stratified(pool: Floats, firsts: Ints, n_paths: int) -> Floats:
    """(paths, steps): for each period, the draws at evenly spaced ranks of their sum, ascending.

    A sum of values mostly follows the sum of their scores, so this removes most sampling error.
    """
    stride = len(pool) // n_paths
    paths = np.empty((n_paths, pool.shape[1]))
    for first, end in pairwise([*firsts, pool.shape[1]]):
        order = np.argsort(pool[:, first:end].sum(axis=1))
        paths[:, first:end] = pool[order[stride // 2 :: stride], first:end]
    return paths


def _dealt(paths: Floats, n_donors: int) -> Floats:
    """(rounds, donors, steps). Within a round, high scores are scattered over the donors."""
    scattered = np.argsort(np.arange(n_donors) * _GOLDEN_RATIO % 1)
    return paths.reshape(-1, n_donors, paths.shape[1])[:, scattered]


def _summed_paths(
    values_at: Callable[[Floats], Floats],
    change: Change | None,
    n_series: int,
    paths: Floats,
    firsts: Ints,
) -> Floats:
    """(paths, series, periods)."""
    n_rounds, n_donors, h = paths.shape
    per_batch = max(_BLOCK_CELLS // (n_series * n_donors * h), 1)
    sums = []
    for start in range(0, n_rounds, per_batch):
        scores = paths[start : start + per_batch]
        if n_donors > 1:
            scores = np.tile(scores, (1, n_series, 1))
        values = values_at(scores)
        if change is not None:
            values = change.applied_to(values)
        sums.append(np.add.reduceat(values, firsts, axis=2))
    by_donor = np.concatenate(sums).reshape(n_rounds, n_series, n_donors, len(firsts))
    return by_donor.swapaxes(1, 2).reshape(n_rounds * n_donors, n_series, len(firsts))
