"""Put the times of a history and its forecast on one axis."""

from __future__ import annotations

import numpy as np
import polars as pl

from polars_setar._data.time.formats import Reading, readings
from polars_setar._errors import InputError

_GAP_STEPS = 1.5
_FRIDAY = 5
# In microseconds.
_THREE_DAYS = 3 * 86_400 * 10**6


def on_one_axis(
    actual: pl.DataFrame, forecast: pl.DataFrame, name: str
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Make `time` an integer in both frames, or a Datetime in both that shows the local clock."""
    past, ahead = actual["time"], forecast["time"]
    if _kind(past) != _kind(ahead):
        raise InputError(f"{name} is {past.dtype} in history but {ahead.dtype} in forecast")
    zone = getattr(past.dtype, "time_zone", None)
    both = pl.concat(
        [_plain(times, zone).to_frame() for times in (past, ahead)], how="vertical_relaxed"
    ).to_series()
    time_format, ticks = min(readings(both, name), key=_unevenness)
    times = time_format.clock.column(ticks)
    if not time_format.is_number:
        times = _plain(times, None)
    return (
        actual.with_columns(time=times[: len(past)]),
        forecast.with_columns(time=times[len(past) :]),
    )


def with_breaks(rows: pl.DataFrame, line: str) -> pl.DataFrame:
    """With a row whose `value` is null in each gap, so that no line is drawn through one.

    The column `line` tells the lines apart, and each is in the order of `time`. A gap is over one
    and a half usual steps. Weekends are none, if no row falls on one.
    """
    time = pl.col("time")
    step = time.shift(-1).over(line).to_physical() - time.to_physical()
    is_gap = step > _GAP_STEPS * step.median()
    if rows["time"].dtype == pl.Datetime and not (rows["time"].dt.weekday() > _FRIDAY).any():
        is_gap &= (time.dt.weekday() != _FRIDAY) | (step != _THREE_DAYS)
    middle = (time.to_physical() + step // 2).cast(rows["time"].dtype)
    breaks = rows.with_columns(time=middle, value=pl.lit(None, pl.Float64), is_gap=is_gap)
    breaks = breaks.filter("is_gap").drop("is_gap")
    return pl.concat([rows, breaks]).sort("time", maintain_order=True) if breaks.height else rows


def _kind(times: pl.Series) -> tuple[bool, bool]:
    return times.dtype in (pl.Date, pl.Datetime), times.dtype.is_numeric()


def _plain(times: pl.Series, zone: str | None) -> pl.Series:
    """Dates as naive Datetimes and text as String, so that the frames' columns can be joined."""
    if times.dtype in (pl.Date, pl.Datetime):
        if getattr(times.dtype, "time_zone", None):
            times = (times.dt.convert_time_zone(zone) if zone else times).dt.replace_time_zone(None)
        return times.cast(pl.Datetime("us"))
    return times.cast(pl.String) if times.dtype in (pl.Categorical, pl.Enum) else times


def _unevenness(reading: Reading) -> float:
    """Misread times, such as months taken for days or 20240131 for a number, leave wide gaps."""
    gaps = np.diff(np.unique(reading[1]))
    return float(gaps.max() / np.median(gaps)) if len(gaps) else 1.0
