"""Scoring forecasts against what happened."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from polars_setar._api.calls import public
from polars_setar._api.flattening import Flattening
from polars_setar._api.naive_errors import naive_errors, ratio_of
from polars_setar._checks import one_of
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
from polars_setar._data.frames.ids import Ids, group
from polars_setar._data.frames.lazy import FrameT, apply
from polars_setar._data.frames.notes import Note, Notes
from polars_setar._data.frames.output import CUTOFF, checked_alias, number_column, reserve
from polars_setar._data.frames.rows import Rows, is_blank, read_rows
from polars_setar._data.frames.spec import DataSpec, Missing, Names
from polars_setar._data.panel import Floats, Ints
from polars_setar._data.time.formats import TimeFormat
from polars_setar._data.time.grid import Freq
from polars_setar._errors import InputError

_METRICS = ("msmape", "mase", "mae", "rmse", "rmsse", "wape", "bias", "pinball")
_MSMAPE_EPSILON = 0.1


@public
def evaluate(
    forecast: FrameT,
    actual: pl.DataFrame | pl.LazyFrame | None = None,
    *,
    history: pl.DataFrame | pl.LazyFrame,
    season_length: int | None = None,
    id_col: Names = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
    alias: str = "forecast",
    freq: Freq = None,
    missing: Missing = "skip",
    metrics: Names = None,
    hierarchy: Hierarchy = None,
) -> FrameT:
    """Score forecasts, with one row for each series, or for each series and cutoff of a backtest.

    Parameters
    ----------
    forecast
        What `fit_forecast`, `forecast` or `backtest` returned.
    actual
        The true values, joined by id and time. Not needed if `forecast` holds the target.
    history
        The series before the forecasts, which give MASE its scale. Values from the first forecast
        time on, or after the cutoff, are ignored, so this may be the whole data.
    season_length
        The lag of the naive forecast in MASE. By default it follows the frequency.
    metrics
        Names from the list below. By default the first four, and the coverage of each interval.
    hierarchy
        As given when forecasting. Groups are then scored too, against the sums of their series.

    The other arguments are as for `fit_forecast`; `freq` and `missing` apply to `history`. With
    `missing="zero"`, a value absent from `actual` is a zero too, up to its latest time.

    Returns
    -------
    The ids, `cutoff` if there is one, and these.

    - `msmape`: the mean of 200 |error| / max(|actual| + |forecast| + 0.1, 0.6).
    - `mase`: `mae` over the history's mean absolute change in a season, or in one step if it has
      no values a season apart. Null where that is zero.
    - `mae` and `rmse`.
    - `rmsse`: as `mase`, with root mean squares.
    - `wape`: the sum of absolute errors over that of the actual values' sizes.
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
    spec.check_schema(schema_of(history, "history"), "history")
    if actual is not None:
        spec.check_schema(schema_of(actual, "actual"), "actual")
    elif target_col not in given:
        raise InputError(
            f"forecast has no column {target_col!r} to score by; pass the true values as actual"
        )
    by_cutoff = CUTOFF in given and CUTOFF not in (*spec.columns, alias)
    levels, shares = _levels_in(given, checked_alias(alias)), _shares_in(given, alias)
    scores = _checked_metrics(metrics, levels, shares)
    job = _Job(spec, alias, levels, shares if "pinball" in scores else {}, scores, by_cutoff)
    numbers = job.forecast_columns + ([target_col] if actual is None else [])
    for name in numbers:
        check_numeric(require(given, name, "alias", "forecast"), f"{name!r} in forecast")
    flat, keys = Flattening(spec, checked_groupings(hierarchy)), job.keys
    if flat.groupings:
        flat.check(forecast)
        keys = (*flat.labels, GROUPING, *keys[len(spec.id_col) :])
    reserve(scores, keys, "evaluate")
    schema = {name: given[name] for name in keys} | dict.fromkeys(scores, pl.Float64())
    needed = [*keys, time_col, *numbers]

    def compute(data: pl.DataFrame) -> pl.DataFrame:
        if flat.groupings:
            return _score_hierarchy(data, needed, actual, history, job, flat)
        return _score(fetch(data, needed), actual, read_rows(history, spec), job)

    return apply(forecast, needed, schema, compute)


