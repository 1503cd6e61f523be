from datetime import date, timedelta

import holidays
import polars as pl
import pytest
from dateutil.easter import easter

import polars_setar as ps
from tests.frame_helpers import noisy, refused, warned
from tests.simulated import beside, error, panel, parted, scaled

DS = pl.col("ds")
EASTERS = [easter(year) for year in range(2019, 2026)]


def on(month, day):
    return (DS.dt.month() == month) & (DS.dt.day() == day)


def christmassy(n_series=10, n=735):
    """Closed on Christmas Day after a rush, from 2019 into January 2021."""
    return scaled(scaled(panel(n_series, n), 0, on(12, 25)), 2, on(12, 23))


@pytest.mark.parametrize("country", ["US", None])
@pytest.mark.parametrize("objective", ["mean", "median"])
def test_one_past_christmas_is_enough(country, objective):
    history, future = parted(christmassy(), 28)
    model = ps.AutoSetar(objective=objective)
    rows = beside(ps.fit_forecast(history, 28, model, holidays=country), future)
    assert rows.filter(on(12, 25))["forecast"].sum() < 0.05 * rows.filter(on(12, 26))["mean"].sum()
    assert rows.filter(on(12, 23))["ratio"].mean() == pytest.approx(1, abs=0.1)


def test_a_past_holiday_does_not_echo_and_is_no_anomaly():
    history, future = parted(christmassy(n=740), 14)
    fitted = ps.fit(history, h=14, holidays="US")
    assert error(beside(fitted.forecast(14), future)) < 0.03
    assert fitted.anomalies().is_empty()
    parts = ps.fit(history.filter(date(2020, 12, 20) > DS), holidays="US").explain(7)
    is_day = pl.col("part").is_in(["holiday", "recurring day"])
    factors = parts.filter(is_day, unique_id=0).group_by("ds").agg(pl.col("value").product())
    assert factors.sort("ds")["value"].to_list() == pytest.approx([1, 1, 1, 2, 1, 0, 1], abs=0.15)
    assert fitted.effects().filter(value="Christmas Day")["factor"].item() < 0.15


@pytest.mark.parametrize("country", ["DE", None])
def test_weekly_data_gets_a_moving_holiday(country):
    frame = panel(10, 235, "1w", start=date(2019, 1, 6))
    history, future = parted(scaled(frame, 1.6, DS.is_in(EASTERS)), 20)
    rows = beside(ps.fit_forecast(history, 20, holidays=country), future)
    assert rows.filter(DS.is_in(EASTERS))["ratio"].mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("freq", "n", "h"), [("1mo", 74, 6), ("1w", 320, 8)])
def test_a_step_with_several_holidays_goes_by_the_same_one_every_year(freq, n, h):
    listed = holidays.country_holidays("CN", years=range(2019, 2026), language="en_US")
    firsts = pl.Series(listed.get_named("Chinese New Year (Spring Festival)", "exact"))
    if freq == "1mo":
        firsts = firsts.sort().filter(firsts.sort().dt.year().is_first_distinct())
    is_festive = DS.is_in(firsts.dt.truncate(freq).implode())
    frame = panel(10, n, freq, start=date(2019, 1, 7 if freq == "1w" else 1))
    history, future = parted(scaled(frame, 2, is_festive), h)
    rows = beside(ps.fit_forecast(history, h, holidays="CN"), future)
    assert rows.filter(is_festive)["ratio"].mean() == pytest.approx(1, abs=0.15)


FAIRS = [date(2019, 1, 20) + timedelta(days) for days in (0, 61, 130, 177, 251, 330, 388)]


def with_fairs():
    frame = panel(12, 420).with_columns(town=pl.format("t{}", pl.col("unique_id") % 2))
    return parted(scaled(frame, 3, DS.is_in(FAIRS) & (pl.col("town") == "t1")), 28)


def test_a_frame_can_limit_a_holiday_to_a_group_and_be_extended(tmp_path):
    history, future = with_fairs()
    listed = pl.DataFrame({"ds": FAIRS, "holiday": "fair", "town": "t1"})
    ps.fit(history, h=28, static="town", holidays=listed.head(6)).save(tmp_path / "model")
    fitted = ps.load(tmp_path / "model")
    assert error(beside(fitted.forecast(28, holidays=listed), future)) < 0.02
    assert ps.forecast(history, fitted, 28, holidays=listed).equals(
        fitted.forecast(28, holidays=listed)
    )
    assert error(beside(fitted.forecast(28), future)) > 0.03
    warned("past the known holidays", fitted.forecast, 400)
    warned(
        "has not learnt.*'gala'",
        fitted.forecast,
        3,
        holidays=listed.with_columns(holiday=pl.lit("gala")),
    )


def test_a_saved_model_needs_no_holidays_package(tmp_path, monkeypatch):
    fitted = ps.fit(christmassy(4, 700), h=40, holidays="DE-BY")
    fitted.save(tmp_path / "model")
    monkeypatch.delattr(holidays, "country_holidays")
    assert ps.load(tmp_path / "model").forecast(40).equals(fitted.forecast(40))


def test_a_tree_gets_indicators():
    fitted = ps.fit(christmassy(4), ps.SetarTree(lags=2, max_depth=0), holidays="US")
    assert "holiday=Christmas Day" in fitted.coefficients()["feature"]


@pytest.mark.parametrize(
    ("given", "mentions"),
    [
        ("Germny", ["nearest", "'DE'"]),
        ("DE-BZ", ["nearest", "'DE-B"]),
        (49, ["country or region"]),
        (pl.DataFrame({"ds": FAIRS}), ["no column 'holiday'"]),
        (pl.DataFrame({"ds": [3], "holiday": "x"}), ["plain numbers"]),
    ],
)
def test_bad_holidays_are_refused(given, mentions):
    with refused(*mentions):
        ps.fit_forecast(noisy(), 2, holidays=given)


def test_a_frame_that_can_have_no_effect_is_pointed_out():
    history, _ = with_fairs()
    listed = pl.DataFrame({"ds": FAIRS, "holiday": "fair", "town": "T1"})
    warned(r"'town' \['T1'\], which no series", ps.fit, history, static="town", holidays=listed)
    renamed = listed.select("ds", holiday=pl.format("fair {}", "ds"))
    warned("no earlier date.*'fair 2020-02-12'", ps.fit_forecast, history, 28, holidays=renamed)


@pytest.mark.parametrize("freq", ["1d", "1w"])
def test_one_run_up_to_christmas_is_learnt_unaided(freq):
    n, h = {"1d": (735, 42), "1w": (105, 6)}[freq]
    is_run_up = (DS.dt.month() == 12) & DS.dt.day().is_between(11, 24)
    history, future = parted(scaled(panel(20, n, freq), 1.5, is_run_up), h)
    rows = beside(ps.fit_forecast(history, h), future)
    assert rows.filter(is_run_up)["ratio"].mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_an_outage_in_the_only_december_is_not_taken_for_christmas(seed):
    is_out = (DS.dt.month() == 12) & DS.dt.day().is_between(10, 23)
    history, future = parted(scaled(panel(1, 392, noise=0.08, seed=seed), 0, is_out), 28)
    assert beside(ps.fit_forecast(history, 28), future)["ratio"].mean() == pytest.approx(1, abs=0.1)
