"""Outside models go through the frame's methods, and `fit` refuses them."""

import polars as pl
import pytest

import polars_setar as ps

HISTORY = pl.DataFrame({"unique_id": "a", "ds": range(8), "y": [1.0, 2.0] * 4})
FIVE = ps.External(lambda history, future, quantiles: future.with_columns(forecast=5.0))


def test_the_frame_method_takes_an_outside_model():
    assert HISTORY.setar.fit_forecast(2, FIVE)["forecast"].to_list() == [5.0, 5.0]


@pytest.mark.parametrize("model", [FIVE, ps.Blend({"ours": ps.SeasonalNaive(), "five": FIVE})])
def test_fit_refuses_a_model_that_a_file_cannot_hold(model):
    with pytest.raises(ps.InputError, match="holds no code"):
        HISTORY.setar.fit(model)
