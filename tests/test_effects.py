"""Expected values, effects of the calendar, and covariates."""

from datetime import date, datetime

import numpy as np
import polars as pl
import pytest
import vl_convert

import polars_setar as ps
from tests.frame_helpers import TREE, noisy, quiet, refused, warned
from tests.simulated import beside, error, panel, parted, scaled

MEAN = ps.AutoSetar(objective="mean")
DS = pl.col("ds")


def slow_movers():
    frame = panel(200, 400)
    rates = frame["mean"].to_numpy() / 1000
    return frame.with_columns(mean=rates, y=np.random.default_rng(0).poisson(rates))


def test_means_add_up_and_medians_warn_unless_they_were_chosen():
    history, future = parted(slow_movers(), 28)
    total = ps.fit_forecast(history, 28, MEAN)["forecast"].sum()
    assert total == pytest.approx(future["mean"].sum(), rel=0.03)
    medians, _ = warned(r'fell \d+% short.*objective="mean"', ps.fit_forecast, history, 28)
    assert medians.equals(ps.fit_forecast(history, 28, ps.AutoSetar(objective="median")))
    assert medians["forecast"].sum() < total / 2


def test_a_bad_objective_is_refused():
    with refused("objective", "'mean'"):
        ps.AutoSetar(objective="means")


@pytest.mark.parametrize("model", [None, MEAN], ids=["median", "mean"])
def test_a_closed_day_is_zero_and_has_no_width(model):
    frame = panel(10, 300)
    frame = frame.with_columns(open=np.random.default_rng(0).random(frame.height) > 0.15)
    history, future = parted(scaled(frame, 0, ~pl.col("open")), 28)
    forecast = ps.fit_forecast(history, 28, model, covariates="open", future=future, level=95)
    rows = beside(forecast, future)
    assert error(rows) < 0.03
    assert rows.filter(open=False)["forecast-hi-95"].max() == 0


def test_the_last_day_of_the_month_and_a_groups_own_week_are_found_and_shown():
    frame = scaled(panel(20, 800), 2, DS.dt.month_end() == DS)
    frame = frame.with_columns(town=pl.col("unique_id") % 2 == 0)
    history, future = parted(scaled(frame, 0.5, pl.col("town") & (DS.dt.weekday() == 6)), 35)
    fitted = ps.fit(history, MEAN, h=35, static="town")
    assert error(beside(fitted.forecast(35), future)) < 0.02
    effects = fitted.effects()
    last = effects.filter(effect="day of month", value="last")["factor"].item()
    assert last == pytest.approx(2, rel=0.1)
    assert "town" in effects.filter(effect="weekday")["varies_by"][0]


def test_values_of_either_sign_get_shifts():
    frame = panel(10, 300).with_columns(
        pl.col("mean", "y") - pl.col("mean").mean().over("unique_id")
    )
    history, future = parted(frame, 14)
    fitted = ps.fit(history, h=14)
    assert error(beside(fitted.forecast(14), future)) < 0.15
    assert fitted.effects()["factor"].count() == 0 < fitted.effects()["shift"].count()


def test_a_curved_response_is_followed_and_does_not_run_on():
    frame = panel(5, 600, noise=0.02)
    frame = frame.with_columns(heat=np.random.default_rng(1).uniform(-5, 35, frame.height))
    history, future = parted(scaled(frame, 1 + ((pl.col("heat") - 15) / 20) ** 2), 14)
    fitted = ps.fit(history, h=14, covariates="heat")
    assert error(beside(fitted.forecast(14, future=future), future)) < 0.03
    far, _ = warned("'heat' reaches 900", fitted.forecast, 14, future=future.with_columns(heat=900))
    further, _ = warned("2000", fitted.forecast, 14, future=future.with_columns(heat=2000))
    assert far.equals(further)
    assert far["forecast"].max() < 2 * history["y"].max()


def test_a_tree_is_warned_of_a_far_covariate_too():
    history, future = parted(panel(3, 60).with_columns(x=pl.col("age") % 3), 2)
    warned(
        "'x' reaches -50",
        ps.fit_forecast,
        history,
        2,
        TREE,
        covariates="x",
        future=future.with_columns(x=-50),
    )


def test_the_dip_after_a_promotion_is_learnt():
    frame = panel(10, 400)
    frame = frame.with_columns(promo=np.random.default_rng(1).random(frame.height) < 0.15)
    frame = scaled(
        scaled(frame, 2, pl.col("promo")), 0.7, pl.col("promo").shift().over("unique_id")
    )
    history, future = parted(frame, 28)
    fitted = ps.fit(history, h=28, covariates="promo")
    assert error(beside(fitted.forecast(28, future=future), future)) < 0.02
    factors = dict(fitted.effects().filter(value="true").select("effect", "factor").rows())
    assert [factors["promo"], factors["promo[-1]"]] == pytest.approx([2, 0.7], rel=0.03)


def test_useless_covariates_are_left_out_and_cost_nothing():
    frame, random = panel(20, 300), np.random.default_rng(5)
    names = ["noise", "walk", "leap"]
    noise, steps = random.standard_normal((2, frame.height))
    frame = frame.with_columns(noise=noise, walk=steps.cumsum(), leap=1e4 * (pl.col("age") < 17))
    history, future = parted(frame, 14)
    fitted = ps.fit(history, h=14, covariates=names)
    assert fitted.effects().filter(value="left out")["effect"].to_list() == names
    plain = error(beside(ps.fit_forecast(history, 14), future))
    assert error(beside(fitted.forecast(14, future=future), future)) < 1.03 * plain


