"""The structural model: its kernels beside naive twins, and patterns whose true mean is known."""

from dataclasses import replace
from datetime import date, datetime

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_setar as ps
from polars_setar import _kernels
from polars_setar._data.panel import ColumnInfo, Panel
from polars_setar._models.decomposition.closures import Closing
from polars_setar._models.local import Smoothing
from polars_setar._native.decomposition import (
    Dynamics,
    Input,
    Prior,
    Regressors,
    Round,
    SeriesFits,
    TimeSums,
    Work,
)
from polars_setar._native.runtime import Runtime
from polars_setar._predict.dependence import Dependence
from tests.simulated import beside, error, flat, forecast_of, panel, parted, scaled

pytestmark = pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")

ID, DS, AGE = pl.col("unique_id"), pl.col("ds"), pl.col("age")
RUNNER = Runtime(1, False).runner
DYNAMICS = Dynamics(noise=0.5, level=0.1, slope=0.002, transient=0.2, persistence=0.7)
NO_OWN_EFFECTS = Prior(np.zeros(1), [], np.zeros((0, 1)), 1, 0.1)
UNKNOWN_LEVEL = 1e7
INPUTS = (
    Input(0),
    Input(0, lag=2),
    Input(0, lag=-1),
    Input(0, lag=2, count=5),
    Input(0, tent=(-1.0, 0.2, 1.5)),
    Input(0, lag=1, count=3, tent=(-1.0, 0.2, 1.5), multiplier=2),
    Input(0, logarithm=(-0.5, 0.3)),
    Input(1, level=2, multiplier=0),
    Input(1, level=2, multiplier=2),
)


@pytest.fixture(scope="module")
def settings():
    """A fit's, with one way of moving, and a variance that does not depend on the mean."""
    found = ps.fit(panel(1, 30), h=1)._trained.forecaster.effects.settings
    only = {"candidates": (DYNAMICS,), "log_priors": (0.0,), "neutral": DYNAMICS}
    return replace(found, **only, poisson_share=0.0, quiet_share=0.0, least_deviation=1e-12)


def laid_out(series, columns=()):
    infos = tuple(ColumnInfo(f"x{at}", "covariate") for at in range(len(columns)))
    offsets, keys = np.cumsum([0, *map(len, series)]), np.arange(len(series), dtype=np.uint64)
    return Panel(np.concatenate(series), offsets, keys, infos, tuple(columns))


def with_regressors(lengths, random):
    """Series that end together, with two calendar columns, a third to multiply by, and INPUTS."""
    n_rows, n_times = sum(lengths), max(lengths)
    columns = [random.normal(size=n_rows), random.integers(3, size=n_rows).astype(float)]
    amounts = laid_out([random.uniform(0.7, 1.3, n) for n in lengths], columns)
    times = np.concatenate([np.arange(n_times - n, n_times) for n in lengths]).astype(np.int32)
    return amounts, Regressors(random.normal(size=(n_times, 3)), 2, times, INPUTS)


def naive_regressors(amounts, design, series):
    rows = slice(*amounts.offsets[series : series + 2])
    calendar = design.calendar[design.times[rows]]
    columns, steps = list(calendar.T[: design.n_calendar]), np.arange(len(calendar))
    for each in design.inputs:
        values = amounts.columns[each.column][rows]
        if each.level is not None:
            values = values == each.level
        if each.tent:
            values = np.interp(values, each.tent, [0, 1, 0])
        if each.logarithm:
            values = np.log(1 + (values - each.logarithm[0]).clip(0) / each.logarithm[1])
        lags = range(each.lag, each.lag + each.count)
        values = np.mean([values.take(steps - lag, mode="clip") for lag in lags], axis=0)
        columns.append(values * (1 if each.multiplier is None else calendar[:, each.multiplier]))
    return np.column_stack(columns)


def naive_innovations(table, slope_variance):
    """Each column's one-step errors, and their variances, by the Kalman filter in matrices."""
    noise, level, slope, transient, persistence = vars(DYNAMICS).values()
    seen, moves = np.array([1.0, 0, 1]), np.array([[1, 1, 0], [0, 1, 0], [0, 0, persistence]])
    covariance = np.diag([UNKNOWN_LEVEL, slope_variance, transient / (1 - persistence**2)])
    states, errors, variances = np.zeros((3, table.shape[1])), [], []
    for row in table:
        errors.append(row - seen @ states)
        variances.append(seen @ covariance @ seen + noise)
        gain = covariance @ seen / variances[-1]
        states = moves @ (states + np.outer(gain, errors[-1]))
        covariance = moves @ (covariance - np.outer(gain, seen @ covariance)) @ moves.T
        covariance += np.diag([level, slope, transient])
    return np.array(errors), np.array(variances)


