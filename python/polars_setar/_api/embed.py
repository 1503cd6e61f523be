"""The table of lagged values that a model trains on."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from polars_setar._api.calls import public
from polars_setar._data.frames.history import notes_on
from polars_setar._data.frames.ids import series_of_rows
from polars_setar._data.frames.lazy import FrameT, apply
from polars_setar._data.frames.notes import Counts, Note
from polars_setar._data.frames.output import check_cells, reserve
from polars_setar._data.frames.rows import Rows, read_rows
from polars_setar._data.frames.slots import lay_out
from polars_setar._data.frames.spec import DataSpec, Missing, Names
from polars_setar._data.time.grid import Freq
from polars_setar._errors import InputError
from polars_setar._models.options import SetarTree


@public
def embed(
    frame: FrameT,
    lags: int | Sequence[int],
    *,
    id_col: Names = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
    freq: Freq = None,
    missing: Missing = "skip",
) -> FrameT:
    """The complete windows that a model would train on: ids, time, target, `lag_1` and so on.

    `lags` is a number of lags or a list of them. They go by time, never by row position. The other
    arguments are as for `fit_forecast`.

    Examples
    --------
    >>> import polars_setar as ps
    >>> squares = pl.DataFrame({"ds": [1, 2, 3, 4], "y": [1, 4, 9, 16]})
    >>> ps.embed(squares, 2, id_col=None)
    shape: (2, 4)
    ┌─────┬──────┬───────┬───────┐
    │ ds  ┆ y    ┆ lag_1 ┆ lag_2 │
    │ --- ┆ ---  ┆ ---   ┆ ---   │
    │ i64 ┆ f64  ┆ f64   ┆ f64   │
    ╞═════╪══════╪═══════╪═══════╡
    │ 3   ┆ 9.0  ┆ 4.0   ┆ 1.0   │
    │ 4   ┆ 16.0 ┆ 9.0   ┆ 4.0   │
    └─────┴──────┴───────┴───────┘
    """
    checked = SetarTree(lags=lags).lags
    if checked is None:
        raise InputError("lags must be a number of lags or a list of them, got None")
    listed = range(1, checked + 1) if isinstance(checked, int) else checked
    spec = DataSpec.checked(id_col, time_col, target_col, freq, missing=missing)
    keys = spec.check_frame(frame)
    lag_of = {f"lag_{lag}": lag for lag in listed}
    reserve(lag_of, [*keys, target_col], "embed")
    schema = keys | dict.fromkeys([target_col, *lag_of], pl.Float64())
    return apply(frame, spec.columns, schema, lambda data: _windows(read_rows(data, spec), lag_of))


def _windows(rows: Rows, lag_of: dict[str, int]) -> pl.DataFrame:
    reach = max(lag_of.values())
    slots = lay_out(rows, reach)
    lengths = np.diff(slots.offsets)
    if lengths.max() <= reach:
        raise InputError(
            f"every series is too short for lags up to {reach}: the longest has "
            f"{lengths.max():,} values, and a window needs {reach + 1:,}"
        )
    series = series_of_rows(slots.offsets)
    complete = np.arange(len(series)) - slots.offsets[series] >= reach
    if slots.n_missing.any():
        known = ~np.isnan(slots.values)
        for lag in (0, *lag_of.values()):
            complete[lag:] &= known[: len(known) - lag]
    chosen = np.flatnonzero(complete)
    check_cells(len(chosen), len(lag_of) + 1, f"embedding {len(lag_of):,} lags")

    series = series[chosen]
    n_windows = np.bincount(series, minlength=len(lengths))
    notes = notes_on(slots)
    notes.bits &= ~int(Note.EMPTY)
    notes.add(Note.NO_WINDOW, n_windows == 0)
    notes.warn(rows.ids, lambda: Counts(slots.n_values, n_windows, slots.n_missing))

    columns = rows.ids.take(series)
    columns[rows.spec.time_col] = rows.timeline.format.write(slots.ticks()[chosen])
    for name, lag in {rows.spec.target_col: 0, **lag_of}.items():
        columns[name] = pl.Series(slots.values[chosen - lag])
    return pl.DataFrame(columns)
