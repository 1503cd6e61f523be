"""Intervals by kind of step, young series, and the donors of new ones."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from polars_setar._data.panel import Panel
from polars_setar._fit import noise
from polars_setar._models.intervals.dependence import Dependence
from tests.test_changes import DAYS, IS_SUNDAY, MEAN, N_DAYS, STEPS, H, long, past, table

pytestmark = pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")


def ends(forecast):
    return [forecast[f"forecast-{end}-80"].to_numpy().reshape(-1, H) for end in ("lo", "hi")]


@pytest.mark.parametrize("kind", ["weekday", "promotion"])
def test_intervals_cover_noisy_and_calm_steps_alike(kind):
    covered = []
    for seed in range(3):
        promo = np.random.default_rng(seed + 9).random((40, len(DAYS))) < 0.2
        is_noisy = promo if kind == "promotion" else np.broadcast_to(IS_SUNDAY, promo.shape)
        rows = long(100 * 1.5**promo, seed, noise=np.where(is_noisy, 0.25, 0.06), promo=promo)
        low, high = ends(
            past(rows).setar.fit_forecast(H, covariates="promo", future=rows, level=[80])
        )
        actual = rows["y"].to_numpy().reshape(40, -1)[:, -H:]
        inside = (low <= actual) & (actual <= high)
        covered.append([inside[is_noisy[:, -H:] == flag].mean() for flag in (True, False)])
    assert np.mean(covered, axis=0) == pytest.approx(0.8, abs=0.08)


def test_trailing_means_are_those_of_a_loop():
    values = np.random.default_rng(0).random((3, 20))
    values[values < 0.2] = np.nan
    found = noise._trailing_means(values.ravel(), Panel.of_rows(values, (), []), 5).reshape(3, 20)
    for (series, step), mean in np.ndenumerate(found):
        window = values[series, max(step - 5, 0) : step]
        window = window[~np.isnan(window)]
        assert mean == pytest.approx(
            window.mean() if len(window) > 1 else np.nan, abs=1e-6, nan_ok=True
        )


def test_an_interval_widens_through_a_stock_out():
    walks = 100 * np.exp(
        0.03 * np.random.default_rng(0).normal(size=(10, len(DAYS))).cumsum(axis=1)
    )
    rows = past(long(walks, 0, noise=0.01, w=np.ones(len(DAYS))))
    fitted = rows.setar.fit(h=H, weight_col="w")
    is_stocked = pl.col("ds") < DAYS[N_DAYS - 28]
    before = ends(ps.forecast(rows.filter(is_stocked), fitted, H, level=[80]))
    after = ends(ps.forecast(rows.with_columns(w=1.0 * is_stocked), fitted, H, level=[80]))
    assert np.median((after[1] - after[0])[:, 0] / (before[1] - before[0])[:, 0]) > 2


def test_smoothed_scores_keep_a_variance_of_one_and_the_stated_covariance():
    dependence = Dependence(0.3, 0.1, smoothing=0.7)
    scores = dependence.draw(np.random.default_rng(0), np.zeros((0, 40_000), dtype=np.int64), 6)
    covariance = dependence.smoothed_covariance(6)
    sizes = np.sqrt(covariance.diagonal())
    assert np.cov(scores.T) == pytest.approx(covariance / np.outer(sizes, sizes), abs=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_one_day_of_a_slow_item_moves_it_only_a_little_from_its_group(seed, tmp_path):
    random = np.random.default_rng(seed)
    means = np.tile(random.uniform(0.5, 1.5, (50, 1)), len(DAYS))
    rows = past(long(means, seed)).with_columns(y=random.poisson(means[:, :N_DAYS]).ravel() * 1.0)
    is_new = pl.col("unique_id") >= 30
    fitted = (
        rows.filter(~is_new).setar.fit(MEAN, h=H).update(rows.filter(is_new, ds=DAYS[N_DAYS - 1]))
    )
    fitted.save(tmp_path / "model")
    found = ps.load(tmp_path / "model").forecast(H, level=[80])
    assert table(found)[30:] == pytest.approx(1.0, abs=0.5)
    assert (ends(found)[1][30:] >= 1).all()


def test_a_stopped_item_is_no_donor_and_is_followed_as_it_sold():
    means = np.tile(np.linspace(10, 20, 12)[:, None], len(DAYS))
    means[:7, 200:] = 0
    new = pl.DataFrame({"unique_id": [20, 21], "like": [None, 0]})
    found = table(past(long(means, 0)).setar.fit_forecast(H, MEAN, new_series=new))[-2:]
    assert found.mean(axis=1) == pytest.approx([means[7:].mean(), 10], rel=0.1)


def test_a_number_counts_by_nearness_and_nothing_sells_before_a_launch():
    areas = np.geomspace(100, 3000, 30)[:, None]
    rows = past(long(np.tile(areas, len(DAYS)), 0, area=areas))
    new = pl.DataFrame({"unique_id": [40, 41, 42], "area": [200, 2000, 2000]})
    new = new.with_columns(launch=pl.Series([None, date(2020, 1, 1), DAYS[N_DAYS + 5]]))
    found = rows.setar.fit_forecast(H, MEAN, static="area", new_series=new, level=[80])
    expected = np.array([[200], [2000], [2000]]) * (np.arange(H) >= np.array([[0], [0], [5]]))
    assert table(found)[-3:] == pytest.approx(expected, rel=0.15)
    assert not ends(found)[1][-1, :5].any()


def test_days_since_launch_give_a_new_item_its_curve():
    ages = STEPS - np.append(np.random.default_rng(0).integers(0, 250, 30), N_DAYS)[:, None]
    means = 100 * (1 + 2 * np.exp(-ages.clip(0) / 6))
    rows = long(means, 0, age=1.0 * ages).filter(pl.col("age") >= 0)
    new = pl.DataFrame({"unique_id": [30]})
    found = past(rows).setar.fit_forecast(H, MEAN, covariates="age", future=rows, new_series=new)
    assert table(found)[-1] == pytest.approx(means[-1, -H:], rel=0.12)
