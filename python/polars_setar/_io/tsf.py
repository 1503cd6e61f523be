"""Read the .tsf format of the Monash Time Series Forecasting Archive."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from polars_setar._data.frames.output import check_cells
from polars_setar._errors import InputError
from polars_setar._io.tsf_header import (
    TsfHeader,
    decoded_lines,
    id_attribute,
    parse_header,
    start_attribute,
    step_of,
)

# Internal names hold a space, which no attribute's name can.
_LINE, _VALUES, _POSITION, _TEXT = "line number", "all values", "value position", "one text"
_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3_600, "d": 86_400, "mo": 31 * 86_400}
# Well inside what a Datetime can hold.
_MOST_YEARS = 200_000
_DATE = r"^\d{4}-\d\d?-\d\d?([ T]\d\d?-\d\d-[0-5]\d)?$"


def read_tsf_header(path: str | os.PathLike[str], *, encoding: str | None = None) -> TsfHeader:
    """Read what a .tsf file says about itself, such as its frequency and forecast horizon.

    Takes the same arguments as `read_tsf`.
    """
    with _naming(path):
        return parse_header(decoded_lines(Path(path).read_bytes(), encoding))[0]


def read_tsf(path: str | os.PathLike[str], *, encoding: str | None = None) -> pl.DataFrame:
    """Read a file in the Monash archive's .tsf format into a long frame.

    Parameters
    ----------
    path
        The file.
    encoding
        By default UTF-8, or what a byte-order mark says, and failing that Windows-1252, which
        the archive's own files use.

    Returns
    -------
    A row for each value: `unique_id`, `ds`, `y` (null for `?`), then the file's other attributes.
    `ds` is a Date where every series starts at midnight and steps by days or more, otherwise a
    Datetime. If the file lacks timestamps or a frequency, it counts from 0.

    Raises
    ------
    InputError
        If the file is malformed. The message gives the line.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sales.tsf")
    ...     _ = path.write_text('''
    ...         @attribute series_name string
    ...         @attribute start_timestamp date
    ...         @frequency monthly
    ...         @data
    ...         T1:2024-01-31 00-00-00:5,?,7
    ...     ''')
    ...     read_tsf(path)
    shape: (3, 3)
    ┌───────────┬────────────┬──────┐
    │ unique_id ┆ ds         ┆ y    │
    │ ---       ┆ ---        ┆ ---  │
    │ str       ┆ date       ┆ f64  │
    ╞═══════════╪════════════╪══════╡
    │ T1        ┆ 2024-01-31 ┆ 5.0  │
    │ T1        ┆ 2024-02-29 ┆ null │
    │ T1        ┆ 2024-03-31 ┆ 7.0  │
    └───────────┴────────────┴──────┘
    """
    with _naming(path):
        lines = decoded_lines(Path(path).read_bytes(), encoding)
        header, data_line = parse_header(lines)
        series = _series(lines, header, data_line)
        return _long_frame(series, header, data_line)


@contextmanager
def _naming(path: str | os.PathLike[str]) -> Iterator[None]:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's path, got {type(path).__name__}")
    try:
        yield
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def _column_of(attribute: str) -> str:
    """Its internal name, which Polars cannot take for a pattern as it would `*`."""
    return f"attribute {attribute}"


def _reject(frame: pl.DataFrame, is_bad: pl.Expr, problem: str, *columns: str) -> None:
    """Raise for the first bad row, whose `columns` fill the braces in `problem`."""
    bad = frame.filter(is_bad)
    if bad.height:
        row = bad.select(_LINE, *columns).row(0, named=True)
        shown = (row[name][:40] if isinstance(row[name], str) else row[name] for name in columns)
        raise InputError(f"line {row[_LINE]}: {problem.format(*shown)}")


def _series(lines: pl.Series, header: TsfHeader, data_line: int) -> pl.DataFrame:
    """A row for each series: its line number, its typed attributes and the text of its values."""
    text = pl.col(_TEXT)
    rows = (
        lines.to_frame(_TEXT)
        .with_row_index(_LINE, offset=1)
        .slice(data_line)
        .filter(text != "", ~text.str.starts_with("#"))
        .with_columns(text.str.split(":"))
    )
    if rows.is_empty():
        raise InputError(f"line {data_line}: no series follow @data")
    n_fields = len(header.attributes) + 1
    _reject(
        rows.select(_LINE, found=text.list.len()),
        pl.col("found") != n_fields,
        f"expected {n_fields} fields between colons (the attributes, then the values), found {{}}",
        "found",
    )
    series = rows.select(
        _LINE,
        *(
            text.list.get(position).str.strip_chars().alias(name)
            for position, name in enumerate([*map(_column_of, header.attributes), _VALUES])
        ),
    )
    for name, kind in header.attributes.items():
        if kind != "string":
            series = series.with_columns(_typed_attribute(series, name, kind))
    return series


def _typed_attribute(series: pl.DataFrame, name: str, kind: str) -> pl.Series:
    text = pl.col(_column_of(name))
    if kind == "date":
        wanted = "a date like 2024-01-31 00-00-00"
        stamp = pl.when(text.str.contains(" |T")).then(text).otherwise(text + " 00-00-00")
        stamp = pl.when(text.str.contains(_DATE)).then(stamp.str.replace("T", " "))
        value = stamp.str.to_datetime("%Y-%m-%d %H-%M-%S", time_unit="us", strict=False)
        is_bad = value.is_null()
    else:
        wanted = "a number"
        all_whole = series.select(text.str.contains(r"^([+-]?\d{1,18}|\?)$").all()).item()
        value = text.cast(pl.Int64 if all_whole else pl.Float64, strict=False)
        is_bad = value.is_null() & (text != "?")
    _reject(
        series.with_columns(pl.lit(name).alias(_TEXT)),
        is_bad,
        f"{{}} must be {wanted}, got {{!r}}",
        _TEXT,
        _column_of(name),
    )
    return series.select(value.alias(_column_of(name))).to_series()


def _long_frame(series: pl.DataFrame, header: TsfHeader, data_line: int) -> pl.DataFrame:
    id_name, start_name = id_attribute(header), start_attribute(header)
    others = [name for name in header.attributes if name not in (id_name, start_name)]
    for name in {"unique_id", "ds", "y"}.intersection(others):
        raise InputError(
            f"line {data_line}: the attribute {name!r} clashes with a column of the result; "
            "rename it in the header"
        )
    numbered = pl.format("T{}", pl.int_range(1, pl.len() + 1))
    ids = numbered if id_name is None else pl.col(_column_of(id_name))
    series = series.with_columns(unique_id=ids)
    _reject(series, pl.col("unique_id") == "", "the series has no name")
    _reject(series, ~pl.col("unique_id").is_first_distinct(), "{!r} appears twice", "unique_id")
    _reject(series, pl.col(_VALUES) == "", "{!r} has no values", "unique_id")

    values = pl.col(_VALUES)
    n_values = values.str.count_matches(",", literal=True).cast(pl.Int64) + 1
    check_cells(series.select(n_values.sum()).item(), 3 + len(others), "the file")
    if start_name is not None and header.frequency is not None:
        count, unit = step_of(header.frequency)
        years = (n_values - 1) * (count * _UNIT_SECONDS[unit] / (366 * 86_400))
        problem = f"at @frequency {header.frequency}, {{!r}} runs for over {_MOST_YEARS:,} years"
        _reject(series, years > _MOST_YEARS, problem, "unique_id")
    rows = (
        series.with_columns(values.str.split(","))
        .with_columns(pl.int_ranges(values.list.len()).alias(_POSITION))
        .explode(_VALUES, _POSITION)
        .with_columns(values.str.strip_chars())
    )
    number = values.cast(pl.Float64, strict=False)
    rows = rows.with_columns(ds=_times(series, header), y=number.fill_nan(None))
    _reject(
        rows.with_columns(pl.col(_POSITION) + 1),
        number.is_infinite().fill_null(True) & (values != "?"),
        "value {} is {!r}, which is neither a finite number nor '?'",
        _POSITION,
        _VALUES,
    )
    return rows.select(
        "unique_id", "ds", "y", *(pl.col(_column_of(name)).alias(name) for name in others)
    )


def _times(series: pl.DataFrame, header: TsfHeader) -> pl.Expr:
    position = pl.col(_POSITION)
    start_name = start_attribute(header)
    if start_name is None or header.frequency is None:
        return position
    count, unit = step_of(header.frequency)
    start = pl.col(_column_of(start_name))
    if unit != "mo":
        # `offset_by` counts hours in nanoseconds, which wrap around after 292 years.
        seconds = position * (count * _UNIT_SECONDS[unit])
        times = start + (seconds * 10**6).cast(pl.Duration("us"))
    else:
        # Each time is stepped from the start, since January 31 plus a month twice is not March 31.
        times = start.dt.offset_by(pl.format("{}mo", position * count))
        # A start on April 30 means month ends, but a yearly February 28 stays the 28th.
        is_month_end = (start == start.dt.month_end()) & ((start.dt.day() > 28) | (count < 12))
        times = pl.when(is_month_end).then(times.dt.month_end()).otherwise(times)
    at_midnight = series.select((start == start.dt.truncate("1d")).all()).item()
    return times.dt.date() if at_midnight and unit in ("d", "mo") else times
