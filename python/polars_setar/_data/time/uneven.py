"""Calendars whose steps differ in length: some days of each month, and 4-4-5 weeks."""

from __future__ import annotations

import numpy as np

from polars_setar._data.panel import Ints
from polars_setar._data.time.clock import day_in_month, month_of, month_start
from polars_setar._data.time.grid import RETAIL_QUARTER, Grid

_MOST_DAYS_IN_A_MONTH = 3


def uneven_grid(days: Ints) -> Grid | None:
    """The calendar that these days keep to, if they show at least two turns of it."""
    days = np.unique(days)
    phases = np.unique(days % RETAIL_QUARTER).tolist()
    lengths = np.diff([*phases, phases[0] + RETAIL_QUARTER]).tolist()
    if sorted(lengths) == [28, 28, 35]:
        return Grid("retail", 1, marks=tuple(phases))
    months = month_of(days)
    day, is_last = days - month_start(months) + 1, days + 1 == month_start(months + 1)
    marks = set(day[~is_last].tolist())
    # February 28 and April 30 stand for the 30th, if that is among the days.
    if (day[is_last] > max(marks, default=0)).any():
        marks.add(31)
    is_distinct = sum(mark >= 28 for mark in marks) <= 1
    if is_distinct and 1 < len(marks) <= _MOST_DAYS_IN_A_MONTH and len(days) >= 2 * len(marks):
        return Grid("month_days", 1, marks=tuple(marks))
    return None


def day_of_position(grid: Grid, positions: Ints) -> Ints:
    turns, at = np.divmod(positions, len(grid.marks))
    marks = np.array(grid.marks, dtype=np.int64)[at]
    return (
        day_in_month(turns, marks) if grid.unit == "month_days" else turns * RETAIL_QUARTER + marks
    )


def position_of_day(grid: Grid, days: Ints) -> Ints:
    """The last that is not after the day."""
    turns = month_of(days) if grid.unit == "month_days" else days // RETAIL_QUARTER
    first = turns * len(grid.marks)
    passed = [day_of_position(grid, first + at) <= days for at in range(len(grid.marks))]
    positions: Ints = first + np.sum(passed, axis=0, dtype=np.int64) - 1
    return positions
