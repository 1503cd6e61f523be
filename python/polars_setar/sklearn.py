"""The tree and the forest as regressors on a plain matrix. Needs the `sklearn` extra."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from polars_setar._api.reading.tables import Reading
from polars_setar._data.panel import ColumnInfo, Floats
from polars_setar._errors import InputError
from polars_setar._fit.matrix import fit_matrix, matrix_member, predict_matrix
from polars_setar._models.options import Grid, SetarForest, SetarTree, Stopping, checked_split_on
from polars_setar._native.runtime import Runtime
from polars_setar._native.trees import Trees

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import (
        check_array,
        check_is_fitted,
        check_random_state,
        validate_data,
    )
except ImportError as error:
    raise ImportError(
        "polars_setar.sklearn needs scikit-learn 1.6 or later, which comes with the sklearn extra"
    ) from error

__all__ = ["SetarForestRegressor", "SetarTreeRegressor"]

_Self = TypeVar("_Self", bound="_SetarRegressor")


def _checked_weights(sample_weight: ArrayLike, n_rows: int) -> Floats:
    given = np.full(n_rows, sample_weight) if np.isscalar(sample_weight) else sample_weight
    weights: Floats = check_array(
        given, dtype=np.float64, ensure_2d=False, input_name="sample_weight"
    )
    if weights.shape != (n_rows,):
        raise InputError(f"sample_weight has the shape {weights.shape}, but X has {n_rows:,} rows")
    return weights


class _SetarRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    n_threads: int | None
    # Here too, for estimators that were pickled without it.
    split_on: int | str | Sequence[int | str] | None = None

    def _model(self, **options: Any) -> SetarTree | SetarForest:
        raise NotImplementedError

    def fit(
        self: _Self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> _Self:
        """Every column of `X` is a regressor. `split_on` takes their positions or names.

        A row with a `sample_weight` of w counts as w rows.
        """
        options = self.get_params()
        del options["n_threads"], options["split_on"]
        model = self._model(**options)
        rows, target = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        weights = None if sample_weight is None else _checked_weights(sample_weight, len(rows))
        with Runtime(self.n_threads, False) as runtime:
            trees = fit_matrix(model, rows, target, weights, self._allowed_splits(), runtime)
        # Plain arrays, so that a pickle names nothing private.
        self._trees = dict(vars(trees))
        self._has_intercept = model.intercept
        return self

    def _allowed_splits(self) -> set[int]:
        positions = range(self.n_features_in_)
        known: dict[int | str, int] = {at: at for at in positions}
        known |= zip(getattr(self, "feature_names_in_", ()), positions, strict=False)
        wanted = checked_split_on(self.split_on, lowest=0) or positions
        if stray := [name for name in wanted if name not in known]:
            raise InputError(f"split_on names {stray[0]!r}, which is no column of X")
        return {known[name] for name in wanted}

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_trees")

    def predict(self, X: ArrayLike) -> Floats:
        """The mean of the trees' predictions for each row."""
        check_is_fitted(self)
        member = matrix_member(self.n_features_in_, self._has_intercept, Trees(**self._trees))
        rows = validate_data(self, X, dtype=np.float64, reset=False)
        with Runtime(self.n_threads, False) as runtime:
            return predict_matrix(member, rows, runtime)

    def _reading(self) -> Reading:
        check_is_fitted(self)
        unnamed = (f"x{at}" for at in range(self.n_features_in_))
        infos = [
            ColumnInfo(name, "covariate") for name in getattr(self, "feature_names_in_", unnamed)
        ]
        member = matrix_member(len(infos), self._has_intercept, Trees(**self._trees))
        return Reading([member], {member.name: 1.0}, infos)

    @property
    def feature_importances_(self) -> Floats:
        """Each column's share of the squared error that splits remove."""
        return self._reading().feature_importance()["importance"][: self.n_features_in_].to_numpy()

    def splits(self) -> pl.DataFrame:
        """One row for each split, as from `FittedModel.splits`."""
        return self._reading().splits().drop("view", "scale")

    def leaves(self) -> pl.DataFrame:
        """One row for each leaf, as from `FittedModel.leaves`. A matrix has no `stable`."""
        return self._reading().leaves().drop("view", "scale", "stable")

    def coefficients(self) -> pl.DataFrame:
        """One row for each leaf and regressor, as from `FittedModel.coefficients`."""
        return self._reading().coefficients().drop("view", "scale")


class SetarTreeRegressor(_SetarRegressor):
    """One tree with a linear model in each leaf. The options are those of `SetarTree`.

    Examples
    --------
    >>> x = np.linspace(-1, 1, 101)[:, None]
    >>> SetarTreeRegressor().fit(x, abs(x[:, 0])).predict([[-2.0], [3.0]]).round(6)
    array([2., 3.])
    """

    def __init__(
        self,
        *,
        stopping: Stopping = "both",
        significance: float = 0.05,
        significance_divider: float = 2.0,
        error_threshold: float = 0.03,
        max_depth: int | None = None,
        min_samples_leaf: int | None = None,
        n_thresholds: int = 15,
        grid: Grid = "range",
        intercept: bool = False,
        split_on: int | str | Sequence[int | str] | None = None,
        n_threads: int | None = None,
    ) -> None:
        self.stopping = stopping
        self.significance = significance
        self.significance_divider = significance_divider
        self.error_threshold = error_threshold
        self.max_depth = max_depth
        self.min_samples_leaf = min_samples_leaf
        self.n_thresholds = n_thresholds
        self.grid = grid
        self.intercept = intercept
        self.split_on = split_on
        self.n_threads = n_threads

    def _model(self, **options: Any) -> SetarTree:
        return SetarTree(**options)


class SetarForestRegressor(_SetarRegressor):
    """The mean of several such trees. The options are those of `SetarForest`.

    `random_state` is its `seed`, and may also be None or a NumPy `RandomState`.

    Examples
    --------
    >>> x = np.linspace(-1, 1, 101)[:, None]
    >>> SetarForestRegressor().fit(x, 2 * x[:, 0]).predict([[3.0]]).round(6)
    array([6.])
    """

    def __init__(
        self,
        *,
        n_trees: int = 10,
        bagging_fraction: float = 0.8,
        feature_fraction: float = 1.0,
        stopping: Stopping = "both",
        significance: float | None = None,
        significance_divider: float | None = None,
        error_threshold: float | None = None,
        max_depth: int | None = None,
        min_samples_leaf: int | None = None,
        n_thresholds: int = 15,
        grid: Grid = "range",
        intercept: bool = False,
        random_state: int | np.random.RandomState | None = 0,
        split_on: int | str | Sequence[int | str] | None = None,
        n_threads: int | None = None,
    ) -> None:
        self.n_trees = n_trees
        self.bagging_fraction = bagging_fraction
        self.feature_fraction = feature_fraction
        self.stopping = stopping
        self.significance = significance
        self.significance_divider = significance_divider
        self.error_threshold = error_threshold
        self.max_depth = max_depth
        self.min_samples_leaf = min_samples_leaf
        self.n_thresholds = n_thresholds
        self.grid = grid
        self.intercept = intercept
        self.random_state = random_state
        self.split_on = split_on
        self.n_threads = n_threads

    def _model(self, **options: Any) -> SetarForest:
        seed = options.pop("random_state")
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        return SetarForest(seed=seed, **options)
