"""The seasonal naive baseline, against its definition and in every call that takes a model."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from tests.frame_helpers import assert_close, at, days, driven, line, noisy, quiet, refused, warned

pytestmark = pytest.mark.polars

NAIVE = ps.SeasonalNaive()


def repeated(frame, season, h):
    series = frame.partition_by("unique_id", maintain_order=True)
    return [one["y"][-season + step % season] for one in series for step in range(h)]


@pytest.mark.parametrize(
    ("of_model", "of_call", "season"), [(None, None, 7), (None, 5, 5), (3, 5, 3), (1, None, 1)]
)
def test_it_repeats_the_last_season(of_model, of_call, season):
    model = ps.SeasonalNaive(season_length=of_model)
    forecast = ps.fit_forecast(noisy(), 16, model, season_length=of_call)
    assert forecast["forecast"].to_list() == repeated(noisy(), season, 16)


def test_a_missing_value_comes_from_an_earlier_season_or_else_is_the_last_value():
    gappy = line(days(30)).filter(~at("a", days(30)[24], days(30)[17]))
    data = pl.concat([gappy, line(days(3), "short")])
    forecast, _ = warned("gaps", ps.fit_forecast, data, 7, NAIVE)
    positions = [23, 10, 25, 26, 27, 28, 29, 2, 2, 2, 2, 0, 1, 2]
    assert forecast["forecast"].to_list() == [10 + 2 * position for position in positions]


def test_a_long_hole_does_not_shift_the_season():
    data = line(range(100)).filter(~pl.col("ds").is_between(50, 97))
    with quiet():
        forecast = ps.fit_forecast(data, 4, ps.SeasonalNaive(season_length=4))
    assert forecast["forecast"].to_list() == [208, 208, 206, 208]


def test_it_ignores_covariates_and_holidays():
    history, future, _ = driven()
    untidy = history.with_columns(size=pl.lit(None, pl.Float64), visits=pl.col("y"))
    named = {"covariates": ["price", "event"], "static": "size", "past_covariates": "visits"}
    expected = ps.fit_forecast(history, 4, NAIVE, level=80)
    assert ps.fit_forecast(untidy, 4, NAIVE, level=80, holidays="US", **named).equals(expected)
    fitted = ps.fit(untidy, NAIVE, h=4, holidays="US", **named)
    ahead = {"future": future, "holidays": "US"}
    assert fitted.forecast(4, level=80, **ahead).equals(expected)
    assert ps.forecast(history, fitted, 4, level=80, **ahead).equals(expected)
    assert fitted.sample_paths(4, 3, **ahead).equals(
        ps.sample_paths(history, fitted, 4, 3, **ahead)
    )
    assert fitted.explain(4, **ahead).filter(part="level")["value"].equals(expected["forecast"])
    assert ps.backtest(untidy, 4, NAIVE, **named).equals(ps.backtest(history, 4, NAIVE))


def test_its_intervals_and_paths_cover_what_they_say():
    data = noisy(days(140), n_series=150)
    history, actual = (
        data.filter(f(pl.col("ds"), days(140)[-14])) for f in (pl.Expr.lt, pl.Expr.ge)
    )
    fitted = ps.fit(history, NAIVE, h=14)
    forecast = fitted.forecast(14, level=80)
    coverage = ps.evaluate(forecast, actual, history=history, by=[])["coverage-80"].item()
    assert coverage == pytest.approx(0.8, abs=0.04)
    paths = fitted.sample_paths(14, 20).join(forecast, on=["unique_id", "ds"])
    inside = paths.select(pl.col("forecast").is_between("forecast-lo-80", "forecast-hi-80").mean())
    assert inside.item() == pytest.approx(0.8, abs=0.04)


def test_a_hierarchy_is_summed_and_saved(tmp_path):
    data = noisy().with_columns(region=pl.col("unique_id") < "12")
    model = ps.SeasonalNaive(season_length=5)
    fitted = ps.fit(data, model, static="region", hierarchy=[[], ["region"]])
    forecast = fitted.forecast(6, level=80)
    expected = np.reshape(repeated(data, 5, 6), (4, 6))
    assert_close(forecast.filter(grouping="total")["forecast"], expected.sum(axis=0))
    assert (forecast["forecast-lo-80"] < forecast["forecast-hi-80"]).all()
    fitted.save(tmp_path / "naive.setar")
    loaded = ps.load(tmp_path / "naive.setar")
    assert loaded.model == model
    assert loaded.forecast(6, level=80).equals(forecast)
    assert repr(loaded).splitlines() == [
        "SeasonalNaive(season_length=5), fitted on 4 series with a season of 5",
        "0 trees",
        "Hierarchy: total, region (3 groups)",
        "Forecasts: the last 5 values, repeated",
    ]


def test_a_backtest_repeats_the_season_before_each_cutoff():
    cutoff = date(2024, 2, 1)
    windows = ps.backtest(noisy(), 9, NAIVE, cutoffs=[cutoff])
    assert windows["forecast"].to_list() == repeated(noisy().filter(pl.col("ds") <= cutoff), 7, 9)


def test_it_has_no_trees_to_show():
    fitted = ps.fit(noisy(), NAIVE)
    assert fitted.candidates().select("view", "weight").rows() == [("seasonal_naive", 1.0)]
    tables = (fitted.leaves(), fitted.coefficients(), fitted.effects(), fitted.anomalies())
    assert all(table.is_empty() for table in tables)
    with refused("no trees"):
        fitted.plot_tree()


@pytest.mark.parametrize("season_length", [0, 1.5, "7", 10**6])
def test_a_season_must_be_a_count_of_steps(season_length):
    with refused("season_length"):
        ps.SeasonalNaive(season_length=season_length)
