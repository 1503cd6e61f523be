"""Pick the rows that a forecast plot shows, under fixed column names.

Vega-Lite reads dots, brackets and colons in a field's name as syntax, and Polars reads some names
as patterns. So the user's names are looked up once, by position, and appear again only as labels.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from difflib import get_close_matches

import polars as pl

from polars_setar._api.plot.time_axis import on_one_axis
from polars_setar._api.scoring.totals import (
    SummedHistory,
    Totals,
    counts_steps,
    refuse_finer_values,
)
from polars_setar._api.scoring.windows import Windows
from polars_setar._data.dtypes import without_time_unit
from polars_setar._data.frames.columns import fetch, naming_advice, require, schema_of
from polars_setar._data.frames.groups import GROUPING
from polars_setar._data.frames.ids import series_of_rows
from polars_setar._data.frames.output import CUTOFF, N_STEPS
from polars_setar._data.frames.rows import read_rows
from polars_setar._data.frames.slots import lay_out
from polars_setar._data.frames.spec import DataSpec
from polars_setar._errors import InputError

Frame = pl.DataFrame | pl.LazyFrame

_HORIZONS_OF_HISTORY = 2
_LEAST_HISTORY = 24


@dataclass(frozen=True)
class Names:
    ids: Sequence[str]
    time: str
    target: str
    alias: str
    """The model whose intervals are drawn."""
    others: Sequence[str]
    """The models to draw beside it."""


@dataclass(frozen=True)
class Shown:
    titles: list[str]
    n_series: int
    """In the whole forecast, drawn or not."""
    levels: list[str]
    """The intervals, widest first."""
    actual: pl.DataFrame
    """series (an index into `titles`), time, value."""
    forecast: pl.DataFrame
    """series, window, time, value, low_i and high_i for the i-th level, and other_i."""
    anomalies: pl.DataFrame
    """As `actual`, with the kind."""


class _Source:
    def __init__(self, role: str, frame: Frame) -> None:
        self.role, self.schema, self.rows = role, schema_of(frame, role), frame.lazy()

    def column(self, name: str, argument: str) -> pl.Expr:
        columns = list(self.schema)
        if name not in columns:
            nearest = get_close_matches(str(name), columns, n=1)
            hint = f"; did you mean {nearest[0]!r}?" if nearest else f".{naming_advice(argument)}"
            raise InputError(
                f"{self.role} has no column {name!r} ({argument}); it has {columns}{hint}"
            )
        return pl.nth(columns.index(name))

    def number(self, name: str, argument: str) -> pl.Expr:
        value = self.column(name, argument).cast(pl.Float64, strict=False)
        dtype = self.schema[name]
        if not (dtype.is_numeric() or dtype in (pl.Boolean, pl.String, pl.Null)):
            raise InputError(f"{self.role} column {name!r} must hold numbers, not {dtype}")
        return pl.when(value.is_finite()).then(value)

    def select(self, names: Names, **columns: pl.Expr) -> pl.LazyFrame:
        # Ids are compared as text, so that they match by value whatever their dtypes.
        keys = {
            f"key_{i}": self.column(n, "id_col").cast(pl.String) for i, n in enumerate(names.ids)
        }
        keys = {
            key: without_time_unit(text) if self.schema[name] == pl.Datetime else text
            for name, (key, text) in zip(names.ids, keys.items(), strict=True)
        }
        return self.rows.select(time=self.column(names.time, "time_col"), **keys, **columns)


def filled(history: Frame, spec: DataSpec) -> pl.DataFrame:
    """The history as a model sees it under `spec.missing`."""
    slots = lay_out(read_rows(history, spec), reach=0)
    columns = slots.rows.ids.take(series_of_rows(slots.offsets))
    columns[spec.time_col] = slots.rows.timeline.format.write(slots.ticks())
    return pl.DataFrame(columns | {spec.target_col: pl.Series(slots.values)})


def as_totals(
    history: Frame, forecast: Frame, spec: DataSpec, alias: str, sum_by: str | int | None
) -> tuple[Frame, Frame]:
    """Both in whole periods. Without `sum_by`, it checks that they are summed alike already."""
    schema = schema_of(forecast, "forecast")
    spec.check_keys(schema, "forecast")
    require(schema, alias, "alias", "forecast")
    n_steps = [N_STEPS] if counts_steps(schema, spec) else []
    forecast = forecast.lazy().collect()
    cutoffs = [CUTOFF] if CUTOFF in schema else []
    columns = fetch(forecast, [*spec.id_col, spec.time_col, alias, *n_steps, *cutoffs])
    if sum_by is None:
        if n_steps:
            refuse_finer_values(columns, alias, history, "history", spec)
        return history, forecast
    past = read_rows(history, spec)
    windows = Windows.of(columns, past, has_cutoffs=False)
    totals = Totals.of(windows, sum_by, columns.get(N_STEPS))
    if totals.is_whole.any():
        forecast = forecast.filter(totals.is_whole)
    if isinstance(sum_by, int):
        return SummedHistory.counted_from(windows, sum_by).frame(), forecast
    return SummedHistory.of(past, sum_by).frame(), forecast


def select_shown(
    history: Frame,
    forecast: Frame,
    anomalies: Frame | None,
    names: Names,
    ids: object,
    max_series: int,
    max_history: int | None,
) -> Shown:
    past, ahead = _Source("history", history), _Source("forecast", forecast)
    actual_rows = past.select(names, value=past.number(names.target, "target_col"))
    levels = _levels(list(ahead.schema), names.alias)
    forecasts = ahead.select(names, **_forecast_columns(ahead, names, levels)).collect()
    if forecasts.is_empty():
        raise InputError("forecast has no rows")

    if GROUPING in ahead.schema and any(
        forecasts[f"key_{i}"].has_nulls() for i in range(len(names.ids))
    ):
        raise InputError("forecast has null ids; if they are the groups of a hierarchy, pass it")
    chosen = _chosen(forecasts, len(names.ids), ids, max_series)
    keys = chosen.drop("series").columns
    n_series = forecasts.n_unique(keys) if keys else 1
    forecasts = _of_series(forecasts.lazy(), chosen)
    actual = _of_series(actual_rows, chosen)
    if actual.is_empty():
        raise InputError("history has no rows for the series to draw; check its ids")
    kinds = pl.lit(None, pl.String).alias("kind")
    if anomalies is None:
        actual = actual.with_columns(kinds)
    else:
        listed = _Source("anomalies", anomalies)
        marked = _of_series(listed.select(names, kind=listed.column("kind", "anomalies")), chosen)
        marked = marked.with_columns(
            pl.col("time").cast(actual["time"].dtype), pl.col("kind").cast(str)
        )
        actual = actual.join(marked.unique(["series", "time"]), ["series", "time"], "left")
    if "cutoff" in forecasts.columns:
        _, cutoffs = on_one_axis(actual, forecasts.select(time="cutoff"), names.time)
        forecasts = forecasts.with_columns(cutoff=cutoffs["time"])
    actual, forecasts = on_one_axis(actual, forecasts, names.time)
    if "actual" in forecasts.columns:
        tested = forecasts.select("series", "time", value="actual")
        unseen = tested.join(actual, on=["series", "time"], how="anti").unique(["series", "time"])
        actual = pl.concat([actual, unseen], how="diagonal")
    actual = actual.sort("series", "time")
    forecasts = forecasts.drop("actual", strict=False).sort("series", "time")

    if max_history is None:
        h = forecasts.group_by("series", "window").len().select(pl.col("len").max()).item()
        max_history = max(_HORIZONS_OF_HISTORY * h, _LEAST_HISTORY)
    actual = _recent(actual, forecasts, max_history)
    marked, actual = actual.drop_nulls("kind"), actual.drop("kind")
    titles = [" / ".join(map(str, row)) for row in chosen.drop("series").rows()] or [""]
    return Shown(titles, n_series, levels, actual, _joined_to_history(forecasts, actual), marked)


def _levels(columns: list[str], alias: str) -> list[str]:
    low_end = re.compile(rf"{re.escape(str(alias))}-lo-(\d+(?:\.\d+)?)")
    found = (match[1] for match in map(low_end.fullmatch, columns) if match)
    return sorted(found, key=float, reverse=True)


def _forecast_columns(ahead: _Source, names: Names, levels: list[str]) -> dict[str, pl.Expr]:
    columns = {"value": ahead.number(names.alias, "alias"), "window": pl.lit(0)}
    for i, level in enumerate(levels):
        columns[f"low_{i}"] = ahead.number(f"{names.alias}-lo-{level}", "an interval")
        columns[f"high_{i}"] = ahead.number(f"{names.alias}-hi-{level}", "an interval")
    for i, other in enumerate(names.others):
        columns[f"other_{i}"] = ahead.number(other, "alias")
    named = (*names.ids, names.time, names.alias, *names.others)
    if "cutoff" in ahead.schema and "cutoff" not in named:
        columns["window"] = pl.col("cutoff").rank("dense")
        if ahead.schema["cutoff"] == ahead.schema.get(names.time):
            columns["cutoff"] = pl.col("cutoff").fill_null(ahead.column(names.time, "time_col"))
    if names.target in ahead.schema:
        columns["actual"] = ahead.number(names.target, "target_col")
    return columns


def _chosen(forecasts: pl.DataFrame, n_keys: int, ids: object, max_series: int) -> pl.DataFrame:
    """The keys of the series to draw, numbered in the column `series`."""
    keys = [f"key_{i}" for i in range(n_keys)]
    if not keys:
        if ids is not None:
            raise InputError("ids chooses among several series, but id_col is None")
        return pl.DataFrame({"series": [0]})
    present = forecasts.select(keys).unique(maintain_order=True)
    if ids is None:
        return present.head(max_series).with_row_index("series")

    listed = list(ids) if isinstance(ids, Iterable) and not isinstance(ids, str) else [ids]
    rows = [tuple(one) if isinstance(one, tuple | list) else (one,) for one in listed]
    if not rows or any(len(row) != n_keys for row in rows):
        wanted_form = "one value" if n_keys == 1 else f"a tuple of {n_keys} values"
        raise InputError(f"ids must list at least one series, each as {wanted_form}, got {ids!r}")
    as_text = [[_as_text(value) for value in row] for row in rows]
    wanted = pl.DataFrame(as_text, dict.fromkeys(keys, pl.String), orient="row")
    absent = wanted.with_row_index("series").join(present, on=keys, how="anti")["series"].sort()
    if len(absent):
        first = ", ".join(" / ".join(map(str, row)) for row in present.head(3).rows())
        raise InputError(f"forecast has no series {listed[absent[0]]!r}; its first are {first}")
    return wanted.unique(maintain_order=True).with_row_index("series")


def _as_text(value: object) -> str:
    text = pl.Series([value]).cast(pl.String)
    return str((without_time_unit(text) if isinstance(value, datetime) else text).item())


def _of_series(rows: pl.LazyFrame, chosen: pl.DataFrame) -> pl.DataFrame:
    keys = chosen.drop("series").columns
    rows = rows.drop_nulls("time")
    if not keys:
        return rows.with_columns(series=0).collect()
    return rows.join(chosen.lazy(), on=keys, maintain_order="left").drop(keys).collect()


def _recent(actual: pl.DataFrame, forecasts: pl.DataFrame, max_history: int) -> pl.DataFrame:
    """The last values before each series' forecasts, and those that the forecasts cover."""
    time = pl.col("time")
    spans = forecasts.group_by("series").agg(start=time.min(), end=time.max())
    steps_before = (time < pl.col("start")).cum_sum(reverse=True).over("series")
    return (
        actual.join(spans, on="series", maintain_order="left")
        .filter(time <= pl.col("end"), steps_before <= max_history)
        .select("series", "time", "value", "kind")
    )


def _joined_to_history(forecasts: pl.DataFrame, actual: pl.DataFrame) -> pl.DataFrame:
    """Start each window at the value before it, so that even one step shows as a line and a fan.

    After a gap that is the value at the cutoff, since the model saw no later one.
    """
    latest = pl.col("time").min().to_physical() - 1
    if "cutoff" in forecasts.columns:
        latest = pl.min_horizontal(latest, pl.col("cutoff").min().to_physical())
    latest_times = forecasts.group_by("series", "window").agg(latest=latest)
    forecasts = forecasts.drop("cutoff", strict=False)
    anchors = (
        latest_times.sort("latest")
        .join_asof(
            actual.drop_nulls("value").with_columns(latest=pl.col("time").to_physical()),
            on="latest",
            by="series",
            check_sortedness=False,
        )
        .drop_nulls("value")
    )
    ends = [name for name in forecasts.columns if name.startswith(("low_", "high_", "other_"))]
    anchors = anchors.with_columns(**dict.fromkeys(ends, pl.col("value")))
    return pl.concat(
        [
            anchors.select(forecasts.columns).with_columns(anchor=True),
            forecasts.with_columns(anchor=False),
        ]
    ).sort("series", "window", "time")
