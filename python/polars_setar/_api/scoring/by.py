"""The columns that scores are grouped by, and the group of each row of a forecast."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from polars_setar._api.scoring.windows import Windows
from polars_setar._data.frames.columns import Frame, Schema, check_labels, require
from polars_setar._data.frames.ids import group
from polars_setar._data.frames.output import CUTOFF
from polars_setar._data.frames.rows import Rows, read_rows
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.panel import Ints
from polars_setar._errors import InputError

STEP = "step"


@dataclass(frozen=True)
class By:
    schema: dict[str, pl.DataType]
    """The columns, as they lead the result."""
    from_history: tuple[str, ...]
    has_step: bool

    @classmethod
    def checked(cls, by: object, keys: Schema, history: Schema) -> By:
        """`keys` are the forecast's columns that tell its series and cutoffs apart."""
        listed = list(by) if isinstance(by, Iterable) and not isinstance(by, str) else [by]
        schema, from_history = {}, []
        for name in listed:
            if not isinstance(name, str):
                raise InputError(f"by takes column names as strings, got {name!r:.80}")
            if name in keys:
                schema[name] = keys[name]
            elif name == STEP:
                schema[name] = pl.Int64()
            elif name == CUTOFF and name not in history:
                raise InputError(f"by names {CUTOFF!r}, which only the result of backtest has")
            elif name not in schema:
                schema[name] = require(history, name, "by", "history")
                check_labels(schema[name], f"{name!r}, in by,")
                from_history.append(name)
        return cls(schema, tuple(from_history), STEP in schema and STEP not in keys)

    def read_history(self, history: Frame, spec: DataSpec) -> Rows:
        """With the columns to group by, which may be of any type that labels can."""
        names = self.from_history
        return read_rows(history, replace(spec, static=names, categorical=names))

    def groups(
        self, columns: dict[str, pl.Series], windows: Windows, history: Rows, are_totals: bool
    ) -> tuple[dict[str, pl.Series], Ints]:
        """The labels of each group, and the group of each row of the forecast's `columns`.

        Steps and cutoffs rise, and other labels come in order of first appearance.
        """
        n_rows = len(windows.ticks)
        labels: dict[str, pl.Series] = {}
        group_of_row = np.zeros(n_rows, dtype=np.int64)
        for name in self.schema:
            if name == STEP and self.has_step:
                ranks = windows.periods() if are_totals else windows.steps()
                labels[name] = pl.Series(ranks, dtype=pl.Int64)
            elif name == CUTOFF and windows.has_cutoffs:
                ranks = windows.known_until[windows.of_row]
                labels[name] = columns[name]
            else:
                is_own = name not in self.from_history
                labels[name] = (
                    columns[name] if is_own else _looked_up(name, history, columns, n_rows)
                )
                ranks = group((name,), [labels[name]], n_rows).series_of_rows()
            group_of_row = _numbered(group_of_row * n_rows + _numbered(ranks))
        first_rows = np.unique(group_of_row, return_index=True)[1]
        return {name: column.gather(first_rows) for name, column in labels.items()}, group_of_row


def _numbered(values: Ints) -> Ints:
    """Each value's rank among the distinct ones, from 0."""
    return np.unique(values, return_inverse=True)[1].astype(np.int64)


def _looked_up(name: str, history: Rows, columns: dict[str, pl.Series], n_rows: int) -> pl.Series:
    """A column of the history for each row of the forecast; null where it lacks the series."""
    column = history.features[name]
    if column.dtype.is_float():
        column = column.fill_nan(None)
    _check_constant(name, column, history)
    series = history.ids.find([columns[key] for key in history.ids.names], n_rows)
    source = np.where(history.last_valued >= 0, history.last_valued, history.offsets[:-1])
    return column.gather(pl.Series(source[series]).set(pl.Series(series < 0), None))


def _check_constant(name: str, column: pl.Series, history: Rows) -> None:
    """As for a static column, rows without a target do not count."""
    valued = np.flatnonzero(history.has_value)
    last = history.spread(history.last_valued)[valued]
    differing = column.gather(valued).ne_missing(column.gather(last)).arg_true()
    if len(differing):
        row, last_row = int(valued[differing[0]]), int(last[differing[0]])
        raise InputError(
            f"the column {name!r}, in by, varies within a series: it is {column[row]!r:.80} at "
            f"{history.locate(row)}, and later {column[last_row]!r:.80}. Scores can be grouped "
            "only by columns that are constant in each series"
        )
