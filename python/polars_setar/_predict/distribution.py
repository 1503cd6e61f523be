"""One distribution for each series and step: the forecast, plus its scale times a pooled shape."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from polars_setar._checks import require
from polars_setar._data.panel import Arrays, Flags, Floats, Ints, Panel
from polars_setar._limits import MAX_MAGNITUDE
from polars_setar._models.effects import Inputs
from polars_setar._models.origins import Origins
from polars_setar._models.patterns import exact_continuations
from polars_setar._native.runtime import Runtime
from polars_setar._predict.dependence import Dependence
from polars_setar._predict.outlook import SCORES, Outlook, QuantileFunction
from polars_setar._predict.scale import ErrorScale, Record

PROBABILITIES = np.array([NormalDist().cdf(score) for score in SCORES])
# Errors of mean size 1, with the somewhat heavy tails that forecasts have.
USUAL_SHAPE = 1.15 * SCORES * (1 + 0.04 * SCORES**2)
_STRETCH_ROUNDS = 5
_CLEARANCES = (0.1, 0.2, 0.4, 0.8, 1.5, 3.0, 6.0)


def are_counts(panel: Panel, span: int) -> Flags:
    latest = panel.tails(panel.values, span)
    return np.asarray(~(np.abs(latest - latest.round()) > 0).any(axis=1))


def _stretch_to_mean(
    smooth: Callable[[float], Floats],
    means: Floats,
    is_wanted: Flags,
    is_count: Flags,
    limits: tuple[Floats, Floats],
) -> Floats:
    """What to multiply values by so that, once rounded and held in range, they have these means.

    A pooled shape suits a class of forecasts, but the floor at zero lifts each differently.
    """
    stretch = np.ones(means.shape)
    if not is_wanted.any():
        return stretch
    scores = SCORES[::2]
    weights = np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
    values = np.array([smooth(score)[is_wanted] for score in scores])
    lows, highs = (limit[is_wanted] for limit in limits)
    counts = np.broadcast_to(is_count, means.shape)[is_wanted]
    factors = np.ones(values.shape[1])
    for _ in range(_STRETCH_ROUNDS):
        found = factors * values
        # Rounding, with its first step made a ramp so that the mean moves smoothly.
        found = np.where(counts & (found < 1), (4 * found - 1.5).clip(0, 1), found)
        found = np.einsum("s,sc->c", weights, found.clip(lows, highs))
        factors *= (means[is_wanted] / np.maximum(found, 1e-300)).clip(0.4, 2.5) ** 0.6
    stretch[is_wanted] = factors
    return stretch


@dataclass(frozen=True)
class Distribution:
    kind = "distribution"

    scale: ErrorScale
    is_around_point: bool
    """Whether the point forecast is taken for the median, so that every interval holds it."""
    shapes: Floats = field(default_factory=lambda: np.tile(USUAL_SHAPE, (len(_CLEARANCES) + 1, 1)))
    """The scaled error at each of `SCORES`, for each class of forecast."""
    first_sales: Floats = field(default_factory=lambda: np.zeros(len(SCORES)))
    """The value at each of `SCORES` for a series that has only been zero, and so has no scale."""
    dependence: Dependence = Dependence()
    clearances: tuple[float, ...] = _CLEARANCES
    """Classes go by how many scales a forecast is above zero, which is what skews its errors."""
    count_scale: float = 0.25
    """A count stands for the half unit either side of it, which adds this to its scale."""
    count_span: int = 100
    doubt_share: float = 0.8
    """Of the distance to the other outcome, where it is too early to tell if a change will last."""
    recurring_spikes: int = 4

    @property
    def fewest_values(self) -> int:
        return self.scale.fewest_values

    def summarise(self, panel: Panel, inputs: Inputs, runtime: Runtime) -> Arrays:
        found = inputs.anomalies
        is_spike, n_series = found.are("spike"), panel.n_series
        n_spikes = np.bincount(found.series[is_spike], minlength=n_series)
        excess = np.bincount(
            found.series[is_spike], (found.values - found.expected)[is_spike], n_series
        )
        share = n_spikes * (n_spikes >= self.recurring_spikes) / np.maximum(panel.lengths, 1)
        return {
            "record": self.scale.record(inputs.plain, runtime),
            "is_count": 1.0 * are_counts(panel, self.count_span),
            "fall": inputs.state.get("fall", np.zeros(n_series)),
            "rise": inputs.state.get("rise", np.zeros(n_series)),
            "spikes": np.column_stack([share, excess / np.maximum(n_spikes, 1)]),
        }

    def counted(self, origins: Origins) -> Flags:
        is_count: Flags = origins.states["distribution/is_count"] > 0
        return (is_count & (origins.lengths >= self.fewest_values))[:, None]

    def are_unsold(self, origins: Origins) -> Flags:
        # As recorded, since cleaning also brings the past of a stopped series to zero.
        extents = origins.states.get("effects/extents", origins.extents)
        return np.asarray(~extents.any(axis=1) & (origins.lengths >= self.fewest_values))

    def scales_and_classes(self, origins: Origins, outlook: Outlook) -> tuple[Floats, Ints]:
        size, change = (values[:, None] for values in Record.of(origins)[:2])
        scales = self.scale(origins, outlook)
        scales = scales + self.count_scale * (self.counted(origins) & (change > 0))
        # A slow mover's median is zero however slow it is, so its mean size tells more.
        clearance = np.maximum(outlook.point, 0.5 * size) / np.where(scales > 0, scales, np.inf)
        clearance[origins.extents[:, 0] < 0] = np.inf
        return scales, np.searchsorted(self.clearances, clearance).astype(np.int64)

    def sides(self, scales: Floats, origins: Origins, outlook: Outlook) -> list[Floats]:
        """The scales below and above the forecast. An unsettled change widens its own side."""
        size = Record.of(origins).size[:, None]
        is_amount = (origins.extents[:, :1] >= 0) & (size > 0)
        height = np.where(is_amount, outlook.point / np.where(is_amount, size, 1.0), 1.0)
        doubts = (origins.states[f"distribution/{way}"][:, None] for way in ("fall", "rise"))
        return [np.hypot(scales, self.doubt_share * doubt * height) for doubt in doubts]

    def values_at(self, origins: Origins, outlook: Outlook) -> Callable[[Floats | float], Floats]:
        """From normal scores, one for all or one for each series and step, to values."""
        scales, classes = self.scales_and_classes(origins, outlook)
        centre, is_count = outlook.point.copy(), self.counted(origins)
        exact, continued = exact_continuations(origins, centre.shape[1])
        sides = self.sides(scales, origins, outlook)
        centre[exact], is_count[exact] = continued, False
        for each in (scales, *sides):
            each[exact] = 0.0
        unsold = self.are_unsold(origins)
        for each in (scales, *sides):
            each[unsold] = 1.0
        classes[unsold], is_count[unsold] = len(self.shapes), not (self.first_sales % 1).any()
        share, excess = origins.states["distribution/spikes"].T[:, :, None]
        spike_score = np.where(share > 0, np.interp(1 - share, PROBABILITIES, SCORES), np.inf)
        lows, highs = outlook.lows, outlook.highs
        has_count = is_count & (np.ceil(lows) <= highs)
        lows = np.where(has_count, np.ceil(lows), lows)
        highs = np.where(has_count, np.floor(highs), highs)
        rows, table = classes * len(SCORES), np.append(self.shapes, self.first_sales)

        def smooth(
            scores: Floats | float, lower: Floats = scales, upper: Floats = scales
        ) -> Floats:
            position = (np.asarray(scores) - SCORES[0]) / (SCORES[1] - SCORES[0])
            below = position.clip(0, len(SCORES) - 2).astype(np.int64)
            low = table[rows + below]
            errors = low + (position - below) * (table[rows + below + 1] - low)
            errors *= np.where(errors < 0, lower, upper)
            errors = np.where(scores > spike_score, np.maximum(errors, excess), errors)
            return np.asarray(centre + errors)

        stretch: Floats | float = 1.0
        if not self.is_around_point:
            is_skewed = (outlook.lows >= 0) & (centre > 0) & ((centre < 4 * scales) | (share > 0))
            stretch = _stretch_to_mean(smooth, centre, is_skewed, is_count, (lows, highs))

        def at(scores: Floats | float) -> Floats:
            values = stretch * smooth(scores, *sides)
            # Adding zero turns a rounded -0.0 into 0.0.
            return np.asarray(np.where(is_count, values.round() + 0.0, values).clip(lows, highs))

        return at

    def quantiles_of(self, origins: Origins, outlook: Outlook) -> QuantileFunction:
        values_at, point = self.values_at(origins, outlook), outlook.point
        if not self.is_around_point:
            return values_at
        return lambda score: (
            (np.maximum if score > 0 else np.minimum)(values_at(score), point) if score else point
        )

    def check(self) -> None:
        require(self.shapes.shape == (len(self.clearances) + 1, len(SCORES)), "the errors")
        require(self.first_sales.shape == SCORES.shape, "the first sales")
        table = np.vstack([self.shapes, self.first_sales])
        is_sorted = (table[:, 1:] >= table[:, :-1]).all()
        require(is_sorted and (np.abs(table) <= MAX_MAGNITUDE).all(), "the table of errors")
        is_sound = min(self.count_scale, self.doubt_share) >= 0 and 0 < self.count_span < 10**4
        require(is_sound, "a setting of the intervals")
        self.scale.check()
        self.dependence.check()
