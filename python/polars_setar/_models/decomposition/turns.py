"""One turn of each cycle, as made-up times with labels, at which its effect is shown."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from polars_setar._data.panel import Ints, Times
from polars_setar._data.time.clock import month_start
from polars_setar._models.decomposition.bases import Harmonics
from polars_setar._models.decomposition.days import DAY, YEAR_DAYS
from polars_setar._models.decomposition.terms import Term
from polars_setar._models.wording import MONTHS, WEEKDAYS

_EPOCH = date(1970, 1, 1)
# 2001 began on a Monday, and its equinox fell in the week that is used for the course of a day.
NEW_YEAR = (date(2001, 1, 1) - _EPOCH).days
SPRING_MONDAY = (date(2001, 3, 19) - _EPOCH).days
_JANUARY = 31 * 12
_MOST_STEPS = 10_000


class Turn(NamedTuple):
    times: Times
    labels: list[str]


def times_of(seconds: Ints, n_days: Ints | int) -> Times:
    numbers = np.arange(len(seconds), dtype=np.int64)
    lengths = np.broadcast_to(n_days, len(seconds)).astype(np.int64)
    return Times(
        numbers.astype(np.int32), numbers, numbers, seconds, seconds // DAY, lengths, 0 * numbers
    )


def through_days(first_day: int, n_days: int, step_days: float) -> Times:
    """The steps that make up these days."""
    step = round(min(step_days or 1, 1) * DAY)
    return times_of(first_day * DAY + np.arange(0, n_days * DAY, step, dtype=np.int64), 1)


def one_turn(terms: Sequence[Term], step_days: float) -> Turn | None:
    """None if the terms, which all have one name, make no cycle."""
    basis = terms[0].basis
    if isinstance(basis, Harmonics) and basis.cycle == "season":
        steps = np.unique(
            np.linspace(0, basis.period, _MOST_STEPS, endpoint=False).astype(np.int64)
        )
        times = times_of(0 * steps, 1)
        return Turn(replace(times, steps=steps), [str(step) for step in steps])
    match terms[0].effect:
        case "time of day":
            times = through_days(SPRING_MONDAY, 1, step_days)
            return Turn(times, [_clock(seconds) for seconds in times.seconds])
        case "time of week":
            times = through_days(SPRING_MONDAY, 7, step_days)
            days = (WEEKDAYS[day - SPRING_MONDAY] for day in times.first_days)
            return Turn(
                times, [f"{d} {_clock(s)}" for d, s in zip(days, times.seconds, strict=True)]
            )
        case "weekday":
            return Turn(through_days(SPRING_MONDAY, 7, 1), list(WEEKDAYS))
        case "day of month" | "time of month":
            return Turn(through_days(NEW_YEAR, 31, 1), [*map(str, range(1, 31)), "last"])
        case "time of year" | "week of year":
            firsts = NEW_YEAR + 7 * np.arange(52, dtype=np.int64)
            dates = (_EPOCH + timedelta(day) for day in firsts.tolist())
            times = times_of(firsts * DAY, 7 if step_days > 1 else 1)
            return Turn(times, [f"{MONTHS[day.month - 1][:3]} {day.day}" for day in dates])
        case "month":
            return _months(step_days, n_years=1)
        case "working days":
            return _periods(step_days)
    return None


def _months(step_days: float, n_years: int) -> Turn:
    step = min(max(round(12 * step_days / YEAR_DAYS), 1), 12)
    months = _JANUARY + np.arange(0, 12 * n_years, step, dtype=np.int64)
    firsts = month_start(months)
    times = times_of(firsts * DAY, month_start(months + step) - firsts)
    return Turn(times, [MONTHS[month % 12] for month in months])


def _periods(step_days: float) -> Turn:
    """Seven years of them, in which every mixture of weekdays comes up."""
    times = _months(step_days, n_years=7).times
    if abs(times.n_days.mean() - step_days) > 0.5:
        n_days = min(max(round(step_days), 1), 366)
        times = times_of((NEW_YEAR + np.arange(7, dtype=np.int64)) * DAY, n_days)
    firsts = times.first_days.astype("datetime64[D]")
    working = np.busday_count(firsts, firsts + times.n_days)
    return Turn(times, [f"{w} of {n} days" for w, n in zip(working, times.n_days, strict=True)])


def _clock(seconds: int) -> str:
    return "{:02}:{:02}".format(*divmod(seconds % DAY // 60, 60))
