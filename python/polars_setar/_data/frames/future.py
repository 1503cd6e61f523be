"""Reading `future`: the rows of a plan, matched to each series' horizon."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_setar._data.dtypes import as_key
from polars_setar._data.frames.columns import Frame, check_labels, fetch, schema_of
from polars_setar._data.frames.history import encode
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.rows import is_blank
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.frames.state import KnownFuture, SeriesState
from polars_setar._data.panel import Ints
from polars_setar._errors import InputError


class _Matches(NamedTuple):
    """Rows of `future`, each with the cell that it fills: series * h + step."""

    rows: Ints
    cells: Ints


def check_future(future: Frame | None, spec: DataSpec, optional: Collection[str] = ()) -> None:
    """What the schema of `future` shows. It may lack the covariates that are `optional`."""
    if future is None:
        return
    schema = schema_of(future, "future")
    if not spec.covariates:
        raise InputError(
            "future was given, but covariates names no column to read from it, or is a selector "
            "that matches none"
        )
    present = spec.narrowed(schema, [*spec.id_col, *optional])
    present.check_keys(schema, "future")
    present.check_features(schema, "covariates", "future")
    for name in _key_columns(spec, schema):
        check_labels(schema[name], f"the column {name!r} of future")


def _key_columns(spec: DataSpec, present: Collection[str]) -> list[str]:
    """The columns that say which series a row holds for."""
    if all(name in present for name in spec.id_col):
        return list(spec.id_col)
    return [name for name in dict.fromkeys(spec.labels) if name in present]


def name_cells(layout: Layout, state: SeriesState, ticks: Ints, cells: Ints) -> str:
    return "; ".join(
        f"{layout.timeline.format.show(ticks.flat[cell])} in "
        f"{state.ids.describe(cell // ticks.shape[1])}"
        for cell in cells[:3].tolist()
    )


def read_future(
    future: Frame, layout: Layout, state: SeriesState, ticks: Ints
) -> tuple[KnownFuture, list[int]]:
    """The rows of `future` that fall in the horizon, and the first and last time it holds.

    A covariate that it lacks comes back as NaN.
    """
    spec, format, h = layout.spec, layout.timeline.format, ticks.shape[1]
    schema = schema_of(future, "future")
    keys = _key_columns(spec, schema)
    covariates = [name for name in spec.covariates if name in schema]
    columns = fetch(future, [*keys, spec.time_col, *covariates])
    time = columns[spec.time_col]
    dated = np.flatnonzero(~is_blank(time).to_numpy())
    if not len(dated):
        return KnownFuture.none(len(spec.covariates)), []
    times, is_exact = format.ticks_of(
        time if len(dated) == len(time) else time.gather(dated),
        f"the time column {spec.time_col!r} of future",
    )
    low, high = format.limits
    in_range = times[(times >= low) & (times <= high)]
    given = [int(in_range.min()), int(in_range.max())] if len(in_range) else []

    is_near = is_exact & (times >= ticks[:, 0].min()) & (times <= ticks[:, -1].max())
    near, times = dated[is_near], times[is_near]
    if not len(near):
        return KnownFuture.none(len(spec.covariates)), given
    labels = {name: columns[name].gather(near) for name in keys}
    match = _match_by_id if keys == list(spec.id_col) else _match_shared
    rows, cells = match(labels, times, layout, state, ticks)

    def locate(row: int) -> str:
        return f"{name_cells(layout, state, ticks, cells[row : row + 1])} of future"

    values = np.full((len(spec.covariates), len(cells)), np.nan)
    for at, info in enumerate(layout.infos_of("covariate")):
        if info.name in covariates:
            values[at] = encode(columns[info.name].gather(near[rows]), info, locate)
    return KnownFuture(cells // h, cells % h + 1, values), given


def _match_by_id(
    labels: dict[str, pl.Series], times: Ints, layout: Layout, state: SeriesState, ticks: Ints
) -> _Matches:
    series = state.ids.find(list(labels.values()), len(times))
    rows = np.flatnonzero(
        (series >= 0) & (times >= ticks[series, 0]) & (times <= ticks[series, -1])
    )
    series, times = series[rows], times[rows]
    ahead = layout.timeline.steps_until(state.anchors.take(series), times)
    cells = series * ticks.shape[1] + ahead - 1
    on_grid = ticks.reshape(-1)[cells] == times
    if len(repeated := np.flatnonzero(np.bincount(cells[on_grid]) > 1)):
        raise InputError(
            f"future has duplicate rows for {name_cells(layout, state, ticks, repeated)}; "
            "keep one row for each series and time"
        )
    return _Matches(rows[on_grid], cells[on_grid])


def _match_shared(
    labels: dict[str, pl.Series], times: Ints, layout: Layout, state: SeriesState, ticks: Ints
) -> _Matches:
    """A row holds for every series that has its labels."""
    of_series = state.labels(layout, list(labels))
    series = np.repeat(np.arange(len(ticks)), ticks.shape[1])
    wanted = pl.DataFrame({"time": ticks.reshape(-1)}).with_columns(
        column.gather(series).alias(f"key{at}") for at, column in enumerate(of_series)
    )
    offered = pl.DataFrame({"time": times}).with_columns(
        as_key(column).alias(f"key{at}") for at, column in enumerate(labels.values())
    )
    keys = wanted.columns
    # Counted before the join, in which a plan with misnamed ids would meet every series.
    counted = offered.with_row_index("row").group_by(keys).agg(pl.first("row"), pl.len())
    found = wanted.with_row_index("cell").join(counted, keys, nulls_equal=True).sort("cell")
    rows, cells = (found[name].to_numpy().astype(np.int64) for name in ("row", "cell"))
    if len(repeated := cells[found["len"].to_numpy() > 1]):
        absent = [name for name in layout.spec.id_col if name not in labels]
        raise InputError(
            f"future has duplicate rows for {name_cells(layout, state, ticks, repeated)}. It has "
            f"no column {absent[0]!r} (id_col), so its rows are shared between series; add that "
            f"column, or keep one row for each {[*labels, layout.spec.time_col]}"
        )
    return _Matches(rows, cells)
