"""`fit_forecast` for a line-up that holds an `External`, a `Chronos` or a `Blend`."""

from __future__ import annotations

from functools import partial

import numpy as np
import polars as pl

from polars_setar._api.backtest_rows import count_groups
from polars_setar._api.delivering import Delivery, Run
from polars_setar._api.lineup import STAND_IN, Lineup, merged_notes, outside_view, view_for
from polars_setar._data.frames.columns import Frame
from polars_setar._data.frames.history import History, prepare
from polars_setar._data.frames.rows import Rows
from polars_setar._data.frames.slots import is_given
from polars_setar._data.frames.to_date import LatestRows, ToDate
from polars_setar._data.panel import Ints
from polars_setar._data.time.sum_by import Periods, check_period
from polars_setar._errors import InputError
from polars_setar._fit.histories import series_of
from polars_setar._models.options import Model
from polars_setar._native.runtime import Runtime
from polars_setar._outside.foreseen import Foreseen
from polars_setar._outside.frames import horizon_ticks, in_id_order, latest_rows, task_at
from polars_setar._outside.task import Task
from polars_setar._pipeline.forecasting import outlooks_of
from polars_setar._pipeline.ignoring import unless_ignored
from polars_setar._pipeline.needs import ModelNeeds
from polars_setar._pipeline.series import Predicted, check_ends


def forecast_any(
    rows: Rows, lineup: Lineup, future: Frame | None, runtime: Runtime
) -> pl.DataFrame:
    """Our own models first, since a fault in `future` shows there before any long wait."""
    spec, request = rows.spec, lineup.entries[0].request
    lineup.check_size(rows, n_windows=1, n_groups=count_groups(rows))
    if request.sum_by is not None:
        check_period(request.sum_by, rows.timeline)
    history = prepare(outside_view(rows), ModelNeeds(STAND_IN))
    layout, state = history.layout, history.state
    groups = to_date = None
    if spec.hierarchy:
        check_ends(layout, state)
        groups = state.groups(spec, state.has_values)
    if request.to_date:
        to_date = ToDate.of(LatestRows.of(history), str(request.sum_by), layout, state)
    plain, _ = series_of(history, STAND_IN, None, request.h, False, runtime)
    picks = plain.picks(request)
    notes = [history.notes]

    def run(model: Model) -> Run:
        own = prepare(view_for(model, rows), ModelNeeds(model))
        notes.append(own.notes)
        series, _ = series_of(own, model, None, request.h, bool(request.scores), runtime)
        horizon, start, totals = series.plan(request, unless_ignored(model, future))
        is_point_only = not request.scores
        found = outlooks_of(start, horizon, totals, own.notes, runtime, is_point_only=is_point_only)
        return Run(model, start, *found, lead=np.zeros(len(rows.ids), dtype=np.int64))

    # An outside model takes most of the time.
    trained = 0.2 if lineup.has_outside else 1.0
    with runtime.stage(0.0, trained):
        runs = runtime.in_turn([partial(run, model) for model in lineup.own_models(spec)])
    ticks = layout.timeline.ahead(state.anchors, request.h)
    periods = Periods.of(request.sum_by, layout.timeline, ticks)
    task = partial(_task, rows, history, request.h, future)
    delivery = Delivery(history, request, periods, groups, runs, task, runtime)
    with runtime.stage(trained, 1.0):
        delivered = runtime.in_turn([partial(delivery.columns, e, picks) for e in lineup.entries])

    columns: dict[str, pl.Series] = {}
    for entry, arrays in zip(lineup.entries, delivered, strict=True):
        predicted = Predicted(state.ids, groups, ticks, *arrays)
        columns |= plain.frame_of(predicted, entry.request, to_date).to_dict()
    merged_notes(notes).warn(rows.ids)
    return pl.DataFrame(columns)


def _task(
    rows: Rows, history: History, h: int, future: Frame | None, shares: list[float]
) -> tuple[Task, Ints]:
    """Each series is cut at its last value."""
    series = in_id_order(rows.ids, history.state.has_values)
    if not len(series):
        raise InputError(f"the target {rows.spec.target_col!r} is null in every row")
    covariates = _covariates(rows, history.ends, series, h, future) if rows.spec.covariates else {}
    return task_at(rows, history.ends, series, h, covariates, shares), series


def _covariates(
    rows: Rows, ends: Ints, series: Ints, h: int, future: Frame | None
) -> dict[str, pl.Series]:
    """From `future`, or failing that from the rows after each series' last value."""
    names, ticks = rows.spec.covariates, horizon_ticks(rows, ends, series, h)
    steps = (ends[series, None] + np.arange(1, h + 1)).reshape(-1)
    trailing = latest_rows(rows, series.repeat(h), steps)
    found = {name: rows.features[name].gather(trailing) for name in names}
    is_known = (rows.steps[trailing] == steps) & np.any([is_given(c) for c in found.values()], 0)

    if future is not None:
        foreseen = Foreseen.of(future, rows, by_cutoff=False)
        sources = foreseen.rows_for(series, ticks).reshape(-1)
        is_known |= sources >= 0
        for name, column in foreseen.covariates.items():
            found[name] = _preferring(column, sources, found[name])
    if not is_known.all():
        cell = int(is_known.argmin())
        raise InputError(
            f"the covariates {list(names)} are needed over the horizon, and "
            f"{np.count_nonzero(~is_known):,} of the rows are missing, first "
            f"{rows.timeline.format.show(ticks.flat[cell])} in "
            f"{rows.ids.describe(int(series[cell // h]))}. Pass them in future, or as rows with a "
            "null target after each series' last value"
        )
    return found


def _preferring(column: pl.Series, sources: Ints, otherwise: pl.Series) -> pl.Series:
    """The column's rows at `sources`, and `otherwise` where that is -1."""
    if (sources >= 0).all():
        return column.gather(sources)
    both = pl.concat([column.to_frame("x"), otherwise.to_frame("x")], how="vertical_relaxed")
    return both["x"].gather(np.where(sources >= 0, sources, len(column) + np.arange(len(sources))))
