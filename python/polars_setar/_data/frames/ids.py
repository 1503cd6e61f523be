"""Which series each row belongs to, and how series are named and matched."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from polars_setar._data.dtypes import as_key, as_text, factorize, is_text
from polars_setar._data.panel import Ints

_SERIES_NAMED = 3
_RUN_SAMPLE = 256


@dataclass(frozen=True, eq=False)
class Ids:
    """One row for each series. A single series without an id has no columns."""

    names: tuple[str, ...]
    columns: tuple[pl.Series, ...]

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 1

    @cached_property
    def as_text(self) -> pl.DataFrame:
        """Under neutral names, for matching by value across data types."""
        return _side_by_side([as_key(column) for column in self.columns])

    def texts(self) -> list[str]:
        """What keys are hashed from. A forest's samples follow the keys, so this is fixed."""
        if not self.columns:
            return [""]
        spelt = _side_by_side([as_text(column) for column in self.columns])
        if len(self.columns) == 1:
            return spelt.to_series().to_list()
        return spelt.select(pl.concat_str(pl.all(), separator="\x1f")).to_series().to_list()

    def take(self, series: Ints | pl.Series) -> dict[str, pl.Series]:
        return {n: c.gather(series) for n, c in zip(self.names, self.columns, strict=True)}

    def describe(self, series: int) -> str:
        return f"series {self._label(series)}" if self.columns else "the series"

    def describe_some(self, series: Ints) -> str:
        if len(series) == 1:
            return self.describe(int(series[0]))
        labels = ", ".join(self._label(one) for one in series[:_SERIES_NAMED].tolist())
        return f"{len(series):,} series ({labels}{', ...' if len(series) > _SERIES_NAMED else ''})"

    def _label(self, series: int) -> str:
        values = [column[series] for column in self.columns]
        shown = [f"{value!r:.80}" if isinstance(value, str) else str(value) for value in values]
        return shown[0] if len(shown) == 1 else f"({', '.join(shown)})"

    def find(self, columns: Sequence[pl.Series], n_rows: int) -> Ints:
        """The series of each row of another frame, or -1."""
        if not self.columns:
            return np.zeros(n_rows, dtype=np.int64)
        theirs = group(self.names, columns, n_rows)
        numbered = self.as_text.with_row_index("series")
        found = theirs.ids.as_text.join(
            numbered, self.as_text.columns, "left", maintain_order="left"
        )
        series = found.get_column("series").cast(pl.Int64).fill_null(-1).to_numpy()
        return series.take(theirs.series_of_rows())

    def repeated(self) -> Ints:
        """The series whose id occurs more than once."""
        if not self.columns:
            return np.zeros(0, dtype=np.int64)
        return np.flatnonzero(self.as_text.is_duplicated().to_numpy())

    def lookalikes(self) -> Ints:
        """The series whose id differs from another's only in case or white space."""
        if not any(is_text(column.dtype) for column in self.columns):
            return np.zeros(0, dtype=np.int64)
        tidied = self.as_text.select(pl.all().str.replace_all(r"\s", "").str.to_lowercase())
        return np.flatnonzero(tidied.is_duplicated().to_numpy())

    @classmethod
    def concat(cls, parts: Sequence[Ids]) -> Ids:
        if not parts[0].columns:
            return parts[0]
        stacked = pl.concat([_side_by_side(part.columns) for part in parts], how="vertical_relaxed")
        return cls(parts[0].names, tuple(stacked.rechunk()))


@dataclass(frozen=True)
class Grouping:
    """Series in order of first appearance, and their rows."""

    ids: Ids
    offsets: Ints
    """Where each series starts once the rows are in order of series."""
    scattered: Ints | None
    """The series of each row, unless the rows are in that order already."""

    def series_of_rows(self) -> Ints:
        return series_of_rows(self.offsets) if self.scattered is None else self.scattered


def series_of_rows(offsets: Ints) -> Ints:
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int64), np.diff(offsets))


def offsets_of(lengths: Ints) -> Ints:
    offsets = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def group(names: tuple[str, ...], columns: Sequence[pl.Series], n_rows: int) -> Grouping:
    """Comparing neighbours is much cheaper than hashing, so only the head of each run is hashed."""
    if not columns:
        return Grouping(Ids((), ()), np.array([0, n_rows], dtype=np.int64), None)
    heads, run_offsets = _runs(columns, n_rows)
    if run_offsets is not None and heads.n_unique() == heads.height:
        return Grouping(Ids(names, tuple(heads.rechunk())), run_offsets, None)
    series, firsts = _number_by_first_appearance(heads)
    if run_offsets is not None:
        series = np.repeat(series, np.diff(run_offsets))
    ids = Ids(names, tuple(column.gather(firsts) for column in heads))
    return Grouping(ids, offsets_of(np.bincount(series)), series)


def _number_by_first_appearance(keys: pl.DataFrame) -> tuple[Ints, Ints]:
    """Each row's number, and the first row that has each number."""
    (distinct, index), *others = map(factorize, keys)
    for more, more_index in others:
        distinct, index = factorize(pl.Series(index.astype(np.int64) * len(more) + more_index))
    firsts = np.full(len(distinct), keys.height, dtype=np.int64)
    np.minimum.at(firsts, index, np.arange(keys.height, dtype=np.int64))
    order = firsts.argsort()
    return order.argsort().take(index), firsts[order]


def _runs(columns: Sequence[pl.Series], n_rows: int) -> tuple[pl.DataFrame, Ints | None]:
    """The first row and the offset of each run; or all rows and None where runs are too short."""
    if n_rows > 16 * _RUN_SAMPLE:
        sample = _side_by_side([column.slice(n_rows // 2, _RUN_SAMPLE) for column in columns])
        if sample.n_unique() > _RUN_SAMPLE // 2:
            return _side_by_side(columns), None
    runs = [column.rle().struct.unnest() for column in columns]
    offsets = [offsets_of(run.get_column("len").to_numpy()) for run in runs]
    if len(columns) == 1:
        return _side_by_side([runs[0].get_column("value")]), offsets[0]
    merged = np.unique(np.concatenate(offsets))
    return _side_by_side([column.gather(merged[:-1]) for column in columns]), merged


def _side_by_side(columns: Sequence[pl.Series]) -> pl.DataFrame:
    return pl.DataFrame([column.alias(f"id{i}") for i, column in enumerate(columns)])