def led(lag=7):
    frame = panel(20, 400, noise=0.02)
    frame = frame.with_columns(visits=np.random.default_rng(1).uniform(50, 150, frame.height))
    frame = scaled(frame, pl.col("visits").shift(lag).over("unique_id").fill_null(100) / 100)
    return frame.with_columns(visits=pl.when(pl.col("age") % 53 != 40).then("visits"))


def test_a_leading_indicator_comes_within_twice_the_noise(tmp_path):
    history, future = parted(led(), 7)
    ps.fit(history, h=7, past_covariates="visits").save(tmp_path / "model")
    fitted = ps.load(tmp_path / "model")
    rows = beside(fitted.forecast(7), future)
    assert (rows["forecast"] - rows["y"]).abs().mean() < 2 * (rows["mean"] - rows["y"]).abs().mean()
    assert ps.forecast(history, fitted, 7).equals(fitted.forecast(7))


def test_a_tree_refuses_past_covariates():
    with refused("past_covariates", "AutoSetar"):
        ps.fit(led(), TREE, past_covariates="visits")


def spoilt_after(frame, age):
    later = pl.col("age") < age
    return frame.with_columns(
        pl.when(later).then(7 * pl.col(c) + 5).otherwise(c).alias(c) for c in ("y", "visits")
    )


@pytest.mark.parametrize("model", [None, MEAN], ids=["median", "mean"])
def test_a_backtest_reads_nothing_after_its_cutoff(model):
    options = {"n_windows": 1, "holidays": "US", "past_covariates": "visits", "level": 80}
    with quiet():
        one, other = (
            ps.backtest(f, 14, model, **options) for f in (led(), spoilt_after(led(), 14))
        )
    assert one.drop("y").equals(other.drop("y"))


@pytest.mark.parametrize("every", ["5m", "1h"])
def test_a_daily_cycle_keeps_its_shape_and_follows_the_clock(every):
    ds = pl.datetime_range(
        datetime(2024, 2, 1), datetime(2024, 3, 16), every, time_zone="America/Chicago", eager=True
    )
    mean = 10 + 30 * (ds.dt.hour() == 18).to_numpy()
    frame = pl.DataFrame(
        {
            "unique_id": 0,
            "ds": ds,
            "mean": mean,
            "y": mean + np.random.default_rng(0).normal(size=len(ds)),
        }
    )
    is_past = DS.dt.date() < date(2024, 3, 8)
    future = frame.filter(~is_past)
    assert error(beside(ps.fit_forecast(frame.filter(is_past), future.height), future)) < 0.05


def test_the_chart_of_effects_renders_with_names_as_text():
    name = "pro.mo['\"]"
    frame = panel(5, 500).with_columns((pl.col("age") % 11 == 0).alias(name))
    fitted = ps.fit(scaled(frame, 2, pl.col("age") % 11 == 0), covariates=[name], holidays="US")
    drawn = vl_convert.vegalite_to_svg(ps.plot_effects(fitted).to_json())
    assert all(text in drawn for text in ("pro.mo[", "weekday", "Saturday"))
    with refused("no effects"):
        ps.plot_effects(ps.fit(noisy(), TREE))


def test_a_forecast_is_explained_by_the_series_own_effects():
    frame = panel(6, 300).with_columns(promo=pl.col("age") % 11 == 0)
    history, future = parted(scaled(frame, 2 + (pl.col("unique_id") == 0), pl.col("promo")), 14)
    fitted = ps.fit(history, h=14, covariates="promo")
    parts = fitted.explain(14, future=future).pivot(
        "part", index=["unique_id", "ds"], values="value"
    )
    assert parts["forecast"].equals(fitted.forecast(14, future=future)["forecast"])
    assert parts[:, 2:-1].to_numpy().prod(axis=1) == pytest.approx(parts["forecast"].to_numpy())
    lifts = parts.group_by("unique_id", maintain_order=True).agg(pl.max("promo") / pl.min("promo"))
    assert lifts["promo"].to_list() == pytest.approx([3, 2, 2, 2, 2, 2], rel=0.05)


def test_a_discount_deeper_than_any_seen_is_warned_of():
    frame = panel(10, 300).with_columns(cut=1 - 0.2 * (pl.col("age") % 9 == 0))
    frame = frame.with_columns(price=pl.col("cut") * (2 + pl.col("unique_id")))
    history, future = parted(scaled(frame, pl.col("cut") ** -2), 9)
    fitted = ps.fit(history, h=9, covariates="price")
    fitted.forecast(9, future=future)
    warned(
        "times its usual size", fitted.forecast, 9, future=future.with_columns(pl.col("price") / 2)
    )


def test_a_series_with_no_past_prices_leaves_the_others_relative():
    frame = panel(10, 300).with_columns(cut=1 - 0.2 * (pl.col("age") % 9 == 0))
    frame = frame.with_columns(price=pl.col("cut") * (2 + pl.col("unique_id")) ** 2)
    history, future = parted(scaled(frame, pl.col("cut") ** -2), 9)
    history = history.with_columns(pl.when(pl.col("unique_id") != 9).then("price"))
    with quiet():
        rows = beside(ps.fit_forecast(history, 9, covariates="price", future=future), future)
    assert rows.filter(cut=1)["ratio"].to_list() == pytest.approx([1] * 80, abs=0.15)
    assert error(rows.filter(pl.col("unique_id") != 9)) < 0.03


def test_a_past_flag_is_a_number_and_past_text_is_pointed_out():
    history = led().with_columns(pl.col("visits") > 100)
    flags, numbers, text = (history.cast({"visits": to}) for to in (bool, int, str))
    options = {"h": 7, "past_covariates": "visits"}
    assert ps.fit_forecast(flags, **options).equals(ps.fit_forecast(numbers, **options))
    warned("visits.* only numbers are used", ps.fit_forecast, text, **options)
