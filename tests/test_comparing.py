"""Several models in one call, and backtests at chosen cutoffs."""

from datetime import date, datetime

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_setar as ps
from tests.frame_helpers import TREE, at, days, driven, line, months, noisy, quiet, refused, warned

pytestmark = pytest.mark.polars

NAIVE = ps.SeasonalNaive()
MODELS = {"^tree.*$": TREE, "naive": NAIVE}


def assert_as_each_alone(call, data, **arguments):
    together = call(data, 4, MODELS, **arguments)
    expected = {}
    for name, model in MODELS.items():
        expected |= call(data, 4, model, alias=name, **arguments).to_dict()
    assert together.columns == list(expected)
    assert together.equals(pl.DataFrame(expected))
    lazy = call(data.lazy(), 4, MODELS, **arguments)
    assert lazy.collect_schema() == together.schema
    assert lazy.collect().equals(together)


def test_each_model_of_a_dict_forecasts_what_it_would_alone():
    history, future, _ = driven()
    assert_as_each_alone(
        ps.fit_forecast, history, covariates="price", future=future, level=80, quantiles=0.95
    )
    assert_as_each_alone(ps.fit_forecast, history, hierarchy=[[]])


@pytest.mark.parametrize("more", [{"level": 80}, {"refit": False}, {"hierarchy": [[]]}])
def test_each_model_of_a_dict_backtests_as_it_would_alone(more):
    assert_as_each_alone(ps.backtest, driven()[0], covariates="price", n_windows=2, **more)


def test_models_are_compared_on_the_same_rows_with_one_warning():
    # The tree cannot forecast "a" without its price, though the baseline could.
    data = driven()[0].with_columns(price=pl.when(~at("a", days(60)[-2])).then("price"))
    arguments = {"covariates": "price", "n_windows": 1, "hierarchy": [[]]}
    windows, _ = warned("'a': left out", ps.backtest, data, 4, MODELS, **arguments)
    expected = ps.backtest(data.filter(pl.col("unique_id") != "a"), 4, NAIVE, **arguments)
    assert windows["y", "naive"].rows() == expected["y", "forecast"].rows()


@pytest.mark.parametrize("call", [ps.fit_forecast, ps.backtest])
@pytest.mark.parametrize(
    ("model", "more", "mention"),
    [
        ({"ds": NAIVE}, {}, "named 'ds' clashes with the column 'ds'"),
        ({"y": NAIVE}, {}, "named 'y' clashes"),
        ({"a": NAIVE, "a-lo-80": NAIVE}, {"level": 80}, "clashes with the column 'a-lo-80'"),
        ({}, {}, "empty dict"),
        ({1: NAIVE}, {}, "name must be a column name, got 1"),
        ({"a": ps.SeasonalNaive}, {}, "for the model named 'a', model must be"),
        ({"a": NAIVE}, {"alias": "b"}, "alias='b' cannot go with a dict"),
        ([NAIVE], {}, "as a dict"),
    ],
)
def test_bad_models_are_refused_before_anything_is_read(call, model, more, mention):
    with refused(mention):
        call(noisy().lazy(), 4, model, **more)


def test_fit_takes_one_model():
    with refused("only fit_forecast and backtest take a dict"):
        ps.fit(noisy(), MODELS)


@pytest.mark.parametrize(
    "cutoffs",
    [
        [date(2024, 2, 24), date(2024, 2, 19), date(2024, 2, 24)],
        ["2024-02-19", "2024-02-24"],
        [datetime(2024, 2, 19, 12), datetime(2024, 2, 24)],
        np.array(["2024-02-19", "2024-02-24"], dtype="datetime64[D]"),
        pl.Series([date(2024, 2, 19), date(2024, 2, 24)]),
    ],
)
def test_cutoffs_give_the_windows_that_counting_back_does(cutoffs):
    expected = ps.backtest(noisy(), 5, TREE, n_windows=2)
    assert_frame_equal(ps.backtest(noisy().lazy(), 5, TREE, cutoffs=cutoffs).collect(), expected)


def test_a_cutoff_between_steps_stands_for_the_earlier():
    data = line(months(30, date(2022, 1, 1)))
    windows = ps.backtest(data, 1, NAIVE, cutoffs=date(2023, 11, 30))
    assert windows["ds", "cutoff"].rows() == [(date(2023, 12, 1), date(2023, 11, 1))]
    with refused("2023-11-02 and 2023-11-30 fall in the same step"):
        ps.backtest(data, 1, NAIVE, cutoffs=[date(2023, 11, 30), date(2023, 11, 2)])


@pytest.mark.parametrize("missing", ["skip", "zero"])
def test_a_window_ends_with_the_data_and_leaves_out_series_that_start_later(missing):
    data = pl.concat([line(range(20)), line(range(18, 20), "late")])
    with quiet():
        windows = ps.backtest(data, 5, NAIVE, cutoffs=[16], missing=missing)
    assert windows["unique_id", "ds"].rows() == [("a", 17), ("a", 18), ("a", 19)]


@pytest.mark.parametrize(
    ("arguments", "mention"),
    [
        ({"cutoffs": [date(2023, 12, 31)]}, "cutoff 2023-12-31 is outside the history"),
        ({"cutoffs": [date(2024, 2, 29)]}, "before the last, at 2024-02-29"),
        ({"cutoffs": [5]}, "cannot be compared with the history's dates"),
        ({"cutoffs": np.array(5)}, "cannot be compared"),
        ({"cutoffs": [10**30]}, "cutoffs must list times"),
        ({"cutoffs": ["soon"]}, "'soon'"),
        ({"cutoffs": [object()]}, "cutoffs"),
        ({"cutoffs": [date(2024, 2, 1), 5]}, "of one type"),
        ({"cutoffs": [date(2024, 2, 1), None]}, "holds a null"),
        ({"cutoffs": []}, "cutoffs is empty"),
        ({"cutoffs": [date(2024, 2, 1)], "n_windows": 2}, "one or the other"),
        ({"cutoffs": [date(2024, 2, 1)], "step": 2}, "one or the other"),
    ],
)
def test_bad_cutoffs_are_named(arguments, mention):
    with refused(mention):
        ps.backtest(noisy(), 5, NAIVE, **arguments)
