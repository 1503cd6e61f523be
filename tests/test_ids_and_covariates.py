"""Ids of any type, awkward column names, and covariates through the horizon."""

from datetime import date, datetime

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from tests.frame_helpers import (
    POOLED,
    TREE,
    assert_close,
    assert_same,
    at,
    days,
    driven,
    line,
    noisy,
    quiet,
    refused,
    shuffled,
    warned,
    with_value,
)

FOREST = ps.SetarForest(lags=3, n_trees=3)
DRIVERS = {"covariates": ["price", "event"]}
FIRST_AHEAD = date(2024, 3, 1)


@pytest.mark.parametrize(
    "dtype",
    [pl.Int32, pl.Float64, pl.Decimal(5, 1), pl.Categorical, pl.Enum(["13", "12", "11", "10"])],
)
def test_ids_are_matched_by_value(dtype):
    result = noisy().cast({"unique_id": dtype}).setar.fit_forecast(3, FOREST)
    assert result["unique_id"].dtype == dtype
    assert result.equals(noisy().setar.fit_forecast(3, FOREST).cast({"unique_id": dtype}))


def test_series_come_in_order_of_first_appearance():
    frame = shuffled(noisy())
    result = frame.setar.fit_forecast(2, TREE)
    assert (
        result["unique_id"].gather_every(2).equals(frame["unique_id"].unique(maintain_order=True))
    )


def test_several_id_columns_or_none():
    number = pl.col("unique_id").cast(pl.Int8)
    frame = noisy().with_columns(store=number // 2, item=(number % 2).cast(pl.String))
    result = frame.setar.fit_forecast(3, TREE, id_col=["store", "item"])
    assert result.columns == ["store", "item", "ds", "forecast"]
    assert result.gather_every(3)["store", "item"].rows() == [
        (5, "0"),
        (5, "1"),
        (6, "0"),
        (6, "1"),
    ]
    assert_close(result["forecast"], noisy().setar.fit_forecast(3, TREE)["forecast"], 1e-9)
    alone = line(range(10)).drop("unique_id").setar.fit_forecast(1, POOLED, id_col=None)
    assert alone.columns == ["ds", "forecast"]
    assert_close(alone.row(0), [10, 30])


def test_blank_lines_are_ignored_but_null_ids_are_not():
    text = noisy().write_csv().replace("\n11,", '\n,,\n"",,\n11,', 1) + ",,\n"
    frame = pl.read_csv(text.encode(), schema_overrides={"unique_id": pl.String})
    expected = noisy().setar.fit_forecast(3, TREE).cast({"ds": pl.String})
    assert_same(frame.setar.fit_forecast(3, TREE), expected)
    with refused("'unique_id' is null", "2024-01-09"):
        with_value(noisy(), at("11", date(2024, 1, 9)), None, "unique_id").setar.fit(TREE)


@pytest.mark.parametrize("name", ["Y", " y ", "\ufeffy"])
def test_an_absent_column_gets_the_nearest_match(name):
    with refused("no column 'y'", "'unique_id', 'ds'", f"Did you mean {name!r}"):
        noisy().rename({"y": name}).lazy().setar.fit_forecast(1)


def test_a_file_read_with_the_wrong_separator():
    with refused("separator"):
        pl.read_csv(noisy().write_csv(separator=";").encode()).setar.fit(TREE)


def test_ids_that_differ_only_in_spaces_are_pointed_out():
    frame = with_value(noisy(), at("11", *days(30)), "11\xa0", "unique_id")
    _, warning = warned("only in spaces", frame.setar.fit, TREE)
    assert warning.report["unique_id"].to_list() == ["11\xa0", "11"]


def renamed(frame, names):
    return pl.DataFrame({names.get(column.name, column.name): column for column in frame})


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "names",
    [
        ("^a.*$", "*", "^.*$", "", "{}"),
        ("len", "value", "index", "lag_1", "cutoff"),
        ("note", "row", "forecast", "id0", "weekday"),
    ],
)
def test_column_names_are_only_names(names, lazy):
    history, future, truth = driven()
    names = dict(zip(["unique_id", "ds", "y", "price", "event"], names, strict=True))
    history, future = renamed(shuffled(history), names), renamed(future, names)
    id_col, time_col, target_col, *covariates = names.values()
    data = {"id_col": id_col, "time_col": time_col, "target_col": target_col}
    data |= {"covariates": covariates, "calendar": ["weekday"]}
    if lazy:
        result = (
            history.lazy().setar.fit_forecast(4, POOLED, future=future.lazy(), **data).collect()
        )
    else:
        fitted = history.setar.fit(POOLED, **data)
        assert sorted(fitted.report().get_column(id_col).to_list()) == ["a", "b", "c"]
        result = fitted.forecast(4, future=future)
    assert result.columns == [id_col, time_col, "forecast"]
    assert_close([row[2] for row in sorted(result.rows())], truth)


