"""One-step predictions of each amount, from the amounts before it.

The states and their dynamics are those of the filter that fits the model. That filter tells a spike
from a level shift by the values that follow, so its states have seen the future. This one only goes
forward. It advances all the series together, a step at a time.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polars_setar._data.panel import Floats, Ints, Panel
from polars_setar._models.decomposition.terms import LARGEST_EFFECT
from polars_setar._native.decomposition import FilterSettings

# The variance of the first level, which is as good as unknown.
_DIFFUSE = 1e7
# In standard errors. A larger error is a disturbance.
_DISTURBANCE = 4.0
_LEVEL, _SLOPE, _TRANSIENT = range(3)


class SeriesDynamics(NamedTuple):
    """The fields of `Dynamics` for each series, and the variance of its one-step errors."""

    noise: Floats
    level: Floats
    slope: Floats
    transient: Floats
    persistence: Floats
    variance: Floats


def predicted_amounts(
    amounts: Panel,
    factors: Floats,
    dynamics: SeriesDynamics,
    settings: FilterSettings,
    launches: Ints,
    *,
    is_robust: bool,
) -> Floats:
    """For each row, exp(level + transient) x factor, with the states that the earlier rows left.

    A series' filter starts at its first positive amount. Up to there, the prediction is zero.
    That amount is shared with the zeros before it, except the `launches` that are not history.
    """
    series_of_row = amounts.per_row(np.arange(amounts.n_series))
    selling_rows = np.flatnonzero(amounts.values > 0)
    starts = amounts.ends.copy()
    np.minimum.at(starts, series_of_row[selling_rows], selling_rows)
    n_steps = amounts.ends - starts

    kalman = _Filter.first(dynamics, settings, is_robust)
    quiet_noise = _quiet_noise(amounts, factors, settings)
    weights = np.ones(len(factors))
    if amounts.weights is not None:
        weights = np.where(amounts.weights > 0, amounts.weights, np.nan)
        weights = weights / amounts.per_row(amounts.means(weights))

    spans = _first_spans(amounts, factors, starts, launches)
    predicted = np.zeros(len(factors))
    for step in range(n_steps.max(initial=0)):
        series = np.flatnonzero(step < n_steps)
        rows = starts[series] + step
        means = kalman.baseline(series) * factors[rows]
        is_known = ~np.isnan(amounts.values[rows])
        known = rows[is_known]
        observed = _Observed(amounts.values[known], quiet_noise[known], weights[known])
        kalman.correct(series[is_known], means[is_known], observed)
        if step > 0:
            predicted[rows] = means
        else:
            kalman.states[series, _LEVEL] -= np.log(spans[series])
        kalman.advance(series)
    return predicted


def _first_spans(amounts: Panel, factors: Floats, starts: Ints, launches: Ints) -> Floats:
    """How many rows like its own each series' first sale took: 1, plus the zeros before it.

    A slow mover's first sale is far above its mean, and alone would leave the level high for long.
    """
    series_of_row = amounts.per_row(np.arange(amounts.n_series))
    rows = np.arange(len(factors))
    is_waiting = (rows < starts[series_of_row]) & ~np.isnan(amounts.values)
    is_waiting &= rows >= amounts.per_row(amounts.offsets[:-1] + launches)
    waited = np.bincount(series_of_row, factors * is_waiting, minlength=amounts.n_series)
    return np.asarray(1 + waited / np.append(factors, 1.0)[starts])


def _quiet_noise(amounts: Panel, factors: Floats, settings: FilterSettings) -> Floats:
    """The variance that a row gains because its factor is far below that of busy times."""
    known = np.where(np.isnan(amounts.values), np.nan, factors)
    busy_factor = amounts.means(known**2) / amounts.means(known)
    quietness = (amounts.per_row(busy_factor) / factors).clip(1, settings.most_quietness)
    return np.asarray(settings.quiet_share * (quietness - 1) ** 2)


class _Observed(NamedTuple):
    """One row of each of some series."""

    amounts: Floats
    quiet_noise: Floats
    weights: Floats
    """Over the series' mean weight."""


