"""Reading `overrides`: a planner's changes, each matched to the forecasts that it picks."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_setar._data.dtypes import as_key
from polars_setar._data.frames.columns import (
    Frame,
    check_labels,
    check_numeric,
    fetch,
    schema_of,
    to_numbers,
)
from polars_setar._data.frames.false_keys import (
    refuse_keys_by_name,
    refuse_keys_by_value,
)
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.rows import is_blank
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.frames.state import SeriesState
from polars_setar._data.panel import Flags, Floats, Ints
from polars_setar._data.time.clock import Clock
from polars_setar._data.time.formats import readings
from polars_setar._data.time.sum_by import Periods
from polars_setar._errors import InputError
from polars_setar._limits import MAX_CELLS

CHANGES = ("factor", "shift", "value")
FACTOR, SHIFT, VALUE = range(len(CHANGES))
_DAY_SECONDS = 86_400


class Picks(NamedTuple):
    """The rows of `overrides`, and a pair of a row and a cell for each forecast that they pick."""

    kinds: Ints
    """For each row, its place in `CHANGES`."""
    amounts: Floats
    rows: Ints
    """For each pair, in ascending order."""
    cells: Ints
    """For each pair: series * h + step."""

    def remarks(self, ticks: Ints, periods: Periods) -> list[str]:
        """A total is dated as its first step is, so a `value` for that step may be meant for it."""
        starts = np.take_along_axis(periods.starts, periods.of_steps, axis=1)
        n_steps = np.take_along_axis(periods.n_steps, periods.of_steps, axis=1)
        dates_a_total = ((ticks == starts) & (n_steps > 1)).reshape(-1)[self.cells]
        rows = np.setdiff1d(self.rows[dates_a_total], self.rows[~dates_a_total])
        return [
            f"the value in {_locate(row)} is for one step, and not for the total that has its "
            "date; to move that total, use a shift"
            for row in rows[self.kinds[rows] == VALUE][:1]
        ]


@dataclass(frozen=True, eq=False)
class Overrides:
    """Its columns are checked when the call is made, though its rows may be read later."""

    frame: Frame
    spec: DataSpec
    labels: tuple[str, ...]
    """The id and static columns that it has."""
    ignored: list[str]
    """The columns that neither pick nor change, such as a reason."""
    sees_all_series: bool = True
    """False on a cluster's worker, where a row may be for another worker's series."""

    @classmethod
    def checked(
        cls, frame: Frame | None, spec: DataSpec, of_data: Collection[str] = ()
    ) -> Overrides | None:
        """`of_data` are the columns of the frame that is forecast, if it is at hand."""
        if frame is None:
            return None
        schema = schema_of(frame, "overrides")
        ignored = [name for name in schema if name not in (*spec.labels, spec.time_col, *CHANGES)]
        refuse_keys_by_name(schema, ignored, spec, of_data)
        labels = tuple(name for name in dict.fromkeys(spec.labels) if name in schema)
        for name in labels:
            if schema[name] != pl.Null:
                check_labels(schema[name], f"the column {name!r} of overrides")
        overrides = cls(frame, spec, labels, ignored)
        if not overrides._change_columns:
            raise InputError(
                "overrides needs a column 'factor', 'shift' or 'value' that is not an id, the "
                f"time or a static column; its columns are {list(schema)[:12]}"
            )
        for name in overrides._change_columns:
            check_numeric(schema[name], f"the column {name!r} of overrides")
        return overrides

    @property
    def _change_columns(self) -> list[str]:
        schema, keys = schema_of(self.frame), (*self.labels, self.spec.time_col)
        return [name for name in CHANGES if name in schema and name not in keys]

    def picks(self, layout: Layout, state: SeriesState, ticks: Ints) -> Picks:
        """`ticks` is the horizon of each series. A null id, level or time picks every one."""
        time_col = self.spec.time_col
        timed = [time_col] if time_col in schema_of(self.frame) else []
        columns = fetch(self.frame, [*self.labels, *timed, *self._change_columns])
        kinds, amounts = self._changes(columns)
        refuse_keys_by_value(self.frame, self.ignored, layout, state)
        rows, series = self._series_picked(columns, len(kinds), layout, state)
        has_forecast = state.has_values[series]
        rows, series = rows[has_forecast], series[has_forecast]

        time = columns[time_col] if timed else pl.Series([None]).new_from_index(0, len(kinds))
        is_dated = ~is_blank(time).to_numpy()[rows]
        dated_rows, dated_cells = _cells_at(
            time, rows[is_dated], series[is_dated], layout, state, ticks
        )
        h = ticks.shape[1]
        _check_size(int((~is_dated).sum()) * h)
        undated_cells = series[~is_dated, None] * h + np.arange(h)
        rows = np.concatenate([dated_rows, rows[~is_dated].repeat(h)])
        cells = np.concatenate([dated_cells, undated_cells.reshape(-1)])
        order = np.argsort(rows, kind="stable")
        return Picks(kinds, amounts, rows[order], cells[order])

    def refuse_shared_totals(self) -> None:
        """For a cluster, whose workers each see only some of the series."""
        ids = [name for name in self.spec.id_col if name in self.labels]
        columns = fetch(self.frame, [*ids, *self._change_columns])
        kinds, _ = self._changes(columns)
        names_one = np.full(len(kinds), len(ids) == len(self.spec.id_col))
        for name in ids:
            names_one &= columns[name].is_not_null().to_numpy()
        if len(shared := np.flatnonzero((kinds != FACTOR) & ~names_one)):
            raise InputError(
                f"{_locate(shared[0])} shares a {CHANGES[kinds[shared[0]]]} between series, which "
                "a cluster keeps apart; give it every id column, or use a factor"
            )

    def remarks(self) -> list[str]:
        """For the warning, since a column that is ignored may have been meant to pick series."""
        if self.labels or not self.spec.id_col or not self.ignored:
            return []
        return [
            "overrides has no id or static column of this model, so its rows hold for every "
            f"series, and {self.ignored[0]!r} is ignored"
        ]

    def _changes(self, columns: dict[str, pl.Series]) -> tuple[Ints, Floats]:
        """Each row's kind and amount."""
        names = self._change_columns
        table = np.full((len(CHANGES), len(columns[names[0]])), np.nan)
        for name in names:
            column = columns[name]
            if column.dtype.is_float() and len(wrong := (~column.is_finite()).arg_true()):
                raise InputError(
                    f"{name!r} is {column[wrong[0]]} in {_locate(wrong[0])}; it must be finite, "
                    "or null in a row that has another of 'factor', 'shift' and 'value'"
                )
            table[CHANGES.index(name)] = to_numbers(column, repr(name), _locate)[0]
        is_given = ~np.isnan(table)
        if len(unclear := np.flatnonzero(is_given.sum(axis=0) != 1)):
            given = [repr(CHANGES[at]) for at in np.flatnonzero(is_given[:, unclear[0]])]
            raise InputError(
                f"{_locate(unclear[0])} must have exactly one of 'factor', 'shift' and 'value', "
                f"but has {' and '.join(given) or 'none'}"
            )
        if len(negative := np.flatnonzero(table[FACTOR] < 0)):
            raise InputError(
                f"'factor' is negative ({table[FACTOR, negative[0]]:g}) in {_locate(negative[0])}; "
                "a drop of 20% is a factor of 0.8"
            )
        return is_given.argmax(axis=0).astype(np.int64), np.nansum(table, axis=0)

    def _series_picked(
        self, columns: dict[str, pl.Series], n_rows: int, layout: Layout, state: SeriesState
    ) -> tuple[Ints, Ints]:
        """Pairs of a row and a series that has all of that row's labels."""
        keys = [f"key{at}" for at in range(len(self.labels))]
        offered = pl.DataFrame({"row": np.arange(n_rows)}).with_columns(
            as_key(columns[name]).alias(key) for name, key in zip(self.labels, keys, strict=True)
        )
        of_series = state.labels(layout, self.labels)
        known = pl.DataFrame({"series": np.arange(len(state.ids))}).with_columns(
            column.alias(key) for column, key in zip(of_series, keys, strict=True)
        )
        pairs = [np.zeros((0, 2), dtype=np.int64)]
        # Rows that fill in the same columns are matched in one join.
        pattern = pl.concat_str(pl.lit(""), *(pl.col(key).is_null() for key in keys))
        for alike in offered.with_columns(pattern=pattern).partition_by("pattern"):
            filled = [key for key in keys if not alike[key].has_nulls()]
            if filled:
                sizes = alike.join(known.group_by(filled).len(), filled)["len"]
                _check_size(int(sizes.cast(pl.Int64).sum()))
                matched = alike.join(known, filled)
            else:
                _check_size(alike.height * known.height)
                matched = alike.join(known, how="cross")
            pairs.append(matched.select("row", "series").sort("row", "series").to_numpy())
        rows, series = np.concatenate(pairs).astype(np.int64).T

        unknown = np.flatnonzero(np.bincount(rows, minlength=n_rows) == 0)
        if self.sees_all_series and len(unknown):
            labels = {name: columns[name][int(unknown[0])] for name in self.labels}
            named = [f"{name}={one!r:.80}" for name, one in labels.items() if one is not None]
            raise InputError(f"{_locate(unknown[0])} names {', '.join(named)}, which no series has")
        return rows, series


