"""`evaluate` by any column, with weights, and without a history."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_setar as ps
from tests.frame_helpers import refused
from tests.outside_helpers import day, shops

pytestmark = pytest.mark.polars

SALES = shops().with_columns(hot=pl.col("temp") > 15, w=(pl.col("visits") % 3).floor())
NAIVE = ps.SeasonalNaive()
WINDOWS = ps.backtest(SALES, 7, NAIVE, level=80)
JOINED = WINDOWS.join(SALES.drop("y"), on=["unique_id", "ds"], maintain_order="left")
ERROR = (pl.col("forecast") - pl.col("y")).abs()


@pytest.mark.parametrize("history", [None, SALES])
@pytest.mark.parametrize(
    "by",
    [
        "hot",
        "ds",
        pl.col("ds").dt.weekday().alias("weekday"),
        (pl.col("temp") > pl.col("forecast") / 10).alias("both"),
    ],
)
def test_by_a_column_of_either_frame_or_an_expression(by, history):
    expected = JOINED.group_by(by).agg(mae=ERROR.mean()).sort(pl.first())
    for forecast, actual in ((WINDOWS.drop("y"), SALES), (JOINED, None)):
        found = ps.evaluate(forecast.lazy(), actual, history=history, by=by, metrics="mae")
        assert found.collect_schema() == expected.schema
        assert_frame_equal(found.collect(), expected)


def test_a_name_that_is_constant_in_the_history_keeps_its_meaning():
    moved = SALES.with_columns(region=pl.lit("elsewhere"))
    found = ps.evaluate(WINDOWS, moved, history=SALES, by="region")
    assert found["region"].to_list() == ["north", "south"]


@pytest.mark.parametrize("by", [None, "step", ["cutoff"], []])
@pytest.mark.parametrize("actual", [None, SALES])
def test_without_a_history_only_mase_goes(by, actual):
    expected = ps.evaluate(WINDOWS, actual, history=SALES, by=by).drop("mase")
    assert_frame_equal(ps.evaluate(WINDOWS, actual, by=by), expected)


def test_without_a_history_one_time_and_a_hierarchy_will_do():
    windows = ps.backtest(SALES, 1, NAIVE, n_windows=1, hierarchy=[[]])
    found = ps.evaluate(windows, SALES, hierarchy=[[]], by=["grouping", "hot"], metrics="mae")
    assert found.row(-1) == ("total", None, pytest.approx(windows.select(ERROR)[-1, 0]))
    assert ps.evaluate(windows, hierarchy=[[]]).height == 5


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y"])
def test_without_a_history_the_actual_values_say_how_to_read_text(spelling):
    windows = ps.backtest(SALES, 3, NAIVE, cutoffs=day(60)).drop("cutoff", "y")
    spelt = [f.with_columns(pl.col("ds").dt.strftime(spelling)) for f in (windows, SALES)]
    assert_frame_equal(ps.evaluate(*spelt), ps.evaluate(windows, SALES))


def test_a_pooled_metric_counts_a_row_as_often_as_its_weight():
    arguments = {"by": [], "metrics": ["mae", "rmse", "wape", "bias", "pinball", "coverage"]}
    repeated = JOINED[np.arange(JOINED.height).repeat(JOINED["w"].cast(int))]
    expected = ps.evaluate(repeated, **arguments)
    assert_frame_equal(ps.evaluate(JOINED, weight_col="w", **arguments), expected)
    assert_frame_equal(ps.evaluate(WINDOWS, SALES, weight_col="w", **arguments), expected)


def test_a_scaled_metric_weighs_its_series():
    weights = {"a": 5, "b": 0, "c": 1, "d": None}
    weighted = SALES.with_columns(w=pl.col("unique_id").replace_strict(weights))
    each = ps.evaluate(WINDOWS, history=SALES, metrics="rmsse")
    expected = np.average(
        each["rmsse"], weights=each["unique_id"].replace_strict(weights | {"d": 1})
    )
    found = ps.evaluate(WINDOWS, weighted, history=SALES, by=[], metrics="rmsse", weight_col="w")
    assert found.item() == pytest.approx(expected)


def test_totals_over_a_number_of_steps():
    one = SALES.filter(unique_id="a")
    totals = ps.backtest(one, 7, NAIVE, cutoffs=day(99), sum_by=3)
    error = totals.head(2).select(ERROR.mean()).item()
    scale = one["y"].head(100).rolling_sum(3).diff(3).abs().mean()
    for actual in (None, one):
        found = ps.evaluate(totals, actual, history=one, sum_by=3, metrics=["mae", "mase"])
        assert found.row(0)[2:] == pytest.approx((error, error / scale))


def test_a_period_has_the_mean_weight_and_the_one_label_of_its_steps():
    totals = ps.backtest(SALES, 14, NAIVE, cutoffs=day(97), sum_by="1w")
    weekly = SALES.group_by("unique_id", pl.col("ds").dt.truncate("1w")).agg(pl.mean("w"))
    joined = totals.join(weekly, on=["unique_id", "ds"])
    expected = joined.filter(pl.col("unique_id").is_in(["a", "c"]))
    found = ps.evaluate(totals, SALES, sum_by="1w", by="region", weight_col="w", metrics="mae")
    mae = np.average(expected.select(ERROR).to_series(), weights=expected["w"])
    assert found.row(0) == ("north", pytest.approx(mae))
    with refused("'hot', in by, varies within a period"):
        ps.evaluate(totals, SALES, sum_by="1w", by="hot")
    with refused("pass freq, history or actual"):
        ps.evaluate(totals, sum_by="1w")
    assert_frame_equal(
        ps.evaluate(totals, sum_by="1w", freq="1d"), ps.evaluate(totals, SALES, sum_by="1w")
    )


@pytest.mark.parametrize(
    ("arguments", "mention"),
    [
        ({"metrics": "mase"}, "pass history"),
        ({"by": "hott"}, "forecast or actual has no column 'hott'"),
        ({"by": pl.col("nothing") + 1}, "no column 'nothing'"),
        ({"by": pl.col("y").max()}, "must give a value for each row"),
        ({"by": pl.col("blank") > 1}, "'blank', in by, holds no values"),
        ({"by": pl.all()}, "must name the columns it reads"),
        ({"by": ["ds", pl.col("ds").dt.day()]}, "two columns named 'ds'"),
        ({"by": pl.col("ds").dt.day().alias("mae")}, "adds a column named 'mae'"),
        ({"weight_col": "size"}, "actual has no column 'size'"),
        ({"weight_col": "debt"}, "the weight 'debt' is negative"),
    ],
)
def test_bad_arguments_are_named(arguments, mention):
    with refused(mention):
        ps.evaluate(WINDOWS, SALES.with_columns(debt=-1, blank=None), **arguments)
