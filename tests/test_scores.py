"""Scores by model, step and group, against the same worked out row by row; and their chart."""

from collections import defaultdict
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_setar as ps
from tests.frame_helpers import TREE, at, line, months, noisy, quiet, refused, shuffled, with_value
from tests.test_plot_forecast import paths, rendered, texts

pytestmark = pytest.mark.polars

MODELS = {"tree": TREE, "naive": ps.SeasonalNaive()}
POOLED = ["mae", "rmse", "wape", "bias", "coverage-80", "pinball"]
AVERAGED = ["msmape", "mape", "mase", "rmsse"]
GROUP = "^dept.*$"


@pytest.fixture(scope="module")
def sales():
    """Series of unlike sizes, with a zero, and a gap at the first step of a window."""
    data = noisy().with_columns(pl.col("y") * (pl.col("unique_id").cast(int) - 9) ** 3)
    data = with_value(data, at("12", date(2024, 2, 27)), 0.0).filter(~at("10", date(2024, 2, 20)))
    dept = data["unique_id"].replace_strict({"10": "tea", "11": "tea", "12": "jam", "13": None})
    return pl.DataFrame(data.to_dict() | {GROUP: dept})


@pytest.fixture(scope="module")
def windows(sales):
    with quiet():
        return ps.backtest(sales, 5, MODELS, n_windows=2, level=80)


def pooled_by_hand(rows, model):
    names = ("y", model, f"{model}-lo-80", f"{model}-hi-80")
    y, guess, low, high = (np.array([row[name] for row in rows]) for name in names)
    losses = [np.where(y > q, p * (y - q), (1 - p) * (q - y)) for p, q in ((0.1, low), (0.9, high))]
    return [
        np.mean(abs(guess - y)),
        np.sqrt(np.mean((guess - y) ** 2)),
        sum(abs(guess - y)) / sum(abs(y)) if y.any() else np.nan,
        np.mean(guess - y),
        np.mean((low <= y) & (y <= high)),
        np.mean(losses),
    ]


def scaled_by_hand(rows, model, sales):
    """For the rows of one series and cutoff."""
    past = sales.filter(pl.col("ds") <= rows[0]["cutoff"], unique_id=rows[0]["unique_id"])
    known = {day.toordinal(): y for day, y in past["ds", "y"].rows()}
    changes = np.array([y - known[t - 7] for t, y in known.items() if t - 7 in known])
    y, guess = (np.array([row[name] for row in rows]) for name in ("y", model))
    error = abs(guess - y)
    return [
        np.mean(200 * error / np.maximum(abs(y) + abs(guess) + 0.1, 0.6)),
        np.mean(error[y != 0] / abs(y[y != 0])) if y.any() else np.nan,
        error.mean() / abs(changes).mean(),
        np.sqrt(np.mean(error**2) / np.mean(changes**2)),
    ]


def parted(rows, names):
    parts = defaultdict(list)
    for row in rows:
        parts[tuple(row[name] for name in names)].append(row)
    return parts


@pytest.mark.parametrize(
    "by",
    [None, [], ["step"], ["cutoff"], [GROUP], [GROUP, "step"], ["step", "unique_id", "cutoff"]],
)
def test_scores_are_those_worked_out_by_hand(sales, windows, by):
    dept = dict(zip(sales["unique_id"], sales.get_column(GROUP), strict=True))
    rows = [
        row | {"step": (row["ds"] - row["cutoff"]).days, GROUP: dept[row["unique_id"]]}
        for row in windows.to_dicts()
    ]
    keys = ["unique_id", "cutoff"] if by is None else by
    groups = parted(rows, keys)
    arguments = {"history": sales, "alias": list(MODELS), "by": by, "metrics": POOLED + AVERAGED}
    lazy = ps.evaluate(shuffled(windows).lazy(), **arguments)
    scores = lazy.collect()
    assert lazy.collect_schema() == scores.schema
    assert scores.columns == ["model", *keys, *POOLED, *AVERAGED]
    assert scores["model"].to_list() == [name for name in MODELS for _ in groups]
    for model, *values in scores.rows():
        own = groups[tuple(values[: len(keys)])]
        cells = parted(own, ["unique_id", "cutoff"]).values()
        scaled = np.ma.masked_invalid([scaled_by_hand(cell, model, sales) for cell in cells])
        expected = [*pooled_by_hand(own, model), *scaled.mean(axis=0).filled(np.nan)]
        np.testing.assert_allclose(np.array(values[len(keys) :], float), expected, rtol=1e-10)


def test_steps_rise_from_one_without_a_cutoff_too():
    data = line(months(30, date(2022, 1, 31), day=31))
    forecast = ps.fit_forecast(data.head(26), 4, ps.SeasonalNaive(season_length=1))
    scores = ps.evaluate(forecast.reverse(), data, history=data, by="step", metrics="bias")
    assert scores.rows() == [(1, -2), (2, -4), (3, -6), (4, -8)]


