"""Reading a frame: its rows parsed, sorted by series and time, and placed on the time grid."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from threading import current_thread, main_thread

import numpy as np
import polars as pl

from polars_setar._data.dtypes import is_text
from polars_setar._data.frames.censored import read_censored
from polars_setar._data.frames.columns import Frame, fetch, schema_of, to_numbers
from polars_setar._data.frames.ids import Grouping, Ids, group, series_of_rows
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.frames.weights import read_weights, with_placeholders
from polars_setar._data.panel import Flags, Floats, Ints
from polars_setar._data.time.clock import lattice
from polars_setar._data.time.formats import Reading, TimeFormat, alike, day_or_month_error, readings
from polars_setar._data.time.placing import (
    HOW_TO_AGGREGATE,
    Placement,
    Stamps,
    even_spacing,
    impose,
    infer,
    within_series,
)
from polars_setar._data.time.timeline import Anchors, Timeline
from polars_setar._errors import InputError
from polars_setar._limits import MAX_ROWS

_ROWS_WORTH_A_THREAD = 200_000


class EmptyFrameError(InputError):
    """Only an update can do without any."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Series `i` is rows `offsets[i]` to `offsets[i + 1]`, and its anchor is the first of them."""

    spec: DataSpec
    ids: Ids
    offsets: Ints
    timeline: Timeline
    anchors: Anchors
    ticks: Ints
    gapped_steps: Ints | None
    """None when no row is absent, which spares a tidy frame an array."""
    values: Floats
    has_nulls: bool
    features: dict[str, pl.Series]
    weights: Floats | None = None
    """None if all are 1. The value of a row of weight 0 is only a placeholder."""
    is_encoded: bool = False
    """Whether the features are already the numbers that a learnt layout makes of them."""
    censored: Flags | None = None
    """Whether each value is only a lower bound. None if the frame does not say."""

    @cached_property
    def steps(self) -> Ints:
        """Each row's steps from its series' anchor."""
        if self.gapped_steps is not None:
            return self.gapped_steps
        return np.arange(len(self.values), dtype=np.int64) - self.spread(self.offsets[:-1])

    @cached_property
    def has_value(self) -> Flags:
        return ~np.isnan(self.values)

    @cached_property
    def last_valued(self) -> Ints:
        """The row of each series' last value, or -1."""
        if not self.has_nulls:
            return self.offsets[1:] - 1
        valued = np.append(-1, np.flatnonzero(self.has_value))
        last = valued[np.searchsorted(valued, self.offsets[1:]) - 1]
        return np.where(last >= self.offsets[:-1], last, -1)

    @cached_property
    def latest(self) -> int:
        """The time of the panel's last value."""
        last = self.last_valued[self.last_valued >= 0]
        if not len(last):
            unobserved = "null" if self.weights is None else "null or of weight 0"
            raise InputError(f"the target {self.spec.target_col!r} is {unobserved} in every row")
        return int(self.ticks[last].max())

    def steps_of(self, row_of_each_series: Ints) -> Ints:
        if self.gapped_steps is None:
            return row_of_each_series - self.offsets[:-1]
        return self.gapped_steps[row_of_each_series]

    def steps_until(self, tick: int) -> Ints:
        return self.timeline.steps_until(self.anchors, np.array([tick], dtype=np.int64))

    def spread(self, one_for_each_series: Ints) -> Ints:
        return np.repeat(one_for_each_series, np.diff(self.offsets))

    def series_of(self, rows: Ints) -> Ints:
        return np.searchsorted(self.offsets, rows, side="right") - 1

    def locate(self, row: int) -> str:
        return _locate(self.ids, self.offsets, self.timeline.format, self.ticks, row)

    def show_step(self, series: int, step: int) -> str:
        tick = self.timeline.times(self.anchors.take([series]), np.array([step], dtype=np.int64))[0]
        return self.timeline.format.show(tick)


@dataclass(frozen=True)
class _Placed:
    reading: Reading
    order: Ints | None
    ticks: Ints
    placement: Placement


