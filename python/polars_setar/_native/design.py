"""What trees are fitted on, and how. The kernels read these classes field by field."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from polars_setar._data.panel import ColumnInfo
from polars_setar._kernels import series_keys


@dataclass(frozen=True)
class Feature:
    """A regressor. Each kind sets only its own fields."""

    kind: Literal["lag", "mean", "intercept", "numeric", "relative", "indicator"]
    """A relative column, which files of format 1 have, is over its typical size in the series."""
    lag: int = 0
    stride: int = 0
    count: int = 0
    """A mean takes the lags `stride`, 2 `stride`, .. `count` times `stride`."""
    column: int | None = None
    level: int = 0

    @property
    def lags(self) -> range:
        """The lags that it averages: none unless it is on the target's scale."""
        if self.kind == "mean":
            return range(self.stride, self.stride * self.count + 1, self.stride)
        return range(self.lag, self.lag + (self.kind == "lag"))

    @property
    def is_indicator(self) -> bool:
        return self.kind == "indicator"

    def name(self, infos: Sequence[ColumnInfo]) -> str:
        if self.kind == "lag":
            return f"lag_{self.lag}"
        if self.kind == "mean":
            return f"mean_{self.count}" + (f"_every_{self.stride}" if self.stride > 1 else "")
        if self.column is None:
            return "intercept"
        info = infos[self.column]
        if not self.is_indicator:
            return info.name + ("/typical" if self.kind == "relative" else "")
        return f"{info.name}={info.label(self.level)}"


INTERCEPT = Feature("intercept")


def lag_features(lags: int | Sequence[int]) -> tuple[Feature, ...]:
    listed = range(1, lags + 1) if isinstance(lags, int) else lags
    return tuple(Feature("lag", lag=lag) for lag in listed)


@dataclass(frozen=True)
class TargetTransform:
    """The scale that trees work on. The steps apply in the order of the fields."""

    series: Literal["none", "mean", "center", "change"] = "none"
    change_lag: int = 1
    link: Literal["none", "log", "sqrt"] = "none"
    log_offset: float = 0.0
    difference: int = 0
    window: Literal["none", "mean", "center"] = "none"
    window_floor_share: float = 0.05
    """Of the series' mean size, added to a window's so that zeros cannot blow up a value."""

    @property
    def keeps_level(self) -> bool:
        return self.difference == 0 and self.window == "none"

    def describe(self) -> str:
        """The steps in words."""
        series = {
            "mean": "divided by the series' mean size",
            "center": "minus the series' mean",
            "change": f"divided by the series' mean {self.change_lag}-step change",
        }
        offset = f" of that plus {self.log_offset:g}" if self.log_offset else ""
        link = {"log": f"log{offset}", "sqrt": "square root"}
        window = {"mean": "divided by the lags' mean size", "center": "minus the lags' mean"}
        steps = [
            series.get(self.series),
            link.get(self.link),
            f"{self.difference}-step difference" if self.difference else None,
            window.get(self.window),
        ]
        return ", then ".join(filter(None, steps)) or "original units"


@dataclass(frozen=True)
class Design:
    transform: TargetTransform
    features: tuple[Feature, ...]

    @property
    def window(self) -> int:
        """Values before a training row that must all exist."""
        lags = (feature.lag for feature in self.features if feature.kind == "lag")
        return max(lags, default=0) + self.transform.difference

    @property
    def reach(self) -> int:
        """Values that a forecast reads, if the series has them."""
        lags = (feature.lags[-1] for feature in self.features if feature.lags)
        return max(lags, default=0) + self.transform.difference


@dataclass(frozen=True)
class Anchor:
    """The mean of `count` values before the origin.

    They are the latest; or the latest in the target's phase of a cycle of `stride` steps; or those
    before the last value in its own phase.
    """

    kind: Literal["recent", "phase", "last_phase"]
    count: int
    stride: int = 1

    @property
    def name(self) -> str:
        if self.kind == "last_phase":
            return f"before_last_{self.count}_every_{self.stride}"
        return f"last_{self.count}" + (f"_every_{self.stride}" if self.kind == "phase" else "")


@dataclass(frozen=True)
class DirectFeature:
    """A regressor of a direct tree. Each kind sets only its own fields."""

    kind: Literal["target", "step", "level", "volatility", "numeric", "indicator"]
    anchor: Anchor | None = None
    power: float = 0.0
    """Of the step, by which an anchor of the target, or the constant 1, is multiplied."""
    column: int | None = None
    lag: int = 0
    is_past: bool = False
    """Whether the column is known only before the origin, and so stays at its last value."""
    level: int = 0

    @property
    def is_indicator(self) -> bool:
        return self.kind == "indicator"

    def name(self, infos: Sequence[ColumnInfo]) -> str:
        if self.column is None:
            name = self.anchor.name if self.anchor else "intercept"
            if self.kind != "target":
                return self.kind if self.kind == "volatility" else f"log_{self.kind}"
            return name + (f"*step^{self.power:g}" if self.power else "")
        info = infos[self.column]
        if self.is_indicator:
            return f"{info.name}={info.label(self.level)}"
        name = info.name + (f"[{-self.lag:+}]" if self.lag else "")
        return f"{name} - {self.anchor.name}" if self.anchor else name


@dataclass(frozen=True)
class DirectDesign:
    features: tuple[DirectFeature, ...]
    h: int
    """Steps are drawn from 1 to this, and later ones are taken for it."""
    level_span: int
    """The values that the level, which all else is measured from, is the mean of."""
    unit_spans: tuple[int, int]
    level_share: float
    """The unit is the mean change over those two spans, plus this share of the level."""
    least_history: int
    largest: float
    """The most units that a value counts for."""
    seed: int = 0
    least_unit: float = 1e-12
    """As a share of the level. A smaller unit is only rounding, so the series is taken as flat."""

    @property
    def reach(self) -> int:
        spans = [
            f.anchor.count * f.anchor.stride + max(f.lag, 0) for f in self.features if f.anchor
        ]
        return max(self.level_span, *self.unit_spans, *spans, *(f.lag for f in self.features)) + 1


@dataclass(frozen=True)
class Bag:
    """The rows that one tree sees: about `fraction` of them, picked by hash."""

    seed: int
    fraction: float
    chunk_rows: int = 16_384
    """The unit of parallel work. It groups the sums, and so decides their last digits."""


@dataclass(frozen=True)
class TreePlan:
    bag: Bag
    features: tuple[int, ...]
    split_features: tuple[int, ...]
    significance: float | None
    significance_divider: float
    error_threshold: float | None
    max_depth: int | None
    min_samples_leaf: int


@dataclass(frozen=True)
class Thresholds:
    kind: Literal["range", "quantile"]
    n_thresholds: int
    sample_size: int = 4096
    """Rows of a node that quantiles are taken from."""


@dataclass(frozen=True)
class Growth:
    trees: tuple[TreePlan, ...]
    grid: Thresholds
    shrinkage: float = 0.0
    """The weight, in rows, with which a node's fit leans toward its parent's."""
    warmups: tuple[TreePlan, ...] = ()
    """Trees grown first, one by one, only to set Huber weights from their errors."""
    tolerance: float = 1.0
    """A row's weight falls once a warm-up misses it by this many times its typical error."""


def draw(*names: object) -> int:
    """A random 64-bit number. Unlike NumPy's generators, a hash is the same in every release."""
    return int(series_keys(["/".join(map(str, names))])[0])
