"""What counts as a disturbance, and the list of values that were set aside."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from polars_setar._data.panel import Flags, Floats, Ints, Panel

# In the order of the kernel's kinds. Model files store the positions.
KINDS = ("spike", "dip", "outage", "before launch", "unsettled", "level shift")


@dataclass(frozen=True)
class Robustness:
    lasting: int
    """The steps after which a change has lasted."""
    reference: int
    """The values that the recent level is the mean of."""
    cycles: tuple[int, ...]
    """The season, then any longer ones. What returns after one of them is no disturbance."""
    starts_last: bool
    """Whether a series of this panel that sells after a long silence usually goes on selling."""
    significance: tuple[float, float] = (5.0, 8.0)
    """Standard errors that an episode must exceed, under factors and under shifts."""
    least_ratio: tuple[float, float] = (2.0, 1.5)
    """To the level, if it is short and if it has lasted. The members follow smaller moves."""
    log_offset: float = 0.05
    """As a share of the usual value, so that a zero is far down but not infinitely."""
    recurring: int = 4
    """With this many runs of zeros, or episodes of one kind, they are the series' nature."""
    slow_share: float = 0.2
    """With this share of zeros too it is a slow mover, whose bursts are ordinary."""
    launch_chance: float = 1e-5
    """Zeros before the first sale are history unless the rest makes them this unlikely."""
    latest_share: float = 0.6
    """Of the significance, for a lone rise among the latest values, which steer the forecast."""
    wanders: float = 4.0
    """A long episode must exceed this many of the series' usual moves between stretches."""
    widest_level: float = 4.0
    """A value over this many times the level before a rise did not belong to that level."""


@dataclass(frozen=True)
class Anomalies:
    """One entry for each value."""

    series: Ints
    ticks: Ints
    values: Floats
    expected: Floats
    kinds: Ints

    @classmethod
    def none(cls) -> Anomalies:
        whole = np.zeros(0, dtype=np.int64)
        return cls(whole, whole, np.zeros(0), np.zeros(0), whole)

    @classmethod
    def at(cls, panel: Panel, rows: Ints, expected: Floats, kinds: Ints) -> Anomalies:
        assert panel.times is not None, "a model with effects asks for the times"
        series = np.searchsorted(panel.offsets, rows, side="right").astype(np.int64) - 1
        ticks = panel.times.ticks[panel.times.index[rows]]
        return cls(series, ticks, panel.values[rows], expected, kinds)

    @classmethod
    def concat(cls, parts: Sequence[Anomalies], n_series: Sequence[int]) -> Anomalies:
        starts = np.cumsum([0, *n_series[:-1]], dtype=np.int64)
        moved = (replace(p, series=p.series + s) for p, s in zip(parts, starts, strict=True))
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in moved), strict=True)))

    def are(self, *kinds: str) -> Flags:
        return np.isin(self.kinds, [KINDS.index(kind) for kind in kinds])

    def series_with(self, *kinds: str) -> Ints:
        return self.series[self.are(*kinds)]
