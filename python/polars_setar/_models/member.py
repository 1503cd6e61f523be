"""What every kind of model in a blend has in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from polars_setar._data.panel import Arrays, ColumnInfo, Flags, Floats, Ints, Panel
from polars_setar._models.effects import View
from polars_setar._models.origins import Origins
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards


class Limits(NamedTuple):
    """The range that each step is held in. Each of shape (series, steps)."""

    lows: Floats
    highs: Floats
    alarms: Floats
    """Falling below this is an explosion; between it and `lows` it is a dip below zero."""


class Ahead(NamedTuple):
    """What is known of the steps to forecast."""

    columns: Sequence[Floats]
    """One for each of the panel's columns, of shape (series, steps)."""
    limits: Limits
    infos: tuple[ColumnInfo, ...]

    @property
    def h(self) -> int:
        return int(self.limits.lows.shape[1])


class Paths(NamedTuple):
    values: Floats
    """(series, steps)."""
    held: Floats | float = 0.0
    """For each series, the share of the member that the bounds had to hold."""


@dataclass(frozen=True)
class Member(ABC):
    """A fitted model. Its fields are saved as they are, so they hold all that shapes a forecast."""

    kind: ClassVar[str]
    """Names the class in model files."""
    rank: ClassVar[int] = 0
    """A series is forecast by the members of the highest rank that take it."""

    name: str

    @property
    def view(self) -> View:
        return "lagged"

    @abstractmethod
    def describe(self) -> str:
        """What it works on, in words."""

    @abstractmethod
    def forecast(self, origins: Origins, state: Arrays, ahead: Ahead, runtime: Runtime) -> Paths:
        """`state` is what `summarise` returned for these series."""

    @property
    def reach(self) -> int:
        """How many of the latest values it reads from `Origins.tails`."""
        return 1

    @property
    def window(self) -> int:
        """The values that a series needs in order not to be padded."""
        return 1

    @property
    def columns(self) -> frozenset[int]:
        """The panel's columns that it reads."""
        return frozenset()

    def summarise(self, panel: Panel, runtime: Runtime) -> Arrays:
        """Whatever else it needs of each series' history, with a row for each series."""
        return {}

    def aptness(self, origins: Origins) -> Floats:
        """For each series, a factor on this member's weight. Zero for one that it does not take."""
        return self.takes(origins).astype(np.float64)

    def takes(self, origins: Origins) -> Flags:
        return np.ones(len(origins.lengths), dtype=np.bool_)

    def refusal(self) -> str:
        """Why it does not take some series."""
        return f"{self.name} cannot forecast these values"

    def count_windows(self, panel: Panel, runtime: Runtime) -> Ints:
        """The training rows that each series gives it."""
        return np.zeros(panel.n_series, dtype=np.int64)

    def check(self, infos: Sequence[ColumnInfo]) -> None:  # noqa: B027
        """Raise ValueError unless its fields, as read from a file, make a working model."""


class Candidate(Protocol):
    """A member that is yet to be fitted."""

    @property
    def name(self) -> str: ...

    @property
    def window(self) -> int:
        """The values that it needs before its first training row."""

    def describe(self) -> str: ...

    @property
    def view(self) -> View:
        """As for its member. It is fitted on the panel that the member will see."""

    def fit(self, shards: Shards, weight: float | None) -> Member | None:
        """`weight` is its share of the blend, or None for a cheap trial. None without rows."""