@pytest.mark.parametrize("holes", [[], [7, 30, 31, 32, 78]])
def test_the_filter_agrees_with_statsmodels(settings, holes):
    structural = pytest.importorskip("statsmodels.tsa.statespace.structural")
    # So near to 1, the logarithm is linear to seven digits.
    random, size, n = np.random.default_rng(0), 1e-8, 80
    values = random.normal(size=n) + random.normal(0.1, 0.4, n).cumsum()
    values[holes] = np.nan
    design = Regressors(np.zeros((1, 0)), 0, np.zeros(n, np.int32), ())
    unknown_slope = replace(settings, slope_deviation=1.0)
    work = Work(laid_out([1 + size * values]), design, np.zeros(n), None, unknown_slope)
    rounds = (Round(own_effects=False, dynamics=True, disturbances=False),) * 2
    fits = SeriesFits(**_kernels.fit_series(RUNNER, work, NO_OWN_EFFECTS, [], rounds, False))

    model = structural.UnobservedComponents(
        values, "local linear trend", autoregressive=1, use_exact_diffuse=True
    )
    theirs = model.filter(list(vars(DYNAMICS).values()))
    state = np.concatenate([fits.level, fits.slope, fits.transient]) / size
    assert_allclose(state, theirs.predicted_state[:, -1], rtol=1e-5)
    slope_variance = theirs.predicted_state_cov[1, 1, -1]
    assert_allclose(fits.slope_variance / fits.variance, slope_variance, rtol=1e-5)
    squares = np.nansum(theirs.standardized_forecasts_error[0, 2:] ** 2)
    assert_allclose(fits.variance / size**2, squares / (n - len(holes) - 1), rtol=1e-5)


def test_effects_are_the_regressors_times_each_series_coefficients():
    random = np.random.default_rng(0)
    amounts, design = with_regressors([40, 1, 3, 25], random)
    coefficients = random.normal(size=(4, 2 + len(INPUTS)))
    expected = [naive_regressors(amounts, design, at) @ coefficients[at] for at in range(4)]
    found = _kernels.sum_effects(RUNNER, amounts, design, coefficients)
    assert_allclose(found, np.concatenate(expected), atol=1e-12)


def test_the_sums_for_shared_effects_equal_their_formulas(settings):
    random, added_variance, groups = np.random.default_rng(1), 0.01, [[0, 1, 2], [1]]
    amounts, design = with_regressors([300, 20, 90], random)
    shared = random.normal(0, 0.05, len(amounts.values))
    work = Work(amounts, design, shared, None, replace(settings, half_life=50.0))
    rounds = (Round(own_effects=False, dynamics=False, disturbances=False),)
    fits = SeriesFits(**_kernels.fit_series(RUNNER, work, NO_OWN_EFFECTS, [], rounds, True))
    found = _kernels.time_sums(
        RUNNER, work._replace(estimates=fits.estimates), groups, added_variance
    )

    means, hubers = fits.estimates[0][:2]
    target = np.log(means) + amounts.values / means - 1 - shared
    for group, arrays in zip(groups, found, strict=True):
        width = 3 + len(INPUTS)
        sums = TimeSums(np.zeros((300, width)), *np.zeros((3, 300)), np.zeros((width - 2,) * 2))
        for series in group:
            rows = slice(*amounts.offsets[series : series + 2])
            table = np.column_stack([naive_regressors(amounts, design, series), target[rows]])
            slope_variance = settings.slope_deviation**2 / fits.variance[series]
            errors, variances = naive_innovations(table, slope_variance)
            ages, times = 0.5 ** (np.arange(len(table))[::-1] / 50), design.times[rows]
            weights = ages * hubers[rows] / variances
            weights /= weights @ errors[:, -1] ** 2 / ages[1:].sum() + added_variance
            sums.sums[times] += weights[:, None] * errors
            sums.weights[times] += weights
            sums.counts[times[1:]] += ages[1:]
            sums.worths[times[1:]] = ages[1:]
            sums.gram[:] += errors[:, 2:].T * weights @ errors[:, 2:]
        for name, expected in sums._asdict().items():
            assert_allclose(arrays[name], expected, rtol=1e-6, atol=1e-6, err_msg=name)


