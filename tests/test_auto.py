"""AutoSetar: what it chooses, and the panels that it has to cope with."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from polars_setar import _kernels
from polars_setar._data.panel import Panel
from polars_setar._fit.ensemble import Scores, weights_of
from polars_setar._native.design import (
    INTERCEPT,
    Bag,
    Design,
    Feature,
    Growth,
    TargetTransform,
    Thresholds,
    TreePlan,
)
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import LocalShards
from tests.frame_helpers import days
from tests.shared_data import dataset, shared_file, train_test

pytestmark = pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")


def long(values, **columns):
    values = np.atleast_2d(values)
    ids, steps = np.indices(values.shape).reshape(2, -1)
    columns = {name: np.ravel(column) for name, column in columns.items()}
    return pl.DataFrame({"unique_id": ids, "ds": steps, "y": values.ravel(), **columns})


def paths(forecast, column="forecast"):
    return forecast[column].to_numpy().reshape(forecast["unique_id"].n_unique(), -1)


def seasonal(n_series, length, seed=0):
    """The true mean, and the noisy values, of series on very different scales."""
    random = np.random.default_rng(seed)
    scale = 10 ** random.uniform(0, 4, (n_series, 1))
    mean = scale * (10 + np.tile(random.uniform(-3, 3, (n_series, 7)), length)[:, :length])
    return mean, mean + scale * random.standard_normal(mean.shape)


def test_it_is_the_default_and_its_choices_are_shown_and_saved(tmp_path):
    fitted = ps.fit(long(seasonal(20, 150)[1]), season_length=7)
    shown = fitted.candidates()
    assert isinstance(fitted.model, ps.AutoSetar)
    assert shown["weight"].sum() == pytest.approx(1)
    assert shown.sort("score")["weight"][0] > 0
    fitted.save(tmp_path / "auto.setar")
    loaded = ps.load(tmp_path / "auto.setar")
    assert loaded.candidates().equals(shown)
    assert loaded.forecast(9, level=[80]).equals(fitted.forecast(9, level=[80]))


@pytest.mark.parametrize("n_series", [1, 40])
def test_it_finds_the_mean_under_the_noise(n_series):
    mean, values = seasonal(n_series, 314)
    forecast = paths(ps.fit_forecast(long(values[:, :300]), 14, season_length=7))
    naive = np.tile(values[:, 293:300], 2)
    ours, theirs = (np.abs(f / mean[:, 300:] - 1).mean() for f in (forecast, naive))
    assert ours < 0.6 * theirs


@pytest.mark.parametrize(("given", "expected"), [(None, True), (1, False)])
def test_a_season_is_looked_for_unless_one_is_given(given, expected):
    fitted = ps.fit(long(seasonal(20, 200)[1]), season_length=given)
    assert ("with a season of 7" in repr(fitted)) == expected


def test_no_season_is_found_in_a_random_walk():
    walks = np.random.default_rng(0).standard_normal((20, 200)).cumsum(axis=1)
    assert "with a season of 1\n" in repr(ps.fit(long(walks)))


@pytest.mark.parametrize("length", [1, 2, 3, 4, 6, 9, 15])
def test_a_panel_too_short_to_validate_on_is_still_forecast(length):
    values = 100 + np.random.default_rng(0).standard_normal((3, length))
    forecast = ps.fit_forecast(long(values), 4, level=[80], season_length=12)
    assert np.abs(paths(forecast) - 100).max() < 10
    assert (forecast["forecast-lo-80"] < forecast["forecast-hi-80"]).all()


def test_given_lags_work_on_negative_values():
    values = seasonal(10, 100)[1]
    fitted = ps.fit(long(values - values.mean()), ps.AutoSetar(lags=7), season_length=7)
    assert not fitted.candidates()["view"].str.starts_with("direct").any()
    assert fitted.forecast(7)["forecast"].min() < 0


def test_a_new_negative_series_is_forecast_by_the_views_that_can_take_it():
    fitted = ps.fit(long(seasonal(20, 150)[1]), season_length=7)
    mean, values = seasonal(1, 157, seed=1)
    forecast = paths(ps.forecast(long(-values[:, :150]), fitted, 7))
    assert np.abs(forecast / -mean[:, 150:] - 1).max() < 0.3


def test_intermittent_counts_are_forecast_near_their_median():
    random = np.random.default_rng(0)
    counts = random.poisson(np.repeat([0.1, 6.0], 20)[:, None], (40, 200))
    forecast = paths(ps.fit_forecast(long(counts), 7, season_length=7))
    assert forecast.min() >= 0
    assert forecast[:20].mean() < 0.15
    assert forecast[20:].mean() == pytest.approx(6, abs=0.5)


def test_a_price_acts_in_proportion_to_each_series_own():
    random = np.random.default_rng(0)
    usual_price, usual_sales = 10 ** random.uniform(0, 3, (2, 60, 1))
    discount = 0.3 * (random.random((60, 130)) < 0.2)
    mean = usual_sales * (1 + 4 * discount)
    frame = long(mean * random.normal(1, 0.02, mean.shape), price=usual_price * (1 - discount))
    history, future = frame.filter(pl.col("ds") < 120), frame.filter(pl.col("ds") >= 120)
    forecast = paths(ps.fit_forecast(history, 10, covariates=["price"], future=future))
    assert np.abs(forecast / mean[:, 120:] - 1).mean() < 0.04


def test_a_short_noisy_trend_stays_straight():
    values = np.arange(62) + np.random.default_rng(0).standard_normal((100, 62))
    forecast = paths(ps.fit_forecast(long(values[:, :50]), 12))
    assert np.abs(forecast.mean(axis=0) - np.arange(50, 62)).max() < 0.5


@pytest.mark.parametrize(
    ("cycle", "repeats", "drift"),
    [([1, 2, 3, 4, 5], 3, 0), ([0, 0, 0, 5], 6, 0), ([0.1, 0.5, 0.2], 9, 0.7), ([3], 12, 0.1)],
)
@pytest.mark.parametrize("n_others", [0, 20])
def test_an_exact_pattern_is_continued_even_among_noisy_series(cycle, repeats, drift, n_others):
    n = len(cycle) * repeats
    exact = np.resize(cycle, n + 9) + drift * np.arange(n + 9)
    others = np.random.default_rng(0).normal(50, 5, (n_others, n))
    forecast = ps.fit_forecast(long(np.vstack([exact[:n], others])), 9, level=[95])
    for column in forecast.columns[2:]:
        assert paths(forecast, column)[0] == pytest.approx(exact[n:], abs=1e-9)


def test_patterns_equal_a_search_over_every_period():
    random = np.random.default_rng(0)
    values = np.array([np.resize(random.integers(0, 2, 1 + i % 12), 30) for i in range(300)], float)
    values += random.integers(0, 2, (300, 1)) * np.arange(30)
    values[np.arange(0, 300, 3), random.integers(1, 29, 100)] = random.choice([np.nan, 7], 100)
    panel = Panel(values.ravel(), np.arange(301) * 30, np.arange(300, dtype=np.uint64))
    found = _kernels.patterns(Runtime().runner, panel, 20, 3, 8)
    for series, pattern in zip(values, found.tolist(), strict=True):
        exact = (
            [p, series[p] - series[0]]
            for p in range(1, 11)
            if np.ptp(series[p:] - series[:-p]) == 0
        )
        assert pattern == next(exact, [0, 0])


def test_a_calendar_that_was_asked_for_is_used_however_few_the_rows():
    times = pl.Series(days(700))
    values = (
        10 + 20 * (times.dt.day() == 1).to_numpy() + np.random.default_rng(0).normal(0, 0.1, 700)
    )
    frame = pl.DataFrame({"unique_id": "a", "ds": times, "y": values})
    forecast = ps.fit_forecast(frame, 31, calendar=["day"])
    assert forecast.filter(pl.col("ds").dt.day() == 1)["forecast"].item() > 25


def test_given_lags_are_the_only_ones_used():
    fitted = ps.fit(long(seasonal(30, 120)[1]), ps.AutoSetar(lags=[1, 7]), season_length=7)
    assert set(fitted.coefficients()["feature"]) <= {"lag_1", "lag_7", "intercept"}


def test_the_seed_alone_decides_the_result():
    frame = long(seasonal(30, 150)[1])

    def run(frame, seed, n_threads):
        model = ps.AutoSetar(seed=seed)
        forecast = ps.fit_forecast(
            frame, 7, model, level=[90], season_length=7, n_threads=n_threads
        )
        return forecast.sort("unique_id", "ds")

    assert run(frame, 1, 1).equals(run(frame.sample(fraction=1, shuffle=True, seed=0), 1, 3))
    assert not run(frame, 1, 2).equals(run(frame, 2, 2))


def weights_for(scores, n_windows):
    return weights_of(Scores(np.array(scores), 1, n_windows, 7), np.ones(3))


def test_members_that_score_alike_share_the_weight_and_a_poor_one_gets_none():
    assert weights_for([1.0, 1.0, 1.5], n_windows=50).tolist() == [0.5, 0.5, 0.0]


def test_an_exact_member_takes_all_only_after_many_windows():
    assert weights_for([0.0, 1.0, 1.0], n_windows=0.5)[0] < 2 / 3
    assert weights_for([0.0, 1.0, 1.0], n_windows=10)[0] == 1


def test_recursive_trees_are_tried_only_where_the_dynamics_are_sharp():
    values = np.full((20, 400), 0.3) + np.random.default_rng(0).random((20, 1)) / 2
    for t in range(1, 400):
        values[:, t] = 3.7 * values[:, t - 1] * (1 - values[:, t - 1])
    assert "deep" in ps.fit(long(values), season_length=1).candidates()["view"]
    assert "deep" not in ps.fit(long(seasonal(20, 400)[1]), season_length=7).candidates()["view"]


def test_direct_trees_can_be_read():
    fitted = ps.fit(long(seasonal(20, 300)[1]), season_length=7)
    direct = fitted.coefficients().filter(view="direct")
    assert {"last_1", "log_step"} <= set(direct["feature"])
    assert direct["node"].n_unique() == fitted.leaves().filter(view="direct")["node"].n_unique()


def test_a_blend_without_trees_has_empty_tables():
    fitted, usual = ps.fit(long([1.0, 3.0]), season_length=1), ps.fit(long(seasonal(9, 99)[1]))
    for table in ("splits", "leaves", "coefficients", "feature_importance"):
        assert getattr(fitted, table)().schema == getattr(usual, table)().schema
    assert "0 trees" in repr(fitted)


def test_robust_fits_on_means_equal_reweighted_least_squares():
    values = np.random.default_rng(0).standard_t(2, 3000) + 5
    panel = Panel(values, np.array([0, 3000]), np.zeros(1, dtype=np.uint64))
    design = Design(
        TargetTransform(), (Feature("lag", lag=1), Feature("mean", stride=3, count=4), INTERCEPT)
    )
    leaf = TreePlan(Bag(0, 1.0), (0, 1, 2), (), None, 2.0, None, 0, 3)
    growth = replace(Growth((leaf,), Thresholds("range", 15)), warmups=(leaf, leaf), tolerance=0.7)

    means = [values[t % 3 : t : 3][-4:].mean() if t >= 3 else values[t - 1] for t in range(1, 3000)]
    rows, target = np.column_stack([values[:-1], means, np.ones(2999)]), values[1:]
    root_weights = np.ones(2999)
    for _ in range(3):
        expected = np.linalg.lstsq(rows * root_weights[:, None], target * root_weights, None)[0]
        misses = np.abs(target - rows @ expected)
        tolerance = 0.7 * np.sqrt(np.mean((misses * root_weights) ** 2))
        root_weights = np.sqrt(np.minimum(1, tolerance / misses))
    found = LocalShards(panel, Runtime()).grow(design, growth).coefficients
    assert found == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("name", ["tourism_yearly", "tourism_quarterly", "hospital", "car_parts"])
def test_it_beats_the_best_peer(name):
    frame, info = dataset(name)
    history, actual = train_test(frame, info["h"])
    forecast = ps.fit_forecast(history, info["h"], season_length=info["season"])
    scores = ps.evaluate(forecast, actual, history=history, season_length=info["season"])
    peers = json.loads(shared_file("reference", "peers.json").read_text())[name]
    assert scores["mase"].mean() < min(peers.values())


@pytest.mark.parametrize("growth", [-0.02, 0.0, 0.02])
def test_the_total_of_slow_movers_follows_a_growth_that_none_shows_alone(growth):
    rates = 0.2 * np.exp(growth * np.arange(-18, 30))
    counts = np.random.default_rng(0).poisson(rates, (3000, 48))
    model = ps.AutoSetar(objective="mean")
    forecast = ps.fit_forecast(long(counts[:, :36]), 12, model, season_length=1)
    assert forecast["forecast"].mean() == pytest.approx(rates[36:].mean(), rel=0.1)
