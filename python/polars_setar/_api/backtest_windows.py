"""A backtest's windows: each model trained before a cutoff, and forecast after it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from polars_setar._api.backtest_rows import group_rows, in_group_order, result_frame
from polars_setar._api.lineup import Entry, Lineup, merged_notes
from polars_setar._data.frames.history import History, encode_rows, prepare
from polars_setar._data.frames.horizon import Horizon, complete_horizon
from polars_setar._data.frames.notes import Note, Notes
from polars_setar._data.frames.output import labels_of
from polars_setar._data.frames.rows import Rows
from polars_setar._data.frames.slots import is_given
from polars_setar._data.panel import Flags, Floats, Ints
from polars_setar._errors import InputError, NoRowsError
from polars_setar._fit.histories import train_on
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.forecasting import predict
from polars_setar._pipeline.needs import ModelNeeds
from polars_setar._pipeline.steps import counts_of, start_of
from polars_setar._pipeline.totals import Totals
from polars_setar._predict.forecaster import Forecaster


@dataclass(frozen=True)
class _Fit:
    """One model at one cutoff."""

    entry: Entry
    history: History
    forecaster: Forecaster


@dataclass(frozen=True)
class _Reach:
    """How one model gets from the end of each history to the window."""

    lead: Ints
    """The steps from a series' last value to the cutoff. It is forecast through that hole."""
    horizon: Horizon
    can_forecast: Flags


def run_windows(
    rows: Rows, lineup: Lineup, cutoffs: Ints, refit: bool, runtime: Runtime
) -> pl.DataFrame:
    """`cutoffs` has a step for each series and window."""
    n_series, n_windows = cutoffs.shape
    notes = Notes.none(n_series)
    # The actual values, then the models' columns.
    table = np.full((1 + len(lineup.names), *cutoffs.shape, lineup.entries[0].request.h), np.nan)
    fits: list[_Fit] = []
    of_groups: list[pl.DataFrame] = []
    for window, cutoff in enumerate(cutoffs.T):
        stretch = (window / n_windows, (window + 1) / n_windows) if refit else (0.0, 1.0)
        if fits and not refit:
            fits = [_moved_to(cutoff, fit, rows) for fit in fits]
        else:
            try:
                with runtime.stage(*stretch):
                    fits = _trained_at(cutoff, lineup, rows, runtime)
            except NoRowsError as error:
                if not fits and window + 1 == n_windows:
                    raise InputError(f"before the last cutoff, {error}") from None
                notes.add(Note.LEFT_OUT, np.arange(n_series))
                continue
        of_groups += _fill_window(table[:, :, window], rows, fits, cutoff, runtime)
        notes.update(merged_notes([fit.history.notes for fit in fits]))

    history, forecaster = fits[0].history, fits[0].forecaster
    # A series with no values before a cutoff gets no rows there, rather than null forecasts.
    notes.bits &= ~int(Note.EMPTY)
    notes.warn(rows.ids, lambda: counts_of(history, forecaster, runtime))
    if not (scored := ~np.isnan(table[0])).any():
        raise InputError(
            "no series has recent values before a cutoff, and actual values and covariates after "
            "it; fill in null covariates, or choose other windows"
        )
    series, windows, ahead = np.nonzero(scored)
    groups = None
    if rows.spec.hierarchy:
        groups = history.state.groups(rows.spec, history.state.has_values)
    labels = labels_of(rows.ids, groups, series)
    result = result_frame(
        rows, labels, series, cutoffs[series, windows], ahead, table[:, scored], lineup.names
    )
    return pl.concat([result, in_group_order(of_groups, rows.spec)]) if of_groups else result


def _trained_at(cutoff: Ints, lineup: Lineup, rows: Rows, runtime: Runtime) -> list[_Fit]:
    fits, n_models = [], len(lineup.entries)
    for at, entry in enumerate(lineup.entries):
        history = prepare(entry.view_of(rows), ModelNeeds(entry.model), None, cutoff, cut=True)
        h, calibrate = entry.request.h, bool(entry.request.scores)
        with runtime.stage(at / n_models, (at + 1) / n_models):
            forecaster = train_on(history, entry.model, runtime, h=h, calibrate=calibrate)
        fits.append(_Fit(entry, history, forecaster))
    return fits


def _moved_to(cutoff: Ints, fit: _Fit, rows: Rows) -> _Fit:
    """The same forecaster, with the history up to a later cutoff."""
    needs = ModelNeeds(fit.entry.model)
    history = prepare(fit.entry.view_of(rows), needs, fit.history.layout, cutoff, cut=True)
    return replace(fit, history=history)


