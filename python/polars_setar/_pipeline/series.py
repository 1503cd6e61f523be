"""The series of one call, from their horizon to a frame of forecasts."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_setar._data.frames.columns import Frame, schema_of
from polars_setar._data.frames.future import check_future
from polars_setar._data.frames.groups import Groups
from polars_setar._data.frames.horizon import Horizon, plan_horizon
from polars_setar._data.frames.ids import Ids
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.new_series import NewSeries, read_new_series
from polars_setar._data.frames.notes import Notes
from polars_setar._data.frames.output import Request, forecast_frame
from polars_setar._data.frames.overrides import Picks
from polars_setar._data.frames.state import SeriesState
from polars_setar._data.frames.to_date import LatestRows, ToDate
from polars_setar._data.panel import Floats, Ints
from polars_setar._data.time.sum_by import Periods, check_period
from polars_setar._errors import InputError
from polars_setar._models.options import Model
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.donors import Borrowed, Lender
from polars_setar._pipeline.forecasting import columns_of, outlooks_of
from polars_setar._pipeline.launching import mixed_forecasts, with_new_members
from polars_setar._pipeline.summing import gives_medians
from polars_setar._pipeline.totals import Totals
from polars_setar._pipeline.trained import Start
from polars_setar._predict.forecaster import Forecaster
from polars_setar._predict.overriding import Change


class Predicted(NamedTuple):
    ids: Ids
    groups: Groups | None
    ticks: Ints
    """(series, steps)."""
    of_series: list[Floats]
    """This and `of_groups` have an array for each of the request's names."""
    of_groups: list[Floats]


class Newcomers(NamedTuple):
    series: NewSeries
    horizon: Horizon


