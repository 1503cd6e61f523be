"""The long frame that `explain` and `decompose` both return."""

from __future__ import annotations

from collections.abc import Collection, Container

import numpy as np
import polars as pl

from polars_setar._data.frames.groups import Groups
from polars_setar._data.frames.ids import Ids
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.output import labels_of, number_column, reserve
from polars_setar._data.panel import Flags, Floats, Ints
from polars_setar._models.wording import giving_way

PART, VALUE, KIND = "part", "value", "kind"
FACTOR, SHIFT = "factor", "shift"
FITTED, RESIDUAL = "fitted", "residual"
RECONCILING, OVERRIDE = "reconciling", "override"


def part_columns(keys: Collection[str], caller: str) -> dict[str, pl.DataType]:
    """Those that follow the `keys`, which are the labels and the time."""
    reserve([PART, VALUE], keys, caller)
    return {PART: pl.String(), VALUE: pl.Float64(), _kind_column(keys): pl.String()}


def _kind_column(keys: Container[str]) -> str:
    return giving_way(KIND, keys)


def parts_frame(
    layout: Layout,
    ids: Ids,
    series: Ints,
    ticks: Ints,
    parts: dict[str, Floats],
    is_factor: Flags,
    groups: Groups | None = None,
) -> pl.DataFrame:
    """Every array has an entry for each series and time. The frame has a row for each part too.

    With `groups`, the numbers in `series` count the series and then the groups.
    """
    values = np.column_stack(list(parts.values()))
    entry, part_number = np.indices(values.shape, dtype=np.int64).reshape(2, -1)
    columns = labels_of(ids, groups, series[entry])
    columns[layout.spec.time_col] = layout.timeline.format.write(ticks[entry])
    kind_column = _kind_column(columns)
    columns[PART] = pl.Series(list(parts)).gather(part_number)
    columns[VALUE] = number_column(values)
    columns[kind_column] = pl.Series([SHIFT, FACTOR]).gather(is_factor[entry].astype(np.int64))
    return pl.DataFrame(columns)