def test_a_clash_with_the_result_points_to_alias():
    frame = noisy().rename({"ds": "forecast"})
    with refused("'forecast'", "alias"):
        frame.lazy().setar.fit_forecast(1, TREE, time_col="forecast")
    result = frame.setar.fit_forecast(1, TREE, time_col="forecast", alias="f", level=[80, 99.5])
    assert result.columns[1:] == ["forecast", "f", "f-lo-80", "f-hi-80", "f-lo-99.5", "f-hi-99.5"]


FUTURES = {
    "as it is": lambda f: f,
    "shuffled and lazy": lambda f: shuffled(f).lazy(),
    "extra columns": lambda f: f.with_columns(y=-1.0, other=pl.lit([1])),
    "extra series": lambda f: pl.concat([f.with_columns(unique_id=pl.lit("z")).head(4), f]),
    "blank rows": lambda f: pl.concat([f.clear(2), f]),
    "other types": lambda f: f.cast(
        {"unique_id": pl.Categorical, "ds": pl.Datetime("ns"), "event": pl.Categorical}
    ),
    "text": lambda f: f.with_columns(pl.col("ds").dt.to_string("%d %b %Y")).cast(pl.String),
}


@pytest.mark.parametrize("change", FUTURES.values(), ids=FUTURES)
def test_future_is_joined_by_id_and_time(change):
    history, future, truth = driven()
    result = history.setar.fit_forecast(3, POOLED, future=change(future), **DRIVERS)
    assert_close(result["forecast"], truth.to_numpy().reshape(3, 4)[:, :3].ravel())


def test_future_may_be_in_another_zone_but_not_in_none():
    history, future, truth = driven()
    local = pl.col("ds").cast(pl.Datetime).dt.replace_time_zone("Asia/Tokyo")
    fitted = history.with_columns(local).setar.fit(POOLED, **DRIVERS)
    for same_times in (future, future.with_columns(local.dt.convert_time_zone("UTC"))):
        assert_close(fitted.forecast(4, future=same_times)["forecast"], truth)
    with refused("no time zone"):
        fitted.forecast(4, future=future.cast({"ds": pl.Datetime}))


@pytest.mark.parametrize("missing", ["skip", "zero"])
def test_trailing_rows_supply_covariates_unless_future_does(missing):
    history, future, truth = driven()
    fitted = pl.concat([history, future], how="diagonal").setar.fit(
        POOLED, missing=missing, **DRIVERS
    )
    assert_close(fitted.forecast(4)["forecast"], truth)
    dearer = future.tail(1).with_columns(pl.col("price") + 1)
    assert_close(fitted.forecast(4, future=dearer)["forecast"] - truth, [0] * 11 + [3])


def test_future_that_is_absent_short_or_repeated():
    history, future, _ = driven()
    fitted = history.setar.fit(POOLED, **DRIVERS)
    with refused("future was not given", "from 2024-03-01 to 2024-03-04", "in series 'a'"):
        fitted.forecast(4)
    with refused("to 2024-03-06", "runs from 2024-03-01 to 2024-03-04", "03-05 in series 'a'"):
        fitted.forecast(6, future=future)
    with refused("1 of the rows", "2024-03-04 in series 'c'"):
        fitted.forecast(4, future=future.head(-1))
    with refused("duplicate", "2024-03-01 in series 'a'"):
        fitted.forecast(4, future=pl.concat([future, future.head(1)]))
    with refused("future has no column 'price'"):
        history.lazy().setar.fit_forecast(4, future=future.drop("price"), **DRIVERS)
    with refused("covariates names no column"):
        history.lazy().setar.fit_forecast(4, future=future)
    with refused("2024-03-01 in series 'a'"):
        fitted.forecast(
            4, future=future.with_columns(ds=pl.col("ds").dt.combine(datetime.max.time()))
        )


def test_an_unseen_category_is_taken_as_the_lowest():
    history, future, _ = driven()
    fitted = history.setar.fit(POOLED, **DRIVERS)
    lowest = fitted.forecast(4, future=with_value(future, at("b", FIRST_AHEAD), "a_none", "event"))
    for unseen in ("strike", None):
        changed = with_value(future, at("b", FIRST_AHEAD), unseen, "event")
        result, warning = warned("unseen.*'event'", fitted.forecast, 4, future=changed)
        assert_same(result, lowest)
        assert warning.report["unique_id"].to_list() == ["b"]


def test_null_is_a_level_of_its_own():
    history, future, truth = driven()
    nulled = pl.col("event").replace("sale", None)
    fitted = history.with_columns(nulled).setar.fit(POOLED, **DRIVERS)
    assert_close(fitted.forecast(4, future=future.with_columns(nulled))["forecast"], truth)


