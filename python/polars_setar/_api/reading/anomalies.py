"""The values that were set aside, as a frame."""

from __future__ import annotations

import polars as pl

from polars_setar._data.frames.ids import Ids
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.output import number_column, reserve
from polars_setar._data.frames.spec import DataSpec
from polars_setar._models.anomalies import KINDS, Anomalies


def added_columns(spec: DataSpec) -> dict[str, pl.DataType]:
    reserve(["expected", "kind"], (*spec.id_col, spec.time_col, spec.target_col), "anomalies")
    return {spec.target_col: pl.Float64(), "expected": pl.Float64(), "kind": pl.String()}


def anomaly_table(layout: Layout, ids: Ids, found: Anomalies) -> pl.DataFrame:
    columns = ids.take(found.series)
    columns[layout.spec.time_col] = layout.timeline.format.write(found.ticks)
    added = [*map(number_column, (found.values, found.expected)), pl.Series(KINDS)[found.kinds]]
    return pl.DataFrame(columns | dict(zip(added_columns(layout.spec), added, strict=True)))
