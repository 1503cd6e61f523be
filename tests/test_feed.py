"""`update` on the rows that a real feed sends: none, repeated, late and mistyped."""

import pickle
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from tests.frame_helpers import (
    POLICIES,
    TREE,
    at,
    days,
    line,
    months,
    quiet,
    refused,
    warned,
    with_value,
)
from tests.shops import PROMOTED, shops

pytestmark = pytest.mark.polars

DAYS = days(320)
ROWS = shops(320, n_shops=4)
DS, ID = pl.col("ds"), pl.col("unique_id")


def fit_until(day, model=TREE, rows=ROWS, **data):
    with quiet():
        return ps.fit(rows.filter(DAYS[day] >= DS), model, h=7, **data)


def assert_same_model(one, other):
    assert pickle.dumps(one) == pickle.dumps(other)


@pytest.mark.parametrize("missing", POLICIES)
def test_a_night_without_rows_changes_nothing(missing):
    fitted = fit_until(99, missing=missing)
    for empty in (ROWS.clear(), ROWS.clear().lazy(), ROWS.clear().to_pandas(), ROWS.clear(2)):
        assert_same_model(fitted.update(empty), fitted)
    with refused("no column 'y'"):
        fitted.update(ROWS.clear().drop("y"))


@pytest.mark.parametrize("model", [TREE, ps.AutoSetar()])
@pytest.mark.parametrize("missing", ["skip", "zero"])
def test_rows_that_were_sent_before_change_nothing(model, missing):
    rows = with_value(ROWS, at("s0", DAYS[80]), None).filter(~at("s1", DAYS[81]))
    rows = rows.with_columns(w=pl.when(at("s2", DAYS[82])).then(0.0).otherwise(0.5))
    fitted = fit_until(99, model, rows, missing=missing, weight_col="w", **PROMOTED)
    once = fitted.update(rows.filter(ds=DAYS[100]))
    assert_same_model(fitted.update(rows.filter(DAYS[100] >= DS)), once)
    assert_same_model(once.update(rows.filter(ds=DAYS[100])), once)


@pytest.mark.parametrize(("column", "value"), [("y", 1.0), ("y", None), ("w", 2.0), ("x", 9.0)])
def test_an_old_row_that_differs_is_refused(column, value):
    rows = ROWS.with_columns(w=1.0, x=pl.col("promo").cast(pl.Float64))
    fitted = fit_until(99, rows=rows, weight_col="w", covariates="x")
    changed = with_value(rows, at("s1", DAYS[70]), value, column)
    with refused("2024-03-11 in series 's1' differs", "too old"):
        fitted.update(changed.filter(DAYS[100] >= DS))


def test_rows_that_the_model_no_longer_keeps_are_left_out_with_a_warning():
    fitted = fit_until(299)
    updated, _ = warned("older than any", fitted.update, ROWS.filter(DAYS[300] >= DS))
    assert_same_model(updated, fitted.update(ROWS.filter(ds=DAYS[300])))
    with refused("2014-10-27", "too old"):
        fitted.update(ROWS.head(1).with_columns(ds=date(2014, 10, 27)))


@pytest.mark.parametrize("model", [ps.SeasonalNaive(), ps.AutoSetar()])
@pytest.mark.parametrize("missing", ["skip", "forward", "interpolate"])
def test_a_late_shop_does_not_stop_a_hierarchy_and_may_catch_up(model, missing):
    late = fitted = fit_until(199, model, hierarchy=[[]], missing=missing)
    for day in DAYS[200:210]:
        late, _ = warned(
            "'s0': no value at the latest", late.update, ROWS.filter(ID != "s0", ds=day)
        )
        late = pickle.loads(pickle.dumps(late))
    on_time = fitted.update(ROWS.filter(DS.is_between(DAYS[200], DAYS[209])))
    with quiet():
        found, expected = late.forecast(7), on_time.forecast(7)
        caught_up = late.update(ROWS.filter(ID == "s0", DS.is_between(DAYS[200], DAYS[209])))
    assert found["ds"].equals(expected["ds"])
    totals = [each.filter(grouping="total")["forecast"].sum() for each in (found, expected)]
    assert totals[0] == pytest.approx(totals[1], rel=0.1)
    np.testing.assert_allclose(caught_up.forecast(7)["forecast"], expected["forecast"], rtol=0.03)
    assert caught_up.report()["n_missing"].to_list() == [0] * 4