@dataclass(frozen=True)
class _Job:
    spec: DataSpec
    alias: str
    levels: list[str]
    shares: dict[str, float]
    """The share below each column that is a quantile."""
    metrics: list[str]
    by_cutoff: bool

    @property
    def keys(self) -> tuple[str, ...]:
        return (*self.spec.id_col, CUTOFF) if self.by_cutoff else self.spec.id_col

    @property
    def forecast_columns(self) -> list[str]:
        ends = [f"{self.alias}-{end}-{level}" for level in self.levels for end in ("lo", "hi")]
        return [self.alias, *ends, *self.shares]


def _levels_in(schema: Schema, alias: str) -> list[str]:
    found = (re.fullmatch(re.escape(alias) + "-lo-([0-9.]+)", name) for name in schema)
    return [match[1] for match in found if match and f"{alias}-hi-{match[1]}" in schema]


def _shares_in(schema: Schema, alias: str) -> dict[str, float]:
    found = (
        re.fullmatch(re.escape(alias) + r"-(q|lo|hi)-(\d+(?:\.\d+)?)", name) for name in schema
    )
    percent = {"q": (0, 1.0), "lo": (50, -0.5), "hi": (50, 0.5)}
    by_share = {
        round(percent[m[1]][0] + percent[m[1]][1] * float(m[2]), 8) / 100: m[0] for m in found if m
    }
    return {name: share for share, name in by_share.items()}


def _checked_metrics(metrics: Any, levels: list[str], shares: dict[str, float]) -> list[str]:
    coverages = [f"coverage-{level}" for level in levels]
    if metrics is None:
        return [*_METRICS[:4], *coverages]
    listed = list(metrics) if isinstance(metrics, list | tuple) else [metrics]
    for name in listed or [""]:
        one_of("metrics", name, [*_METRICS, "coverage", *coverages])
        if (name == "pinball" and not shares) or (name == "coverage" and not levels):
            wanted = "level or quantiles" if name == "pinball" else "level"
            raise InputError(f"the metric {name!r} needs a forecast that was made with {wanted}")
    return list(
        dict.fromkeys(n for name in listed for n in (coverages if name == "coverage" else [name]))
    )


def _score_hierarchy(
    data: pl.DataFrame,
    needed: list[str],
    actual: Frame | None,
    history: Frame,
    job: _Job,
    flat: Flattening,
) -> pl.DataFrame:
    ids, spec = flat.ids(data), replace(job.spec, id_col=(GROUPING,))
    truth = None if actual is None else flat.summed(actual, "actual", data)
    past = read_rows(flat.summed(history, "history", data), spec)
    scores = _score(
        fetch(data, needed) | {GROUPING: ids.alias("")}, truth, past, replace(job, spec=spec)
    )
    firsts = ids.arg_unique()
    rows = scores.get_column(GROUPING).replace_strict(ids.gather(firsts), firsts)
    labels = {name: c.gather(rows) for name, c in fetch(data, (*flat.labels, GROUPING)).items()}
    return pl.DataFrame(labels).hstack(scores.drop(GROUPING))


