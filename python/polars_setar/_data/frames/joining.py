"""More series for a fitted model: their ids and static columns, after those that it has."""

from __future__ import annotations

import polars as pl

from polars_setar._data.dtypes import as_key, is_text
from polars_setar._data.frames.ids import Ids
from polars_setar._errors import InputError


def with_more_labels(known: pl.Series, more: pl.Series, name: str) -> pl.Series:
    """In the type of the known ones, which is widened only if it cannot hold the others."""
    if not len(more):
        return known
    dtypes: list[pl.DataType] = [known.dtype]
    if isinstance(known.dtype, pl.Enum):
        levels = pl.concat([known.dtype.categories.alias(""), as_key(more).drop_nulls().alias("")])
        dtypes.append(pl.Enum(levels.unique(maintain_order=True)))
    elif known.dtype.is_integer():
        dtypes.append(pl.Int64())
    source = as_key(more) if is_text(known.dtype) or is_text(more.dtype) else more
    for dtype in dtypes:
        try:
            converted = source.cast(dtype)
        except pl.exceptions.PolarsError:
            continue
        if as_key(converted).equals(as_key(more)):
            return pl.concat([known.cast(dtype).alias(""), converted.alias("")], rechunk=True)
    raise InputError(
        f"the column {name!r} is {known.dtype} in the model, which cannot hold new {more.dtype} "
        f"values such as {more[0]!r:.80}"
    )


def with_more_ids(known: Ids, more: dict[str, pl.Series]) -> Ids:
    pairs = zip(known.names, known.columns, strict=True)
    return Ids(known.names, tuple(with_more_labels(ids, more[name], name) for name, ids in pairs))
