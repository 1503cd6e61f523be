"""Quantiles and sample paths."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from tests.frame_helpers import TREE, noisy, quiet, refused, shuffled
from tests.test_auto import long, paths
from tests.test_intervals import each_model, walks

MEAN = ps.AutoSetar(objective="mean")


@each_model
def test_quantiles_never_cross_and_agree_with_the_intervals(model):
    shares = [0.001, 0.1, 0.5, 0.9, 0.975]
    frame = long(walks(20, 80))
    forecast = ps.fit_forecast(frame.lazy(), 5, model, level=80, quantiles=shares).collect()
    assert forecast.columns[5:] == [f"forecast-q-{q}" for q in (0.1, 10, 50, 90, 97.5)]
    assert (np.diff(forecast[:, 5:].to_numpy()) > 0).all()
    assert forecast["forecast-q-10"].equals(forecast["forecast-lo-80"])
    assert forecast["forecast-q-90"].equals(forecast["forecast-hi-80"])
    assert "forecast-q-90" in ps.backtest(frame, 5, model, n_windows=1, quantiles=0.9).columns


@pytest.mark.parametrize(
    ("given", "mention"), [(95, "0.95?"), (0, "between 0 and 1"), ("0.5", "number")]
)
def test_bad_quantiles_are_refused(given, mention):
    with refused("quantiles", mention):
        ps.fit_forecast(noisy(), 1, quantiles=[given])


@pytest.mark.parametrize("objective", ["mean", "median"])
def test_slow_movers_have_the_right_mass_at_zero(objective):
    rates = np.repeat([0.1, 0.7, 3.0], 60)
    counts = np.random.default_rng(0).poisson(rates[:, None], (180, 300))
    fitted = ps.fit(long(counts), ps.AutoSetar(objective=objective), h=14, season_length=1)
    drawn = paths(fitted.sample_paths(14, 50))
    assert (drawn == drawn.round()).all()
    assert drawn.min() == 0
    assert (drawn == 0).reshape(3, -1).mean(axis=1) == pytest.approx(np.exp(-rates[::60]), abs=0.06)


def test_a_quiet_series_gets_a_narrower_interval():
    noise = np.repeat([1.0, 10.0], 30)[:, None] * np.random.default_rng(0).standard_normal(
        (60, 200)
    )
    forecast = ps.fit_forecast(long(100 + noise), 5, level=80)
    widths = (paths(forecast, "forecast-hi-80") - paths(forecast, "forecast-lo-80")).reshape(2, -1)
    assert widths.mean(axis=1) == pytest.approx([2.56, 25.6], rel=0.15)


@pytest.mark.parametrize("is_walk", [False, True])
def test_sums_over_steps_have_the_right_spread(is_walk):
    shocks = np.random.default_rng(0).standard_normal((300, 150))
    fitted = ps.fit(long(500 + (shocks.cumsum(axis=1) if is_walk else shocks)), MEAN, h=12)
    sums = paths(fitted.sample_paths(12, 100)).reshape(300, 100, 12).sum(axis=2)
    expected = np.sqrt((np.arange(1, 13) ** 2).sum() if is_walk else 12)
    assert sums.std(axis=1).mean() == pytest.approx(expected, rel=0.2)


def test_sums_over_series_have_the_right_spread():
    random = np.random.default_rng(0)
    values = 100 + random.standard_normal(300) + random.standard_normal((30, 300))
    totals = paths(ps.fit(long(values), MEAN, h=10).sample_paths(10, 300)).sum(axis=0)
    assert totals.reshape(300, 10).std(axis=0).mean() == pytest.approx(np.sqrt(30**2 + 30), rel=0.3)


def test_the_seed_alone_decides_the_paths(tmp_path):
    frame = noisy(n_series=9)
    fitted = ps.fit(frame)
    fitted.save(tmp_path / "model")
    drawn = fitted.sample_paths(4, 7, seed=3, n_threads=1)
    assert drawn.columns == ["unique_id", "ds", "path", "forecast"]
    assert drawn.equals(ps.load(tmp_path / "model").sample_paths(4, 7, seed=3, n_threads=3))
    again = shuffled(frame).lazy().setar.sample_paths(fitted, 4, 7, seed=3).collect()
    assert drawn.equals(again.sort("unique_id", "path", "ds"))
    assert not drawn.equals(fitted.sample_paths(4, 7, seed=4))


def test_too_many_paths_are_refused_and_so_is_a_model_of_format_1():
    with refused("limit of 100,000,000"):
        ps.fit(noisy(), TREE).sample_paths(10_000, 10**7)
    old = ps.load(Path(__file__).with_name("model_files") / "v1_tree_columns.setar")
    with refused("refit"):
        old.sample_paths(2)
    with quiet():
        forecast = old.forecast(2, level=80, quantiles=[0.1, 0.5])
    assert forecast["forecast-q-10"].equals(forecast["forecast-lo-80"])


def test_the_other_metrics_equal_their_formulas():
    data = pl.DataFrame({"ds": range(5), "y": [10, 13, 9, 16, 4]})
    guess = pl.DataFrame({"ds": [3, 4], "forecast": [15.0, 7.0], "forecast-q-90": [14.0, 9.0]})
    metrics = ["rmsse", "wape", "bias", "pinball", "mae"]
    scores = ps.evaluate(guess, data, history=data, id_col=None, metrics=metrics)
    assert scores.columns == metrics
    assert scores.row(0) == pytest.approx((np.sqrt(5 / 12.5), 0.2, 1.0, (1.8 + 0.5) / 2, 2.0))
    with refused("metrics", "did you mean 'wape'"):
        ps.evaluate(guess, data, history=data, id_col=None, metrics=["wap"])
    with refused("'pinball' needs"):
        ps.evaluate(guess.drop("forecast-q-90"), data, history=data, id_col=None, metrics="pinball")


def test_the_paths_of_erratic_slow_movers_average_to_their_forecasts():
    random = np.random.default_rng(0)
    rates = 10 ** random.uniform(-1.5, 0.7, (150, 1)) * random.gamma(1, size=(150, 10)).repeat(
        30, 1
    )
    fitted = ps.fit(long(random.poisson(rates)), MEAN, h=14, season_length=1)
    drawn = fitted.sample_paths(14, 200)["forecast"].mean()
    assert drawn == pytest.approx(fitted.forecast(14)["forecast"].mean(), rel=0.025)


@each_model
@pytest.mark.filterwarnings("ignore:These forecasts are medians")
@pytest.mark.parametrize("others_start", [True, False])
def test_a_series_that_never_sold_has_a_width_if_others_like_it_have_started(model, others_start):
    random = np.random.default_rng(0)
    starts = random.integers(0, 80, (400, 1)) if others_start else 99 * (np.c_[:400] < 100)
    counts = random.poisson(5, (400, 60)) * (np.arange(60) >= starts)
    is_unsold = ~counts.any(axis=1)
    forecast = ps.fit_forecast(long(counts), 8, model, quantiles=[0.5, 0.97])
    assert not paths(forecast, "forecast-q-50")[is_unsold].any()
    highs = paths(forecast, "forecast-q-97")[is_unsold]
    assert np.isin(highs, range(3, 10) if others_start else [0]).all()
