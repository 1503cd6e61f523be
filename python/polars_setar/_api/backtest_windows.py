"""A backtest's windows: each model trained before a cutoff, and forecast after it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from polars_setar._api.backtest_horizon import Ahead
from polars_setar._api.backtest_rows import group_rows, in_group_order, result_frame
from polars_setar._api.delivering import Delivery, Run
from polars_setar._api.lineup import STAND_IN, Lineup, merged_notes, outside_view, view_for
from polars_setar._data.frames.groups import Groups
from polars_setar._data.frames.history import History, prepare
from polars_setar._data.frames.horizon import Horizon
from polars_setar._data.frames.notes import Note, Notes
from polars_setar._data.frames.output import Request, labels_of
from polars_setar._data.frames.rows import Rows
from polars_setar._data.panel import Flags, Floats, Ints
from polars_setar._data.time.sum_by import Periods
from polars_setar._errors import InputError, NoRowsError
from polars_setar._fit.histories import train_on
from polars_setar._models.options import Model
from polars_setar._native.runtime import Runtime
from polars_setar._outside.foreseen import Foreseen
from polars_setar._outside.frames import in_id_order, task_at
from polars_setar._outside.task import Task
from polars_setar._pipeline.forecasting import outlooks_of
from polars_setar._pipeline.needs import ModelNeeds
from polars_setar._pipeline.steps import counts_of, start_of
from polars_setar._pipeline.totals import Totals
from polars_setar._predict.forecaster import Forecaster


@dataclass(frozen=True)
class Job:
    """What all the windows of one call share."""

    rows: Rows
    lineup: Lineup
    request: Request
    gap: int
    foreseen: Foreseen | None
    runtime: Runtime


@dataclass(frozen=True)
class _Fit:
    """One of our own models at one cutoff."""

    model: Model
    history: History
    forecaster: Forecaster


@dataclass(frozen=True)
class _Reach:
    """How one model gets from the end of each history to the cutoff, and on from there."""

    lead: Ints
    """The steps from a series' last value to the cutoff. It is forecast through that hole."""
    horizon: Horizon
    can_forecast: Flags


def run_windows(job: Job, cutoffs: Ints, refit: bool) -> pl.DataFrame:
    """`cutoffs` has a step for each series and window."""
    rows, lineup, runtime, sum_by = job.rows, job.lineup, job.runtime, job.request.sum_by
    n_series, n_windows = cutoffs.shape
    notes = Notes.none(n_series)
    # What `_outcome` gives, then the models' columns. A period's totals stand at its first step.
    n_columns = 1 + (rows.spec.censored_col is not None) + (sum_by is not None) + len(lineup.names)
    table = np.full((n_columns, *cutoffs.shape, job.request.h), np.nan)
    fits: list[_Fit] = []
    histories: list[History] = []
    of_groups: list[pl.DataFrame] = []
    for window, cutoff in enumerate(cutoffs.T):
        start, end = window / n_windows, (window + 1) / n_windows
        if not refit and not lineup.has_outside:
            start, end = 0.0, 1.0
        # An outside model takes most of the time.
        trained = start + (end - start) / 5 if lineup.has_outside else end
        try:
            with runtime.stage(start, trained):
                is_kept = bool(fits) and not refit
                fits = [_moved_to(cutoff, f, rows) for f in fits] if is_kept else _fits(cutoff, job)
        except NoRowsError as error:
            if not fits and window + 1 == n_windows:
                raise InputError(f"before the last cutoff, {error}") from None
            notes.add(Note.LEFT_OUT, np.arange(n_series))
            continue
        histories = [fit.history for fit in fits]
        if lineup.has_outside:
            view = outside_view(rows)
            histories.append(prepare(view, ModelNeeds(STAND_IN), None, cutoff, cut=True))
        with runtime.stage(trained, end):
            of_groups += _fill_window(table[:, :, window], job, fits, histories, cutoff)
        notes.update(merged_notes([history.notes for history in histories]))

    history = histories[0]
    # A series with no values before a cutoff gets no rows there, rather than null forecasts.
    notes.bits &= ~int(Note.EMPTY)
    notes.warn(rows.ids, lambda: counts_of(history, fits[0].forecaster, runtime) if fits else None)
    if not (scored := ~np.isnan(table[0])).any():
        raise InputError(
            "no series has recent values before a cutoff, and actual values and covariates after "
            "it; fill in null covariates, or choose other windows"
        )
    series, windows, ahead = np.nonzero(scored)
    groups = None
    if rows.spec.hierarchy:
        groups = history.state.groups(rows.spec, history.state.has_values)
    labels, cutoff = labels_of(rows.ids, groups, series), cutoffs[series, windows]
    result = result_frame(
        rows, labels, series, cutoff, job.gap + ahead, table[:, scored], lineup.names, sum_by
    )
    return pl.concat([result, in_group_order(of_groups, rows.spec)]) if of_groups else result


def _fits(cutoff: Ints, job: Job) -> list[_Fit]:
    h, calibrate = job.gap + job.request.h, bool(job.request.scores)

    def trained(model: Model) -> _Fit:
        history = prepare(view_for(model, job.rows), ModelNeeds(model), None, cutoff, cut=True)
        forecaster = train_on(history, model, job.runtime, h=h, calibrate=calibrate)
        return _Fit(model, history, forecaster)

    return job.runtime.in_turn([partial(trained, m) for m in job.lineup.own_models(job.rows.spec)])


