"""Joining the actual values onto a forecast."""

from __future__ import annotations

import numpy as np
import polars as pl

from polars_setar._data.frames.columns import Frame, fetch, to_numbers
from polars_setar._data.frames.ids import Ids, group
from polars_setar._data.frames.rows import is_blank
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.panel import Floats, Ints
from polars_setar._data.time.formats import TimeFormat
from polars_setar._errors import InputError


def look_up(
    actual: Frame, id_columns: list[pl.Series], ticks: Ints, format: TimeFormat, spec: DataSpec
) -> Floats:
    """The actual value for each row of the forecast, or NaN."""
    grouping = group(spec.id_col, id_columns, len(ticks))
    columns = fetch(actual, spec.columns)
    timed = ~is_blank(columns[spec.time_col])
    columns = {name: column.filter(timed) for name, column in columns.items()}
    if not (n_rows := len(columns[spec.time_col])):
        raise InputError("actual has no rows")
    times, exact = format.ticks_of(columns[spec.time_col], f"{spec.time_col!r} in actual")
    series = grouping.ids.find([columns[name] for name in spec.id_col], n_rows)
    values, _ = to_numbers(columns[spec.target_col], "the target in actual", "row {}".format)
    near = exact & (times >= ticks.min()) & (times <= ticks.max())
    known = pl.DataFrame({"series": series[near], "time": times[near], "value": values[near]})
    wanted = pl.DataFrame({"series": grouping.series_of_rows(), "time": ticks}).with_row_index()
    found = wanted.join(known, on=["series", "time"], how="left", maintain_order="left")
    if found.height > wanted.height:
        raise _duplicate_error(found, grouping.ids, format)
    truth = found.get_column("value").to_numpy()
    if spec.missing == "zero":
        return np.where(np.isnan(truth) & (ticks <= times.max()), 0.0, truth)
    return truth


def _duplicate_error(found: pl.DataFrame, ids: Ids, format: TimeFormat) -> InputError:
    first = found.filter(pl.col("index").is_duplicated()).row(0, named=True)
    return InputError(
        f"actual has duplicate rows for {format.show(first['time'])} in "
        f"{ids.describe(first['series'])}; keep one row for each series and time"
    )
