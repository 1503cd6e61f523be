"""The range that each step of a forecast is held in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polars_setar import _kernels
from polars_setar._checks import require
from polars_setar._data.panel import Arrays, ColumnInfo, Flags, Floats, Panel
from polars_setar._models.member import Limits
from polars_setar._models.options import Bounds
from polars_setar._models.origins import Origins, extents_of
from polars_setar._native.runtime import Runtime
from polars_setar._native.stats import PanelStats


@dataclass(frozen=True)
class Bounding:
    bounds: Bounds
    never_negative: bool
    """Of the training panel, as are the next two."""
    widest: float
    """The largest range of any series."""
    widest_ratio: float
    """The largest ratio of a positive series' maximum to its minimum, up to ten."""
    watched: tuple[int, ...] = ()
    """The covariates whose new values widen automatic bounds."""
    margin: float = 1.0
    """In widths of the series' range. Any wider, and explosions do their damage again."""
    news_margin: float = 1.0
    """A covariate's value is new this many widths outside the range that the series has seen."""

    @classmethod
    def of(cls, bounds: Bounds, stats: PanelStats) -> Bounding:
        floors = np.maximum(stats.lows, stats.highs / 10)
        ratios = np.divide(stats.highs, floors, out=np.ones_like(floors), where=floors > 0)
        widest = float((stats.highs - stats.lows).max())
        return cls(bounds, bool((stats.lows >= 0).all()), widest, float(ratios.max()))

    def summarise(self, panel: Panel, runtime: Runtime) -> Arrays:
        """Each watched column's range, or its levels as bits modulo 64."""
        extents = np.zeros((panel.n_series, len(self.watched), 2))
        levels = np.zeros((panel.n_series, len(self.watched)), dtype=np.uint64)
        for at, column in enumerate(self.watched):
            if panel.infos[column].levels is None:
                extents[:, at] = extents_of(panel.of_column(column), runtime)
            else:
                levels[:, at] = _kernels.seen_levels(runtime.runner, panel.of_column(column))
        return {"extents": extents, "levels": levels}

    def limits(
        self, origins: Origins, infos: Sequence[ColumnInfo], future: Sequence[Floats], h: int
    ) -> Limits:
        shape = (len(origins.lengths), h)
        if self.bounds != "auto":
            low, high = self.bounds or (None, None)
            ends = (-np.inf if low is None else low, np.inf if high is None else high, -np.inf)
            return Limits(*(np.broadcast_to(np.float64(end), shape) for end in ends))

        lowest, highest = origins.extents[:, :1], origins.extents[:, 1:]
        width = highest - lowest
        if self.watched:
            # A series' range says nothing about conditions that it has never met.
            size = np.maximum(np.abs(lowest), np.abs(highest))
            widest = np.maximum(self.widest, size * (self.widest_ratio - 1))
            is_new = self._has_met_news(origins.state_of("bounds"), infos, future)
            width = np.where(is_new, np.maximum(width, widest), width)
        # A straight line gains one width in length - 1 steps, so the margin admits any.
        margin = np.arange(1.0, h + 1) / np.maximum(origins.lengths[:, None] - 1, 1)
        margin += self.margin
        margin *= width
        alarms = lowest - margin
        floor = np.where(self.never_negative & (lowest >= 0), 0.0, -np.inf)
        return Limits(np.maximum(alarms, floor), highest + margin, alarms)

    def _has_met_news(
        self, seen: Arrays, infos: Sequence[ColumnInfo], future: Sequence[Floats]
    ) -> Flags:
        """Whether, by each step, a covariate has had a value unlike any in the series' history."""
        is_new = np.zeros(future[self.watched[0]].shape, dtype=bool)
        for at, column in enumerate(self.watched):
            values = future[column]
            if infos[column].levels is None:
                low, high = seen["extents"][:, at, :1], seen["extents"][:, at, 1:]
                slack = self.news_margin * (high - low)
                is_new |= (values < low - slack) | (values > high + slack)
            else:
                bit = np.fmax(values, 0).astype(np.uint64) % np.uint64(64)
                is_new |= (seen["levels"][:, at, None] >> bit) & np.uint64(1) == 0
        return np.logical_or.accumulate(is_new, axis=1)

    def check(self, infos: Sequence[ColumnInfo]) -> None:
        require(min(self.widest, self.widest_ratio, self.margin, self.news_margin) >= 0, "a bound")
        covariates = [at for at, info in enumerate(infos) if info.kind == "covariate"]
        require(set(self.watched) <= set(covariates), "a watched column")
