"""A first look at the numeric columns: their scales and knots, and the lags at which they act."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polars_setar import _kernels
from polars_setar._auto.settings import SETTINGS
from polars_setar._data.panel import Floats, Panel
from polars_setar._models.scales import ColumnScale, typical_sizes
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards

_SET = SETTINGS.effects
_SAMPLE_ROWS = 20_000


class Lagged(NamedTuple):
    column: int
    lag: int


def scales_and_knots(shards: Shards, n_rows: int) -> tuple[list[ColumnScale], dict[int, Floats]]:
    """For each numeric column that varies. The knots are on its scale."""
    numeric = [at for at, info in enumerate(shards.infos) if info.levels is None]
    if not numeric:
        return [], {}
    scales, knots = [], {}
    by_column = zip(*shards.map(_sample, numeric, max(n_rows // _SAMPLE_ROWS, 1) | 1), strict=True)
    for column, parts in zip(numeric, by_column, strict=True):
        values, sizes, extremes = (np.concatenate(part) for part in zip(*parts, strict=True))
        is_known = ~np.isnan(values) & (sizes > 0)
        relative = values[is_known] / sizes[is_known]
        # Where series differ more than each varies, as prices do, only the change means anything.
        is_relative = bool(
            shards.infos[column].kind != "static"
            and np.count_nonzero(relative) > 1
            and extremes[np.isfinite(extremes)].min() >= 0
            and np.log(sizes[is_known]).std() > max(0.7 * relative[relative > 0].std(), 0.1)
        )
        values = np.sort(relative if is_relative else values[~np.isnan(values)])
        # The sample may miss a rare flag, so the range is that of all rows.
        ends = extremes[:, 2:] if is_relative else extremes[:, :2]
        ends = ends[np.isfinite(ends)]
        if not len(values) or not len(ends) or not ends.min() < ends.max():
            continue
        points = np.unique(np.append(values, [ends.min(), ends.max()]))
        if len(points) > _SET.most_plain_values:
            # A value that most rows share, as "no discount" is, must not take all the knots.
            distinct, counts = np.unique(values, return_counts=True)
            thinned = np.repeat(distinct, np.minimum(counts, len(values) // 100 + 1))
            points = np.unique(np.quantile(thinned, np.linspace(0.005, 0.995, _SET.n_knots)))
        if len(points) > 1:
            held = values.clip(points[0], points[-1])
            spread = max(float(held.std()), float(points[-1] - points[0]) / 20)
            low, high, centre = float(points[0]), float(points[-1]), float(held.mean())
            scales.append(ColumnScale(column, is_relative, low, high, centre, spread))
            knots[column] = (points - centre) / spread
    return scales, knots


def _sample(
    panel: Panel, runtime: Runtime, columns: Sequence[int], every: int
) -> list[tuple[Floats, Floats, Floats]]:
    """Some values of each column with their series' typical sizes, and each series' extremes."""
    counts = (panel.lengths + (panel.keys % np.uint64(every)).astype(np.int64)) // every
    series = np.repeat(np.arange(panel.n_series), counts)
    rows = (
        panel.ends[series]
        - 1
        - every * (np.arange(len(series)) - (counts.cumsum() - counts)[series])
    )
    found = []
    for column in columns:
        values = panel.columns[column]
        if panel.is_static[column]:
            found.append((values, np.ones(len(values)), np.repeat(values[:, None], 4, axis=1)))
            continue
        sizes = typical_sizes(panel, column, runtime)
        ends = _kernels.extents(runtime.runner, panel.of_column(column))[:, :2]
        relative = ends / np.where(sizes > 0, sizes, np.nan)[:, None]
        found.append((values[rows], sizes[series], np.hstack([ends, relative])))
    return found


def telling_lags(plain: Shards, columns: Sequence[int], longest: int) -> dict[int, list[int]]:
    """For each column, the lags at which its changes go with those that no effect explains."""
    if not columns:
        return {}
    products, squares = np.sum(plain.map(_cross_products, columns, longest), axis=0)
    evidence = np.abs(products) / np.sqrt(np.where(squares > 0, squares, np.inf))
    found = {}
    for column, by_lag in zip(columns, evidence, strict=True):
        # Changes one lag off share a term with the true ones, so only a peak counts.
        padded = np.append(by_lag, 0.0)
        is_peak = (by_lag >= np.roll(padded, 1)[:-1]) & (by_lag >= padded[1:])
        is_peak &= by_lag > max(_SET.lag_evidence, 0.3 * by_lag.max())
        found[column] = sorted(np.flatnonzero(is_peak).tolist(), key=lambda lag: -by_lag[lag])
    return found


def _cross_products(panel: Panel, _: Runtime, columns: Sequence[int], longest: int) -> Floats:
    """Of the directions of change, which no scale or spike can dominate."""
    widths = np.diff(panel.offsets)
    position = np.arange(len(panel.values)) - np.repeat(panel.offsets[:-1], widths)
    is_inside = (position > 0) & (position < np.repeat(panel.lengths, widths))

    def directions(values: Floats) -> Floats:
        return np.where(is_inside, np.nan_to_num(np.sign(np.diff(values, prepend=0.0))), 0.0)

    target = directions(panel.values) * (position > longest)
    found = np.zeros((2, len(columns), longest + 1))
    for at, column in enumerate(columns):
        changes = directions(panel.columns[column])
        for lag in range(min(longest, len(target) - 1) + 1):
            now, then = target[lag:], changes[: len(target) - lag]
            found[:, at, lag] = np.einsum("i,i", now, then), np.count_nonzero(now * then)
    return found
