"""What members made of trees share, which is what lets them be read as tables."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from polars_setar._checks import require
from polars_setar._data.panel import ColumnInfo, Flags, Floats
from polars_setar._models.member import Member
from polars_setar._native.trees import Trees


class Regressor(Protocol):
    @property
    def column(self) -> int | None: ...

    @property
    def level(self) -> int: ...

    @property
    def is_indicator(self) -> bool: ...

    def name(self, infos: Sequence[ColumnInfo]) -> str: ...


@dataclass(frozen=True)
class TreeMember(Member):
    trees: Trees

    @property
    @abstractmethod
    def features(self) -> Sequence[Regressor]: ...

    @property
    def regressors(self) -> Sequence[Regressor]:
        """The features as the tables and charts name them."""
        return self.features

    @property
    def coefficients(self) -> Floats:
        """A row for each leaf."""
        return self.trees.coefficients.reshape(-1, len(self.features))

    @property
    def columns(self) -> frozenset[int]:
        return frozenset(f.column for f in self.features if f.column is not None)

    def stable_leaves(self) -> Flags:
        """Whether each leaf's forecasts would settle, as they do unless they are fed back."""
        return np.ones(len(self.coefficients), dtype=np.bool_)

    def check(self, infos: Sequence[ColumnInfo]) -> None:
        require(self.features, "the number of regressors")
        self.trees.check(len(self.features))
        for feature in self.features:
            if feature.column is not None:
                require(feature.column in range(len(infos)), "a regressor's column")
                levels = infos[feature.column].levels
                require(levels is not None or not feature.is_indicator, "a regressor")
                require(feature.level in range(len(levels or [0])), "a regressor's level")
