"""Scoring forecasts against what happened."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import polars as pl

from polars_setar._api.calls import public
from polars_setar._api.flattening import Flattening
from polars_setar._api.naive_errors import naive_errors
from polars_setar._api.scoring.actuals import look_up
from polars_setar._api.scoring.by import By, ByLike
from polars_setar._api.scoring.forecasts import ModelColumns, checked_aliases
from polars_setar._api.scoring.metrics import SCALED, Averaging, Scorer, checked_metrics
from polars_setar._api.scoring.totals import (
    SummedHistory,
    Totals,
    counts_steps,
    refuse_finer_values,
    running_totals,
)
from polars_setar._api.scoring.windows import Windows, check_keys
from polars_setar._data.frames.columns import (
    Frame,
    Schema,
    check_numeric,
    fetch,
    require,
    schema_of,
    to_numbers,
)
from polars_setar._data.frames.groups import GROUPING, Hierarchy, checked_groupings
from polars_setar._data.frames.lazy import FrameT, apply
from polars_setar._data.frames.notes import Note, Notes
from polars_setar._data.frames.output import CUTOFF, N_STEPS, number_column, reserve
from polars_setar._data.frames.rows import Rows, read_rows
from polars_setar._data.frames.spec import DataSpec, Missing, Names
from polars_setar._data.frames.weights import read_weights
from polars_setar._data.panel import Floats
from polars_setar._data.time.grid import Freq
from polars_setar._data.time.sum_by import checked_sum_by
from polars_setar._errors import InputError

MODEL = "model"


@public
def evaluate(
    forecast: FrameT,
    actual: pl.DataFrame | pl.LazyFrame | None = None,
    *,
    history: pl.DataFrame | pl.LazyFrame | None = None,
    season_length: int | None = None,
    id_col: Names = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
    alias: str | Sequence[str] = "forecast",
    freq: Freq = None,
    missing: Missing = "skip",
    metrics: Names = None,
    hierarchy: Hierarchy = None,
    by: ByLike = None,
    sum_by: str | int | None = None,
    weight_col: str | None = None,
) -> FrameT:
    """Score forecasts, by default with one row for each series, or for each series and cutoff.

    Parameters
    ----------
    forecast
        What `fit_forecast`, `forecast` or `backtest` returned.
    actual
        The true values, joined by id and time. Not needed if `forecast` holds the target.
    history
        The series before the forecasts, which give MASE its scale. Values from the first forecast
        time on, or after the cutoff, are ignored, so this may be the whole data. Only `mase` and
        `rmsse` need it, and without it the default metrics leave `mase` out.
    season_length
        The lag of the naive forecast in MASE. By default it follows the frequency.
    alias
        The forecast column. A list scores several, each in rows of its own, named in `model`.
    metrics
        Names from the list below. By default the first four, and the coverage of each interval.
    hierarchy
        As given when forecasting. Groups are then scored too, against the sums of their series.
    by
        The columns to score by, in place of series and cutoff: ids, `cutoff`, `step` (from 1),
        columns of `history` that are constant in a series, any column of `forecast` or `actual`,
        or expressions such as `pl.col("ds").dt.hour().alias("hour")`. `[]` gives one row. `msmape`,
        `mase`, `rmsse` and `mape` are then worked out for each series and cutoff, and averaged. The
        other metrics pool the rows. With a hierarchy, list `grouping` to keep groups and series
        apart.
    sum_by
        As given when forecasting. `actual` and `history` are then summed in the same way, and only
        whole periods are scored. `season_length` and `step` count periods.
    weight_col
        A column of `actual`, or of `forecast` if that holds the target: how much each row counts.
        Null is 1, and so is a group of a hierarchy. A period has the mean weight of its steps.

    The other arguments are as for `fit_forecast`; `freq` and `missing` apply to `history`. With
    `missing="zero"`, a value absent from `actual` is a zero too, up to its latest time.

    Returns
    -------
    `model` if `alias` is a list; the ids and any `cutoff`, or else the columns of `by`; and these.

    - `msmape`: the mean of 200 |error| / max(|actual| + |forecast| + 0.1, 0.6).
    - `mase`: `mae` over the history's mean absolute change in a season, or in one step if it has
      no values a season apart. Null where that is zero.
    - `mae` and `rmse`.
    - `rmsse`: as `mase`, with root mean squares.
    - `wape`: the sum of absolute errors over that of the actual values' sizes.
    - `mape`: the mean of |error| / |actual|, over the actual values that are not zero. Like
      `wape` it is a share, so 0.1 is 10%.
    - `bias`: the mean of forecast minus actual.
    - `pinball`: the mean quantile loss, over the quantiles and the ends of the intervals.
    - `coverage`, which gives `coverage-80` for each level such as 80: the share, from 0 to 1, of
      values in the interval.

    Examples
    --------
    >>> import polars_setar as ps
    >>> data = pl.DataFrame({"ds": [1, 2, 3, 4, 5], "y": [10, 12, 14, 16, 18]})
    >>> guess = pl.DataFrame({"ds": [4, 5], "forecast": [15.0, 19.0]})
    >>> ps.evaluate(guess, data, history=data, id_col=None).select("mase", "mae", "rmse").row(0)
    (0.5, 1.0, 1.0)
    """
    spec = DataSpec.checked(id_col, time_col, target_col, freq, season_length, missing=missing)
    given = schema_of(forecast, "forecast")
    spec.check_keys(given, "forecast")
    of_history = {} if history is None else schema_of(history, "history")
    of_actual = {} if actual is None else schema_of(actual, "actual")
    if history is not None:
        spec.check_schema(of_history, "history")
    if actual is not None:
        spec.check_schema(of_actual, "actual")
    elif target_col not in given:
        raise InputError(
            f"forecast has no column {target_col!r} to score by; pass the true values as actual"
        )
    aliases = checked_aliases(alias)
    sum_by = checked_sum_by(sum_by)
    models = [ModelColumns.find(given, name) for name in aliases]
    scores = checked_metrics(metrics, models, history is not None)
    if "pinball" not in scores:
        models = [replace(model, quantiles={}) for model in models]
    numbers = [name for model in models for name in model.names]
    if actual is None:
        numbers.append(target_col)
    for name in numbers:
        check_numeric(require(given, name, "alias", "forecast"), f"{name!r} in forecast")
    if weight_col is not None:
        role, schema = ("forecast", given) if actual is None else ("actual", of_actual)
        _check_weights(weight_col, schema, role)

    flat, keys = Flattening(spec, checked_groupings(hierarchy)), spec.id_col
    if flat.groupings:
        flat.check(forecast)
        keys = (*flat.labels, GROUPING)
    has_cutoffs = CUTOFF in given and CUTOFF not in (*spec.columns, *aliases)
    if has_cutoffs:
        keys = (*keys, CUTOFF)
    leading = {name: given[name] for name in keys}
    grouped_by = None
    if by is not None:
        grouped_by = By.checked(by, leading, given, of_actual, of_history)
        leading = grouped_by.schema
    names_models = not isinstance(alias, str)
    if names_models:
        reserve([MODEL], leading, "evaluate")
        leading = {MODEL: pl.String()} | leading
    reserve(scores, leading, "evaluate")
    job = _Job(
        spec, flat, keys, has_cutoffs, grouped_by, models, names_models, scores, sum_by, weight_col
    )
    needed = [*keys, time_col, *numbers]
    if grouped_by is not None:
        needed += grouped_by.from_forecast
    if weight_col is not None and actual is None:
        needed.append(weight_col)
    if counts_steps(given, spec):
        needed.append(N_STEPS)

    def compute(data: pl.DataFrame) -> pl.DataFrame:
        return _evaluate(data, fetch(data, needed), actual, history, job)

    return apply(forecast, needed, leading | dict.fromkeys(scores, pl.Float64()), compute)


def _check_weights(name: object, schema: Schema, role: str) -> None:
    if not isinstance(name, str):
        raise InputError(f"weight_col takes a column name as a string, got {name!r:.80}")
    check_numeric(require(schema, name, "weight_col", role), f"the weight {name!r}")


@dataclass(frozen=True)
class _Job:
    spec: DataSpec
    flat: Flattening
    keys: tuple[str, ...]
    """The forecast's columns that tell its series and cutoffs apart."""
    has_cutoffs: bool
    by: By | None
    models: list[ModelColumns]
    names_models: bool
    metrics: list[str]
    sum_by: str | int | None
    weight_col: str | None


