"""Public datasets, as untidy as they come."""

import polars as pl
import pytest

import polars_setar as ps
from tests.frame_helpers import quiet
from tests.shared_data import dataset, train_test

EVERY_ROW = pl.lit(True)
CASES = {
    "rossmann with gaps": ("rossmann", ~pl.col("filled"), {}),
    "rossmann with gaps and covariates": (
        "rossmann",
        ~pl.col("filled"),
        {"covariates": ["Open", "Promo", "StateHoliday"], "static": ["StoreType", "Assortment"]},
    ),
    "m5 with covariates": (
        "m5_hobbies2_2stores",
        EVERY_ROW,
        {"covariates": ["sell_price", "snap", "event_type"], "static": ["store_id"]},
    ),
    "m5 without its zeros": ("m5_hobbies2_2stores", pl.col("y") > 0, {"missing": "zero"}),
    "walmart": ("walmart_weekly", EVERY_ROW, {}),
    "walmart with covariates": (
        "walmart_weekly",
        EVERY_ROW,
        {"covariates": ["IsHoliday", "Temperature"], "static": ["Type", "Size"]},
    ),
    "electricity prices": ("epf_short", EVERY_ROW, {"covariates": ["Exogenous1", "Exogenous2"]}),
}


@pytest.mark.parametrize(("name", "kept", "data"), CASES.values(), ids=CASES)
def test_every_series_gets_finite_forecasts_for_the_right_times(name, kept, data):
    frame, info = dataset(name)
    history, actual = train_test(frame, info["h"])
    future = actual if "covariates" in data else None
    history = history.filter(kept)
    model = ps.SetarTree(lags=info["lags"], max_depth=2)
    with quiet():
        result = history.setar.fit_forecast(info["h"], model, future=future, **data)
    assert result["unique_id", "ds"].equals(actual["unique_id", "ds"])
    assert result["forecast"].is_finite().sum() == actual.height
