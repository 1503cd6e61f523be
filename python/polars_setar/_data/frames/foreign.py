"""Frames of pandas, PyArrow, DuckDB and others with the Arrow stream interface, as Polars'."""

from __future__ import annotations

import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

import polars as pl

from polars_setar._errors import InputError

_UNREADABLE = (
    *(ImportError, ValueError, TypeError, NotImplementedError, OverflowError),
    *(pl.exceptions.PolarsError, pl.exceptions.PanicException),
)
_PART_HOUR_OFFSET = re.compile(r"([+-])(\d\d):(?!00)(\d\d)")
# Polars has zones for whole hours only. These places keep another offset all the year round.
_STEADY_ZONES = {
    "-09:30": "Pacific/Marquesas",
    "+04:30": "Asia/Kabul",
    "+05:30": "Asia/Kolkata",
    "+05:45": "Asia/Kathmandu",
    "+06:30": "Asia/Yangon",
    "+09:30": "Australia/Darwin",
}


def is_foreign(value: object) -> bool:
    is_ours = isinstance(value, pl.DataFrame | pl.LazyFrame | pl.Series)
    return not is_ours and hasattr(type(value), "__arrow_c_stream__")


def is_unnamed_index(column: str) -> bool:
    """Whether it is the name under which PyArrow keeps the row labels of a pandas frame."""
    return bool(re.fullmatch(r"__index_level_\d+__", column))


def as_polars(frame: Any, argument: str, is_named: Callable[[str], bool]) -> pl.DataFrame:
    """Only named columns are read. The others become nulls, there for error messages to list."""
    what = f"{argument}, a {type(frame).__name__},"
    try:
        if not _is_pandas(frame) and find_spec("pyarrow") is None:
            return _whole(frame)
        columns = list(_pandas_columns(frame) if _is_pandas(frame) else _arrow_columns(frame))
    except _UNREADABLE as error:
        raise InputError(f"{what} cannot be read as an Arrow table: {error}") from error
    counts, found = Counter(name for name, _ in columns), {}
    for name, column in columns:
        if not is_named(name):
            found[name] = _stand_in(column)
        elif counts[name] > 1:
            raise InputError(f"{what} has {counts[name]} columns named {name!r}; keep one")
        else:
            try:
                found[name] = _read(column)
            except _UNREADABLE as error:
                raise InputError(
                    f"{what} has a column {name!r} that cannot be read: {error}"
                ) from error
    return pl.DataFrame(found)


class _Stream:
    """Shows Polars the stream alone, so that every library's frames take the same path."""

    def __init__(self, source: Any) -> None:
        self._source = source

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._source.__arrow_c_stream__(requested_schema)


def _whole(frame: Any) -> pl.DataFrame:
    rows = pl.Series(_Stream(frame))
    if rows.dtype != pl.Struct:
        raise TypeError("it is a single column")
    return rows.struct.unnest()


def _is_pandas(frame: object) -> bool:
    return "pandas" in sys.modules and isinstance(frame, sys.modules["pandas"].DataFrame)


def _pandas_columns(frame: Any) -> Iterator[tuple[str, Any]]:
    """The index counts too, under the names that PyArrow gives it."""
    names = [str(name) for name in frame.columns]
    for at, name in enumerate(names):
        yield name, frame.iloc[:, at]
    for at, name in enumerate(frame.index.names):
        level = frame.index.get_level_values(at)
        if name is not None and str(name) not in names:
            yield str(name), level
        elif not isinstance(level, sys.modules["pandas"].RangeIndex):
            yield f"__index_level_{at}__", level


def _arrow_columns(frame: Any) -> Iterator[tuple[str, Any]]:
    import pyarrow as pa

    try:
        table = pa.table(_Stream(frame))
    except pa.ArrowInvalid as error:
        if "non-struct" in str(error):
            raise TypeError("it is a single column") from None
        raise
    return zip(table.column_names, table.columns, strict=True)


def _stand_in(column: Any) -> pl.Series:
    """Numbers and times keep their kind, by which a wide frame is recognised."""
    kind = str(column.dtype if hasattr(column, "dtype") else column.type).lower()
    dtype: pl.DataType = pl.Null()
    if re.match(r"u?int\d|float|double|decimal", kind):
        dtype = pl.Int8()
    elif re.match(r"date|timestamp|period", kind):
        dtype = pl.Date()
    return pl.repeat(None, len(column), dtype=dtype, eager=True)


def _read(column: Any) -> pl.Series:
    import pyarrow as pa

    if not isinstance(column, pa.ChunkedArray):
        column = pa.array(column, from_pandas=True)
    if getattr(column.type, "extension_name", None) == "pandas.period":
        return _period_starts(column)
    if pa.types.is_timestamp(column.type) and _PART_HOUR_OFFSET.fullmatch(column.type.tz or ""):
        return _at_offset(_read(column.cast(pa.timestamp(column.type.unit, "UTC"))), column.type.tz)
    if pa.types.is_decimal256(column.type):
        column = column.cast(pa.decimal128(38, column.type.scale))
    return _whole(pa.table({"values": column})).to_series()


def _period_starts(column: Any) -> pl.Series:
    """Dates, or Datetimes for periods of less than a day."""
    periods = column.type.to_pandas_dtype().__from_arrow__(column)
    starts = _read(periods.to_timestamp(how="start"))
    is_within_day = re.fullmatch(r"\d*(h|min|[mun]?s|[HTSLUN])", periods.freqstr)
    return starts if is_within_day else starts.dt.date()


def _at_offset(times: pl.Series, offset: str) -> pl.Series:
    """In a zone that keeps this offset, or failing that as text that spells it."""
    hours, minutes = offset.split(":")
    local = times.dt.replace_time_zone(None).dt.offset_by(f"{hours.lstrip('+')}h{minutes}m")
    if offset in _STEADY_ZONES:
        zoned = times.dt.convert_time_zone(_STEADY_ZONES[offset])
        if (zoned.dt.replace_time_zone(None) == local).all():
            return zoned
    fraction = "%.9f" if (local.dt.nanosecond() > 0).any() else ""
    return local.dt.to_string(f"%Y-%m-%dT%H:%M:%S{fraction}{offset}")
