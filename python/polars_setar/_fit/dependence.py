"""Fits the copula to the normal scores of held-out errors."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np

from polars_setar._data.panel import Floats, Ints
from polars_setar._models.intervals.dependence import Dependence

_CARRIED = np.append(0.0, np.geomspace(0.02, 2.0, 8)).tolist()
_CONSTANT = (np.linspace(0.0, 0.92, 11) ** 2).tolist()
_MOST_STEPS = 200
_MOST_SHARED = 0.98
_SMOOTH_STEPS = 48
_SMOOTHINGS = (1 - np.geomspace(0.9, 0.02, 14)).tolist()


def fitted_dependence(scores: Floats, dilution: float, cutoffs: Ints, groups: Floats) -> Dependence:
    """`scores` are the normal scores of errors, (cases, steps), with NaN for none.

    Their correlations are `dilution` times the true ones.
    """
    is_known = ~np.isnan(scores)
    scores = np.nan_to_num(scores) / (np.sqrt(np.nanmean(scores**2)) or 1.0)
    cutoffs = np.unique(cutoffs, return_inverse=True)[1]

    def within(labels: Ints) -> float:
        order = np.argsort(labels, kind="stable")
        starts = np.unique(labels[order], return_index=True)[1]
        sums, counts = (np.add.reduceat(a[order], starts) for a in (scores, 1.0 * is_known))
        n_pairs = (counts * (counts - 1)).sum()
        return float(((sums**2).sum() - (scores**2).sum()) / n_pairs) if n_pairs else 0.0

    common = max(within(cutoffs), 0.0)
    by_group = (labels.astype(np.int64) * (cutoffs.max() + 1) + cutoffs for labels in groups.T)
    shares = np.array([common, *(max(within(each) - common, 0.0) for each in by_group)])
    shares *= _MOST_SHARED / max(shares.sum(), dilution * _MOST_SHARED)
    first = np.s_[:, :_MOST_STEPS]
    over_steps = _over_steps(scores[first], 1.0 * is_known[first], dilution)
    return Dependence(*over_steps, tuple(shares.tolist()))


def as_smooth_as(scores: Floats, jagged: Dependence) -> Dependence:
    """With the smoothing at which the mean square of second differences is that of the errors.

    The errors of a few cutoffs show this only roughly, so less than a halving is not smoothed.
    """
    scores = scores[:, :_SMOOTH_STEPS] / (np.sqrt(np.nanmean(scores**2)) or 1.0)
    bends = np.diff(scores, 2)
    if (~np.isnan(bends)).sum() < _SMOOTH_STEPS:
        return jagged
    h, seen = scores.shape[1], np.nanmean(bends**2) + 1e-12

    def roughness(dependence: Dependence) -> float:
        covariance = dependence.smoothed_covariance(h)
        sizes = np.sqrt(covariance.diagonal())
        of_bends = np.diff(np.diff(covariance / np.outer(sizes, sizes), 2, axis=0), 2, axis=1)
        return float(of_bends.diagonal().mean()) + 1e-12

    if roughness(jagged) < 2 * seen:
        return jagged
    tried = [replace(jagged, smoothing=share) for share in _SMOOTHINGS]
    return min(tried, key=lambda each: abs(np.log(roughness(each) / seen)))


def _over_steps(scores: Floats, is_known: Floats, dilution: float) -> tuple[float, float]:
    """The pair that best gives the spread of sums over the first few steps, and over all."""
    n_pairs = np.einsum("ci,cj->ij", is_known, is_known)
    h = int(np.count_nonzero(n_pairs[0]))
    if h < 2:
        return 0.5, 0.1
    seen = (np.einsum("ci,cj->ij", scores, scores) / np.maximum(n_pairs, 1))[:h, :h]
    seen = np.where(np.eye(h), seen, seen / dilution)
    spans = sorted({2, max(h // 4, 2), max(h // 2, 2), h})
    weights = np.array([3.0 if span == h else 1.0 for span in spans])

    def spreads(covariance: Floats) -> Floats:
        ratios = [covariance[:n, :n].sum() / (covariance[:n, :n].trace() or 1.0) for n in spans]
        return np.log(np.maximum(ratios, 0.1))

    wanted = spreads(seen)
    moving = {each: np.exp(spreads(Dependence(each).correlations(h))) for each in _CARRIED}

    def misfit(pair: tuple[float, float]) -> float:
        modelled = (1 - pair[1]) * moving[pair[0]] + pair[1] * np.array(spans)
        return float(weights @ (np.log(modelled) - wanted) ** 2)

    return min(product(_CARRIED, _CONSTANT), key=misfit)
