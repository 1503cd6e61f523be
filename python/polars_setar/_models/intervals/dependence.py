"""How errors go together over steps and between series, as a Gaussian copula."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polars_setar._checks import require
from polars_setar._data.panel import Floats, Ints


@dataclass(frozen=True)
class Dependence:
    carried: float = 1.0
    """The share of each step's shock that later steps keep: 1 for a random walk."""
    constant: float = 0.0
    """The share of the variance that is one error in the level, the same at every step."""
    shares: tuple[float, ...] = (0.0,)
    """Of the variance: common to the panel, and then to the groups of each static category."""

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
