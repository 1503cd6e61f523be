import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from polars_setar._fit import paper
from polars_setar.sklearn import SetarForestRegressor, SetarTreeRegressor
from tests.frame_helpers import driven, noisy, refused, warned

EAGER = {"lags": 3, "stopping": "error_reduction", "error_threshold": 0.0, "max_depth": 3}


@pytest.mark.parametrize("kind", [ps.SetarTree, ps.SetarForest])
def test_only_the_named_regressors_are_split_on_and_all_are_regressed_on(kind, tmp_path):
    history = driven(300)[0].with_columns(pl.col("y").sin())
    options = {"covariates": ["price", "event"]}
    ps.fit(history, kind(split_on=[2, "price"], **EAGER), **options).save(tmp_path / "model")
    fitted = ps.load(tmp_path / "model")
    assert fitted.model == kind(split_on=["price", 2], **EAGER)
    assert set(fitted.splits()["feature"]) == {"lag_2", "price"}
    assert fitted.coefficients()["feature"].n_unique() == 6
    everything = ps.fit(history, kind(split_on=[1, 2, 3, "price", "event"], **EAGER), **options)
    assert everything.splits().equals(ps.fit(history, kind(**EAGER), **options).splits())


@pytest.mark.parametrize(
    ("given", "mention"),
    [([9], "names 9"), ("price", "names 'price'"), ([], "empty"), ([0], "at least 1")],
)
def test_a_bad_split_on_is_refused(given, mention):
    with refused("split_on", mention):
        ps.fit(noisy(), ps.SetarTree(lags=3, split_on=given))


@pytest.mark.parametrize("kind", [SetarTreeRegressor, SetarForestRegressor])
def test_a_matrix_takes_positions_or_names(kind):
    rows = pl.DataFrame(np.random.default_rng(0).normal(size=(500, 2)), ["a", "b"])
    target = rows["a"].abs() + 2 * rows["b"].abs()
    for given in ([0], "a"):
        assert set(kind(split_on=given).fit(rows, target).splits()["feature"]) == {"a"}
    with refused("no column of X"):
        kind(split_on=[2]).fit(rows, target)


def test_a_long_fit_says_so_before_it_starts(monkeypatch):
    monkeypatch.setattr(paper, "_MINUTES_OF_WORK", 1e4)
    warned("minutes.*split_on", ps.fit_forecast, noisy(), 1, ps.SetarTree(lags=12))
    ps.fit_forecast(noisy(), 1, ps.SetarTree(lags=12, split_on=[1, 7]))
