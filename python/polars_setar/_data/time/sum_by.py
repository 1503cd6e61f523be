"""The calendar periods that a horizon is summed into."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polars_setar._data.panel import Floats, Ints
from polars_setar._data.time.grid import Grid
from polars_setar._data.time.timeline import Timeline
from polars_setar._errors import InputError

# A century. The start of a much longer period may lie before any time that a column can hold.
_MOST_SECONDS = 100 * 366 * 86_400


def checked_period(sum_by: object) -> str | None:
    """The duration as Polars spells it."""
    if sum_by is None:
        return None
    try:
        period = Grid.parse(sum_by)
    except InputError:
        period = None
    if period is None or period.unit not in ("ns", "day", "month"):
        raise InputError(
            f'sum_by must be a Polars duration such as "1d", "1w" or "1mo", got {sum_by!r:.80}'
        )
    if (period.seconds or 0) > _MOST_SECONDS:
        raise InputError(f"sum_by={sum_by!r} is longer than the limit of 100 years")
    return str(period.freq)


def check_period(sum_by: str, timeline: Timeline) -> None:
    period, step = Grid.parse(sum_by), timeline.grid
    if period.seconds is None or step.seconds is None:
        raise InputError(
            f"sum_by={sum_by!r} needs dates, but the time column holds plain numbers; if they "
            "stand for dates, as 202403 can, pass freq"
        )
    if period.seconds < step.seconds:
        minutes = ' ("m" is minutes, "mo" months)' if sum_by.endswith("m") else ""
        raise InputError(f"sum_by={sum_by!r}{minutes} is shorter than a step of {step.freq}")
    if not period.suits(timeline.format.clock):
        raise InputError(f"sum_by={sum_by!r} is finer than the time column; use whole days")


class Periods(NamedTuple):
    """The periods of each series' horizon, counted from 0. Some series may have one fewer."""

    of_steps: Ints
    """(series, steps): the period that each step falls in."""
    starts: Ints
    """(series, periods): the time that each period starts at."""
    n_steps: Ints
    """(series, periods). Zero for a period that the series does not have."""

    @classmethod
    def of(cls, sum_by: str | None, timeline: Timeline, ticks: Ints) -> Periods:
        """A step belongs to the period of its date. Without `sum_by`, each is its own period."""
        if sum_by is None:
            return cls.of_single_steps(ticks)
        times = timeline.format.clock.column(ticks.reshape(-1))
        truncated = times.dt.truncate(sum_by).to_physical().to_numpy().reshape(ticks.shape)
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
