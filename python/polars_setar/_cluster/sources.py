"""What a shard is read from, and how a second read is known to match the first."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from polars_setar._data.frames.columns import narrowed
from polars_setar._data.frames.rows import is_blank
from polars_setar._data.frames.spec import DataSpec
from polars_setar._errors import InputError

Table = str | os.PathLike[str] | pl.LazyFrame | pl.DataFrame
Located = str | pl.LazyFrame


@dataclass(frozen=True, eq=False)
class Source:
    number: int
    table: Located
    future: Located | None = None
    fingerprint: int | None = None
    """Known once the table has been read."""

    @property
    def name(self) -> str:
        path = f" ({self.table})" if isinstance(self.table, str) else ""
        return f"sources[{self.number}]{path}"


def checked_sources(
    sources: Iterable[Table], future: Table | Sequence[Table] | None = None
) -> list[Source]:
    if _is_table(sources) or not isinstance(sources, Iterable):
        raise InputError(
            "sources must be a list of Parquet paths or LazyFrames, one for each shard, got "
            f"{type(sources).__name__}"
        )
    tables = [_located(table, f"sources[{at}]") for at, table in enumerate(sources)]
    if not tables:
        raise InputError("sources is empty; list a Parquet path or a LazyFrame for each shard")
    futures: list[Located | None]
    if isinstance(future, Sequence) and not isinstance(future, str):
        if len(future) != len(tables):
            raise InputError(
                f"future lists {len(future):,} tables for {len(tables):,} sources; give one for "
                "each source, or a single one for all"
            )
        futures = [_located(table, f"future[{at}]") for at, table in enumerate(future)]
    else:
        futures = [None if future is None else _located(future, "future")] * len(tables)
    return [Source(at, table, futures[at]) for at, table in enumerate(tables)]


def _is_table(value: object) -> bool:
    return isinstance(value, str | os.PathLike | pl.LazyFrame | pl.DataFrame)


def _located(table: object, argument: str) -> Located:
    if isinstance(table, pl.LazyFrame | pl.DataFrame):
        return table.lazy()
    if not isinstance(table, str | os.PathLike):
        raise InputError(
            f"{argument} must be a Parquet path or a Polars frame, got {type(table).__name__}"
        )
    path = os.fspath(table)
    return path if is_url(path) else absolute(path)


def is_url(path: str) -> bool:
    return "://" in path


def absolute(path: str) -> str:
    """A worker's own folder and home need not be the caller's."""
    return os.path.abspath(os.path.expanduser(path))


def scan(table: Located, needed: Iterable[str]) -> pl.LazyFrame:
    """A folder named `region=3` gives that column to a file that lacks it."""
    if not isinstance(table, str):
        return table
    read = partial(pl.scan_parquet, table, glob=not os.path.isfile(table))
    if "=" in table or "*" in table:
        present = read().collect_schema()
        if any(name not in present for name in needed):
            return read(hive_partitioning=True)
    return read()


def read_columns(table: Located, spec: DataSpec) -> pl.DataFrame | None:
    """The columns that `spec` names, or None if the table has no rows."""
    try:
        frame = scan(table, spec.columns)
        try:
            spec.check_schema(frame.collect_schema())
        except InputError:
            # Writers often give an empty part no columns, or columns of no type.
            if frame.head(1).collect().is_empty():
                return None
            raise
        columns = narrowed(frame, spec.columns_in(frame.collect_schema())).collect()
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"a worker cannot read it: {error}") from error
    is_empty = all(is_blank(column.alias("")).all() for column in reversed(columns.get_columns()))
    return None if is_empty else columns


def fingerprint_of(columns: pl.DataFrame | None) -> int:
    """Ignores the order of the rows, which a lazy plan need not keep and a model never sees."""
    if columns is None:
        return 0
    # A Categorical's codes differ from one process to the next.
    plain = pl.DataFrame(
        (column.cast(pl.String) if column.dtype == pl.Categorical else column).alias(str(at))
        for at, column in enumerate(c.alias("") for c in columns)
    )
    return int(plain.hash_rows(seed=0).to_numpy().sum(dtype=np.uint64))
