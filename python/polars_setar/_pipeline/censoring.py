"""Demand from sales that sold out, by expectation-maximisation (Dempster, Laird and Rubin, 1977).

The E step replaces each censored value by its mean under the model, given that demand was at least
that value. The M step estimates each series' level, own effects and variance from the result.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from polars_setar._data.frames.history import History
from polars_setar._data.panel import Flags, Floats, Ints, Panel
from polars_setar._models.anomalies import Anomalies
from polars_setar._models.decomposition.history import history_parts
from polars_setar._models.decomposition.model import Decomposition
from polars_setar._models.effects import Effects
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.tails import Spread, tail_moments, tail_quantiles

# Rounds of the two steps. Estimates rise with each, and on real sales, whose low days widen the
# variance, many more rounds overshoot.
_N_ROUNDS = 4
# The forecasts of a series' first rows rest on too few values, so their mean is used.
_WARM_UP_STEPS = 14
_GOLDEN_RATIO = 0.6180339887498949


def with_demand(history: History, effects: Effects | None, runtime: Runtime) -> History:
    """With demand in place of each censored value. Without effects, it is only a first guess."""
    if history.censored is None:
        return history
    panel = history.panel
    has_censored = panel.maxima(history.censored.astype(np.float64)) > 0
    rows = panel.per_row(has_censored)
    values = panel.values.copy()
    values[rows] = _demand(panel.take(has_censored), history.censored[rows], effects, runtime)
    return replace(history, panel=replace(panel, values=values), censored=None)


def demand_to_train_on(
    history: History, pilot: Callable[[History], Effects | None], runtime: Runtime
) -> History:
    """`pilot` fits a model to a first guess at demand, for the effects that the series share."""
    if history.censored is None:
        return history
    effects = pilot(with_demand(history, None, runtime))
    return with_demand(history, effects, runtime)


def _demand(panel: Panel, is_censored: Flags, effects: Effects | None, runtime: Runtime) -> Floats:
    """The values of series that each have a censored one.

    Means vary less than demand does, and would make its intervals too narrow. So the last E step
    draws each value from its distribution instead, as in stochastic EM (Celeux and Diebolt, 1985).
    """
    rows = np.flatnonzero(is_censored)
    floors, values = panel.values[rows], panel.values.copy()
    is_signed = panel.per_row(panel.maxima(-panel.values) > 0)
    is_whole = panel.per_row(panel.maxima(panel.values % 1) == 0)

    # A day with nothing in stock starts as an ordinary day, or it would be taken for a closed one.
    usual = panel.per_row(panel.means(np.where(is_censored, np.nan, panel.values)))
    values[rows] = np.fmax(floors, usual[rows])
    tail_variances = np.zeros(len(values))
    ages = np.arange(len(values)) - panel.per_row(panel.offsets[:-1])
    is_early = ages < panel.per_row(np.minimum(panel.lengths // 4, _WARM_UP_STEPS))
    for _ in range(_N_ROUNDS):
        means = _fitted(replace(panel, values=values), effects, runtime)
        early_means = panel.per_row(panel.means(np.where(is_early, means, np.nan)))
        means = np.where(is_early, early_means, means)
        sizes = np.where(is_signed, 1.0, means)
        variances = sizes * _dispersions(panel, (values - means) ** 2 + tail_variances, sizes)
        spread = Spread(means[rows], variances[rows], is_signed[rows], is_whole[rows])
        values[rows], tail_variances[rows] = tail_moments(spread, floors)
    values[rows] = tail_quantiles(spread, floors, _chances(panel, rows))
    return values


def _fitted(panel: Panel, effects: Effects | None, runtime: Runtime) -> Floats:
    """Each row's one-step forecast, or its series' mean where there is none."""
    means = panel.per_row(panel.means(panel.values))
    if not isinstance(effects, Decomposition):
        return means
    no_patterns = np.zeros((panel.n_series, 2))
    fitted = history_parts(effects, panel, no_patterns, runtime).fitted
    return np.where(np.isnan(fitted), means, fitted)


def _dispersions(panel: Panel, squared_errors: Floats, sizes: Floats) -> Floats:
    """For each row, its series' d in: variance = d x size. It is sum error^2 / sum size."""
    is_counted = ~np.isnan(squared_errors) & (sizes > 0)
    mean_square = panel.means(np.where(is_counted, squared_errors, np.nan))
    mean_size = panel.means(np.where(is_counted, sizes, np.nan))
    return panel.per_row(np.nan_to_num(mean_square / mean_size))


def _chances(panel: Panel, rows: Ints) -> Floats:
    """Evenly spread from 0 to 1, and fixed by a row's id and time, so that an update keeps them."""
    assert panel.times is not None, "a model with effects asks for the times"
    steps = panel.times.steps[panel.times.index[rows]]
    offsets = panel.per_row(panel.keys % np.uint64(2**20))[rows].astype(np.int64)
    return np.asarray((steps % 2**20 + offsets) * _GOLDEN_RATIO % 1)


def as_sold(anomalies: Anomalies, history: History) -> Anomalies:
    """With the values that were given, in place of any estimates of demand."""
    panel = history.panel
    if history.censored is None or panel.times is None:
        return anomalies
    rows = np.flatnonzero(history.censored)
    series = panel.series_of(rows)
    ticks = panel.times.ticks[panel.times.index[rows]]
    distinct = np.unique(np.append(ticks, anomalies.ticks))
    keys = series * len(distinct) + distinct.searchsorted(ticks)
    wanted = anomalies.series * len(distinct) + distinct.searchsorted(anomalies.ticks)
    found = keys.searchsorted(wanted).clip(max=len(keys) - 1)
    values = np.where(keys[found] == wanted, panel.values[rows[found]], anomalies.values)
    return replace(anomalies, values=values)