def _evaluate(
    data: pl.DataFrame,
    columns: dict[str, pl.Series],
    actual: Frame | None,
    history: Frame | None,
    job: _Job,
) -> pl.DataFrame:
    spec, flat_columns, flat_actual, flat_history = job.spec, columns, actual, history
    if job.flat.groupings:
        # Each group is scored as one more series, and all go by the ids that `Flattening` gives.
        spec = replace(spec, id_col=(GROUPING,))
        flat_columns = columns | {GROUPING: job.flat.ids(data).alias("")}
        flat_actual = None if actual is None else job.flat.summed(actual, "actual", data)
        flat_history = None if history is None else job.flat.summed(history, "history", data)
    labelled = None
    if history is not None and job.by is not None and job.by.from_history:
        labelled = job.by.read_history(history, job.spec)
    if labelled is not None and not job.flat.groupings:
        windows = Windows.of(columns, labelled, job.has_cutoffs)
    else:
        windows = _windows(flat_columns, flat_actual, flat_history, spec, job)

    totals = None
    if job.sum_by is not None:
        totals = Totals.of(windows, job.sum_by, columns.get(N_STEPS))
    elif counts_steps(data.schema, job.spec):
        alias = job.models[0].alias
        if flat_actual is not None:
            refuse_finer_values(flat_columns, alias, flat_actual, "actual", spec)
        if flat_history is not None and set(SCALED).intersection(job.metrics):
            refuse_finer_values(flat_columns, alias, flat_history, "history", spec)
    truth = _actual_values(flat_columns, flat_actual, windows, totals)
    if actual is not None and job.has_cutoffs and job.flat.groupings:
        truth = job.flat.summed_in_windows(truth, data)
    weights = _weights(columns, actual, windows, totals, job)

    if job.by is None:
        group_of_row = windows.of_row
        first_rows = np.unique(group_of_row, return_index=True)[1]
        labels = {name: columns[name].gather(first_rows) for name in job.keys}
    else:
        constants = job.by.constants(labelled, columns, data.height)
        wanted = [name for name in job.by.from_actual if name not in constants]
        of_rows = columns | _labels_in(actual, wanted, columns, windows, totals, job.spec)
        are_totals = totals is not None
        labels, group_of_row = job.by.groups(of_rows, constants, windows, job.keys, are_totals)
    averaging = Averaging.of(group_of_row, windows.of_row, weights)
    frames = []
    for model, scores in zip(
        job.models, _scores(columns, truth, windows, totals, averaging, job), strict=True
    ):
        frame = pl.DataFrame(labels | scores)
        if job.names_models:
            frame.insert_column(0, pl.Series(MODEL, [model.alias]).new_from_index(0, frame.height))
        frames.append(frame)
    return pl.concat(frames)


