"""What passes from a blend to its distribution."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np

from polars_setar._data.panel import Arrays, Flags, Floats, Panel
from polars_setar._errors import InputError
from polars_setar._models.effects import Inputs
from polars_setar._models.intervals.dependence import Dependence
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
    noise: Floats
    """In logarithms: how much noisier than usual each kind of step is."""

    def take(self, series: Any) -> Outlook:
        return Outlook(*(array[series] for array in self))


@dataclass(frozen=True)
class Intervals(ABC):
    """What turns an outlook into quantiles."""

    kind: ClassVar[str]
    """Names the class in model files."""
    reads_disagreement: ClassVar[bool] = False
    """Whether it needs `Outlook.disagreement`, which costs a pass over the members."""

    if TYPE_CHECKING:

        @property
        def fewest_values(self) -> int:
            """With fewer, a series has no range or change to speak of."""

    @abstractmethod
    def summarise(self, panel: Panel, inputs: Inputs, runtime: Runtime) -> Arrays:
        """What it needs of each series' history, with a row for each series."""

    def are_unsold(self, origins: Origins) -> Flags:
        """The series that have only been zero, and that no range should hold."""
        return np.zeros(len(origins.lengths), dtype=np.bool_)

    def with_paths(self, wanted: str) -> Copula:
        """Itself, if it says how errors go together. `wanted` names what needs that."""
        raise InputError(
            "this model comes from a file of format 1, which does not say how errors go "
            f"together; refit it to get {wanted}"
        )

    @abstractmethod
    def quantiles_of(self, origins: Origins, outlook: Outlook) -> QuantileFunction: ...

    @abstractmethod
    def check(self) -> None:
        """Raise ValueError unless its fields, as read from a file, make working intervals."""


class Copula(Protocol):
    """Intervals that whole paths can be drawn from."""

    @property
    def dependence(self) -> Dependence: ...

    def values_at(self, origins: Origins, outlook: Outlook) -> Callable[[Floats | float], Floats]:
        """From normal scores, one for all or one for each series and step, to values."""
