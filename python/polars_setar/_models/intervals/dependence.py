"""How errors go together over steps and between series, as a Gaussian copula."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polars_setar._checks import require
from polars_setar._data.panel import Floats, Ints

# After this many steps, the variance of a smoothed score no longer changes.
_SETTLED_STEPS = 200


def _autoregress(values: Floats, share: float) -> Floats:
    """Along the last axis."""
    found = values.T.copy()
    for step in range(1, len(found)):
        found[step] += share * found[step - 1]
    return found.T


@dataclass(frozen=True)
class Dependence:
    carried: float = 1.0
    """The share of each step's shock that later steps keep: 1 for a random walk."""
    constant: float = 0.0
    """The share of the variance that is one error in the level, the same at every step."""
    shares: tuple[float, ...] = (0.0,)
    """Of the variance: common to the panel, and then to the groups of each static category."""
    smoothing: float = 0.0
    """The share of each score that the next one keeps, for a series that moves smoothly."""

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
        return self._smoothed(scores) if self.smoothing else scores

    def correlations(self, h: int) -> Floats:
        """Of the scores of the first `h` steps, before any smoothing."""
        earlier = np.minimum.outer(np.arange(h), np.arange(h))
        covariance = self.carried**2 * earlier + np.where(np.eye(h), 1.0, self.carried)
        sizes = np.sqrt(covariance.diagonal())
        return np.asarray((1 - self.constant) * covariance / np.outer(sizes, sizes) + self.constant)

    def smoothed_covariance(self, h: int) -> Floats:
        return _autoregress(_autoregress(self.correlations(h), self.smoothing).T, self.smoothing)

    def _smoothed(self, scores: Floats) -> Floats:
        """z(t) + smoothing x the same sum a step before, brought back to a variance of 1."""
        h = scores.shape[1]
        variances = self.smoothed_covariance(min(h, _SETTLED_STEPS)).diagonal()
        variances = np.pad(variances, (0, h - len(variances)), "edge")
        return np.asarray(_autoregress(scores, self.smoothing) / np.sqrt(variances))

    def check(self) -> None:
        shares = (
            *self.shares,
            sum(self.shares),
            self.constant,
            self.carried / 10,
            self.smoothing / 0.99,
        )
        require(self.shares and 0 <= min(shares) <= max(shares) <= 1, "the errors' dependence")
