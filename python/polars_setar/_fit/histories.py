"""Training on a prepared history, with a model for the groups of its hierarchy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache

from polars_setar._data.frames.history import History
from polars_setar._data.frames.notes import Counts
from polars_setar._data.frames.to_date import LatestRows
from polars_setar._fit.keeping import steps_read
from polars_setar._fit.settings import SETTINGS
from polars_setar._fit.training import train
from polars_setar._models.effects import Effects
from polars_setar._models.options import AutoSetar, Model, SeasonalNaive
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import LocalShards
from polars_setar._pipeline.censoring import demand_to_train_on
from polars_setar._pipeline.series import Series
from polars_setar._pipeline.steps import counts_of, naming_series, remarks_on, start_of
from polars_setar._pipeline.totals import summed_panel
from polars_setar._predict.forecaster import Forecaster


def train_on(
    history: History, model: Model, runtime: Runtime, *, h: int | None, calibrate: bool
) -> Forecaster:
    """With an estimate of demand in place of each censored value."""

    def pilot(guess: History) -> Effects | None:
        no_groups = replace(guess.layout, spec=replace(guess.layout.spec, hierarchy=()))
        with runtime.stage(0.0, 0.0):
            return _trained(replace(guess, layout=no_groups), model, runtime, h, False).effects

    return _trained(demand_to_train_on(history, pilot, runtime), model, runtime, h, calibrate)


def _trained(
    history: History, model: Model, runtime: Runtime, h: int | None, calibrate: bool
) -> Forecaster:
    # Reconciling holds each series within the range that its intervals have.
    calibrate |= bool(history.layout.spec.hierarchy) and isinstance(model, AutoSetar)
    with naming_series(history.state.ids):
        shards = LocalShards(history.panel, runtime)
        forecaster = train(model, shards, history.layout, h, calibrate=calibrate)
    if history.layout.spec.hierarchy:
        forecaster = _with_totals(forecaster, history, model, h, runtime)
    history.notes.remarks = remarks_on(forecaster, history.layout, history.state)
    return forecaster


def _with_totals(
    forecaster: Forecaster, history: History, model: Model, h: int | None, runtime: Runtime
) -> Forecaster:
    """Any model but AutoSetar is summed as it is, and the groups' model gives only intervals."""
    spec, calibrate = history.layout.spec, forecaster.distribution is not None
    own: Model = model if isinstance(model, SeasonalNaive) else AutoSetar(objective="mean")
    doubt = 0.0
    if isinstance(model, AutoSetar):
        own = AutoSetar(objective="mean", seed=model.seed, robust=model.robust)
        # The groups' model would undo what the user has said of a covariate.
        is_told = bool(model.monotone or model.elasticities)
        doubt = 0.0 if is_told else SETTINGS.totals_doubt * len(spec.hierarchy)
    elif not calibrate:
        return forecaster
    groups = history.state.groups(spec, history.state.has_values)
    panel = summed_panel(forecaster.completed(history.panel), groups, forecaster.group_settings)
    layout = replace(history.layout, infos=panel.infos)
    totals = train(own, LocalShards(panel, runtime), layout, h, calibrate=calibrate)
    # The groups go on from the sums of their series' kept rows, which may be fewer than they want.
    kept_steps = max(forecaster.kept_steps, steps_read(totals))
    totals = replace(totals, holds_own_effects=kept_steps < totals.kept_steps)
    return replace(forecaster, totals=totals, totals_doubt=doubt, kept_steps=kept_steps)


def series_of(
    history: History,
    model: Model,
    trained: Forecaster | None,
    h: int,
    calibrate: bool,
    runtime: Runtime,
) -> tuple[Series, Callable[[], Counts]]:
    """The model is trained on the history, unless it is `trained` already.

    The counts come as a function, since they cost a pass and only a warning needs them.
    """

    @cache
    def forecaster() -> Forecaster:
        return trained or train_on(history, model, runtime, h=h, calibrate=calibrate)

    series = Series(
        model,
        history.layout,
        history.state,
        history.notes,
        cache(lambda: start_of(history, forecaster(), runtime, briefly=True)[0]),
        trained,
        lambda: LatestRows.of(history),
    )
    return series, lambda: counts_of(history, forecaster(), runtime)
