"""`weight_col`: how much a row counts, and values that were not observed."""

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from polars_setar._data.panel import Panel
from polars_setar._predict.unobserved import with_stand_ins
from tests.frame_helpers import (
    POLICIES,
    POOLED,
    TREE,
    assert_close,
    assert_same,
    at,
    days,
    noisy,
    refused,
    shuffled,
    with_value,
)
from tests.shops import shops

pytestmark = [pytest.mark.polars, pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")]

DAYS = days(314)
ROWS = shops(314, lift=0).with_columns(w=1.0)
HISTORY, LATER = ROWS.filter(pl.col("ds") < DAYS[300]), ROWS.filter(pl.col("ds") >= DAYS[300])
SOLD_OUT = with_value(with_value(HISTORY, at("s0", *DAYS[265:]), 0), at("s0", *DAYS[265:]), 0, "w")


@pytest.mark.parametrize("model", [None, TREE, ps.SetarForest(lags=3), ps.SeasonalNaive()])
def test_weights_of_one_or_null_change_nothing(model):
    rows = noisy().with_columns(w=pl.when(pl.col("y") > 20).then(True))
    found = ps.fit_forecast(rows, 7, model, level=80, weight_col="w")
    assert found.equals(ps.fit_forecast(rows, 7, model, level=80))


def test_pooled_regression_is_weighted_least_squares():
    rows = noisy(n_series=1).with_columns(w=np.random.default_rng(0).random(60) * 5)
    y, roots = rows["y"].to_numpy(), rows["w"].sqrt().to_numpy()[2:]
    lags = np.column_stack([y[1:-1], y[:-2]])
    expected = np.linalg.lstsq(lags * roots[:, None], y[2:] * roots, rcond=None)[0]
    fitted = ps.fit(rows, POOLED, weight_col="w")
    assert_close(fitted.coefficients()["coefficient"], expected, 1e-9)
    assert fitted.leaves()["n_rows"].to_list() == [58]


@pytest.mark.parametrize("model", [None, ps.SetarTree(lags=14), ps.SeasonalNaive()])
def test_an_item_that_sold_out_is_forecast_at_its_true_demand(model):
    found = ps.fit_forecast(SOLD_OUT, 14, model, level=80, weight_col="w").filter(unique_id="s0")
    truth = LATER.filter(unique_id="s0")
    assert found["ds"].equals(truth["ds"])
    assert (found["forecast"] / truth["demand"] - 1).abs().mean() < 0.08
    assert (found["forecast-hi-80"] / found["forecast-lo-80"]).min() > 1.1


@pytest.mark.parametrize("missing", POLICIES)
def test_a_value_of_weight_zero_is_never_read(missing):
    hidden = at("10", *days(60)[:2], *days(60)[30:33], *days(60)[56:])
    gaps = at("10", days(60)[29], days(60)[33], days(60)[58])
    rows = noisy().with_columns(w=~hidden).filter(~gaps)
    found = [
        ps.fit_forecast(with_value(rows, hidden, value), 3, TREE, weight_col="w", missing=missing)
        for value in (0.0, 1e6, None)
    ]
    assert found[0].equals(found[1])
    assert found[0].equals(found[2])
    assert found[0]["ds"].min() == days(61)[-1]


@pytest.mark.parametrize(
    ("missing", "filled"),
    [("skip", [None] * 2), ("zero", [0, 0]), ("forward", [2, 2]), ("interpolate", [4, 8])],
)
def test_gaps_are_filled_from_observed_values_alone(missing, filled):
    rows = pl.DataFrame({"ds": [0, 1, 3, 5, 6, 7], "y": [1, 2, 99, 10, 7, 99]})
    rows = rows.with_columns(w=pl.col("y") != 99)
    by_hand = pl.DataFrame({"ds": range(7), "y": [1, 2, filled[0], None, filled[1], 10, 7]})
    model = ps.SetarTree(lags=1, max_depth=0)
    found = ps.fit(rows, model, id_col=None, freq=1, weight_col="w", missing=missing)
    assert found.coefficients().equals(ps.fit(by_hand, model, id_col=None).coefficients())


def test_stand_ins_equal_a_naive_search():
    random = np.random.default_rng(0)
    weights = 1.0 * (random.random(90) < 0.6)
    weights[[0, 40]] = 1
    values = np.where(weights > 0, random.random(90), np.nan)
    expected = values.copy()
    for row in np.flatnonzero(weights == 0):
        past = values[(0 if row < 40 else 40) : row][::-1]
        alike = [value for value in past[6::7] if not np.isnan(value)][:3]
        expected[row] = np.mean(alike) if alike else past[~np.isnan(past)][0]
    panel = Panel(values, np.array([0, 40, 90]), np.zeros(2, np.uint64), weights=weights)
    assert_close(with_stand_ins(panel, 7, 3).values, expected, 1e-12)


def test_autosetar_follows_the_heavier_rows_whatever_their_unit_or_order():
    is_doubtful = pl.col("ds").dt.ordinal_day() % 3 == 0
    rows = HISTORY.with_columns(
        y=pl.col("y") * (1 + 0.5 * is_doubtful), w=pl.when(is_doubtful).then(0.01).otherwise(1)
    )
    model = ps.AutoSetar(objective="mean")
    found = ps.fit_forecast(rows, 14, model, weight_col="w")
    errors = [
        abs((each["forecast"] / LATER["demand"]).mean() - 1)
        for each in (found, ps.fit_forecast(rows, 14, model))
    ]
    assert errors[0] < errors[1] / 2
    scaled = shuffled(rows.with_columns(pl.col("w") * 1024))
    assert_same(ps.fit_forecast(scaled, 14, model, weight_col="w"), found)


def test_a_stock_out_does_not_dent_a_hierarchy_or_count_in_a_backtest():
    found = ps.fit_forecast(SOLD_OUT, 14, weight_col="w", hierarchy=[[]]).filter(grouping="total")
    assert abs(found["forecast"].sum() / LATER["demand"].sum() - 1) < 0.03
    windows = ps.backtest(SOLD_OUT.lazy(), 7, TREE, weight_col="w").collect()
    assert set(windows["unique_id"]) == set(ROWS["unique_id"]) - {"s0"}


def test_only_a_fitted_model_may_go_without_the_column():
    fitted = ps.fit(SOLD_OUT, TREE, weight_col="w")
    without = ps.forecast(HISTORY.drop("w").lazy(), fitted, 3).collect()
    assert without.equals(ps.forecast(HISTORY, fitted, 3))
    with refused("no column 'w' (weight_col)"):
        ps.fit(HISTORY.drop("w"), TREE, weight_col="w")


@pytest.mark.parametrize(("weight", "cause"), [(-1.0, "negative"), (np.inf, "infinite")])
def test_a_bad_weight_is_located(weight, cause):
    with refused("the weight 'w'", cause, "2024-01-03 in series 's1'"):
        ps.fit(with_value(HISTORY, at("s1", DAYS[2]), weight, "w"), TREE, weight_col="w")
    with refused("of weight 0 in every row"):
        ps.fit(HISTORY.with_columns(w=0), TREE, weight_col="w")