def _fill_window(
    table: Floats, rows: Rows, fits: list[_Fit], cutoff: Ints, runtime: Runtime
) -> list[pl.DataFrame]:
    """Write the actual values and the forecasts into `table`, and return any rows of groups.

    The actual value stays NaN where there is to be no row.
    """
    h, notes = table.shape[2], fits[0].history.notes
    reaches = [_reach_of(fit, rows, cutoff) for fit in fits]
    taking_part = np.logical_and.reduce([reach.can_forecast for reach in reaches])
    notes.add(Note.LEFT_OUT, ~taking_part)
    if not taking_part.any():
        return []
    actual = _actual_values(rows, cutoff, h)
    actual[~taking_part] = np.nan
    notes.add(Note.UNSCORED, taking_part & np.isnan(actual).any(axis=1))

    groups = fits[0].history.state.groups(rows.spec, taking_part) if rows.spec.hierarchy else None
    columns = [actual]
    group_columns: dict[str, pl.Series] = {}
    for fit, reach in zip(fits, reaches, strict=True):
        request = fit.entry.request
        start, _ = start_of(fit.history, fit.forecaster, runtime, taking_part, briefly=True)
        totals = None
        if groups is not None:
            least = int(reach.lead[taking_part].min())
            steps = (reach.lead[:, None] + np.arange(-least, h)).clip(0)
            totals = Totals(groups, start.group_origins, steps)
        paths, summed = predict(
            start, reach.horizon, totals, request, fit.history.notes, runtime, rows.timeline
        )
        in_window = reach.lead[:, None] + np.arange(h)
        forecasts = [np.take_along_axis(path, in_window, axis=1) for path in paths]
        columns += forecasts
        if groups is not None:
            own_rows = group_rows(rows, groups, cutoff, [actual, *forecasts], summed, request)
            group_columns |= own_rows.to_dict()
    table[:] = columns
    return [pl.DataFrame(group_columns)] if group_columns else []


def _reach_of(fit: _Fit, rows: Rows, cutoff: Ints) -> _Reach:
    history = fit.history
    lead = cutoff - history.ends
    longest_lead = ModelNeeds(fit.entry.model).longest_lead(history.layout.season)
    is_recent = history.state.has_values & (lead <= longest_lead)
    lead = np.where(is_recent, lead, 0)
    horizon, has_covariates = _horizon(rows, history, lead + fit.entry.request.h, is_recent)
    return _Reach(lead, horizon, is_recent & has_covariates)


def _actual_values(rows: Rows, cutoff: Ints, h: int) -> Floats:
    """The `h` values after each series' cutoff, with NaN for those that are unknown."""
    actual = np.full((len(cutoff), h), np.nan)
    if rows.spec.missing == "zero":
        # An absent row is a zero only as far as the data goes.
        steps_left = rows.steps_until(rows.latest) - cutoff
        actual[np.arange(h) < steps_left[:, None]] = 0.0
    ahead = rows.steps - rows.spread(cutoff + 1)
    inside = np.flatnonzero((ahead >= 0) & (ahead < h) & rows.has_value)
    values = rows.values[inside]
    if rows.weights is not None:
        values = np.where(rows.weights[inside] > 0, values, np.nan)
    actual[rows.series_of(inside), ahead[inside]] = values
    return actual


def _horizon(
    rows: Rows, history: History, lengths: Ints, taking_part: Flags
) -> tuple[Horizon, Flags]:
    """Covariates from the frame, carried over absent rows; and which series have them all."""
    layout, width = history.layout, int(lengths.max())
    timeline, anchors = layout.timeline, history.state.anchors
    ticks = timeline.times(anchors.take(np.s_[:, None]), np.arange(1, width + 1, dtype=np.int64))
    covariates = []
    for info in layout.infos_of("covariate"):
        ahead = rows.steps - rows.spread(history.ends + 1)
        usable = rows.has_value | is_given(rows.features[info.name])
        chosen = np.flatnonzero(usable & (ahead < rows.spread(lengths)))
        source = np.zeros(ticks.shape, dtype=np.int64)
        np.maximum.at(source, (rows.series_of(chosen), np.maximum(ahead[chosen], 0)), chosen)
        source = np.maximum.accumulate(source[taking_part], axis=1)
        column = np.zeros(ticks.shape)
        column[taking_part] = encode_rows(rows, info, source.reshape(-1)).reshape(source.shape)
        covariates.append(column)
    horizon = complete_horizon(layout, history.state, ticks, covariates, history.notes)
    complete = np.ones(len(ticks), dtype=np.bool_)
    for column in horizon.columns:
        complete &= ~np.isnan(column).reshape(len(ticks), -1).any(axis=1)
    return replace(horizon, columns=[np.nan_to_num(column) for column in horizon.columns]), complete
