"""Forecasting each shard on its worker, into a folder of Parquet files."""

from __future__ import annotations

import io
import os
import re
from functools import partial
from pathlib import Path
from typing import NamedTuple

import polars as pl

from polars_setar._cluster.agreement import agree
from polars_setar._cluster.pool import WorkerPool
from polars_setar._cluster.sources import absolute, is_url, scan
from polars_setar._cluster.worker import ForgottenError
from polars_setar._cluster.worker_shard import PanelLayout, WorkerShard
from polars_setar._data.frames.output import Request
from polars_setar._errors import InputError
from polars_setar._io import model_file
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.series import series_of
from polars_setar._pipeline.trained import SeriesReport, Trained
from polars_setar._predict.forecaster import Forecaster

_PART = re.compile(r"forecast-[0-9]{5,}\.parquet")


class _Order(NamedTuple):
    agreed: PanelLayout
    forecaster: Forecaster
    request: Request
    folder: str
    """As text, since the caller and the workers may spell paths differently."""
    file_names: frozenset[str]


def checked_output(output: object) -> str:
    path = os.fspath(output) if isinstance(output, str | os.PathLike) else ""
    if not path or is_url(path):
        raise InputError(
            f"output must be the path of a folder on the workers' file system, got {output!r:.80}"
        )
    return absolute(path)


def forecast_shards(
    pool: WorkerPool, trained: Trained, request: Request, folder: str
) -> tuple[list[Path], SeriesReport]:
    layout = trained.layout
    latest = agree(pool, layout.spec, layout.timeline).latest
    agreed = PanelLayout(trained.model, layout, latest, trained.forecaster.longest_hole)
    names = [_file_name(shard) for shard in pool.sources]
    order = _Order(agreed, trained.forecaster, request, folder, frozenset(names))
    # Nothing is written until every shard has its forecast, so bad input leaves no mixed folder.
    report = SeriesReport.concat(list(pool.run(partial(_forecast, order)).values()))
    pool.run(partial(_write, folder, None), afresh=partial(_write, folder, order))
    return [Path(folder, name) for name in names], report


def _file_name(shard: int) -> str:
    return f"forecast-{shard:05}.parquet"


def _forecast(order: _Order, held: WorkerShard, runtime: Runtime) -> SeriesReport:
    _check_folder(Path(order.folder), order.file_names)
    history, request = held.take_history(order.agreed), order.request
    request.schema(history.layout.spec.check_keys(held.schema))
    try:
        spec, source = history.layout.spec, held.source.future
        future = None if source is None else scan(source, (*spec.labels, *spec.covariates))
        series, counts = series_of(
            history, order.agreed.model, order.forecaster, request.h, True, runtime
        )
        held.forecast = series.forecast(request, future, runtime)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"a worker cannot read future: {error}") from error
    return SeriesReport(history.state.ids, counts(), history.notes)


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
        _forecast(order, held, runtime)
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
