"""Alarms on the series of a model that is updated."""

import pickle
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import polars_setar as ps
from tests.planner import chain, day
from tests.shared_data import dataset

pytestmark = pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")
SALES = chain(n_days=188, size=100.0)
BEFORE, AFTER = SALES.filter(pl.col("ds") < day(160)), SALES.filter(pl.col("ds") >= day(160))


def shop(name, since=174):
    return (pl.col("unique_id") == name) & (pl.col("ds") >= day(since))


def disturbed(rows):
    swing = 50 * (2 * (pl.col("ds").cast(pl.Int64) % 2) - 1)
    y = pl.when(shop("s0")).then(2 * pl.col("y")).when(shop("s1")).then(pl.col("y") / 2)
    y = y.when(shop("s2")).then(pl.col("y") + swing).when(shop("s5", 187)).then(900).otherwise("y")
    return rows.with_columns(y=y).filter(~shop("s3", 186))


@pytest.mark.parametrize(
    "arguments", [{}, {"hierarchy": [[]]}, {"model": ps.SeasonalNaive()}], ids=str
)
def test_each_kind_of_alarm_and_none_for_one_spike(arguments):
    fitted = ps.fit(BEFORE, **arguments).update(disturbed(AFTER))
    found = fitted.monitor()
    assert found["alarm"].to_list() == ["rose", "fell", "noisy", "late", None, None]
    assert found["bias"][0] < 0 < found["bias"][1]
    assert found["error_ratio"][2] > 1.5 > found["error_ratio"][4]
    assert_frame_equal(pickle.loads(pickle.dumps(fitted)).monitor(), found)


def test_a_trees_bias_is_that_of_its_nightly_forecasts():
    fitted, errors = ps.fit(BEFORE, ps.SetarTree(lags=7), calendar=["weekday"]), []
    for (_,), night in AFTER.filter(pl.col("ds") < day(165)).group_by("ds", maintain_order=True):
        errors.append(fitted.forecast(1)["forecast"] - night["y"])
        fitted = fitted.update(night)
    assert_allclose(fitted.monitor()["bias"], np.mean(errors, axis=0))
    assert fitted.monitor()["n_steps"].to_list() == [5] * 6


def test_a_model_that_was_never_updated_has_nothing_to_say():
    found = ps.fit(BEFORE, ps.SeasonalNaive()).monitor()
    assert found.columns == ["unique_id", "n_steps", "bias", "error_ratio", "alarm"]
    assert found.drop("unique_id").unique().rows() == [(0, None, None, None)]


def test_ended_new_and_weekday_series_have_no_alarm():
    is_weekend = (pl.col("unique_id") == "s1") & (pl.col("ds").dt.weekday() > 5)
    sales = SALES.filter(~shop("s0", 100), ~is_weekend)
    new = AFTER.filter(shop("s2", 185)).with_columns(unique_id=pl.lit("new"))
    fitted = ps.fit(sales.filter(pl.col("ds") < day(160)))
    found = fitted.update(pl.concat([sales.filter(pl.col("ds") >= day(160)), new])).monitor()
    assert found["alarm"].null_count() == 7
    assert found["n_steps"].to_list() == [0, 28, 28, 28, 28, 28, 3]


@pytest.mark.parametrize(("size", "offset"), [(0.1, 0), (0.7, 0), (5, 0), (50, -55)])
def test_false_alarms_are_rare_for_slow_sellers_and_signed_series(size, offset):
    sales = chain(100, 188, size).with_columns(pl.col("y") + offset)
    fitted = ps.fit(sales.filter(pl.col("ds") < day(160)))
    alarms = fitted.update(sales.filter(pl.col("ds") >= day(160))).monitor()["alarm"]
    assert alarms.is_not_null().mean() <= 0.05


def test_false_alarms_are_rare_for_a_tree():
    sales = chain(100, 188, 20.0)
    fitted = ps.fit(sales.filter(pl.col("ds") < day(160)), ps.SetarTree(lags=14))
    alarms = fitted.update(sales.filter(pl.col("ds") >= day(160))).monitor()["alarm"]
    assert alarms.is_not_null().mean() <= 0.05


def alarm_rates(name, days_earlier=0, every=1):
    """The shares of series with an alarm after 28 nights, of which the last 14 are disturbed."""
    frame = dataset(name)[0].with_columns(pl.col("y").cast(pl.Float64))
    ids = frame["unique_id"].unique().sort().gather_every(every)
    end = frame["ds"].max() - timedelta(days_earlier)
    frame = frame.filter(pl.col("unique_id").is_in(ids.implode()), pl.col("ds") <= end)
    plan = [c for c in ("Open", "Promo", "StateHoliday", "SchoolHoliday") if c in frame.columns]
    is_new = pl.col("ds") > end - timedelta(28)
    fitted = ps.fit(frame.filter(~is_new), covariates=plan)
    expected = ps.decompose(frame.filter(pl.col("ds") > end - timedelta(300)), fitted)
    expected = expected.filter(part="fitted").select("unique_id", "ds", "value")
    nights = frame.filter(is_new).join(expected, ["unique_id", "ds"])

    y, usual, rates = pl.col("y"), pl.col("value"), {}
    noisy = (usual + 4 * (y - usual)).clip(0)
    for case, changed in {"calm": y, "halved": y / 2, "doubled": 2 * y, "noisy": noisy}.items():
        values = pl.when(pl.col("ds") > end - timedelta(14)).then(changed).otherwise(y)
        alarms = fitted.update(nights.with_columns(y=values)).monitor()["alarm"]
        rates[case] = round(alarms.is_not_null().mean(), 3)
    return rates


@pytest.mark.parametrize(("name", "every"), [("rossmann", 5), ("nn5_daily", 1)])
def test_alarms_on_real_data(name, every):
    rates = alarm_rates(name, every=every)
    print(name, rates)
    assert rates.pop("calm") <= 0.05
    assert min(rates.values()) >= 0.8
