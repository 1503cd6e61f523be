"""Finding a user's columns by their exact names, and reading them as numbers or categories."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from difflib import get_close_matches

import numpy as np
import polars as pl

from polars_setar._data.dtypes import (
    as_key,
    as_text,
    factorize,
    is_label,
    is_text,
    without_time_unit,
)
from polars_setar._data.panel import UNSEEN_LEVEL, Floats
from polars_setar._errors import InputError
from polars_setar._limits import MAX_CATEGORY_LEVELS, MAX_MAGNITUDE

Frame = pl.DataFrame | pl.LazyFrame
Schema = Mapping[str, pl.DataType]
Levels = tuple[str | None, ...]
Locate = Callable[[int], str]

_COLUMNS_LISTED = 30
_FEWEST_WIDE_COLUMNS = 2
_NAME_OF_A_TIME = re.compile(r"\d|^(jan|apr|aug|sep|nov)", re.IGNORECASE)
_SPACERS = " \xa0\u202f'\u2019"
_TRUTH_AS_NUMBER = {"false": "0", "true": "1"}


def schema_of(frame: object, argument: str = "the data") -> Schema:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.collect_schema()
    raise InputError(
        f"{argument} must be a Polars DataFrame or LazyFrame, got {type(frame).__name__}; a frame "
        "with the Arrow stream interface will do too"
    )


def require(schema: Schema, name: str, argument: str, frame: str = "the data") -> pl.DataType:
    if name in schema:
        return schema[name]
    plain = {column.strip("\ufeff \t\xa0").casefold(): column for column in schema}
    nearest = get_close_matches(name.strip().casefold(), plain, n=1)
    listed = ", ".join(f"{column!r:.80}" for column in list(schema)[:_COLUMNS_LISTED])
    listed += ", ..." if len(schema) > _COLUMNS_LISTED else ""
    hint = ""
    if any(mark in column for column in schema for mark in ";\t|\r\0") and name not in plain:
        hint = " Was the file read with the right separator, line ending and encoding?"
    elif nearest:
        hint = f" Did you mean {plain[nearest[0]]!r}?"
    elif argument == "id_col" and frame == "the data":
        hint = f"{naming_advice(argument)} For a single series, pass id_col=None."
    elif frame in ("the data", "history", "forecast"):
        hint = naming_advice(argument)
    raise InputError(f"{frame} has no column {name!r} ({argument}); it has [{listed}].{hint}")


def naming_advice(argument: str) -> str:
    """For an absent column that is like none of the frame's. It starts with a space, if any."""
    if argument in ("id_col", "time_col", "target_col"):
        return " Name your own columns with id_col, time_col and target_col."
    if argument == "alias":
        return " If you named your models, pass those names as alias."
    return ""


def narrowed(frame: pl.LazyFrame, names: Iterable[str]) -> pl.LazyFrame:
    """Select by position, since Polars reads a name such as `^a.*$` as a pattern."""
    present = frame.collect_schema().names()
    return frame.select(pl.nth(present.index(name)) for name in dict.fromkeys(names))


def fetch(frame: Frame, names: Sequence[str]) -> dict[str, pl.Series]:
    """The named columns, themselves unnamed so that no Series method sees a pattern."""
    if isinstance(frame, pl.LazyFrame):
        frame = narrowed(frame, names).collect()
    return {name: frame.get_column(name).alias("") for name in names}


def check_numeric(dtype: pl.DataType, what: str) -> None:
    if not (dtype.is_numeric() or is_text(dtype) or isinstance(dtype, pl.Boolean | pl.Null)):
        raise InputError(f"{what} is {dtype}; it must hold numbers")


def check_labels(dtype: pl.DataType, what: str) -> None:
    if not is_label(dtype):
        raise InputError(f"{what} is {dtype}; it must hold text, numbers, Booleans or dates")


