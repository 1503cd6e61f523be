"""The log link, the remainder and the one-step filter, beside naive twins."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

from polars_setar import _kernels
from polars_setar._models.decomposition.one_step import SeriesDynamics, predicted_amounts
from polars_setar._native.decomposition import Regressors, Round, SeriesFits, Work
from tests.test_decomposition_kernels import (
    DYNAMICS,
    NO_OWN_EFFECTS,
    UNKNOWN_LEVEL,
    laid_out,
    runner,  # noqa: F401
    settings,  # noqa: F401
)

pytestmark = pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")

PLAIN = Round(own_effects=False, dynamics=False, disturbances=False)
ROBUST = replace(PLAIN, disturbances=True)


@pytest.fixture
def fit(runner, settings):
    def fitted(series, effects, rounds, **changes):
        design = Regressors(np.zeros((1, 0)), 0, np.zeros(len(effects), np.int32), ())
        work = Work(laid_out(series), design, effects, None, replace(settings, **changes))
        found = _kernels.fit_series(runner, work, NO_OWN_EFFECTS, [], rounds, (True, True))
        return SeriesFits(**found)

    return fitted


def prior_covariance(n, slope_variance, shifts):
    """Of the level plus the transient, written out shock by shock."""
    steps = np.arange(n)
    after, lags = steps[:, None] > steps, np.abs(steps[:, None] - steps)
    ramps = (steps[:, None] - steps - 1).clip(0)
    stationary = DYNAMICS.transient / (1 - DYNAMICS.persistence**2)
    return (
        UNKNOWN_LEVEL
        + slope_variance * np.outer(steps, steps)
        + after * (DYNAMICS.level + shifts) @ after.T
        + DYNAMICS.slope * ramps @ ramps.T
        + stationary * DYNAMICS.persistence**lags
    )


def smoothed(amounts, effects, estimates, settings):
    """By generalised least squares on the working values: the signal, and each shift."""
    (means, _, sparse, outlier, shift, _), of_series = estimates
    working = np.log(means) + amounts / means - 1 - effects
    signal = prior_covariance(len(amounts), settings.slope_deviation**2 / of_series[0, -1], shift)
    weights = np.linalg.solve(signal + np.diag(DYNAMICS.noise + sparse + outlier), working)
    later_weights = weights[::-1].cumsum()[::-1] - weights
    return signal @ weights, shift * later_weights


def test_the_link_starts_from_a_ratio_to_moving_average(fit, settings):
    random = np.random.default_rng(0)
    effects, amounts = random.normal(0, 0.5, 90), random.poisson(1.0, 90).astype(float)
    factors, selling = np.exp(effects), (amounts > 0).mean()
    half, own_share = int(settings.starting_window / selling), settings.starting_weight * selling**2
    windows = [slice(max(t - half, 0), t + half + 1) for t in range(90)]
    levels = np.array([amounts[each].sum() / factors[each].sum() for each in windows])
    expected = own_share * amounts + (1 - own_share) * levels * factors

    means, _, sparse, *_ = fit(
        [amounts], effects, (), poisson_share=0.2, quiet_share=0.3
    ).estimates[0]
    assert_allclose(means, expected)
    quietness = ((factors**2).sum() / factors.sum() / factors).clip(1, settings.most_quietness)
    of_zeros = (amounts == 0) * (settings.zero_amount / means) ** 2
    assert_allclose(sparse, 0.2 * (1 / means - 1).clip(0) + 0.3 * (quietness - 1) ** 2 + of_zeros)


def test_the_link_settles_where_the_means_are_the_smoothed_working_values(fit, settings):
    random = np.random.default_rng(1)
    effects = random.normal(0, 0.3, 60)
    amounts = np.exp(effects) * random.gamma(20, 1 / 20, 60)
    estimates = fit([amounts], effects, (PLAIN,) * 20).estimates
    signal, _ = smoothed(amounts, effects, estimates, settings)
    assert_allclose(np.log(estimates[0][0]), signal + effects, atol=1e-6)


def test_the_remainder_is_without_effects_and_outliers_and_at_the_present_level(fit, settings):
    random = np.random.default_rng(2)
    effects = random.normal(0, 0.3, 200)
    amounts = np.exp(effects) * random.normal(1, 0.02, 200) * np.where(np.arange(200) < 70, 1, 2)
    amounts[130] *= 3
    fits = fit([amounts], effects, (ROBUST,) * 2, thresholds=(3.8, 4.2, 1e6))
    signal, shifts = smoothed(amounts, effects, fits.estimates, settings)
    extra, factors = fits.estimates[0][3], np.exp(effects)
    assert (np.abs(shifts).argmax(), extra.argmax()) == (69, 130)

    outliers = extra / (extra + DYNAMICS.noise) * (amounts - np.exp(signal) * factors)
    cleaned = (amounts - outliers) / factors
    since, ends = np.zeros(200), [0, *(np.flatnonzero(shifts) + 1)]
    for start, end in pairwise(ends):
        apart = np.log(cleaned[ends[-1] :].mean() / cleaned[start:end].mean())
        since[start:end] = np.clip(shifts[end - 1 :].sum(), min(apart, 0), max(apart, 0))
    assert_allclose(fits.shifts, shifts, atol=1e-5)
    assert_allclose(fits.outliers, outliers, atol=1e-5)
    assert_allclose(fits.remainder, cleaned * np.exp(since), rtol=1e-5)


def test_a_series_sits_a_round_out_only_if_it_has_settled(fit):
    calm = np.random.default_rng(3).normal(1, 0.02, 200)
    series, effects = [calm, calm * np.where(np.arange(200) < 70, 1, 2)], np.zeros(400)
    once, twice = (fit(series, effects, (ROBUST,) * n).level for n in (1, 2))
    found = fit(series, effects, (ROBUST, replace(ROBUST, least_own_size=0.2))).level
    assert (once != twice).all()
    assert found.tolist() == [once[0], twice[1]]


def naive_one_step(amounts, factors, variance, settings, is_robust):
    """One series, one row at a time, by the Kalman filter in matrices."""
    noise, level, slope, transient, persistence = vars(DYNAMICS).values()
    seen, moves = np.array([1.0, 0, 1]), np.array([[1, 1, 0], [0, 1, 0], [0, 0, persistence]])
    first = [
        UNKNOWN_LEVEL,
        settings.slope_deviation**2 / variance,
        transient / (1 - persistence**2),
    ]
    state, covariance, last_side, predicted = np.zeros(3), np.diag(first), 0, []
    for amount, factor in zip(amounts, factors, strict=True):
        predicted.append(np.exp(seen @ state) * factor)
        if not np.isnan(amount):
            error = amount / predicted[-1] - 1
            limit = 4 * np.sqrt(variance * (seen @ covariance @ seen + noise))
            side = np.sign(error) * (is_robust and abs(error) > limit)
            if side * last_side > 0:
                covariance[0, 0] += error**2 / variance
            elif side:
                error = side * limit
            last_side = side
            gain = covariance @ seen / (seen @ covariance @ seen + noise)
            state = state + gain / (seen @ gain) * np.log(1 + seen @ gain * error)
            covariance = covariance - np.outer(gain, seen @ covariance)
        state = moves @ state
        covariance = moves @ covariance @ moves.T + np.diag([level, slope, transient])
    return [0.0, *predicted[1:]]


@pytest.mark.parametrize("is_robust", [False, True])
def test_one_step_predictions_equal_those_of_each_series_alone(settings, is_robust):
    random, lengths = np.random.default_rng(4), (50, 9, 80)
    factors = [random.lognormal(0, 0.3, n) for n in lengths]
    series = [each * random.normal(1, 0.05, len(each)) for each in factors]
    series[0][20] *= 3
    series[2][40:] *= 2
    series[2][[5, 6]] = np.nan
    dynamics = SeriesDynamics(*np.tile([*vars(DYNAMICS).values(), 0.003], (3, 1)).T)
    found = predicted_amounts(
        laid_out(series),
        np.concatenate(factors),
        dynamics,
        settings,
        np.zeros(3, int),
        is_robust=is_robust,
    )
    pairs = zip(series, factors, strict=True)
    expected = [naive_one_step(*pair, 0.003, settings, is_robust) for pair in pairs]
    assert_allclose(found, np.concatenate(expected), rtol=1e-6)