def naive_closed(values, slots, closing):
    counted = ~np.isnan(values) | closing.counts_holes
    sold = [np.abs(values[counted & (slots == slot)]) > 0 for slot in range(closing.n_slots)]
    n_rows, n_sales = np.array([(len(each), each.sum()) for each in sold]).T
    n_blanks = np.array([np.append(each[::-1], True).argmax() for each in sold])
    rate = (n_sales.sum() + 1) / (n_rows.sum() + 2)
    is_idle = (n_blanks >= closing.fewest_blanks) & (n_sales <= closing.open_share * rate * n_rows)
    if not is_idle.any():
        return is_idle
    open_rate = (n_sales[~is_idle].sum() + 2 * rate) / (n_rows[~is_idle].sum() + 2)
    n_by_chance = closing.n_slots * np.mean((1 - open_rate) ** n_blanks[is_idle])
    return is_idle & (n_by_chance < closing.false_share * is_idle.sum())


@pytest.mark.parametrize("counts_holes", [True, False])
def test_closed_slots_equal_their_definition(counts_holes):
    random, series = np.random.default_rng(0), []
    for n in random.integers(1, 120, 200):
        chances = random.random() * random.choice([1, 1, 1, 0.05, 0], 7)[np.arange(n) % 7]
        blanks = np.where(random.random(n) < random.random(), np.nan, 0.0)
        series.append(np.where(random.random(n) < chances, random.normal(size=n), blanks))
    slots = [np.arange(len(each), dtype=np.int32) % 7 for each in series]
    closing = Closing("week", 7, 3, counts_holes, open_share=0.1, false_share=0.1)
    found = _kernels.closed_slots(RUNNER, laid_out(series), np.concatenate(slots), closing)
    expected = [naive_closed(*pair, closing) for pair in zip(series, slots, strict=True)]
    assert 0.1 < np.any(expected, axis=1).mean() < 0.9
    assert np.array_equal(found, expected)


def naive_smoothed(series, member):
    times = np.flatnonzero(~np.isnan(series))[-member.span :]
    values, n = series[times], len(times)
    times = times if member.keeps_gaps else np.arange(n)
    drift = member.drift * np.polyfit(times, values, 1)[0] if n >= member.fewest_for_a_drift else 0
    states, weights = [], []
    for gain, trend_gain in member.gains:
        level, trend, squares = values[0], 0.0, 0.0
        for t in range(1, n):
            trend *= member.damping
            steps = times[t : t + member.ahead] - times[t - 1]
            misses = values[t : t + member.ahead] - (level + steps * (trend + drift))
            squares += misses.mean() ** 2
            level += steps[0] * (trend + drift) + max(gain, 1 / (t + 1)) * misses[0]
            trend += trend_gain * misses[0] / steps[0]
        prior = max(1 - gain, member.least_retention) ** (member.caution * np.mean(values == 0))
        states.append([level, trend, drift])
        weights.append(prior * (squares or 1.0) ** (-n / member.ahead / 2))
    return np.average(states, axis=0, weights=weights)


@pytest.mark.parametrize("keeps_gaps", [True, False])
@pytest.mark.parametrize(("damping", "drift", "ahead"), [(0, 0, 1), (0.9, 0, 3), (0, 0.5, 4)])
def test_the_smoothers_equal_their_recursions_across_gaps(damping, drift, ahead, keeps_gaps):
    random = np.random.default_rng(0)
    series = [random.poisson(0.5 + 0.2 * np.arange(n)) * 1.0 for n in (1, 3, 12, 30, 45, 90)]
    series[3][[4, 5, 6, 27]] = series[5][60:80] = np.nan
    gains = ((0.05, 0.0), (0.3, 0.1 * damping), (1.0, 0.3 * damping))
    member = Smoothing("twin", gains, damping, drift, 40, ahead, keeps_gaps=keeps_gaps)
    found = _kernels.smooth(RUNNER, laid_out(series), member)
    assert_allclose(found, [naive_smoothed(each, member) for each in series], atol=1e-10)


class Impulse:
    """In place of a generator: all of its draws are zero but one, which is 1."""

    def __init__(self, at):
        self.at = at

    def standard_normal(self, shape):
        draws = np.arange(np.prod(shape)).reshape(shape) == self.at
        self.at -= draws.size
        return 1.0 * draws


