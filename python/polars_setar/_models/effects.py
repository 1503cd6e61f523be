"""What a forecaster asks of its effects: to take them out of a history, and to put them back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple, Protocol

from polars_setar._data.panel import Arrays, ColumnInfo, Flags, Floats, Future, Ints, Panel
from polars_setar._models.anomalies import Anomalies
from polars_setar._native.runtime import Runtime

View = Literal["whole", "lagged", "plain"]
"""The field of `Inputs` that a member works on."""


class Inputs(NamedTuple):
    """A panel as members see it."""

    whole: Panel
    """Without its disturbances, but with all its effects."""
    plain: Panel
    """Without its effects too, and with holes where it is closed."""
    lagged: Panel
    """For members that take lags, and so need a value in every row. Format 2 left the season in."""
    lengths: Ints
    """Each series' steps since its launch."""
    state: Arrays
    anomalies: Anomalies


class Restoring(Protocol):
    """Puts the effects of a horizon back. The arrays are (series, steps)."""

    def __call__(self, values: Floats, view: View = "lagged") -> Floats:
        """For the forecasts of a member that works on this view."""

    @property
    def is_closed(self) -> Flags:
        """Where the effects leave nothing but zero."""


class Parts(NamedTuple):
    """A forecast taken apart. The arrays are (series, steps)."""

    level: Floats
    effects: dict[str, Floats]
    is_factor: Flags
    """For each series, whether its parts multiply. Otherwise they add."""


class EffectRow(NamedTuple):
    """A row of `effects()`."""

    effect: str
    value: str
    factor: float | None
    shift: float | None
    varies_by: str | None
    std_error: float | None = None


@dataclass(frozen=True)
class Effects(ABC):
    """Each method's `state` is what `remove` returned for the series in question."""

    kind: ClassVar[str]
    """Names the class in model files."""

    @property
    @abstractmethod
    def columns(self) -> frozenset[int]:
        """The panel's columns that it reads."""

    @property
    def looks_ahead(self) -> bool:
        """Whether it reads `Future.beyond`."""
        return False

    @abstractmethod
    def remove(
        self, raw: Panel, runtime: Runtime, exempt: Flags | None = None, known: Arrays | None = None
    ) -> Inputs:
        """Series that are `exempt` pass unchanged.

        `known` is the state that an earlier history left, whose own effects are then kept.
        """

    @abstractmethod
    def ahead(
        self, state: Arrays, infos: tuple[ColumnInfo, ...], future: Future, runtime: Runtime
    ) -> tuple[list[Floats], Restoring]:
        """The scaled columns of a horizon, and its effects."""

    @abstractmethod
    def parts(
        self,
        state: Arrays,
        infos: tuple[ColumnInfo, ...],
        future: Future,
        forecast: Floats,
        runtime: Runtime,
    ) -> Parts:
        """The level and the effects that make up this forecast."""

    @abstractmethod
    def part_names(self, infos: Sequence[ColumnInfo]) -> list[str]:
        """The keys of `Parts.effects`."""

    @abstractmethod
    def rows(self, state: Arrays, infos: Sequence[ColumnInfo], static: Floats) -> list[EffectRow]:
        """The panel's effects, in words. `static` has a row for each static column."""

    @abstractmethod
    def is_closed(self, state: Arrays) -> Flags:
        """Whether each series has times of the week that are forecast as closed."""

    @abstractmethod
    def far_values(
        self, state: Arrays, infos: Sequence[ColumnInfo], columns: Sequence[Floats]
    ) -> Iterator[tuple[Flags, str]]:
        """The series whose horizon has a covariate far from any seen, and what to say of it."""

    @abstractmethod
    def check(self, infos: Sequence[ColumnInfo]) -> None:
        """Raise ValueError unless its fields, as read from a file, make a working model."""