def read_rows(
    frame: Frame, spec: DataSpec, like: Timeline | None = None, whose: str = "the model's"
) -> Rows:
    """With `like`, the rows must lie on its grid; their times keep their own data type.

    `whose` says, in an error, where that grid came from.
    """
    schema = schema_of(frame)
    spec.check_schema(schema)
    columns = _without_blank_rows(fetch(frame, spec.columns_in(schema)), spec)
    time = columns[spec.time_col]
    if not len(time):
        raise EmptyFrameError("the data has no rows")
    if len(time) > MAX_ROWS:
        raise InputError(f"the data has {len(time):,} rows, above the limit of {MAX_ROWS:,}")
    grouping = _group_and_rechunk(columns, spec)
    ids, offsets = grouping.ids, grouping.offsets
    placed = _place_rows(columns[spec.time_col], grouping, spec, like, whose)
    placement = placed.placement

    def in_order(name: str) -> pl.Series:
        return columns[name] if placed.order is None else columns[name].gather(placed.order)

    locate = partial(_locate, ids, offsets, placement.timeline.format, placed.ticks)
    target = in_order(spec.target_col)
    values, has_nulls = to_numbers(target, f"the target {spec.target_col!r}", locate)
    weights = None
    if spec.weight_col is not None and spec.weight_col in columns:
        weights = read_weights(in_order(spec.weight_col), spec.weight_col, locate)
    if weights is not None:
        values = with_placeholders(values, weights, offsets)
        has_nulls = bool(np.isnan(values).any())
    censored = None
    if spec.censored_col is not None and spec.censored_col in columns:
        censored = read_censored(in_order(spec.censored_col), spec.censored_col, locate)
    return Rows(
        spec,
        ids,
        offsets,
        placement.timeline,
        placement.anchors,
        placed.ticks,
        placement.steps,
        values,
        has_nulls,
        {name: in_order(name) for name in spec.features},
        weights,
        censored=censored,
    )


def _group_and_rechunk(columns: dict[str, pl.Series], spec: DataSpec) -> Grouping:
    """These are most of what a tidy frame from a file costs, so they run side by side."""
    n_rows = len(columns[spec.time_col])
    grouped = partial(group, spec.id_col, [columns[name] for name in spec.id_col], n_rows)
    chunked = [name for name in (spec.time_col, spec.target_col) if columns[name].n_chunks() > 1]
    # Within a plan this may be one of Polars' own threads, which must not wait for the others.
    if n_rows < _ROWS_WORTH_A_THREAD or not chunked or current_thread() is not main_thread():
        return grouped()
    with ThreadPoolExecutor(1) as pool:
        grouping = pool.submit(grouped)
        columns.update({name: columns[name].rechunk() for name in chunked})
        return grouping.result()


def _locate(ids: Ids, offsets: Ints, format: TimeFormat, ticks: Ints, row: int) -> str:
    series = int(np.searchsorted(offsets, row, side="right")) - 1
    return f"{format.show(ticks[row])} in {ids.describe(series)}"


def is_blank(column: pl.Series) -> pl.Series:
    if is_text(column.dtype):
        text = column.cast(pl.String)
        # Blank text sorts first, which spares most columns the stripping.
        if not str(text.min())[:1].strip():
            return (text.str.strip_chars() == "").fill_null(True)
    return column.is_nan().fill_null(True) if column.dtype.is_float() else column.is_null()


def _without_blank_rows(columns: dict[str, pl.Series], spec: DataSpec) -> dict[str, pl.Series]:
    """Drop the blank lines of a file, and refuse any other row without an id or a time."""
    lacking = {}
    for name in (*spec.id_col, spec.time_col):
        column = columns[name]
        spelt_time = name == spec.time_col and is_text(column.dtype)
        if column.has_nulls() or column.dtype.is_float() or spelt_time:
            flags = is_blank(column) if spelt_time or column.dtype.is_float() else column.is_null()
            if flags.any():
                lacking[name] = flags.to_numpy()
    if not lacking:
        return columns
    blank = np.logical_and.reduce([is_blank(column).to_numpy() for column in columns.values()])
    for name, is_null in lacking.items():
        if len(rows := np.flatnonzero(is_null & ~blank)):
            examples = "; ".join(
                f"row {row} ({', '.join(f'{n}={c[row]}' for n, c in list(columns.items())[:6])})"
                for row in rows[:3].tolist()
            )
            raise InputError(
                f"the {'time' if name == spec.time_col else 'id'} column {name!r} is null in "
                f"{len(rows):,} of the rows: {examples}. Fill them in, or remove them with "
                f"drop_nulls({name!r})"
            )
    kept = pl.Series(~blank)
    return {name: column.filter(kept) for name, column in columns.items()}


def _readings(time: pl.Series, name: str, like: TimeFormat | None) -> Iterator[Reading]:
    found = False
    for reading in readings(time, name, like):
        found = True
        yield reading
    if not found:
        # The frequency will be refused, and the error can show the spacing of these.
        yield from readings(time, name)


