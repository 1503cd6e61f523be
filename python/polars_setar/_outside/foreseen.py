"""Reading `future` in the user's own data types, as it stood at a cutoff."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_setar._data.dtypes import as_key
from polars_setar._data.frames.columns import Frame, fetch, schema_of
from polars_setar._data.frames.output import CUTOFF
from polars_setar._data.frames.rows import Rows, is_blank
from polars_setar._data.panel import Flags, Ints
from polars_setar._errors import InputError


@dataclass(frozen=True, eq=False)
class Foreseen:
    """The rows of `future`, parsed once for all the windows of a call."""

    rows: Rows
    covariates: dict[str, pl.Series]
    """Those that it has."""
    offered: pl.DataFrame
    """For each row: `row`, `time`, the labels that pick series, and `issued` if it has cutoffs."""
    labels: pl.DataFrame
    """The same labels for each series."""

    @classmethod
    def of(cls, future: Frame, rows: Rows, *, by_cutoff: bool) -> Foreseen:
        spec, format, schema = rows.spec, rows.timeline.format, schema_of(future, "future")
        has_ids = all(name in schema for name in spec.id_col)
        keys = [n for n in dict.fromkeys(spec.id_col if has_ids else spec.labels) if n in schema]
        times = {"time": spec.time_col}
        if by_cutoff and CUTOFF in schema and CUTOFF not in spec.columns:
            times["issued"] = CUTOFF
        names = [name for name in spec.covariates if name in schema]
        columns = fetch(future, [*keys, *times.values(), *names])
        dated = (~is_blank(columns[spec.time_col])).arg_true()
        if dated.is_empty():
            raise InputError("future has no rows")

        offered = {"row": dated.cast(pl.Int64)}
        is_on_clock = np.ones(len(dated), dtype=np.bool_)
        for role, name in times.items():
            column = columns[name].gather(dated)
            if column.has_nulls():
                raise InputError(f"{name!r} in future is null in {column.null_count():,} rows")
            ticks, is_exact = format.ticks_of(column, f"{name!r} in future")
            offered[role] = pl.Series(ticks, dtype=pl.Int64)
            if role == "time":
                is_on_clock = is_exact

        own = dict(zip(rows.ids.names, rows.ids.columns, strict=True))
        labels = {"series": pl.Series(np.arange(len(rows.ids)))}
        for at, name in enumerate(keys):
            of_series = own[name] if name in own else _static(rows, name)
            labels[f"key{at}"] = as_key(of_series)
            offered[f"key{at}"] = as_key(columns[name].gather(dated))
        table = pl.DataFrame(offered).filter(pl.Series(is_on_clock))
        return cls(rows, {name: columns[name] for name in names}, table, pl.DataFrame(labels))

    def rows_for(self, series: Ints, ticks: Ints) -> Ints:
        """The row of `future` for each of `ticks`, which is (series, steps), or -1.

        Of rows with cutoffs, it is the latest that was there before the series' first step.
        """
        h = ticks.shape[1]
        wanted = self.labels[series.repeat(h)].with_columns(
            time=pl.Series(ticks.reshape(-1)), first=pl.Series(ticks[:, 0].repeat(h))
        )
        keys = ["time", *self.labels.columns[1:]]
        near = self.offered.filter(pl.col("time").is_between(int(ticks.min()), int(ticks.max())))
        # Counted before the join, in which a plan with misnamed ids would meet every series.
        versions = [name for name in near.columns if name != "row"]
        counted = near.group_by(versions).agg(pl.first("row"), pl.len())
        found = wanted.with_row_index("cell").join(counted, keys, nulls_equal=True)
        if "issued" in versions:
            found = found.filter(pl.col("issued") < pl.col("first"))
            found = found.filter(pl.col("issued") == pl.col("issued").max().over("cell"))
        if len(repeated := found.filter(pl.col("len") > 1)["cell"]):
            raise InputError(
                f"future has duplicate rows for {self._cell(series, ticks, repeated.sort()[0])}; "
                f"keep one row for each series and time, or for each {CUTOFF!r} of a backtest"
            )
        rows = np.full(ticks.size, -1, dtype=np.int64)
        rows[found["cell"].to_numpy()] = found["row"].to_numpy()
        return rows.reshape(ticks.shape)

    def refuse_lacking(self, is_lacking: Flags, series: Ints, ticks: Ints, cutoff: Ints) -> None:
        if not is_lacking.any():
            return
        cell = int(is_lacking.argmax())
        owner = int(series[cell // ticks.shape[1]])
        raise InputError(
            f"future has no row for {self._cell(series, ticks, cell)}, as foreseen at the cutoff "
            f"{self.rows.show_step(owner, int(cutoff[owner]))}. It must cover every step after a "
            f"cutoff, those of a gap too, and lacks {np.count_nonzero(is_lacking):,} in this window"
        )

    def _cell(self, series: Ints, ticks: Ints, cell: int) -> str:
        owner = int(series[cell // ticks.shape[1]])
        time = self.rows.timeline.format.show(ticks.flat[cell])
        return f"{time} in {self.rows.ids.describe(owner)}"


def _static(rows: Rows, name: str) -> pl.Series:
    """Each series' value, from the first row that has a target."""
    valued = np.flatnonzero(rows.has_value)
    firsts = valued[np.searchsorted(valued, rows.offsets[:-1]).clip(max=len(valued) - 1)]
    return rows.features[name].gather(firsts)
