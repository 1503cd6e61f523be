"""A list of holidays: one country, together with frames of one's own days."""

from datetime import date

import polars as pl
import pytest

import polars_setar as ps
from tests.simulated import panel, parted, scaled

DS = pl.col("ds")
# Wednesdays, the last of them in the horizon.
FAIRS = [date(2019, 3, 13), date(2019, 9, 18), date(2020, 2, 12), date(2020, 6, 24)]
FAIRS += [date(2020, 12, 16)]
CHRISTMAS = (DS.dt.month() == 12) & (DS.dt.day() == 25)


def fairs(days=FAIRS, **more):
    return pl.DataFrame({"ds": days, "holiday": "Fair", **more})


def shops(at_fair=True):
    rows = scaled(scaled(panel(6, 735), 0.3, CHRISTMAS), 2, DS.is_in(FAIRS) & at_fair)
    return parted(rows, 28)


def ratios(forecast, future, when):
    rows = forecast.join(future, ["unique_id", "ds"]).filter(when)
    return (rows["forecast"] / rows["mean"]).to_list()


def test_a_country_and_own_days_are_both_learnt_and_saved(tmp_path):
    history, future = shops(at_fair=pl.col("unique_id") < 3)
    own = [fairs(unique_id=shop) for shop in range(3)]
    fitted = ps.fit(history, h=28, holidays=[*own, "US"])
    forecast = fitted.forecast(28)
    assert ratios(forecast, future, DS.is_in(FAIRS) | CHRISTMAS) == pytest.approx(
        [1] * 12, abs=0.15
    )
    fitted.save(tmp_path / "model")
    assert ps.load(tmp_path / "model").forecast(28).equals(forecast)


@pytest.mark.parametrize("model", [ps.AutoSetar(), ps.SetarTree(lags=7)])
def test_a_fitted_model_takes_later_days_in_a_list(model):
    history, _ = shops()
    whole = ps.fit(history, model, h=28, holidays=["US", fairs()]).forecast(28)
    fitted = ps.fit(history, model, h=28, holidays=["US", fairs(FAIRS[:-1])])
    later = fitted.forecast(28, holidays=["US", fairs(FAIRS[-1:])])
    assert later["forecast"].to_list() == pytest.approx(whole["forecast"].to_list())
    assert not fitted.forecast(28).equals(later)


def test_a_list_is_the_same_as_its_parts():
    history, _ = shops()

    def forecast(holidays):
        return ps.fit_forecast(history, 28, ps.SetarTree(lags=7), holidays=holidays)

    assert forecast(["US"]).equals(forecast("US"))
    assert forecast([]).equals(forecast(None))
    split = [fairs(FAIRS[:2]).lazy(), fairs(FAIRS[2:]).to_pandas()]
    assert forecast(split).equals(forecast(fairs()))


def test_own_days_that_run_out_are_warned_of_though_the_country_goes_on():
    fitted = ps.fit(shops()[0], ps.SetarTree(lags=7), holidays=["US", fairs(FAIRS[:2])])
    for more in (None, "US"):
        with pytest.warns(ps.SetarWarning, match="past the known holidays"):
            fitted.forecast(28, holidays=more)


@pytest.mark.parametrize(
    ("holidays", "cause"),
    [
        (["US", "DE"], "takes only one"),
        (["US", date(2020, 1, 1)], "may hold a country, and frames"),
        (["US", fairs([3, 9])], "both dates and numbered times"),
        (["Atlantis", fairs()], "no country or region"),
    ],
)
def test_a_bad_list_is_refused(holidays, cause):
    with pytest.raises(ps.InputError, match=cause):
        ps.fit(shops()[0], holidays=holidays)
