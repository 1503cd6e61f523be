"""Training on a history whose values may be censored."""

from __future__ import annotations

from dataclasses import replace

from polars_setar._data.frames.history import History
from polars_setar._fit.histories import train_on
from polars_setar._models.effects import Effects
from polars_setar._models.options import Model
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.censoring import demand_to_train_on
from polars_setar._predict.forecaster import Forecaster


def train_on_demand(
    history: History, model: Model, runtime: Runtime, *, h: int | None, calibrate: bool
) -> Forecaster:
    """As `train_on`, with an estimate of demand in place of each censored value."""

    def pilot(guess: History) -> Effects | None:
        no_groups = replace(guess.layout, spec=replace(guess.layout.spec, hierarchy=()))
        with runtime.stage(0.0, 0.0):
            guess = replace(guess, layout=no_groups)
            return train_on(guess, model, runtime, h=h, calibrate=False).effects

    demand = demand_to_train_on(history, pilot, runtime)
    return train_on(demand, model, runtime, h=h, calibrate=calibrate)
