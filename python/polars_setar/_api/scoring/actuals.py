"""Joining the actual values onto a forecast."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_setar._data.frames.columns import Frame, fetch, to_numbers
from polars_setar._data.frames.ids import Ids, group
from polars_setar._data.frames.rows import is_blank
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.panel import Floats, Ints
from polars_setar._data.time.formats import TimeFormat
from polars_setar._errors import InputError


class Matched(NamedTuple):
    """The rows of `actual` that go with some series and times."""

    columns: dict[str, pl.Series]
    """Those that were asked for, with a row for each series and time, or a null."""
    values: Floats
    """The actual values, or NaN."""


def look_up(
    actual: Frame,
    id_columns: list[pl.Series],
    ticks: Ints,
    format: TimeFormat,
    spec: DataSpec,
    others: Sequence[str] = (),
) -> Matched:
    """The actual value for each row of the forecast, and any `others` of its columns."""
    grouping = group(spec.id_col, id_columns, len(ticks))
    columns = fetch(actual, [*spec.columns, *others])
    timed = ~is_blank(columns[spec.time_col])
    columns = {name: column.filter(timed) for name, column in columns.items()}
    if not (n_rows := len(columns[spec.time_col])):
        raise InputError("actual has no rows")
    times, exact = format.ticks_of(columns[spec.time_col], f"{spec.time_col!r} in actual")
    series = grouping.ids.find([columns[name] for name in spec.id_col], n_rows)
    values, _ = to_numbers(columns[spec.target_col], "the target in actual", "row {}".format)
    near = np.flatnonzero(exact & (times >= ticks.min()) & (times <= ticks.max()) & (series >= 0))
    known = pl.DataFrame({"series": series[near], "time": times[near], "row": near})
    wanted = pl.DataFrame({"series": grouping.series_of_rows(), "time": ticks}).with_row_index()
    found = wanted.join(known, on=["series", "time"], how="left", maintain_order="left")
    if found.height > wanted.height:
        raise _duplicate_error(found, grouping.ids, format)
    rows = found.get_column("row")
    truth = pl.Series(values).gather(rows).to_numpy()
    if spec.missing == "zero":
        truth = np.where(np.isnan(truth) & (ticks <= times.max()), 0.0, truth)
    return Matched({name: columns[name].gather(rows) for name in others}, truth)


def _duplicate_error(found: pl.DataFrame, ids: Ids, format: TimeFormat) -> InputError:
    first = found.filter(pl.col("index").is_duplicated()).row(0, named=True)
    return InputError(
        f"actual has duplicate rows for {format.show(first['time'])} in "
        f"{ids.describe(first['series'])}; keep one row for each series and time"
    )
