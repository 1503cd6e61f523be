"""Where a backtest cuts each series: counted back from the end, or at given times.

Both kinds give an array of (series, windows), earliest window first. It holds the step of each
cutoff, counted from the series' first row.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import islice

import numpy as np
import polars as pl

from polars_setar._checks import whole_number
from polars_setar._data.frames.rows import Rows
from polars_setar._data.panel import Ints
from polars_setar._data.time.clock import day_in_month, month_of, month_start
from polars_setar._data.time.formats import written_dtype
from polars_setar._data.time.grid import Grid
from polars_setar._errors import InputError
from polars_setar._limits import MAX_BACKTEST_WINDOWS, MAX_ROWS

Time = date | int | str
Cutoffs = Time | Iterable[Time] | None

# Much further back, a time in nanoseconds would overflow.
_MOST_SECONDS = 100 * 366 * 86_400


def checked_step(step: object) -> int | Grid:
    """A number of steps, or a duration."""
    if not isinstance(step, str | timedelta):
        return whole_number("step", step, 1, MAX_ROWS)
    try:
        return Grid.parse(step)
    except InputError:
        raise InputError(
            f'step must be a whole number, or a Polars duration such as "1d", got {step!r:.80}'
        ) from None


@dataclass(frozen=True)
class RollingCutoffs:
    """`n_windows` cutoffs, `step` apart, of which the last lies `gap + h` steps before the end."""

    n_windows: int
    step: int | Grid
    h: int
    gap: int
    align: str

    def steps_in(self, rows: Rows) -> Ints:
        ends = rows.steps_until(rows.latest)
        if self.align == "series" and rows.spec.missing != "zero":
            ends = np.where(rows.last_valued >= 0, rows.steps_of(rows.last_valued), -1)
        last = ends - self.gap - self.h
        counts = np.arange(self.n_windows, dtype=np.int64)[::-1]
        if isinstance(self.step, Grid):
            cutoffs = _durations_before(last, counts, self.step, rows)
        else:
            cutoffs = last[:, None] - self.step * counts
        if not (rows.has_value & (rows.steps <= rows.spread(cutoffs[:, 0]))).any():
            gap = f", gap={self.gap}" if self.gap else ""
            step = self.step.freq if isinstance(self.step, Grid) else self.step
            raise InputError(
                f"every series is too short for n_windows={self.n_windows}, h={self.h}{gap} and "
                f"step={step!r}, which hold back {(ends - cutoffs[:, 0]).min():,} steps; the "
                f"longest has {np.diff(rows.offsets).max():,} rows"
            )
        return cutoffs


def _durations_before(last: Ints, counts: Ints, step: Grid, rows: Rows) -> Ints:
    """(series, windows): the steps that lie so many times a duration before the last cutoff.

    As in Polars, days and months go by the wall clock, and hours by the time that passes.
    """
    timeline, grid, clock = rows.timeline, rows.timeline.grid, rows.timeline.format.clock
    if step.seconds is None or grid.seconds is None:
        raise InputError(f"step={step.freq!r} needs dates, but the time column holds plain numbers")
    if step.unit == grid.unit and step.step % grid.step == 0:
        return last[:, None] - min(step.step // grid.step, MAX_ROWS) * counts
    if step.seconds < grid.seconds or step.unit == "business" or not step.suits(clock):
        raise InputError(f"step={step.freq!r} does not suit data with steps of {grid.freq}")
    if step.seconds * int(counts[0]) > _MOST_SECONDS:
        raise InputError(f"step={step.freq!r} and n_windows reach back over 100 years")

    anchors = rows.anchors.take(np.s_[:, None])
    ticks = timeline.times(anchors, last[:, None])
    if step.unit == "ns":
        earlier = ticks - counts * (step.step // clock.tick_ns)
    elif step.unit == "day":
        earlier = clock.from_wall(clock.to_wall(ticks) - counts * step.step * clock.ticks_per_day)
    else:
        # From the step after the cutoff, so that the end of one month leads to those of the others.
        after = clock.to_wall(timeline.times(anchors, last[:, None] + 1))
        days, time_of_day = np.divmod(after, clock.ticks_per_day)
        months = month_of(days)
        days = day_in_month(months - counts * step.step, days - month_start(months) + 1)
        earlier = clock.from_wall(days * clock.ticks_per_day + time_of_day) - 1
    cutoffs = timeline.steps_until(anchors, earlier)
    # An hour that comes twice reads back as the first of them.
    cutoffs[:, -1] = last
    if (np.diff(cutoffs, axis=1) == 0).any():
        raise InputError(
            f"step={step.freq!r} puts two cutoffs in the same step of {grid.freq}; use a longer "
            "one, or a whole number of steps, such as 1"
        )
    return cutoffs


@dataclass(frozen=True, eq=False)
class GivenCutoffs:
    """Each series is cut at its last step that is not after the given time."""

    times: pl.Series

    @classmethod
    def checked(cls, cutoffs: object) -> GivenCutoffs:
        times = _as_series(cutoffs)
        if times.is_empty():
            raise InputError("cutoffs is empty; give at least one time")
        if len(times) > MAX_BACKTEST_WINDOWS:
            raise InputError(f"cutoffs lists more than the limit of {MAX_BACKTEST_WINDOWS:,} times")
        if times.has_nulls():
            raise InputError("cutoffs holds a null; each must be a time")
        written_dtype(times.dtype, "cutoffs")
        return cls(times.unique(maintain_order=True))

    @property
    def n_windows(self) -> int:
        return len(self.times)

    def steps_in(self, rows: Rows) -> Ints:
        ticks, _ = rows.timeline.format.ticks_of(self.times, "cutoffs")
        self._check_inside(rows, ticks)
        order = np.argsort(ticks)
        cutoffs = np.column_stack([rows.steps_until(tick) for tick in ticks[order]])
        is_repeat = (cutoffs[:, 1:] == cutoffs[:, :-1]).any(axis=0)
        if is_repeat.any():
            at = int(is_repeat.argmax())
            earlier, later = self.times.gather(order[at : at + 2])
            raise InputError(
                f"the cutoffs {earlier} and {later} fall in the same step of "
                f"{rows.timeline.grid.freq}; keep one of them"
            )
        return cutoffs

    def _check_inside(self, rows: Rows, ticks: Ints) -> None:
        latest = rows.latest
        earliest = rows.ticks[rows.has_value].min()
        is_outside = (ticks < earliest) | (ticks >= latest)
        if is_outside.any():
            show = rows.timeline.format.show
            raise InputError(
                f"the cutoff {self.times[int(is_outside.argmax())]} is outside the history: it "
                f"must be at or after the first value, at {show(earliest)}, and before the last, "
                f"at {show(latest)}"
            )


def _as_series(cutoffs: object) -> pl.Series:
    if isinstance(cutoffs, pl.Series):
        return cutoffs.alias("")
    if isinstance(cutoffs, np.ndarray):
        cutoffs = np.atleast_1d(cutoffs)
    listed = [cutoffs]
    if isinstance(cutoffs, Iterable) and not isinstance(cutoffs, str):
        listed = list(islice(cutoffs, MAX_BACKTEST_WINDOWS + 1))
    # Polars would read a number among dates as a date, and drop the time of day of a datetime.
    kinds = {int if isinstance(time, np.integer) else type(time) for time in listed}
    advice = f"cutoffs must list times of one type, like the time column's, got {cutoffs!r:.80}"
    if len(kinds - {type(None)}) > 1:
        raise InputError(advice)
    try:
        if kinds == {int}:
            return pl.Series(listed, dtype=pl.Int64)
        return pl.Series(np.array(listed) if kinds == {np.datetime64} else listed)
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError):
        raise InputError(advice) from None
