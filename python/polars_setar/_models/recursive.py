"""SETAR trees on lags, each of which feeds its own forecasts back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polars_setar import _kernels
from polars_setar._checks import require
from polars_setar._data.panel import Arrays, ColumnInfo, Flags, Floats, Ints, Panel
from polars_setar._limits import MAX_LAG, MAX_REGRESSORS
from polars_setar._models.member import Ahead, Paths
from polars_setar._models.origins import Origins
from polars_setar._models.stability import are_stable
from polars_setar._models.tree_member import TreeMember
from polars_setar._native.design import Design, Feature, TargetTransform, lag_features
from polars_setar._native.runtime import Runtime
from polars_setar._native.stats import count_windows
from polars_setar._native.trees import Trees


class RecursionInputs(NamedTuple):
    """The arrays that the kernel reads, each with a row for each series."""

    tails: Floats
    lengths: Ints
    scales: Floats
    future: Sequence[Floats]
    column_sizes: Floats
    lows: Floats
    highs: Floats
    alarms: Floats


@dataclass(frozen=True)
class RecursiveTrees(TreeMember):
    kind = "recursive_trees"

    design: Design
    positive_only: bool = False
    """What was learnt of the level of positive series is no guide to one mostly below zero."""

    def describe(self) -> str:
        return self.design.transform.describe()

    @property
    def features(self) -> Sequence[Feature]:
        return self.design.features

    @property
    def reach(self) -> int:
        return self.design.reach

    @property
    def window(self) -> int:
        return self.design.window

    def stable_leaves(self) -> Flags:
        return are_stable(self.design, self.coefficients)

    def summarise(self, panel: Panel, runtime: Runtime) -> Arrays:
        relative = [f.column for f in self.features if f.kind == "relative"]
        sizes = np.zeros((panel.n_series, len(panel.infos) if relative else 0))
        for column in filter(lambda column: column in relative, range(len(panel.infos))):
            sizes[:, column] = _kernels.typical_sizes(runtime.runner, panel.of_column(column))[:, 0]
        # A series that it cannot take has no scale, which must not keep the model from being saved.
        scales = np.nan_to_num(_kernels.scales(runtime.runner, panel, self.design.transform))
        return {"scales": scales, "column_sizes": sizes}

    @property
    def _takes_zero(self) -> bool:
        return self.design.transform.link != "log" or self.design.transform.log_offset > 0

    def takes(self, origins: Origins) -> Flags:
        lowest, highest = origins.extents.T
        taken: Flags = (lowest >= -highest) | (not self.positive_only)
        if self.design.transform.link != "none":
            taken &= lowest >= 0 if self._takes_zero else lowest > 0
        return taken

    def refusal(self) -> str:
        return (
            f"this model was fitted with transform={self.design.transform.link!r}, and cannot "
            f"take {'negative' if self._takes_zero else 'zero or negative'} values"
        )

    def count_windows(self, panel: Panel, runtime: Runtime) -> Ints:
        return count_windows(panel, runtime, self.design)

    def forecast(self, origins: Origins, state: Arrays, ahead: Ahead, runtime: Runtime) -> Paths:
        sizes = state["column_sizes"]
        if not sizes.size:
            sizes = np.broadcast_to(0.0, (len(sizes), len(ahead.columns)))
        inputs = RecursionInputs(
            origins.tails, origins.lengths, state["scales"], ahead.columns, sizes, *ahead.limits
        )
        return Paths(*_kernels.forecast(runtime.runner, self.design, vars(self.trees), inputs))

    def check(self, infos: Sequence[ColumnInfo]) -> None:
        super().check(infos)
        transform = self.design.transform
        require(transform.change_lag >= 1 and transform.difference >= 0, "a transform")
        require(min(transform.log_offset, transform.window_floor_share) >= 0, "a transform")
        require(len(self.features) <= MAX_REGRESSORS, "the number of regressors")
        for feature in self.features:
            steps = {"lag": [feature.lag], "mean": [feature.stride, feature.count]}
            require(all(n > 0 for n in steps.get(feature.kind, [])), "a lag")
            require(min(feature.lag, feature.stride, feature.count) >= 0, "a lag")
            reads_column = feature.kind in ("numeric", "relative", "indicator")
            require(reads_column == (feature.column is not None), "a regressor")
        require(self.window > transform.difference and self.reach <= 2 * MAX_LAG, "a design")


def repeating_tree() -> RecursiveTrees:
    """One leaf that repeats the last value."""
    return RecursiveTrees("naive", Trees.fixed([1.0]), Design(TargetTransform(), lag_features(1)))
