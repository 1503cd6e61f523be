"""From where each series starts, to arrays of forecasts."""

from __future__ import annotations

import numpy as np

from polars_setar._data.frames.horizon import Horizon
from polars_setar._data.frames.notes import Note, Notes
from polars_setar._data.frames.output import Request
from polars_setar._data.panel import Floats, Future
from polars_setar._data.time.sum_by import Periods
from polars_setar._models.intervals.outlook import Outlook
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.summing import requested
from polars_setar._pipeline.totals import Totals
from polars_setar._pipeline.trained import Start
from polars_setar._predict.forecaster import Forecaster
from polars_setar._predict.overriding import Change


def future_of(forecaster: Forecaster, horizon: Horizon) -> Future:
    times = horizon.times() if forecaster.effects or forecaster.totals else None
    beyond = horizon.beyond() if forecaster.effects and forecaster.effects.looks_ahead else ()
    return Future(horizon.ticks.shape[1], horizon.columns, times, beyond)


def outlooks_of(
    start: Start,
    horizon: Horizon,
    totals: Totals | None,
    notes: Notes,
    runtime: Runtime,
    *,
    is_point_only: bool,
) -> tuple[Outlook, Outlook | None]:
    """Of the series, and of the groups if there are any."""
    forecaster, origins, _ = start
    _note_far_values(start, horizon, notes)
    future = future_of(forecaster, horizon)
    is_point_only &= totals is None
    outlook, held = forecaster.predict(origins, future, runtime, is_point_only=is_point_only)
    notes.add(Note.HELD, held)
    notes.add(Note.OVERFLOW, ~np.isfinite(outlook.point).all(axis=1) & (origins.lengths > 0))
    return (
        totals.outlooks(forecaster, origins, outlook, future, runtime)
        if totals
        else (outlook, None)
    )


def _note_far_values(start: Start, horizon: Horizon, notes: Notes) -> None:
    for seen in start.forecaster.seen_ranges:
        if start.forecaster.infos[seen.column].name in horizon.left_out:
            continue
        values = horizon.columns[seen.column]
        if (is_far := seen.is_far(values) & (start.origins.lengths > 0)).any():
            low, high = values[is_far].min(), values[is_far].max()
            farthest = low if seen.low - low > high - seen.high else high
            name = start.forecaster.infos[seen.column].name
            detail = f"{name!r} reaches {farthest:g}, and was from {seen.low:g} to {seen.high:g}"
            notes.add(Note.FAR_OUTSIDE, is_far, detail)
    if effects := start.forecaster.effects:
        state, infos = start.origins.state_of("effects"), start.forecaster.infos
        for is_far, detail in effects.far_values(state, infos, horizon.columns):
            notes.add(Note.FAR_OUTSIDE, is_far & (start.origins.lengths > 0), detail)


def columns_of(
    start: Start,
    outlooks: tuple[Outlook, Outlook | None],
    totals: Totals | None,
    request: Request,
    periods: Periods,
    change: Change | None = None,
) -> tuple[list[Floats], list[Floats]]:
    """What `predict` returns, given the outlooks and what any overrides do to the series."""
    forecaster, origins, group_origins = start
    own, summed = outlooks
    of_series = requested(forecaster, origins, own, request, periods, change)
    if totals is None or summed is None:
        return of_series, []
    common = periods.take(np.full(len(totals.groups), totals.groups.series[0]))
    group_change = None if change is None else change.of_groups(totals.groups)
    # Without intervals, the plain sums of a tree have no model of their own.
    of_groups = requested(
        forecaster.totals or forecaster,
        group_origins or origins,
        summed,
        request,
        common,
        group_change,
    )
    return of_series, of_groups
