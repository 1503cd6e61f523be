"""How errors go together over steps and between series, as a Gaussian copula."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from polars_setar._checks import require
from polars_setar._data.panel import Floats, Ints

_CARRIED = (0.0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.6, 1.0, 2.0)
_CONSTANT = (0.0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.55, 0.7, 0.85)
_MOST_STEPS = 200
_MOST_SHARED = 0.98


@dataclass(frozen=True)
class Dependence:
    carried: float = 1.0
    """The share of each step's shock that later steps keep: 1 for a random walk."""
    constant: float = 0.0
    """The share of the variance that is one error in the level, the same at every step."""
    shares: tuple[float, ...] = (0.0,)
    """Of the variance: common to the panel, and then to the groups of each static category."""

    @classmethod
    def of(cls, scores: Floats, dilution: float, cutoffs: Ints, groups: Floats) -> Dependence:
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
        return cls(
            *_over_steps(scores[first], 1.0 * is_known[first], dilution), tuple(shares.tolist())
        )

    def draw(self, random: np.random.Generator, groups: Ints, h: int) -> Floats:
        """Normal scores for one path of each series. `groups` is (categories, series), from 0."""
        n_series = groups.shape[1]
        shocks = np.sqrt(1 - sum(self.shares)) * random.standard_normal((n_series, h + 1))
        for share, labels in zip(self.shares, [np.zeros(1, np.int64), *groups], strict=False):
            shocks += np.sqrt(share) * random.standard_normal((labels.max() + 1, h + 1))[labels]
        level, shocks = shocks[:, :1], shocks[:, 1:]
        shocks += self.carried * (shocks.cumsum(axis=1) - shocks)
        shocks *= np.sqrt((1 - self.constant) / (1 + self.carried**2 * np.arange(h)))
        scores: Floats = shocks + np.sqrt(self.constant) * level
        return scores

    def check(self) -> None:
        shares = (*self.shares, sum(self.shares), self.constant, self.carried / 10)
        require(self.shares and 0 <= min(shares) <= max(shares) <= 1, "the errors' dependence")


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

    earlier, wanted, moving = np.minimum.outer(np.arange(h), np.arange(h)), spreads(seen), {}
    for carried in _CARRIED:
        covariance = carried**2 * earlier + np.where(np.eye(h), 1.0, carried)
        sizes = np.sqrt(covariance.diagonal())
        moving[carried] = np.exp(spreads(covariance / np.outer(sizes, sizes)))

    def misfit(pair: tuple[float, float]) -> float:
        modelled = (1 - pair[1]) * moving[pair[0]] + pair[1] * np.array(spans)
        return float(weights @ (np.log(modelled) - wanted) ** 2)

    return min(product(_CARRIED, _CONSTANT), key=misfit)
