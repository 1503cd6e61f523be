"""Calendars with uneven steps or closed times."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from dateutil.relativedelta import relativedelta

import polars_setar as ps
from tests.frame_helpers import POOLED, line, noisy, refused, warned
from tests.simulated import beside, error, panel, parted


def on_days(*marks, n_months=20):
    return [
        date(2023, 1, 1) + relativedelta(months=m, day=d) for m in range(n_months) for d in marks
    ]


def by_weeks(pattern):
    return [date(2021, 1, 31) + timedelta(weeks=int(w)) for w in np.cumsum(pattern * 12)]


CALENDARS = {
    "1 and 16": on_days(1, 16),
    "15 and last": on_days(15, 31),
    "15 and 30": on_days(15, 30),
    "dekads": on_days(1, 11, 21),
    "ends of dekads": on_days(10, 20, 31),
    "4-4-5": by_weeks([4, 4, 5]),
    "4-5-4": by_weeks([4, 5, 4]),
    "5-4-4": by_weeks([5, 4, 4]),
    "as text": [str(day) for day in on_days(1, 15)],
    "with a time": [datetime(d.year, d.month, d.day, 9) for d in on_days(15, 31)],
    "quarters": [10 * year + quarter for year in range(2015, 2025) for quarter in (1, 2, 3, 4)],
}


@pytest.mark.parametrize("model", [POOLED, None], ids=["tree", "auto"])
@pytest.mark.parametrize("name", CALENDARS)
def test_a_calendar_is_continued_saved_and_backtested(name, model, tmp_path):
    whole = line(CALENDARS[name])
    history = pl.concat([whole.head(-13), line(CALENDARS[name][2:-13], "b")])
    ps.fit(history, model).save(tmp_path / "model")
    fitted = ps.load(tmp_path / "model")
    for forecast in (fitted.forecast(13).head(13), ps.forecast(whole.head(-13), fitted, 13)):
        assert forecast["ds"].equals(whole["ds"].tail(13))
        assert forecast["forecast"].to_list() == pytest.approx(whole["y"].tail(13).to_list())
    assert ps.backtest(whole, 2, model, n_windows=2)["ds"].equals(whole["ds"].tail(4))


def test_a_hole_in_an_uneven_calendar_is_a_hole():
    whole = line(on_days(15, 31))
    forecast, _ = warned("gaps", ps.fit_forecast, whole[[*range(9), *range(10, 38)]], 2, POOLED)
    assert forecast["forecast"].to_list() == pytest.approx(whole["y"].tail(2).to_list())


@pytest.mark.parametrize("fraction", [0, 0.25])
def test_spreadsheet_numbers_are_named(fraction):
    serials = [(day - date(1899, 12, 30)).days + fraction for day in on_days(1)]
    with refused("spreadsheet", "pl.date(1899, 12, 30)"):
        ps.fit_forecast(line(serials), 1)


@pytest.mark.parametrize("freq", ["1d 2h", "x1d2h", "1d2h!", "1.5d12h"])
def test_freq_is_read_whole(freq):
    with refused("freq must be"):
        ps.fit_forecast(noisy(), 1, freq=freq)


@pytest.mark.parametrize("n_series", [1, 6])
@pytest.mark.parametrize(
    ("freq", "n", "h", "is_open"),
    [
        ("1d", 300, 21, ~pl.col("ds").dt.weekday().is_in([5, 6])),
        ("1d", 300, 21, pl.col("ds").dt.weekday() != 1),
        ("1h", 1500, 168, pl.col("ds").dt.hour().is_between(7, 21)),
    ],
    ids=["Sunday to Thursday", "closed on Mondays", "opening hours"],
)
def test_closed_times_keep_their_rows_and_are_not_busy(freq, n, h, is_open, n_series):
    history, future = parted(panel(n_series, n, freq), h)
    forecast, _ = warned("closed", ps.fit_forecast, history.filter(is_open), h)
    assert forecast.height == h * n_series
    assert error(beside(forecast.filter(is_open), future)) < 0.04
    assert forecast.filter(~is_open)["forecast"].max() == 0


def test_one_open_sunday_does_not_open_them_all_but_a_new_habit_does():
    history, future = parted(panel(4, 500), 7)
    is_sunday, age = pl.col("ds").dt.weekday() == 7, pl.col("age")
    sundays = []
    for is_open in (age.is_between(200, 206), age < 35):
        forecast, _ = warned("gaps", ps.fit_forecast, history.filter(~is_sunday | is_open), 7)
        sundays.append(beside(forecast, future).filter(is_sunday)["ratio"].mean())
    assert sundays == pytest.approx([0, 1], abs=0.1)


def test_newer_data_in_another_time_zone_is_pointed_out():
    frame = panel(2, 400, "1h").with_columns(pl.col("ds").dt.replace_time_zone("Europe/Berlin"))
    fitted = ps.fit(frame, h=24)
    ps.forecast(frame, fitted, 24)
    moved = frame.with_columns(pl.col("ds").dt.convert_time_zone("UTC"))
    warned("Europe/Berlin.*UTC", ps.forecast, moved, fitted, 24)
