import pickle

import numpy as np
import polars as pl
import pytest
from mlforecast import MLForecast
from sklearn.utils.estimator_checks import parametrize_with_checks

import polars_setar as ps
from polars_setar.sklearn import SetarForestRegressor, SetarTreeRegressor
from tests import naive
from tests.frame_helpers import assert_close, refused
from tests.test_kernels import frame_of, switching


@pytest.fixture
def matrix():
    random = np.random.default_rng(0)
    x = random.normal(size=(600, 3))
    return x, np.where(x[:, 1] < 0, 2, -1) * x[:, 0] + 1 + random.normal(0, 0.1, 600)


@parametrize_with_checks([SetarTreeRegressor(), SetarForestRegressor()])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_inside_mlforecast_the_tree_gives_its_own_forecasts():
    random = np.random.default_rng(0)
    frame = frame_of([switching(random, 200) for _ in range(10)])
    pipeline = MLForecast(models={"forecast": SetarTreeRegressor()}, freq=1, lags=[1, 2, 3])
    theirs = pipeline.fit(frame).predict(8)
    assert pipeline.models_["forecast"].splits().height > 0
    ours = ps.fit_forecast(frame, 8, ps.SetarTree(lags=3, bounds=None))
    assert_close(theirs["forecast"], ours["forecast"], 1e-9)


def test_predictions_equal_the_naive_trees_whatever_the_layout(matrix):
    x, y = matrix
    with_ones = np.column_stack([x, np.ones(len(x))])
    tree = naive.grow(with_ones, y, range(3), ps.SetarTree(min_samples_leaf=10))
    expected = [tree.predict(row) for row in with_ones]
    for layout in (x, np.asfortranarray(x), np.repeat(x, 2, axis=1)[:, ::2]):
        fitted = SetarTreeRegressor(intercept=True, min_samples_leaf=10).fit(layout, y)
        assert_close(fitted.predict(layout), expected, 1e-9)
        assert_close(fitted.predict(layout[::-1]), expected[::-1], 1e-9)


def test_a_frames_names_are_kept_and_a_pickle_names_nothing_private(matrix):
    frame = pl.DataFrame(matrix[0], schema=["dose", "age", "noise"])
    fitted = SetarForestRegressor(intercept=True).fit(frame, matrix[1])
    assert set(fitted.splits().filter(depth=0)["feature"]) == {"age"}
    assert fitted.feature_importances_.argmax() == 1
    assert fitted.coefficients().height == 4 * fitted.leaves().height
    assert b"polars_setar._" not in pickle.dumps(fitted)


def test_the_random_state_decides_a_forest(matrix):
    def predictions(random_state):
        return SetarForestRegressor(random_state=random_state).fit(*matrix).predict(matrix[0])

    assert (predictions(1) == predictions(1)).all()
    assert (predictions(1) != predictions(2)).any()
    assert (predictions(np.random.RandomState(0)) == predictions(np.random.RandomState(0))).all()


@pytest.mark.parametrize(
    ("options", "most_cells"),
    [({}, 10**6), ({"grid": "quantile"}, 10**6), ({"min_samples_leaf": 30}, 0)],
)
def test_whole_weights_give_the_fit_of_repeated_rows(matrix, options, most_cells, monkeypatch):
    monkeypatch.setattr("polars_setar._fit.matrix._MOST_REPEATED_CELLS", most_cells)
    x, y = matrix
    repeats = np.random.default_rng(1).integers(0, 5, len(y))
    weighted = SetarTreeRegressor(intercept=True, **options).fit(x, y, repeats)
    repeated = SetarTreeRegressor(intercept=True, **options)
    repeated.fit(x.repeat(repeats, axis=0), y.repeat(repeats))
    assert weighted.splits().height > 0
    assert weighted.leaves()["n_rows"].equals(repeated.leaves()["n_rows"])
    assert_close(weighted.predict(x), repeated.predict(x), 1e-9)


def test_a_leaf_is_weighted_least_squares(matrix):
    x, y = matrix
    roots = np.random.default_rng(1).random(len(y))
    expected = np.linalg.lstsq(x * roots[:, None], y * roots, rcond=None)[0]
    fitted = SetarTreeRegressor(max_depth=0).fit(x, y, roots**2)
    assert_close(fitted.coefficients()["coefficient"], expected, 1e-9)
    with refused("sample_weight must lie between 0", "-1"):
        fitted.fit(x, y, -1)


def test_bad_options_and_values_are_named(matrix):
    x, y = matrix
    with refused("stopping", "did you mean 'linearity'"):
        SetarTreeRegressor(stopping="linear").fit(x, y)
    with refused("X must hold finite values"):
        SetarTreeRegressor().fit(x * 1e200, y)
    with refused("1,001 regressors"):
        SetarTreeRegressor().fit(np.ones((2, 1001)), y[:2])