def to_numbers(column: pl.Series, what: str, locate: Locate) -> tuple[Floats, bool]:
    """The column as floats with NaN for nulls, without a copy if it can, and whether it has any."""
    if is_text(column.dtype):
        text = column.cast(pl.String).str.strip_chars()
        column = text.cast(pl.Float64, strict=False)
        if column.null_count() > text.null_count():
            column = _without_separators(text).cast(pl.Float64, strict=False)
            unread = (column.is_null() & (text != "")).arg_true()
            if len(unread):
                raise InputError(
                    f"{what} holds {text[unread[0]]!r:.60} at {locate(unread[0])}, which is not "
                    "plainly a number; convert the column first (read_csv takes null_values and "
                    "decimal_comma)"
                )
    # An Arrow buffer need not be aligned, which the kernels require.
    values: Floats = np.require(column.cast(pl.Float64).to_numpy(), requirements="A")
    # One pass, which a NaN, an infinity or a huge value would each spoil.
    squares = np.einsum("i,i", values, values)
    if squares < MAX_MAGNITUDE**2:
        return values, False
    if max(-np.fmin.reduce(values), np.fmax.reduce(values)) > MAX_MAGNITUDE:
        row = int((np.abs(values) > MAX_MAGNITUDE).argmax())
        problem = "infinite" if math.isinf(values[row]) else f"above {MAX_MAGNITUDE:g} in size"
        raise InputError(
            f"{what} is {problem} ({values[row]}) at {locate(row)}; correct it, or make it null"
        )
    return values, math.isnan(squares)


def _without_separators(text: pl.Series) -> pl.Series:
    """Only where the whole column leaves no doubt: alone, "1,234" might have a decimal comma."""
    for separator, point in ((",", "."), (".", ","), (_SPACERS, "."), (_SPACERS, ",")):
        number = rf"^([+-]?([1-9]\d{{0,2}}([{separator}]\d{{3}})+|\d+)([{point}]\d+)?)?$"
        proof = rf"[{separator}]\d{{3}}[{separator}{point}]|[{_SPACERS}]"
        # A decimal point elsewhere in the column shows what its commas are.
        is_proven = text.str.contains(proof).any() or (
            separator == "," and text.str.contains(r"\.(\d{1,2}|\d{4,})$").any()
        )
        if is_proven and text.str.contains(number).all():
            return text.str.replace_all(f"[{separator}]", "").str.replace(",", ".", literal=True)
    return text


def wide_frame_advice(schema: Schema, ids: Sequence[str], time: str, target: str) -> str:
    """For a frame that seems to have a column for each series, or for each time."""
    has_ids = all(name in schema for name in ids)
    numeric = [n for n, dtype in schema.items() if dtype.is_numeric() and n not in (*ids, time)]
    if (
        target in schema
        or len(numeric) < _FEWEST_WIDE_COLUMNS
        or (ids and has_ids and time in schema)
    ):
        return ""
    kept = [name for name in schema if name not in numeric] or numeric[:1]
    is_by_series = time in schema or any(schema[name].is_temporal() for name in kept)
    if not is_by_series and not any(map(_NAME_OF_A_TIME.search, numeric)):
        return ""
    each, name = ("series", ids[0] if ids else "unique_id") if is_by_series else ("time", time)
    return (
        f" If it has a column for each {each}, make it long first: unpivot(index={kept[:5]}, "
        f"variable_name={name!r}, value_name={target!r})."
    )


def sorted_levels(labels: Iterable[str | None], name: str) -> Levels:
    """Lowest first and null last; numbers go by value whichever type they came in."""
    distinct = set(labels)
    _check_level_count(len(distinct), name)
    texts = sorted(label for label in distinct if label is not None)
    numbers = pl.Series(texts, dtype=pl.String).cast(pl.Float64, strict=False).fill_nan(None)
    if not numbers.has_nulls():
        texts = [text for _, text in sorted(zip(numbers, texts, strict=True))]
    return (*texts, None) if None in distinct else tuple(texts)


def _check_level_count(count: int, name: str) -> None:
    if count > MAX_CATEGORY_LEVELS:
        raise InputError(
            f"the category {name!r} has {count:,} levels, above the limit of "
            f"{MAX_CATEGORY_LEVELS:,}; group its rare levels, or cast it if it holds numbers"
        )


def to_codes(column: pl.Series, name: str, levels: Levels | None) -> tuple[Floats, Levels]:
    """Each value's index among `levels`, which by default are those that occur."""
    distinct, index = factorize(column)
    if levels is None:
        _check_level_count(len(distinct), name)
    labels = as_text(distinct).to_list()
    levels = sorted_levels(labels, name) if levels is None else levels
    code_of = {level: float(code) for code, level in enumerate(levels)}
    if column.dtype == pl.Datetime:
        known = without_time_unit(pl.Series(levels, dtype=pl.String))
        code_of = {level: float(code) for code, level in enumerate(known)}
        labels = as_key(distinct).to_list()
    for truth, number in _TRUTH_AS_NUMBER.items():
        if (code := code_of.get(truth, code_of.get(number))) is not None:
            code_of = {truth: code, number: code} | code_of
    codes = np.array([code_of.get(label, UNSEEN_LEVEL) for label in labels])
    return codes.take(index), levels
