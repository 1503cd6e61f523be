"""The holiday nearest to each row, among those that apply to its series."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_setar._data.panel import Ints

_NO_HOLIDAY = np.iinfo(np.int64).max


class Scoped(NamedTuple):
    """A calendar whose dates are each listed once, however many series they apply to.

    Dates that are limited by the same columns form a layer. Within a layer, a date applies to the
    series of its scope, which stands for their values in those columns.
    """

    dates: pl.DataFrame
    """`time`, `name`, `layer`, `scope`, and `n_groups`: the distinct labels that it applies to."""
    scopes: list[Ints]
    """For each layer, the scope of each series."""

    @classmethod
    def of(cls, table: pl.DataFrame, labels: Sequence[pl.Series]) -> Scoped:
        """`labels` has, for each scope column of `table`, each series' value as text."""
        if not labels:
            return cls(table.with_columns(layer=0, scope=0, n_groups=1), [np.zeros(1, np.int64)])
        keys = [f"key{at}" for at in range(len(labels))]
        # Every date and series share the key "all", by which dates with no limit find their series.
        series = pl.DataFrame(dict(zip(keys, labels, strict=True))).with_columns(all=0)
        groups = series.unique()
        limits = pl.concat_str(pl.col(keys).is_null().cast(pl.Int8))
        layers = table.with_columns(all=0, limits=limits).partition_by("limits")
        dates, scopes = [], []
        for layer, rows in enumerate(layers):
            limited = ["all", *(key for key in keys if not rows[key].has_nulls())]
            listed = groups.group_by(limited).len("n_groups").with_row_index("scope")
            matched = rows.join(listed, limited)
            dates.append(matched.select("time", "name", "scope", "n_groups", layer=layer))
            found = series.join(listed, limited, "left", nulls_equal=True, maintain_order="left")
            scopes.append(found["scope"].to_numpy().astype(np.int64))
        return cls(pl.concat(dates), scopes)


def nearest(
    calendar: Scoped, days: Ints, series: Ints, width: int, ranks: Ints
) -> tuple[Ints, Ints]:
    """For each row, the name of the nearest holiday and how many steps after it the row lies.

    A row's step is the `width` days that end on its day. Of several holidays within it, the name
    with the highest of `ranks` wins. A row that has no holiday lies further than any reach.
    """
    dates = calendar.dates.sort("time", "name").with_row_index("date").cast(pl.Int64)
    times, names, n_dates = dates["time"].to_numpy(), dates["name"].to_numpy(), dates.height
    first_within = np.searchsorted(times, days - width, side="right")
    first_after = np.searchsorted(times, days, side="right")
    before, after = np.full(len(days), -1), np.full(len(days), n_dates)
    best_rank = np.full(len(days), -1)
    for layer in dates.sort("scope", "date").partition_by("layer"):
        # One sorted array holds each scope's dates in turn, between two that are in no scope.
        listed = layer["scope"].to_numpy() * n_dates + layer["date"].to_numpy()
        known = np.concatenate([[-1], listed, [_NO_HOLIDAY]])
        origins = calendar.scopes[layer["layer"][0]][series] * n_dates
        starts = np.searchsorted(known, origins + first_within)
        stops = np.searchsorted(known, origins + first_after)
        before = np.maximum(before, known[stops - 1] - origins)
        after = np.minimum(after, known[stops] - origins)
        best_rank = np.maximum(best_rank, _highest(ranks[names[known % n_dates]], starts, stops))

    steps_since = np.where(before >= 0, (days - times[before]) // width, _NO_HOLIDAY)
    steps_until = np.where(
        after < n_dates, -((days - times[after % n_dates]) // width), _NO_HOLIDAY
    )
    earlier = np.where(best_rank >= 0, np.argsort(ranks)[best_rank], names[before])
    is_earlier = steps_since <= steps_until
    return (
        np.where(is_earlier, earlier, names[after % n_dates]),
        np.where(is_earlier, steps_since, -steps_until),
    )


def _highest(values: Ints, starts: Ints, stops: Ints) -> Ints:
    """In each range, or -1 if it is empty."""
    highest = np.full(len(starts), -1, dtype=np.int64)
    for ahead in range(int((stops - starts).max(initial=0))):
        rows = np.flatnonzero(starts + ahead < stops)
        highest[rows] = np.maximum(highest[rows], values[starts[rows] + ahead])
    return highest
