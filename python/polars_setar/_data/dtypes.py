"""Polars data types: their families, their values as text, and their description in JSON."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

Text = TypeVar("Text", pl.Series, pl.Expr)

# A prime, so that the sample does not keep in step with a week or a year.
_SAMPLE_EVERY = 31
_PLAIN = {
    name: getattr(pl, name)()
    for name in (
        *("String", "Boolean", "Date", "Float16", "Float32", "Float64"),
        *(f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64, 128)),
    )
}


def is_text(dtype: pl.DataType) -> bool:
    return isinstance(dtype, pl.String | pl.Categorical | pl.Enum)


def is_label(dtype: pl.DataType) -> bool:
    """Whether values of this type can name a series or a category."""
    named = isinstance(dtype, pl.Boolean | pl.Date | pl.Datetime | pl.Null)
    return named or is_text(dtype) or dtype.is_numeric()


def as_text(column: pl.Series) -> pl.Series:
    """Spell values so that equal ones match across types: 7, 7.0 and "7" all give "7"."""
    text = column.cast(pl.String)
    if column.dtype.is_float() or column.dtype.is_decimal():
        return text.str.replace(r"\.0*$|(\.\d*[1-9])0+$", "${1}").replace("NaN", None)
    return text


def as_key(column: pl.Series) -> pl.Series:
    """As `as_text`, and a time is spelt alike in every unit."""
    return without_time_unit(as_text(column)) if column.dtype == pl.Datetime else as_text(column)


def without_time_unit(text: Text) -> Text:
    trimmed = text.str.replace(r"(:[0-9]{2})(?:\.0+|(\.[0-9]*[1-9])0*)($|[+-])", "${1}${2}${3}")
    return trimmed.str.strip_suffix(" 00:00:00")


def factorize(column: pl.Series) -> tuple[pl.Series, NDArray[np.integer[Any]]]:
    """The distinct values, null among them, and each row's index into those."""
    if column.dtype != pl.String:
        distinct = column.unique()
        if len(distinct) <= 1:
            return distinct, np.zeros(len(column), dtype=np.uint8)
        numbers = pl.Series(np.arange(len(distinct), dtype=np.uint32))
        coded = column.to_physical().replace_strict(distinct.to_physical(), numbers)
        return distinct, coded.to_numpy()
    # Hashing text is the cost. A sample shows nearly all values, so most rows are hashed only once.
    common = column.gather_every(_SAMPLE_EVERY).drop_nulls().unique()
    codes = column.cast(pl.Enum(common), strict=False).to_physical()
    if not codes.has_nulls():
        return common, codes.to_numpy()
    unknown = codes.is_null()
    rest = column.filter(unknown)
    rare = rest.drop_nulls().unique()
    index = codes.cast(pl.UInt32).fill_null(0).to_numpy(writable=True)
    rare_codes = rest.cast(pl.Enum(rare)).to_physical().cast(pl.UInt32).fill_null(len(rare))
    index[unknown.to_numpy()] = rare_codes.to_numpy() + len(common)
    return pl.concat([common, rare.extend_constant(None, int(rest.has_nulls()))]), index


def dtype_to_json(dtype: pl.DataType) -> list[Any]:
    if isinstance(dtype, pl.Datetime):
        return ["Datetime", dtype.time_unit, dtype.time_zone]
    if isinstance(dtype, pl.Decimal):
        return ["Decimal", dtype.precision, dtype.scale]
    if isinstance(dtype, pl.Enum):
        return ["Enum", *dtype.categories.to_list()]
    if isinstance(dtype, pl.Categorical):
        pool = dtype.categories
        return ["Categorical", pool.name(), pool.namespace(), str(pool.physical())]
    return [str(dtype)]


def dtype_from_json(description: list[Any]) -> pl.DataType:
    match description:
        case ["Datetime", "ms" | "us" | "ns" as unit, str() | None as zone]:
            dtype = pl.Datetime(unit, zone)  # type: ignore[arg-type, unused-ignore]
            if zone is not None:
                # Polars looks a zone up only when it is used.
                pl.Series([0]).cast(pl.Datetime("ms")).dt.convert_time_zone(zone)
            return dtype
        case ["Decimal", int(precision), int(scale)] if 0 <= scale <= precision <= 38:
            return pl.Decimal(precision, scale)
        case ["Enum", *categories]:
            return pl.Enum(pl.Series(categories, dtype=pl.String))
        case ["Categorical", str(name), str(namespace), "UInt8" | "UInt16" | "UInt32" as codes]:
            if not name:
                return pl.Categorical()
            return pl.Categorical(pl.Categories(name, namespace, getattr(pl, codes)))
        case [str(name)] if name in _PLAIN:
            plain: pl.DataType = _PLAIN[name]
            return plain
    raise ValueError(f"unknown data type {description!r:.80}")
