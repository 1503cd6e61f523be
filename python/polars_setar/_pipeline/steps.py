"""The steps that every forecasting call shares, between a prepared history and the engine."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from polars_setar._data.frames.history import History
from polars_setar._data.frames.holidays import Holidays, HolidaysLike
from polars_setar._data.frames.ids import Ids
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.lazy import relaying_interrupts
from polars_setar._data.frames.notes import Counts, Note
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.frames.state import SeriesState
from polars_setar._data.panel import Flags, SeriesError
from polars_setar._errors import InputError
from polars_setar._kernels import series_keys
from polars_setar._models.anomalies import KINDS, Anomalies
from polars_setar._models.options import AutoSetar, Model, SeasonalNaive
from polars_setar._models.origins import Origins
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.censoring import as_sold, with_demand
from polars_setar._pipeline.totals import summed_panel
from polars_setar._pipeline.trained import Memory, SeriesEnds, SeriesReport, Start
from polars_setar._predict.forecaster import Forecaster

# The share of the level by which the latest values must have been overruled to be warned of.
_MUCH_UPSET = 0.5


@dataclass(frozen=True)
class Resources:
    """The arguments of a `Runtime`, checked when the call is made though it may run later."""

    n_threads: int | None
    progress: bool | None

    def __post_init__(self) -> None:
        Runtime(self.n_threads, self.progress)

    @contextmanager
    def runtime(self, *, waits: bool = False) -> Iterator[Runtime]:
        runtime = Runtime(self.n_threads, self.progress, waits=waits)
        with runtime, relaying_interrupts(runtime.cancel):
            yield runtime


def checked_model(model: object, spec: DataSpec) -> Model:
    if model is None:
        return AutoSetar()
    if spec.hierarchy and isinstance(model, AutoSetar) and model.objective == "median":
        raise InputError(
            'a hierarchy cannot have objective="median", since medians do not add up; use "mean"'
        )
    if not isinstance(model, Model):
        hint = ""
        if isinstance(model, type) and issubclass(model, Model):
            hint = f"; call it, as in {model.__name__}()"
        elif isinstance(model, Mapping):
            hint = "; only fit_forecast and backtest take a dict of models"
        elif isinstance(model, int):
            hint = f"; for a horizon, pass h={model}"
        elif hasattr(model, "forecast"):
            hint = "; to use a fitted model, call forecast"
        raise InputError(
            "model must be a SetarTree, a SetarForest, an AutoSetar, a SeasonalNaive or None, got "
            f"{model!r:.80}{hint}"
        )
    if spec.past_covariates and not isinstance(model, AutoSetar | SeasonalNaive):
        raise InputError(
            f"past_covariates needs AutoSetar: a {type(model).__name__} feeds its forecasts back, "
            "and so needs each covariate over the whole horizon"
        )
    if spec.censored_col and not isinstance(model, AutoSetar | SeasonalNaive):
        raise InputError(
            f"censored_col needs AutoSetar: a {type(model).__name__} has no level from which to "
            "estimate the demand that was not met"
        )
    return model


@contextmanager
def naming_series(ids: Ids) -> Iterator[None]:
    try:
        yield
    except SeriesError as error:
        series = np.flatnonzero(np.isin(series_keys(ids.texts()), error.keys))
        raise InputError(f"{error.message}: {ids.describe_some(series)}") from None


def start_of(
    history: History,
    forecaster: Forecaster,
    runtime: Runtime,
    in_groups: Flags | None = None,
    *,
    briefly: bool = False,
) -> tuple[Start, Anomalies]:
    """Where each series' forecast starts, with notes on what was done to get there.

    `briefly` is as for `Forecaster.start`.
    """
    panel = with_demand(history, forecaster.effects, runtime).panel
    with naming_series(history.state.ids):
        origins, anomalies = forecaster.start(panel, runtime, briefly=briefly)
    note_start(history, forecaster, origins, anomalies)
    group_origins, state = None, history.state
    if forecaster.totals:
        groups = state.groups(
            history.layout.spec, state.has_values if in_groups is None else in_groups
        )
        summed = summed_panel(forecaster.completed(panel), groups, forecaster.group_settings)
        group_origins = forecaster.totals.start(summed, runtime)[0]
    return Start(forecaster, origins, group_origins), as_sold(anomalies, history)


def note_start(
    history: History, forecaster: Forecaster, origins: Origins, anomalies: Anomalies
) -> None:
    """Adds to the history's notes what was done to reach these origins."""
    notes, panel = history.notes, history.panel
    notes.add(Note.SHORT, history.state.has_values & (panel.lengths < forecaster.window))
    if forecaster.effects:
        kept = origins.state_of("effects")
        notes.add(Note.EXACT, origins.patterns[:, 0] > 0)
        notes.add(Note.CLOSED, forecaster.effects.is_closed(kept) & (history.n_missing > 0))
        notes.add(Note.UPSET, kept["upset"] > _MUCH_UPSET)
        notes.add(Note.SHIFTED, anomalies.series_with("level shift"))
        notes.add(
            Note.SET_ASIDE, anomalies.series_with(*set(KINDS) - {"level shift", "new pattern"})
        )
        unsettled = np.bincount(anomalies.series_with("unsettled"), minlength=panel.n_series)
        is_low = (anomalies.values < anomalies.expected) & anomalies.are("unsettled")
        notes.add(Note.INCOMPLETE, anomalies.series[is_low & (unsettled[anomalies.series] == 1)])


