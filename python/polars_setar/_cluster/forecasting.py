"""Forecasting each shard on its worker, into a folder of Parquet files."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_setar._cluster.agreement import agree
from polars_setar._cluster.pool import WorkerPool
from polars_setar._cluster.sources import absolute, is_url, scan
from polars_setar._cluster.worker import ForgottenError
from polars_setar._cluster.worker_shard import PanelLayout, WorkerShard
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.new_series import read_new_series
from polars_setar._data.frames.notes import Notes
from polars_setar._data.frames.output import Request
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.frames.state import SeriesState
from polars_setar._data.frames.to_date import LatestRows
from polars_setar._errors import InputError
from polars_setar._fit.histories import series_of
from polars_setar._io import model_file
from polars_setar._models.origins import Origins
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.series import Series
from polars_setar._pipeline.trained import SeriesReport, Start, Trained
from polars_setar._predict.forecaster import Forecaster

_PART = re.compile(r"forecast-[0-9]{5,}\.parquet")


class _Launch(NamedTuple):
    """New series, with the known ones of all shards to borrow from. One shard forecasts them."""

    new_series: pl.DataFrame
    shard: int
    state: SeriesState
    origins: Origins


class _Done(NamedTuple):
    report: SeriesReport
    lenders: tuple[SeriesState, Origins] | None
    state: SeriesState | None
    """Only if there are overrides to check against it."""


class _Order(NamedTuple):
    agreed: PanelLayout
    forecaster: Forecaster
    request: Request
    folder: str
    """As text, since the caller and the workers may spell paths differently."""
    file_names: frozenset[str]
    wants_lenders: bool
    launch: _Launch | None = None


def checked_output(output: object) -> str:
    path = os.fspath(output) if isinstance(output, str | os.PathLike) else ""
    if not path or is_url(path):
        raise InputError(
            f"output must be the path of a folder on the workers' file system, got {output!r:.80}"
        )
    return absolute(path)


def forecast_shards(
    pool: WorkerPool,
    trained: Trained,
    request: Request,
    folder: str,
    new_series: pl.DataFrame | None,
) -> tuple[list[Path], SeriesReport]:
    layout = trained.layout
    latest = agree(pool, layout.spec, layout.timeline).latest
    agreed = PanelLayout(trained.model, layout, latest, trained.forecaster.longest_hole)
    names = [_file_name(shard) for shard in pool.sources]
    order = _Order(
        agreed, trained.forecaster, request, folder, frozenset(names), new_series is not None
    )
    # Nothing is written until every shard has its forecast, so bad input leaves no mixed folder.
    done = pool.run(partial(_forecast, order)).values()
    report = SeriesReport.concat([each.report for each in done])
    _check_overrides(request, layout, [each.state for each in done if each.state], new_series)
    if new_series is not None:
        states, origins = zip(*(each.lenders for each in done if each.lenders), strict=True)
        last = max(pool.sources)
        launch = _Launch(new_series, last, SeriesState.concat(states), Origins.concat(origins))
        order = order._replace(wants_lenders=False, launch=launch)
        report.notes.remarks = pool.run(partial(_launch, order), only=[last])[last]
    pool.run(partial(_write, folder, None), afresh=partial(_write, folder, order))
    return [Path(folder, name) for name in names], report


def _check_overrides(
    request: Request, layout: Layout, states: list[SeriesState], new_series: pl.DataFrame | None
) -> None:
    """Only here are all the series known, and so the rows that name none of them."""
    if request.overrides is None:
        return
    state = SeriesState.concat(states)
    if new_series is not None and (new := read_new_series(new_series, layout, state)):
        state = new.everyone
    overrides = replace(request.overrides, sees_all_series=True)
    overrides.picks(layout, state, layout.timeline.ahead(state.anchors, 1))


def _file_name(shard: int) -> str:
    return f"forecast-{shard:05}.parquet"


def _forecast(order: _Order, held: WorkerShard, runtime: Runtime) -> _Done:
    _check_folder(Path(order.folder), order.file_names)
    history, request = held.take_history(order.agreed), order.request
    request.schema(history.layout.spec.check_keys(held.schema))
    with _future_of(held, history.layout.spec) as future:
        series, counts = series_of(
            history, order.agreed.model, order.forecaster, request.h, True, runtime
        )
        series = series._replace(latest=lambda: LatestRows.of(history))
        held.forecast = series.forecast(request, future, runtime)
    lenders = (history.state, series.start().origins) if order.wants_lenders else None
    state = None if request.overrides is None else history.state
    return _Done(SeriesReport(history.state.ids, counts(), history.notes), lenders, state)


def _launch(order: _Order, held: WorkerShard, runtime: Runtime) -> list[str]:
    """Adds the new series to this shard's forecast. Returns remarks for the call's warning."""
    assert order.launch is not None, "only an order with new series is launched"
    new_series, _, state, origins = order.launch
    if held.forecast is None:
        _forecast(order, held, runtime)
    assert held.forecast is not None, "it has just been made"
    model, layout, request = order.agreed.model, order.agreed.layout, order.request
    start, notes = Start(order.forecaster, origins, None), Notes.none(len(state.ids))
    series = Series(model, layout, state, notes, lambda: start, order.forecaster)
    with _future_of(held, layout.spec) as future:
        if newcomers := series.newcomers(new_series, request, future):
            change, n_known = None, len(state.ids)
            if (picks := series.picks(request, newcomers)) is not None:
                # No row is shared between series, so the known ones' forecasts are not needed.
                unread = np.zeros((n_known, request.h))
                change = series.change(picks, unread, newcomers, runtime).take(np.s_[n_known:])
            new = series.frame_of(series.launched(newcomers, request, runtime, change), request)
            held.forecast = pl.concat([held.forecast, new], how="vertical_relaxed")
    return notes.remarks


@contextmanager
def _future_of(held: WorkerShard, spec: DataSpec) -> Iterator[pl.LazyFrame | None]:
    try:
        source = held.source.future
        yield None if source is None else scan(source, (*spec.labels, *spec.covariates))
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"a worker cannot read future: {error}") from error


def _check_folder(folder: Path, file_names: frozenset[str]) -> None:
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"output must be a folder, but {str(folder)!r} is a file")
    if stale := set(filter(_PART.fullmatch, os.listdir(folder))) - file_names:
        raise InputError(
            f"output holds {min(stale)!r}, which this call would not replace, so old forecasts "
            "would be mixed with new; remove it, or use another folder"
        )


def _write(folder: str, order: _Order | None, held: WorkerShard, runtime: Runtime) -> None:
    """`order` comes only with a shard that has moved, to spare sending the trees twice."""
    if held.forecast is None and order is not None:
        has_new_series = order.launch is not None and order.launch.shard == held.source.number
        (_launch if has_new_series else _forecast)(order, held, runtime)
    if held.forecast is None:
        raise ForgottenError
    parquet = io.BytesIO()
    held.forecast.write_parquet(parquet)
    Path(folder).mkdir(parents=True, exist_ok=True)
    path = Path(folder, _file_name(held.source.number)).resolve()
    try:
        # Beside the folder, since a stray file inside it would stop `read_parquet(folder)`.
        model_file.write(path, parquet.getvalue(), staging=path.parent.parent)
    except OSError:
        # The folder is a mount point, or its parent is not ours to write to.
        model_file.write(path, parquet.getvalue())