def _place_rows(
    time: pl.Series, grouping: Grouping, spec: DataSpec, like: Timeline | None, whose: str
) -> _Placed:
    """Try each reading of the times, and keep the one that leaves the fewest holes."""
    name = f"the time column {spec.time_col!r}"
    grid, source, kind = spec.grid, f"freq={spec.freq!r}", None
    if like is not None:
        grid, source, kind = like.grid, f"{whose} freq={like.grid.freq!r}", like.format
    elif grid is not None:
        kind = TimeFormat(pl.Int64() if grid.unit == "number" else pl.Date())

    found: list[_Placed] = []
    failed: list[tuple[Reading, InputError]] = []
    for reading in _readings(time, name, kind):
        try:
            order, stamps = _sorted_stamps(reading, grouping, name)
            if grid is None:
                placement = infer(stamps, sparse=spec.missing == "zero")
            else:
                placement = impose(stamps, grid, source)
        except InputError as error:
            failed.append((reading, error))
            continue
        found.append(_Placed(reading, order, stamps.ticks, placement))
        if reading[0].is_number and placement.steps is None:
            break
    if not found:
        raise failed[0][1]

    best, *others = sorted(found, key=lambda placed: -placed.placement.density)
    for reading, failure in failed:
        # One mistyped date in the right reading must not hand the choice to a poor one.
        if grid is None and best.placement.density < 0.5 and not alike(best.reading, reading):
            raise failure
    for other in others:
        ours, theirs = best.placement.density, other.placement.density
        if not (theirs < ours == 1 or 2 * theirs <= ours or alike(best.reading, other.reading)):
            raise day_or_month_error(name, time, 'pass freq, such as "1d" or "1mo"')
    return best


def _sorted_stamps(reading: Reading, grouping: Grouping, name: str) -> tuple[Ints | None, Stamps]:
    (format, ticks), ids, offsets = reading, grouping.ids, grouping.offsets
    order = None
    spacing = even_spacing(ticks, offsets) if grouping.scattered is None else None
    if spacing is None and (grouping.scattered is not None or _stalls(ticks, offsets).any()):
        order = _sort_order(grouping.series_of_rows(), len(ids), ticks)
        ticks = ticks[order]
        spacing = even_spacing(ticks, offsets)
        if spacing is None and len(repeats := np.flatnonzero(_stalls(ticks, offsets))):
            raise _duplicates_error(repeats, ids, offsets, format, ticks, name)
    low, high = format.limits
    for extreme in (ticks[offsets[:-1]].min(), ticks[offsets[1:] - 1].max()):
        if not low <= int(extreme) <= high:
            series = series_of_rows(offsets)[(ticks == extreme).argmax()]
            raise InputError(
                f"{name} is out of range in {ids.describe(int(series))}: it is stored as "
                f"{extreme}, and {format.dtype} times must lie between {low} and {high}"
            )
    return order, Stamps(ticks, offsets, spacing, format, name, ids.describe)


def _stalls(ticks: Ints, offsets: Ints) -> Flags:
    return (ticks[1:] <= ticks[:-1]) & within_series(offsets)


def _sort_order(series: Ints, n_series: int, ticks: Ints) -> Ints:
    """A panel mostly fills its table of series by times, so it can be sorted by dealing it out."""
    found = lattice(ticks)
    if found is None:
        keys = pl.DataFrame({"series": series, "time": ticks})
        return keys.select(pl.arg_sort_by("series", "time")).to_series().cast(pl.Int64).to_numpy()
    times, cells = found
    cells += series * len(times)
    if n_series * len(times) <= 4 * len(ticks):
        table = np.full(n_series * len(times), MAX_ROWS, dtype=np.uint32)
        table[cells] = np.arange(len(ticks), dtype=np.uint32)
        order = table[table != MAX_ROWS]
        if len(order) == len(ticks):
            return np.asarray(order, dtype=np.int64)
    return cells.argsort()


def _duplicates_error(
    rows: Ints, ids: Ids, offsets: Ints, format: TimeFormat, ticks: Ints, name: str
) -> InputError:
    firsts = rows[np.append(True, np.diff(rows) > 1)]
    examples = "; ".join(_locate(ids, offsets, format, ticks, row) for row in firsts[:3].tolist())
    zones = ""
    if format.clock.unit not in ("number", "day") and format.clock.zone is None:
        zones = (
            " If these are local times and the clocks went back, give them their time zone with "
            "dt.replace_time_zone(zone, ambiguous=...)."
        )
    return InputError(
        f"{name} has duplicate times, {len(firsts):,} in all: {examples}. Add the column that "
        f"tells them apart to id_col, or aggregate them, as in {HOW_TO_AGGREGATE}.{zones}"
    )