def _windows(
    columns: dict[str, pl.Series],
    actual: Frame | None,
    history: Frame | None,
    spec: DataSpec,
    job: _Job,
) -> Windows:
    """Without a history, the actual values show the time grid, or else the forecast does."""
    if history is not None:
        return Windows.of(columns, read_rows(history, spec), job.has_cutoffs)
    if job.sum_by is None and not (job.by and job.by.has_step):
        return Windows.without_grid(columns, actual, spec, job.has_cutoffs)
    if actual is not None:
        return Windows.of(columns, read_rows(actual, spec), job.has_cutoffs)
    return Windows.of(columns, _own_grid(columns, spec, job), job.has_cutoffs)


def _own_grid(columns: dict[str, pl.Series], spec: DataSpec, job: _Job) -> Rows:
    """The grid of a forecast's times and cutoffs."""
    check_keys(columns, spec)
    times = [CUTOFF] if job.has_cutoffs else []
    if job.sum_by is None or not times:
        times.append(spec.time_col)
    is_one_step = (
        job.has_cutoffs and columns[CUTOFF].n_unique() == columns[spec.time_col].n_unique()
    )
    if spec.freq is None and (job.sum_by is not None or is_one_step):
        raise InputError("forecast does not show how long a step is; pass freq, history or actual")
    ids = {name: columns[name] for name in spec.id_col}
    parts = [pl.DataFrame(ids | {spec.time_col: columns[name]}) for name in times]
    distinct = pl.concat(parts, how="vertical_relaxed").unique(maintain_order=True)
    return read_rows(distinct.with_columns(pl.lit(0.0).alias(spec.target_col)), spec)


def _of_steps(
    actual: Frame,
    names: list[str],
    columns: dict[str, pl.Series],
    windows: Windows,
    totals: Totals | None,
    spec: DataSpec,
) -> dict[str, pl.Series]:
    """Columns of `actual`, for each row of the forecast or each step of its totals."""
    ids, ticks = [columns[name] for name in spec.id_col], windows.ticks
    if totals is not None:
        ids, ticks = [column.gather(totals.rows) for column in ids], totals.ticks
    return look_up(actual, ids, ticks, windows.format, spec, names).columns


