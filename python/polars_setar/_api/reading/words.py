"""Regressors' names, and the rules that lead to nodes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from polars_setar._data.panel import ColumnInfo
from polars_setar._models.decomposition.scales import ColumnScale
from polars_setar._models.tree_member import Regressor
from polars_setar._models.wording import giving_way, number
from polars_setar._native.design import DirectFeature

Interval = tuple[float, float]
"""From the first value up to, but without, the second."""

EVERYTHING: Interval = (-math.inf, math.inf)


def counted(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"


def sides(within: Interval, threshold: float) -> tuple[Interval, Interval]:
    return (within[0], threshold), (threshold, within[1])


def _change(scale: ColumnScale, scaled: float) -> str:
    """A difference of scaled values: in the column's units, or a percentage if it is logged."""
    difference = scaled * scale.unit
    if scale.is_log:
        return f"{100 * math.expm1(min(difference, 700)):+.3g}%"
    return number(difference)


@dataclass(frozen=True)
class Wording:
    infos: Sequence[ColumnInfo]
    names: dict[Regressor, str]
    scales: dict[int, ColumnScale]
    """Of the columns that trees see standardised, and that rules show in the user's units."""

    @classmethod
    def of(
        cls,
        features: Iterable[Regressor],
        infos: Sequence[ColumnInfo],
        scales: dict[int, ColumnScale],
    ) -> Wording:
        names = dict.fromkeys(features, "")
        taken: set[str] = set()
        # A user's column may be called `lag_1` or `intercept` too, and then it gives way.
        for feature in sorted(names, key=lambda feature: feature.column is not None):
            name = giving_way(feature.name(infos), taken)
            taken.add(name)
            names[feature] = name
        return cls(infos, names, scales)

    def condition(self, feature: Regressor, within: Interval) -> str:
        low, high = within
        if feature.is_indicator and feature.column is not None:
            info = self.infos[feature.column]
            verb = "is" if high == math.inf else "is not"
            return f"{info.name} {verb} {info.label(feature.level)}"
        name = self.names[feature]
        scale = None if feature.column is None else self.scales.get(feature.column)
        is_change = isinstance(feature, DirectFeature) and feature.anchor is not None
        if scale and not is_change and (scale.low, scale.high) == (0, 1):
            # A flag's two values are scaled to 0 and 1.
            allowed = [value for value in (0.0, 1.0) if low <= value < high]
            if len(allowed) == 1:
                return f"{name} is {scale.label(allowed[0])}"

        def shown(threshold: float) -> str:
            if scale is None:
                return number(threshold)
            return _change(scale, threshold) if is_change else scale.label(threshold)

        if high == math.inf:
            return f"{name} >= {shown(low)}"
        below = f"{name} < {shown(high)}"
        return below if low == -math.inf else f"{shown(low)} <= {below}"

    def rule(self, path: dict[Regressor, Interval]) -> str:
        known = {f.column for f, (low, _) in path.items() if f.is_indicator and low > -math.inf}
        conditions = [
            self.condition(feature, within)
            for feature, within in path.items()
            # Once a category's level is known, the levels that it is not go without saying.
            if not (feature.is_indicator and feature.column in known and within[1] < math.inf)
        ]
        return " and ".join(conditions) or "all rows"
