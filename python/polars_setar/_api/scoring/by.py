"""The columns that scores are grouped by, and the group of each row of a forecast."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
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
ByLike = str | pl.Expr | Sequence[str | pl.Expr] | None


@dataclass(frozen=True, eq=False)
class By:
    """A name is that of a key, or `step`, or a column of the history that is constant in each
    series, or a column of the forecast, or one of the actual values: the first that holds."""

    schema: dict[str, pl.DataType]
    """The columns, as they lead the result."""
    expressions: dict[str, pl.Expr]
    from_history: tuple[str, ...]
    from_forecast: tuple[str, ...]
    from_actual: tuple[str, ...]
    has_step: bool

    @classmethod
    def checked(
        cls, by: object, keys: Schema, forecast: Schema, actual: Schema, history: Schema
    ) -> By:
        """`keys` are the forecast's columns that tell its series and cutoffs apart."""
        listed = list(by) if isinstance(by, Iterable) and not isinstance(by, str) else [by]
        of_rows = dict(actual) | dict(forecast)
        schema: dict[str, pl.DataType] = {}
        expressions: dict[str, pl.Expr] = {}
        named: list[str] = []
        read: list[str] = []
        for item in listed:
            if isinstance(item, pl.Expr):
                name, dtype = _output_of(item, dict(history) | of_rows)
                if name in schema:
                    raise InputError(f"by has two columns named {name!r}; give one an alias")
                expressions[name], schema[name] = item, dtype
                read += item.meta.root_names()
            elif not isinstance(item, str):
                raise InputError(
                    f"by takes column names as strings, or expressions, got {item!r:.80}"
                )
            elif item in expressions:
                raise InputError(f"by has two columns named {item!r}; give one an alias")
            elif item in keys:
                schema[item] = keys[item]
            elif item == STEP:
                schema[item] = pl.Int64()
            else:
                schema[item] = _dtype_of(item, of_rows, history)
                named.append(item)
        every = list(dict.fromkeys(named + read))
        return cls(
            schema,
            expressions,
            tuple(n for n in every if n in history and (n in named or n not in of_rows)),
            tuple(n for n in every if n in forecast),
            tuple(n for n in every if n in actual and n not in forecast),
            has_step=STEP in schema and STEP not in keys and STEP not in expressions,
        )

    def read_history(self, history: Frame, spec: DataSpec) -> Rows:
        """With the columns to group by, which may be of any type that labels can."""
        names = self.from_history
        return read_rows(history, replace(spec, static=names, categorical=names))

    def constants(
        self, history: Rows | None, columns: dict[str, pl.Series], n_rows: int
    ) -> dict[str, pl.Series]:
        """The columns that the history gives, for each row of the forecast's `columns`."""
        found = {}
        for name in self.from_history:
            assert history is not None
            column = _without_nans(history.features[name])
            if (fault := _variation(name, column, history)) is None:
                found[name] = _looked_up(column, history, columns, n_rows)
            elif name not in self.from_forecast + self.from_actual:
                raise InputError(fault)
        return found

    def groups(
        self,
        columns: dict[str, pl.Series],
        constants: dict[str, pl.Series],
        windows: Windows,
        keys: Collection[str],
        are_totals: bool,
    ) -> tuple[dict[str, pl.Series], Ints]:
        """The labels of each group, and the group of each row of `columns`.

        Those are the forecast's, with the ones from the actual values. Ids and constants come in
        order of first appearance, and other labels rise.
        """
        n_rows = len(windows.ticks)
        labels: dict[str, pl.Series] = {}
        group_of_row = np.zeros(n_rows, dtype=np.int64)
        for name, dtype in self.schema.items():
            if name in self.expressions:
                labels[name] = _computed(self.expressions[name], constants | columns)
                ranks = _by_value(labels[name])
            elif name == STEP and self.has_step:
                ranks = windows.periods() if are_totals else windows.steps()
                labels[name] = pl.Series(ranks, dtype=pl.Int64)
            elif name == CUTOFF and windows.has_cutoffs:
                ranks = windows.known_until[windows.of_row]
                labels[name] = columns[name]
            elif name in keys or name in constants:
                labels[name] = columns[name] if name in keys else constants[name]
                ranks = group((name,), [labels[name]], n_rows).series_of_rows()
            else:
                labels[name] = _of_type(_without_nans(columns[name]), dtype, name)
                ranks = _by_value(labels[name])
            group_of_row = _numbered(group_of_row * n_rows + _numbered(ranks))
        first_rows = np.unique(group_of_row, return_index=True)[1]
        return {name: column.gather(first_rows) for name, column in labels.items()}, group_of_row