def _moved_to(cutoff: Ints, fit: _Fit, rows: Rows) -> _Fit:
    """The same forecaster, with the history up to a later cutoff."""
    view, needs = view_for(fit.model, rows), ModelNeeds(fit.model)
    return replace(fit, history=prepare(view, needs, fit.history.layout, cutoff, cut=True))


def _fill_window(
    table: Floats, job: Job, fits: list[_Fit], histories: list[History], cutoff: Ints
) -> list[pl.DataFrame]:
    """Write the actual values and the forecasts into `table`, and return any rows of groups.

    `histories` are those of the fits, and then that of any outside models. The actual value stays
    NaN where there is to be no row.
    """
    rows, gap, notes = job.rows, job.gap, histories[0].notes
    ahead = Ahead.of(rows, cutoff, gap + job.request.h, job.foreseen)
    reaches = [_reach_of(fit, ahead) for fit in fits]
    can_forecast = [reach.can_forecast for reach in reaches]
    if job.lineup.has_outside:
        can_forecast.append(_is_recent(histories[-1], STAND_IN, cutoff))
    taking_part = np.logical_and.reduce(can_forecast)
    notes.add(Note.LEFT_OUT, ~taking_part)
    if not taking_part.any():
        return []
    actual = ahead.actual_values()
    actual[~taking_part] = np.nan
    actual[:, :gap] = np.nan
    ahead.check_foreseen(is_scored=~np.isnan(actual))
    notes.add(Note.UNSCORED, taking_part & np.isnan(actual[:, gap:]).any(axis=1))

    def task(shares: list[float]) -> tuple[Task, Ints]:
        series, n_steps = in_id_order(rows.ids, taking_part), ahead.ticks.shape[1]
        return task_at(rows, cutoff, series, n_steps, ahead.covariates(series), shares), series

    groups = histories[0].state.groups(rows.spec, taking_part) if rows.spec.hierarchy else None
    runs = [_run(*pair, taking_part, groups, job) for pair in zip(fits, reaches, strict=True)]
    periods = Periods.of(job.request.sum_by, rows.timeline, ahead.ticks[:, gap:])
    delivery = Delivery(histories[0], job.request, periods, groups, runs, task, job.runtime)

    outcome = _outcome(actual[:, gap:], ahead, periods, job)
    columns = list(outcome)
    group_columns: dict[str, pl.Series] = {}
    entries = job.lineup.entries
    delivered = job.runtime.in_turn([partial(delivery.columns, entry) for entry in entries])
    for entry, (of_series, of_groups) in zip(entries, delivered, strict=True):
        forecasts = [np.take_along_axis(values, periods.of_steps, axis=1) for values in of_series]
        columns += forecasts
        if groups is not None:
            summed = [values[:, periods.of_steps[groups.series[0]]] for values in of_groups]
            group_columns |= group_rows(
                rows, groups, cutoff, gap, outcome, forecasts[0], summed, entry.request
            ).to_dict()
    table[:] = columns
    return [pl.DataFrame(group_columns)] if group_columns else []


def _outcome(actual: Floats, ahead: Ahead, periods: Periods, job: Job) -> list[Floats]:
    """The actual values; with `censored_col`, how many of them are censored; and with `sum_by`,
    how many there are. Only the first step of a period has an actual value."""
    outcome = [actual]
    if job.rows.spec.censored_col is not None:
        outcome.append(ahead.censored()[:, job.gap :].astype(np.float64))
    if job.request.sum_by is None:
        return outcome
    totals, *counts = (
        np.take_along_axis(periods.sums(values), periods.of_steps, axis=1)
        for values in (*outcome, np.ones(actual.shape))
    )
    is_first = np.diff(periods.of_steps, axis=1, prepend=-1) > 0
    return [np.where(is_first, totals, np.nan), *counts]


def _is_recent(history: History, model: Model, cutoff: Ints) -> Flags:
    longest_lead = ModelNeeds(model).longest_lead(history.layout.season)
    return history.state.has_values & (cutoff - history.ends <= longest_lead)


def _reach_of(fit: _Fit, ahead: Ahead) -> _Reach:
    is_recent = _is_recent(fit.history, fit.model, ahead.cutoff)
    lead = np.where(is_recent, ahead.cutoff - fit.history.ends, 0)
    horizon, has_covariates = ahead.horizon(fit.history, lead, is_recent)
    return _Reach(lead, horizon, is_recent & has_covariates)


def _run(fit: _Fit, reach: _Reach, taking_part: Flags, groups: Groups | None, job: Job) -> Run:
    start, _ = start_of(fit.history, fit.forecaster, job.runtime, taking_part, briefly=True)
    totals, least = None, int(reach.lead[taking_part].min())
    if groups is not None:
        steps = (reach.lead[:, None] + np.arange(-least, job.gap + job.request.h)).clip(0)
        totals = Totals(groups, start.group_origins, steps)
    outlooks = outlooks_of(
        start,
        reach.horizon,
        totals,
        fit.history.notes,
        job.runtime,
        is_point_only=not job.request.scores,
    )
    return Run(fit.model, start, *outlooks, reach.lead + job.gap, least + job.gap)
