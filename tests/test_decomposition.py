"""The structural model, on patterns whose true mean is known."""

from datetime import date, datetime

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import polars_setar as ps
from polars_setar._predict import forecaster
from tests.simulated import (
    beside,
    error,
    flat,
    forecast_of,
    median_over_seeds,
    panel,
    parted,
    scaled,
)

pytestmark = pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")

ID, DS, AGE = pl.col("unique_id"), pl.col("ds"), pl.col("age")


def total_ratio(rows):
    return rows["forecast"].sum() / rows["mean"].sum()


@pytest.mark.parametrize("rate", [1.05, 0.95])
def test_steady_growth_goes_on(rate):
    def ratios(seed):
        rows = forecast_of(
            scaled(flat(1, 48, "1mo", noise=0.03, seed=seed), rate ** (48 - AGE)), 12
        )
        return total_ratio(rows), rows["ratio"][0]

    total, first = median_over_seeds(ratios)
    assert total == pytest.approx(1, abs=0.2)
    assert first == pytest.approx(1, abs=0.15)


def test_a_trend_that_has_turned_goes_on_in_its_new_direction():
    peak = 200
    shape = 2 - pl.max_horizontal((AGE - peak) / 600, (peak - AGE) / 300)

    def error_of(seed):
        return error(forecast_of(scaled(panel(1, 800, noise=0.04, seed=seed), shape), 90))

    assert median_over_seeds(error_of) < 0.07


def test_series_that_rise_or_fall_among_flat_ones_keep_their_own_trends_and_seasons():
    rate = ID.replace_strict({0: 0.02, 1: 0.02, 2: -0.02, 3: -0.02}, default=0.0)
    shape = (rate * (72 - AGE)).exp() * (1 + 0.3 * (AGE * np.pi / 6 + ID).sin()) * 10.0 ** (ID % 7)

    def worst_error(seed):
        rows = forecast_of(scaled(flat(24, 72, "1mo", noise=0.04, seed=seed), shape), 12)
        return max(map(error, rows.partition_by("unique_id")))

    assert median_over_seeds(worst_error) < 0.2


SUMMER = (1 - ((DS.dt.ordinal_day() - 180) / 65) ** 2).clip(0)


def test_items_that_sell_only_in_summer_come_back_among_others():
    def error_of(seed):
        rows = scaled(flat(12, 1690, start=date(2020, 1, 1), seed=seed), SUMMER, ID < 2)
        return error(forecast_of(rows, 120).filter(ID < 2))

    assert median_over_seeds(error_of, n_seeds=3) < 0.25


def test_a_lone_item_comes_back_for_a_third_summer():
    def error_of(seed):
        rows = scaled(flat(1, 34, "1mo", start=date(2022, 1, 1), seed=seed), SUMMER)
        return error(forecast_of(rows, 6))

    assert median_over_seeds(error_of) < 0.25


def test_young_items_borrow_the_season_of_the_others():
    def error_of(seed):
        rows = scaled(flat(30, 56, "1mo", seed=seed), 1 + 0.6 * ((AGE - 7) * np.pi / 6).cos())
        return error(forecast_of(rows.filter((ID >= 3) | (AGE < 9)), 6).filter(ID < 3))

    assert median_over_seeds(error_of) < 0.15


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
    def ratio(seed):
        rows = flat(16, 72, "1mo", noise=0.03, seed=seed)
        rows = rows.with_columns(opens=np.random.default_rng(seed + 1).random(rows.height) < 0.3)
        grown = 10 + (pl.col("opens") & (AGE >= 12)).cum_sum().over(ID)
        rows = rows.with_columns(outlets=pl.when(AGE < 12).then(0.7 * grown).otherwise(grown))
        return total_ratio(forecast_of(scaled(rows, pl.col("outlets")), 12, covariates="outlets"))

    assert median_over_seeds(ratio) == pytest.approx(1, abs=0.12)


def test_an_event_of_a_month_is_not_taken_for_a_shift():
    def misses(seed):
        rows = panel(6, 1300, seed=seed).with_columns(event=(AGE % 354).is_between(20, 49))
        rows = forecast_of(scaled(rows, 1.5, pl.col("event")), 80, covariates="event")
        return max(abs(total_ratio(part) - 1) for part in rows.partition_by("event"))

    assert median_over_seeds(misses, n_seeds=3) < 0.04


@pytest.mark.parametrize("planned", [1.25, 0.5])
def test_an_elasticity_carries_past_the_prices_seen(planned):
    def ratio(seed):
        prices = np.random.default_rng(seed + 1).choice([0.7, 0.8, 0.9] + [1.0] * 9, 160)
        prices[-8:] = planned
        rows = flat(1, 160, "1w", seed=seed).with_columns(price=prices)
        return total_ratio(forecast_of(scaled(rows, pl.col("price") ** -2), 8, covariates="price"))

    assert median_over_seeds(ratio) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("dtype", "lift"), [(pl.Boolean, 3.0), (pl.Int64, 1.6)])
def test_a_promotion_that_was_first_used_lately_is_learnt(dtype, lift):
    is_on = AGE.is_in([22, 35, 44, 57, 63])

    def ratio(seed):
        rows = scaled(panel(12, 700, seed=seed), lift, is_on).with_columns(promo=is_on.cast(dtype))
        return total_ratio(forecast_of(rows, 28, covariates="promo").filter(is_on))

    assert median_over_seeds(ratio, n_seeds=3) == pytest.approx(1, abs=0.09)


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


def test_working_in_small_blocks_changes_nothing(monkeypatch):
    is_waiting = ID % 30 + 40 < AGE
    sales = panel(600, 90).with_columns(y=pl.when(is_waiting).then(0.0).otherwise("y"))
    fitted = ps.fit(sales, h=7)
    forecast, anomalies = ps.forecast(sales, fitted, 7, level=[80]), ps.anomalies(sales, fitted)
    assert anomalies.filter(kind="before launch").height > 600

    monkeypatch.setattr(forecaster, "_BLOCK_ROWS", 5000)
    monkeypatch.setattr(forecaster, "_BLOCK_KEPT", 1)
    assert_frame_equal(ps.forecast(sales, fitted, 7, level=[80]), forecast, check_exact=True)
    assert_frame_equal(ps.anomalies(sales, fitted), anomalies)


def test_among_many_useless_covariates_a_bend_and_a_lag_are_found():
    rows, random = flat(6, 400), np.random.default_rng(0)
    rows = rows.with_columns(**{f"x{at}": random.normal(size=rows.height) for at in range(40)})
    lagged = pl.col("x33").shift(3, fill_value=0).over(ID)
    rows = scaled(rows, (0.3 * pl.col("x21").abs() + 0.2 * lagged).exp())
    assert error(forecast_of(rows, 14, covariates=[f"x{at}" for at in range(40)])) < 0.04
