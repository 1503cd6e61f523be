import numpy as np
import polars as pl
import pytest
import vl_convert
from polars.testing import assert_frame_equal

import polars_setar as ps
from polars_setar._data.frames.groups import Groups
from polars_setar._predict.reconciling import GroupSettings, adjustments
from tests.frame_helpers import TREE, refused, shuffled
from tests.simulated import panel, parted, scaled

pytestmark = pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")

HIERARCHY = [[], ["store"], ["store", "dept"]]
OPTIONS = {"static": ["store", "dept"], "hierarchy": HIERARCHY}
ID = pl.col("unique_id")
FRAME = panel(12, 160).with_columns(
    store=pl.format("s{}", ID // 6), dept=(ID % 2).cast(pl.Int8), promo=pl.col("age") % 9 == 0
)
HISTORY, FUTURE = parted(scaled(FRAME, 1.5, pl.col("promo")), 7)


def assert_coherent(rows, keys=("ds",), columns=("forecast",)):
    for names in HIERARCHY:
        by = [*names, *keys]
        summed = rows.filter(grouping="series").group_by(by).agg(pl.sum(*columns))
        groups = rows.filter(grouping="/".join(names) or "total").select(summed.columns)
        assert_frame_equal(groups.sort(by), summed.sort(by), rel_tol=1e-12)


@pytest.mark.parametrize(
    "model", [None, ps.SetarTree(lags=7, scaling="mean")], ids=["auto", "tree"]
)
def test_groups_equal_their_parts_and_have_intervals_of_their_own(model, tmp_path):
    options = OPTIONS | {"covariates": "promo"}
    plan = HISTORY.lazy().setar.fit_forecast(7, model, level=80, future=FUTURE, **options)
    forecast = plan.collect()
    assert plan.collect_schema() == forecast.schema
    assert forecast.columns[:5] == ["unique_id", "store", "dept", "grouping", "ds"]
    counts = forecast["grouping"].rle().struct.unnest().rows()
    assert counts == [(84, "series"), (7, "total"), (14, "store"), (28, "store/dept")]
    assert forecast.filter(grouping="store").select("unique_id", "dept").null_count().row(0) == (
        14,
        14,
    )
    assert_coherent(forecast)
    width = (pl.col("forecast-hi-80") - pl.col("forecast-lo-80")).sum()
    assert (
        0
        < forecast.filter(grouping="total").select(width).item()
        < forecast.filter(grouping="series").select(width).item()
    )

    ps.fit(HISTORY, model, h=7, **options).save(tmp_path / "model")
    fitted = ps.load(tmp_path / "model")
    assert fitted.forecast(7, level=80, future=FUTURE).equals(forecast)
    assert_coherent(ps.forecast(HISTORY.filter(ID > 2), fitted, 7, future=FUTURE))
    assert fitted.sample_paths(7, 2, future=FUTURE).height == 2 * 84


def test_a_tree_is_summed_as_it_is():
    rows = ps.fit_forecast(HISTORY, 3, TREE, **OPTIONS).filter(grouping="series")
    assert rows["forecast"].equals(
        ps.fit_forecast(HISTORY, 3, TREE, static=["store", "dept"])["forecast"]
    )


def test_id_columns_can_be_grouped_by():
    frame = HISTORY.with_columns(item=ID % 6).drop("unique_id")
    forecast = ps.fit_forecast(frame, 3, id_col=["store", "item"], hierarchy=[["item"]])
    assert forecast.columns == ["store", "item", "grouping", "ds", "forecast"]
    assert forecast.filter(grouping="item")["store"].to_list() == [None] * 18


def test_a_backtest_with_holes_is_coherent_and_can_be_scored_and_drawn():
    frame = HISTORY.filter(~((ID == 3) & pl.col("age").is_in([9, 14, 15])))
    tested = ps.backtest(frame, 7, n_windows=2, level=80, **OPTIONS)
    assert_coherent(tested, ("ds", "cutoff"), ("y", "forecast"))
    scores = ps.evaluate(tested, history=frame, hierarchy=HIERARCHY, metrics=["mae", "rmsse"])
    assert scores.columns == ["unique_id", "store", "dept", "grouping", "cutoff", "mae", "rmsse"]
    assert scores.height == 2 * (12 + 1 + 2 + 4)
    total = tested.filter(grouping="total")
    assert scores.filter(grouping="total")["mae"].mean() == pytest.approx(
        (total["y"] - total["forecast"]).abs().mean()
    )
    drawn = vl_convert.vegalite_to_svg(
        ps.plot_forecast(frame, tested, hierarchy=HIERARCHY).to_json()
    )
    assert all(title in drawn for title in ("total", "store=s1", "store=s0 / dept=1"))


def test_groups_are_scored_against_the_sums_of_their_series():
    forecast = ps.fit_forecast(HISTORY, 7, **OPTIONS)
    scores = ps.evaluate(forecast, FUTURE, history=HISTORY, hierarchy=HIERARCHY)
    totals = [f.group_by("ds").agg(pl.sum("y")) for f in (FUTURE, HISTORY)]
    alone = ps.evaluate(
        forecast.filter(grouping="total"), totals[0], history=totals[1], id_col=None
    )
    assert_frame_equal(scores.filter(grouping="total").select(alone.columns), alone)
    with refused("hierarchy"):
        ps.evaluate(forecast, FUTURE, history=HISTORY)


def test_reconciling_equals_weighted_least_squares_on_the_whole_matrix():
    random = np.random.default_rng(0)
    labels = {name: pl.Series(random.integers(0, 4, 30)) for name in "ab"}
    groups = Groups.of(((), ("a",), ("b",), ("a", "b")), labels, np.ones(30, dtype=bool))
    member = groups.total(np.eye(30))
    base, variances = random.uniform(1, 9, (2, 30, 1))
    totals = member @ base * random.uniform(0.8, 1.2, (len(groups), 1))
    roots = np.vstack([variances, 3 * member @ variances]) ** -0.5
    expected = np.linalg.lstsq(
        roots * np.vstack([np.eye(30), member]), roots * np.vstack([base, totals]), None
    )[0]
    moves = adjustments(groups, base, variances, totals, 3.0, GroupSettings())
    np.testing.assert_allclose(base + moves, expected)


def test_series_that_end_early_are_refused_unless_absent_rows_are_zeros():
    frame = HISTORY.filter((ID != 4) | (pl.col("age") > 20))
    for call in (lambda: ps.fit_forecast(frame, 3, **OPTIONS), lambda: ps.fit(frame, **OPTIONS)):
        with refused("series 4 ended before", 'missing="zero"'):
            call()
    assert_coherent(ps.fit_forecast(frame, 3, missing="zero", **OPTIONS))


@pytest.mark.parametrize(
    ("options", "mention"),
    [
        ({"hierarchy": ["store"]}, "list of lists"),
        ({"hierarchy": []}, "list of lists"),
        ({"hierarchy": [["promo"]]}, "id_col or static"),
        ({"model": ps.AutoSetar(objective="median")}, "medians do not add up"),
    ],
)
def test_bad_hierarchies_are_refused(options, mention):
    with refused(mention):
        ps.fit_forecast(HISTORY, 3, **OPTIONS | options)


@pytest.mark.parametrize("n_days", [1, 3, 7])
def test_a_launch_does_not_pull_the_other_series_down(n_days):
    new = scaled(HISTORY.filter(ID == 0).tail(n_days), 30).with_columns(unique_id=ID + 99)
    frame = pl.concat([HISTORY.filter(ID < 3), new])
    summed = ps.fit_forecast(frame, 7, ps.AutoSetar(objective="mean"))["forecast"]
    reconciled = ps.fit_forecast(frame, 7, hierarchy=[[]]).filter(grouping="series")["forecast"]
    assert (reconciled / summed).mean() == pytest.approx(1, abs=0.06)


def test_zeros_before_a_launch_give_the_total_the_interval_that_no_rows_do():
    history = scaled(parted(FRAME, 7)[0].filter(ID < 4), 30, ID == 0)
    is_unborn, widths = (ID == 0) & (pl.col("age") >= 28), []
    for frame in (scaled(history, 0, is_unborn), history.filter(~is_unborn)):
        total = ps.fit_forecast(frame, 7, hierarchy=[[]], level=80).filter(grouping="total")
        widths.append((total["forecast-hi-80"] - total["forecast-lo-80"]).mean())
    assert widths[0] == pytest.approx(widths[1], rel=0.3)


@pytest.mark.parametrize("model", [None, TREE], ids=["auto", "tree"])
def test_asking_for_intervals_leaves_the_forecasts_as_they_are(model):
    """A series with one value, or only zeros, has wider bounds than its values suggest."""
    frame = scaled(HISTORY.filter((ID > 0) | (pl.col("age") == 7)), 0, ID == 1)
    plain = ps.fit_forecast(frame, 7, model, **OPTIONS)
    assert ps.fit_forecast(frame, 7, model, level=80, **OPTIONS).select(plain.columns).equals(plain)
    assert ps.fit(frame, model, h=7, **OPTIONS).forecast(7).equals(plain)


@pytest.mark.parametrize("model", [None, TREE], ids=["auto", "tree"])
def test_the_order_of_rows_does_not_change_a_bit(model):
    launched = HISTORY.filter((ID % 5 > 0) | (pl.col("age") < 50 + ID)).with_columns(price=ID / 7)
    future = FUTURE.with_columns(price=ID / 7)

    def results(frame):
        options = OPTIONS | {"covariates": ["promo", "price"], "level": 80}
        forecast = ps.fit_forecast(frame, 7, model, future=future, **options)
        tested = ps.backtest(frame, 7, model, n_windows=1, **options)
        scores = ps.evaluate(forecast, future, history=frame, hierarchy=HIERARCHY)
        return [rows.sort(pl.all()) for rows in (forecast, tested, scores)]

    for one, other in zip(results(launched), results(shuffled(launched)), strict=True):
        assert_frame_equal(one, other, check_exact=True)


@pytest.mark.parametrize("call", ["fit_forecast", "backtest", "sample_paths"])
def test_groups_count_toward_the_limit_on_rows(call, monkeypatch):
    fitted = ps.fit(HISTORY, TREE, **OPTIONS)
    calls = {
        "fit_forecast": lambda: ps.fit_forecast(HISTORY, 10, TREE, **OPTIONS),
        "backtest": lambda: ps.backtest(HISTORY, 10, TREE, n_windows=1, **OPTIONS),
        "sample_paths": lambda: fitted.sample_paths(10, 1),
    }
    monkeypatch.setattr("polars_setar._data.frames.output.MAX_FORECAST_ROWS", 189)
    with refused("12 series and 7 groups", "190 rows"):
        calls[call]()


def test_the_histories_of_groups_have_a_limit(monkeypatch):
    monkeypatch.setattr("polars_setar._pipeline.totals.MAX_FILLED_ROWS", 1000)
    with refused("7 groups", "1,071 rows"):
        ps.fit(HISTORY, TREE, **OPTIONS)


def test_the_growth_that_means_follow_ignores_the_order_of_rows():
    frame = scaled(panel(30, 120, noise=0.3), 1 - pl.col("age") / 900)
    one, other = (
        ps.fit_forecast(rows, 7, hierarchy=[[]]).sort("unique_id", "ds")
        for rows in (frame, shuffled(frame))
    )
    assert_frame_equal(one, other, check_exact=True)
