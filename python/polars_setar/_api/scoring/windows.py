"""The rows of a forecast, placed in their series' history. A window is one series at one cutoff."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_setar._data.dtypes import is_text
from polars_setar._data.frames.columns import Frame, fetch
from polars_setar._data.frames.ids import Ids, group
from polars_setar._data.frames.output import CUTOFF
from polars_setar._data.frames.rows import Rows, is_blank
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.panel import Ints
from polars_setar._data.time.formats import TimeFormat, readings
from polars_setar._data.time.timeline import Anchors
from polars_setar._errors import InputError


@dataclass(frozen=True)
class Windows:
    spec: DataSpec
    format: TimeFormat
    rows: Rows | None
    """The history, or whatever else shows the time grid. None if nothing needs that."""
    has_cutoffs: bool
    ids: Ids
    """The series' ids and any cutoff, for each window."""
    series: Ints
    """For each window, its series in the history, or -1."""
    known_until: Ints
    """For each window, its cutoff, or else the moment before its first forecast."""
    of_row: Ints
    ticks: Ints
    """The time of each row."""

    @classmethod
    def of(cls, columns: dict[str, pl.Series], history: Rows, has_cutoffs: bool) -> Windows:
        check_keys(columns, history.spec)
        return cls._placed(columns, history.spec, history.timeline.format, history, has_cutoffs)

    @classmethod
    def without_grid(
        cls, columns: dict[str, pl.Series], actual: Frame | None, spec: DataSpec, has_cutoffs: bool
    ) -> Windows:
        """The times may then lie anywhere."""
        check_keys(columns, spec)
        times, role = columns[spec.time_col], "forecast"
        if actual is not None and is_text(times.dtype):
            # A few dates may not show whether the day or the month comes first.
            longer = fetch(actual, [spec.time_col])[spec.time_col]
            if len(longer := longer.filter(~is_blank(longer))):
                times, role = longer, "actual"
        time_format, _ = next(readings(times, f"{spec.time_col!r} in {role}"))
        return cls._placed(columns, spec, time_format, None, has_cutoffs)

    @classmethod
    def _placed(
        cls,
        columns: dict[str, pl.Series],
        spec: DataSpec,
        time_format: TimeFormat,
        rows: Rows | None,
        has_cutoffs: bool,
    ) -> Windows:
        n_rows = len(columns[spec.time_col])
        keys = (*spec.id_col, CUTOFF) if has_cutoffs else spec.id_col
        grouping = group(keys, [columns[name] for name in keys], n_rows)
        ids, of_row = grouping.ids, grouping.series_of_rows()
        ticks = _ticks(columns[spec.time_col], time_format, f"{spec.time_col!r} in forecast")
        if has_cutoffs:
            known_until = _ticks(ids.columns[-1], time_format, f"{CUTOFF!r} in forecast")
        else:
            known_until = np.full(len(ids), ticks.max(), dtype=np.int64)
            np.minimum.at(known_until, of_row, ticks - 1)
        series = np.full(len(ids), -1, dtype=np.int64)
        if rows is not None:
            series = rows.ids.find(ids.columns[: len(spec.id_col)], len(ids))
        return cls(spec, time_format, rows, has_cutoffs, ids, series, known_until, of_row, ticks)

    @property
    def history(self) -> Rows:
        assert self.rows is not None, "whatever counts steps asks for a grid"
        return self.rows

    @property
    def anchors(self) -> Anchors:
        """For each window. A series that the history lacks borrows the grid of another."""
        return self.history.anchors.take(np.maximum(self.series, 0))

    def steps(self) -> Ints:
        """How far ahead each row is, from 1. Counted on the time grid, since rows may be absent."""
        timeline = self.history.timeline
        origins = timeline.steps_until(self.anchors, self.known_until)
        targets = timeline.steps_until(self.anchors.take(self.of_row), self.ticks)
        return targets - origins[self.of_row]

    def periods(self) -> Ints:
        """The same for totals: each row's place among those of its window, from 1."""
        rows = pl.DataFrame({"window": self.of_row, "time": self.ticks})
        places = rows.select(pl.col("time").rank("dense").over("window"))
        return places.to_series().cast(pl.Int64).to_numpy()


def check_keys(columns: dict[str, pl.Series], spec: DataSpec) -> None:
    time = columns[spec.time_col]
    if time.is_empty():
        raise InputError("forecast has no rows")
    if any(columns[name].has_nulls() for name in spec.id_col):
        raise InputError("forecast has null ids; if they are the groups of a hierarchy, pass it")
    _refuse_nulls(time, f"{spec.time_col!r} in forecast")


def _refuse_nulls(column: pl.Series, name: str) -> None:
    if column.has_nulls():
        raise InputError(f"{name} is null in {column.null_count():,} of the rows")


def _ticks(column: pl.Series, format: TimeFormat, name: str) -> Ints:
    _refuse_nulls(column, name)
    ticks, exact = format.ticks_of(column, name)
    if not exact.all():
        odd = column[int(exact.argmin())]
        raise InputError(f"{name} holds {odd}, which the history's {format.dtype} times cannot")
    return ticks
