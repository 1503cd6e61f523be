"""Members that forecast each series from its own history, for short, slow and lone series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from polars_setar import _kernels
from polars_setar._checks import require
from polars_setar._data.panel import Arrays, ColumnInfo, Floats, Ints, Panel
from polars_setar._limits import MAX_LAG
from polars_setar._models.effects import View
from polars_setar._models.member import Ahead, Member, Paths
from polars_setar._models.origins import Origins
from polars_setar._native.runtime import Runtime


@dataclass(frozen=True)
class Smoothing(Member):
    """Exponential smoothing of the series without its effects. With them it is Holt-Winters."""

    kind = "smoothing"

    gains: tuple[tuple[float, float], ...]
    """Those of the level and of the trend that each series' own are an average of."""
    damping: float
    drift: float
    """The share of the series' least-squares slope that it drifts by. Theta's is a half."""
    span: int
    ahead: int
    """Gains are judged by their error on the mean of this many next values."""
    caution: float = 8.0
    """One sale is no level, so gain g has a prior of 1 - g to this times the share of zeros."""
    growth: float = 0.0
    """The panel's, in logarithms a step. A noisy series cannot see it, and would lag behind."""
    growth_damping: float = 0.98
    largest_growth: float = 3.0
    """In logarithms, over a history or a horizon."""
    fewest_for_a_drift: int = 4
    """With fewer values, a slope is mostly noise, and the series does not drift."""
    least_retention: float = 0.001
    """The least that 1 - g counts for in the prior, so that a gain of 1 keeps some weight."""
    keeps_gaps: bool = True
    """Whether a slope is for each step of time. Format 2 closed up the holes."""

    @property
    def view(self) -> View:
        return "plain"

    def describe(self) -> str:
        trend = " with a damped trend" if self.damping else " with a drift" if self.drift else ""
        shared = f", around the panel's growth of {self.growth:+.2%} a step" if self.growth else ""
        return f"without effects: exponential smoothing{trend}{shared}"

    def _grown(self, steps: Floats | Ints) -> Floats:
        limit = self.largest_growth
        return np.asarray(np.exp((self.growth * steps).clip(-limit, limit)))

    def summarise(self, panel: Panel, runtime: Runtime) -> Arrays:
        if self.growth:
            ages = np.repeat(panel.ends - 1, np.diff(panel.offsets)) - np.arange(len(panel.values))
            panel = replace(panel, values=panel.values * self._grown(ages))
        return {"smoothed": _kernels.smooth(runtime.runner, panel, self)}

    def forecast(self, origins: Origins, state: Arrays, ahead: Ahead, runtime: Runtime) -> Paths:
        level, trend, drift = state["smoothed"].T[:, :, None]
        steps = np.arange(1.0, ahead.h + 1)
        own = level + trend * np.cumsum(self.damping**steps) + drift * steps
        return Paths(own * self._grown(np.cumsum(self.growth_damping**steps)))

    def check(self, infos: Sequence[ColumnInfo]) -> None:
        shares = [self.damping, self.drift, self.caution / 20]
        shares += [gain for pair in self.gains for gain in pair]
        require(self.gains and 0 <= min(shares) <= max(shares) <= 1, "a smoothing's gains")
        is_sound = 0 <= self.growth_damping <= 1 and 0 <= self.largest_growth <= 20
        require(is_sound and np.isfinite(self.growth), "a smoothing's growth")
        require(2 <= self.fewest_for_a_drift <= MAX_LAG, "the values that a drift needs")
        require(1e-6 <= self.least_retention <= 1, "a smoothing's prior")


@dataclass(frozen=True)
class SeasonalAverage(Member):
    """Each phase of the season as it was in the last few."""

    kind = "seasonal_average"

    period: int
    count: int
    is_median: bool

    def describe(self) -> str:
        if self.count == 1:
            return (
                f"the last {self.period} values, repeated" if self.period > 1 else "the last value"
            )
        average = "median" if self.is_median else "mean"
        return f"the {average} of the last {self.count} cycles of {self.period} steps"

    @property
    def reach(self) -> int:
        return self.period * self.count

    def forecast(self, origins: Origins, state: Arrays, ahead: Ahead, runtime: Runtime) -> Paths:
        cycles = origins.tails[:, -self.reach :].reshape(-1, self.count, self.period)
        average = np.median(cycles, axis=1) if self.is_median else cycles.mean(axis=1)
        return Paths(average[:, np.arange(ahead.h) % self.period])

    def check(self, infos: Sequence[ColumnInfo]) -> None:
        require(min(self.period, self.count) >= 1 and self.reach <= 4 * MAX_LAG, "a season")
