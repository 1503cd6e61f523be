"""The days that a row stands for."""

from __future__ import annotations

import numpy as np

from polars_setar._data.panel import Ints
from polars_setar._data.time.clock import month_of, month_start, weekday
from polars_setar._data.time.grid import Grid
from polars_setar._data.time.uneven import day_of_position, position_of_day

# A step of over a year holds the whole calendar, so its days need not be told apart.
_MOST_DAYS, _MOST_MONTHS = 366, 12
_MIDDLE_OF_MONTH = 15


def days_covered(grid: Grid, days: Ints) -> tuple[Ints, Ints]:
    """The first day, and the number of days, of the rows that are dated on these days.

    A week that is dated on a Monday starts on it, and any other run of days ends on its date.
    Months start with that of their date if it is in the first half, and otherwise end with it.
    """
    if grid.marks:
        return days, day_of_position(grid, position_of_day(grid, days) + 1) - days
    if grid.unit == "month" and grid.step <= _MOST_MONTHS:
        months = month_of(days)
        is_late = days - month_start(months) >= _MIDDLE_OF_MONTH
        first_months = months - (grid.step - 1) * is_late
        firsts = month_start(first_months)
        return firsts, month_start(first_months + grid.step) - firsts
    n_days = grid.step if grid.unit == "day" and grid.step <= _MOST_DAYS else 1
    is_start = (weekday(days) == 0) & (n_days % 7 == 0)
    return np.where(is_start, days, days - n_days + 1), np.full(len(days), n_days, dtype=np.int64)