def _dtype_of(name: str, of_rows: Schema, history: Schema) -> pl.DataType:
    if name == CUTOFF and name not in history and name not in of_rows:
        raise InputError(f"by names {CUTOFF!r}, which only the result of backtest has")
    frames = "forecast, actual or history" if history else "forecast or actual"
    dtype = require(dict(of_rows) | dict(history), name, "by", frames)
    check_labels(dtype, f"{name!r}, in by,")
    return dtype


def _output_of(expression: pl.Expr, schema: Schema) -> tuple[str, pl.DataType]:
    """The name and type of the one column that an expression gives."""
    names = expression.meta.root_names()
    if expression.meta.has_multiple_outputs() or not names:
        raise InputError(f"an expression in by must name the columns it reads, got {expression}")
    read = {name: require(schema, name, "by", "forecast or actual") for name in names}
    if blank := [name for name, dtype in read.items() if dtype == pl.Null]:
        raise InputError(f"{blank[0]!r}, in by, holds no values; pass it in a Polars frame")
    try:
        [(name, dtype)] = pl.LazyFrame(schema=read).select(expression).collect_schema().items()
    except pl.exceptions.PolarsError as error:
        raise InputError(f"the expression {expression}, in by, failed: {error}") from error
    check_labels(dtype, f"{name!r}, in by,")
    return name, dtype


def _computed(expression: pl.Expr, columns: dict[str, pl.Series]) -> pl.Series:
    frame = pl.DataFrame({name: columns[name] for name in expression.meta.root_names()})
    try:
        found = frame.select(expression).to_series()
    except pl.exceptions.PolarsError as error:
        raise InputError(f"the expression {expression}, in by, failed: {error}") from error
    if len(found) != frame.height:
        raise InputError(f"the expression {expression}, in by, must give a value for each row")
    return _without_nans(found.alias(""))


def _of_type(column: pl.Series, dtype: pl.DataType, name: str) -> pl.Series:
    """The result has the history's type, since it is declared before any row is read."""
    try:
        cast = column.cast(dtype)
        if column.dtype == dtype or cast.n_unique() == column.n_unique():
            return cast
    except pl.exceptions.PolarsError:
        pass
    raise InputError(
        f"{name!r}, in by, is {dtype} in history and {column.dtype} after it; cast one"
    )


def _without_nans(column: pl.Series) -> pl.Series:
    return column.fill_nan(None) if column.dtype.is_float() else column


def _by_value(column: pl.Series) -> Ints:
    """Ranks that rise with the values, and put nulls last."""
    return column.rank("dense").cast(pl.Int64).fill_null(len(column) + 1).to_numpy()


def _numbered(values: Ints) -> Ints:
    """Each value's rank among the distinct ones, from 0."""
    return np.unique(values, return_inverse=True)[1].astype(np.int64)


def _looked_up(
    column: pl.Series, history: Rows, columns: dict[str, pl.Series], n_rows: int
) -> pl.Series:
    """A column of the history for each row of the forecast; null where it lacks the series."""
    series = history.ids.find([columns[key] for key in history.ids.names], n_rows)
    source = np.where(history.last_valued >= 0, history.last_valued, history.offsets[:-1])
    return column.gather(pl.Series(source[series]).set(pl.Series(series < 0), None))


def _variation(name: str, column: pl.Series, history: Rows) -> str | None:
    """Why the column is not constant in each series, if so. Rows without a target do not count."""
    valued = np.flatnonzero(history.has_value)
    last = history.spread(history.last_valued)[valued]
    differing = column.gather(valued).ne_missing(column.gather(last)).arg_true()
    if differing.is_empty():
        return None
    row, last_row = int(valued[differing[0]]), int(last[differing[0]])
    return (
        f"the column {name!r}, in by, varies within a series: it is {column[row]!r:.80} at "
        f"{history.locate(row)}, and later {column[last_row]!r:.80}. To score by such a column, "
        "pass a frame that has it as actual"
    )
