"""Numeric columns on a common footing, and held within the range that training saw."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from polars_setar import _kernels
from polars_setar._data.panel import Floats, Panel
from polars_setar._native.runtime import Runtime


@dataclass(frozen=True)
class ColumnScale:
    column: int
    is_relative: bool
    """Whether it is first divided by its typical size in the same series, as suits a price."""
    low: float
    high: float
    centre: float
    spread: float

    def apply(self, values: Floats, sizes: Floats) -> Floats:
        if self.is_relative:
            values = values / np.where(sizes > 0, sizes, np.nan)
        scaled: Floats = (values.clip(self.low, self.high) - self.centre) / self.spread
        return scaled


def typical_sizes(panel: Panel, column: int, runtime: Runtime) -> Floats:
    return _kernels.typical_sizes(runtime.runner, panel.of_column(column))[:, 0]


def scaled(
    panel: Panel, scales: Sequence[ColumnScale], runtime: Runtime, known: Floats | None = None
) -> tuple[Panel, Floats]:
    """The panel with those columns scaled, and each series' typical size of each."""
    columns, sizes = list(panel.columns), np.ones((panel.n_series, len(scales)))
    for at, scale in enumerate(scales):
        values, size = columns[scale.column], sizes[:, at]
        if scale.is_relative:
            sizes[:, at] = (
                typical_sizes(panel, scale.column, runtime) if known is None else known[:, at]
            )
            size = np.repeat(size, np.diff(panel.offsets))
        if panel.infos[scale.column].kind == "past":
            values = _carried_forward(values, panel)
        columns[scale.column] = scale.apply(values, size)
    return replace(panel, columns=tuple(columns)), sizes


def _carried_forward(values: Floats, panel: Panel) -> Floats:
    is_source = ~np.isnan(values)
    is_source[panel.offsets[:-1][np.diff(panel.offsets) > 0]] = True
    return values[np.maximum.accumulate(np.where(is_source, np.arange(len(values)), 0))]
