"""Forecasting from cutoffs in the past, beside what then happened."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Literal

import polars as pl

from polars_setar._api.backtest_cutoffs import Cutoffs, GivenCutoffs, RollingCutoffs, checked_step
from polars_setar._api.backtest_rows import count_groups
from polars_setar._api.backtest_windows import Job, run_windows
from polars_setar._api.calls import public
from polars_setar._api.lineup import Lineup, Models
from polars_setar._checks import one_of, whole_number
from polars_setar._data.frames.columns import Frame, schema_of
from polars_setar._data.frames.future import check_future
from polars_setar._data.frames.groups import Hierarchy
from polars_setar._data.frames.holidays import HolidaysLike
from polars_setar._data.frames.lazy import FrameT, apply
from polars_setar._data.frames.output import CUTOFF, Level, Request, reserve
from polars_setar._data.frames.rows import read_rows
from polars_setar._data.frames.selecting import Columns
from polars_setar._data.frames.spec import DataSpec, Missing, Names
from polars_setar._data.time.calendar import CalendarPart
from polars_setar._data.time.grid import Freq
from polars_setar._data.time.sum_by import check_period
from polars_setar._errors import InputError
from polars_setar._limits import MAX_BACKTEST_WINDOWS, MAX_HORIZON
from polars_setar._outside.foreseen import Foreseen
from polars_setar._pipeline.steps import Resources

_DEFAULT_WINDOWS = 3


@public
def backtest(
    frame: FrameT,
    h: int,
    model: Models = None,
    *,
    n_windows: int = _DEFAULT_WINDOWS,
    step: int | str | timedelta | None = None,
    gap: int = 0,
    cutoffs: Cutoffs = None,
    refit: bool = True,
    align: Literal["series", "panel"] = "series",
    level: Level = None,
    quantiles: Level = None,
    future: pl.DataFrame | pl.LazyFrame | None = None,
    sum_by: str | int | None = None,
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
    """Forecast the last stretches of each series from what was known before them.

    The data is cut before anything is filled, scaled or learnt, so no value after a series' cutoff
    reaches that window. Covariates over a window are taken from the frame, or from `future`.

    Parameters
    ----------
    model
        As for `fit_forecast`. The models of a dict are compared on the same rows: a series is left
        out of a window unless every one of them can forecast it.
    n_windows
        The number of cutoffs. The last lies `gap + h` steps before the end.
    step
        The steps between cutoffs; by default `h`. With a Polars duration such as "1d", cutoffs keep
        their local time through a clock change.
    gap
        The steps between the cutoff and the first of the `h` that are returned.
    cutoffs
        The last times of history, in place of `n_windows`, `step` and `align`. A time between two
        steps stands for the earlier one. A window ends early where the data does.
    refit
        Whether to train at every cutoff, or once, at the earliest. An `External` is called at each.
    align
        Count back from the end of each "series", or from the latest time in the "panel", so that
        no series can learn from another's later dates. A `hierarchy` always goes by the panel.
    future
        Covariates as they were foreseen, in place of those that came about, for every step after a
        cutoff. With a column `cutoff`, a window reads the latest rows that were there at its own.
        A covariate that it lacks is taken from the frame.
    sum_by
        As for `fit_forecast`. The target is summed too, and a period that lacks one of its values
        is left out.

    The other arguments are as for `fit_forecast`.

    Returns
    -------
    The ids, the time, `cutoff`, the target, `forecast` and any intervals, by series, cutoff and
    time. Times with no actual value, and series too short for a window, are left out and reported.
    Any `censored_col` follows the target, and is true of a total that holds a censored value.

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
    request = Request.checked(h, level, quantiles, alias, sum_by)
    resources = Resources(n_threads, progress)
    gap = whole_number("gap", gap, 0, MAX_HORIZON - request.h)
    one_of("refit", refit, [True, False])
    one_of("align", align, ["series", "panel"])
    spec = DataSpec.checked(
        id_col, time_col, target_col, freq, season_length,
        covariates, static, categorical, calendar, missing, past_covariates, holidays, hierarchy,
        weight_col, censored_col,
    )  # fmt: skip
    lineup = Lineup.checked(model, spec, request)
    n_windows = whole_number("n_windows", n_windows, 1, MAX_BACKTEST_WINDOWS)
    plan: RollingCutoffs | GivenCutoffs
    if cutoffs is None:
        apart = request.h if step is None else checked_step(step)
        plan = RollingCutoffs(
            n_windows, apart, request.h, gap, "panel" if spec.hierarchy else align
        )
    elif n_windows != _DEFAULT_WINDOWS or step is not None:
        raise InputError("cutoffs takes the place of n_windows and step; pass one or the other")
    else:
        plan = GivenCutoffs.checked(cutoffs)
    keys = spec.output_keys(schema_of(frame), spec.check_frame(frame))
    outcome: dict[str, pl.DataType] = {target_col: pl.Float64()}
    if censored_col is not None:
        outcome[censored_col] = pl.Boolean()
    reserve([CUTOFF], [*keys, *outcome], "backtest")
    schema = lineup.schema(keys | {CUTOFF: keys[time_col]} | outcome, target_col)
    _check_foreseen(future, spec)

    def compute(data: pl.DataFrame) -> pl.DataFrame:
        with resources.runtime() as runtime:
            rows = read_rows(data, spec)
            lineup.check_size(rows, plan.n_windows, count_groups(rows))
            replace(request, h=gap + request.h).check_size(len(rows.ids), len(spec.features))
            if request.sum_by is not None:
                check_period(request.sum_by, rows.timeline)
            foreseen = None if future is None else Foreseen.of(future, rows, by_cutoff=True)
            job = Job(rows, lineup, request, gap, foreseen, runtime)
            return run_windows(job, plan.steps_in(rows), refit)

    return apply(frame, spec.columns, schema, compute)


def _check_foreseen(future: Frame | None, spec: DataSpec) -> None:
    check_future(future, spec, optional=spec.covariates)
    if future is not None and not set(spec.covariates).intersection(schema_of(future, "future")):
        raise InputError(f"future has none of the covariates {list(spec.covariates)}")