def _score(
    columns: dict[str, pl.Series], actual: Frame | None, history: Rows, job: _Job
) -> pl.DataFrame:
    spec, format = job.spec, history.timeline.format
    n_rows = len(columns[spec.time_col])
    if not n_rows:
        raise InputError("forecast has no rows")
    if any(columns[name].has_nulls() for name in spec.id_col):
        raise InputError("forecast has null ids; if they are the groups of a hierarchy, pass it")
    grouping = group(job.keys, [columns[name] for name in job.keys], n_rows)
    groups, group_of = grouping.ids, grouping.series_of_rows()
    ticks = _ticks(columns[spec.time_col], format, f"{spec.time_col!r} in forecast")

    def numbers(name: str) -> Floats:
        return to_numbers(columns[name], f"{name!r} in forecast", "row {}".format)[0]

    def mean(values: Floats) -> Floats:
        return ratio_of(
            np.bincount(group_of, np.nan_to_num(values)), np.bincount(group_of, ~np.isnan(values))
        )

    if actual is None:
        truth = numbers(spec.target_col)
    else:
        truth = _look_up(actual, [columns[name] for name in spec.id_col], ticks, format, spec)
    if np.isnan(truth).all():
        raise InputError(
            f"there is no actual {spec.target_col!r} for any series and time in forecast, which "
            f"runs from {format.show(ticks.min())} to {format.show(ticks.max())}"
        )
    if job.by_cutoff:
        known_until = _ticks(groups.columns[-1], format, f"{CUTOFF!r} in forecast")
    else:
        known_until = np.full(len(groups), ticks.max(), dtype=np.int64)
        np.minimum.at(known_until, group_of, ticks - 1)
    series = history.ids.find(groups.columns[: len(spec.id_col)], len(groups))
    scale = naive_errors(history, series, known_until, power=1)

    point = numbers(job.alias)
    error = np.abs(point - truth)
    size = np.maximum(np.abs(point) + np.abs(truth), 0.5) + _MSMAPE_EPSILON
    mae = mean(error)
    scores = [mean(200 * error / size), ratio_of(mae, scale), mae, np.sqrt(mean(error**2))]
    named = dict(zip(_METRICS, scores, strict=False))
    named["wape"] = ratio_of(mae, mean(np.abs(truth + 0 * point)))
    named["bias"] = mean(point - truth)
    if "rmsse" in job.metrics:
        named["rmsse"] = ratio_of(
            named["rmse"], np.sqrt(naive_errors(history, series, known_until, power=2))
        )
    if job.shares:
        misses = ((share, truth - numbers(name)) for name, share in job.shares.items())
        losses = [np.maximum(share * miss, (share - 1) * miss) for share, miss in misses]
        named["pinball"] = mean(np.mean(losses, axis=0))
    for level in job.levels:
        low, high = numbers(f"{job.alias}-lo-{level}"), numbers(f"{job.alias}-hi-{level}")
        inside = (low <= truth) & (truth <= high)
        named[f"coverage-{level}"] = mean(np.where(np.isnan(low + high + truth), np.nan, inside))

    notes = Notes.none(len(groups))
    notes.add(Note.UNSCORED, group_of[np.isnan(truth)])
    notes.add(Note.NO_FORECAST, group_of[np.isnan(point)])
    notes.add(Note.NO_SCALE, np.isnan(scale) & ("mase" in job.metrics))
    notes.warn(groups)
    keys = groups.take(np.arange(len(groups)))
    return pl.DataFrame(keys | {name: number_column(named[name]) for name in job.metrics})


def _ticks(column: pl.Series, format: TimeFormat, name: str) -> Ints:
    if column.has_nulls():
        raise InputError(f"{name} is null in {column.null_count():,} of the rows")
    ticks, exact = format.ticks_of(column, name)
    if not exact.all():
        odd = column[int(exact.argmin())]
        raise InputError(f"{name} holds {odd}, which the history's {format.dtype} times cannot")
    return ticks


def _look_up(
    actual: Frame, id_columns: list[pl.Series], ticks: Ints, format: TimeFormat, spec: DataSpec
) -> Floats:
    """The actual value for each row of the forecast, or NaN."""
    grouping = group(spec.id_col, id_columns, len(ticks))
    columns = fetch(actual, spec.columns)
    timed = ~is_blank(columns[spec.time_col])
    columns = {name: column.filter(timed) for name, column in columns.items()}
    if not (n_rows := len(columns[spec.time_col])):
        raise InputError("actual has no rows")
    times, exact = format.ticks_of(columns[spec.time_col], f"{spec.time_col!r} in actual")
    series = grouping.ids.find([columns[name] for name in spec.id_col], n_rows)
    values, _ = to_numbers(columns[spec.target_col], "the target in actual", "row {}".format)
    near = exact & (times >= ticks.min()) & (times <= ticks.max())
    known = pl.DataFrame({"series": series[near], "time": times[near], "value": values[near]})
    wanted = pl.DataFrame({"series": grouping.series_of_rows(), "time": ticks}).with_row_index()
    found = wanted.join(known, on=["series", "time"], how="left", maintain_order="left")
    if found.height > wanted.height:
        raise _duplicate_error(found, grouping.ids, format)
    truth = found.get_column("value").to_numpy()
    if spec.missing == "zero":
        return np.where(np.isnan(truth) & (ticks <= times.max()), 0.0, truth)
    return truth


def _duplicate_error(found: pl.DataFrame, ids: Ids, format: TimeFormat) -> InputError:
    first = found.filter(pl.col("index").is_duplicated()).row(0, named=True)
    return InputError(
        f"actual has duplicate rows for {format.show(first['time'])} in "
        f"{ids.describe(first['series'])}; keep one row for each series and time"
    )
