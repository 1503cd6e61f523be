"""The steps of the fit that run where the rows are. Each returns sums, or stays in place."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polars_setar import _kernels
from polars_setar._data.panel import Floats, Keys, Panel, Times
from polars_setar._fit.holdout import KnownSeries
from polars_setar._fit.settings import SETTINGS
from polars_setar._models.decomposition.model import Decomposition, Prepared
from polars_setar._models.decomposition.terms import moved, regressors
from polars_setar._models.effects import Inputs, View
from polars_setar._native.decomposition import (
    EXTRA_NOISE,
    Estimates,
    Round,
    SeriesFits,
    TimeSums,
    Work,
)
from polars_setar._native.runtime import Runtime


class Progress(NamedTuple):
    """What a derived panel keeps of the fit so far."""

    prepared: Prepared
    fits: SeriesFits
    shared: Floats
    """For each row, the effects of the panel and the groups that the series were fitted with."""


class SeriesEvidence(NamedTuple):
    """A row for each series that has amounts."""

    keys: Keys
    variances: Floats
    leverages: Floats
    own_log_likelihoods: Floats
    dynamics_log_likelihoods: Floats


def begin(raw: Panel, runtime: Runtime, model: Decomposition) -> Panel:
    prepared = model.prepare(raw, runtime, np.zeros(raw.n_series, dtype=np.bool_))
    return _fitted(prepared, None, runtime, model, (), concludes=False)


def refit(
    panel: Panel, runtime: Runtime, model: Decomposition, round: Round, concludes: bool
) -> Panel:
    progress = panel.kept_as(Progress)
    return _fitted(progress.prepared, progress.fits.estimates, runtime, model, (round,), concludes)


def _fitted(
    prepared: Prepared,
    estimates: Estimates | None,
    runtime: Runtime,
    model: Decomposition,
    rounds: tuple[Round, ...],
    concludes: bool,
) -> Panel:
    amounts = prepared.amounts.panel
    shared = model.shared_effects(amounts, runtime)
    fits = model.fit_series(
        amounts, shared, rounds, runtime, estimates=estimates, goes_on=True, concludes=concludes
    )
    return replace(prepared.panel, kept=Progress(prepared, fits, shared))


def without_outages(panel: Panel, runtime: Runtime, model: Decomposition) -> Panel:
    prepared, fits, shared = panel.kept_as(Progress)
    prepared = model.without_outages(prepared, shared, runtime)
    assert fits.estimates is not None, "a fit that goes on returns its estimates"
    of_rows, of_series = fits.estimates
    if len(prepared.outages):
        of_rows = of_rows.copy()
        of_rows[EXTRA_NOISE, prepared.outages] = np.inf
    fits = fits._replace(estimates=(of_rows, of_series))
    return replace(panel, kept=Progress(prepared, fits, shared))


def distinct_times(panel: Panel, _: Runtime) -> Times:
    assert panel.times is not None, "AutoSetar asks for the times"
    return replace(panel.times, index=panel.times.index[:0], memo={})


def series_evidence(panel: Panel, _: Runtime, model: Decomposition) -> SeriesEvidence:
    prepared, fits, _shared = panel.kept_as(Progress)
    has_amounts, n_series = prepared.amounts.sizes > 0, panel.n_series
    shape = (n_series, int(model.coefficients.has_own.sum()), len(model.coefficients.variances))
    dynamics = fits.dynamics_log_likelihoods.reshape(n_series, len(model.settings.candidates))
    own = fits.own_log_likelihoods.reshape(shape)
    each = (panel.keys, fits.variance, fits.leverage, own, dynamics)
    return SeriesEvidence._make(values[has_amounts] for values in each)


def time_sums(
    panel: Panel,
    runtime: Runtime,
    model: Decomposition,
    added_variance: float,
    by: int | None,
    is_stale: bool,
) -> list[TimeSums]:
    """For the panel, or for each group of a category. Series go in the order of their keys."""
    prepared, fits, shared = panel.kept_as(Progress)
    amounts, order = prepared.amounts.panel, np.argsort(panel.keys, kind="stable")
    order = order[prepared.amounts.sizes[order] > 0]
    groups = [order]
    if by is not None:
        levels = range(len(panel.infos[by].levels or ()))
        groups = [order[panel.columns[by][order] == level] for level in levels]
    listed = [group.tolist() for group in groups]
    if by is not None or is_stale:
        shared = model.shared_effects(amounts, runtime)
    assert amounts.times is not None, "AutoSetar asks for the times"
    design = regressors(model.coefficients.terms, amounts.times)
    work = Work(amounts, design, shared, fits.estimates, model.settings)
    found = _kernels.time_sums(runtime.runner, work, listed, added_variance)
    return [TimeSums(**each) for each in found]


def change_sums(panel: Panel, _: Runtime, columns: tuple[int, ...]) -> Floats:
    """(columns, 3, times): the number of rows, and the sums of the changes and of their squares."""
    assert panel.times is not None, "AutoSetar asks for the times"
    is_later = np.arange(len(panel.values)) > panel.per_row(panel.offsets[:-1])
    index, found = panel.times.index[is_later], np.zeros((len(columns), 3, len(panel.times.ticks)))
    for sums, column in zip(found, columns, strict=True):
        changes = np.diff(panel.columns[column], prepend=0.0)[is_later]
        sums[:] = [np.bincount(index, changes**power, sums.shape[1]) for power in range(3)]
    return found


def remainder_sums(panel: Panel, _: Runtime, added_variance: float) -> Floats:
    """For each time: the weighted sum of the series' centred log remainders, and the weight."""
    fits, times = panel.kept_as(Progress).fits, panel.times
    assert times is not None, "AutoSetar asks for the times"
    usual = panel.per_row(panel.means(fits.remainder.clip(0)))
    relative = fits.remainder.clip(0) / np.where(usual > 0, usual, np.nan)
    logs = np.log(relative + SETTINGS.effects.days.least_level)
    logs -= panel.per_row(panel.means(logs))
    weights = panel.per_row(1 / (fits.variance + added_variance)) * ~np.isnan(logs)
    each = (weights * np.nan_to_num(logs), weights)
    return np.array([np.bincount(times.index, values, len(times.ticks)) for values in each])


def known(
    panel: Panel, _: Runtime, fitted_with: Decomposition, model: Decomposition
) -> KnownSeries:
    """What `Decomposition.remove` needs to go on, for a model that has lost some terms."""
    prepared, fits, _shared = panel.kept_as(Progress)
    terms, kept = fitted_with.coefficients.own_terms, model.coefficients.own_terms
    own = moved(fitted_with.own_of(fits), terms, kept)
    return KnownSeries(panel.keys, prepared.footing | {"own": own})


def remainder(panel: Panel, _: Runtime) -> Panel:
    """In units of each series' mean."""
    found = panel.kept_as(Progress).fits.remainder
    values = np.where(np.isnan(found), panel.values, found)
    return replace(panel, values=values, kept=None)


def with_inputs(panel: Panel, runtime: Runtime, model: Decomposition) -> Panel:
    """Keeps the members' views, from which `viewed` then takes one at no cost."""
    prepared, fits, _shared = panel.kept_as(Progress)
    return replace(panel, kept=model.inputs(prepared, fits, model.own_of(fits), runtime))


def viewed(panel: Panel, _: Runtime, view: View, keys: KnownSeries) -> Panel:
    found: Panel = getattr(panel.kept_as(Inputs), view)
    return replace(found, keys=keys.of(found.keys)["key"])