def test_a_late_shop_is_filled_as_missing_says():
    def repeated(missing):
        fitted = fit_until(99, ps.SeasonalNaive(), hierarchy=[[]], missing=missing)
        with quiet():
            updated = fitted.update(ROWS.filter(ID != "s0", ds=DAYS[100]))
        return updated.forecast(7).filter(unique_id="s0")["forecast"][-1]

    earlier = ROWS.filter(unique_id="s0")["y"]
    assert repeated("zero") == 0
    assert repeated("forward") == repeated("interpolate") == earlier[99]
    assert repeated("skip") == pytest.approx(earlier[[93, 86, 79, 72]].mean())
    with refused('missing="error"', "'s0'"):
        repeated("error")


@pytest.mark.parametrize("missing", POLICIES)
@pytest.mark.parametrize("year", [2025, 2042, 2204])
@pytest.mark.parametrize("n_shops", [1, 4])
def test_a_mistyped_year_is_named(missing, year, n_shops):
    rows = shops(320, n_shops=n_shops)
    fitted, typo = fit_until(299, rows=rows, missing=missing), DAYS[300].replace(year=year)
    with refused(str(typo), "'s0'", "mistyped"):
        fitted.update(with_value(rows.filter(ds=DAYS[300]), ID == "s0", typo, "ds"))


def test_a_mistyped_year_is_named_in_months_and_plain_numbers():
    fitted = ps.fit(line(months(40, date(2020, 1, 1))), TREE)
    with refused("2024-05-01", "mistyped"):
        fitted.update(line([date(2024, 5, 1)]))
    with refused("2205", "mistyped"):
        ps.fit(line(range(1990, 2025)), TREE).update(line([2205]))


def test_all_series_may_resume_after_a_long_pause():
    later = ROWS.filter(ds=DAYS[300]).with_columns(DS + timedelta(200))
    updated, _ = warned("gaps", fit_until(299).update, later)
    assert updated.future_frame(1)["ds"].to_list() == [DAYS[301] + timedelta(200)] * 4


def test_an_unseen_level_is_warned_of_each_night_and_in_a_new_history():
    fitted = fit_until(99, **PROMOTED)
    misspelt = ROWS.with_columns(promo=pl.lit("TRUE"))
    for day in DAYS[100:102]:
        fitted, _ = warned("unseen.*in 'promo'", fitted.update, misspelt.filter(ds=day))
    history = misspelt.filter(DAYS[99] >= DS)
    warned("unseen.*in 'promo'", ps.forecast, history, fitted, 1, future=ROWS)


@pytest.mark.parametrize("scaling", ["mean", "center", "window_mean"])
@pytest.mark.parametrize("first_out", [10, 60, 280])
def test_a_scaled_tree_goes_on_exactly_after_a_stock_out(scaling, first_out):
    rows = ROWS.with_columns(w=~DS.is_between(DAYS[first_out], DAYS[first_out + 25]))
    model = ps.SetarTree(lags=7, intercept=True, scaling=scaling)
    updated = fitted = fit_until(299, model, rows, weight_col="w")
    with quiet():
        for day in DAYS[300:]:
            updated = updated.update(rows.filter(ds=day))
        found, expected = updated.forecast(7), ps.forecast(rows, fitted, 7)
    np.testing.assert_allclose(found["forecast"], expected["forecast"], rtol=1e-11)


def test_rows_that_come_again_without_the_censored_column_keep_their_marks():
    marked = ROWS.with_columns(sold_out=DS.is_in(DAYS[96:99]))
    fitted = fit_until(99, None, marked, censored_col="sold_out")
    assert_same_model(fitted.update(ROWS.filter(DS.is_in(DAYS[90:100]))), fitted)
