"""What every public function does with its arguments before it runs."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from difflib import get_close_matches
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import polars as pl

from polars_setar._errors import InputError
from polars_setar._models.options import AutoSetar

P = ParamSpec("P")
T = TypeVar("T")

_FRAMES = ("frame", "future", "holidays", "forecast", "actual", "history", "anomalies")
_MLFORECAST_NAMES = {
    "X_df": "future",
    "static_features": "static",
    "horizon": "h",
    "max_horizon": "h",
    "df": "frame",
    "data": "frame",
    "models": "model",
    "step_size": "step",
    "date_features": "calendar",
    "num_threads": "n_threads",
    "n_jobs": "n_threads",
    "prediction_intervals": "level",
}


class UnknownKeywordError(InputError, TypeError):
    """A TypeError, as Python's own complaint would be."""


def public(function: Callable[P, T]) -> Callable[P, T]:
    """Reads other libraries' frames, and says what their keywords are called here."""
    names = list(inspect.signature(function).parameters)

    @wraps(function)
    def checked(*args: Any, **kwargs: Any) -> T:
        for name in kwargs:
            if name not in names:
                raise _unknown_keyword(function.__name__, name, names)
        given = [*map(_as_polars, names, args), *args[len(names) :]]
        return function(*given, **{name: _as_polars(name, v) for name, v in kwargs.items()})

    return checked


def _unknown_keyword(function: str, name: str, names: list[str]) -> UnknownKeywordError:
    nearest = get_close_matches(_MLFORECAST_NAMES.get(name, name), names, n=1, cutoff=0.75)
    hint = f"; here it is called {nearest[0]!r}" if nearest else ""
    if name in vars(AutoSetar()):
        hint = f"; it is an option of the model, as in model=AutoSetar({name}=...)"
    return UnknownKeywordError(f"{function}() got an unexpected keyword argument {name!r}{hint}")


def _as_polars(name: str, value: Any) -> Any:
    is_ours = isinstance(value, pl.DataFrame | pl.LazyFrame | pl.Series)
    if name not in _FRAMES or is_ours or not hasattr(type(value), "__arrow_c_stream__"):
        return value
    try:
        rows = pl.Series(_Stream(value))
        if rows.dtype != pl.Struct:
            raise TypeError("it is a single column")
        return rows.struct.unnest()
    except (ImportError, ValueError, TypeError, pl.exceptions.PolarsError) as error:
        kind = type(value).__name__
        raise InputError(f"{name}, a {kind}, cannot be read as an Arrow table: {error}") from error


class _Stream:
    """Shows Polars the stream alone, so that every library's frames take the same path."""

    def __init__(self, source: Any) -> None:
        self._source = source

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._source.__arrow_c_stream__(requested_schema)