def remarks_on(forecaster: Forecaster, layout: Layout, state: SeriesState) -> list[str]:
    """What the warning of the call that trained it should say about it."""
    remark = (
        f"these forecasts are medians, and on held-out data their total fell "
        f"{forecaster.shortfall:.0%} short. For forecasts that add up, use "
        'AutoSetar(objective="mean"); objective="median" keeps these without this warning'
    )
    remarks = [remark] if forecaster.shortfall else []
    if ignored := [info.name for info in layout.infos_of("past") if info.levels is not None]:
        remarks.append(f"the past covariates {ignored} are categories, and only numbers are used")
    if holidays := layout.spec.holidays:
        labels = state.labels(layout, holidays.scope_columns)
        for name, wanted, known in zip(
            holidays.scope_columns, holidays.scopes, labels, strict=True
        ):
            present = {None, *known.unique()}
            if unknown := [value for value in dict.fromkeys(wanted) if value not in present]:
                remarks.append(
                    f"holidays is limited to the {name!r} {unknown[:3]}, which no series has"
                )
    return remarks


def series_ends(history: History, forecaster: Forecaster, runtime: Runtime) -> SeriesEnds:
    start, anomalies = start_of(history, forecaster, runtime)
    report = SeriesReport(history.state.ids, counts_of(history, forecaster, runtime), history.notes)
    memory = Memory.of(history, forecaster, runtime)
    return SeriesEnds(start.origins, history.state, report, anomalies, start.group_origins, memory)


def counts_of(history: History, forecaster: Forecaster, runtime: Runtime) -> Counts:
    n_windows = forecaster.count_windows(history.panel, runtime)
    return Counts(history.n_values, n_windows, history.n_missing)


def with_holidays(layout: Layout, more: HolidaysLike) -> tuple[Layout, list[str]]:
    """The layout with more dates for its holidays, and remarks for the warning."""
    spec = layout.spec
    if (given := Holidays.checked(more, spec.time_col, spec.labels)) is None:
        return layout, []
    if spec.holidays is None:
        raise InputError(
            "this model was fitted without holidays, so it knows none; pass them to fit"
        )
    holidays, unknown = spec.holidays.extended(given)
    remark = f"the model has not learnt the holidays {unknown[:5]}, so they have no effect"
    return replace(layout, spec=replace(spec, holidays=holidays)), [remark] if unknown else []
