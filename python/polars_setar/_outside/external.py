"""Any model, as a function from frames to a frame."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_setar._data.frames.columns import check_numeric, fetch, to_numbers
from polars_setar._data.frames.foreign import as_polars, is_foreign
from polars_setar._data.frames.output import Request
from polars_setar._data.panel import Floats, Ints
from polars_setar._errors import InputError, SetarError
from polars_setar._native.runtime import Runtime
from polars_setar._outside.task import OutsideModel, Prediction, Task

_POINT = "forecast"


@dataclass(frozen=True)
class External(OutsideModel):
    """Any model, for `fit_forecast`, `backtest` or a `Blend`.

    Parameters
    ----------
    function
        Called at each cutoff as `function(history, future, quantiles)`. Both are Polars frames
        under your column names, sorted by id and time, with a row for every step. `history` ends
        at the cutoff, and its target is null where `missing` left a hole. `future` has the
        horizon's ids, times, covariates and static columns. `quantiles` is a sorted list such as
        `[0.1, 0.9]`.

        It returns a frame with the ids, the time and `forecast`, in any order, and if it can
        `forecast-q-10` and so on. Without any such, the model's intervals are null. Quantiles that
        cross are sorted.

    Examples
    --------
    >>> import polars_setar as ps
    >>> def last_value(history, future, quantiles):
    ...     return future.with_columns(forecast=history["y"][-1])
    >>> line = pl.DataFrame({"ds": range(5), "y": [1, 2, 3, 4, 5]})
    >>> ps.fit_forecast(line, 2, ps.External(last_value), id_col=None).rows()
    [(5, 5.0), (6, 5.0)]
    """

    function: Callable[[pl.DataFrame, pl.DataFrame, list[float]], object]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(
                "External takes a function of (history, future, quantiles), got "
                f"{self.function!r:.80}"
            )

    def _predict(self, task: Task, name: str, runtime: Runtime) -> Prediction:
        try:
            # Copies, since the next model gets the same frames.
            answer = self.function(task.history.clone(), task.future.clone(), list(task.shares))
            if isinstance(answer, pl.LazyFrame):
                answer = answer.collect()
        except Exception as error:
            raise SetarError(
                f"the model {name!r} failed at {task.cutoff}, with {type(error).__name__}: {error}"
            ) from error
        try:
            return _read(answer, task)
        except InputError as error:
            raise InputError(f"for the model {name!r} at {task.cutoff}, {error}") from None


def _read(answer: object, task: Task) -> Prediction:
    """The function's frame as arrays. Rows and columns that were not asked for are ignored."""
    keys = [*task.spec.id_col, task.spec.time_col]
    _, *quantiles = Request(1, (), tuple(task.shares), _POINT).names
    if is_foreign(answer):
        answer = as_polars(answer, "the result", {*keys, _POINT, *quantiles}.__contains__)
    if not isinstance(answer, pl.DataFrame):
        raise InputError(f"the function must return a frame, got {type(answer).__name__}")
    # Quantiles under other names are a mistake, and no reason to leave the intervals null.
    has_quantiles = bool(quantiles) and any(_is_quantile(name) for name in answer.columns)
    numbers = [_POINT, *quantiles] if has_quantiles else [_POINT]
    if absent := [name for name in (*keys, *numbers) if name not in answer.columns]:
        raise InputError(
            f"the result has no column {absent[0]!r}; it has {answer.columns[:20]}, and needs "
            f"{[*keys, *numbers][:20]}"
        )

    rows = _rows_of_cells(answer, task)
    values = [_numbers(column, name, rows, task) for name, column in fetch(answer, numbers).items()]
    # Quantiles that were fitted one at a time may cross. Sorting them is monotone rearrangement.
    return Prediction(values[0], np.sort(values[1:], axis=0) if has_quantiles else None)


def _is_quantile(column: str) -> bool:
    return column.startswith(tuple(f"{_POINT}-{kind}-" for kind in ("q", "lo", "hi")))


def _rows_of_cells(answer: pl.DataFrame, task: Task) -> Ints:
    """The row of the result for each row of `task.future`."""
    spec = task.spec
    if answer.is_empty():
        raise InputError(f"the result has no row for {_cell(task, 0)}")
    *ids, time = fetch(answer, [*spec.id_col, spec.time_col]).values()
    if time.has_nulls():
        raise InputError(f"the result has a null {spec.time_col!r}")
    ticks, is_exact = task.format.ticks_of(time, f"{spec.time_col!r} in the result")
    given = pl.DataFrame({"series": task.ids.find(ids, answer.height), "time": ticks})
    given = given.with_row_index("row").filter(pl.Series(is_exact))

    n_series, h = task.ticks.shape
    wanted = pl.DataFrame({"series": np.arange(n_series).repeat(h), "time": task.ticks.reshape(-1)})
    wanted = wanted.cast(pl.Int64).with_row_index("cell")
    found = wanted.join(given, on=["series", "time"], how="left", maintain_order="left")
    if found.height > wanted.height:
        repeated = found.filter(pl.col("cell").is_duplicated())["cell"][0]
        raise InputError(f"the result has more than one row for {_cell(task, repeated)}")
    if len(lacking := found["row"].is_null().arg_true()):
        raise InputError(
            f"the result has no row for {_cell(task, lacking[0])}; it lacks {len(lacking):,} of "
            f"the {wanted.height:,} rows of future"
        )
    return found["row"].cast(pl.Int64).to_numpy()


def _numbers(column: pl.Series, name: str, rows: Ints, task: Task) -> Floats:
    what = f"{name!r} in the result"
    check_numeric(column.dtype, what)
    values, _ = to_numbers(column.gather(rows), what, lambda cell: _cell(task, cell))
    if (is_bad := ~np.isfinite(values)).any():
        raise InputError(f"{what} has no value for {_cell(task, int(is_bad.argmax()))}")
    return values.reshape(task.ticks.shape)


def _cell(task: Task, cell: int) -> str:
    series = cell // task.ticks.shape[1]
    return f"{task.format.show(task.ticks.flat[cell])} in {task.ids.describe(series)}"
