"""Every model in the study, and the datasets that it runs on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import polars as pl

import polars_setar as ps
from benches.study import baselines
from benches.study.baselines import Forecaster
from benches.study.panels import Panel, Setting

FOREST_SIZE_DATASET = "chaotic"
FOREST_SIZES = {5: "forest-5", 10: "forest", 20: "forest-20", 50: "forest-50"}


@dataclass(frozen=True)
class Contender:
    key: str
    title: str
    description: str
    load: Callable[[], Forecaster]
    cost: int
    """Rough microseconds a row. Only orders the cells, so that a short run covers the most."""
    libraries: tuple[str, ...] = ()
    """The distributions whose versions are recorded with its figures."""
    ours: bool = False
    per_series: bool = False
    paper_time_applies: bool = False
    """The paper ran the same procedure, with no grid search, so its time predicts ours."""
    paper_row: str | None = None
    only_on: str | None = None

    @property
    def paper_key(self) -> str:
        return self.paper_row or self.key

    def runs_on(self, setting: Setting) -> bool:
        if self.per_series and setting.covariates:
            return False
        return self.only_on in (None, setting.key)


def _ours(key: str, title: str, kind: type, **options: object) -> Contender:
    def forecast(panel: Panel) -> pl.DataFrame:
        setting = panel.setting
        lags = None if kind is ps.AutoSetar else setting.lags
        return ps.fit_forecast(
            panel.train,
            h=setting.h,
            model=kind(lags=lags, **options),
            season_length=setting.season,
            covariates=setting.covariates or None,
            future=panel.future if setting.covariates else None,
            n_threads=1,
            progress=False,
        )

    arguments = ", ".join(f"{name}={value!r}" for name, value in options.items())
    description = f"`{kind.__name__}({arguments})`".replace("'", '"')
    cost = 1 if kind is ps.SetarTree else 10
    return Contender(key, title, description, lambda: forecast, cost, ("polars-setar",), ours=True)


_TREE = ps.SetarTree()
_STATSFORECAST = ("statsforecast",)
_SKLEARN = ("mlforecast", "scikit-learn")
_LIGHTGBM = ("mlforecast", "lightgbm")

# fmt: off
CONTENDERS = {contender.key: contender for contender in (
    _ours("auto", "AutoSetar", ps.AutoSetar),
    _ours("tree", "Tree", ps.SetarTree),
    replace(_ours("tree-unbounded", "Tree, unbounded", ps.SetarTree, bounds=None),
            paper_row="tree"),
    _ours("tree-linearity", "Tree, linearity test", ps.SetarTree, stopping="linearity"),
    _ours("tree-error", "Tree, error reduction", ps.SetarTree, stopping="error_reduction"),
    _ours("forest", "Forest", ps.SetarForest),
    _ours("forest-significance", "Forest, random significance", ps.SetarForest,
          error_threshold=_TREE.error_threshold),
    _ours("forest-error", "Forest, random error threshold", ps.SetarForest,
          significance=_TREE.significance, significance_divider=_TREE.significance_divider),
    *(replace(_ours(key, f"Forest of {size}", ps.SetarForest, n_trees=size),
              only_on=FOREST_SIZE_DATASET)
      for size, key in FOREST_SIZES.items() if key != "forest"),
    Contender("ets", "ETS", "statsforecast's `AutoETS`",
              baselines.ets, 120, _STATSFORECAST, per_series=True, paper_time_applies=True),
    Contender("arima", "ARIMA", "statsforecast's `AutoARIMA`",
              baselines.arima, 300, _STATSFORECAST, per_series=True, paper_time_applies=True),
    Contender("setar", "SETAR", "two regimes a series, switched by the last value; bounded",
              baselines.setar, 10, per_series=True),
    Contender("star", "STAR", "the same, with a logistic transition found by grid search",
              baselines.star, 40, per_series=True),
    Contender("pr", "Pooled regression", "scikit-learn's `LinearRegression`, no intercept",
              baselines.pooled_regression, 2, _SKLEARN),
    Contender("cubist", "Cubist", "the `cubist` package",
              baselines.cubist, 150, ("mlforecast", "cubist"), paper_time_applies=True),
    Contender("ffnn", "Feed-forward network",
              "scikit-learn's `MLPRegressor`: 30 tanh units, standardised data, early stopping",
              baselines.feed_forward_network, 50, _SKLEARN),
    Contender("regression-tree", "Regression tree",
              "scikit-learn's `DecisionTreeRegressor`, stopped as R's rpart is",
              baselines.regression_tree, 5, _SKLEARN),
    Contender("catboost", "CatBoost", "`CatBoostRegressor`",
              baselines.catboost, 100, ("mlforecast", "catboost")),
    Contender("lightgbm", "LightGBM", "`LGBMRegressor`", baselines.lightgbm, 10, _LIGHTGBM),
    Contender("lightgbm-linear", "LightGBM, linear leaves", "`LGBMRegressor(linear_tree=True)`",
              baselines.lightgbm_linear, 20, _LIGHTGBM),
    Contender("xgboost", "XGBoost", "`XGBRegressor`",
              baselines.xgboost, 10, ("mlforecast", "xgboost", "xgboost-cpu")),
    Contender("rf", "Random forest", "LightGBM's random-forest mode on 80% of the rows",
              baselines.random_forest, 12, _LIGHTGBM),
)}
# fmt: on

GROUPS = {
    "ours": [key for key, contender in CONTENDERS.items() if contender.ours],
    "baselines": [key for key, contender in CONTENDERS.items() if not contender.ours],
}
