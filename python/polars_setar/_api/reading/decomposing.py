"""A history as its series' level, effects and residuals."""

from __future__ import annotations

import numpy as np
import polars as pl

from polars_setar._api.reading.parts import FITTED, RESIDUAL, parts_frame
from polars_setar._api.reading.units import in_units
from polars_setar._data.frames.history import History
from polars_setar._data.panel import Ints
from polars_setar._errors import InputError
from polars_setar._limits import MAX_FORECAST_ROWS
from polars_setar._models.decomposition.history import history_parts
from polars_setar._models.decomposition.model import Decomposition
from polars_setar._models.options import AutoSetar
from polars_setar._models.wording import LEVEL, giving_way
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.censoring import with_demand
from polars_setar._pipeline.trained import Trained
from polars_setar._predict.forecaster import Forecaster


def structural_model(trained: Trained, wanted: str) -> Decomposition:
    """The model's level and effects, or an error that says why it cannot give what is `wanted`."""
    if isinstance(effects := trained.forecaster.effects, Decomposition):
        return effects
    if not isinstance(trained.model, AutoSetar):
        raise InputError(
            f"{wanted} needs AutoSetar: a {type(trained.model).__name__} has no level or effects. "
            "For its one-step errors, use backtest with h=1"
        )
    if trained.series.memory is None:
        raise InputError(f"this model comes from a file of format 1 or 2; refit it to use {wanted}")
    raise InputError(f"{wanted} needs a level and effects, and this model was fitted without any")


def decomposition(
    history: History,
    forecaster: Forecaster,
    model: Decomposition,
    chosen: Ints,
    units: bool,
    runtime: Runtime,
) -> pl.DataFrame:
    """`chosen` numbers the series to decompose, in order."""
    sales = history.panel.gather(chosen)
    panel = (
        with_demand(history, model, runtime).panel.gather(chosen)
        if history.censored is not None
        else sales
    )
    assert panel.times is not None, "a model with effects asks for the times"
    names = model.part_names(panel.infos)
    if (n_rows := len(panel.values) * (len(names) + 3)) > MAX_FORECAST_ROWS:
        raise InputError(
            f"the parts of {len(chosen):,} series make {n_rows:,} rows, above the limit of "
            f"{MAX_FORECAST_ROWS:,}; choose some series with ids"
        )
    patterns = forecaster.start(panel, runtime)[0].patterns
    parts = history_parts(model, panel, patterns, runtime)
    if units:
        shifts = in_units(parts.level, parts.effects, parts.is_factor)
        parts = parts._replace(effects=shifts, is_factor=np.zeros_like(parts.is_factor))

    named = {LEVEL: parts.level}
    for name, values in parts.effects.items():
        others = {FITTED, RESIDUAL, *named, *(other for other in names if other != name)}
        named[giving_way(name, others)] = values
    named[FITTED] = parts.fitted
    named[RESIDUAL] = sales.values - parts.fitted

    is_shown = ~np.isnan(panel.values)
    if panel.weights is not None:
        is_shown |= panel.weights == 0
    return parts_frame(
        history.layout,
        history.state.ids,
        panel.per_row(chosen)[is_shown],
        panel.times.ticks[panel.times.index[is_shown]],
        {name: values[is_shown] for name, values in named.items()},
        parts.is_factor[is_shown],
    )
