"""How large an error to expect of each forecast, from its series' own record and its step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polars_setar import _kernels
from polars_setar._checks import require
from polars_setar._data.panel import Floats, Panel
from polars_setar._models.origins import Origins
from polars_setar._native.runtime import Runtime
from polars_setar._predict.outlook import Outlook

# The logarithm of the scale is linear in these. Each has its prior mean and standard deviation.
PRIORS = {
    "intercept": (-0.05, 0.35),
    "step": (0.0, 0.25),
    "step squared": (0.0, 0.1),
    "recent change": (0.3, 0.25),
    "recent change by step": (0.0, 0.2),
    "seasonal change": (0.2, 0.3),
    "wandering": (0.1, 0.2),
    "wandering by step": (0.4, 0.3),
    "size": (0.1, 0.15),
    "height": (0.6, 0.25),
    "disagreement": (0.25, 0.2),
}


class Record(NamedTuple):
    """Of each series, free of effects: its mean size, and mean changes over several distances."""

    size: Floats
    change: Floats
    recent: Floats
    seasonal: Floats
    far: Floats

    @classmethod
    def of(cls, origins: Origins) -> Record:
        return cls(*origins.states["distribution/record"].T)


@dataclass(frozen=True)
class ErrorScale:
    season: int
    far: int
    """The distance, about a horizon, over which a series' wandering is measured."""
    h: int
    """The steps that were calibrated."""
    coefficients: tuple[float, ...] = tuple(mean for mean, _ in PRIORS.values())
    typical: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """A typical series' log ratios to its change: of the seasonal change, the far one, its size."""
    typical_change: float = 0.0
    """For a series that has only a few zeros to show."""
    growth: float = 0.5
    """Past `h`, errors grow as the step to this power."""
    fewest_values: int = 4
    """With fewer, a series has no range or change to speak of."""
    shortest_span: int = 14
    span_weights: tuple[float, float] = (0.8, 0.2)
    """Of four spans and of sixteen, so that a flat spell keeps a width."""
    largest_ratio: float = 2.5
    """No logarithm counts for more, so that an odd series is not extrapolated to."""
    least_height: float = 0.03

    def record(self, panel: Panel, runtime: Runtime) -> Floats:
        span, (near, whole) = max(self.season, self.shortest_span), self.span_weights

        def over(lag: int, n_spans: int) -> Floats:
            return _kernels.sizes(runtime.runner, panel, lag, n_spans * span)

        recent, usual = over(1, 1), near * over(1, 4) + whole * over(1, 16)
        seasonal = near * over(self.season, 4) + whole * over(self.season, 16)
        # Against the one-step change of the same long stretch, which it takes to measure it.
        n_spans = max(16, 8 * self.far // span)
        far, step = over(self.far, n_spans)[:, 1], over(1, n_spans)[:, 1]
        far = usual[:, 1] * (far / np.where(step > 0, step, np.inf))
        size = (recent[:, 0] + usual[:, 0]) / 2
        return np.column_stack([size, usual[:, 1], recent[:, 1], seasonal[:, 1], far])

    def log_ratios(self, origins: Origins) -> tuple[Floats, Floats]:
        """Those of `typical` for each series, and how far each can be trusted."""
        record, n = Record.of(origins), origins.lengths
        tops = np.array([record.seasonal, record.far, record.size])
        is_known = (record.change > 0) & (tops > 0)
        ratios = np.log(np.where(is_known, tops, 1.0)) - np.log(
            np.where(is_known, record.change, 1)
        )
        pairs = np.array([n - self.season, n - self.far, 10 * (n - 1)]).clip(0)
        return ratios, is_known * pairs / (pairs + np.array([[8], [2 * self.far], [8]]))

    def terms(self, origins: Origins, outlook: Outlook) -> tuple[Floats, list[Floats]]:
        """The scale if every coefficient were zero, and the regressors. All broadcast."""
        record, limit = Record.of(origins), self.largest_ratio
        ratios, trust = self.log_ratios(origins)
        own = (trust * (ratios - np.array(self.typical)[:, None])).clip(-limit, limit)
        seasonal, wandering, size = own[:, :, None]
        borrowed = np.where(
            record.size > 0, record.size / np.exp(self.typical[2]), self.typical_change
        )
        is_new = origins.lengths < self.fewest_values
        unit = np.where(is_new, np.maximum(record.change, borrowed), record.change)[:, None]
        steps = np.arange(1.0, outlook.point.shape[1] + 1)[None]
        along = np.log(np.minimum(steps, self.h)) / np.log(self.far)
        base = unit * np.exp(along * np.clip(self.typical[1], 0, np.log(self.far)))
        base *= np.maximum(steps / self.h, 1) ** self.growth

        def log_ratio(top: Floats, bottom: Floats, least: float) -> Floats:
            ratio = (top / np.where(bottom > 0, bottom, np.inf) + least) / (1 + least)
            return np.log(ratio, where=bottom > 0, out=np.zeros(ratio.shape)).clip(max=limit)

        recent = log_ratio(record.recent[:, None], unit * ~is_new[:, None], 0.2)
        # Height only means something in a series that is never negative.
        amount = (record.size * (origins.extents[:, 0] >= 0))[:, None]
        height = log_ratio(np.abs(outlook.point), amount, self.least_height)
        height = np.where(amount > unit, height, height.clip(0))
        disagreement = log_ratio(outlook.disagreement, 0.25 * base * np.exp(0.6 * height), 1.0)
        centred = along - 0.7 * np.log(self.h) / np.log(self.far)
        return base, [
            *(np.ones((1, 1)), centred, centred**2, recent, recent * centred, seasonal),
            *(wandering, wandering * along, size, height, disagreement),
        ]

    def __call__(self, origins: Origins, outlook: Outlook) -> Floats:
        base, terms = self.terms(origins, outlook)
        scale: Floats = base * np.exp(sum(map(np.multiply, self.coefficients, terms)))
        return scale

    def check(self) -> None:
        numbers = np.abs([*self.coefficients, *self.typical])
        require(len(self.coefficients) == len(PRIORS) and numbers.max() < 300, "the errors' scale")
        steps = (self.season, self.far - 1, self.h, self.shortest_span)
        require(1 <= min(steps) <= max(steps) < 2**31, "a span of the errors' scale")
        shares = (self.growth, *self.span_weights, self.least_height, self.largest_ratio / 10)
        require(0 < min(shares) <= max(shares) <= 1, "a setting of the errors' scale")
