"""The periods that a horizon is summed into: those of the calendar, or so many steps each."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Integral
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_setar._checks import whole_number
from polars_setar._data.panel import Floats, Ints
from polars_setar._data.time.clock import Clock
from polars_setar._data.time.grid import Grid
from polars_setar._data.time.timeline import Anchors, Timeline
from polars_setar._errors import InputError
from polars_setar._limits import MAX_HORIZON

# A century. The start of a much longer period may lie before any time that a column can hold.
_MOST_SECONDS = 100 * 366 * 86_400
_HOUR_SECONDS = 3600


def checked_sum_by(sum_by: object) -> str | int | None:
    """A number of steps, or a duration as Polars spells it."""
    if isinstance(sum_by, Integral) and not isinstance(sum_by, bool):
        return whole_number("sum_by", sum_by, 1, MAX_HORIZON)
    if sum_by is None:
        return None
    try:
        period = Grid.parse(sum_by)
    except InputError:
        period = None
    if period is None or period.unit not in ("ns", "day", "month"):
        raise InputError(
            'sum_by must be a Polars duration such as "1d", "1w" or "1mo", or a whole number of '
            f"steps, got {sum_by!r:.80}"
        )
    if (period.seconds or 0) > _MOST_SECONDS:
        raise InputError(f"sum_by={sum_by!r} is longer than the limit of 100 years")
    return str(period.freq)


def check_period(sum_by: str | int, timeline: Timeline) -> None:
    if isinstance(sum_by, int):
        return
    period, step = Grid.parse(sum_by), timeline.grid
    if period.seconds is None or step.seconds is None:
        raise InputError(
            f"sum_by={sum_by!r} needs dates, but the time column holds plain numbers; if they "
            "stand for dates, as 202403 can, pass freq. Otherwise pass a number of steps"
        )
    if period.seconds < step.seconds:
        minutes = ' ("m" is minutes, "mo" months)' if sum_by.endswith("m") else ""
        raise InputError(f"sum_by={sum_by!r}{minutes} is shorter than a step of {step.freq}")
    if not period.suits(timeline.format.clock):
        raise InputError(f"sum_by={sum_by!r} is finer than the time column; use whole days")


def period_starts(sum_by: str, clock: Clock, ticks: Ints) -> Ints:
    """The start of the period that each of these times falls in."""
    return _on_its_clock(sum_by, clock, ticks, lambda times: times.dt.truncate(sum_by))


def steps_in_periods(sum_by: str, timeline: Timeline, anchors: Anchors, starts: Ints) -> Ints:
    """How many steps of their series' grid make up the whole periods that have these starts."""
    clock = timeline.format.clock
    ends = _on_its_clock(sum_by, clock, starts, lambda times: times.dt.offset_by(sum_by))
    # Where the clocks skip midnight a period starts late, but the next one does not.
    ends = period_starts(sum_by, clock, ends)
    return timeline.steps_until(anchors, ends - 1) - timeline.steps_until(anchors, starts - 1)


def _on_its_clock(
    sum_by: str, clock: Clock, ticks: Ints, move: Callable[[pl.Series], pl.Series]
) -> Ints:
    """Periods of over an hour go by the wall clock, so that an hour which comes twice cannot
    start one twice."""

    def moved(on: Clock, times: Ints) -> Ints:
        found = move(on.column(times.reshape(-1))).to_physical().to_numpy()
        return found.astype(np.int64).reshape(times.shape)

    if not clock.shifts or (Grid.parse(sum_by).seconds or 0) <= _HOUR_SECONDS:
        return moved(clock, ticks)
    return clock.from_wall(moved(Clock(clock.unit), clock.to_wall(ticks)))


class Periods(NamedTuple):
    """The periods of each series' horizon, counted from 0. Some series may have one fewer."""

    of_steps: Ints
    """(series, steps): the period that each step falls in."""
    starts: Ints
    """(series, periods): the time that each period starts at."""
    n_steps: Ints
    """(series, periods). Zero for a period that the series does not have."""

    @classmethod
    def of(cls, sum_by: str | int | None, timeline: Timeline, ticks: Ints) -> Periods:
        """A step belongs to the period of its date, or for a number, of its place in the horizon.

        Without `sum_by`, each is its own period.
        """
        if sum_by is None:
            return cls.of_single_steps(ticks)
        if isinstance(sum_by, int):
            truncated = ticks[:, np.arange(ticks.shape[1]) // sum_by * sum_by]
        else:
            truncated = period_starts(sum_by, timeline.format.clock, ticks)
        of_steps = np.zeros(ticks.shape, dtype=np.int64)
        of_steps[:, 1:] = (truncated[:, 1:] != truncated[:, :-1]).cumsum(axis=1)

        series = np.arange(len(ticks))[:, None]
        starts, n_steps = np.zeros((2, len(ticks), of_steps.max() + 1), dtype=np.int64)
        starts[series, of_steps] = truncated
        np.add.at(n_steps, (series, of_steps), 1)
        return cls(of_steps, starts, n_steps)

    @classmethod
    def of_single_steps(cls, ticks: Ints) -> Periods:
        steps = np.broadcast_to(np.arange(ticks.shape[1]), ticks.shape)
        return cls(steps, ticks, np.broadcast_to(np.int64(1), ticks.shape))

    def take(self, series: Ints) -> Periods:
        return Periods(*(array[series] for array in self))

    def sums(self, values: Floats) -> Floats:
        """From (series, steps) to (series, periods)."""
        totals = np.zeros(self.starts.shape)
        np.add.at(totals, (np.arange(len(values))[:, None], self.of_steps), values)
        return totals
