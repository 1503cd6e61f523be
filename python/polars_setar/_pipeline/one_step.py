"""The latest values of a fitted model's series, beside their one-step forecasts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polars_setar._data.frames.history import prepare
from polars_setar._data.frames.updating import rows_kept
from polars_setar._data.panel import Flags, Floats, Future, Ints, Panel
from polars_setar._models.decomposition.history import history_parts
from polars_setar._models.decomposition.model import Decomposition
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.censoring import with_demand
from polars_setar._pipeline.needs import ModelNeeds
from polars_setar._pipeline.trained import Trained
from polars_setar._predict.forecaster import Forecaster

_FEWEST_LEVEL_STEPS = 7


class OneStep(NamedTuple):
    """The tables are (series, steps), and end at each series' own last row. NaN is unknown."""

    values: Floats
    forecasts: Floats
    levels: Floats
    """The part of each forecast that follows the earlier values."""
    has_row: Flags
    """Whether there is a value, or a row of weight 0."""
    n_unsent: Ints
    """For each series, the steps after that row through which a hierarchy has carried it."""


def one_step_forecasts(trained: Trained, n_steps: int, runtime: Runtime) -> OneStep:
    """For up to this many of the latest steps, from the rows that the model keeps."""
    forecaster, layout, series = trained.forecaster, trained.layout, trained.series
    assert series.memory is not None, "a model without one is refused"
    rows = rows_kept(layout, series.state, series.memory.rows)
    history = prepare(rows, ModelNeeds(trained.model, forecaster.longest_hole), layout)
    panel = with_demand(history, forecaster.effects, runtime).panel
    n_steps = min(n_steps, int(panel.lengths.max()))

    if isinstance(forecaster.effects, Decomposition):
        parts = history_parts(forecaster.effects, panel, series.origins.patterns, runtime)
        forecasts, levels = panel.tails(parts.fitted, n_steps), panel.tails(parts.level, n_steps)
    else:
        forecasts = _replayed(forecaster, panel, n_steps, runtime)
        levels = _earlier_means(panel, max(layout.season, _FEWEST_LEVEL_STEPS), n_steps)
    values = panel.tails(panel.values, n_steps)
    has_row = ~np.isnan(values)
    if panel.weights is not None:
        has_row |= panel.tails(panel.weights, n_steps) == 0
    gaps = series.state.anchors.position - history.state.anchors.position
    return OneStep(values, forecasts, levels, has_row, gaps // layout.timeline.pace)


def _earlier_means(panel: Panel, width: int, n_steps: int) -> Floats:
    """For a model without a level: the mean of the `width` values before each step."""
    values = panel.tails(panel.values, n_steps + width)
    sums = np.pad(np.nancumsum(values, axis=1), ((0, 0), (1, 0)))
    counts = np.pad((~np.isnan(values)).cumsum(axis=1), ((0, 0), (1, 0)))
    n_known = counts[:, width:-1] - counts[:, :n_steps]
    totals = sums[:, width:-1] - sums[:, :n_steps]
    return np.asarray(totals / np.where(n_known > 0, n_known, np.nan))


def _replayed(forecaster: Forecaster, panel: Panel, n_steps: int, runtime: Runtime) -> Floats:
    """For a model without a filter: a forecast from before each step in turn."""
    forecasts = np.full((panel.n_series, n_steps), np.nan)
    for back in range(1, n_steps + 1):
        series = np.flatnonzero(panel.lengths - back >= max(forecaster.reach, 1))
        series = series[~np.isnan(panel.values[panel.ends[series] - back - 1])]
        rows = panel.ends[series] - back
        if not len(series):
            continue
        origins, _ = forecaster.start(panel.windows(series, rows, len(panel.values)), runtime)
        by_kind = zip(panel.is_static, panel.columns, strict=True)
        columns = [each[series] if is_static else each[rows, None] for is_static, each in by_kind]
        is_complete = np.ones(len(series), dtype=np.bool_)
        for column in columns:
            is_complete &= ~np.isnan(column.reshape(-1))
        future = Future(1, [np.nan_to_num(column) for column in columns])
        outlook, _ = forecaster.predict(origins, future, runtime, is_point_only=True)
        forecasts[series[is_complete], -back] = outlook.point[is_complete, 0]
    return forecasts
