"""Train one model on a panel that is spread over a Dask cluster, and forecast it there."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from polars_setar._api.calls import public
from polars_setar._api.fitted import FittedModel, checked_fitted
from polars_setar._cluster.fitting import fit_shards
from polars_setar._cluster.forecasting import checked_output, forecast_shards
from polars_setar._cluster.pool import WorkerPool
from polars_setar._cluster.sources import Table, checked_sources
from polars_setar._data.frames.groups import Hierarchy
from polars_setar._data.frames.holidays import HolidaysLike
from polars_setar._data.frames.output import Level, Request, checked_horizon
from polars_setar._data.frames.overrides import Overrides
from polars_setar._data.frames.spec import DataSpec, Missing, Names
from polars_setar._data.time.calendar import CalendarPart
from polars_setar._data.time.grid import Freq
from polars_setar._errors import InputError
from polars_setar._models.options import Model
from polars_setar._pipeline.ignoring import spec_for, unless_ignored
from polars_setar._pipeline.launching import check_can_lend
from polars_setar._pipeline.steps import Resources, checked_model, with_holidays
from polars_setar._pipeline.summing import check_summable

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["fit", "forecast"]


@public
def fit(
    sources: Iterable[Table],
    model: Model | None = None,
    *,
    client: Client,
    h: int | None = None,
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
    weight_col: str | None = None,
    censored_col: str | None = None,
    n_threads: int | None = None,
    progress: bool | None = None,
) -> FittedModel:
    """Train the model that `polars_setar.fit` would on all the sources.

    Only the latest rows of each series, which a fitted model keeps, come to the caller.

    Parameters
    ----------
    sources
        Parquet paths or LazyFrames, each holding whole series. A worker reads each one, and
        another reads it again if that worker is lost, so it must not change during the call.
    client
        A `distributed.Client`, whose workers must be trusted and have this package installed.
    n_threads
        For each worker, and for the caller's share of the work. By default a worker uses as many
        as Dask gave it.

    The other arguments are as for `polars_setar.fit`.
    """
    _check_client(client)
    shards = checked_sources(sources)
    h = None if h is None else checked_horizon(h)
    resources = Resources(n_threads, progress)
    spec = DataSpec.checked(
        id_col, time_col, target_col, freq, season_length,
        covariates, static, categorical, calendar, missing, past_covariates, holidays, hierarchy,
        weight_col, censored_col,
    )  # fmt: skip
    options = checked_model(model, spec)
    spec = spec_for(options, spec)
    _refuse_hierarchy(spec)
    with WorkerPool(client, shards, n_threads) as pool, resources.runtime(waits=True) as runtime:
        trained = fit_shards(pool, spec, options, h, runtime)
    trained.series.report.warn()
    return FittedModel(options, trained)


@public
def forecast(
    sources: Iterable[Table],
    fitted: FittedModel,
    h: int,
    *,
    client: Client,
    output: str | os.PathLike[str],
    level: Level = None,
    quantiles: Level = None,
    future: Table | Sequence[Table] | None = None,
    holidays: HolidaysLike = None,
    new_series: pl.DataFrame | pl.LazyFrame | None = None,
    overrides: pl.DataFrame | pl.LazyFrame | None = None,
    sum_by: str | int | None = None,
    to_date: bool = False,
    alias: str = "forecast",
    n_threads: int | None = None,
) -> list[Path]:
    """Forecast the series of each source on a worker, which writes them to a Parquet file.

    Parameters
    ----------
    output
        A folder, which the workers make if need be. Source 3 goes to `forecast-00003.parquet`,
        which appears, or replaces an earlier one, only once it is complete.
    future
        The covariates over the horizon: one path or frame for all sources, or a list with one for
        each, which spares every worker reading them all.
    new_series
        They borrow from the series of all sources, and end the last file. So with a list as
        `future`, its last entry must hold their covariates.
    overrides
        A row with a `shift` or `value` must name one series, since no worker sees a total.

    The other arguments are as for `fit` and `polars_setar.forecast`.

    Returns
    -------
    The files written, in the order of the sources. A source without rows has none.
    """
    _check_client(client)
    trained = checked_fitted(fitted)
    shards = checked_sources(sources, unless_ignored(trained.model, future))
    _refuse_hierarchy(trained.layout.spec)
    layout, remarks = with_holidays(trained.layout, unless_ignored(trained.model, holidays))
    changes = Overrides.checked(overrides, layout.spec)
    if changes is not None:
        changes = replace(changes, frame=changes.frame.lazy().collect(), sees_all_series=False)
        changes.refuse_shared_totals()
    request = Request.checked(h, level, quantiles, alias, sum_by, to_date, changes)
    folder = checked_output(output)
    check_summable(trained, request)
    check_can_lend(new_series, trained.model, layout.spec, trained.forecaster)
    launches = None if new_series is None else new_series.lazy().collect()
    trained = replace(trained, layout=layout)
    with WorkerPool(client, shards, Resources(n_threads, False).n_threads) as pool:
        paths, report = forecast_shards(pool, trained, request, folder, launches)
    report.notes.remarks = [*remarks, *report.notes.remarks]
    report.warn()
    return paths


def _refuse_hierarchy(spec: DataSpec) -> None:
    if spec.hierarchy:
        raise InputError(
            "a cluster cannot forecast a hierarchy, whose groups span its sources; fit without "
            'one, with AutoSetar(objective="mean"), and sum the forecasts'
        )


def _check_client(client: object) -> None:
    if find_spec("distributed") is None:
        raise ModuleNotFoundError(
            "a cluster needs Dask, which comes with the dask extra: "
            'pip install "polars-setar[dask]"',
            name="distributed",
        )
    from distributed import Client

    if not isinstance(client, Client):
        raise InputError(f"client must be a distributed.Client, got {type(client).__name__}")
    if client.asynchronous:
        raise InputError("client is asynchronous; pass one made without asynchronous=True")
    if client.status != "running":
        raise InputError(f"client is {client.status}; pass one that is connected to a cluster")