def test_a_model_without_intervals_has_no_coverage(sales, windows):
    bare = windows.drop("naive-lo-80", "naive-hi-80")
    scores = ps.evaluate(
        bare, history=sales, alias=list(MODELS), by=[], metrics=["coverage", "pinball"]
    )
    assert scores.drop_nulls()["model"].to_list() == ["tree"]
    assert scores.row(1) == ("naive", None, None)


def test_a_hierarchy_is_scored_by_grouping():
    data = noisy().with_columns(is_new=pl.col("unique_id") > "11")
    both = ps.backtest(data, 5, MODELS, hierarchy=[[]])
    arguments = {"history": data, "alias": "naive", "metrics": ["mae", "mase"]}
    scores = ps.evaluate(both, hierarchy=[[]], by=["grouping", "is_new"], **arguments)
    plain = ps.evaluate(both.filter(grouping="series"), by="is_new", **arguments)
    assert_frame_equal(scores.head(2).drop("grouping"), plain)
    total = both.filter(grouping="total")
    assert scores.row(2)[:3] == (
        "total",
        None,
        pytest.approx((total["naive"] - total["y"]).abs().mean()),
    )


def test_frames_of_other_libraries_bring_every_column_that_is_named(sales, windows):
    arguments = {"alias": list(MODELS), "by": [GROUP]}
    scores = ps.evaluate(windows.to_arrow(), history=sales.to_arrow(), **arguments)
    assert scores.equals(ps.evaluate(windows, history=sales, **arguments))
    assert ps.plot_scores(scores.to_arrow()) == ps.plot_scores(scores.lazy())


@pytest.mark.parametrize(
    ("arguments", "mention"),
    [
        ({"by": ["late"]}, "'late', in by, varies within a series: it is False at 2024-01-01"),
        ({"by": ["shop"]}, "history has no column 'shop' (by)"),
        ({"by": [1]}, "by takes column names"),
        ({"by": ["model"]}, "adds a column named 'model'"),
        ({"alias": []}, "alias is empty"),
        ({"alias": ["tree", "other"]}, "no column 'other' (alias)"),
    ],
)
def test_bad_input_to_evaluate_is_named(sales, windows, arguments, mention):
    history = sales.with_columns(late=pl.col("ds") > date(2024, 2, 1), model=1)
    with refused(mention):
        ps.evaluate(windows, history=history, **{"alias": list(MODELS), **arguments})


def test_only_a_backtest_has_cutoffs(sales, windows):
    with refused("only the result of backtest"):
        ps.evaluate(windows.drop("cutoff").lazy(), history=sales, alias="tree", by="cutoff")


@pytest.mark.parametrize(
    ("by", "mark", "n_marks"),
    [
        (["step"], "line", 4),
        (["cutoff"], "line", 4),
        ([GROUP, "step"], "line", 12),
        ([], "rect", 4),
    ],
)
def test_each_metric_gets_a_panel_and_each_model_a_colour(sales, windows, by, mark, n_marks):
    scores = ps.evaluate(
        windows, history=sales, alias=list(MODELS), by=by, metrics=["wape", "bias"]
    )
    svg = rendered(ps.plot_scores(scores))
    marks = paths(svg, mark)
    assert len(marks) == n_marks
    assert len({each.get("stroke") or each.get("fill") for each in marks}) == 2
    assert set(MODELS) <= texts(svg)


def test_the_chart_says_how_many_groups_it_leaves_out():
    svg = rendered(
        ps.plot_scores(pl.DataFrame({"shop": range(25), "mae": [1.0, float("inf")] * 12 + [2.0]}))
    )
    assert "Showing the first 20 of 25 groups" in texts(svg)
    assert len(paths(svg, "rect")) == 10


@pytest.mark.parametrize("name", ["a.b[0]", 'it\'s "x" \\', "^a.*$", "</script>"])
def test_names_stay_text_in_the_chart(name):
    scores = pl.DataFrame({"model": [name], name: [f"in {name}"], "mae": [1.0]})
    bars = ps.plot_scores(scores)
    lines = ps.plot_scores(pl.DataFrame(scores.to_dict() | {"step": [1]}))
    assert {name, f"in {name}"} <= texts(rendered(bars))
    assert {name, f"mae: in {name}"} <= texts(rendered(lines))
    assert "</script>" not in bars.to_json() + lines.to_json()


@pytest.mark.parametrize(
    ("scores", "mention"),
    [
        (noisy(), "no metric"),
        (pl.DataFrame(schema={"mae": float}), "no rows"),
        (pl.DataFrame({"mae": [1.0, 2.0]}), "several rows for one model and group"),
        ({"mae": [1.0]}, "scores must be a Polars DataFrame"),
    ],
)
def test_scores_that_cannot_be_drawn(scores, mention):
    with refused(mention):
        ps.plot_scores(scores)
