"""How far each series departs from the panel's blend."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polars_setar._checks import require
from polars_setar._data.panel import Floats, Keys
from polars_setar._models.member import Member


@dataclass(frozen=True)
class SeriesWeights:
    """Factors on the members' weights, for the series that were held out. Any other has 1."""

    names: tuple[str, ...]
    keys: Keys
    """Ascending."""
    factors: Floats
    """(series, members)."""

    def of(self, keys: Keys, members: Sequence[Member]) -> Floats:
        rows = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        is_known, found = self.keys[rows] == keys, np.ones((len(keys), len(members)))
        for at, member in enumerate(members):
            if member.name in self.names:
                found[is_known, at] = self.factors[rows[is_known], self.names.index(member.name)]
        return found

    def check(self) -> None:
        require(self.keys.ndim == 1 and len(self.keys), "the series that have weights")
        require(self.factors.shape == (len(self.keys), len(self.names)), "the series' weights")
        require(((self.factors > 0) & (self.factors < 1e12)).all(), "a series' weight")
