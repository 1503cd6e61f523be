"""What a fitted model shows of itself."""

import pickle
import re

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from polars_setar._models.stability import are_stable
from polars_setar._native.design import INTERCEPT, Design, Feature, TargetTransform, lag_features
from tests.frame_helpers import assert_close, days, line, noisy, quiet, refused
from tests.samples import records
from tests.test_plot_forecast import rendered, texts

DATA = {"covariates": ["price", "event"]}


@pytest.fixture(scope="module")
def panel():
    """Regimes set by lag 2 and by an event; the last time is the future."""
    random = np.random.default_rng(0)
    price = random.uniform(1, 2, (30, 201))
    event = random.choice(["a_none", "fair", "sale"], price.shape)
    y = random.normal(0, 0.3, price.shape)
    for t in range(2, 201):
        slope = np.where(y[:, t - 2] < 1, 0.7, -0.6)
        y[:, t] += slope * y[:, t - 1] + np.where(event[:, t] == "sale", 2, 0.5) * price[:, t]
        y[:, t] -= 0.4 * (event[:, t] == "sale") * y[:, t - 2]
    columns = {"y": y, "price": price, "event": event, "ds": np.tile(np.arange(201), 30)}
    whole = pl.DataFrame({name: values.ravel() for name, values in columns.items()})
    whole = whole.with_columns(unique_id=pl.int_range(pl.len()) // 201)
    return whole.filter(pl.col("ds") < 200), whole.filter(pl.col("ds") == 200)


@pytest.fixture(scope="module")
def tree(panel):
    return ps.fit(panel[0], ps.SetarTree(lags=3, bounds=None), **DATA)


def regressors(frame):
    return frame.with_columns(
        *(pl.col("y").shift(lag).over("unique_id").alias(f"lag_{lag}") for lag in (1, 2, 3)),
        *((pl.col("event") == level).alias(f"event={level}") for level in ("fair", "sale")),
        intercept=1.0,
    ).drop_nulls()


@pytest.mark.parametrize(
    "model",
    [
        ps.SetarTree(lags=3, bounds=None),
        ps.SetarForest(lags=3, n_trees=3, intercept=True, feature_fraction=0.7, bounds=None),
    ],
)
def test_the_frames_alone_give_the_next_forecast(panel, model):
    fitted = ps.fit(panel[0], model, **DATA)
    splits = fitted.splits().rows_by_key(["tree", "node"], named=True, unique=True)
    leaves = fitted.leaves().rows_by_key(["tree", "node"], named=True, unique=True)
    terms = fitted.coefficients().rows_by_key(["tree", "node"], named=True)
    assert len(splits) > 3

    def by_tree(number, row):
        at = (number, 0)
        while split := splits.get(at):
            at = (number, split["left" if row[split["feature"]] < split["threshold"] else "right"])
        return leaves[at]["weight"] * sum(t["coefficient"] * row[t["feature"]] for t in terms[at])

    rows = regressors(pl.concat(panel)).filter(ds=200).to_dicts()
    expected = [sum(by_tree(at, row) for at in {at for at, _ in leaves}) for row in rows]
    assert_close(fitted.forecast(1, future=panel[1])["forecast"], expected, 1e-10)


def test_a_rule_picks_its_leafs_rows(panel, tree):
    rows, coefficients = regressors(panel[0]), tree.coefficients()
    rules = " ".join(tree.leaves()["rule"])
    assert all(words in rules for words in ("event is sale", "event is not sale", " <= lag_2 < "))
    for leaf in tree.leaves().to_dicts():
        sql = re.sub(r"(\S+) <= (\S+) <", r"\1 <= \2 and \2 <", leaf["rule"])
        sql = re.sub(r" is (\w+)", r" = '\1'", re.sub(r" is not (\w+)", r" != '\1'", sql))
        inside = rows.filter(pl.sql_expr(sql))
        assert inside.height == leaf["n_rows"]
        own = coefficients.filter(node=leaf["node"])
        fit = inside.select(own["feature"].to_list()).to_numpy() @ own["coefficient"].to_numpy()
        spread = np.sqrt(np.mean((inside["y"].to_numpy() - fit) ** 2))
        assert spread == pytest.approx(leaf["residual_std"], abs=1e-6)


def test_importance_is_the_share_of_the_error_that_splits_remove(panel, tree):
    importance = tree.feature_importance()
    assert importance["importance"].sum() == pytest.approx(1)
    assert set(importance["feature"][:2]) == {"lag_2", "event=sale"}
    assert importance["n_splits"].sum() == tree.splits().height
    pooled = ps.fit(panel[0], ps.SetarTree(lags=3, max_depth=0), **DATA)
    before, after = (
        (each.leaves()["residual_std"] ** 2 * each.leaves()["n_rows"]).sum()
        for each in (pooled, tree)
    )
    root = tree.splits().row(0, named=True)
    least = root["error_reduction"] * before / (before - after)
    assert importance.filter(feature=root["feature"])["importance"].item() >= least - 1e-9


def test_a_single_leaf_has_typed_frames_and_no_importance(tree):
    fitted = ps.fit(noisy(), ps.SetarTree(lags=2, max_depth=0, scaling="mean", transform="sqrt"))
    assert fitted.splits().is_empty()
    assert fitted.splits().schema == tree.splits().schema
    assert fitted.feature_importance()["importance"].to_list() == [0, 0]
    scale = "divided by the series' mean size, then square root"
    assert fitted.leaves().select("rule", "scale").rows() == [("all rows", scale)]
    assert scale in repr(fitted)


@pytest.mark.parametrize("length", [4, 200])
def test_every_member_of_a_blend_is_shown(panel, length):
    with quiet():
        fitted = ps.fit(panel[0].filter(pl.col("ds") < length), **DATA)
    leaves, kept = fitted.leaves(), fitted.candidates().filter(pl.col("weight") > 0)
    trees = leaves.unique("tree")
    assert sorted(trees["tree"]) == list(range(kept["n_trees"].sum()))
    with_trees = kept.filter(pl.col("n_trees") > 0)
    assert kept["weight"].sum() == pytest.approx(1)
    assert trees["weight"].sum() == pytest.approx(with_trees["weight"].sum())
    assert set(leaves["view"]) == set(with_trees["view"])
    assert leaves.height == fitted.splits().height + trees.height
    listed = fitted.coefficients().select("tree", "node", "view").unique(maintain_order=True)
    assert listed.equals(leaves.select("tree", "node", "view"))
    assert all(view in repr(fitted) for view in kept["view"])
    assert "all rows" in texts(rendered(fitted.plot_tree(trees.height - 1)))


@pytest.fixture(scope="module")
def blend(panel):
    with quiet():
        return ps.fit(panel[0], **DATA)


def test_trees_are_numbered_by_falling_weight_and_titled_with_it(blend):
    trees = blend.leaves().unique("tree").sort("tree")
    assert trees["weight"].n_unique() > 1
    assert trees["weight"].is_sorted(descending=True)
    view = trees["view"][0]
    weight = blend.candidates().filter(view=view)["weight"].item()
    assert f'Member "{view}" has {100 * weight:.3g}% of the weight' in blend.plot_tree().title.text


def test_a_leafs_equation_is_not_cut_off(blend):
    chart = blend.plot_tree(blend.coefficients().filter(feature="log_step")["tree"][0])
    assert {line["detail"] for line in chart.data["values"]} <= texts(rendered(chart))


def test_a_new_fit_names_its_regressors_plainly_and_once(blend):
    coefficients = blend.coefficients()
    views = coefficients.filter(feature="intercept")["view"].unique()
    assert set(views) == set(blend.leaves()["view"])
    assert "last_1 (fading with the step)" in coefficients["feature"]
    assert not coefficients["feature"].str.contains_any(["^", " - ", "(column)"]).any()
    assert pickle.loads(pickle.dumps(blend)).coefficients().equals(coefficients)


def test_a_category_that_direct_trees_read_as_a_number_keeps_its_name():
    with quiet():
        leaves = ps.fit(noisy(days(200), n_series=20), h=7).coefficients()
    direct = leaves.filter(pl.col("view").str.starts_with("direct"))["feature"]
    assert set(direct.filter(direct.str.starts_with("weekday"))) == {"weekday"}


def test_a_file_of_format_2_keeps_its_names():
    assert "last_1*step^-0.5" in records.load_model(2, "shops").coefficients()["feature"]


def test_printing_says_whether_forecasts_are_means(blend):
    assert "Forecasts: medians" in repr(blend)
    with quiet():
        lines = repr(ps.fit(noisy(), hierarchy=[[]])).splitlines()
    assert {"Forecasts: means, which add up", "Hierarchy: total (1 group)"} <= set(lines)


@pytest.mark.parametrize("window", ["none", "center"])
def test_stability_agrees_with_the_roots(window):
    design = Design(
        TargetTransform(window=window),
        (*lag_features([1, 2, 5]), Feature("mean", stride=2, count=3), INTERCEPT),
    )
    coefficients = np.random.default_rng(0).normal(0, 0.5, (400, 5))
    expected = []
    for one, two, five, mean, _ in coefficients:
        weights = np.array([one, two + mean / 3, 0, mean / 3, five, mean / 3])
        if window == "center":
            weights[[0, 1, 4]] += (1 - weights.sum()) / 3
        roots = np.roots([1, *-weights])
        expected.append(np.abs(roots[np.abs(roots - 1) > 1e-8]).max() < 1)
    assert 0.2 < np.mean(expected) < 0.8
    assert are_stable(design, coefficients).tolist() == expected


def test_a_straight_line_is_not_stable():
    assert ps.fit(line(range(30)), ps.SetarTree(lags=2)).leaves()["stable"].to_list() == [False]


def test_a_column_named_like_a_lag_stays_apart(panel):
    fitted = ps.fit(panel[0].rename({"price": "lag_1"}), ps.SetarTree(lags=1), covariates="lag_1")
    assert set(fitted.coefficients()["feature"]) == {"lag_1", "lag_1 (column)"}


def test_printing_gives_a_few_lines(tree):
    first, size, splits, scale = repr(tree).splitlines()
    assert first.startswith("SetarTree(lags=3, bounds=None), fitted on 30 series")
    assert size.startswith(f"1 tree, {tree.leaves().height} leaves")
    assert (splits.startswith("Splits on: "), scale) == (True, "Scale: original units")


def test_a_large_tree_is_folded_and_its_branches_can_be_drawn(panel):
    model = ps.SetarTree(lags=3, stopping="error_reduction", error_threshold=0.0)
    fitted = ps.fit(panel[0], model)
    lines = fitted.plot_tree(max_leaves=10).data["values"]
    assert len(lines) == 19 < fitted.leaves().height
    ends = [each for each in lines if each["kind"] != "split"]
    assert sum(each["share"] for each in ends) == pytest.approx(1)
    folded = next(each for each in ends if each["kind"] == "folded branch")
    assert fitted.plot_tree(node=folded["node"]).data["values"][0]["rows"] == folded["rows"]
    assert {each["label"] for each in lines} <= texts(rendered(fitted.plot_tree(max_leaves=10)))


@pytest.mark.parametrize("name", ["a.b[0]", 'it\'s "x" \\', "^a.*$", "<b>"])
def test_names_stay_text(panel, name):
    with quiet():
        fitted = ps.fit(panel[0].rename({"event": name}), ps.SetarTree(lags=3), covariates=[name])
    assert f"{name}=sale" in fitted.feature_importance()["feature"]
    assert f"{name} is sale" in texts(rendered(fitted.plot_tree()))


@pytest.mark.parametrize(
    ("options", "mention"),
    [({"tree": 1}, "no tree 1"), ({"node": 9999}, "no node 9999"), ({"max_leaves": 1}, "at least")],
)
def test_what_cannot_be_drawn(tree, options, mention):
    with refused(mention):
        tree.plot_tree(**options)
