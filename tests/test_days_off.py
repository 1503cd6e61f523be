"""The days off of each country, against the calendars of the holidays package."""

from datetime import date, timedelta

import holidays
import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from polars_setar._data.frames.holidays import Holidays
from tests.frame_helpers import warned

EPOCH = date(1970, 1, 1)


def names_on(code, day):
    days_off = Holidays.checked(code, "ds", []).days_off
    listed = zip(days_off.days, days_off.name_of, strict=True)
    return [days_off.names[name] for number, name in listed if number == (day - EPOCH).days]


def sales(first, last, shut=()):
    days = pl.date_range(first, last, eager=True)
    mean = np.where(days.is_in(list(shut)), 20, 100)
    y = np.random.default_rng(0).poisson(mean, (6, len(days)))
    return pl.concat(pl.DataFrame({"unique_id": i, "ds": days, "y": y[i]}) for i in range(6))


@pytest.mark.parametrize(
    ("code", "day", "is_holiday"),
    [
        ("ES", date(2025, 10, 12), True),
        ("ES-MD", date(2022, 12, 25), True),
        ("JE", date(2021, 5, 9), True),
        ("SE", date(2025, 6, 20), True),
        ("SE", date(2024, 12, 24), True),
        # These have really moved: to the Saturday before, and to the Monday after.
        ("NL", date(2025, 4, 27), False),
        ("NL", date(2025, 4, 26), True),
        ("CO", date(2025, 8, 15), False),
        ("CO", date(2025, 8, 18), True),
    ],
)
def test_a_holiday_is_on_the_day_that_it_is_kept(code, day, is_holiday):
    assert bool(names_on(code, day)) == is_holiday


@pytest.mark.parametrize("code", ["CO", "AR", "US", "ES", "SE", "CN", "DE-BY"])
def test_naming_the_country_again_adds_nothing(code):
    once = Holidays.checked(code, "ds", [])
    assert once.extended(once) == (once, [])


def test_a_moved_holiday_is_forecast_once_however_often_the_country_is_named():
    listed = holidays.country_holidays("CO", years=range(2022, 2026))
    fitted = ps.fit(sales(date(2022, 1, 1), date(2025, 7, 31), listed), h=28, holidays="CO")
    found = fitted.forecast(28, holidays="CO")
    assert found.equals(fitted.forecast(28))
    on = dict(found.filter(unique_id=0).select("ds", "forecast").rows())
    assert (on[date(2025, 8, 15)], on[date(2025, 8, 18)]) == pytest.approx((100, 20), rel=0.15)


def test_a_calendar_ends_with_the_first_of_its_tables():
    diwali = holidays.country_holidays("IN", language="en_US")
    with pytest.warns(UserWarning, match="available only"):
        last = max(
            y
            for y in range(2020, 2081)
            if "Diwali" in str(type(diwali)(years=y, language="en_US").values())
        )
    history = sales(date(last, 9, 1), date(last, 12, 31) - timedelta(5))
    ps.fit_forecast(history, 5, ps.SetarTree(lags=1), holidays="IN")
    warned("past the known", ps.fit_forecast, history, 6, ps.SetarTree(lags=1), holidays="IN")