def _locate(row: int) -> str:
    return f"row {row} of overrides"


def _check_size(n_picked: int) -> None:
    if n_picked > MAX_CELLS:
        raise InputError(
            f"the rows of overrides pick {n_picked:,} forecasts in all, above the limit of "
            f"{MAX_CELLS:,}; check that it has the id and time columns"
        )


def _cells_at(
    time: pl.Series, rows: Ints, series: Ints, layout: Layout, state: SeriesState, ticks: Ints
) -> tuple[Ints, Ints]:
    """Of these pairs of a row and a series, those whose time is a step of the series' horizon."""
    if not len(rows):
        return rows, series
    timeline = layout.timeline
    dated, places = np.unique(rows, return_inverse=True)
    name = f"the time column {layout.spec.time_col!r} of overrides"
    times, is_exact = timeline.format.ticks_of(time.gather(dated), name)
    times, is_exact = times[places], is_exact[places]
    is_within_day = 0 < (timeline.grid.seconds or 0) < _DAY_SECONDS
    if is_within_day and next(readings(time.gather(dated), name))[0].clock.unit == "day":
        return _cells_on_days(times, rows, series, timeline.format.clock, ticks)

    is_inside: Flags = (times >= ticks[series, 0]) & (times <= ticks[series, -1])
    rows, series, times = rows[is_inside], series[is_inside], times[is_inside]
    if not len(rows):
        return rows, series
    steps = timeline.steps_until(state.anchors.take(series), times) - 1
    is_on_grid = is_exact[is_inside] & (ticks[series, steps] == times)
    if len(between := np.setdiff1d(rows[~is_on_grid], rows[is_on_grid])):
        pair = int((rows == between[0]).argmax())
        raise InputError(
            f"{_locate(between[0])} is for {time[int(between[0])]}, which lies between two steps "
            f"of {timeline.grid.freq}; the one before it is "
            f"{timeline.format.show(ticks[series[pair], steps[pair]])}"
        )
    return rows[is_on_grid], (series * ticks.shape[1] + steps)[is_on_grid]


def _cells_on_days(
    midnights: Ints, rows: Ints, series: Ints, clock: Clock, ticks: Ints
) -> tuple[Ints, Ints]:
    """With steps under a day, a date picks all the steps of that day on the local clock."""
    h = ticks.shape[1]
    _check_size(len(rows) * h)
    days = clock.to_wall(ticks) // clock.ticks_per_day
    wanted = clock.to_wall(midnights) // clock.ticks_per_day
    pairs, steps = np.nonzero(days[series] == wanted[:, None])
    return rows[pairs], series[pairs] * h + steps
