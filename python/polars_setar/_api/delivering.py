"""From the models' forecasts at one cutoff to each entry's columns, for any call."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from polars_setar._api.lineup import Entry
from polars_setar._data.frames.groups import Groups
from polars_setar._data.frames.history import History
from polars_setar._data.frames.ids import series_of_rows
from polars_setar._data.frames.output import Request
from polars_setar._data.frames.overrides import Picks
from polars_setar._data.panel import Flags, Floats, Ints
from polars_setar._data.time.sum_by import Periods
from polars_setar._models.intervals.outlook import Outlook
from polars_setar._models.options import Model
from polars_setar._models.origins import Origins
from polars_setar._native.runtime import Runtime
from polars_setar._outside.resolving import Resolver, is_summed, shares_of
from polars_setar._outside.task import Task
from polars_setar._pipeline.summing import requested
from polars_setar._pipeline.trained import Start
from polars_setar._predict.forecaster import Forecaster
from polars_setar._predict.overriding import Change

# For the series and for any groups: an array of (rows, periods) for each of a request's names.
Columns = tuple[list[Floats], list[Floats]]


@dataclass(frozen=True, eq=False)
class Run:
    """One of our own models, once it has forecast. Only a window of its horizon is wanted."""

    model: Model
    start: Start
    of_series: Outlook
    of_groups: Outlook | None
    lead: Ints
    """For each series, the steps of its horizon that come before the window."""
    group_lead: int = 0

    def point(self, h: int) -> Floats:
        return np.take_along_axis(self.of_series.point, self.lead[:, None] + np.arange(h), axis=1)

    def unchanged(self, h: int) -> Change:
        return Change.none(self.point(h), self.start.origins.goes_negative)

    def columns(
        self,
        request: Request,
        periods: Periods,
        groups: Groups | None,
        change: Change | None = None,
    ) -> Columns:
        """`change` is to the series' forecasts over the window, and all else follows it."""
        forecaster, origins, group_origins = self.start
        own = _in_window(forecaster, origins, self.of_series, self.lead, request, periods, change)
        if groups is None or self.of_groups is None:
            return own, []
        summed = _in_window(
            forecaster.totals or forecaster,
            group_origins or origins,
            self.of_groups,
            np.full(len(groups), self.group_lead),
            request,
            _of_groups(periods, groups),
            None if change is None else change.of_groups(groups),
        )
        return own, summed


def _of_groups(periods: Periods, groups: Groups) -> Periods:
    return periods.take(np.full(len(groups), groups.series[0]))


def _in_window(
    forecaster: Forecaster,
    origins: Origins,
    outlook: Outlook,
    lead: Ints,
    request: Request,
    periods: Periods,
    change: Change | None,
) -> list[Floats]:
    """`periods` and `change` cover only the window, which starts `lead` steps into the outlook."""
    places = lead[:, None] + np.arange(request.h)
    if change is not None:
        change = change.placed_in(outlook.point, places)
    if request.sum_by is not None:
        periods, places = _padded(periods, lead, outlook.point.shape[1])
    columns = requested(forecaster, origins, outlook, request, periods, change)
    return [np.take_along_axis(column, places, axis=1) for column in columns]


def _padded(periods: Periods, lead: Ints, width: int) -> tuple[Periods, Ints]:
    """With one more period for any steps before the window, and one for any after it.

    Also gives the new number of each of the old periods.
    """
    h, n_periods = periods.of_steps.shape[1], periods.starts.shape[1]
    steps = np.arange(width) - lead[:, None]
    has_lead = (lead > 0)[:, None]
    of_steps = np.take_along_axis(periods.of_steps, steps.clip(0, h - 1), axis=1)
    of_steps = np.where(steps < 0, 0, of_steps + has_lead + (steps >= h))
    blank = np.zeros((len(lead), n_periods + 2), dtype=np.int64)
    return Periods(of_steps, blank, blank), has_lead + np.arange(n_periods)


class Delivery:
    """Gives each entry's columns at one cutoff."""

    def __init__(
        self,
        history: History,
        request: Request,
        periods: Periods,
        groups: Groups | None,
        runs: list[Run],
        task: Callable[[list[float]], tuple[Task, Ints]],
        runtime: Runtime,
    ) -> None:
        """`task` gives an outside model's frames for some quantiles, and the series in them."""
        self._history, self._periods, self._groups, self._runs = history, periods, groups, runs
        self._spec = history.layout.spec
        # The quantiles of steps say nothing about those of their sums.
        self._of_steps = request if request.sum_by is None else Request(request.h, (), (), "")
        shares = sorted(set(shares_of(self._of_steps)))
        self._resolver = Resolver(
            self._of_steps, self._own, cache(lambda: task(shares)), len(history.ends), runtime
        )

    def columns(self, entry: Entry, picks: Picks | None = None) -> Columns:
        """`picks` are the user's overrides, which come after any blending."""
        request, carrier = entry.request, entry.carrier(self._spec)
        if carrier is None:
            return self._summed(self._steps(entry, picks), request)
        run, change = self._run_of(carrier), None
        if carrier is not entry.given:
            blended = self._resolver.prediction(entry.given, request.alias).point
            change = run.unchanged(request.h)._replace(after=blended)
        if picks is not None:
            change = (change or run.unchanged(request.h)).with_picks(picks)
        return run.columns(request, self._periods, self._groups, change)

    def _run_of(self, model: Model) -> Run:
        return next(run for run in self._runs if run.model == model)

    def _own(self, model: Model) -> list[Floats]:
        """A blend that is summed takes only the points of its models."""
        run, request = self._run_of(model), self._of_steps
        if request.scores and not is_summed(self._spec, request):
            return run.columns(request, self._periods, None)[0]
        return [run.point(request.h)]

    def _steps(self, entry: Entry, picks: Picks | None) -> list[Floats]:
        point, *quantiles = self._resolver.columns(entry.given, entry.request.alias)
        if picks is None:
            return [point, *quantiles]
        change = Change.none(point, self._goes_negative()).with_picks(picks)
        if quantiles:
            # Its median is not known, so its lowest quantile stands in.
            change = change.with_medians(np.min(quantiles, axis=0))
        return [change.after, *map(change.applied_to, quantiles)]

    def _goes_negative(self) -> Flags:
        panel = self._history.panel
        return np.bincount(series_of_rows(panel.offsets), panel.values < 0, panel.n_series) > 0

    def _summed(self, steps: list[Floats], request: Request) -> Columns:
        """An outside model does not say how its errors add up, so its sums have no intervals."""

        def alone(point: Floats) -> list[Floats]:
            return [point, *(np.full(point.shape, np.nan) for _ in request.scores)]

        own = steps if request.sum_by is None else alone(self._periods.sums(steps[0]))
        return own, [] if self._groups is None else alone(self._groups.total(own[0]))
