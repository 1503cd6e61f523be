"""From where each series starts, to arrays of forecasts and on to a frame."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_setar._data.frames.columns import Frame, schema_of
from polars_setar._data.frames.future import check_future
from polars_setar._data.frames.groups import Groups
from polars_setar._data.frames.history import History
from polars_setar._data.frames.horizon import Horizon, plan_horizon
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.notes import Counts, Note, Notes
from polars_setar._data.frames.output import Request, forecast_frame
from polars_setar._data.frames.state import SeriesState
from polars_setar._data.panel import Floats, Future
from polars_setar._data.time.sum_by import Periods, check_period
from polars_setar._errors import InputError
from polars_setar._models.options import Model
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.steps import counts_of, start_of, train_on
from polars_setar._pipeline.summing import requested
from polars_setar._pipeline.totals import Totals
from polars_setar._pipeline.trained import Start
from polars_setar._predict.forecaster import Forecaster
from polars_setar._predict.outlook import Outlook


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


def predict(
    start: Start,
    horizon: Horizon,
    totals: Totals | None,
    request: Request,
    notes: Notes,
    runtime: Runtime,
    periods: Periods | None = None,
) -> tuple[list[Floats], list[Floats]]:
    """For the series and for any groups, one array for each of `request.names`.

    `periods` are those of the series, and by default the steps.
    """
    (forecaster, origins, group_origins), scores = start, request.scores
    periods = periods or Periods.of_single_steps(horizon.ticks)
    own, summed = outlooks_of(start, horizon, totals, notes, runtime, is_point_only=not scores)
    of_series = requested(forecaster, origins, own, request, periods)
    if totals is None or summed is None:
        return of_series, []
    common = periods.take(np.full(len(totals.groups), totals.groups.series[0]))
    # Without intervals, the plain sums of a tree have no model of their own.
    of_groups = requested(
        forecaster.totals or forecaster, group_origins or origins, summed, request, common
    )
    return of_series, of_groups


class Series(NamedTuple):
    """Some series to carry on."""

    layout: Layout
    state: SeriesState
    notes: Notes
    start: Callable[[], Start]
    """Called late, so that a fault in `future` shows before a long fit, not after it."""
    forecaster: Forecaster | None = None
    """If it is trained already."""

    def horizon(self, state: SeriesState, h: int, future: Frame | None, notes: Notes) -> Horizon:
        """For these series or for new ones. It needs no covariate that the model has left out."""
        spec, forecaster = self.layout.spec, self.forecaster
        given = () if future is None else schema_of(future, "future")
        left_out = forecaster.left_out if forecaster else ()
        check_future(future, spec, left_out)
        unread = [name for name in left_out if name not in given]
        return plan_horizon(self.layout, state, h, future, notes, unread)

    def plan(self, request: Request, future: Frame | None) -> tuple[Horizon, Start, Totals | None]:
        h, groups = request.h, self._groups() if self.layout.spec.hierarchy else None
        n_groups = 0 if groups is None else len(groups)
        request.check_size(len(self.state.ids), len(self.layout.infos), n_groups=n_groups)
        if request.sum_by:
            check_period(request.sum_by, self.layout.timeline)
        horizon = self.horizon(self.state, h, future, self.notes)
        start, steps = self.start(), np.broadcast_to(np.arange(h), horizon.ticks.shape)
        return (
            horizon,
            start,
            None if groups is None else Totals(groups, start.group_origins, steps),
        )

    def _groups(self) -> Groups:
        check_ends(self.layout, self.state)
        return self.state.groups(self.layout.spec, self.state.has_values)

    def forecast(self, request: Request, future: Frame | None, runtime: Runtime) -> pl.DataFrame:
        horizon, start, totals = self.plan(request, future)
        periods = Periods.of(request.sum_by, self.layout.timeline, horizon.ticks)
        forecasts, of_groups = predict(
            start, horizon, totals, request, self.notes, runtime, periods
        )
        groups = totals.groups if totals else None
        if groups is not None:
            forecasts = [np.vstack(pair) for pair in zip(forecasts, of_groups, strict=True)]
            of_rows = np.append(
                np.arange(len(self.state.ids)), np.full(len(groups), groups.series[0])
            )
            periods = periods.take(of_rows)
        return forecast_frame(self.layout, self.state.ids, groups, periods, request, forecasts)


def check_ends(layout: Layout, state: SeriesState) -> None:
    """For a hierarchy."""
    ends = layout.timeline.times(state.anchors, np.zeros(1, dtype=np.int64))
    if not state.has_values.any():
        raise InputError(f"the target {layout.spec.target_col!r} is null in every row")
    latest = ends[state.has_values].max()
    if len(early := np.flatnonzero(state.has_values & (ends < latest))):
        raise InputError(
            f"a hierarchy sums series over the same times, but {state.ids.describe_some(early)} "
            f"ended before {layout.timeline.format.show(latest)}. If absent rows are zeros, pass "
            'missing="zero"; otherwise leave those series out'
        )


def series_of(
    history: History, source: Model | Forecaster, h: int, calibrate: bool, runtime: Runtime
) -> tuple[Series, Callable[[], Counts]]:
    """With a model to train on the history, or one that is trained already.

    The counts come as a function, since they cost a pass and only a warning needs them.
    """

    @cache
    def forecaster() -> Forecaster:
        if isinstance(source, Forecaster):
            return source
        return train_on(history, source, runtime, h=h, calibrate=calibrate)

    series = Series(
        history.layout,
        history.state,
        history.notes,
        cache(lambda: start_of(history, forecaster(), runtime)[0]),
        source if isinstance(source, Forecaster) else None,
    )
    return series, lambda: counts_of(history, forecaster(), runtime)
