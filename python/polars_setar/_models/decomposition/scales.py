"""Numeric columns on a common footing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from polars_setar._checks import require
from polars_setar._data.panel import ColumnInfo, Floats, Panel
from polars_setar._limits import MAX_MAGNITUDE
from polars_setar._models.wording import number


@dataclass(frozen=True)
class ColumnScale:
    """scaled = (link(value) - centre) / unit, held between `least` and `most`."""

    column: int
    is_log: bool
    """For a number that is always positive, whose coefficient is then an elasticity."""
    is_relative: bool
    """Whether each series has a centre of its own, as suits a price."""
    centre: float
    unit: float
    low: float
    """This and `high` are the range of the scaled values in training."""
    high: float
    least: float
    most: float

    def linked(self, values: Floats) -> Floats:
        return np.log(np.maximum(values, np.finfo(float).tiny)) if self.is_log else values

    def centres(self, panel: Panel) -> Floats:
        """For each series. NaN for one that has no value to take its own from."""
        if not self.is_relative:
            return np.full(panel.n_series, self.centre)
        values = panel.columns[self.column]
        return panel.means(self.linked(np.where(values > 0, values, np.nan)))

    def unheld(self, values: Floats, centres: Floats) -> Floats:
        return (self.linked(values) - centres) / self.unit

    def apply(self, values: Floats, centres: Floats) -> Floats:
        """An unknown value is the usual one, 0."""
        held = self.unheld(values, centres).clip(self.least, self.most)
        return np.where(np.isnan(held), 0.0, held)

    def original(self, scaled: Floats) -> Floats:
        """In the user's units, or for a relative column as a multiple of the usual value."""
        linked = scaled * self.unit + (0.0 if self.is_relative else self.centre)
        return np.exp(linked.clip(-700, 700)) if self.is_log else linked

    def label(self, scaled: float) -> str:
        value = float(self.original(np.array(scaled)))
        if self.is_relative:
            return f"{value:.3g} x usual"
        return number(0.0 if abs(value) < 1e-9 * self.unit and not self.is_log else value)

    def far_value(self, name: str, scaled: float) -> str:
        value, low, high = self.original(np.array([scaled, self.low, self.high]))
        if self.is_relative:
            return (
                f"{name!r} reaches {value:.2g} times its usual size, and was from {low:.2g} to "
                f"{high:.2g} times"
            )
        return f"{name!r} reaches {value:g}, and was from {self.label(self.low)} to {high:g}"

    def check(self, infos: Sequence[ColumnInfo]) -> None:
        require(self.column in range(len(infos)), "a scale's column")
        info = infos[self.column]
        require(info.levels is None and not (self.is_relative and info.kind == "static"), "a scale")
        require(0 < self.unit <= 4 * MAX_MAGNITUDE and abs(self.centre) <= MAX_MAGNITUDE, "a scale")
        require(-1e6 <= self.least <= self.low < self.high <= self.most <= 1e6, "a column's range")


def scaled(
    panel: Panel, scales: Sequence[ColumnScale], known: Floats | None = None
) -> tuple[Panel, Floats]:
    """The panel with those columns scaled, and each series' centre of each, unless it is known."""
    columns, centres = list(panel.columns), np.zeros((panel.n_series, len(scales)))
    for at, scale in enumerate(scales):
        own = scale.centres(panel)
        centres[:, at] = (
            own if known is None else np.where(np.isnan(known[:, at]), own, known[:, at])
        )
        values, centre = columns[scale.column], centres[:, at]
        if not panel.is_static[scale.column]:
            values, centre = carried_forward(values, panel), panel.per_row(centre)
        columns[scale.column] = scale.apply(values, centre)
    return replace(panel, columns=tuple(columns)), centres


def carried_forward(values: Floats, panel: Panel) -> Floats:
    is_source = ~np.isnan(values)
    if is_source.all():
        return values
    is_source[panel.offsets[:-1][np.diff(panel.offsets) > 0]] = True
    return values[np.maximum.accumulate(np.where(is_source, np.arange(len(values)), 0))]
