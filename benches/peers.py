"""The forecasters that the benchmarks compare with, each from a frame to a frame."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from benches.datasets import Dataset


def _frequency(frame: pl.DataFrame) -> int | str:
    if frame.schema["ds"].is_integer():
        return 1
    hours = (frame["ds"][1] - frame["ds"][0]).total_seconds() / 3600
    if hours < 28 * 24:
        return f"{hours:.0f}h" if hours < 24 else f"{hours / 24:.0f}d"
    return f"{hours / (30.4 * 24):.0f}mo"


def fit_lightgbm(
    train: pl.DataFrame, lags: int, *, scaled: bool = False, covariates: tuple[str, ...] = ()
) -> Any:
    """mlforecast with LightGBM's defaults."""
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.target_transforms import LocalStandardScaler

    model = MLForecast(
        models={"forecast": LGBMRegressor(verbosity=-1)},
        freq=_frequency(train),
        lags=list(range(1, lags + 1)),
        target_transforms=[LocalStandardScaler()] if scaled else None,
        num_threads=pl.thread_pool_size(),
    )
    return model.fit(_as_numbers(train, "y", *covariates), static_features=[])


def _as_numbers(frame: pl.DataFrame, *columns: str) -> pl.DataFrame:
    as_number = (
        pl.col(name).cast(pl.Categorical).to_physical()
        if frame.schema[name] == pl.String
        else pl.col(name)
        for name in columns
    )
    return frame.select("unique_id", "ds", *as_number)


def lightgbm(
    data: Dataset, *, scaled: bool = False, covariates: tuple[str, ...] = ()
) -> pl.DataFrame:
    fitted = fit_lightgbm(data.train, data.lags, scaled=scaled, covariates=covariates)
    future = _as_numbers(data.test, *covariates) if covariates else None
    return pl.DataFrame(fitted.predict(data.h, X_df=future))


def _series_by_series(data: Dataset, forecast: Callable[[np.ndarray], np.ndarray]) -> pl.DataFrame:
    histories = data.train.group_by("unique_id", maintain_order=True).agg("y")["y"]
    paths = np.concatenate([forecast(history.to_numpy()) for history in histories])
    return data.test.select("unique_id", "ds", forecast=pl.Series(paths))


def seasonal_naive(data: Dataset) -> pl.DataFrame:
    return _series_by_series(data, lambda y: np.resize(y[-data.season :], data.h))


def seasonal_mean(data: Dataset, n_cycles: int = 8) -> pl.DataFrame:
    def forecast(y: np.ndarray) -> np.ndarray:
        whole = min(n_cycles, len(y) // data.season) * data.season
        return np.resize(y[-whole:].reshape(-1, data.season).mean(axis=0) if whole else y, data.h)

    return _series_by_series(data, forecast)


def auto_ets(data: Dataset) -> pl.DataFrame:
    from statsforecast.models import AutoETS

    model = AutoETS(season_length=data.season)

    def forecast(y: np.ndarray) -> np.ndarray:
        # AutoETS refuses a handful of points.
        return model.forecast(y, data.h)["mean"] if len(y) > 6 else np.full(data.h, y[-1])

    return _series_by_series(data, forecast)
