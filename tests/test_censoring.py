"""Demand from sales that sold out."""

import pickle
from statistics import NormalDist

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import polars_setar as ps
from polars_setar._pipeline.tails import Spread, tail_moments
from tests.planner import capped, chain, day
from tests.shared_data import shared_file

pytestmark = pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")
MEAN = ps.AutoSetar(objective="mean")
SALES = capped(chain(size=8.0))


@pytest.fixture(scope="module")
def fitted():
    return ps.fit(SALES.filter(pl.col("ds") < day(150)), MEAN, censored_col="sold_out")


def weekly(size):
    random, n_weeks = np.random.default_rng(1), 156
    year = 1 + 0.3 * np.sin(2 * np.pi * np.arange(n_weeks) / 52)
    means = size * random.uniform(0.7, 1.5, (30, 1)) * year * random.gamma(20, 0.05, (30, n_weeks))
    columns = {"unique_id": np.arange(30).repeat(n_weeks), "y": random.poisson(means).reshape(-1)}
    return pl.DataFrame(columns | {"ds": [day(7 * week) for week in range(n_weeks)] * 30})


def check_against_uncapped(demand, h):
    def totals(frame, **arguments):
        found = ps.fit_forecast(frame, h, MEAN, quantiles=0.9, **arguments)
        return found.select("forecast", "forecast-q-90").sum().to_numpy()[0]

    wanted = totals(demand)
    marked = totals(capped(demand), censored_col="sold_out") / wanted
    unmarked = totals(capped(demand)) / wanted
    print(f"forecast and 90% quantile: marked {marked.round(3)}, unmarked {unmarked.round(3)}")
    assert abs(marked[0] - 1) < min(0.05, abs(unmarked[0] - 1))
    assert abs(marked[1] - 1) < abs(unmarked[1] - 1) / 2


@pytest.mark.parametrize("size", [2, 200])
def test_capped_daily_sales_give_the_forecast_of_demand(size):
    check_against_uncapped(chain(30, 300, size), 28)


@pytest.mark.parametrize("size", [2, 200])
def test_capped_weekly_sales_give_the_forecast_of_demand(size):
    check_against_uncapped(weekly(size), 13)


def test_capped_m5_sales_give_the_forecast_of_demand():
    sales = pl.scan_parquet(shared_file("data", "m5_2stores.parquet"))
    sales = sales.filter(pl.col("ds") > pl.date(2014, 4, 24)).select("unique_id", "ds", "y")
    check_against_uncapped(sales.filter(pl.col("y").mean().over("unique_id") >= 5).collect(), 28)


def test_the_means_of_tails_match_their_formulas():
    flags = np.array([False, True, False]), np.array([True, False, False])
    spread = Spread(np.array([2.0, 0.0, 3.0]), np.array([2.0, 1.0, 9.0]), *flags)
    means, _ = tail_moments(spread, np.array([1.0, 1.0, 2.0]))
    poisson = 2 / (1 - np.exp(-2))
    normal = NormalDist().pdf(1) / (1 - NormalDist().cdf(1))
    exponential = 2 + 3
    assert_allclose(means, [poisson, normal, exponential], rtol=0.01)


def test_an_update_gives_what_the_whole_history_does(fitted):
    nightly = pickle.loads(pickle.dumps(fitted))
    for first in (150, 155):
        nightly = nightly.update(SALES.filter(pl.col("ds").is_between(day(first), day(first + 4))))
    whole = ps.forecast(SALES.lazy(), fitted, 7).collect()
    assert_allclose(nightly.forecast(7)["forecast"], whole["forecast"], rtol=0.02)
    assert nightly.monitor()["alarm"].null_count() == 6
    unmarked = ps.forecast(SALES.drop("sold_out"), fitted, 7)
    assert unmarked["forecast"].sum() < 0.95 * whole["forecast"].sum()


def test_a_mark_that_comes_a_night_late_corrects_its_row(fitted):
    night = SALES.filter(ds=day(150)).with_columns(y=9.0, sold_out=True)
    unmarked = fitted.update(night.drop("sold_out"))
    assert_frame_equal(unmarked.update(night).forecast(7), fitted.update(night).forecast(7))
    assert not unmarked.forecast(7).equals(fitted.update(night).forecast(7))


def test_empty_shelves_are_not_a_fall_in_demand():
    demand, is_empty = chain(), pl.col("ds") >= day(150)
    sales = demand.with_columns(y=pl.when(is_empty).then(0).otherwise("y"), sold_out=is_empty)
    found = ps.fit_forecast(sales, 7, MEAN, censored_col="sold_out")["forecast"].sum()
    assert found == pytest.approx(ps.fit_forecast(demand, 7, MEAN)["forecast"].sum(), rel=0.05)


def test_marks_that_are_all_false_or_null_change_nothing():
    sales = SALES.with_columns(sold_out=pl.when(pl.col("y") > 8).then(False))
    assert_frame_equal(
        ps.fit_forecast(sales, 7, censored_col="sold_out"), ps.fit_forecast(sales, 7)
    )


def test_gaps_weights_groups_and_row_order():
    sales = SALES.filter(pl.col("ds").dt.day() != 13).with_columns(w=pl.col("ds").dt.day() != 20)
    arguments = {"censored_col": "sold_out", "weight_col": "w", "hierarchy": [[]]}
    arguments |= {"sum_by": "1mo", "to_date": True, "level": 80}
    found = ps.fit_forecast(sales, 7, **arguments).sort("unique_id")
    shuffled = ps.fit_forecast(sales.sample(fraction=1, shuffle=True, seed=0), 7, **arguments)
    assert_frame_equal(shuffled.sort("unique_id"), found)
    plain = ps.fit_forecast(sales, 7, **arguments | {"censored_col": None}).sort("unique_id")
    assert found["forecast"][0] > plain["forecast"][0]


def test_history_is_shown_as_it_was_sold(fitted):
    parts = ps.decompose(SALES, fitted, ids="s0").filter(pl.col("ds") > day(0))
    shown = parts.filter(part="fitted")["value"] + parts.filter(part="residual")["value"]
    assert_allclose(shown, SALES.filter(unique_id="s0")["y"][1:], atol=1e-9)


@pytest.mark.parametrize(
    ("frame", "arguments", "message"),
    [
        (
            SALES.with_columns(sold_out=pl.col("unique_id") == "s2"),
            {},
            "every value of series 's2'",
        ),
        (SALES.with_columns(sold_out=2), {}, "'sold_out' .* is 2 at 2024-01-01 in series 's0'"),
        (SALES.with_columns(sold_out="ds"), {}, "censored_col='sold_out' is Date"),
        (SALES.drop("sold_out"), {}, "sold_out"),
        (SALES, {"model": ps.SetarTree()}, "censored_col needs AutoSetar"),
        (SALES, {"censored_col": "y"}, "already an id, the time, the target"),
    ],
)
def test_bad_marks_are_named(frame, arguments, message):
    with pytest.raises(ps.InputError, match=message):
        ps.fit_forecast(frame, 7, **{"censored_col": "sold_out"} | arguments)
