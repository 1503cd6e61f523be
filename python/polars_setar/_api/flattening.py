"""A hierarchy's series and groups as plain series, for the calls that score and draw them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_setar._data.dtypes import as_key
from polars_setar._data.frames.columns import Frame, fetch, require, schema_of
from polars_setar._data.frames.groups import GROUPING, SERIES, TOTAL, Groupings, name_of
from polars_setar._data.frames.ids import series_of_rows
from polars_setar._data.frames.output import CUTOFF
from polars_setar._data.frames.rows import read_rows
from polars_setar._data.frames.slots import lay_out
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.panel import Floats
from polars_setar._errors import InputError


@dataclass(frozen=True)
class Flattening:
    """Each series or group gets one text for an id, under the name `GROUPING`."""

    spec: DataSpec
    groupings: Groupings

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.spec.id_col, *(n for g in self.groupings for n in g))))

    def check(self, forecast: Frame) -> None:
        for name in (*self.labels, GROUPING):
            require(schema_of(forecast, "forecast"), name, "hierarchy", "forecast")

    def ids(self, forecast: pl.DataFrame) -> pl.Series:
        columns = fetch(forecast, [*self.labels, GROUPING])
        named = {SERIES: self.spec.id_col} | {name_of(g): g for g in self.groupings}
        grouping, ids = (
            columns[GROUPING].cast(pl.String),
            pl.Series([None] * forecast.height, dtype=pl.String),
        )
        for name, names in named.items():
            title = _title(columns, names, name, forecast.height)
            ids = title.zip_with(grouping.eq_missing(name), ids)
        if ids.has_nulls():
            stray = grouping.filter(ids.is_null())[0]
            raise InputError(f"forecast has the grouping {stray!r}, which hierarchy does not list")
        return ids.alias(GROUPING)

    def summed(self, frame: Frame, role: str, forecast: pl.DataFrame) -> pl.DataFrame:
        """The rows of `frame`, then the sums over each group of the series that were forecast."""
        spec = self.spec
        spec.check_schema(schema_of(frame, role), role)
        slots = lay_out(read_rows(frame, spec), reach=0)
        ids = slots.rows.ids
        own = _title(dict(zip(ids.names, ids.columns, strict=True)), ids.names, SERIES, len(ids))
        rows = pl.DataFrame(
            {
                "id": own.gather(series_of_rows(slots.offsets)),
                "time": slots.ticks(),
                "y": slots.values,
            }
        ).drop_nans()
        members = forecast.filter(forecast.get_column(GROUPING).cast(pl.String) == SERIES)
        if members.is_empty():
            raise InputError("forecast has no rows of the series, which say what each group holds")
        labels = fetch(members, self.labels)
        # Summed in the order of the ids, so that the order of the frame's rows cannot matter.
        parts, rows = [rows], rows.sort("id", maintain_order=True)
        for names in self.groupings:
            titles = {
                "id": _title(labels, spec.id_col, SERIES, members.height),
                "group": _title(labels, names, name_of(names), members.height),
            }
            joined = rows.join(pl.DataFrame(titles).unique(), on="id", maintain_order="left")
            parts.append(
                joined.group_by(id="group", time="time", maintain_order=True).agg(pl.sum("y"))
            )
        found = pl.concat(parts)
        times = slots.rows.timeline.format.write(found["time"].to_numpy().astype(np.int64))
        return pl.DataFrame(
            {GROUPING: found["id"], spec.time_col: times, spec.target_col: found["y"]}
        )

    def summed_in_windows(self, truth: Floats, forecast: pl.DataFrame) -> Floats:
        """For each row of a backtest. A group sums only the series that its own window has."""
        columns = fetch(forecast, [*self.labels, GROUPING, CUTOFF, self.spec.time_col])
        grouping = columns[GROUPING].cast(pl.String)
        rows = pl.DataFrame({"cutoff": columns[CUTOFF], "time": columns[self.spec.time_col]})
        rows = rows.with_columns(value=pl.Series(truth, nan_to_null=True), grouping=grouping)
        of_members = pl.col("value").filter(pl.col("grouping") == SERIES)
        total = pl.when(of_members.count() > 0).then(of_members.sum())
        for names in self.groupings:
            titled = rows.with_columns(group=_title(columns, names, name_of(names), rows.height))
            sums = titled.select(total.over("cutoff", "time", "group")).to_series().to_numpy()
            truth = np.where((grouping == name_of(names)).to_numpy(), sums, truth)
        return truth


def _title(
    columns: dict[str, pl.Series], names: tuple[str, ...], grouping: str, n_rows: int
) -> pl.Series:
    if not names:
        return pl.Series([grouping]).new_from_index(0, n_rows)
    parts = [as_key(columns[name]).fill_null("null") for name in names]
    if grouping != SERIES:
        parts = [f"{name}=" + part for name, part in zip(names, parts, strict=True)]
    elif len(parts) == 1:
        # A series may be called "total" too.
        return parts[0].replace(TOTAL, f"{TOTAL} (series)")
    side_by_side = pl.DataFrame([part.alias(str(at)) for at, part in enumerate(parts)])
    return side_by_side.select(pl.concat_str(pl.all(), separator=" / ")).to_series()
