"""Known answers: the authors' R package, the paper's tables, and an independent NumPy model."""

from functools import cache
from statistics import geometric_mean

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from tests.frame_helpers import quiet
from tests.shared_data import dataset, has_shared, shared_file, train_test

R_OPTIONS = {
    "default": {},
    "linearity": {"stopping": "linearity"},
    "error_reduction": {"stopping": "error_reduction"},
    "center": {"scaling": "center"},
    "window_center": {"scaling": "window_center"},
}
METRICS = ("mean_msmape", "median_msmape", "mean_mase", "median_mase")
# Mean and median msMAPE and MASE of the unbounded tree, where it does not explode.
INDEPENDENT_MODEL = {
    "chaotic_logistic": ("41.98", "36.30", "0.687", "0.653"),
    "kaggle_web_traffic": ("44.74", "41.52", "0.960", "0.776"),
    "favorita": ("85.04", "87.60", "0.784", "0.714"),
    "tourism_quarterly": ("15.59", "12.59", None, "1.320"),
    "tourism_monthly": ("21.52", "17.26", None, "1.408"),
    "rossmann": ("41.74", "41.08", None, "0.461"),
    "mackey_glass": ("0.0035", "0.00083", "0.0060", "0.0014"),
}
TOLERANCES = {"rossmann": 0.03, "mackey_glass": 0.10}


@cache
def split(name):
    frame, info = dataset(name)
    return *train_test(frame, info["h"]), info


def metrics(name, kind=ps.SetarTree, covariates=None, **options):
    train, test, info = split(name)
    model, future = kind(lags=info["lags"], **options), test if covariates else None
    with quiet():
        forecast = ps.fit_forecast(train, info["h"], model, covariates=covariates, future=future)
    if info.get("round"):
        forecast = forecast.with_columns(pl.col("forecast").round())
    scores = ps.evaluate(forecast, test, history=train, season_length=info["season"])
    return [getattr(scores[of], how)() for how, of in (name.split("_") for name in METRICS)]


def published(name, model):
    table = pl.read_csv(shared_file("reference", "paper_results.csv"), infer_schema=False)
    column = split(name)[2]["paper"]
    return [table.filter(metric=metric, model=model)[column].item() for metric in METRICS]


def assert_as_printed(found, printed, tolerance=0.0):
    for value, text in zip(found, printed, strict=True):
        if text is not None:
            half_a_digit = 0.5001 * 10.0 ** -len(text.partition(".")[2])
            assert value == pytest.approx(float(text), rel=tolerance, abs=half_a_digit)


def r_cases():
    if not has_shared("reference"):
        reason = "needs the R package's results, which are not part of the repository"
        return [pytest.param(None, None, marks=pytest.mark.skip(reason=reason))]
    path = shared_file("reference", "r_forecasts.parquet")
    return pl.read_parquet(path).select("dataset", "case").unique(maintain_order=True).rows()


def like_r(name, case):
    train, _, info = split(name)
    lags = info["lags"]
    model = ps.SetarTree(lags=lags, min_samples_leaf=lags + 1, bounds=None, **R_OPTIONS[case])
    return ps.fit(train, model), train, info


@pytest.mark.parametrize(("name", "case"), r_cases())
def test_forecasts_are_those_of_r(name, case):
    fitted, train, info = like_r(name, case)
    theirs = pl.read_parquet(shared_file("reference", "r_forecasts.parquet"))
    theirs = theirs.filter(dataset=name, case=case)
    ours = fitted.forecast(info["h"])
    assert ours["unique_id"].cast(str).equals(theirs["unique_id"].cast(str))
    level = train.group_by("unique_id", maintain_order=True).agg(pl.col("y").abs().mean())["y"]
    gaps = (ours["forecast"] - theirs["forecast"]).abs().to_numpy().reshape(len(level), -1)
    # As for an independent model: one series lies between two lags that part the rows alike.
    assert (gaps.max(axis=1) > 1e-6 * level.to_numpy()).sum() <= (name == "tourism_quarterly")


@pytest.mark.parametrize(("name", "case"), r_cases())
def test_splits_are_those_of_r(name, case):
    """Or, where R's rounding chose another lag, they part the training rows the same way."""
    fitted, train, info = like_r(name, case)
    theirs = pl.read_csv(shared_file("reference", "r_splits.csv")).filter(dataset=name, case=case)
    ours = fitted.splits()
    assert ours["depth"].to_list() == theirs["depth"].to_list()
    lags = ps.embed(train, info["lags"]).select(pl.col("^lag_.*$")).to_numpy()
    if case == "center":
        centred = train.with_columns(pl.col("y") - pl.col("y").mean().over("unique_id"))
        lags = ps.embed(centred, info["lags"]).select(pl.col("^lag_.*$")).to_numpy()
    if case == "window_center":
        lags = lags - lags.mean(axis=1, keepdims=True)
    reaching, n_unlike = {0: lags}, 0
    for mine, their in zip(ours.to_dicts(), theirs.to_dicts(), strict=True):
        rows, lag = reaching.pop(mine["node"]), int(mine["feature"].removeprefix("lag_"))
        left = rows[:, lag - 1] < mine["threshold"]
        reaching[mine["left"]], reaching[mine["right"]] = rows[left], rows[~left]
        if lag != their["lag"] or not np.isclose(mine["threshold"], their["threshold"], 1e-9):
            their_left = rows[:, their["lag"] - 1] < their["threshold"]
            if not np.array_equal(left, their_left) and not np.array_equal(left, ~their_left):
                # R refuses a side of deficient rank, where we drop the dependent column.
                assert min(np.linalg.matrix_rank(rows[s]) for s in (left, ~left)) < info["lags"]
                n_unlike += 1
    assert n_unlike <= ((name, case) == ("chaotic_logistic", "error_reduction"))


@pytest.mark.parametrize("name", INDEPENDENT_MODEL)
def test_the_unbounded_tree_gives_the_independent_models_figures(name):
    found = metrics(name, bounds=None)
    assert_as_printed(found, INDEPENDENT_MODEL[name], TOLERANCES.get(name, 0.0))


def test_it_does_so_with_covariates():
    found = metrics("rossmann", covariates=split("rossmann")[2]["covariates"], bounds=None)
    assert_as_printed(found, ("12.22", "10.71", "0.469", "0.377"), TOLERANCES["rossmann"])


@pytest.mark.parametrize("name", INDEPENDENT_MODEL)
def test_no_split_is_the_papers_pooled_regression(name):
    assert_as_printed(metrics(name, max_depth=0, bounds=None), published(name, "PR"))


@pytest.mark.parametrize("name", INDEPENDENT_MODEL)
def test_the_default_tree_is_within_a_tenth_of_the_papers(name):
    theirs = np.array(published(name, "Tree.Lin.Test.Error.Red"), dtype=float)
    assert (metrics(name) <= 1.1 * theirs).all()


def test_the_default_forest_is_within_three_percent_of_the_papers():
    ratios = [
        metrics(name, ps.SetarForest)[2]
        / float(published(name, "Forest.Significance.Error.Red")[2])
        for name in INDEPENDENT_MODEL
    ]
    assert geometric_mean(ratios) <= 1.03
