"""Forecasting from cutoffs in the past, beside what then happened."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl

from polars_setar._api.backtest_rows import count_groups, group_rows, in_group_order, result_frame
from polars_setar._api.calls import public
from polars_setar._checks import one_of, whole_number
from polars_setar._data.frames.columns import schema_of
from polars_setar._data.frames.groups import Hierarchy
from polars_setar._data.frames.history import History, encode_rows, prepare
from polars_setar._data.frames.holidays import HolidaysLike
from polars_setar._data.frames.horizon import Horizon, complete_horizon
from polars_setar._data.frames.lazy import FrameT, apply
from polars_setar._data.frames.notes import Note, Notes
from polars_setar._data.frames.output import (
    CUTOFF,
    Level,
    Request,
    labels_of,
    reserve,
)
from polars_setar._data.frames.rows import Rows, read_rows
from polars_setar._data.frames.slots import is_given
from polars_setar._data.frames.spec import DataSpec, Missing, Names
from polars_setar._data.panel import Flags, Floats, Ints
from polars_setar._data.time.calendar import CalendarPart
from polars_setar._data.time.grid import Freq
from polars_setar._errors import InputError, NoRowsError
from polars_setar._limits import MAX_BACKTEST_WINDOWS, MAX_ROWS
from polars_setar._models.options import Model
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.forecasting import predict
from polars_setar._pipeline.steps import (
    Resources,
    checked_model,
    counts_of,
    start_of,
    train_on,
)
from polars_setar._pipeline.totals import Totals
from polars_setar._pipeline.training import ModelNeeds
from polars_setar._predict.forecaster import Forecaster


@public
def backtest(
    frame: FrameT,
    h: int,
    model: Model | None = None,
    *,
    n_windows: int = 3,
    step: int | None = None,
    refit: bool = True,
    align: Literal["series", "panel"] = "series",
    level: Level = None,
    quantiles: Level = None,
    alias: str = "forecast",
    id_col: Names = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
    freq: Freq = None,
    season_length: int | None = None,
    covariates: Names = None,
    static: Names = None,
    categorical: Names = None,
    calendar: Sequence[CalendarPart] | None = None,
    missing: Missing = "skip",
    past_covariates: Names = None,
    holidays: HolidaysLike = None,
    hierarchy: Hierarchy = None,
    n_threads: int | None = None,
    progress: bool | None = None,
) -> FrameT:
    """Forecast the last stretches of each series from what was known before them.

    The data is cut before anything is filled, scaled or learnt, so no value after a series' cutoff
    reaches that window. Covariates over a window are taken from the frame.

    Parameters
    ----------
    n_windows
        The number of cutoffs. The last lies `h` steps before the end.
    step
        The steps between cutoffs; by default `h`.
    refit
        Whether to train at every cutoff, or once, at the earliest.
    align
        Count back from the end of each "series", or from the latest time in the "panel", so that
        no series can learn from another's later dates. A `hierarchy` always goes by the panel.

    The other arguments are as for `fit_forecast`.

    Returns
    -------
    The ids, the time, `cutoff`, the target, `forecast` and any intervals, by series, cutoff and
    time. Times with no actual value, and series too short for a window, are left out and reported.

    Examples
    --------
    >>> import polars_setar as ps
    >>> line = pl.DataFrame({"ds": range(20), "y": range(0, 40, 2)})
    >>> ps.backtest(line, 2, ps.SetarTree(lags=2), n_windows=2, id_col=None)
    shape: (4, 4)
    ┌─────┬────────┬──────┬──────────┐
    │ ds  ┆ cutoff ┆ y    ┆ forecast │
    │ --- ┆ ---    ┆ ---  ┆ ---      │
    │ i64 ┆ i64    ┆ f64  ┆ f64      │
    ╞═════╪════════╪══════╪══════════╡
    │ 16  ┆ 15     ┆ 32.0 ┆ 32.0     │
    │ 17  ┆ 15     ┆ 34.0 ┆ 34.0     │
    │ 18  ┆ 17     ┆ 36.0 ┆ 36.0     │
    │ 19  ┆ 17     ┆ 38.0 ┆ 38.0     │
    └─────┴────────┴──────┴──────────┘
    """
    request, resources = Request.checked(h, level, quantiles, alias), Resources(n_threads, progress)
    one_of("refit", refit, [True, False])
    one_of("align", align, ["series", "panel"])
    spec = DataSpec.checked(
        id_col, time_col, target_col, freq, season_length,
        covariates, static, categorical, calendar, missing, past_covariates, holidays, hierarchy,
    )  # fmt: skip
    plan = _Plan(
        checked_model(model, spec),
        request,
        whole_number("n_windows", n_windows, 1, MAX_BACKTEST_WINDOWS),
        request.h if step is None else whole_number("step", step, 1, MAX_ROWS),
        refit,
        "panel" if spec.hierarchy else align,
    )
    keys = spec.output_keys(schema_of(frame), spec.check_frame(frame))
    reserve([CUTOFF], [*keys, target_col], "backtest")
    schema = request.schema(keys | {CUTOFF: keys[time_col], target_col: pl.Float64()})

    def compute(data: pl.DataFrame) -> pl.DataFrame:
        with resources.runtime() as runtime:
            return _run(read_rows(data, spec), plan, runtime)

    return apply(frame, spec.columns, schema, compute)


@dataclass(frozen=True)
class _Plan:
    model: Model
    request: Request
    n_windows: int
    step: int
    refit: bool
    align: str


def _run(rows: Rows, plan: _Plan, runtime: Runtime) -> pl.DataFrame:
    request, n_series = plan.request, len(rows.ids)
    request.check_size(n_series, len(rows.spec.features), plan.n_windows, count_groups(rows))
    ends = rows.steps_until(rows.latest)
    if plan.align == "series" and rows.spec.missing != "zero":
        ends = np.where(rows.last_valued >= 0, rows.steps_of(rows.last_valued), -1)
    cutoffs = (
        ends[:, None] - request.h - plan.step * np.arange(plan.n_windows, dtype=np.int64)[::-1]
    )
    if not (rows.has_value & (rows.steps <= rows.spread(cutoffs[:, 0]))).any():
        raise InputError(
            f"every series is too short for n_windows={plan.n_windows}, h={request.h} and "
            f"step={plan.step}, which hold back {ends[0] - cutoffs[0, 0]:,} steps; the longest "
            f"has {np.diff(rows.offsets).max():,} rows"
        )

    notes, of_groups = Notes.none(n_series), []
    # The actual values, then the request's columns.
    table = np.full((1 + len(request.names), n_series, plan.n_windows, request.h), np.nan)
    forecaster, learnt, groups = None, None, None
    for window, cutoff in enumerate(cutoffs.T):
        history = prepare(rows, ModelNeeds(plan.model), learnt, cutoff, cut=True)
        if forecaster is None or plan.refit:
            calibrate = bool(request.scores)
            stretch = window / plan.n_windows, (window + 1) / plan.n_windows
            try:
                with runtime.stage(*(stretch if plan.refit else (0.0, 1.0))):
                    forecaster = train_on(
                        history, plan.model, runtime, h=request.h, calibrate=calibrate
                    )
            except NoRowsError as error:
                if forecaster is None and window + 1 == plan.n_windows:
                    raise InputError(f"before the last cutoff, {error}") from None
                notes.add(Note.LEFT_OUT, np.arange(n_series))
                continue
            learnt = None if plan.refit else history.layout
        table[:, :, window], summed = _forecast_window(
            rows, history, forecaster, cutoff, plan, runtime
        )
        of_groups += summed
        notes.update(history.notes)
    assert forecaster is not None
    # A series with no values before a cutoff gets no rows there, rather than null forecasts.
    notes.bits &= ~int(Note.EMPTY)
    notes.warn(rows.ids, lambda: counts_of(history, forecaster, runtime))
    if not (scored := ~np.isnan(table[0])).any():
        raise InputError(
            "no series has recent values before a cutoff, and actual values and covariates after "
            "it; fill in null covariates, or choose other windows"
        )
    series, windows, ahead = np.nonzero(scored)
    if rows.spec.hierarchy:
        groups = history.state.groups(rows.spec, history.state.has_values)
    labels = labels_of(rows.ids, groups, series)
    result = result_frame(
        rows, labels, series, cutoffs[series, windows], ahead, table[:, scored], request
    )
    return pl.concat([result, in_group_order(of_groups, rows.spec)]) if of_groups else result


def _forecast_window(
    rows: Rows,
    history: History,
    forecaster: Forecaster,
    cutoff: Ints,
    plan: _Plan,
    runtime: Runtime,
) -> tuple[list[Floats], list[pl.DataFrame]]:
    """The actual values, NaN where there is to be no row, then the forecasts; and groups' rows."""
    h, notes, layout = plan.request.h, history.notes, history.layout
    # A series with a hole at its cutoff is forecast through the hole, from its last value.
    lead = cutoff - history.ends
    taking_part = history.state.has_values & (
        lead <= ModelNeeds(plan.model).longest_lead(layout.season)
    )
    lead = np.where(taking_part, lead, 0)
    wanted = lead[:, None] + np.arange(h)
    horizon, has_covariates = _horizon(rows, history, lead + h, taking_part)
    taking_part &= has_covariates

    if not taking_part.any():
        notes.add(Note.LEFT_OUT, ~taking_part)
        return [np.full(wanted.shape, np.nan)] * (1 + len(plan.request.names)), []
    start, _ = start_of(history, forecaster, runtime, taking_part)
    totals = None
    if layout.spec.hierarchy:
        least = int(lead[taking_part].min())
        steps = (lead[:, None] + np.arange(-least, h)).clip(0)
        totals = Totals(history.state.groups(layout.spec, taking_part), start.group_origins, steps)
    forecasts, summed = predict(start, horizon, totals, plan.request, notes, runtime)
    actual = np.full(wanted.shape, 0.0 if rows.spec.missing == "zero" else np.nan)
    ahead = rows.steps - rows.spread(cutoff + 1)
    inside = np.flatnonzero((ahead >= 0) & (ahead < h) & rows.has_value)
    actual[rows.series_of(inside), ahead[inside]] = rows.values[inside]
    actual[~taking_part] = np.nan
    notes.add(Note.LEFT_OUT, ~taking_part)
    notes.add(Note.UNSCORED, taking_part & np.isnan(actual).any(axis=1))
    table = [actual, *(np.take_along_axis(column, wanted, axis=1) for column in forecasts)]
    return table, [
        group_rows(rows, totals.groups, cutoff, table, summed, plan.request)
    ] if totals else []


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
