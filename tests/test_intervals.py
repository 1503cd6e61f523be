import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from polars_setar._native.shards import LocalShards
from tests.test_auto import long, paths

pytestmark = pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")

MODELS = [ps.SetarTree(lags=3, scaling="mean"), ps.SetarForest(lags=3, scaling="mean"), None]
each_model = pytest.mark.parametrize("model", MODELS, ids=["tree", "forest", "auto"])


def walks(n_series, length, seed=0):
    """Random walks whose steps differ in size by orders of magnitude."""
    random = np.random.default_rng(seed)
    scale = 10 ** random.uniform(0, 3, (n_series, 1))
    return scale * (200 + random.standard_normal((n_series, length)).cumsum(axis=1))


def ends(forecast, level):
    return paths(forecast, f"forecast-lo-{level}"), paths(forecast, f"forecast-hi-{level}")


@each_model
def test_intervals_are_nested_and_cover_seen_and_unseen_series_at_every_step(model):
    seen, unseen = walks(500, 112), walks(500, 52, seed=1)
    fitted = ps.fit(long(seen[:, :100]), model, h=12)
    for forecast, actual in [
        (fitted.forecast(12, level=[80, 95]), seen[:, 100:]),
        (ps.forecast(long(unseen[:, :40]), fitted, 12, level=[80, 95]), unseen[:, 40:]),
    ]:
        (low, high), (lower, higher) = ends(forecast, 80), ends(forecast, 95)
        assert (np.diff([lower, low, paths(forecast), high, higher], axis=0) > 0).all()
        assert ((low <= actual) & (actual <= high)).mean(axis=0) == pytest.approx(0.8, abs=0.07)
        assert ((lower <= actual) & (actual <= higher)).mean() == pytest.approx(0.95, abs=0.03)


@each_model
def test_past_the_calibrated_horizon_a_walks_intervals_keep_growing_as_its_errors_do(model):
    low, high = ends(ps.fit(long(walks(300, 100)), model, h=10).forecast(40, level=[80]), 80)
    width = high - low
    assert np.median(width[:, 39] / width[:, 9]) == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize("length", [10, 30, 53])
def test_a_series_no_longer_than_its_season_is_covered(length):
    fitted, unseen = ps.fit(long(walks(200, 200)), h=6, season_length=52), walks(500, length + 6, 1)
    low, high = ends(ps.forecast(long(unseen[:, :length]), fitted, 6, level=[80]), 80)
    assert 0.7 < ((low <= unseen[:, length:]) & (unseen[:, length:] <= high)).mean() < 0.9


@pytest.mark.parametrize("length", [2, 3, 4, 5])
def test_a_panel_of_a_few_points_is_covered(length):
    values = 100 + np.random.default_rng(0).standard_normal((400, length + 3)).cumsum(axis=1)
    model = ps.AutoSetar(bounds=None)
    low, high = ends(ps.fit_forecast(long(values[:, :length]), 3, model, level=[80]), 80)
    assert 0.6 < ((low <= values[:, length:]) & (values[:, length:] <= high)).mean() < 0.95


def test_a_few_equal_values_have_no_width():
    low, high = ends(ps.fit_forecast(long([[5.0, 5, 5]]), 3, level=[95]), 95)
    assert high - low == pytest.approx(0, abs=1e-9)


def test_a_cycle_that_a_tree_misses_is_inside_its_interval():
    cycle = np.resize([1.0, 5, 2, 8, 3, 1, 9], 77)
    frame = long(np.vstack([cycle[:70], np.random.default_rng(0).normal(50, 5, (30, 70))]))
    low, high = ends(ps.fit_forecast(frame, 7, ps.SetarTree(), level=[95], season_length=7), 95)
    assert ((low[0] <= cycle[70:]) & (cycle[70:] <= high[0])).all()


def test_a_discontinued_item_may_stay_at_zero():
    sales = np.random.default_rng(0).poisson(20, (40, 300)).astype(float)
    sales[0, 60:] = 0
    low, _ = ends(ps.fit_forecast(long(sales), 14, level=[80], season_length=7), 80)
    assert (low[0] == 0).all()


def test_skewed_errors_give_a_lopsided_interval():
    values = 10 + np.random.default_rng(0).exponential(1, (200, 100))
    forecast = ps.fit_forecast(long(values), 3, ps.SetarTree(lags=1, intercept=True), level=[90])
    low, high = ends(forecast, 90)
    assert (high - paths(forecast)).mean() > 1.7 * (paths(forecast) - low).mean()


def test_intervals_respect_the_bounds():
    values = np.random.default_rng(0).random((50, 80))
    model = ps.SetarTree(lags=2, intercept=True, bounds=(0.2, 0.7))
    low, high = ends(ps.fit_forecast(long(values), 5, model, level=[99]), 99)
    assert (low.min(), high.max()) == (0.2, 0.7)


@each_model
def test_a_one_point_series_borrows_a_width_in_proportion_to_its_size(model):
    bounds = {"bounds": None}
    model = type(model or ps.AutoSetar())(**vars(model or ps.AutoSetar()) | bounds)
    fitted = ps.fit(long(walks(100, 60)), model)
    low, high = ends(ps.forecast(long([[10.0], [1000.0]]), fitted, 3, level=[80]), 80)
    assert (high > low).all()
    assert (high - low)[1] == pytest.approx(100 * (high - low)[0], rel=0.05)


def test_a_one_point_series_has_an_interval_under_automatic_bounds():
    newcomer = pl.DataFrame({"unique_id": [100], "ds": [59], "y": [50.0]})
    forecast = ps.fit_forecast(pl.concat([long(walks(100, 60)), newcomer]), 3, level=[80])
    low, high = ends(forecast, 80)
    assert (low[-1] < 50).all()
    assert (high[-1] > 50).all()


def test_without_a_level_a_tree_is_grown_once(monkeypatch):
    held_out, grow = [], LocalShards.grow
    monkeypatch.setattr(
        LocalShards, "grow", lambda *a: held_out.append(a[0].panel.held_out) or grow(*a)
    )
    ps.fit_forecast(long(walks(5, 50)), 3, ps.SetarTree())
    assert held_out == [0]


def test_intervals_allow_for_seasons_that_were_fitted_to_three_years():
    months = pl.date_range(pl.date(2020, 1, 1), pl.date(2023, 6, 1), "1mo", eager=True)
    coverages = []
    for seed in range(3):
        random = np.random.default_rng(seed)
        seasons = np.tile(random.normal(0, 0.3, (100, 12)), 4)[:, :42]
        values = 100 * np.exp(seasons + random.normal(0, 0.06, (100, 42)))
        rows = pl.DataFrame({"unique_id": np.arange(100).repeat(42), "y": values.ravel()})
        rows = rows.with_columns(ds=pl.concat([months] * 100))
        model = ps.AutoSetar(objective="median")
        found = ps.fit_forecast(rows.filter(pl.col("ds") < months[36]), 6, model, level=80)
        coverages.append(ps.evaluate(found, rows, metrics="coverage", by=[]).item())
    assert np.mean(coverages) == pytest.approx(0.8, abs=0.06)
