"""Members for series that leave nothing to learn: exact patterns, and a last resort."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polars_setar._checks import require
from polars_setar._data.panel import Arrays, ColumnInfo, Flags, Floats, Ints
from polars_setar._limits import MAX_LAG
from polars_setar._models.member import Ahead, Member, Paths
from polars_setar._models.origins import Origins
from polars_setar._native.runtime import Runtime


def exact_continuations(origins: Origins, h: int) -> tuple[Ints, Floats]:
    """Which series are an exact line or cycle, and their next `h` values."""
    series = np.flatnonzero(origins.patterns[:, 0])
    periods, drifts = origins.patterns[series, :1].astype(np.int64), origins.patterns[series, 1:]
    cycles, phases = np.divmod(np.arange(h), periods)
    return series, origins.tails[series[:, None], phases - periods] + (cycles + 1) * drifts


@dataclass(frozen=True)
class ExactPattern(Member):
    """A series' own exact line or cycle says more than any pooled model can."""

    kind = "exact_pattern"
    rank = 1

    longest: int

    def describe(self) -> str:
        return "an exact line or cycle, continued"

    @property
    def reach(self) -> int:
        return self.longest

    def takes(self, origins: Origins) -> Flags:
        return origins.patterns[:, 0] > 0

    def forecast(self, origins: Origins, state: Arrays, ahead: Ahead, runtime: Runtime) -> Paths:
        values = np.zeros(ahead.limits.lows.shape)
        series, continued = exact_continuations(origins, ahead.h)
        values[series] = continued
        return Paths(values)

    def check(self, infos: Sequence[ColumnInfo]) -> None:
        require(1 <= self.longest <= MAX_LAG, "the longest pattern")


@dataclass(frozen=True)
class LastValue(Member):
    """For a series that no other member takes."""

    kind = "last_value"
    rank = -1

    def describe(self) -> str:
        return "the last value, repeated"

    def forecast(self, origins: Origins, state: Arrays, ahead: Ahead, runtime: Runtime) -> Paths:
        return Paths(np.repeat(origins.tails[:, -1:], ahead.h, axis=1))
