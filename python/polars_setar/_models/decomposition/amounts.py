"""From a series' values to the amounts that the log link works on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from polars_setar import _kernels
from polars_setar._checks import require
from polars_setar._data.panel import Arrays, Flags, Floats, Ints, Panel
from polars_setar._models.decomposition.closures import Closing
from polars_setar._native.runtime import Runtime


class Amounts(NamedTuple):
    """amount = (value + offset) / size."""

    panel: Panel
    offsets: Floats
    sizes: Floats
    """Zero for a series that is left as it is."""


@dataclass(frozen=True)
class Preparation:
    """`_fit/settings.py` gives the values and reasons."""

    history: int
    offset_multiple: float
    offset_size: float
    offset_ramp: float
    offset_quantile: float
    launch_gaps: float
    """Zero takes leading zeros at face value."""
    usual_gap: float
    """The zeros between two sales, in a typical series of the panel."""
    closings: tuple[Closing, ...]
    light_power: float = 1.0
    """A weight below its series' mean is raised to this power."""

    def launches(self, raw: Panel, runtime: Runtime) -> Ints:
        """The leading zeros of each series that came before its launch.

        They did if they outlast both its longest later run of zeros, and `launch_gaps` times its
        mean gap between sales. The panel's usual gap counts as one more gap.
        """
        leading, n_zeros, n_sales, longest = _kernels.zero_runs(runtime.runner, raw).T
        gaps = (n_zeros + self.usual_gap) / np.maximum(n_sales, 1)
        is_launch = (n_sales > 0) & (leading > np.maximum(self.launch_gaps * gaps, longest))
        return np.asarray(leading * is_launch * (self.launch_gaps > 0), dtype=np.int64)

    def latest(self, raw: Panel, launches: Ints) -> Panel:
        """The rows that are looked at."""
        steps = np.minimum(raw.lengths - launches, self.history)
        if steps.sum() < len(raw.values):
            raw = raw.windows(np.arange(raw.n_series), raw.ends, steps)
        return replace(raw, times=raw.times and raw.times.compacted())

    def amounts(self, panel: Panel, exempt: Flags, known: Arrays | None = None) -> Amounts:
        """A series that is never negative has no offset, so its effects are factors. The further
        below zero it goes, the larger its offset, and the more its effects are like shifts.

        `known` has the offsets and sizes of an earlier fit, which more rows went into.
        """
        if known:
            offsets = known["offset"]
        else:
            depths, size = self._depths(panel), np.nan_to_num(panel.means(np.abs(panel.values)))
            offsets = self.offset_multiple * depths + np.minimum(
                self.offset_ramp * depths, self.offset_size * size
            )
        lifted = panel.values + panel.per_row(offsets) if offsets.any() else panel.values
        sizes = np.nan_to_num(panel.means(lifted.clip(0))) * ~exempt
        if known:
            sizes = np.where((sizes > 0) & (known["size"] > 0), known["size"], sizes)
        values = lifted / panel.per_row(np.where(sizes > 0, sizes, np.nan))
        amounts = replace(panel, values=values, weights=self._weights(panel))
        return Amounts(amounts, offsets * (sizes > 0), sizes)

    def _weights(self, panel: Panel) -> Floats | None:
        if panel.weights is None or self.light_power == 1:
            return panel.weights
        means = panel.means(np.where(panel.weights > 0, panel.weights, np.nan))
        relative = panel.weights / panel.per_row(np.nan_to_num(means, nan=1.0))
        return np.asarray(relative * np.minimum(relative, 1) ** (self.light_power - 1))

    def _depths(self, panel: Panel) -> Floats:
        """How far below zero each series' low quantile lies. It skips at least the lowest value."""
        rows = np.flatnonzero(panel.values < 0)
        series = panel.series_of(rows)
        depths = np.append(-panel.values[rows][np.lexsort((panel.values[rows], series))], 0.0)
        counts = np.bincount(series, minlength=panel.n_series)
        ranks = np.maximum(self.offset_quantile * panel.lengths, panel.lengths > 2).astype(np.int64)
        return depths[np.where(ranks < counts, counts.cumsum() - counts + ranks, -1)]

    def check(self) -> None:
        require(1 <= self.history < 2**32, "a history")
        require(0 <= self.offset_multiple <= 100 and 0 <= self.offset_quantile < 1, "an offset")
        require(0 <= self.offset_size <= 100 and 0 <= self.offset_ramp <= 1e6, "an offset")
        require(0 <= self.launch_gaps <= 1e6 and 0 <= self.usual_gap <= 2**32, "a launch")
        require(1 <= self.light_power <= 4, "the power of a weight")
        for closing in self.closings:
            closing.check()
