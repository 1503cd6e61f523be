"""Prediction intervals from the quantiles of scaled out-of-sample errors, step by step."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from polars_setar import _kernels
from polars_setar._checks import require
from polars_setar._data.panel import Arrays, Floats, Ints, Panel
from polars_setar._limits import MAX_MAGNITUDE
from polars_setar._models.member import Limits
from polars_setar._models.origins import Origins
from polars_setar._models.patterns import exact_continuations
from polars_setar._native.runtime import Runtime
from polars_setar._native.stats import PanelStats

# Quantiles are kept at these normal scores, between which they are nearly linear.
SCORES = np.linspace(-3.5, 3.5, 57)
_MOST_STEPS = 512
_ERRORS_FOR_A_STEP = 200
_FEWEST_ERRORS = 8
_WHOLE_HISTORY = 2**32


@dataclass(frozen=True)
class Calibration:
    quantiles: Floats
    """For each step up to the calibrated horizon, the scaled error at each of `SCORES`."""
    growth: float
    """Past that horizon, errors grow as the step to this power."""
    typical_change: float
    """With `relative_change`, the scale of a series too short to show its own."""
    relative_change: float
    seasonal_ratio: float = 1.0
    """A typical series' unit over its one-step change, for one too short to show a season."""
    fewest_values: int = 4
    """With fewer, a series has no range or change to speak of."""
    seasonal_pairs: int = 8
    """Values a season apart that it takes to trust a series' own seasonal change."""
    height_share: float = 0.6
    """How much of the unit of error follows the forecast's height, up to `most_height` sizes."""
    most_height: float = 5.0
    shortest_span: int = 28
    span_weights: tuple[float, float, float] = (0.5, 0.4, 0.1)
    """Of the recent span, four of them, and all history, so that a flat spell keeps a width."""
    stopped_steps: tuple[int, int] = (10, 28)
    """The fewest and most zeros to look for in order to call a series stopped."""

    def summarise(self, panel: Panel, runtime: Runtime, season: int) -> Arrays:
        """Recent mean sizes: of values, of changes, of one-step changes."""

        def over(span: int) -> Floats:
            # Whichever of the two changes a model exploits, the other still says something.
            step, cycle = (_kernels.sizes(runtime.runner, panel, lag, span) for lag in (1, season))
            return np.column_stack([np.sqrt(step) * np.sqrt(cycle), step[:, 1]])

        span, (near, far, whole) = max(2 * season, self.shortest_span), self.span_weights
        return {"sizes": near * over(span) + far * over(4 * span) + whole * over(_WHOLE_HISTORY)}

    def intervals(
        self,
        origins: Origins,
        point: Floats,
        limits_of: Callable[[Origins], Limits],
        offsets: Sequence[tuple[Floats, Floats]],
        season: int,
    ) -> list[tuple[Floats, Floats]]:
        exact, continued = exact_continuations(origins, point.shape[1])
        # A handful of values have no range, so only the floor at zero applies to them.
        is_new = (origins.lengths < self.fewest_values)[:, None] & [False, True]
        lows, highs, _ = limits_of(
            replace(origins, extents=np.where(is_new, MAX_MAGNITUDE, origins.extents))
        )
        units, inside = self.units(origins, point, season), point.copy()
        latest = origins.tails[:, -self.stopped_steps[1] :]
        inside[(latest == 0).all(axis=1) & (latest.shape[1] >= self.stopped_steps[0])] = 0.0
        # The only doubt about an exact pattern is whether the model has caught it.
        units[exact], inside[exact] = 0.0, continued
        return [
            (
                np.minimum(point + units * below, inside).clip(lows, highs),
                np.maximum(point + units * above, inside).clip(lows, highs),
            )
            for below, above in offsets
        ]

    def check(self) -> None:
        table = self.quantiles
        require(table.ndim == 2 and len(table) and table.shape[1] == len(SCORES), "the errors")
        is_sorted = (table[:, 1:] >= table[:, :-1]).all()
        require(is_sorted and (np.abs(table) <= MAX_MAGNITUDE).all(), "the table of errors")
        numbers = [value for name, value in vars(self).items() if name != "quantiles"]
        require(np.hstack(numbers).min() >= 0 and self.growth <= 1, "a setting of the intervals")

    def _seasonal_evidence(self, lengths: Ints, season: int) -> Floats:
        """From 0 to 1, as a series gains values that are a season apart."""
        wanted = min(season - 1, self.seasonal_pairs)
        return (lengths - season).clip(0, wanted) / wanted if wanted else np.ones(len(lengths))

    @classmethod
    def random_walk(cls, sizes: Floats, changes: Floats) -> Calibration:
        """For when nothing can be held out: normal steps as large as the series' past changes."""
        quantiles = SCORES[None] * np.sqrt(np.pi / 2)
        if not (usable := sizes > 0).any():
            return cls(quantiles, 0.5, 0.0, 0.25)
        typical, relative = np.median([changes[usable], changes[usable] / sizes[usable]], axis=1)
        return cls(quantiles, 0.5, float(typical), float(relative))

    @classmethod
    def without_errors(cls, stats: PanelStats) -> Calibration:
        moving = stats.n_values > 1
        lows, highs = stats.lows[moving], stats.highs[moving]
        changes = (highs - lows) / np.sqrt(stats.n_values[moving] - 1)
        return cls.random_walk(np.maximum(-lows, highs), changes)

    @classmethod
    def from_errors(
        cls, actual: Floats, forecasts: Floats, series: Origins, season: int
    ) -> Calibration:
        """Both are (cases, steps), with NaN where there is no value."""
        size, change, step_change = series.states["distribution/sizes"].T
        is_long = series.lengths >= min(cls.fewest_values, series.lengths.max(initial=0))
        fallback = cls.random_walk(size[is_long], change[is_long])
        if (
            is_seasoned := (fallback._seasonal_evidence(series.lengths, season) == 1)
            & (step_change > 0)
        ).any():
            # Never below 1: a strong season helps only a series that has shown its own.
            ratio = np.median(change[is_seasoned] / step_change[is_seasoned])
            fallback = replace(fallback, seasonal_ratio=max(float(ratio), 1.0))
        units = fallback.units(series, forecasts, season)
        scaled = ((actual - forecasts) / np.where(units > 0, units, np.nan))[:, :_MOST_STEPS]
        is_known = np.isfinite(scaled)
        counts = is_known.sum(axis=0)
        if counts.sum() < _FEWEST_ERRORS:
            return fallback
        h = int(np.flatnonzero(counts)[-1]) + 1
        steps = np.arange(1.0, h + 1)
        power = _growth_power(scaled[:, :h], steps)
        level = scaled[:, :h] / steps**power
        quantiles = np.empty((h, len(SCORES)))
        for step in range(h):
            # Neighbouring steps are pooled: always a few, since a holiday in the held-out period
            # says nothing about the same step of the next one, and more where errors are scarce.
            radius = (step + 1) // 2
            wanted = min(_ERRORS_FOR_A_STEP, counts.sum())
            while counts[max(step - radius, 0) : step + radius + 1].sum() < wanted:
                radius += 1
            near = slice(max(step - radius, 0), min(step + radius + 1, h))
            quantiles[step] = _quantiles(level[:, near][is_known[:, near]]) * steps[step] ** power
        growth = max(power, 0.25) if h > 2 else 0.5
        return replace(fallback, quantiles=quantiles, growth=growth)

    def units(self, series: Origins, forecasts: Floats, season: int) -> Floats:
        """The unit of error of each forecast: its series' recent change, more where it is high."""
        size, change, step_change = series.states["distribution/sizes"].T
        evidence = self._seasonal_evidence(series.lengths, season)
        change = evidence * change + (1 - evidence) * self.seasonal_ratio * step_change
        borrowed = np.where(size > 0, size * self.relative_change, self.typical_change)
        unit = np.where(series.lengths >= self.fewest_values, change, np.maximum(change, borrowed))
        # Height only means something in a series that is never negative.
        is_amount = (series.extents[:, 0] >= 0) & (size > 0)
        size = np.where(is_amount, size, 1.0)[:, None]
        height = np.minimum(np.abs(forecasts), self.most_height * size) / size
        height[~is_amount] = 1.0
        units: Floats = unit[:, None] * (1 + self.height_share * (height - 1))
        return units

    def offsets(self, level: float, h: int) -> tuple[Floats, Floats]:
        """How far the interval reaches below and above the forecast, in units of error."""
        score = -NormalDist().inv_cdf(max(0.5 - level / 200, 1e-300))
        inside = min(score, float(SCORES[-1]))
        known = self.quantiles[:h]
        steps = np.arange(h)
        stretch = np.maximum((steps + 1) / len(known), 1.0) ** self.growth
        if score > inside:
            stretch *= score / inside
        below, above = (
            np.array([np.interp(at, SCORES, row) for row in known])[steps.clip(max=len(known) - 1)]
            for at in (-inside, inside)
        )
        return np.minimum(below, 0) * stretch, np.maximum(above, 0) * stretch


def _growth_power(scaled: Floats, steps: Floats) -> float:
    """The power of the step that the typical error follows."""
    typical = np.array(
        [
            np.quantile(np.abs(known), 0.8) if len(known := step[np.isfinite(step)]) else 0.0
            for step in scaled.T
        ]
    )
    usable = typical > 0
    if usable.sum() < 2:
        return 0.0
    slope = np.polyfit(np.log(steps[usable]), np.log(typical[usable]), 1)[0]
    return float(np.clip(slope, 0.0, 1.0))


def _quantiles(errors: Floats) -> Floats:
    """The errors' quantiles at `SCORES`. Past the sample's ends they go on as a normal's would."""
    normal = NormalDist()
    reach = normal.inv_cdf(len(errors) / (len(errors) + 1)) if len(errors) > 1 else 0.5
    inside = SCORES.clip(-reach, reach)
    found: Floats = np.quantile(errors, [normal.cdf(score) for score in inside], method="weibull")
    middle = found[len(found) // 2]
    return np.sort(middle + (found - middle) * np.maximum(np.abs(SCORES) / reach, 1.0))
