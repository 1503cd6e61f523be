"""Forecasts that `sum_by` has summed, beside values that are still step by step."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_setar._api.scoring.windows import Windows
from polars_setar._data.frames.columns import Frame, Schema, to_numbers
from polars_setar._data.frames.ids import Ids, offsets_of, series_of_rows
from polars_setar._data.frames.output import CUTOFF, N_STEPS
from polars_setar._data.frames.rows import Rows, read_rows
from polars_setar._data.frames.slots import lay_out
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.panel import Flags, Floats, Ints
from polars_setar._data.time.grid import Grid
from polars_setar._data.time.sum_by import check_period, period_starts, steps_in_periods
from polars_setar._data.time.timeline import Timeline
from polars_setar._errors import InputError
from polars_setar._limits import MAX_ROWS


def counts_steps(forecast: Schema, spec: DataSpec) -> bool:
    """Whether the forecast has the column that `sum_by` adds."""
    return N_STEPS in forecast and N_STEPS not in spec.columns and forecast[N_STEPS].is_integer()


class SummedHistory(NamedTuple):
    rows: Rows
    """One for each period, at the time of its last step. It has a value only if it is whole."""
    starts: Ints

    @classmethod
    def of(cls, history: Rows, sum_by: str) -> SummedHistory:
        spec, timeline = history.spec, history.timeline
        slots = lay_out(history, reach=0)
        has_value = ~np.isnan(slots.values)
        series = series_of_rows(slots.offsets)[has_value]
        ticks = slots.ticks()[has_value]
        starts = period_starts(sum_by, timeline.format.clock, ticks)

        is_first = np.ones(len(ticks), dtype=np.bool_)
        is_first[1:] = (series[1:] != series[:-1]) | (starts[1:] != starts[:-1])
        firsts = np.flatnonzero(is_first)
        n_values = np.diff(firsts, append=len(ticks))
        totals = np.add.reduceat(slots.values[has_value], firsts)
        series = series[firsts]
        starts = starts[firsts]
        is_whole = n_values == steps_in_periods(
            sum_by, timeline, history.anchors.take(series), starts
        )

        present, n_periods = np.unique(series, return_counts=True)
        season = spec.season_length or Grid.parse(sum_by).season
        rows = Rows(
            spec=replace(spec, season_length=season, missing="skip"),
            ids=Ids(history.ids.names, tuple(history.ids.take(present).values())),
            offsets=offsets_of(n_periods),
            timeline=timeline,
            anchors=history.anchors.take(present),
            ticks=ticks[firsts + n_values - 1],
            gapped_steps=np.unique(starts, return_inverse=True)[1].astype(np.int64),
            values=np.where(is_whole, totals, np.nan),
            has_nulls=not is_whole.all(),
            features={},
        )
        return cls(rows, starts)

    @classmethod
    def counted_from(cls, windows: Windows, n_steps: int) -> SummedHistory:
        """In periods of so many steps, of which one ends just before each series' forecast."""
        running = running_totals(windows.history, n_steps)
        timeline, series = running.timeline, series_of_rows(running.offsets)
        anchors = running.anchors.take(series)
        window = windows.ids.find(running.ids.columns, len(running.ids)).clip(0)
        steps = timeline.steps_until(anchors, running.ticks)
        last_known = timeline.steps_until(running.anchors, windows.known_until[window])
        is_end = ((steps - last_known[series]) % n_steps == 0) & running.has_value
        rows = replace(
            running,
            offsets=offsets_of(np.bincount(series[is_end], minlength=len(running.ids))),
            ticks=running.ticks[is_end],
            values=running.values[is_end],
        )
        return cls(rows, timeline.times(anchors.take(is_end), steps[is_end] - n_steps + 1))

    def frame(self) -> pl.DataFrame:
        """The totals, dated by the start of their periods."""
        rows = self.rows
        columns = rows.ids.take(series_of_rows(rows.offsets))
        columns[rows.spec.time_col] = rows.timeline.format.write(self.starts)
        columns[rows.spec.target_col] = pl.Series(rows.values, nan_to_null=True)
        return pl.DataFrame(columns)