@pytest.mark.parametrize(("carried", "constant"), [(0.0, 0.0), (1.0, 0.0), (0.35, 0.3)])
def test_the_scores_of_sample_paths_have_the_copulas_correlations(carried, constant):
    groups, h = np.array([[0, 0, 1, 1, 2]]), 4
    copula = Dependence(carried, constant, shares=(0.2, 0.3))
    # Scores are linear in the draws, so the responses to each give their covariance exactly.
    responses = np.array([copula.draw(Impulse(at), groups, h).ravel() for at in range(100)])

    between = 0.2 + 0.3 * (groups == groups.T) + 0.5 * np.eye(5)
    shocks = np.eye(h) + carried * np.tri(h, k=-1)
    shocks /= np.linalg.norm(shocks, axis=1, keepdims=True)
    over_steps = constant + (1 - constant) * shocks @ shocks.T
    assert_allclose(responses.T @ responses, np.kron(between, over_steps), atol=1e-12)


def total_ratio(rows):
    return rows["forecast"].sum() / rows["mean"].sum()


@pytest.mark.parametrize("rate", [1.05, 0.95])
def test_steady_growth_goes_on(rate):
    rows = forecast_of(scaled(flat(1, 48, "1mo", noise=0.03), rate ** (48 - AGE)), 12)
    assert total_ratio(rows) == pytest.approx(1, abs=0.2)
    assert rows["ratio"][0] == pytest.approx(1, abs=0.15)


def test_a_trend_that_has_turned_goes_on_in_its_new_direction():
    peak = 200
    shape = 2 - pl.max_horizontal((AGE - peak) / 600, (peak - AGE) / 300)
    assert error(forecast_of(scaled(panel(1, 800, noise=0.04), shape), 90)) < 0.07


def test_series_that_rise_or_fall_among_flat_ones_keep_their_own_trends_and_seasons():
    rate = ID.replace_strict({0: 0.02, 1: 0.02, 2: -0.02, 3: -0.02}, default=0.0)
    shape = (rate * (72 - AGE)).exp() * (1 + 0.3 * (AGE * np.pi / 6 + ID).sin()) * 10.0 ** (ID % 7)
    rows = forecast_of(scaled(flat(24, 72, "1mo", noise=0.04), shape), 12)
    assert max(map(error, rows.partition_by("unique_id"))) < 0.2


SUMMER = (1 - ((DS.dt.ordinal_day() - 180) / 65) ** 2).clip(0)


def test_items_that_sell_only_in_summer_come_back_among_others():
    rows = scaled(flat(12, 1690, start=date(2020, 1, 1)), SUMMER, ID < 2)
    assert error(forecast_of(rows, 120).filter(ID < 2)) < 0.25


def test_a_lone_item_comes_back_for_a_third_summer():
    rows = scaled(flat(1, 34, "1mo", start=date(2022, 1, 1)), SUMMER)
    assert error(forecast_of(rows, 6)) < 0.25


def test_young_items_borrow_the_season_of_the_others():
    rows = scaled(flat(30, 56, "1mo"), 1 + 0.6 * ((AGE - 7) * np.pi / 6).cos())
    assert error(forecast_of(rows.filter((ID >= 3) | (AGE < 9)), 6).filter(ID < 3)) < 0.15


def test_a_long_season_is_kept():
    steps = np.arange(12_500)
    mean = np.where(abs(steps % 2400 - 250) < 80, 150.0, 100.0)
    rows = pl.DataFrame({"ds": steps, "y": np.random.default_rng(0).normal(mean, 2)})
    found = ps.fit_forecast(rows.head(-500), 500, id_col=None, season_length=2400, n_threads=1)
    assert np.abs(found["forecast"].to_numpy() - mean[-500:]).mean() < 5


def test_a_few_negative_hours_are_forecast_as_negative():
    sun = (-(((DS.dt.hour() - 12.5) / 2.5) ** 2)).exp()
    mean = 60 - sun * pl.when(DS.dt.weekday() > 5).then(90).otherwise(30)
    rows = flat(1, 12 * 168, "1h", start=datetime(2024, 4, 1)).with_columns(mean=mean)
    rows = forecast_of(rows.with_columns(y=pl.col("mean") + 100 * (pl.col("luck") - 1)), 168)
    low = rows.filter(pl.col("mean") < -5)
    assert low["forecast"].mean() == pytest.approx(low["mean"].mean(), abs=8)


