"""How AutoSetar's members are held out, weighted and combined."""

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from polars_setar._models.blend import combining
from tests.simulated import beside, error, flat, median_over_seeds, panel, parted

pytestmark = pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")

ID, DS = pl.col("unique_id"), pl.col("ds")


def naive_location(weights, values, tolerance, n_rounds):
    weights, values = weights[weights > 0], values[weights > 0]
    point = np.average(values, weights=weights)
    for _ in range(n_rounds):
        scale = tolerance * np.average(np.abs(values - point), weights=weights)
        point = np.average(values, weights=weights / np.hypot(1, (values - point) / scale))
    return point


@pytest.mark.parametrize("n_rounds", [0, 2])
def test_the_blend_equals_its_naive_twin(n_rounds):
    random = np.random.default_rng(0)
    weights, forecasts = random.dirichlet(np.ones(5), 4).T, random.standard_t(2, (5, 4, 3))
    weights[0, 1], forecasts[0, 1] = 0.0, np.nan
    weights /= weights.sum(axis=0)
    members = combining.weighted(weights, list(forecasts))
    found = combining.without_strays(members, combining.mean_of(members, (4, 3)), 0.5, n_rounds)
    for series, step in np.ndindex(4, 3):
        expected = naive_location(weights[:, series], forecasts[:, series, step], 0.5, n_rounds)
        assert found[series, step] == pytest.approx(expected)


def test_a_stray_member_loses_most_of_its_pull():
    forecasts = [np.array([[value]]) for value in (99.0, 100.0, 101.0, 100.0, 1100.0)]
    members = combining.weighted(np.full((5, 1), 0.2), forecasts)
    mean = combining.mean_of(members, (1, 1))
    assert mean.item() == pytest.approx(300)
    assert 100 < combining.without_strays(members, mean, 0.5, 2).item() < 150


def test_a_trend_that_turned_after_the_hold_out_began_goes_on():
    shape = pl.Series(np.interp(np.arange(820), [0, 600, 820], [1, 2, 1.25]))

    def fall_and_total(seed):
        frame = flat(1, 820, noise=0.04, seed=seed).with_columns(pl.col("mean", "y") * shape)
        history, future = parted(frame, 90)
        forecast = ps.fit_forecast(history, 90)["forecast"]
        return forecast.tail(7).sum() / forecast.head(7).sum(), forecast.mean() / future[
            "mean"
        ].mean()

    fall, total = median_over_seeds(fall_and_total)
    assert fall < 0.96
    assert total == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(("freq", "n"), [("1mo", 40), ("1w", 90), ("1d", 120)])
def test_series_with_about_two_sales_each_keep_their_total(freq, n):
    frame = panel(300, n, freq)
    frame = frame.with_columns(y=np.random.default_rng(0).poisson(2 / n, frame.height))
    forecast = ps.fit_forecast(frame, 6, ps.AutoSetar(objective="mean"))
    assert forecast["forecast"].mean() == pytest.approx(frame["y"].mean(), rel=0.25)


def test_a_sharp_season_too_long_for_lags_goes_on():
    steps = np.arange(13_500)
    mean = 100.0 + 60 * (steps % 2600 // 150 == 1)
    frame = pl.DataFrame({"unique_id": 0, "ds": steps, "age": steps[::-1], "mean": mean})
    frame = frame.with_columns(y=mean + np.random.default_rng(1).normal(0, 2, len(steps)))
    history, future = parted(frame, 500)
    forecast = ps.fit_forecast(history, 500, season_length=2600)
    assert error(beside(forecast, future)) < 0.04