class Totals(NamedTuple):
    """The periods of a forecast's rows, and the steps that the whole ones are made of."""

    is_whole: Flags
    rows: Ints
    """For each such step, its row of the forecast."""
    ticks: Ints

    @classmethod
    def of(cls, windows: Windows, sum_by: str | int, n_steps: pl.Series | None) -> Totals:
        """Without `n_steps`, every period is taken to be whole."""
        timeline, starts = windows.history.timeline, windows.ticks
        anchors = windows.anchors.take(windows.of_row)
        if isinstance(sum_by, int):
            n_wanted = np.full(len(starts), sum_by, dtype=np.int64)
        else:
            _check_starts(sum_by, timeline, starts)
            n_wanted = steps_in_periods(sum_by, timeline, anchors, starts)
        n_summed = n_wanted if n_steps is None else n_steps.fill_null(0).to_numpy()
        if (n_summed > n_wanted).any():
            raise InputError(
                f"forecast has a total of {n_summed.max()} steps, which is more than a period of "
                f"sum_by={sum_by!r} has; pass the sum_by that it was made with, and values that "
                "are not summed"
            )
        is_whole = n_summed == n_wanted
        rows = np.repeat(np.arange(len(starts)), n_wanted * is_whole)
        within = np.arange(len(rows)) - rows.searchsorted(rows)
        first_steps = timeline.steps_until(anchors, starts - 1) + 1
        return cls(is_whole, rows, timeline.times(anchors.take(rows), first_steps[rows] + within))

    def sums(self, of_steps: Floats) -> Floats:
        """NaN for a period that is partial, or that lacks a value."""
        return np.where(self.is_whole, np.bincount(self.rows, of_steps, len(self.is_whole)), np.nan)


def _check_starts(sum_by: str, timeline: Timeline, starts: Ints) -> None:
    check_period(sum_by, timeline)
    if (is_stray := period_starts(sum_by, timeline.format.clock, starts) != starts).any():
        raise InputError(
            f"forecast has a row at {timeline.format.show(starts[is_stray.argmax()])}, which "
            f"starts no period of sum_by={sum_by!r}; pass the sum_by that it was made with"
        )


def running_totals(history: Rows, n_steps: int) -> Rows:
    """At each step, the total of the `n_steps` that end there, or NaN if one lacks a value.

    Such periods have no place in the calendar. So the naive forecast is the total just before, or
    `season_length` totals before, and its error is averaged over every place that they could have.
    """
    slots = lay_out(history, reach=MAX_ROWS)
    series = series_of_rows(slots.offsets)
    frame = pl.DataFrame({"series": series, "y": pl.Series(slots.values, nan_to_null=True)})
    totals = frame.select(pl.col("y").rolling_sum(n_steps).over("series")).to_series().to_numpy()
    present = np.flatnonzero(np.diff(slots.offsets))
    season = n_steps * (history.spec.season_length or 1)
    return Rows(
        spec=replace(history.spec, season_length=season, missing="skip"),
        ids=Ids(history.ids.names, tuple(history.ids.take(present).values())),
        offsets=offsets_of(np.diff(slots.offsets)[present]),
        timeline=history.timeline,
        anchors=history.anchors.take(present),
        ticks=slots.grid_ticks(),
        gapped_steps=None,
        values=totals,
        has_nulls=bool(np.isnan(totals).any()),
        features={},
    )


def refuse_finer_values(
    columns: dict[str, pl.Series], alias: str, frame: Frame, role: str, spec: DataSpec
) -> None:
    """Totals may stand only beside values that the user has summed alike.

    `columns` are the forecast's. Its times show how long a period is. A lone period does not, and
    then the question is whether the values are nearer in size to the total, or to one of its steps.
    """
    n_steps = columns[N_STEPS].fill_null(1).to_numpy()
    if n_steps.max(initial=1) <= 1:
        return
    try:
        values = read_rows(frame, replace(spec, freq=None))
    except InputError:
        # Too few rows to show a step. Any other fault is named where the frame is used.
        return
    windows = Windows.of(columns, values, has_cutoffs=CUTOFF in columns.keys() - spec.columns)
    order = np.lexsort((windows.ticks, windows.of_row))
    strides = np.diff(windows.steps()[order])[np.diff(windows.of_row[order]) == 0]
    if strides.any():
        is_finer = strides[strides > 0].min() > 1
    else:
        totals = np.abs(np.nan_to_num(to_numbers(columns[alias], alias, "row {}".format)[0]))
        is_shared = (windows.series >= 0)[windows.of_row] & (n_steps > 1)
        latest = values.values[values.last_valued[windows.series[windows.of_row]]]
        between = totals / np.sqrt(n_steps.clip(1))
        is_finer = np.nansum(np.abs(latest[is_shared])) < between[is_shared].sum()
    if is_finer:
        raise InputError(
            f"forecast holds totals of up to {n_steps.max()} steps, but {role} has a row for each "
            f"step of {values.timeline.grid.freq}; pass the sum_by that the forecast was made with"
        )
