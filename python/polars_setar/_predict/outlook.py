"""What passes from a blend to its distribution."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from polars_setar._data.panel import Arrays, Floats, Panel
from polars_setar._models.effects import Inputs
from polars_setar._models.origins import Origins
from polars_setar._native.runtime import Runtime

# A new fit keeps its quantiles at these normal scores, between which they are nearly linear.
SCORES = np.linspace(-3.5, 3.5, 57)

QuantileFunction = Callable[[float], Floats]
"""From a normal score to the quantile of each series and step."""


class Outlook(NamedTuple):
    """Each of shape (series, steps)."""

    point: Floats
    disagreement: Floats
    """The members' mean distance from the blend."""
    lows: Floats
    highs: Floats

    def take(self, series: Any) -> Outlook:
        return Outlook(*(array[series] for array in self))


@dataclass(frozen=True)
class Intervals(ABC):
    """What turns an outlook into quantiles."""

    kind: ClassVar[str]
    """Names the class in model files."""

    if TYPE_CHECKING:

        @property
        def fewest_values(self) -> int:
            """With fewer, a series has no range or change to speak of."""

    @abstractmethod
    def summarise(self, panel: Panel, inputs: Inputs, runtime: Runtime) -> Arrays:
        """What it needs of each series' history, with a row for each series."""

    @abstractmethod
    def quantiles_of(self, origins: Origins, outlook: Outlook) -> QuantileFunction: ...

    @abstractmethod
    def check(self) -> None:
        """Raise ValueError unless its fields, as read from a file, make working intervals."""
