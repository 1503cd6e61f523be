"""Where a backtest cuts each series: counted back from the end, or at given times.

Both kinds give an array of (series, windows), earliest window first. It holds the step of each
cutoff, counted from the series' first row.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from itertools import islice

import numpy as np
import polars as pl

from polars_setar._data.frames.rows import Rows
from polars_setar._data.panel import Ints
from polars_setar._data.time.formats import written_dtype
from polars_setar._errors import InputError
from polars_setar._limits import MAX_BACKTEST_WINDOWS

Time = date | int | str
Cutoffs = Time | Iterable[Time] | None


@dataclass(frozen=True)
class RollingCutoffs:
    """`n_windows` cutoffs, `step` apart, of which the last lies `h` steps before the end."""

    n_windows: int
    step: int
    h: int
    align: str

    def steps_in(self, rows: Rows) -> Ints:
        ends = rows.steps_until(rows.latest)
        if self.align == "series" and rows.spec.missing != "zero":
            ends = np.where(rows.last_valued >= 0, rows.steps_of(rows.last_valued), -1)
        held_back = self.h + self.step * np.arange(self.n_windows, dtype=np.int64)[::-1]
        cutoffs = ends[:, None] - held_back
        if not (rows.has_value & (rows.steps <= rows.spread(cutoffs[:, 0]))).any():
            raise InputError(
                f"every series is too short for n_windows={self.n_windows}, h={self.h} and "
                f"step={self.step}, which hold back {held_back[0]:,} steps; the longest "
                f"has {np.diff(rows.offsets).max():,} rows"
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
