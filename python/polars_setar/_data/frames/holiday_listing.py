"""Holidays as `AutoSetar` reads them: beside the times, with a variant for each limited set."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from polars_setar._data.frames.days_off import IN_LIEU, ONE_OFF
from polars_setar._data.frames.holiday_search import Scoped
from polars_setar._data.frames.holidays import Holidays
from polars_setar._data.panel import Ints, Listing, Times
from polars_setar._data.time.timeline import Timeline
from polars_setar._limits import MAX_HOLIDAY_WINDOW

_SCHEMA = {"time": pl.Int64, "name": pl.String, "lower": pl.Int64, "upper": pl.Int64}


def with_holidays(
    times: Times, holidays: Holidays, timeline: Timeline, lengths: Ints, labels: Sequence[pl.Series]
) -> Times:
    """`labels` has, for each scope column, each series' value as text."""
    table = _table(holidays)
    if holidays.is_numbered and len(times.ticks):
        # A number belongs to the step that ends on it.
        offset = int(times.ticks[0] % timeline.pace)
        table = table.with_columns(time=-((offset - pl.col("time")) // timeline.pace))
    names = table["name"].unique().sort()
    keys = [f"key{at}" for at in range(len(labels))]
    is_common = pl.all_horizontal(True, *(pl.col(key).is_null() for key in keys))
    limited, variants = _variants(table.filter(~is_common), labels, len(lengths))
    common = table.filter(is_common).select(*_SCHEMA, variant=pl.lit(-1, pl.Int64))
    times = replace(
        times, holidays=_listing(pl.concat([common, *limited]), names, holidays), memo={}
    )
    if not variants.any():
        return times
    n_times = len(times.ticks)
    of_rows = np.repeat(variants, lengths) * n_times + times.index.reshape(-1)
    used, index = np.unique(of_rows, return_inverse=True)
    split = times.listing(used % n_times, index.reshape(times.index.shape))
    return replace(split, variants=used // n_times)


def _table(holidays: Holidays) -> pl.DataFrame:
    """A row for each date, with its name, its windows and its scopes."""
    lower, upper = zip(*holidays.all_windows, strict=True)
    table = holidays.table().with_columns(
        name=pl.Series(holidays.names, dtype=pl.String).gather(list(holidays.name_of)),
        lower=pl.Series(lower, dtype=pl.Int64),
        upper=pl.Series(upper, dtype=pl.Int64),
    )
    if (days_off := holidays.days_off) is None:
        return table
    names = pl.Series(days_off.names, dtype=pl.String).gather(list(days_off.name_of))
    of_country = pl.DataFrame({"time": pl.Series(days_off.days, dtype=pl.Int64), "name": names})
    reach = pl.when(pl.col("name").is_in([IN_LIEU, ONE_OFF])).then(pl.lit(0, pl.Int64))
    of_country = of_country.with_columns(lower=reach, upper=reach)
    return pl.concat([of_country, table.slice(holidays.n_of_country)], how="diagonal")


def _variants(
    limited: pl.DataFrame, labels: Sequence[pl.Series], n_series: int
) -> tuple[list[pl.DataFrame], Ints]:
    """The limited dates of each variant, and each series' variant, which is 0 if it has none."""
    if limited.is_empty():
        return [], np.zeros(n_series, dtype=np.int64)
    scoped = Scoped.of(limited.with_columns(name=pl.int_range(pl.len())), labels)
    dates = scoped.dates.cast(pl.Int64)
    scopes = np.full((n_series + 1, len(scoped.scopes)), -1)
    for layer, of_series in enumerate(scoped.scopes):
        has_dates = np.isin(of_series, dates.filter(layer=layer)["scope"].to_numpy())
        scopes[1:, layer] = np.where(has_dates, of_series, -1)
    distinct, variants = np.unique(scopes, axis=0, return_inverse=True)
    tables = []
    for layer, of_variants in enumerate(distinct.T):
        listed = pl.DataFrame({"scope": of_variants, "variant": np.arange(len(distinct))})
        matched = dates.filter(layer=layer).join(listed.cast(pl.Int64), "scope")
        rows = limited.select(*_SCHEMA)[matched["name"]]
        tables.append(rows.with_columns(matched["variant"]))
    return tables, variants.reshape(-1)[1:].astype(np.int64)


def _listing(table: pl.DataFrame, names: pl.Series, holidays: Holidays) -> Listing:
    """A run of days with one name reaches from before its first day until after its last."""
    order = ["variant", "name", "time"]
    table = table.group_by(order).agg(pl.min("lower"), pl.max("upper")).sort(order)
    goes_on = (pl.col("time").diff() == 1) & pl.all_horizontal(
        pl.col(column) == pl.col(column).shift() for column in ("variant", "name")
    )
    table = table.with_columns(starts_run=~goes_on.fill_null(False))
    days_left = pl.col("time").last().over(pl.col("starts_run").cum_sum()) - pl.col("time")
    last_upper = pl.col("upper").last().over(pl.col("starts_run").cum_sum())
    table = table.with_columns(
        earliest=pl.col("lower").fill_null(-MAX_HOLIDAY_WINDOW),
        latest=last_upper.fill_null(MAX_HOLIDAY_WINDOW) + days_left,
    )
    days_off = holidays.days_off
    return Listing(
        names=tuple(names),
        days=table["time"].to_numpy(),
        name_of=names.search_sorted(table["name"]).to_numpy().astype(np.int64),
        variants=table["variant"].to_numpy(),
        starts_run=table["starts_run"].to_numpy(),
        earliest=table["earliest"].to_numpy(),
        latest=table["latest"].to_numpy(),
        are_days_off=days_off is not None,
        own_names=holidays.own_names,
        weekends=np.array(days_off.weekends if days_off else (), dtype=np.int64).reshape(-1, 2),
        worked_days=np.array(days_off.worked_days if days_off else (), dtype=np.int64),
    )
