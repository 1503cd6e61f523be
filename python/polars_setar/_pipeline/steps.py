"""The steps that every forecasting call shares, between a prepared history and the engine."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl

from polars_setar._data.frames.columns import Frame
from polars_setar._data.frames.history import History
from polars_setar._data.frames.horizon import Horizon, plan_horizon
from polars_setar._data.frames.ids import Ids
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.lazy import relaying_interrupts
from polars_setar._data.frames.notes import Counts, Note, Notes
from polars_setar._data.frames.output import Request, forecast_frame
from polars_setar._data.frames.state import SeriesState
from polars_setar._data.panel import Floats, SeriesError
from polars_setar._errors import InputError
from polars_setar._kernels import series_keys
from polars_setar._models.options import AutoSetar, Model
from polars_setar._models.origins import Origins
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import LocalShards
from polars_setar._pipeline.trained import SeriesEnds, SeriesReport
from polars_setar._pipeline.training import train
from polars_setar._predict.forecaster import Forecaster


@dataclass(frozen=True)
class Resources:
    """The arguments of a `Runtime`, checked when the call is made though it may run later."""

    n_threads: int | None
    progress: bool | None

    def __post_init__(self) -> None:
        Runtime(self.n_threads, self.progress)

    @contextmanager
    def runtime(self) -> Iterator[Runtime]:
        with Runtime(self.n_threads, self.progress) as runtime, relaying_interrupts(runtime.cancel):
            yield runtime


def checked_model(model: object) -> Model:
    if model is None:
        return AutoSetar()
    if not isinstance(model, Model):
        hint = ""
        if isinstance(model, type) and issubclass(model, Model):
            hint = f"; call it, as in {model.__name__}()"
        elif hasattr(model, "forecast"):
            hint = "; to use a fitted model, call forecast"
        raise InputError(
            f"model must be a SetarTree, a SetarForest, an AutoSetar or None, got "
            f"{model!r:.80}{hint}"
        )
    return model


@contextmanager
def naming_series(ids: Ids) -> Iterator[None]:
    try:
        yield
    except SeriesError as error:
        series = np.flatnonzero(np.isin(series_keys(ids.texts()), error.keys))
        raise InputError(f"{error.message}: {ids.describe_some(series)}") from None


def train_on(
    history: History, model: Model, runtime: Runtime, *, h: int | None, calibrate: bool
) -> Forecaster:
    with naming_series(history.state.ids):
        shards = LocalShards(history.panel, runtime)
        return train(model, shards, history.layout, h, calibrate=calibrate)


def origins_of(history: History, forecaster: Forecaster, runtime: Runtime) -> Origins:
    history.notes.add(
        Note.SHORT, history.state.has_values & (history.panel.lengths < forecaster.window)
    )
    with naming_series(history.state.ids):
        return forecaster.origins(history.panel, runtime)


def series_ends(history: History, forecaster: Forecaster, runtime: Runtime) -> SeriesEnds:
    origins = origins_of(history, forecaster, runtime)
    report = SeriesReport(history.state.ids, counts_of(history, forecaster, runtime), history.notes)
    return SeriesEnds(origins, history.state, report)


def counts_of(history: History, forecaster: Forecaster, runtime: Runtime) -> Counts:
    n_windows = forecaster.count_windows(history.panel, runtime)
    return Counts(history.n_values, n_windows, history.n_missing)


def predict(
    forecaster: Forecaster,
    origins: Origins,
    horizon: Horizon,
    request: Request,
    notes: Notes,
    runtime: Runtime,
) -> list[Floats]:
    """One array for each of `request.names`."""
    h = horizon.ticks.shape[1]
    prediction = forecaster.predict(origins, horizon.columns, h, request.levels, runtime)
    notes.add(Note.HELD, prediction.held)
    notes.add(Note.OVERFLOW, ~np.isfinite(prediction.point).all(axis=1) & (origins.lengths > 0))
    return [prediction.point, *(end for interval in prediction.intervals for end in interval)]


def forecast_series(
    layout: Layout,
    state: SeriesState,
    notes: Notes,
    start: Callable[[], tuple[Forecaster, Origins]],
    request: Request,
    future: Frame | None,
    runtime: Runtime,
) -> pl.DataFrame:
    """`start` is called late, so that a fault in `future` shows before a long fit, not after it."""
    request.check_size(len(state.ids), len(layout.infos))
    horizon = plan_horizon(layout, state, request.h, future, notes)
    forecasts = predict(*start(), horizon, request, notes, runtime)
    return forecast_frame(layout, state.ids, horizon.ticks, request, forecasts)


def forecast_history(
    history: History,
    source: Model | Forecaster,
    request: Request,
    future: Frame | None,
    runtime: Runtime,
) -> tuple[pl.DataFrame, Callable[[], Counts]]:
    """Carry a history on, with a model to train on it or one that is trained already.

    The counts come as a function, since they cost a pass and only a warning needs them.
    """

    @cache
    def forecaster() -> Forecaster:
        if isinstance(source, Forecaster):
            return source
        return train_on(history, source, runtime, h=request.h, calibrate=bool(request.levels))

    def start() -> tuple[Forecaster, Origins]:
        return forecaster(), origins_of(history, forecaster(), runtime)

    layout, state, notes = history.layout, history.state, history.notes
    frame = forecast_series(layout, state, notes, start, request, future, runtime)
    return frame, lambda: counts_of(history, forecaster(), runtime)
