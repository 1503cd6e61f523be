"""Holidays as people live them: days off, their windows, and their share of longer periods."""

from datetime import date, datetime, timedelta

import holidays
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polars_setar as ps
from tests.simulated import beside, error, flat, forecast_of, panel, parted, scaled

pytestmark = pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")

ID, DS, AGE = pl.col("unique_id"), pl.col("ds"), pl.col("age")
IS_WEEKEND = DS.dt.weekday() > 5


def listed(country, word=""):
    found = holidays.country_holidays(country, years=range(2016, 2028), language="en_US")
    return sorted(day for day, name in found.items() if word in name)


def daily(first, last, n_series=4, shape=flat):
    return shape(n_series, (last - first).days + 1, start=first)


def around(days, first, last):
    return DS.is_in([day + timedelta(n) for day in days for n in range(first, last + 1)])


def in_months(rows):
    months = rows.group_by(ID, DS.dt.truncate("1mo"), maintain_order=True).agg(pl.sum("mean", "y"))
    return months.with_columns(age=pl.int_range(pl.len()).reverse().over(ID))


@pytest.mark.parametrize("year", [2021, 2023], ids=["at the weekend", "on weekdays"])
def test_a_holiday_replaces_the_weekday(year):
    is_holiday = DS.is_in(listed("DE"))
    rows = daily(date(year - 3, 9, 1), date(year + 1, 1, 7))
    rows = forecast_of(scaled(rows, 0.4, is_holiday | IS_WEEKEND), 21, holidays="DE")
    assert_allclose(rows.filter(is_holiday)["ratio"].to_numpy().reshape(4, 3), 1, atol=0.2)


def test_holidays_that_are_just_like_weekends_are_listed_among_the_effects():
    rows = daily(date(2021, 1, 1), date(2023, 12, 31))
    fitted = ps.fit(scaled(rows, 0.4, DS.is_in(listed("DE")) | IS_WEEKEND), holidays="DE")
    factor = fitted.effects().filter(value="any holiday")["factor"].item()
    assert factor == pytest.approx(0.4, abs=0.03)


def test_a_holiday_that_was_never_seen_follows_a_weekend_of_friday_and_saturday():
    is_holiday = DS.is_in(listed("EG"))
    rows = daily(date(2023, 2, 1), date(2024, 1, 31))
    rows = scaled(rows, 0.3, is_holiday | DS.dt.weekday().is_in([5, 6]))
    rows = forecast_of(rows, 31, holidays="EG")
    assert rows.filter(is_holiday).height
    assert_allclose(rows["ratio"], 1, atol=0.2)


def test_a_holiday_on_a_weekend_of_friday_and_saturday_takes_nothing_more_away():
    is_holiday, is_weekend = DS.is_in(listed("SA")), DS.dt.weekday().is_in([5, 6])
    rows = scaled(daily(date(2021, 1, 1), date(2024, 4, 30)), 0.3, is_holiday | is_weekend)
    rows = forecast_of(rows, 30, holidays="SA")
    assert set(rows.filter(is_holiday).select(is_weekend).to_series()) == {True, False}
    assert_allclose(rows["ratio"], 1, atol=0.2)


def test_a_holiday_has_its_own_shape_through_the_hours():
    is_holiday = DS.dt.date().is_in(listed("DE"))
    is_busy = DS.dt.hour().is_between(8, 17) & ~is_holiday & ~IS_WEEKEND
    rows = flat(1, 24 * 285, "1h", start=datetime(2023, 8, 1))
    rows = forecast_of(scaled(rows, 3, is_busy), 24 * 14, holidays="DE").filter(is_holiday)
    assert rows.height == 48
    assert error(rows) < 0.15


def test_days_in_lieu_inside_a_long_holiday_belong_to_it():
    firsts = [date(2021, 2, 12), date(2022, 2, 1), date(2023, 1, 22), date(2024, 2, 10)]
    rows = daily(date(2020, 7, 1), date(2024, 2, 29), shape=panel)
    rows = forecast_of(scaled(rows, 0.3, around(firsts, 0, 6)), 40, holidays="CN")
    days = rows.filter(around(firsts, 0, 6)).group_by("ds").agg(pl.mean("ratio"))
    assert_allclose(days["ratio"], [1] * 7, atol=0.3)


@pytest.mark.parametrize("country", ["AR", "CO"])
def test_a_moved_holiday_falls_on_the_day_that_is_taken_off(country):
    is_shut = DS.is_in(listed(country))
    rows = daily(date(2022, 1, 1), date(2026, 10, 31), 2).with_columns(usual="mean")
    rows = forecast_of(scaled(rows, 0, is_shut), 150, holidays=country)
    proper = holidays.country_holidays(country, years=2026, observed=False)
    assert rows.filter(is_shut & ~DS.is_in(list(proper))).height
    assert_allclose(rows["forecast"] / rows["usual"], rows["mean"] / rows["usual"], atol=0.2)


