"""One distribution for each series and step: the forecast, plus its scale times a pooled shape."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from polars_setar._checks import require
from polars_setar._data.panel import Arrays, Flags, Floats, Ints, Panel
from polars_setar._limits import MAX_MAGNITUDE
from polars_setar._models.anomalies import Anomalies
from polars_setar._models.effects import Inputs
from polars_setar._models.intervals.dependence import Dependence
from polars_setar._models.intervals.outlook import SCORES, Intervals, Outlook, QuantileFunction
from polars_setar._models.intervals.scale import ErrorScale, Record, are_few, are_young
from polars_setar._models.origins import Origins
from polars_setar._models.patterns import exact_continuations
from polars_setar._native.runtime import Runtime


def _probabilities(scores: Floats) -> Floats:
    return np.array([NormalDist().cdf(score) for score in scores])


PROBABILITIES = _probabilities(SCORES)
# Errors of mean size 1, with the somewhat heavy tails that forecasts have.
USUAL_SHAPE = 1.15 * SCORES * (1 + 0.04 * SCORES**2)
_CLEARANCES = (0.1, 0.2, 0.4, 0.8, 1.5, 3.0, 6.0)


def are_counts(panel: Panel, span: int) -> Flags:
    latest = panel.tails(panel.values, span)
    return np.asarray(~(np.abs(latest - latest.round()) > 0).any(axis=1))


@dataclass(frozen=True)
class MeanMatching:
    """Stretches a distribution so that, once rounded and held in range, its mean is the forecast.

    A pooled shape suits a class of forecasts, but the floor at zero lifts each differently.
    """

    clearance: float = 4.0
    """In scales above zero. The floor hardly lifts a higher forecast, which is left as it is."""
    n_rounds: int = 5
    """Of correcting the stretch. Each costs a pass over the quantiles."""
    score_stride: int = 2
    """A mean is taken over every so many of the normal scores, to save time."""
    ramp_slope: float = 4.0
    """Rounding from 0 to 1 becomes a ramp this steep, so that the mean moves smoothly."""
    ratio_limits: tuple[float, float] = (0.4, 2.5)
    """Of the wanted mean to the present one in a round, since that may be nearly zero."""
    damping: float = 0.6
    """The power of that ratio that a round applies. The whole of it would overshoot for counts."""

    def stretch(
        self,
        value_at: Callable[[float], Floats],
        all_scores: Floats,
        means: Floats,
        is_wanted: Flags,
        is_count: Flags,
        limits: tuple[Floats, Floats],
    ) -> Floats:
        """What to multiply the values of each series and step by."""
        stretch = np.ones(means.shape)
        if not is_wanted.any():
            return stretch
        scores = all_scores[:: self.score_stride]
        densities = np.exp(-(scores**2) / 2)
        weights = densities / densities.sum()
        values = np.array([value_at(score)[is_wanted] for score in scores])
        lows, highs = (limit[is_wanted] for limit in limits)
        counts = np.broadcast_to(is_count, means.shape)[is_wanted]
        factors = np.ones(values.shape[1])
        for _ in range(self.n_rounds):
            stretched = factors * values
            ramp = (self.ramp_slope * stretched - (self.ramp_slope - 1) / 2).clip(0, 1)
            rounded = np.where(counts & (stretched < 1), ramp, stretched)
            found = np.einsum("s,sc->c", weights, rounded.clip(lows, highs))
            ratios = means[is_wanted] / np.maximum(found, 1e-300)
            factors *= ratios.clip(*self.ratio_limits) ** self.damping
        stretch[is_wanted] = factors
        return stretch

    def check(self) -> None:
        require(0 <= self.n_rounds <= 20 and 1 <= self.score_stride <= 100, "a mean's matching")
        require(0 <= self.clearance <= 100 and 1 <= self.ramp_slope <= 100, "a mean's matching")
        lowest, highest = self.ratio_limits
        require(0.1 <= lowest <= 1 <= highest <= 10 and 0 <= self.damping <= 1, "a mean's stretch")


@dataclass(frozen=True)
class Distribution(Intervals):
    kind = "distribution"
    reads_disagreement = True

    scale: ErrorScale
    is_around_point: bool
    """Whether the point forecast is taken for the median, so that every interval holds it."""
    shapes: Floats = field(default_factory=lambda: np.tile(USUAL_SHAPE, (len(_CLEARANCES) + 1, 1)))
    """The scaled error at each of `scores`, for each class of forecast."""
    first_sales: Floats = field(default_factory=lambda: np.zeros(len(SCORES)))
    """The value at each of `scores` for a series that has only been zero, and so has no scale."""
    dependence: Dependence = Dependence()
    clearances: tuple[float, ...] = _CLEARANCES
    """Classes go by how many scales a forecast is above zero, which is what skews its errors."""
    count_scale: float = 0.25
    """A count stands for the half unit either side of it, which adds this to its scale."""
    count_span: int = 100
    doubt_share: float = 0.8
    """Of the distance to the other outcome, where it is too early to tell if a change will last."""
    recurring_spikes: int = 4
    counts_runs: bool = True
    """Whether spikes in consecutive steps are one event. Up to format 3, each was its own."""
    furthest_score: float = float(SCORES[-1])
    """In standard deviations. Beyond it, quantiles go on along the last slope of their shape."""
    size_share: float = 0.5
    """A forecast is classed as at least this share of its series' mean size.

    A slow mover's median is zero however slow it is, so its size tells more.
    """
    mean_matching: MeanMatching = MeanMatching()
    widens_unobserved: bool = False
    """Whether the level grows less sure through the rows of weight 0 that a series ends in."""

    @property
    def scores(self) -> Floats:
        """The evenly spaced normal scores at which the shapes are kept."""
        furthest = self.furthest_score
        return np.linspace(-furthest, furthest, len(self.first_sales), dtype=np.float64)

    @property
    def fewest_values(self) -> int:
        return self.scale.fewest_values

    def with_paths(self, wanted: str) -> Distribution:
        return self

    def steps_read(self, season: int) -> int:
        """The latest steps of a series that its usual change is measured over."""
        scale = self.scale
        span = max(season, scale.shortest_span)
        return max(max(scale.span_counts) * span + max(season, scale.far), self.count_span)

    def summarise(self, panel: Panel, inputs: Inputs, runtime: Runtime) -> Arrays:
        record = self.scale.record(inputs.plain, runtime)
        fall, rise = (inputs.state.get(way, np.zeros(panel.n_series)) for way in ("fall", "rise"))
        if self.widens_unobserved and panel.weights is not None:
            # As for a random walk, the level's variance grows by the same amount with each step.
            _, change, _, _, far = Record(*record.T)
            growth = (far**2 - change**2).clip(0) / self.scale.far
            doubt = np.sqrt(growth * (inputs.whole.lengths - inputs.plain.lengths))
            fall, rise = np.hypot(fall, doubt), np.hypot(rise, doubt)
        return {
            "record": record,
            "is_count": 1.0 * are_counts(panel, self.count_span),
            "fall": fall,
            "rise": rise,
            "spikes": self._spikes(panel, inputs.anomalies),
        }

    def _spikes(self, panel: Panel, found: Anomalies) -> Floats:
        """For each series whose spikes recur: the chance of one at a step, and their mean excess.

        chance = events x their median length / steps, so that one long event counts only once.
        """
        is_spike = found.are("spike")
        series = found.series[is_spike]
        excess = (found.values - found.expected)[is_spike]
        is_first = np.ones(len(series), dtype=np.bool_)
        if self.counts_runs and len(series):
            assert panel.times is not None, "a model that finds spikes asks for the times"
            order = np.argsort(panel.times.ticks)
            places = order[panel.times.ticks.searchsorted(found.ticks[is_spike], sorter=order)]
            is_first[1:] = (np.diff(series) != 0) | (np.diff(panel.times.steps[places]) != 1)
        event_of = is_first.cumsum() - 1
        lengths = np.bincount(event_of)
        owners = series[is_first]
        n_events = np.bincount(owners, minlength=panel.n_series)
        total_excess = np.bincount(owners, np.bincount(event_of, excess) / lengths, panel.n_series)
        middles = n_events.cumsum() - n_events + (n_events - 1).clip(0) // 2
        usual_length = np.append(lengths[np.lexsort((lengths, owners))], 0)[middles]
        n_spikes = n_events * usual_length * (n_events >= self.recurring_spikes)
        chance = n_spikes / np.maximum(panel.lengths, 1)
        return np.column_stack([chance, total_excess / np.maximum(n_events, 1)])

    def counted(self, origins: Origins) -> Flags:
        is_count: Flags = origins.states["distribution/is_count"] > 0
        return (is_count & ~are_few(origins, self.fewest_values))[:, None]

    def are_unsold(self, origins: Origins) -> Flags:
        # As recorded, since cleaning also brings the past of a stopped series to zero.
        extents = origins.states.get("effects/extents", origins.extents)
        is_judged = (origins.lengths >= self.fewest_values) & ~are_young(origins)
        return np.asarray(~extents.any(axis=1) & is_judged)

    def scales_and_classes(self, origins: Origins, outlook: Outlook) -> tuple[Floats, Ints]:
        size, change = (values[:, None] for values in Record.of(origins)[:2])
        scales = self.scale(origins, outlook)
        scales = scales + self.count_scale * (self.counted(origins) & (change > 0))
        height = np.maximum(outlook.point, self.size_share * size)
        clearance = height / np.where(scales > 0, scales, np.inf)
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
        grid = self.scores
        spike_score = np.where(share > 0, np.interp(1 - share, _probabilities(grid), grid), np.inf)
        lows, highs = outlook.lows, outlook.highs
        has_count = is_count & (np.ceil(lows) <= highs)
        lows = np.where(has_count, np.ceil(lows), lows)
        highs = np.where(has_count, np.floor(highs), highs)
        rows, table = classes * len(grid), np.append(self.shapes, self.first_sales)

        def smooth(
            scores: Floats | float, lower: Floats = scales, upper: Floats = scales
        ) -> Floats:
            position = (np.asarray(scores) - grid[0]) / (grid[1] - grid[0])
            below = position.clip(0, len(grid) - 2).astype(np.int64)
            low = table[rows + below]
            errors = low + (position - below) * (table[rows + below + 1] - low)
            errors *= np.where(errors < 0, lower, upper)
            errors = np.where(scores > spike_score, np.maximum(errors, excess), errors)
            return np.asarray(centre + errors)

        stretch: Floats | float = 1.0
        if not self.is_around_point:
            matching = self.mean_matching
            is_low = centre < matching.clearance * scales
            is_skewed = (outlook.lows >= 0) & (centre > 0) & (is_low | (share > 0))
            stretch = matching.stretch(smooth, grid, centre, is_skewed, is_count, (lows, highs))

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
        n_scores = self.first_sales.size
        require(self.first_sales.ndim == 1 and 2 <= n_scores <= 1000, "the first sales")
        require(self.shapes.shape == (len(self.clearances) + 1, n_scores), "the errors")
        require(1 <= self.furthest_score <= 8, "the furthest normal score")
        require(0 <= self.size_share <= 1, "the share of a series' size")
        self.mean_matching.check()
        table = np.vstack([self.shapes, self.first_sales])
        is_sorted = (table[:, 1:] >= table[:, :-1]).all()
        require(is_sorted and (np.abs(table) <= MAX_MAGNITUDE).all(), "the table of errors")
        is_sound = min(self.count_scale, self.doubt_share) >= 0 and 0 < self.count_span < 10**4
        require(is_sound, "a setting of the intervals")
        self.scale.check()
        self.dependence.check()
