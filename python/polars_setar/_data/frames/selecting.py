"""Polars selectors in the arguments that name features, turned into column names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl
import polars.selectors as cs

from polars_setar._data.frames.columns import Schema, schema_of
from polars_setar._data.frames.foreign import as_polars, is_foreign
from polars_setar._errors import InputError

Columns = str | cs.Selector | Sequence[str | cs.Selector] | None

_FEATURES = ("covariates", "past_covariates", "static")
_SELECTING = (*_FEATURES, "categorical")
_NEVER_PICKED = ("id_col", "time_col", "target_col", "weight_col", "censored_col")


def has_selector(arguments: Mapping[str, Any]) -> bool:
    """Whether a call's arguments need `resolve_selectors`."""
    return any(_holds_selector(arguments.get(name)) for name in _SELECTING)


def resolve_selectors(arguments: dict[str, Any]) -> None:
    """Replace each selector by the columns that it picks from the call's frame, in place.

    `arguments` has all of the call's, with their defaults. A selector never picks a column that
    says what a row is, such as an id. In `categorical` it picks only among the features.
    """
    if "frame" not in arguments:
        raise InputError(
            "a selector needs one frame to pick from, and a cluster has many; give the columns' "
            "names, which polars.selectors.expand_selector finds from one of the sources"
        )
    if is_foreign(arguments["frame"]):
        # A selector may go by type, and a stream can be read only once.
        arguments["frame"] = as_polars(arguments["frame"], "frame", lambda _: True)
    schema = schema_of(arguments["frame"])
    reserved = [name for role in _NEVER_PICKED for name in _listed(arguments.get(role))]
    allowed = [name for name in schema if name not in reserved]
    for role in _FEATURES:
        arguments[role] = _expanded(role, arguments[role], schema, allowed)
    features = [name for role in _FEATURES for name in _listed(arguments[role])]
    allowed = [name for name in allowed if name in features]
    arguments["categorical"] = _expanded("categorical", arguments["categorical"], schema, allowed)


def _listed(value: object) -> Sequence[Any]:
    if value is None:
        return []
    return value if isinstance(value, list | tuple) else [value]


def _holds_selector(value: object) -> bool:
    return any(cs.is_selector(item) for item in _listed(value))


def _expanded(argument: str, value: object, schema: Schema, allowed: list[str]) -> object:
    """Names that are spelt out stay as they are, for the usual checks."""
    if not _holds_selector(value):
        return value
    names = []
    for item in _listed(value):
        if not cs.is_selector(item):
            names.append(item)
            continue
        try:
            picked = cs.expand_selector(dict(schema), item)
        except pl.exceptions.PolarsError as error:
            reason = str(error).partition("\n")[0]
            raise InputError(
                f"the selector in {argument} does not fit the data: {reason}"
            ) from None
        names += [name for name in picked if name in allowed]
    return names