def test_the_second_holiday_of_a_date_counts():
    shared, feast = date(2027, 5, 19), listed("TR", "Adha")
    assert shared in set(feast) & set(listed("TR", "Youth"))
    rows = daily(date(2023, 1, 1), date(2027, 5, 24)).with_columns(usual="mean")
    rows = forecast_of(scaled(rows, 0, DS.is_in(feast)), 14, holidays="TR").filter(ds=shared)
    assert (rows["forecast"] / rows["usual"]).max() < 0.2


def test_a_christmas_that_was_seen_once_and_lately_is_learnt():
    rows = daily(date(2025, 2, 1), date(2026, 12, 27), 8).with_columns(usual="mean")
    rows = scaled(rows, 0, DS.is_in(listed("US", "Christmas")))
    fitted = ps.fit(rows.filter(DS.lt(date(2026, 3, 1))), h=28, holidays="US", n_threads=1)
    history, future = parted(rows, 7)
    christmas = beside(ps.forecast(history, fitted, 7), future).filter(ds=date(2026, 12, 25))
    assert (christmas["forecast"] / christmas["usual"]).max() < 0.2


def test_the_run_up_of_a_moving_holiday_is_shared_between_months():
    eids = listed("ID", "Eid al-Fitr")
    firsts = [day for day in eids if day - timedelta(1) not in eids]
    rows = scaled(daily(date(2017, 1, 1), date(2025, 12, 31), 10), 3, around(firsts, -14, -1))
    months = forecast_of(in_months(rows), 12, holidays="ID").group_by("ds").agg(pl.mean("ratio"))
    assert_allclose(months["ratio"], 1, atol=0.2)


def test_months_follow_their_number_of_working_days():
    rows = scaled(daily(date(2018, 1, 1), date(2024, 12, 31)), 0, IS_WEEKEND)
    assert error(forecast_of(in_months(rows), 12)) < 0.015


FAIR_DAYS = [date(2022, 3, 9), date(2022, 8, 20), date(2023, 2, 6), date(2023, 7, 14)]
FAIRS = pl.DataFrame({"ds": FAIR_DAYS, "holiday": "Fair"})
FAIR_YEARS = daily(date(2022, 1, 1), date(2023, 7, 31))


def test_a_window_reaches_further_than_the_search():
    rows = scaled(scaled(FAIR_YEARS, 1.5, around(FAIR_DAYS, -40, -1)), 0.6, around(FAIR_DAYS, 1, 9))
    rows = forecast_of(rows, 70, holidays=FAIRS.with_columns(lower_window=-40, upper_window=9))
    assert_allclose(rows["ratio"], 1, atol=0.1)


@pytest.mark.parametrize(("side", "offset"), [("lower_window", -1), ("upper_window", 1)])
def test_a_window_of_zero_shuts_its_side_and_leaves_the_other_to_the_model(side, offset):
    rows = scaled(FAIR_YEARS, 2, around(FAIR_DAYS, -3, 3)).with_columns(usual=FAIR_YEARS["mean"])
    rows = forecast_of(rows, 30, holidays=FAIRS.with_columns(pl.lit(0).alias(side)))
    lift = (pl.col("forecast") / pl.col("usual")).mean()
    shut, free = (rows.filter(ds=FAIR_DAYS[-1] + timedelta(n * offset)) for n in (2, -2))
    assert shut.select(lift).item() == pytest.approx(1, abs=0.15)
    assert free.select(lift).item() == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize(
    ("side", "days", "mention"),
    [
        ("lower_window", 2, "from -366 to 0, but it has 2"),
        ("lower_window", -367, "but it has -367"),
        ("upper_window", -1, "from 0 to 366, but it has -1"),
        ("upper_window", 1.5, "but it has 1.5"),
        ("upper_window", float("inf"), "but it has inf"),
        ("upper_window", "3", "its type is String"),
    ],
)
def test_a_bad_window_is_refused(side, days, mention):
    with pytest.raises(ps.InputError, match=f"'{side}' in holidays .*{mention}"):
        ps.fit(FAIR_YEARS, holidays=FAIRS.with_columns(pl.lit(days).alias(side)))


def test_a_row_for_a_store_that_no_series_has_is_named():
    fairs = FAIRS.with_columns(store=pl.Series(["South", "South", "South", "South "]))
    rows = FAIR_YEARS.with_columns(store=pl.lit("South"))
    with pytest.warns(ps.SetarWarning, match=r"'store' \['South '\], which no series has"):
        ps.fit_forecast(rows, 7, holidays=fairs, static="store", n_threads=1)


@pytest.mark.parametrize(("name", "code"), [("CH-Zug", "CH-ZG"), ("in-goa", "IN-GA")])
def test_a_short_name_of_a_region_means_the_same_as_its_code(name, code):
    rows, tree = daily(date(2022, 1, 1), date(2023, 12, 10)), ps.SetarTree(lags=1, max_depth=0)
    by_name, by_code, national = (
        ps.fit_forecast(rows, 30, tree, holidays=given) for given in (name, code, code[:2])
    )
    assert by_name.equals(by_code)
    assert not by_name.equals(national)
