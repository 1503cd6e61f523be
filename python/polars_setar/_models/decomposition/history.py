"""A history taken apart into its level and effects, as a forecast is."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polars_setar._data.panel import Flags, Floats, Panel
from polars_setar._models.decomposition.model import Decomposition, Fitted, Prepared
from polars_setar._models.decomposition.one_step import SeriesDynamics, predicted_amounts
from polars_setar._models.decomposition.reading import Reading, as_parts
from polars_setar._models.decomposition.scales import carried_forward
from polars_setar._native.runtime import Runtime


class HistoryParts(NamedTuple):
    """Each array has an entry for each row of the panel."""

    level: Floats
    effects: dict[str, Floats]
    fitted: Floats
    is_factor: Flags


def history_parts(
    model: Decomposition, raw: Panel, patterns: Floats, runtime: Runtime
) -> HistoryParts:
    """fitted + offset = (the level predicted from earlier rows) x exp(effects).

    A series' own effects and dynamics are estimated just as for a forecast. `patterns` is as in
    `Origins`: a series that repeats exactly has no effects, and is fitted by its pattern.
    """
    exempt = patterns[:, 0] > 0
    latest = model.prepare(raw, runtime, exempt)
    fitted_series = model.fit_all(latest, runtime, goes_on=True)
    coefficients, dynamics = _estimates(model, fitted_series)
    whole = _every_row(model, raw, latest, exempt, runtime)
    amounts, offsets, sizes = whole.amounts

    changes = [
        (model.name_of(pattern, raw.infos), pattern.logarithms(change, amounts))
        for pattern, change in zip(model.patterns, fitted_series.changes, strict=True)
    ]
    effects_so_far = model.effects_of(amounts, coefficients, runtime)
    factors = np.exp(sum((added for _, added in changes), effects_so_far))
    launches = model.preparation.launches(raw, runtime)
    predicted = predicted_amounts(
        amounts, factors, dynamics, model.settings, launches, is_robust=model.is_robust
    )
    row_offsets = raw.per_row(offsets)
    if_open = predicted * raw.per_row(sizes) - row_offsets
    if_open = np.where(raw.per_row(sizes > 0), if_open, _repeated(raw, patterns))
    if_open[raw.offsets[:-1][raw.lengths > 0]] = np.nan

    is_negligible = factors < model.closed_below * raw.per_row(raw.means(factors))
    is_closed = whole.is_closed | (is_negligible & (row_offsets == 0))
    fitted = np.where(is_closed & ~np.isnan(if_open), 0.0, if_open)

    reading = Reading(
        model.coefficients, model.scales, model.step_days, model.has_days_off, raw.infos, runtime
    )
    logs = {name: values[:, None] for name, values in reading.parts(amounts, coefficients)}
    for name, added in changes:
        logs[name] += added[:, None]
    # Each row is passed as a horizon of one step.
    parts = as_parts(fitted[:, None], logs, row_offsets, is_closed[:, None])
    effects = {name: values[:, 0] for name, values in parts.effects.items()}

    # Where a factor of zero closes a row, the level stays what it would have been.
    level = parts.level[:, 0]
    total = sum((values[:, 0] for values in logs.values()), np.zeros(len(level)))
    for values in effects.values():
        is_shut = parts.is_factor & (values == 0)
        level[is_shut] = if_open[is_shut] * np.exp(-total[is_shut])
    return HistoryParts(level, effects, fitted, parts.is_factor)


def _estimates(model: Decomposition, fitted: Fitted) -> tuple[Floats, SeriesDynamics]:
    """Each series' coefficients and dynamics."""
    (amounts, _, sizes), fits = fitted.prepared.amounts, fitted.fits
    assert fits.estimates is not None, "a fit that goes on returns its estimates"
    coefficients = model.coefficients.of_series(amounts.columns, fitted.own)
    return coefficients * (sizes > 0)[:, None], SeriesDynamics(*fits.estimates[1].T)


def _every_row(
    model: Decomposition, raw: Panel, latest: Prepared, exempt: Flags, runtime: Runtime
) -> Prepared:
    """The whole history, on the footing of the latest rows, which are all that a fit looks at."""
    unlimited = replace(model.preparation, history=len(raw.values) + 1, launch_gaps=0.0)
    known = latest.footing
    return replace(model, preparation=unlimited).prepare(raw, runtime, exempt, known)


def _repeated(raw: Panel, patterns: Floats) -> Floats:
    """y(t - period) + drift, or the previous value where there is no pattern or no period yet."""
    periods = raw.per_row(patterns[:, 0].astype(np.int64))
    rows = np.arange(len(raw.values))
    has_period = (periods > 0) & (rows - periods >= raw.per_row(raw.offsets[:-1]))
    earlier = carried_forward(raw.values, raw)[rows - np.where(has_period, periods, 1)]
    return np.asarray(earlier + has_period * raw.per_row(patterns[:, 1]))