def _labels_in(
    actual: Frame | None,
    names: list[str],
    columns: dict[str, pl.Series],
    windows: Windows,
    totals: Totals | None,
    spec: DataSpec,
) -> dict[str, pl.Series]:
    """Columns of `actual` for each row of the forecast. The steps of a total must agree."""
    if actual is None or not names:
        return {}
    found = _of_steps(actual, names, columns, windows, totals, spec)
    if totals is None:
        return found
    labels = {}
    for name, column in found.items():
        steps = pl.DataFrame({"row": totals.rows, "label": column}).drop_nulls().unique()
        if steps["row"].is_duplicated().any():
            raise InputError(f"{name!r}, in by, varies within a period of sum_by")
        rows = pl.DataFrame({"row": np.arange(len(windows.ticks), dtype=totals.rows.dtype)})
        labels[name] = rows.join(steps, on="row", how="left", maintain_order="left")["label"]
    return labels


def _weights(
    columns: dict[str, pl.Series],
    actual: Frame | None,
    windows: Windows,
    totals: Totals | None,
    job: _Job,
) -> Floats | None:
    """For each row of the forecast, or None if all are 1."""
    if (name := job.weight_col) is None:
        return None
    if actual is None:
        return read_weights(columns[name], name, "row {} of forecast".format)
    column = _of_steps(actual, [name], columns, windows, totals, job.spec)[name]
    ticks = windows.ticks if totals is None else totals.ticks
    weights = read_weights(column, name, lambda row: f"{windows.format.show(ticks[row])} in actual")
    if weights is None or totals is None:
        return weights
    return np.nan_to_num(totals.sums(weights) / totals.sums(np.ones(len(weights))))


def _scores(
    columns: dict[str, pl.Series],
    truth: Floats,
    windows: Windows,
    totals: Totals | None,
    averaging: Averaging,
    job: _Job,
) -> list[dict[str, pl.Series]]:
    """Each model's metrics for each group, with one warning about whatever was left out."""

    @cache
    def naive_error(power: int) -> Floats:
        history, series, period = windows.history, windows.series, 1
        if job.sum_by is not None:
            if isinstance(job.sum_by, int):
                history, period = running_totals(history, job.sum_by), job.sum_by
            else:
                history = SummedHistory.of(history, job.sum_by).rows
            series = history.ids.find(windows.ids.columns[: len(history.ids.names)], len(series))
            if not history.has_value.any():
                return np.full(len(series), np.nan)
        return naive_errors(history, series, windows.known_until, power=power, period=period)

    notes = Notes.none(len(windows.ids))
    is_wanted = True if totals is None else totals.is_whole
    notes.add(Note.UNSCORED, windows.of_row[np.isnan(truth) & is_wanted])
    if "mase" in job.metrics:
        notes.add(Note.NO_SCALE, np.isnan(naive_error(1)))
    of_models = []
    for model in job.models:
        numbers = {name: _numbers(columns, name) for name in model.names}
        notes.add(Note.NO_FORECAST, windows.of_row[np.isnan(numbers[model.alias])])
        scorer = Scorer(model, numbers, truth, averaging, naive_error)
        of_models.append({name: number_column(scorer.score(name)) for name in job.metrics})
    notes.warn(windows.ids)
    return of_models


def _actual_values(
    columns: dict[str, pl.Series], actual: Frame | None, windows: Windows, totals: Totals | None
) -> Floats:
    spec, time_format = windows.spec, windows.format
    ticks = windows.ticks
    ids = [columns[name] for name in spec.id_col]
    if totals is not None and not totals.is_whole.any():
        raise InputError("forecast covers no whole period of sum_by; forecast more steps")
    if actual is None:
        truth = _numbers(columns, spec.target_col)
        truth = truth if totals is None else np.where(totals.is_whole, truth, np.nan)
    elif totals is None:
        truth = look_up(actual, ids, ticks, time_format, spec).values
    else:
        ids = [column.gather(totals.rows) for column in ids]
        truth = totals.sums(look_up(actual, ids, totals.ticks, time_format, spec).values)
    if np.isnan(truth).all():
        raise InputError(
            f"there is no actual {spec.target_col!r} for any series and time in forecast, which "
            f"runs from {time_format.show(ticks.min())} to {time_format.show(ticks.max())}"
        )
    return truth


def _numbers(columns: dict[str, pl.Series], name: str) -> Floats:
    return to_numbers(columns[name], f"{name!r} in forecast", "row {}".format)[0]
