"""The structural model's own extrapolation, as a member."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polars_setar._checks import require
from polars_setar._data.panel import Arrays, ColumnInfo, Floats
from polars_setar._models.effects import View
from polars_setar._models.member import Ahead, Member, Paths
from polars_setar._models.origins import Origins
from polars_setar._native.runtime import Runtime

# In logarithms. The bounds hold a forecast long before this, which only keeps it finite.
_LARGEST_GROWTH = 30.0


@dataclass(frozen=True)
class Trend(Member):
    """level x exp(slope x (d + d^2 + .. + d^step) + transient x persistence^step) - offset."""

    kind = "trend"

    damping: float
    """The d of the formula: 0 stays at the level, and 1 keeps the slope."""
    sure_factor: float
    sure_evidence: float
    """Its weight grows up to that factor for a series whose slope has ample evidence."""

    @property
    def view(self) -> View:
        return "plain"

    def describe(self) -> str:
        slope = "its slope" if self.damping == 1 else "a damped slope"
        return f"without effects: the filter's level, with {slope}"

    def aptness(self, origins: Origins) -> Floats:
        """1 + (sure_factor - 1) x (t^2 / (t^2 + sure_evidence))^2, for the slope's t statistic."""
        evidence = origins.states["effects/slope_evidence"].clip(0, 1e100)
        sureness = (evidence / (evidence + self.sure_evidence)) ** 2
        return np.asarray(self.takes(origins) * (1 + (self.sure_factor - 1) * sureness))

    def forecast(self, origins: Origins, state: Arrays, ahead: Ahead, runtime: Runtime) -> Paths:
        states = {name: each[:, None] for name, each in origins.state_of("effects").items()}
        steps = np.arange(ahead.h)
        # The filter's level and transient are those of the first step, with a whole slope added.
        growth = states["slope"] * np.cumsum(self.damping ** (steps + 1.0)) - states["last_slope"]
        growth += states["transient"] * states["persistence"].clip(0, 1) ** steps
        values = states["level"] * np.exp(growth.clip(max=_LARGEST_GROWTH)) - states["offset"]
        return Paths(np.where(states["is_fitted"] > 0, values, origins.tails[:, -1:]))

    def check(self, infos: Sequence[ColumnInfo]) -> None:
        require(0 <= self.damping <= 1, "a trend's damping")
        require(1 <= self.sure_factor <= 1000 and 0 < self.sure_evidence <= 1e6, "a trend's weight")
