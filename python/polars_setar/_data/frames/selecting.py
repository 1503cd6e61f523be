"""Polars selectors in the arguments that name features, turned into column names."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, cast

import polars as pl

from polars_setar._data.frames.columns import Schema, schema_of
from polars_setar._data.frames.foreign import as_polars, is_foreign, is_unnamed_index
from polars_setar._errors import InputError

Columns = str | pl.Expr | Sequence[str | pl.Expr] | None

_FEATURES = ("covariates", "past_covariates", "static")
SELECTING = (*_FEATURES, "categorical")
_NEVER_PICKED = ("id_col", "time_col", "target_col", "weight_col", "censored_col")


def has_selector(arguments: Mapping[str, Any]) -> bool:
    """Whether a call's arguments need `resolve_selectors`."""
    return any(_holds_selector(arguments.get(name)) for name in SELECTING)


def resolve_selectors(arguments: dict[str, Any]) -> None:
    """Replace each selector by the columns that it picks from the call's frame, in place.

    `arguments` has all of the call's, with their defaults. A selector never picks a column that
    says what a row is, such as an id, nor one that another argument names. In `categorical` it
    picks only among the features.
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
    for role in SELECTING:
        arguments[role] = [_name_if_plain(item) for item in _listed(arguments[role])]
    reserved = [name for role in _NEVER_PICKED for name in _spelt_out(arguments.get(role))]
    allowed = [name for name in schema if name not in reserved and not is_unnamed_index(name)]
    named = {role: _spelt_out(arguments[role]) for role in _FEATURES}
    for role in _FEATURES:
        taken = [name for other in _FEATURES if other != role for name in named[other]]
        free = [name for name in allowed if name not in taken]
        arguments[role] = _expanded(role, arguments[role], schema, free)
    features = [name for role in _FEATURES for name in _spelt_out(arguments[role])]
    allowed = [name for name in allowed if name in features]
    arguments["categorical"] = _expanded("categorical", arguments["categorical"], schema, allowed)


def _listed(value: object) -> list[Any]:
    if value is None:
        return []
    is_one = isinstance(value, str | bytes) or getattr(value, "shape", None) == ()
    if is_one or not isinstance(value, Collection | pl.Series):
        return [value]
    return list(value)


def _name_if_plain(item: object) -> object:
    """`pl.col("price")` is only a way to spell a name."""
    is_plain = isinstance(item, pl.Expr) and item.meta.is_column()
    return cast(pl.Expr, item).meta.output_name() if is_plain else item


def _spelt_out(value: object) -> list[str]:
    return [item for item in _listed(value) if isinstance(item, str)]


def _holds_selector(value: object) -> bool:
    return any(isinstance(item, pl.Expr) for item in _listed(value))


def _expanded(argument: str, value: object, schema: Schema, allowed: list[str]) -> object:
    """Names that are spelt out stay as they are, for the usual checks."""
    if not _holds_selector(value):
        return value
    names = []
    for item in _listed(value):
        if not isinstance(item, pl.Expr):
            names.append(item)
            continue
        if not item.meta.is_column_selection():
            raise InputError(
                f"{argument} takes names or selectors of columns, but {item!s:.80} computes a new "
                "one; add it to the frame with with_columns, and name it"
            )
        try:
            picked = pl.LazyFrame(schema=dict(schema)).select(item).collect_schema().names()
        except pl.exceptions.PolarsError as error:
            reason = str(error).partition("\n")[0]
            raise InputError(
                f"the selector in {argument} does not fit the data: {reason}"
            ) from None
        names += [name for name in picked if name in allowed]
    return names
