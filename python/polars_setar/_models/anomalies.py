"""The list of values that were set aside."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from polars_setar._data.panel import Flags, Floats, Ints, Panel

# Model files store the positions.
KINDS = ("spike", "dip", "outage", "before launch", "unsettled", "level shift", "new pattern")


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
        series = panel.series_of(rows)
        ticks = panel.times.ticks[panel.times.index[rows]]
        return cls(series, ticks, panel.values[rows], expected, kinds)

    @classmethod
    def concat(cls, parts: Sequence[Anomalies], n_series: Sequence[int]) -> Anomalies:
        starts = np.cumsum([0, *n_series[:-1]], dtype=np.int64)
        moved = (replace(p, series=p.series + s) for p, s in zip(parts, starts, strict=True))
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in moved), strict=True)))

    @classmethod
    def merge(cls, parts: Sequence[Anomalies]) -> Anomalies:
        """Of the same series, in the order of series and time."""
        joined = cls.concat(parts, [0] * len(parts))
        order = np.lexsort((joined.ticks, joined.series))
        return cls(*(values[order] for values in vars(joined).values()))

    def briefly(self) -> Anomalies:
        """With one value for each wait before a launch. Those can be a large part of a panel."""
        is_kept = ~self.are("before launch") | (np.diff(self.series, prepend=-1) != 0)
        return Anomalies(*(values[is_kept] for values in vars(self).values()))

    def are(self, *kinds: str) -> Flags:
        return np.isin(self.kinds, [KINDS.index(kind) for kind in kinds])

    def series_with(self, *kinds: str) -> Ints:
        return self.series[self.are(*kinds)]
