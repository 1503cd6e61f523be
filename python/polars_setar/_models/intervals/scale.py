"""How large an error to expect of each forecast, from its series' own record and its step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polars_setar import _kernels
from polars_setar._checks import require
from polars_setar._data.panel import Flags, Floats, Panel
from polars_setar._models.intervals.outlook import Outlook
from polars_setar._models.origins import Origins
from polars_setar._models.young import Start
from polars_setar._native.runtime import Runtime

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
    "kind of step": (0.9, 0.25),
    "kind of step by step": (0.0, 0.2),
}

# The mean distance between two normal draws, in standard deviations.
_CHANGE_OF_NORMAL = 2 / np.sqrt(np.pi)


def are_few(origins: Origins, fewest_values: int) -> Flags:
    """The series that have too few values for a record, and no group to borrow one from."""
    is_short = origins.lengths < fewest_values
    return is_short & ~are_young(origins)


def are_young(origins: Origins) -> Flags:
    if "young/start" not in origins.states:
        return np.zeros(len(origins.lengths), dtype=np.bool_)
    return Start.of(origins.states).share > 0


class Record(NamedTuple):
    """Of each series, free of effects: its mean size, and mean changes over several distances."""

    size: Floats
    change: Floats
    recent: Floats
    seasonal: Floats
    far: Floats

    @classmethod
    def of(cls, origins: Origins) -> Record:
        own = origins.states["distribution/record"]
        if "young/start" not in origins.states:
            return cls(*own.T)
        # A few values say little of their own noise, so a young series borrows its group's.
        share, _, size, deviation = Start.of(origins.states)
        change = _CHANGE_OF_NORMAL * deviation
        borrowed = np.array([size, change, change, change, change])
        return cls(*(own.T + share * (borrowed - own.T)))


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
    """Of the two stretches of `span_counts`, so that a flat spell keeps a width."""
    span_counts: tuple[int, int] = (4, 16)
    """In spans: the short and the long stretch that a series' usual change is measured over."""
    far_distances: int = 8
    """Wandering is measured over at least this many times `far`, to have several separate moves."""
    recent_size_share: float = 0.5
    """Of the latest span in a series' size, so that it keeps up. The rest is its usual size."""
    prior_pairs: int = 8
    """With this many pairs of values, a series' seasonal change and its size are half trusted."""
    far_prior_distances: int = 2
    """The same for its far change, in multiples of `far`, since those pairs overlap."""
    size_pairs: int = 10
    """The pairs that one value is worth for a size, which shows much sooner than a change."""
    largest_ratio: float = 2.5
    """No logarithm counts for more, so that an odd series is not extrapolated to."""
    least_height: float = 0.03
    """Added to a forecast over its series' size, so that one of zero has a logarithm."""
    least_recent: float = 0.2
    """Added to the recent change over the usual one, so that a calm spell counts only so far."""
    least_disagreement: float = 1.0
    """Added to the members' disagreement over the usual one, so that a small one counts little."""
    usual_disagreement: float = 0.25
    """As a share of the unadjusted scale, for a forecast as high as its series' size."""
    disagreement_power: float = 0.6
    """The usual disagreement grows as a forecast's height to this power, as its errors do."""
    central_step: float = 0.7
    """The regressors of the step are zero at `h` to this power, near the middle of the horizon."""

    def record(self, panel: Panel, runtime: Runtime) -> Floats:
        span, (near, whole) = max(self.season, self.shortest_span), self.span_weights

        def over(lag: int, n_spans: int) -> Floats:
            return _kernels.sizes(runtime.runner, panel, lag, n_spans * span)

        few, many = self.span_counts
        recent = over(1, 1)
        usual = near * over(1, few) + whole * over(1, many)
        seasonal = near * over(self.season, few) + whole * over(self.season, many)
        # Against the one-step change of the same long stretch, which it takes to measure it.
        n_spans = max(many, self.far_distances * self.far // span)
        far, step = over(self.far, n_spans)[:, 1], over(1, n_spans)[:, 1]
        far = usual[:, 1] * (far / np.where(step > 0, step, np.inf))
        size = self.recent_size_share * recent[:, 0] + (1 - self.recent_size_share) * usual[:, 0]
        return np.column_stack([size, usual[:, 1], recent[:, 1], seasonal[:, 1], far])

    def log_ratios(self, origins: Origins) -> tuple[Floats, Floats]:
        """Those of `typical` for each series, and how far each can be trusted."""
        record, n = Record.of(origins), origins.lengths
        tops = np.array([record.seasonal, record.far, record.size])
        is_known = (record.change > 0) & (tops > 0)
        ratios = np.log(np.where(is_known, tops, 1.0)) - np.log(
            np.where(is_known, record.change, 1)
        )
        pairs = np.array([n - self.season, n - self.far, self.size_pairs * (n - 1)]).clip(0)
        priors = np.array([self.prior_pairs, self.far_prior_distances * self.far, self.prior_pairs])
        return ratios, is_known * pairs / (pairs + priors[:, None])

    def terms(self, origins: Origins, outlook: Outlook) -> tuple[Floats, list[Floats]]:
        """The scale if every coefficient were zero, and the regressors. All broadcast."""
        record, limit = Record.of(origins), self.largest_ratio
        ratios, trust = self.log_ratios(origins)
        own = (trust * (ratios - np.array(self.typical)[:, None])).clip(-limit, limit)
        seasonal, wandering, size = own[:, :, None]
        borrowed = np.where(
            record.size > 0, record.size / np.exp(self.typical[2]), self.typical_change
        )
        is_new = are_few(origins, self.fewest_values)
        unit = np.where(is_new, np.maximum(record.change, borrowed), record.change)[:, None]
        steps = np.arange(1.0, outlook.point.shape[1] + 1)[None]
        along = np.log(np.minimum(steps, self.h)) / np.log(self.far)
        base = unit * np.exp(along * np.clip(self.typical[1], 0, np.log(self.far)))
        base *= np.maximum(steps / self.h, 1) ** self.growth

        def log_ratio(top: Floats, bottom: Floats, least: float) -> Floats:
            ratio = (top / np.where(bottom > 0, bottom, np.inf) + least) / (1 + least)
            return np.log(ratio, where=bottom > 0, out=np.zeros(ratio.shape)).clip(max=limit)

        recent = log_ratio(record.recent[:, None], unit * ~is_new[:, None], self.least_recent)
        # Height only means something in a series that is never negative.
        amount = (record.size * (origins.extents[:, 0] >= 0))[:, None]
        height = log_ratio(np.abs(outlook.point), amount, self.least_height)
        height = np.where(amount > unit, height, height.clip(0))
        usual = self.usual_disagreement * base * np.exp(self.disagreement_power * height)
        disagreement = log_ratio(outlook.disagreement, usual, self.least_disagreement)
        centred = along - self.central_step * np.log(self.h) / np.log(self.far)
        return base, [
            *(np.ones((1, 1)), centred, centred**2, recent, recent * centred, seasonal),
            *(wandering, wandering * along, size, height, disagreement),
            *(outlook.noise, outlook.noise * centred),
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
        counts = (*self.span_counts, self.far_distances)
        require(1 <= min(counts) <= max(counts) <= 1000, "a stretch of the errors' scale")
        priors = (self.prior_pairs, self.far_prior_distances, self.size_pairs)
        require(1 <= min(priors) <= max(priors) <= 1000, "a prior of the errors' scale")
        ratios = (self.least_recent, self.least_disagreement, self.usual_disagreement)
        require(0.001 <= min(ratios) <= max(ratios) <= 1000, "a ratio of the errors' scale")
        parts = (self.recent_size_share, self.disagreement_power, self.central_step)
        require(0 <= min(parts) <= max(parts) <= 1, "a share of the errors' scale")
