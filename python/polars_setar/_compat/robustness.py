"""What format 2 counted as a disturbance."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Robustness:
    lasting: int
    """The steps after which a change has lasted."""
    reference: int
    """The values that the recent level is the mean of."""
    cycles: tuple[int, ...]
    """The season, then any longer ones. What returns after one of them is no disturbance."""
    starts_last: bool
    """Whether a series of this panel that sells after a long silence usually goes on selling."""
    significance: tuple[float, float] = (5.0, 8.0)
    """Standard errors that an episode must exceed, under factors and under shifts."""
    least_ratio: tuple[float, float] = (2.0, 1.5)
    """To the level, if it is short and if it has lasted. The members follow smaller moves."""
    log_offset: float = 0.05
    """As a share of the usual value, so that a zero is far down but not infinitely."""
    recurring: int = 4
    """With this many runs of zeros, or episodes of one kind, they are the series' nature."""
    slow_share: float = 0.2
    """With this share of zeros too it is a slow mover, whose bursts are ordinary."""
    launch_chance: float = 1e-5
    """Zeros before the first sale are history unless the rest makes them this unlikely."""
    latest_share: float = 0.6
    """Of the significance, for a lone rise among the latest values, which steer the forecast."""
    wanders: float = 4.0
    """A long episode must exceed this many of the series' usual moves between stretches."""
    widest_level: float = 4.0
    """A value over this many times the level before a rise did not belong to that level."""