def test_sales_follow_a_slow_driver_when_the_plan_cuts_it():
    rows = flat(16, 72, "1mo", noise=0.03)
    rows = rows.with_columns(opens=np.random.default_rng(1).random(rows.height) < 0.3)
    grown = 10 + (pl.col("opens") & (AGE >= 12)).cum_sum().over(ID)
    rows = rows.with_columns(outlets=pl.when(AGE < 12).then(0.7 * grown).otherwise(grown))
    rows = forecast_of(scaled(rows, pl.col("outlets")), 12, covariates="outlets")
    assert total_ratio(rows) == pytest.approx(1, abs=0.12)


def test_an_event_of_a_month_is_not_taken_for_a_shift():
    rows = panel(6, 1300).with_columns(event=(AGE % 354).is_between(20, 49))
    rows = forecast_of(scaled(rows, 1.5, pl.col("event")), 80, covariates="event")
    for part in rows.partition_by("event"):
        assert total_ratio(part) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("planned", [1.25, 0.5])
def test_an_elasticity_carries_past_the_prices_seen(planned):
    prices = np.random.default_rng(1).choice([0.7, 0.8, 0.9] + [1.0] * 9, 160)
    prices[-8:] = planned
    rows = scaled(flat(1, 160, "1w").with_columns(price=prices), pl.col("price") ** -2)
    assert total_ratio(forecast_of(rows, 8, covariates="price")) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("dtype", "lift"), [(pl.Boolean, 3.0), (pl.Int64, 1.6)])
def test_a_promotion_that_was_first_used_lately_is_learnt(dtype, lift):
    is_on = AGE.is_in([22, 35, 44, 57, 63])
    rows = scaled(panel(12, 700), lift, is_on).with_columns(promo=is_on.cast(dtype))
    rows = forecast_of(rows, 28, covariates="promo")
    assert total_ratio(rows.filter(is_on)) == pytest.approx(1, abs=0.09)


def test_a_lead_reaches_the_last_step():
    rows = flat(8, 360)
    by_chance = pl.Series(np.random.default_rng(1).random(rows.height) < 0.08)
    rows = rows.with_columns(promo=pl.when(AGE < 12).then(AGE == 2).otherwise(by_chance))
    rows = scaled(scaled(rows, 2, pl.col("promo")), 0.5, pl.col("promo").shift(-1).over(ID))
    history, future = parted(rows, 10)
    fitted = ps.fit(history, h=7, covariates="promo", n_threads=1)
    last, inner = (beside(fitted.forecast(h, future=future), future).filter(age=3) for h in (7, 8))
    assert total_ratio(last) == pytest.approx(1, abs=0.1)
    assert_allclose(last["forecast"], inner["forecast"])


def test_explain_agrees_with_effects():
    rows = flat(8, 370).with_columns(promo=AGE % 5 < 2, usual="mean")
    history, future = parted(scaled(rows, 2, pl.col("promo")), 7)
    fitted = ps.fit(history, h=7, covariates="promo", n_threads=1)
    parts = fitted.explain(7, future=future).join(future, ["unique_id", "ds"])
    promo, level = parts.filter(part="promo"), parts.filter(part="level")
    without, with_it = fitted.effects().filter(effect="promo")["factor"]
    assert (without, with_it) == pytest.approx((1, 2), rel=0.03)
    assert_allclose(promo["value"], np.where(promo["promo"], with_it, without), rtol=0.02)
    assert_allclose(level["value"], level["usual"], rtol=0.05)
    assert set(promo["kind"]) == {"factor"}


def test_the_names_of_the_series_do_not_matter():
    history = panel(12, 200, noise=0.2)
    renamed = history.with_columns(unique_id=100 - pl.col("unique_id"))
    first, second = (ps.fit_forecast(frame, 14) for frame in (history, renamed))
    second = second.sort("unique_id", "ds", descending=[True, False])
    np.testing.assert_allclose(second["forecast"], first["forecast"], rtol=1e-6)


def test_a_smooth_week_of_hours_does_not_jump_at_midnight():
    hours = (pl.col("ds").dt.epoch("s") / 3600).cast(pl.Float64)
    rows = scaled(flat(4, 24 * 56, "1h", noise=0.02), (2 * np.pi * hours / 168).sin().exp())
    assert (forecast_of(rows, 48)["ratio"] - 1).abs().max() < 0.05
