"""The frames that an outside model sees. Nothing after a cutoff is read but known covariates."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from polars_setar._data.dtypes import is_text
from polars_setar._data.frames.ids import Ids, offsets_of, series_of_rows
from polars_setar._data.frames.output import number_column
from polars_setar._data.frames.rows import Rows
from polars_setar._data.frames.slots import lay_out
from polars_setar._data.panel import Flags, Ints
from polars_setar._limits import MAX_ROWS
from polars_setar._outside.task import Task


def in_id_order(ids: Ids, taking_part: Flags) -> Ints:
    """The series that take part. Numbers and dates sort by value, and categories as text."""
    series = np.flatnonzero(taking_part)
    if not ids.columns:
        return series
    keys = pl.DataFrame(
        (column.cast(pl.String) if is_text(column.dtype) else column).gather(series).alias(str(at))
        for at, column in enumerate(ids.columns)
    )
    return np.asarray(series[keys.select(pl.arg_sort_by(keys.columns)).to_series().to_numpy()])


def latest_rows(rows: Rows, series: Ints, steps: Ints, usable: Flags | None = None) -> Ints:
    """For each series and step, the last usable row that is not after it. One must exist."""
    candidates = np.arange(len(rows.values)) if usable is None else np.flatnonzero(usable)
    width = int(rows.steps.max()) + 1
    places = rows.series_of(candidates) * width + rows.steps[candidates]
    wanted = series * width + steps.clip(max=width - 1)
    return np.asarray(candidates[np.searchsorted(places, wanted, side="right") - 1])


def horizon_ticks(rows: Rows, cutoff: Ints, series: Ints, h: int) -> Ints:
    """(series, steps): the `h` times after the cutoff of each of these series."""
    anchors = rows.timeline.moved(rows.anchors, cutoff).take(series)
    return rows.timeline.ahead(anchors, h)


def task_at(
    rows: Rows,
    cutoff: Ints,
    series: Ints,
    h: int,
    covariates: dict[str, pl.Series],
    shares: list[float],
) -> Task:
    """For these series, in this order. `covariates` have `h` rows for each of them."""
    spec, format = rows.spec, rows.timeline.format
    history, offsets, static = _history(rows, cutoff, series)
    ticks = horizon_ticks(rows, cutoff, series, h)
    of_cells = np.arange(len(series)).repeat(h)
    future = rows.ids.take(series[of_cells]) | {spec.time_col: format.write(ticks.reshape(-1))}
    future |= covariates | {name: column.gather(of_cells) for name, column in static.items()}

    ends = rows.timeline.times(rows.anchors.take(series), cutoff[series])
    first, last = format.show(ends.min()), format.show(ends.max())
    words = f"the cutoff {last}" if first == last else f"the cutoffs from {first} to {last}"
    ids = Ids(rows.ids.names, tuple(rows.ids.take(series).values()))
    return Task(spec, ids, history, offsets, pl.DataFrame(future), ticks, format, shares, words)


def _history(
    rows: Rows, cutoff: Ints, series: Ints
) -> tuple[pl.DataFrame, Ints, dict[str, pl.Series]]:
    """A row for each step from a series' first value to its cutoff; offsets; and static values."""
    spec = rows.spec
    until = np.full(len(cutoff), -1, dtype=np.int64)
    until[series] = cutoff[series]
    if spec.missing == "error":
        # The holes between values have been refused already. One at the cutoff is no error.
        rows = replace(rows, spec=replace(spec, missing="skip"))
    slots = lay_out(rows, MAX_ROWS, until, cut=True, ends_together=True)

    offsets = offsets_of(np.diff(slots.offsets)[series])
    place = series_of_rows(offsets)
    owner = series[place]
    before_end = offsets[1:][place] - 1 - np.arange(offsets[-1])
    slot = slots.offsets[owner + 1] - 1 - before_end
    steps = cutoff[owner] - before_end
    source = latest_rows(rows, owner, steps)

    ticks = rows.timeline.times(rows.anchors.take(owner), steps)
    columns = rows.ids.take(owner) | {spec.time_col: rows.timeline.format.write(ticks)}
    columns[spec.target_col] = number_column(slots.values[slot])
    static = {name: rows.features[name].gather(source[offsets[:-1]]) for name in spec.static}
    for name, column in rows.features.items():
        columns[name] = static[name].gather(place) if name in static else column.gather(source)
    if spec.weight_col is not None and spec.weight_col not in columns:
        weights = np.ones(len(slot)) if slots.weights is None else slots.weights[slot]
        columns[spec.weight_col] = pl.Series(weights)
    return pl.DataFrame(columns), offsets, static
