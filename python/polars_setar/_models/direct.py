"""SETAR trees on rows of (series, origin, step), which forecast each step directly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polars_setar import _kernels
from polars_setar._checks import require
from polars_setar._data.panel import Arrays, ColumnInfo, Floats, Ints, Panel
from polars_setar._limits import MAX_HORIZON, MAX_LAG, MAX_REGRESSORS
from polars_setar._models.effects import View
from polars_setar._models.member import Ahead, Paths
from polars_setar._models.origins import Origins
from polars_setar._models.tree_member import TreeMember
from polars_setar._native.design import DirectDesign, DirectFeature
from polars_setar._native.runtime import Runtime


def describe(design: DirectDesign, view: View) -> str:
    unit = "level and change" if design.level_share else "change"
    effects = "with its effects" if view == "whole" else "without effects"
    return f"direct, {effects}: minus the recent level, divided by the recent {unit}"


@dataclass(frozen=True)
class DirectTrees(TreeMember):
    kind = "direct_trees"

    design: DirectDesign

    @property
    def view(self) -> View:
        return "plain"

    def describe(self) -> str:
        return describe(self.design, self.view)

    @property
    def features(self) -> Sequence[DirectFeature]:
        return self.design.features

    @property
    def _remembered(self) -> set[int | None]:
        """The columns that are read before the origin."""
        return {f.column for f in self.features if f.anchor or f.lag > 0 or f.is_past}

    def summarise(self, panel: Panel, runtime: Runtime) -> Arrays:
        reach = self.design.reach
        tails = panel.tails(panel.values, reach)
        # After a very long hole, the last value is still something to go on.
        if (is_blank := np.isnan(tails).all(axis=1)).any():
            tails[is_blank, :1] = _kernels.tails(runtime.runner, panel, 1, 1)[is_blank]
        return {"tails": tails} | {
            f"column_{at}": panel.tails(column, reach)
            for at, column in enumerate(panel.columns)
            if at in self._remembered
        }

    def count_windows(self, panel: Panel, runtime: Runtime) -> Ints:
        n_values = _kernels.extents(runtime.runner, panel)[:, 2].astype(np.int64)
        return (n_values - self.design.least_history).clip(0)

    def forecast(self, origins: Origins, state: Arrays, ahead: Ahead, runtime: Runtime) -> Paths:
        tails, used = state["tails"], self.columns
        values = np.hstack([tails, np.full((len(tails), ahead.h), np.nan)])

        def whole(at: int, column: Floats) -> Floats:
            if ahead.infos[at].kind == "static":
                return column[:, 0]
            return np.hstack([state.get(f"column_{at}", tails), column]) if at in used else values

        panel = Panel.of_rows(
            values, ahead.infos, [whole(*each) for each in enumerate(ahead.columns)]
        )
        trees = vars(self.trees)
        return Paths(_kernels.forecast_direct(runtime.runner, panel, self.design, trees, ahead.h))

    def check(self, infos: Sequence[ColumnInfo]) -> None:
        super().check(infos)
        design = self.design
        require(len(self.features) <= MAX_REGRESSORS and design.h <= MAX_HORIZON, "a design")
        require(design.reach <= 4 * MAX_LAG and design.level_share >= 0, "a design")
        require(0 <= design.least_unit <= 1, "a design's least unit")
        spans = (design.h, design.level_span, *design.unit_spans)
        require(min(spans) >= 1 and design.least_history >= 0 and design.largest > 0, "a design")
        for feature in self.features:
            if anchor := feature.anchor:
                require(min(anchor.count, anchor.stride) >= 1, "a regressor's anchor")
            require(abs(feature.power) <= 1 and abs(feature.lag) <= MAX_LAG, "a regressor")
            reads_column = feature.kind in ("numeric", "indicator")
            require(reads_column == (feature.column is not None), "a regressor")
            if feature.column in self._remembered - {None}:
                require(infos[feature.column or 0].kind != "static", "a regressor")
