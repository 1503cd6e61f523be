"""The intervals of models saved in format 1: one pooled curve of errors for each step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polars_setar import _kernels
from polars_setar._checks import require
from polars_setar._data.panel import Arrays, Floats, Panel
from polars_setar._limits import MAX_MAGNITUDE
from polars_setar._models.effects import Inputs
from polars_setar._models.intervals.outlook import Intervals, Outlook, QuantileFunction
from polars_setar._models.origins import Origins
from polars_setar._models.patterns import exact_continuations
from polars_setar._native.runtime import Runtime

_WHOLE_HISTORY = 2**32
SCORES = np.linspace(-3.5, 3.5, 57)


@dataclass(frozen=True)
class ErrorTable(Intervals):
    kind = "error_table"

    season: int
    quantiles: Floats
    """For each step up to the calibrated horizon, the scaled error at each of `SCORES`."""
    growth: float
    """Past that horizon, errors grow as the step to this power."""
    typical_change: float
    """With `relative_change`, the scale of a series too short to show its own."""
    relative_change: float
    seasonal_ratio: float
    """A typical series' unit over its one-step change, for one too short to show a season."""
    fewest_values: int
    seasonal_pairs: int
    """Values a season apart that it takes to trust a series' own seasonal change."""
    height_share: float
    """How much of the unit of error follows the forecast's height, up to `most_height` sizes."""
    most_height: float
    shortest_span: int
    span_weights: tuple[float, float, float]
    """Of the recent span, four of them, and all history."""
    stopped_steps: tuple[int, int]
    """The fewest and most zeros to look for in order to call a series stopped."""

    def summarise(self, panel: Panel, inputs: Inputs, runtime: Runtime) -> Arrays:
        """Recent mean sizes: of values, of changes, of one-step changes."""

        def over(span: int) -> Floats:
            step, cycle = (_kernels.sizes(runtime.runner, panel, n, span) for n in (1, self.season))
            return np.column_stack([np.sqrt(step) * np.sqrt(cycle), step[:, 1]])

        span, (near, far, whole) = max(2 * self.season, self.shortest_span), self.span_weights
        return {"sizes": near * over(span) + far * over(4 * span) + whole * over(_WHOLE_HISTORY)}

    def quantiles_of(self, origins: Origins, outlook: Outlook) -> QuantileFunction:
        point, h = outlook.point, outlook.point.shape[1]
        exact, continued = exact_continuations(origins, h)
        units, inside = self._units(origins, point), point.copy()
        latest = origins.tails[:, -self.stopped_steps[1] :]
        inside[(latest == 0).all(axis=1) & (latest.shape[1] >= self.stopped_steps[0])] = 0.0
        units[exact], inside[exact] = 0.0, continued

        def at(score: float) -> Floats:
            outer = np.maximum if score > 0 else np.minimum
            found = outer(point + units * outer(self._offsets(score, h), 0), inside)
            return found.clip(outlook.lows, outlook.highs) if score else point

        return at

    def _units(self, series: Origins, forecasts: Floats) -> Floats:
        size, change, step_change = series.states["distribution/sizes"].T
        wanted = min(self.season - 1, self.seasonal_pairs)
        evidence = (series.lengths - self.season).clip(0, wanted) / wanted if wanted else 1.0
        change = evidence * change + (1 - evidence) * self.seasonal_ratio * step_change
        borrowed = np.where(size > 0, size * self.relative_change, self.typical_change)
        unit = np.where(series.lengths >= self.fewest_values, change, np.maximum(change, borrowed))
        is_amount = (series.extents[:, 0] >= 0) & (size > 0)
        size = np.where(is_amount, size, 1.0)[:, None]
        height = np.minimum(np.abs(forecasts), self.most_height * size) / size
        height[~is_amount] = 1.0
        units: Floats = unit[:, None] * (1 + self.height_share * (height - 1))
        return units

    def _offsets(self, score: float, h: int) -> Floats:
        known, steps = self.quantiles[:h], np.arange(h)
        stretch = np.maximum((steps + 1) / len(known), 1.0) ** self.growth
        by_step = np.array([np.interp(score, SCORES, row) for row in known])
        stretch *= max(abs(score) / SCORES[-1], 1.0)
        offsets: Floats = by_step[steps.clip(max=len(known) - 1)] * stretch
        return offsets

    def check(self) -> None:
        table = self.quantiles
        require(table.ndim == 2 and len(table) and table.shape[1] == len(SCORES), "the errors")
        is_sorted = (table[:, 1:] >= table[:, :-1]).all()
        require(is_sorted and (np.abs(table) <= MAX_MAGNITUDE).all(), "the table of errors")
        numbers = [value for name, value in vars(self).items() if name != "quantiles"]
        is_sound = np.hstack(numbers).min() >= 0 and self.growth <= 1 and self.season >= 1
        require(is_sound, "a setting of the intervals")
