"""The terms and settings of format 2's effects."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from polars_setar._compat.cycles import Cycle
from polars_setar._data.panel import Floats, Times

FOLDS = 4


def _nothing() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True)
class GroupDeviations:
    column: int
    deviations: Floats
    """(groups, levels)."""


@dataclass(frozen=True)
class Term:
    """One effect, of a cycle or of a column. A deviation d is a factor of 1 + d, or a shift."""

    pooled: Floats
    """The panel's deviation at each level."""
    window: int
    """The width of the moving level that it is measured against."""
    cycle: Cycle | None = None
    column: int | None = None
    lag: int = 0
    knots: Floats = field(default_factory=_nothing)
    """For a numeric column, once scaled."""
    groups: tuple[GroupDeviations, ...] = ()
    spread: Floats = field(default_factory=_nothing)
    """How far series differ at each level, in units of their noise. Empty if they do not."""
    decay: float = 1.0
    """What a row's weight in a series' own deviation keeps with each step of age."""
    is_seasonal: bool = False
    """Whether recursive trees are left to learn it from their lags."""
    marks_closed: bool = False

    @property
    def is_idle(self) -> bool:
        return not (self.pooled.any() or self.groups or len(self.spread))

    def folds(self, times: Times, is_yearly: bool) -> NDArray[np.uint8]:
        key = ("folds", self.cycle or is_yearly or self.window)
        if key not in times.memo:
            if self.cycle or is_yearly:
                turns = (self.cycle or Cycle("date", 366)).turns(times)
            else:
                # Blocks of time, dealt out so that no fold keeps step with a regular promotion.
                blocks = times.steps // max(self.window // 2, 1)
                turns = blocks + blocks // 5 + blocks // 23
            times.memo[key] = (turns % FOLDS).astype(np.uint8)
        folds: NDArray[np.uint8] = times.memo[key]
        return folds


@dataclass(frozen=True)
class EffectSettings:
    mode: Literal["factor", "shift"]
    history: int
    """How many of a series' latest steps are looked at."""
    least_noise: float = 0.01
    """As a share of the level, so that no series outweighs all the others."""
    closed_below: float = 0.2
    """A row whose factor is lower says more about its noise than about the level."""
    least_factor: float = 1e-6
    most_opposite: float = 0.1
    """Factors do not apply to a series with more of its size on the other side of zero."""
    closed_holes: int = 3
    closed_share: float = 0.1
    """A time of the week is closed if it ends in that many holes, and has had a value at most this
    share as often as its series has."""
    open_evidence: float = 10.0
    """The sales, in units of the noise, that show a series to be open when its panel is closed."""
    large_deviation: float = 0.05
    """A series is fitted again while its own effect of a column grows by more than this."""
    own_season: float = 2.0
    """The multiple of its noise from which a series' own season is believed in any panel."""
    scant_freedom: float = 10.0
    """That multiple is doubled where the noise has only this many degrees of freedom."""
