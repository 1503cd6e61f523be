"""`.setar` on DataFrame and LazyFrame."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

import polars as pl

from polars_setar._api.backtest import backtest
from polars_setar._api.embed import embed
from polars_setar._api.explaining import decompose, explain
from polars_setar._api.forecasting import anomalies, fit, fit_forecast, forecast, sample_paths


def _method(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function with the namespace's frame first; `help` shows its signature and docstring."""

    @wraps(function)
    def method(self: SetarNamespace, /, *args: Any, **kwargs: Any) -> Any:
        return function(self._frame, *args, **kwargs)

    return method


@pl.api.register_dataframe_namespace("setar")
@pl.api.register_lazyframe_namespace("setar")
class SetarNamespace:
    """The package's functions as methods. Type checkers see only the functions."""

    def __init__(self, frame: pl.DataFrame | pl.LazyFrame) -> None:
        self._frame = frame

    fit_forecast = _method(fit_forecast)
    fit = _method(fit)
    forecast = _method(forecast)
    backtest = _method(backtest)
    sample_paths = _method(sample_paths)
    anomalies = _method(anomalies)
    explain = _method(explain)
    decompose = _method(decompose)
    embed = _method(embed)
