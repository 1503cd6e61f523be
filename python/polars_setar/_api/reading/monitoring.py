"""How each series has gone since the fit, as a frame."""

from __future__ import annotations

import numpy as np
import polars as pl

from polars_setar._data.frames.output import N_STEPS, number_column, reserve
from polars_setar._data.frames.weights import last_flagged
from polars_setar._data.panel import Flags, Floats, Ints
from polars_setar._errors import InputError
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.alarms import REFERENCE_STEPS, alarm_span, alarms_of, known_mean
from polars_setar._pipeline.one_step import OneStep, one_step_forecasts
from polars_setar._pipeline.trained import Trained

_COLUMNS = (N_STEPS, "bias", "error_ratio", "alarm")
_ALARMS = (None, "late", "rose", "fell", "noisy")


def monitor_table(trained: Trained, runtime: Runtime) -> pl.DataFrame:
    series = trained.series
    if series.memory is None:
        raise InputError("this model comes from a file of format 1 or 2; refit it to use monitor")
    ids = series.state.ids
    reserve(_COLUMNS, ids.names, "monitor")
    n_steps = np.zeros(len(ids), dtype=np.int64)
    bias, error_ratio = np.full((2, len(ids)), np.nan)
    alarm = np.zeros(len(ids), dtype=np.int64)
    if series.steps_since_fit is not None:
        n_steps = series.steps_since_fit
        steps = one_step_forecasts(trained, int(n_steps.max()) + REFERENCE_STEPS, runtime)
        n_steps = (n_steps - steps.n_unsent).clip(0)
        bias, error_ratio = _accuracy(steps, n_steps)
        alarm = _alarms(trained, steps, n_steps)
    alarms = pl.Series(_ALARMS, dtype=pl.String).gather(alarm)
    columns = (pl.Series(n_steps), number_column(bias), number_column(error_ratio), alarms)
    return pl.DataFrame(ids.take(np.arange(len(ids))) | dict(zip(_COLUMNS, columns, strict=True)))


def _accuracy(steps: OneStep, n_steps: Ints) -> tuple[Floats, Floats]:
    """mean (f - y) since the fit, and mean |f - y| since the fit over that before it."""
    errors = steps.forecasts - steps.values
    age = np.arange(errors.shape[1], 0, -1) - n_steps[:, None]
    since = np.where(age <= 0, errors, np.nan)
    before = known_mean(np.abs(np.where((age > 0) & (age <= REFERENCE_STEPS), errors, np.nan)))
    return known_mean(since), known_mean(np.abs(since)) / np.where(before > 0, before, np.nan)


def _alarms(trained: Trained, steps: OneStep, n_steps: Ints) -> Ints:
    """Each series' place in `_ALARMS`."""
    span, state = alarm_span(trained.layout.season), trained.series.state
    timeline = trained.layout.timeline
    ends = timeline.times(state.anchors, np.zeros(1, dtype=np.int64))
    n_behind = timeline.steps_until(state.anchors, ends[state.has_values].max(keepdims=True))
    n_absent = n_behind + steps.n_unsent

    is_current = state.has_values & (n_absent <= span)
    is_late = n_absent > _longest_gaps(steps.has_row)
    found = alarms_of(steps, np.minimum(n_steps, span))
    alarm = np.select([is_late, found.rose, found.fell, found.noisy], [1, 2, 3, 4], 0)
    return np.where(is_current, alarm, 0).astype(np.int64)


def _longest_gaps(has_row: Flags) -> Ints:
    """The most steps in a row that each series has skipped, such as its weekends, and gone on."""
    n_series, width = has_row.shape
    places = np.arange(has_row.size).reshape(n_series, width)
    previous = last_flagged(has_row.reshape(-1)).reshape(n_series, width)[:, :-1]
    ends_gap = has_row[:, 1:] & (previous >= places[:, :1])
    gaps = np.where(ends_gap, places[:, 1:] - previous - 1, 0)
    return np.asarray(gaps.max(axis=1, initial=0))
