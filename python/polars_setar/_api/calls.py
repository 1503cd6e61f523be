"""What every public function does with its arguments before it runs."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Iterator
from difflib import get_close_matches
from functools import wraps
from itertools import islice
from typing import Any, ParamSpec, TypeVar

import polars as pl

from polars_setar._data.frames.foreign import as_polars, is_foreign
from polars_setar._data.frames.overrides import CHANGES
from polars_setar._data.frames.selecting import SELECTING, has_selector, resolve_selectors
from polars_setar._errors import InputError
from polars_setar._models.options import AutoSetar
from polars_setar._pipeline.trained import Trained

P = ParamSpec("P")
T = TypeVar("T")

_FRAMES = (
    *("frame", "future", "holidays", "new_series", "overrides"),
    *("forecast", "actual", "history", "anomalies", "scores", "parts"),
)
# Read by these names from a list of holidays, a backtest, a hierarchy, anomalies, new series
# and overrides.
_FIXED_COLUMNS = ("holiday", "cutoff", "grouping", "kind", "like", "launch", *CHANGES)
# More than any argument may list, so that an endless one still comes to its own error.
_MOST_LISTED = 100_000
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
    "sample_weight": "weight_col",
}
_REMEMBERED = (
    *("id_col", "time_col", "target_col", "freq", "season_length", "missing", "weight_col"),
    *("covariates", "past_covariates", "static", "categorical", "calendar", "hierarchy"),
    "censored_col",
)
_NOT_EVERYWHERE = {
    "new_series": "it borrows from all the known series at once, so only fit_forecast, forecast "
    "and sample_paths take it",
    "sum_by": "of the calls that forecast, only fit_forecast, forecast and backtest take it; sum "
    "other results with group_by",
}


class UnknownKeywordError(InputError, TypeError):
    """A TypeError, as Python's own complaint would be."""


def public(function: Callable[P, T]) -> Callable[P, T]:
    """Reads other libraries' frames, and says what their keywords are called here."""
    signature = inspect.signature(function)
    names = list(signature.parameters)

    @wraps(function)
    def checked(*args: Any, **kwargs: Any) -> T:
        for name in kwargs:
            if name not in names:
                raise _unknown_keyword(function.__name__, name, names)
        # The search for selectors would not look into an iterator.
        kwargs = {name: _as_list_if_lazy(name, value) for name, value in kwargs.items()}
        given = dict(zip(names, args, strict=False)) | kwargs
        if has_selector(given):
            call = signature.bind(*args, **kwargs)
            call.apply_defaults()
            resolve_selectors(call.arguments)
            _read_foreign_frames(call)
            return function(*call.args, **call.kwargs)
        if not any(is_foreign(given.get(name)) for name in _FRAMES):
            return function(*args, **kwargs)
        call = signature.bind(*args, **kwargs)
        _read_foreign_frames(call)
        return function(*call.args, **call.kwargs)

    return checked


def _as_list_if_lazy(name: str, value: Any) -> Any:
    is_lazy = name in SELECTING and isinstance(value, Iterator)
    return list(islice(value, _MOST_LISTED)) if is_lazy else value


def _unknown_keyword(function: str, name: str, names: list[str]) -> UnknownKeywordError:
    nearest = get_close_matches(_MLFORECAST_NAMES.get(name, name), names, n=1, cutoff=0.75)
    hint = f"; here it is called {nearest[0]!r}" if nearest else ""
    if name in vars(AutoSetar()):
        hint = f"; it is an option of the model, as in model=AutoSetar({name}=...)"
    if name in _REMEMBERED and ("fitted" in names or names[0] == "self"):
        hint = "; a fitted model remembers it from fit"
    if name in _NOT_EVERYWHERE:
        hint = f"; {_NOT_EVERYWHERE[name]}"
    return UnknownKeywordError(f"{function}() got an unexpected keyword argument {name!r}{hint}")


def _read_foreign_frames(call: inspect.BoundArguments) -> None:
    """In place, and only the columns that the call names."""
    call.apply_defaults()
    arguments, named = call.arguments, set(_FIXED_COLUMNS)
    for name, value in arguments.items():
        if name not in _FRAMES:
            if isinstance(value, Iterator):
                arguments[name] = value = list(islice(value, _MOST_LISTED))
            named.update(_names_in(value))
    stems = tuple(f"{alias}-" for alias in _names_in(arguments.get("alias")))

    def is_named(column: str) -> bool:
        # Every column of a frame of scores is a metric or a label, and likewise of parts.
        is_read_whole = "scores" in arguments or "parts" in arguments
        return is_read_whole or column in named or column.startswith(stems)

    for name, value in arguments.items():
        if name in _FRAMES and is_foreign(value):
            arguments[name] = as_polars(value, name, is_named)


def _names_in(value: object) -> Iterator[str]:
    """Whatever in an argument may name a column. A fitted model names those that it was given."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, pl.Expr):
        yield from value.meta.root_names()
    elif isinstance(trained := getattr(value, "_trained", None), Trained):
        yield from trained.layout.spec.columns
    elif isinstance(value, Collection) and getattr(value, "shape", None) != ():
        for item in islice(value, _MOST_LISTED):
            yield from _names_in(item)
