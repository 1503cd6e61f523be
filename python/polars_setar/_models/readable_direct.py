"""Direct trees whose regressors are named for a reader."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from polars_setar._data.panel import ColumnInfo
from polars_setar._models.direct import DirectTrees
from polars_setar._models.effects import View
from polars_setar._models.tree_member import Regressor
from polars_setar._native.design import INTERCEPT, DirectFeature, Feature


@dataclass(frozen=True)
class ReadableDirectTrees(DirectTrees):
    """They forecast as `DirectTrees` do, which keep the names that files of format 2 show."""

    kind = "readable_direct_trees"

    sees_effects: bool
    """Whether it works on the series with their effects, as a check on the decomposition."""

    @property
    def view(self) -> View:
        return "whole" if self.sees_effects else "plain"

    @property
    def regressors(self) -> Sequence[Regressor]:
        return [_as_shown(feature) for feature in self.features]


@dataclass(frozen=True)
class _StepWeighted(DirectFeature):
    """An anchor of the target times a power of the step."""

    def name(self, infos: Sequence[ColumnInfo]) -> str:
        anchor = DirectFeature(self.kind, self.anchor).name(infos)
        direction = "fading" if self.power < 0 else "growing"
        return f"{anchor} ({direction} with the step)"


@dataclass(frozen=True)
class _AgainstAnchor(DirectFeature):
    """A column less its own mean over an anchor's rows."""

    def name(self, infos: Sequence[ColumnInfo]) -> str:
        column = DirectFeature(self.kind, column=self.column, lag=self.lag).name(infos)
        anchor = DirectFeature("target", self.anchor).name(infos)
        return f"{column} (change from its {anchor})"


def _as_shown(feature: DirectFeature) -> Regressor:
    """A regressor that recursive trees have too is shown as theirs, so that it has one name."""
    if feature.power:
        return _StepWeighted(**vars(feature))
    if feature.anchor and feature.column is not None:
        return _AgainstAnchor(**vars(feature))
    if feature == DirectFeature("target"):
        return INTERCEPT
    if feature.is_indicator:
        return Feature("indicator", column=feature.column, level=feature.level)
    if replace(feature, column=None) == DirectFeature("numeric"):
        return Feature("numeric", column=feature.column)
    return feature