class Series(NamedTuple):
    """Some series to carry on."""

    model: Model
    layout: Layout
    state: SeriesState
    notes: Notes
    start: Callable[[], Start]
    """Called late, so that a fault in `future` shows before a long fit, not after it."""
    forecaster: Forecaster | None = None
    """If it is trained already."""
    latest: Callable[[], LatestRows] | None = None
    """The rows that `to_date` reads."""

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

    def newcomers(
        self, new_series: Frame | None, request: Request, future: Frame | None
    ) -> Newcomers | None:
        """None if there are none. A fault in them shows before any fit."""
        if new_series is None or not self.state.has_values.any():
            return None
        if (new := read_new_series(new_series, self.layout, self.state)) is None:
            return None
        request.check_size(len(new.everyone.ids), len(self.layout.infos))
        horizon = self.horizon(new.state, request.h, future, Notes.none(len(new.like)))
        return Newcomers(new, horizon)

    def lend(self, newcomers: Newcomers, runtime: Runtime) -> Iterator[Borrowed]:
        lender = Lender(self.layout, self.state, *self.start()[:2])
        return lender.lend(*newcomers, self.notes, runtime)

    def launched(
        self, newcomers: Newcomers, request: Request, runtime: Runtime, change: Change | None = None
    ) -> Predicted:
        """The new series alone. Their quantiles follow a `change` period by period."""
        ticks, wants_mean = newcomers.horizon.ticks, not gives_medians(self.model, self.layout.spec)
        periods = Periods.of(request.sum_by, self.layout.timeline, ticks)
        parts = self.lend(newcomers, runtime)
        found = mixed_forecasts(self.start().forecaster, parts, request, periods, wants_mean)
        if change is not None:
            of_periods = change.summed(periods.sums, change.goes_negative)
            n_selling = periods.sums(np.where(change.is_zero, 0.0, 1.0))
            of_periods = of_periods._replace(is_zero=n_selling == 0)
            found = [of_periods.after, *map(of_periods.applied_to, found[1:])]
        return Predicted(newcomers.series.state.ids, None, ticks, found, [])

    def picks(self, request: Request, newcomers: Newcomers | None = None) -> Picks | None:
        """What the overrides pick of these series and the new ones. A fault shows before a fit."""
        if request.overrides is None:
            return None
        state = newcomers.series.everyone if newcomers else self.state
        request.check_size(len(state.ids), 0)
        ticks = self.layout.timeline.ahead(self.state.anchors, request.h)
        if newcomers:
            ticks = np.vstack([ticks, newcomers.horizon.ticks])
        picks = request.overrides.picks(self.layout, state, ticks)
        self.notes.remarks += request.overrides.remarks()
        if request.sum_by is not None:
            check_period(request.sum_by, self.layout.timeline)
            periods = Periods.of(request.sum_by, self.layout.timeline, ticks)
            self.notes.remarks += picks.remarks(ticks, periods)
        return picks

    def change(
        self, picks: Picks, point: Floats, newcomers: Newcomers | None, runtime: Runtime
    ) -> Change:
        """Given the forecasts of these series. It has rows for any new ones after theirs."""
        forecaster, origins, _ = self.start()
        if newcomers is None:
            return Change.none(point, origins.goes_negative).with_picks(picks)
        median = () if forecaster.distribution is None else (0.5,)
        of_steps = Request(point.shape[1], (), median, "forecast")
        of_new, *medians = self.launched(newcomers, of_steps, runtime).of_series
        goes_negative = np.pad(
            origins.goes_negative, (0, len(of_new)), constant_values=origins.goes_negative.any()
        )
        change = Change.none(np.vstack([point, of_new]), goes_negative).with_picks(picks)
        return change.with_medians(np.vstack([point, *medians])) if medians else change

    def _to_date(self, request: Request) -> ToDate | None:
        if not request.to_date:
            return None
        assert self.latest is not None, "a call that takes to_date gives the rows"
        assert isinstance(request.sum_by, str), "a request refuses any other"
        return ToDate.of(self.latest(), request.sum_by, self.layout, self.state)

    def forecast(
        self,
        request: Request,
        future: Frame | None,
        runtime: Runtime,
        new_series: Frame | None = None,
    ) -> pl.DataFrame:
        """The new series come after the known ones, which they do not change."""
        newcomers = self.newcomers(new_series, request, future)
        known, change = self._predicted(request, future, newcomers, runtime)
        to_date = self._to_date(request)
        if newcomers is None:
            return self.frame_of(known, request, to_date)
        spec, everyone = self.layout.spec, newcomers.series.everyone
        ticks = np.vstack([known.ticks, newcomers.horizon.ticks])
        new_change = None if change is None else change.take(np.s_[len(known.ticks) :])
        of_new = self.launched(newcomers, request, runtime, new_change).of_series
        groups, of_groups = None, known.of_groups
        if known.groups is not None:
            groups = everyone.groups(spec, everyone.has_values)
            of_groups = with_new_members(groups, known.groups.numbers_of(groups), of_groups, of_new)
        of_series = [_stacked(*pair) for pair in zip(known.of_series, of_new, strict=True)]
        predicted = Predicted(everyone.ids, groups, ticks, of_series, of_groups)
        return self.frame_of(predicted, request, to_date)

    def predicted(self, request: Request, future: Frame | None, runtime: Runtime) -> Predicted:
        return self._predicted(request, future, None, runtime)[0]

    def _predicted(
        self, request: Request, future: Frame | None, newcomers: Newcomers | None, runtime: Runtime
    ) -> tuple[Predicted, Change | None]:
        """The known series, with what the overrides do to them and to the new ones."""
        picks = self.picks(request, newcomers)
        horizon, start, totals = self.plan(request, future)
        periods = Periods.of(request.sum_by, self.layout.timeline, horizon.ticks)
        outlooks = outlooks_of(
            start, horizon, totals, self.notes, runtime, is_point_only=not request.scores
        )
        change = own_change = None
        if picks is not None:
            change = self.change(picks, outlooks[0].point, newcomers, runtime)
            own_change = change.take(np.s_[: len(horizon.ticks)])
        forecasts = columns_of(start, outlooks, totals, request, periods, own_change)
        groups = totals.groups if totals else None
        return Predicted(self.state.ids, groups, horizon.ticks, *forecasts), change

    def frame_of(
        self, predicted: Predicted, request: Request, to_date: ToDate | None = None
    ) -> pl.DataFrame:
        ids, groups, ticks, forecasts, of_groups = predicted
        if groups is not None:
            forecasts = [_stacked(*pair) for pair in zip(forecasts, of_groups, strict=True)]
            ticks = np.vstack([ticks, np.tile(ticks[groups.series[0]], (len(groups), 1))])
        periods = Periods.of(request.sum_by, self.layout.timeline, ticks)
        if to_date is not None:
            to_date = to_date.extended(len(ids), groups)
            periods.n_steps[:, 0] += to_date.n_steps
            is_first = np.arange(periods.starts.shape[1]) == 0
            forecasts = [values + to_date.totals[:, None] * is_first for values in forecasts]
        return forecast_frame(self.layout, ids, groups, periods, request, forecasts)


def _stacked(upper: Floats, lower: Floats) -> Floats:
    """One may have a period more, which the other's rows then leave empty."""
    width = max(upper.shape[1], lower.shape[1])
    return np.vstack(
        [np.pad(part, ((0, 0), (0, width - part.shape[1]))) for part in (upper, lower)]
    )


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
