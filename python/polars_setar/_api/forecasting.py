"""The calls that train a model on a frame, or use one on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from polars_setar._api.backtest_rows import count_groups
from polars_setar._api.calls import public
from polars_setar._api.fitted import FittedModel, checked_fitted
from polars_setar._api.lineup import Lineup, Models, merged_notes
from polars_setar._api.outside_forecast import forecast_any
from polars_setar._api.paths import PATH_COLUMNS, PathRequest
from polars_setar._api.reading.anomalies import added_columns, anomaly_table
from polars_setar._data.frames.columns import Frame, schema_of
from polars_setar._data.frames.future import check_future
from polars_setar._data.frames.groups import Hierarchy
from polars_setar._data.frames.history import History, prepare
from polars_setar._data.frames.holidays import HolidaysLike
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.lazy import FrameT, apply
from polars_setar._data.frames.output import Level, Request, checked_horizon
from polars_setar._data.frames.overrides import Overrides
from polars_setar._data.frames.rows import Rows, read_rows
from polars_setar._data.frames.selecting import Columns
from polars_setar._data.frames.spec import DataSpec, Missing, Names
from polars_setar._data.time.calendar import CalendarPart
from polars_setar._data.time.grid import Freq
from polars_setar._errors import InputError
from polars_setar._fit.histories import series_of, train_on
from polars_setar._models.options import Model
from polars_setar._native.runtime import Runtime
from polars_setar._outside.blend import Blend
from polars_setar._outside.task import OutsideModel
from polars_setar._pipeline.ignoring import spec_for, unless_ignored
from polars_setar._pipeline.launching import check_can_lend
from polars_setar._pipeline.needs import ModelNeeds
from polars_setar._pipeline.series import check_ends
from polars_setar._pipeline.steps import (
    Resources,
    checked_model,
    series_ends,
    start_of,
    with_holidays,
)
from polars_setar._pipeline.summing import check_summable
from polars_setar._pipeline.trained import Trained
from polars_setar._pipeline.updating import advice_to_update


@public
def fit_forecast(
    frame: FrameT,
    h: int,
    model: Models = None,
    *,
    level: Level = None,
    quantiles: Level = None,
    future: pl.DataFrame | pl.LazyFrame | None = None,
    new_series: pl.DataFrame | pl.LazyFrame | None = None,
    overrides: pl.DataFrame | pl.LazyFrame | None = None,
    sum_by: str | int | None = None,
    to_date: bool = False,
    alias: str = "forecast",
    id_col: Names = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
    freq: Freq = None,
    season_length: int | None = None,
    covariates: Columns = None,
    static: Columns = None,
    categorical: Columns = None,
    calendar: Sequence[CalendarPart] | None = None,
    missing: Missing = "skip",
    past_covariates: Columns = None,
    holidays: HolidaysLike = None,
    hierarchy: Hierarchy = None,
    weight_col: str | None = None,
    censored_col: str | None = None,
    n_threads: int | None = None,
    progress: bool | None = None,
) -> FrameT:
    """Train one model on all the series of a frame, and forecast each for `h` steps.

    Parameters
    ----------
    frame
        One row for each series and time, in any order. A LazyFrame gives a LazyFrame, and nothing
        is read or trained until that is collected.
    h
        The number of steps to forecast, from each series' last value.
    model
        A `SetarTree`, `SetarForest`, `AutoSetar` or `SeasonalNaive`. None means `AutoSetar()`.
        An `External`, a `Chronos` or a `Blend` serves too.
        A dict of models gives a forecast column for each name, with intervals as `name-lo-80`.
    level
        Percentages, such as `[80, 95]`, for which to give prediction intervals.
    quantiles
        Shares, such as `[0.1, 0.95]`, for which to give `forecast-q-10` and `forecast-q-95`.
    future
        The covariates over the horizon, joined by id and time. Rows of `frame` with a null target
        after a series' last value serve as well. Without some id column, a row holds for every
        series that matches the id and static columns that it has. A fitted model does not need a
        covariate that its `effects` show as "left out".
    new_series
        The ids and static columns of series with no history. Each is forecast from the panel's next
        step, as the series that share its static values would be, or as the series that an
        optional column `like` names. `AutoSetar` only.
    overrides
        Changes to the forecasts, made in order. Any of the time, id and static columns pick
        forecasts, and a null picks all. Each row has a `factor`, or a `shift` or `value` for the
        total of what it picks. With steps under a day, a date picks that whole day. A time outside
        the horizon is ignored. Intervals, groups and sums follow.
    sum_by
        A Polars duration such as "1w" or "1mo". The horizon is summed into calendar periods, dated
        by their start, with the intervals of the sums and a column `n_steps`. `AutoSetar` then
        forecasts means. A whole number sums that many steps at a time, as for a lead time.
    to_date
        Whether the first calendar period of `sum_by` includes its values so far.
    alias
        The name of the forecast column, and the stem of the intervals' names. Not for a dict.
    id_col
        The column or columns that name a series, or None if the frame is one series.
    time_col
        Dates, datetimes, whole numbers, or dates as text.
    target_col
        The values to forecast.
    freq
        A Polars duration such as "1d" or "1mo", "1bd" for business days, or a whole number for
        numbered time. Inferred by default.
    season_length
        The steps in a seasonal cycle. By default it follows `freq`, and is 1 for numbered time.
    covariates
        Columns that change over time, and are known over the horizon. This, `static`, `categorical`
        and `past_covariates` also take selectors, such as `cs.starts_with("promo_")`, which never
        pick the ids, time, target, weights, `censored_col`, or what another of them names.
    static
        Columns that are constant within a series.
    categorical
        Those of `covariates` and `static` that are categories though they hold numbers. Text and
        Boolean columns always are.
    calendar
        Parts of the time to use as covariates, from "minute", "hour", "weekday", "day", "week",
        "month", "quarter", "day_of_year" and "year". By default `AutoSetar` chooses, and a tree
        or forest uses none.
    missing
        What to do about absent rows and null targets: "skip" the windows that hold them; fill
        them with "zero", the last value ("forward") or a straight line ("interpolate"); or raise
        an "error".
    past_covariates
        Columns that are known only up to each series' last value. `AutoSetar` only.
    holidays
        A country or region, such as "US" or "DE-BY"; or a frame with the time column, `holiday` (a
        name), and any id or static columns that a row is limited to; or a list of one country and
        such frames.
    hierarchy
        Groupings of the series, each a list of id or static columns; `[]` is the grand total. Their
        rows follow the series', equal the sum of their parts, and are named in `grouping`.
    weight_col
        Numbers from 0 up, or Booleans: how much each row's error counts. Null is 1. At 0 the value
        is unobserved, whatever `missing` says, but the series still runs to that row.
    censored_col
        Booleans, where null is false. True says that demand was at least the value, as on a day
        that sold out. The forecasts are then of demand. `AutoSetar` only.
    n_threads
        By default, as many as Polars uses.
    progress
        Whether to show a bar. By default one appears on long runs in a terminal or notebook.

    Returns
    -------
    The ids, the time, `forecast`, and for each level such as 80 `forecast-lo-80` and
    `forecast-hi-80`. Series come in order of first appearance.

    Examples
    --------
    >>> import polars_setar as ps
    >>> months = ["2024-07", "2024-08", "2024-09", "2024-10", "2024-11"]
    >>> sales = pl.DataFrame(
    ...     {
    ...         "unique_id": ["tea"] * 5 + ["jam"] * 5,
    ...         "ds": months * 2,
    ...         "y": [10, 12, 14, 16, 18, 50, 47, 44, 41, 38],
    ...     }
    ... )
    >>> ps.fit_forecast(sales, 2, ps.SetarTree(lags=2))
    shape: (4, 3)
    ┌───────────┬─────────┬──────────┐
    │ unique_id ┆ ds      ┆ forecast │
    │ ---       ┆ ---     ┆ ---      │
    │ str       ┆ str     ┆ f64      │
    ╞═══════════╪═════════╪══════════╡
    │ tea       ┆ 2024-12 ┆ 20.0     │
    │ tea       ┆ 2025-01 ┆ 22.0     │
    │ jam       ┆ 2024-12 ┆ 35.0     │
    │ jam       ┆ 2025-01 ┆ 32.0     │
    └───────────┴─────────┴──────────┘
    """
    request = Request.checked(h, level, quantiles, alias, sum_by, to_date)
    resources = Resources(n_threads, progress)
    spec = DataSpec.checked(
        id_col, time_col, target_col, freq, season_length,
        covariates, static, categorical, calendar, missing, past_covariates, holidays, hierarchy,
        weight_col, censored_col,
    )  # fmt: skip
    given = schema_of(frame)
    request = replace(request, overrides=Overrides.checked(overrides, spec, given))
    lineup = Lineup.checked(model, spec, request)
    schema = lineup.schema(spec.output_keys(given, spec.check_frame(frame)), target_col)
    check_future(future, spec)
    is_own = all(isinstance(entry.given, Model) for entry in lineup.entries)
    if is_own:
        for entry in lineup.entries:
            check_can_lend(new_series, entry.model, spec)
    elif new_series is not None:
        raise InputError("new_series needs AutoSetar; External, Chronos and Blend cannot serve it")

    def compute(data: pl.DataFrame) -> pl.DataFrame:
        with resources.runtime() as runtime:
            rows = read_rows(data, spec)
            if is_own:
                return _side_by_side(rows, lineup, future, new_series, runtime)
            return forecast_any(rows, lineup, future, runtime)

    return apply(frame, spec.columns_in(given), schema, compute)


@public
def fit(
    frame: pl.DataFrame | pl.LazyFrame,
    model: Model | None = None,
    *,
    h: int | None = None,
    id_col: Names = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
    freq: Freq = None,
    season_length: int | None = None,
    covariates: Columns = None,
    static: Columns = None,
    categorical: Columns = None,
    calendar: Sequence[CalendarPart] | None = None,
    missing: Missing = "skip",
    past_covariates: Columns = None,
    holidays: HolidaysLike = None,
    hierarchy: Hierarchy = None,
    weight_col: str | None = None,
    censored_col: str | None = None,
    n_threads: int | None = None,
    progress: bool | None = None,
) -> FittedModel:
    """Train a model to keep, look inside, or use on other series. A LazyFrame is read at once.

    `h` is the horizon that the model is tuned and its intervals calibrated for: by default the
    season, and at least 10. It can forecast any number of steps all the same. The other arguments
    are as for `fit_forecast`.

    Examples
    --------
    >>> import polars_setar as ps
    >>> cycle = pl.DataFrame({"ds": range(30), "y": [1, 5, 3] * 10})
    >>> fitted = ps.fit(cycle, ps.SetarTree(lags=3), id_col=None)
    >>> fitted.forecast(4)["forecast"].round(6).to_list()
    [1.0, 5.0, 3.0, 1.0]
    """
    h = None if h is None else checked_horizon(h)
    spec = DataSpec.checked(
        id_col, time_col, target_col, freq, season_length,
        covariates, static, categorical, calendar, missing, past_covariates, holidays, hierarchy,
        weight_col, censored_col,
    )  # fmt: skip
    if isinstance(model, OutsideModel | Blend):
        raise InputError(
            f"fit cannot keep {type(model).__name__}, since a model file holds no code; "
            "use fit_forecast or backtest"
        )
    options = checked_model(model, spec)
    spec.check_schema(schema_of(frame))
    spec.require_weights(schema_of(frame))
    spec = spec_for(options, spec)
    with Resources(n_threads, progress).runtime() as runtime:
        history = prepare(read_rows(frame, spec), ModelNeeds(options))
        if spec.hierarchy:
            check_ends(history.layout, history.state)
        forecaster = train_on(history, options, runtime, h=h, calibrate=True)
        series = series_ends(history, forecaster, runtime)
    series.report.warn()
    return FittedModel(options, Trained(options, history.layout, forecaster, series))


@public
def forecast(
    frame: FrameT,
    fitted: FittedModel,
    h: int,
    *,
    level: Level = None,
    quantiles: Level = None,
    future: pl.DataFrame | pl.LazyFrame | None = None,
    holidays: HolidaysLike = None,
    new_series: pl.DataFrame | pl.LazyFrame | None = None,
    overrides: pl.DataFrame | pl.LazyFrame | None = None,
    sum_by: str | int | None = None,
    to_date: bool = False,
    alias: str = "forecast",
    n_threads: int | None = None,
) -> FrameT:
    """Forecast the series of a frame, seen in training or not, with a model as it is.

    The frame is read with the arguments that `fit` was given, and must have the same frequency.
    `holidays` adds dates to those that the model knows. The other arguments are as for
    `fit_forecast`.

    Examples
    --------
    >>> import polars_setar as ps
    >>> old = pl.DataFrame({"unique_id": "old", "ds": range(20), "y": range(20)})
    >>> fitted = ps.fit(old, ps.SetarTree(lags=2))
    >>> new = pl.DataFrame({"unique_id": "new", "ds": [7, 8, 9], "y": [100, 110, 120]})
    >>> ps.forecast(new, fitted, 2).with_columns(pl.col("forecast").round(6)).rows()
    [('new', 10, 130.0), ('new', 11, 140.0)]
    """
    trained = checked_fitted(fitted)
    future, holidays = unless_ignored(fitted.model, future), unless_ignored(fitted.model, holidays)
    given = schema_of(frame)
    changes = Overrides.checked(overrides, trained.layout.spec, given)
    request = Request.checked(h, level, quantiles, alias, sum_by, to_date, changes)
    resources = Resources(n_threads, False)
    check_summable(trained, request)
    layout, remarks = with_holidays(trained.layout, holidays)
    spec = layout.spec
    schema = request.schema(spec.output_keys(given, spec.check_schema(given)))
    check_future(future, spec, trained.forecaster.left_out)
    check_can_lend(new_series, fitted.model, spec, trained.forecaster)

    def compute(data: pl.DataFrame) -> pl.DataFrame:
        with resources.runtime() as runtime:
            history = history_for(data, trained, layout)
            history.notes.remarks += remarks
            series, counts = series_of(
                history, fitted.model, trained.forecaster, request.h, True, runtime
            )
            forecasts = series.forecast(request, future, runtime, new_series)
            history.notes.warn(history.state.ids, counts)
            return forecasts

    return apply(frame, spec.columns_in(given), schema, compute)


@public
def sample_paths(
    frame: FrameT,
    fitted: FittedModel,
    h: int,
    n_paths: int = 100,
    *,
    future: pl.DataFrame | pl.LazyFrame | None = None,
    holidays: HolidaysLike = None,
    new_series: pl.DataFrame | pl.LazyFrame | None = None,
    overrides: pl.DataFrame | pl.LazyFrame | None = None,
    seed: int = 0,
    n_threads: int | None = None,
) -> FrameT:
    """Draw futures of the series of a frame, as `FittedModel.sample_paths` does of its own."""
    trained, resources = checked_fitted(fitted), Resources(n_threads, False)
    future, holidays = unless_ignored(fitted.model, future), unless_ignored(fitted.model, holidays)
    request, spec = (
        PathRequest.checked(trained, h, n_paths, future, new_series, seed, overrides),
        trained.layout.spec,
    )
    schema = spec.check_schema(schema_of(frame)) | PATH_COLUMNS
    layout, remarks = with_holidays(trained.layout, holidays)

    def compute(data: pl.DataFrame) -> pl.DataFrame:
        with resources.runtime() as runtime:
            history = history_for(data, trained, layout)
            history.notes.remarks += remarks
            series, counts = series_of(history, fitted.model, trained.forecaster, h, True, runtime)
            paths = request.draw(series, runtime)
            history.notes.warn(history.state.ids, counts)
            return paths

    return apply(frame, spec.columns_in(schema_of(frame)), schema, compute)


@public
def anomalies(frame: FrameT, fitted: FittedModel, *, n_threads: int | None = None) -> FrameT:
    """The values of a frame that a model would set aside, as in `FittedModel.anomalies`."""
    trained, resources = checked_fitted(fitted), Resources(n_threads, False)
    spec = trained.layout.spec
    schema = spec.check_schema(schema_of(frame)) | added_columns(spec)

    def compute(data: pl.DataFrame) -> pl.DataFrame:
        with resources.runtime() as runtime:
            history = history_for(data, trained, trained.layout)
            _, found = start_of(history, replace(trained.forecaster, totals=None), runtime)
            return anomaly_table(history.layout, history.state.ids, found)

    return apply(frame, spec.columns_in(schema_of(frame)), schema, compute)


def history_for(data: pl.DataFrame, trained: Trained, layout: Layout) -> History:
    """A frame, read as a fitted model's training frame was."""
    rows = read_rows(data, layout.spec, layout.timeline)
    needs = ModelNeeds(trained.model, trained.forecaster.longest_hole)
    history = prepare(rows, needs, layout)
    history.notes.remarks += advice_to_update(trained, history)
    learnt, given = (timeline.format.clock.zone for timeline in (layout.timeline, rows.timeline))
    reads_clock = trained.forecaster.effects or layout.infos_of("calendar") or layout.spec.holidays
    if reads_clock and learnt and given and learnt != given:
        history.notes.remarks.append(
            f"the model learnt local times in {learnt}, and now reads them in {given}; for the "
            f"same series, use dt.convert_time_zone({learnt!r})"
        )
    return history


def _side_by_side(
    rows: Rows, lineup: Lineup, future: Frame | None, new_series: Frame | None, runtime: Runtime
) -> pl.DataFrame:
    """Train each model in turn. They all forecast the same series and times."""
    n_models = len(lineup.entries)
    if n_models > 1:
        lineup.check_size(rows, n_windows=1, n_groups=count_groups(rows))
    columns: dict[str, pl.Series] = {}
    notes = []
    for at, entry in enumerate(lineup.entries):
        request = entry.request
        history = prepare(entry.view_of(rows), ModelNeeds(entry.model))
        series, counts = series_of(
            history, entry.model, None, request.h, bool(request.scores), runtime
        )
        with runtime.stage(at / n_models, (at + 1) / n_models):
            forecasts = series.forecast(
                request, unless_ignored(entry.model, future), runtime, new_series
            )
        columns |= forecasts.to_dict()
        notes.append(history.notes)
    merged_notes(notes).warn(rows.ids, counts)
    return pl.DataFrame(columns)