def test_numbers_and_booleans_as_categories():
    history, future, truth = driven()
    coded = pl.col("event").replace_strict({"a_none": 9, "fair": 100, "sale": 10})
    fitted = history.with_columns(coded).setar.fit(POOLED, categorical=["event"], **DRIVERS)
    result = fitted.forecast(4, future=future.with_columns(coded.cast(pl.Float32)))
    assert_close(result["forecast"], truth)
    flags = {"fair": pl.col("event") == "fair", "sale": pl.col("event") == "sale"}
    fitted = history.with_columns(**flags).setar.fit(POOLED, covariates=["price", *flags])
    result = fitted.forecast(4, future=future.with_columns(**flags).cast({"fair": pl.Int8}))
    assert_close(result["forecast"], truth)


def test_a_null_number_is_skipped_in_training_and_refused_ahead():
    history, future, truth = driven()
    unpriced = with_value(history, at("b", *days(10)), None, "price")
    fitted, _ = warned("null covariate.*'price'", unpriced.setar.fit, POOLED, **DRIVERS)
    assert fitted.report()["n_windows"].to_list() == [58, 50, 58]
    assert_close(fitted.forecast(4, future=future)["forecast"], truth)
    with refused("'price' is null", "2024-03-01 in series 'b'"):
        fitted.forecast(4, future=with_value(future, at("b", FIRST_AHEAD), None, "price"))


def sloped(slopes):
    lines = [line(days(20), name, slope=slope) for name, slope in slopes.items()]
    return pl.concat(lines).with_columns(slope=pl.col("unique_id").replace_strict(slopes))


def test_static_columns_reach_new_series():
    model = ps.SetarTree(lags=1, max_depth=0, bounds=None)
    fitted = sloped({"a": 1.0, "b": 3.0}).setar.fit(model, static=["slope"])
    assert_close(fitted.forecast(2)["forecast"], [30, 31, 70, 73])
    assert_close(sloped({"c": 5.0}).setar.forecast(fitted, 2)["forecast"], [110, 115])
    by_id = sloped({"a": 0.0, "b": 3.0}).setar.fit(model, static=["unique_id"])
    result, _ = warned("unseen", sloped({"c": 5.0}).setar.forecast, by_id, 1)
    assert_close(result["forecast"], [105])


def test_a_static_column_must_be_constant_and_known():
    frame = sloped({"a": 1.0, "b": 3.0})
    with refused("'slope' varies", "series 'b'", "2024-01-09", "covariates"):
        with_value(frame, at("b", date(2024, 1, 9)), 4.0, "slope").setar.fit(POOLED, static="slope")
    with refused("'slope' is null", "series 'b'"):
        ps.fit_forecast(with_value(frame, at("b", *days(20)), None, "slope"), 1, static="slope")


def test_constant_duplicate_and_collinear_covariates():
    history, future, truth = driven()
    extras = {
        "one": 1.0,
        "same": pl.lit("x"),
        "copy": pl.col("price"),
        "twice": 2 * pl.col("price"),
    }
    history, future = history.with_columns(**extras), future.with_columns(**extras)

    def forecast(model, *more):
        covariates = ["price", "event", *more]
        return history.setar.fit_forecast(4, model, future=future, covariates=covariates)

    with quiet():
        assert_same(forecast(FOREST, "one", "same", "copy"), forecast(FOREST))
    assert_close(forecast(POOLED, "twice")["forecast"], truth)


@pytest.mark.parametrize(
    ("data", "mention"),
    [
        ({"covariates": ["y"]}, "the target 'y'"),
        ({"static": ["ds"]}, "calendar"),
        ({"covariates": ["price"], "static": ["price"]}, "both"),
        ({"categorical": ["event"]}, "covariates or static"),
        ({"covariates": [3]}, "column names"),
        ({"covariates": ["when"]}, "must hold numbers"),
        ({"calendar": ["weekdays"]}, "did you mean 'weekday'"),
        ({"time_col": "y"}, "different columns"),
        ({"target_col": "when"}, "must hold numbers"),
    ],
)
def test_columns_in_the_wrong_role(data, mention):
    with refused(mention):
        driven()[0].with_columns(when="ds").lazy().setar.fit_forecast(1, **data)


def test_calendar_parts_carry_a_weekly_pattern():
    whole = line(days(70)).with_columns(y=pl.col("ds").dt.weekday().cast(pl.Float64) ** 2)
    model = ps.SetarTree(lags=1, max_depth=0, intercept=True)
    result = whole.head(60).setar.fit_forecast(10, model, calendar=["weekday", "month"])
    assert_close(result["forecast"], whole["y"].tail(10))
    with refused("needs dates"):
        line(np.arange(20)).setar.fit(model, calendar=["weekday"])


def test_a_covariate_with_no_values_is_ignored_and_reported():
    frame = line(range(20)).with_columns(price=pl.lit(None, pl.Float64))
    warned("null throughout.*'price'", ps.fit, frame, TREE, covariates="price")
