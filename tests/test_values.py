"""Holes, nulls, short series, and targets of every type and size."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from polars_setar._data.frames.history import prepare
from polars_setar._data.frames.rows import read_rows
from polars_setar._data.frames.spec import DataSpec
from polars_setar._pipeline.needs import ModelNeeds
from tests.frame_helpers import (
    POLICIES,
    POOLED,
    TREE,
    assert_close,
    assert_same,
    at,
    days,
    line,
    noisy,
    quiet,
    refused,
    warned,
    with_value,
)

HOLES = at("11", date(2024, 1, 20), date(2024, 1, 21), date(2024, 2, 10))


def test_lags_go_by_time():
    whole = line(days(44))
    history = whole.head(40).filter(~pl.col("ds").dt.day().is_in([11, 12, 20]))
    result, warning = warned("gaps", history.setar.fit_forecast, 4, POOLED)
    assert_close(result["forecast"], whole["y"].tail(4))
    assert warning.report.row(0)[:4] == ("a", 37, 38 - 4 - 3, 3)
    assert warning.report.columns == ["unique_id", "n_values", "n_windows", "n_missing", "note"]


def test_a_hole_in_the_last_window_is_bridged():
    whole = line(days(24))
    result, _ = warned("gaps", whole.head(20).filter(pl.col("ds").dt.day() != 19).setar.fit, POOLED)
    assert_close(result.forecast(4)["forecast"], whole["y"].tail(4))


@pytest.mark.parametrize("missing", POLICIES)
def test_absent_rows_nulls_and_nans_are_alike(missing):
    frame = noisy()
    with quiet():
        absent = frame.filter(~HOLES).setar.fit_forecast(3, TREE, missing=missing)
        for nothing in (None, float("nan")):
            nulled = with_value(frame, HOLES, nothing)
            assert_same(nulled.setar.fit_forecast(3, TREE, missing=missing), absent)


@pytest.mark.parametrize(
    ("missing", "filled"),
    [
        ("zero", pl.col("y").fill_null(0)),
        ("forward", pl.col("y").forward_fill()),
        ("interpolate", pl.col("y").interpolate()),
    ],
)
def test_filling_equals_filling_by_hand(missing, filled):
    frame = noisy().with_columns(x=pl.int_range(pl.len()) % 5 * 1.0)
    by_hand = with_value(with_value(frame, HOLES, None), HOLES, None, "x")
    by_hand = by_hand.with_columns(filled, pl.col("x").forward_fill())
    options = {"covariates": ["x"], "calendar": ["weekday"]}
    fitted, _ = warned("filled", frame.filter(~HOLES).setar.fit, POOLED, missing=missing, **options)
    future = noisy(days(3, date(2024, 3, 1))).with_columns(x=1.0)
    expected = by_hand.setar.fit_forecast(3, POOLED, future=future, **options)
    assert_close(fitted.forecast(3, future=future)["forecast"], expected["forecast"], 1e-9)
    assert fitted.report()["n_missing"].to_list() == [0, 3, 0, 0]


def test_missing_error_names_the_holes():
    with refused("series '11'", "2024-01-20", "2024-02-10", "missing="):
        noisy().filter(~HOLES).setar.fit(TREE, missing="error")


def test_a_sales_table_is_filled_up_to_the_latest_time():
    sold = (pl.col("y") > 20) | (pl.col("ds") == date(2024, 1, 1)) | at("10", date(2024, 2, 29))
    dense = with_value(noisy(), ~sold, 0.0)
    sparse = noisy().filter(sold)
    assert sparse.group_by("unique_id").agg(pl.col("ds").max())["ds"].n_unique() > 1
    result, _ = warned("filled", sparse.setar.fit_forecast, 3, TREE, missing="zero")
    assert_same(result, dense.setar.fit_forecast(3, TREE))


def test_a_sales_table_gets_advice_on_its_absent_rows():
    sales = noisy().with_columns(promo=pl.col("y") > 20).filter(pl.col("y") > 19)
    warned('pass missing="zero"', sales.setar.fit, TREE)
    warned("repeat the covariates", sales.setar.fit, TREE, covariates="promo", missing="zero")


@pytest.mark.parametrize("missing", [*POLICIES, "error"])
def test_a_series_starts_at_its_first_value(missing):
    early = (pl.col("unique_id") == "12") & (pl.col("ds") < date(2024, 1, 20))
    fitted = with_value(noisy(), early, None).setar.fit(TREE, missing=missing)
    assert_same(fitted.forecast(3), noisy().filter(~early).setar.fit_forecast(3, TREE))
    assert fitted.report().row(2) == ("12", 41, 38, 0, "starts at its first value")


@pytest.mark.parametrize("missing", [*POLICIES, "error"])
def test_the_forecast_starts_after_the_last_value(missing):
    late = pl.col("ds") > date(2024, 2, 20)
    result = with_value(noisy(), late, None).setar.fit_forecast(3, TREE, missing=missing)
    assert_same(result, noisy().filter(~late).setar.fit_forecast(3, TREE))


def test_short_and_empty_series_are_reported_in_one_warning():
    nothing = line(days(5), "nothing").with_columns(y=pl.lit(None, pl.Float64))
    frame = pl.concat([line(days(1), "one", 7.0), nothing, line(days(30))])
    result, warning = warned("'nothing'.*'one'", frame.setar.fit_forecast, 2, POOLED, level=80)
    assert result["unique_id"].to_list() == ["one", "one", "nothing", "nothing", "a", "a"]
    assert result["ds"].dt.day().to_list() == [2, 3, 6, 7, 31, 1]
    assert_close(result["forecast"].drop_nulls(), [7, 7, 70, 72])
    assert result.null_count().row(0) == (0, 0, 2, 2, 2)
    assert warning.report["n_values"].to_list() == [1, 0]


def test_the_warning_points_at_the_callers_line():
    with pytest.warns(ps.SetarWarning) as caught:
        noisy().filter(~HOLES).lazy().setar.fit_forecast(1, TREE).collect()
    assert [warning.filename for warning in caught] == [__file__]


def test_every_series_too_short():
    frame = pl.concat([line(days(6)), line(days(8), "b")])
    with refused("8"):
        frame.setar.fit(ps.SetarTree(lags=12))
    assert_close(frame.setar.fit_forecast(1, ps.SetarTree())["forecast"], [22, 26])
    with refused("null in every row"):
        frame.with_columns(y=None).setar.fit(TREE)


def test_holes_that_leave_no_window_are_blamed():
    with refused('missing="zero"'):
        noisy().filter(pl.col("ds").dt.weekday() < 7).setar.fit(ps.SetarTree(lags=7))


@pytest.mark.parametrize("model", [ps.SetarTree(), ps.SetarForest()], ids=["tree", "forest"])
@pytest.mark.parametrize(
    "shape",
    [lambda t: 0 * t, lambda t: 0 * t + 4.5, lambda t: 3 * t + 1, lambda t: (t % 7) ** 2],
    ids=["zero", "constant", "line", "cycle"],
)
def test_exact_patterns_are_continued_exactly(shape, model):
    values = shape(np.arange(90.0))
    history = line(days(80)).with_columns(y=values[:80])
    result = history.setar.fit_forecast(10, model, level=[95])
    for column in ("forecast", "forecast-lo-95", "forecast-hi-95"):
        assert_close(result[column], values[80:])


@pytest.mark.parametrize("dtype", [pl.Int16, pl.UInt64, pl.Float32, pl.Decimal(9, 2), pl.String])
def test_any_numeric_target_is_read_as_floats(dtype):
    frame = noisy().with_columns((pl.col("y") * 10).round())
    assert_same(
        frame.cast({"y": dtype}).setar.fit_forecast(3, TREE), ps.fit_forecast(frame, 3, TREE)
    )


def test_booleans_and_padded_text_are_numbers():
    flags = noisy().with_columns(pl.col("y") > 20)
    expected = flags.cast({"y": pl.Float64}).setar.fit_forecast(3, POOLED)
    padded = flags.with_columns(y=pl.format(" {} ", pl.col("y").cast(pl.Int8)))
    for frame in (flags, padded):
        assert_same(frame.setar.fit_forecast(3, POOLED), expected)


@pytest.mark.parametrize("text", ["1,5", "n/a", "$3"])
def test_text_that_is_no_number_is_quoted(text):
    with refused(repr(text), "2024-01-20 in series '11'"):
        with_value(noisy().cast({"y": pl.String}), HOLES, text).setar.fit(TREE)


@pytest.mark.parametrize("value", [float("inf"), -float("inf"), 1e200])
def test_infinity_is_located(value):
    frame = with_value(with_value(noisy(), HOLES, value), at("10", date(2024, 1, 9)), None)
    with refused("'y'", "2024-01-20 in series '11'"):
        frame.setar.fit(TREE)


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_forecasts_scale_with_the_data(scale):
    scaled = noisy().with_columns(pl.col("y") * scale).setar.fit_forecast(5, TREE)
    assert_close(scaled["forecast"] / scale, noisy().setar.fit_forecast(5, TREE)["forecast"])


def test_noise_on_a_high_level():
    whole = noisy(days(205))
    late = pl.col("ds") > days(200)[-1]
    errors = []
    for level in (0, 1e9):
        result = whole.filter(~late).with_columns(pl.col("y") + level).setar.fit_forecast(5, TREE)
        errors.append((result["forecast"] - level - whole.filter(late)["y"]).abs().mean())
    assert errors[1] < 1.1 * errors[0]


def test_negative_values_cannot_be_logged():
    frame = with_value(noisy(), HOLES, -1.0)
    with refused("negative", "series '11'"):
        frame.setar.fit(ps.SetarTree(transform="log"))
    with quiet():
        assert frame.setar.fit_forecast(3)["forecast"].is_between(0, 40).all()


def test_a_tidy_target_is_not_copied():
    frame = noisy().rechunk()
    panel = prepare(read_rows(frame, DataSpec.checked()), ModelNeeds(TREE)).panel
    assert np.shares_memory(panel.values, frame["y"].to_numpy())