@dataclass
class _Filter:
    """A Kalman filter for each series. Variances are in units of its one-step error variance."""

    dynamics: SeriesDynamics
    settings: FilterSettings
    is_robust: bool
    states: Floats
    """(series, 3): the level, slope and transient, in logarithms."""
    covariances: Floats
    transitions: Floats
    shocks: Floats
    """This and the two before are (series, 3, 3)."""
    last_disturbance: Floats
    """The sign of each series' latest error if that was a disturbance, and otherwise 0."""

    @classmethod
    def first(cls, dynamics: SeriesDynamics, settings: FilterSettings, is_robust: bool) -> _Filter:
        n_series = len(dynamics.noise)
        covariances, transitions, shocks = np.zeros((3, n_series, 3, 3))
        slope_variance = settings.slope_deviation**2 / dynamics.variance
        covariances[:, _LEVEL, _LEVEL] = _DIFFUSE
        covariances[:, _SLOPE, _SLOPE] = np.minimum(slope_variance, _DIFFUSE)
        covariances[:, _TRANSIENT, _TRANSIENT] = dynamics.transient / (1 - dynamics.persistence**2)
        transitions[:, _LEVEL, _LEVEL] = 1.0
        transitions[:, _LEVEL, _SLOPE] = 1.0
        transitions[:, _SLOPE, _SLOPE] = 1.0
        transitions[:, _TRANSIENT, _TRANSIENT] = dynamics.persistence
        shocks[:, _LEVEL, _LEVEL] = dynamics.level
        shocks[:, _SLOPE, _SLOPE] = dynamics.slope
        shocks[:, _TRANSIENT, _TRANSIENT] = dynamics.transient
        states, calm = np.zeros((n_series, 3)), np.zeros(n_series)
        return cls(dynamics, settings, is_robust, states, covariances, transitions, shocks, calm)

    def baseline(self, series: Ints) -> Floats:
        """exp(level + transient): the amount that is expected before any effect."""
        logarithm = self.states[series, _LEVEL] + self.states[series, _TRANSIENT]
        return np.asarray(np.exp(logarithm.clip(-LARGEST_EFFECT, LARGEST_EFFECT)))

    def correct(self, series: Ints, means: Floats, observed: _Observed) -> None:
        """Take in one amount of each series.

        With the relative error e = amount / mean - 1, and g the gain of level + transient, the
        baseline is multiplied by 1 + g e. That is exponential smoothing's update, which stays
        finite at an amount of zero. The states share the step in proportion to their gains.
        """
        means = np.maximum(means, self.settings.least_mean)
        errors = observed.amounts.clip(0) / means - 1
        noise = self._noise(series, means, observed)
        if self.is_robust:
            errors = self._tempered(series, errors, noise)

        with_signal, signal_variance = self._signal(series)
        gains = with_signal / (signal_variance + noise)[:, None]
        total_gain = signal_variance / (signal_variance + noise)
        ratios = np.maximum(1 + total_gain * errors, self.settings.least_step)
        innovations = np.log(ratios) / np.maximum(total_gain, np.finfo(float).tiny)
        self.states[series] += gains * innovations[:, None]
        self.covariances[series] -= gains[:, :, None] * with_signal[:, None, :]

    def _signal(self, series: Ints) -> tuple[Floats, Floats]:
        """Each state's covariance with level + transient, and the variance of that sum."""
        with_signal = self.covariances[series, _LEVEL] + self.covariances[series, _TRANSIENT]
        return with_signal, with_signal[:, _LEVEL] + with_signal[:, _TRANSIENT]

    def _noise(self, series: Ints, means: Floats, observed: _Observed) -> Floats:
        """A row is noisier if its mean is low, if it is a quiet time, or if its weight is low."""
        of_counts = self.settings.poisson_share * (1 / means - 1).clip(0)
        excess = of_counts + observed.quiet_noise
        excess += (1 + excess) * (1 / observed.weights - 1).clip(0)
        return np.asarray(self.dynamics.noise[series] + excess)

    def _tempered(self, series: Ints, errors: Floats, noise: Floats) -> Floats:
        """A lone disturbance is cut to the limit, as a spike.

        A second one on the same side is a level shift. It counts in full, and the level's variance
        grows by its square, so that the level moves to it at once.
        """
        variance = self.dynamics.variance[series]
        limits = _DISTURBANCE * np.sqrt(variance * (self._signal(series)[1] + noise))
        sides = np.sign(errors) * (np.abs(errors) > limits)
        is_shift = sides * self.last_disturbance[series] > 0
        self.last_disturbance[series] = sides
        shift_variance = np.minimum(errors**2 / variance, _DIFFUSE)
        self.covariances[series, _LEVEL, _LEVEL] += is_shift * shift_variance
        return np.where(is_shift, errors, errors.clip(-limits, limits))

    def advance(self, series: Ints) -> None:
        """Move on one step: state = T state, and covariance = T covariance T' + shocks."""
        transitions = self.transitions[series]
        self.states[series] = np.einsum("sij,sj->si", transitions, self.states[series])
        moved = transitions @ self.covariances[series] @ transitions.transpose(0, 2, 1)
        self.covariances[series] = moved + self.shocks[series]

        # A series that has stopped rests at the floor, so that it can start again.
        floor = np.log(self.settings.least_mean) - 1
        stopped = series[self.states[series, _LEVEL] < floor]
        self.states[stopped, _LEVEL] = floor
        self.states[stopped, _SLOPE] = 0.0
