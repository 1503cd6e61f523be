"""Totals from `sum_by`, scored and drawn beside values that are step by step."""

from datetime import date, datetime

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from tests.frame_helpers import at, quiet, refused, warned
from tests.shops import shops

pytestmark = pytest.mark.polars

ROWS = shops(260, n_shops=4)
NAIVE, DS = ps.SeasonalNaive(), pl.col("ds")


def until(last):
    return ROWS.filter(last >= DS)


def summed(rows, period):
    return rows.group_by("unique_id", DS.dt.truncate(period), maintain_order=True).agg(pl.sum("y"))


@pytest.mark.parametrize(
    ("period", "whole_until"), [("1mo", date(2024, 8, 31)), ("1w", date(2024, 9, 8))]
)
@pytest.mark.parametrize("by", [None, "step", "region"])
def test_scores_are_those_of_whole_periods_summed_by_hand(period, whole_until, by):
    forecast = ps.fit_forecast(until(date(2024, 6, 30)), 72, NAIVE, sum_by=period, level=80)
    metrics = ["mase", "rmsse", "mae", "bias", "coverage"]
    found = ps.evaluate(forecast, ROWS, history=ROWS, sum_by=period, metrics=metrics, by=by)
    totals = summed(ROWS, period).join(ROWS.select("unique_id", "region").unique(), "unique_id")
    whole = forecast.filter(whole_until >= DS)
    expected = ps.evaluate(whole, totals, history=totals, metrics=metrics, by=by)
    np.testing.assert_allclose(
        found.drop(found.columns[0]).drop_nulls(), expected.drop(found.columns[0])
    )


def test_a_period_that_is_partial_or_lacks_a_value_is_not_scored():
    forecast = ps.fit_forecast(until(date(2024, 6, 20)), 41, NAIVE, sum_by="1mo")
    july = summed(ROWS, "1mo").filter(ds=date(2024, 7, 1))
    errors = (forecast.filter(ds=date(2024, 7, 1))["forecast"] - july["y"]).abs()
    options = {"history": ROWS, "sum_by": "1mo", "metrics": "mae"}
    np.testing.assert_allclose(
        ps.evaluate(forecast.lazy(), ROWS, **options).collect()["mae"], errors
    )
    holed = ROWS.filter(~at("s0", date(2024, 7, 9)))
    scores, _ = warned("'s0'.*no actual", ps.evaluate, forecast, holed, **options)
    assert scores["mae"].is_null().to_list() == [True, False, False, False]
    with refused("no whole period"):
        ps.evaluate(forecast.filter(n_steps=10), ROWS, **options)


def test_a_hierarchy_of_totals_is_scored():
    hierarchy = {"hierarchy": [[]], "sum_by": "1mo"}
    with quiet():
        forecast = ps.fit_forecast(until(date(2024, 6, 30)), 31, NAIVE, **hierarchy)
    scores = ps.evaluate(forecast, ROWS, history=ROWS, metrics="bias", **hierarchy)
    assert scores["bias"][-1] == pytest.approx(scores["bias"][:-1].sum())


@pytest.mark.parametrize("h", [31, 62])
def test_totals_beside_finer_values_are_refused_without_the_period(h):
    forecast = ps.fit_forecast(until(date(2024, 6, 30)), h, NAIVE, sum_by="1mo")
    months = summed(ROWS, "1mo")
    for actual, history, role in [(ROWS, months, "actual"), (months, ROWS, "history")]:
        with refused("totals", role, "sum_by"):
            ps.evaluate(forecast, actual, history=history)
    with refused("totals", "sum_by"):
        ps.plot_forecast(ROWS, forecast)
    assert ps.evaluate(forecast, months, history=months, metrics="wape")["wape"].max() < 0.15


def test_another_period_than_the_forecast_has_is_refused():
    forecast = ps.fit_forecast(until(date(2024, 6, 30)), 62, NAIVE, sum_by="1mo")
    with refused("starts no period"):
        ps.evaluate(forecast, ROWS, history=ROWS, sum_by="1q")
    with refused("more than a period"):
        ps.evaluate(forecast, ROWS, history=ROWS, sum_by="1d")


def test_a_chart_draws_whole_periods_of_both():
    history = until(date(2024, 6, 20))
    forecast = ps.fit_forecast(history, 50, NAIVE, sum_by="1mo")
    chart = ps.plot_forecast(history, forecast, ids="s0", sum_by="1mo").to_dict()
    drawn = [row["value"] for rows in chart["datasets"].values() for row in rows]
    months = summed(history, "1mo").filter(unique_id="s0")["y"][:5]
    july = forecast.filter(unique_id="s0", n_steps=31)["forecast"]
    assert {round(value, 6) for value in drawn if value} == {*months.round(6), *july.round(6)}


@pytest.mark.parametrize(
    ("zone", "day", "n_hours"),
    [
        ("America/Havana", date(2024, 11, 3), 25),
        ("America/Havana", date(2024, 3, 10), 23),
        ("Europe/Berlin", date(2024, 10, 27), 25),
    ],
)
@pytest.mark.parametrize(("period", "n_periods"), [("1d", 1), ("12h", 2)])
def test_a_clock_change_starts_no_period_twice(zone, day, n_hours, period, n_periods):
    middle = pl.lit(datetime(day.year, day.month, day.day))
    hours = pl.select(
        pl.datetime_range(middle.dt.offset_by("-9d"), middle.dt.offset_by("3d"), "1h")
    )
    hours = hours.to_series().dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
    load = pl.DataFrame({"unique_id": 1, "ds": hours, "y": 1.0})
    totals = ps.fit_forecast(load.head(-120), 96, NAIVE, sum_by=period)
    of_day = totals.filter(DS.dt.date() == day)
    assert (of_day.height, of_day["n_steps"].sum()) == (n_periods, n_hours)
    scores = ps.evaluate(of_day, load, history=load, sum_by=period, metrics="mae", by="step")
    assert scores["mae"].to_list() == [0] * n_periods


def test_totals_over_a_lead_time_are_drawn_on_a_history_that_is_summed_alike():
    history = until(date(2024, 6, 20))
    forecast = ps.fit_forecast(history, 28, NAIVE, sum_by=14)
    chart = ps.plot_forecast(history, forecast, ids="s0", sum_by=14).to_dict()
    drawn = {row["label"]: row["value"] for rows in chart["datasets"].values() for row in rows}
    assert drawn["2024-06-07"] == pytest.approx(history.filter(unique_id="s0")["y"].tail(14).sum())
    assert {"2024-05-24", "2024-06-21", "2024-07-05"} <= drawn.keys()


def test_totals_of_overlapping_windows_are_refused_beside_single_steps():
    windows = ps.backtest(ROWS, 7, NAIVE, sum_by=7, step=1)
    with refused("totals", "sum_by"):
        ps.evaluate(windows, ROWS)
    with refused("totals", "sum_by"):
        ps.plot_forecast(ROWS, windows)
