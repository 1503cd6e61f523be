"""A backtest's arrays as rows, for the series and for the groups of a hierarchy."""

from __future__ import annotations

import numpy as np
import polars as pl

from polars_setar._data.frames.columns import fetch
from polars_setar._data.frames.groups import GROUPING, Groups, name_of
from polars_setar._data.frames.ids import group
from polars_setar._data.frames.output import CUTOFF, N_STEPS, Request, number_column
from polars_setar._data.frames.rows import Rows
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.panel import Floats, Ints
from polars_setar._data.time.sum_by import Periods


def count_groups(rows: Rows) -> int:
    """The most groups that a window can have."""
    spec, has_values = rows.spec, rows.last_valued >= 0
    if not spec.hierarchy or not has_values.any():
        return 0
    labels = dict(zip(rows.ids.names, rows.ids.columns, strict=True))
    labels |= {name: rows.features[name].gather(rows.last_valued) for name in spec.grouped_static}
    return len(Groups.of(spec.hierarchy, labels, has_values))


def result_frame(
    rows: Rows,
    labels: dict[str, pl.Series],
    series: Ints,
    cutoff: Ints,
    ahead: Ints,
    table: Floats,
    names: list[str],
    sum_by: str | int | None,
) -> pl.DataFrame:
    """`table` has the actual values, any counts of censored values and of steps, then `names`."""
    anchors, timeline, spec = rows.anchors.take(series), rows.timeline, rows.spec
    ticks = timeline.times(anchors, cutoff + ahead + 1)
    starts = Periods.of(sum_by, timeline, ticks[:, None]).starts[:, 0]
    columns = labels | {
        spec.time_col: timeline.format.write(starts),
        CUTOFF: timeline.format.write(timeline.times(anchors, cutoff)),
        spec.target_col: number_column(table[0]),
    }
    if spec.censored_col is not None:
        columns[spec.censored_col] = pl.Series(table[1] > 0)
    if sum_by is not None:
        columns[N_STEPS] = pl.Series(table[-len(names) - 1].astype(np.int64))
    numbers = zip(names, map(number_column, table[-len(names) :]), strict=True)
    return pl.DataFrame(columns | dict(numbers))


def group_rows(
    rows: Rows,
    groups: Groups,
    cutoff: Ints,
    gap: int,
    outcome: list[Floats],
    of_series: Floats,
    summed: list[Floats],
    request: Request,
) -> pl.DataFrame:
    """A group's row sums the series that have a row, and its intervals move with that sum.

    `outcome` is the actual values, and any counts of censored values and of steps. `of_series` is
    the series' points, and `summed` the groups' columns.
    """
    is_scored = ~np.isnan(outcome[0])
    *totals, point = (groups.total(np.where(is_scored, v, 0.0)) for v in (*outcome, of_series))
    if request.sum_by is not None:
        totals[-1] = np.broadcast_to(outcome[-1][groups.series[0]], point.shape)
    whole, *quantiles = summed
    moved = [np.maximum(q + (point - whole), np.where(q < 0, -np.inf, 0.0)) for q in quantiles]
    group, ahead = np.nonzero(groups.total(1.0 * is_scored))
    values = np.array([*totals, point, *moved])[:, group, ahead]
    series, labels = np.full(len(group), groups.series[0]), groups.columns(len(rows.ids) + group)
    return result_frame(
        rows, labels, series, cutoff[series], gap + ahead, values, request.names, request.sum_by
    )


def in_group_order(windows: list[pl.DataFrame], spec: DataSpec) -> pl.DataFrame:
    """By grouping and group, as the series' rows are by series."""
    rows = pl.concat(windows)
    names = (*spec.id_col, *spec.grouped_static, GROUPING)
    found = group(names, list(fetch(rows, names).values()), rows.height).series_of_rows()
    rank = {name_of(columns): at for at, columns in enumerate(spec.hierarchy)}
    order = np.lexsort((found, rows.get_column(GROUPING).replace_strict(rank).to_numpy()))
    return pl.DataFrame({name: c.gather(order) for name, c in fetch(rows, rows.columns).items()})
