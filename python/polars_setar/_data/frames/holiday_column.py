"""Each row's nearest holiday, and how far from it the row lies, as the levels of a column."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_setar._data.frames.days_off import IN_LIEU, ONE_OFF
from polars_setar._data.frames.holiday_search import Scoped, nearest
from polars_setar._data.frames.holidays import NAME, Holidays
from polars_setar._data.panel import ColumnInfo, Flags, Floats, Ints, Times
from polars_setar._data.time.clock import weekday
from polars_setar._data.time.timeline import Timeline
from polars_setar._errors import InputError


@dataclass(frozen=True)
class HolidayColumn:
    """Level 0 is no holiday. Then come, for each name, the steps from `-reach` to `reach`."""

    holidays: Holidays
    timeline: Timeline
    reach: int

    def __post_init__(self) -> None:
        if self.holidays.is_numbered != self.timeline.format.is_number:
            kinds = ["dates", "plain numbers"][:: -1 if self.holidays.is_numbered else 1]
            raise InputError(
                "holidays holds {} but the time column holds {}; if numbers stand for dates, as "
                "202403 can, pass freq".format(*kinds)
            )

    @classmethod
    def of(cls, holidays: Holidays, timeline: Timeline, info: ColumnInfo) -> HolidayColumn:
        return cls(holidays, timeline, (len(info.levels or ()) - 1) // len(holidays.names) // 2)

    @property
    def info(self) -> ColumnInfo:
        offsets = [f" {n:+}" if n else "" for n in range(-self.reach, self.reach + 1)]
        levels = (name + offset for name in self.holidays.names for offset in offsets)
        return ColumnInfo(NAME, "holiday", ("none", *levels))

    def days(self, times: Times) -> Ints:
        return times.ticks if self.holidays.is_numbered else times.seconds // 86_400

    def column(self, times: Times, lengths: Ints, labels: Sequence[pl.Series]) -> Floats:
        """`labels` has, for each scope column, each series' value as text."""
        days, calendar = self.days(times), Scoped.of(self.holidays.table(), labels)
        if not labels:
            return self._levels(days, 0 * days, calendar)[times.index]
        series = np.repeat(np.arange(len(lengths), dtype=np.int64), lengths)
        levels = self._levels(days[times.index].reshape(-1), series, calendar)
        return levels.reshape(times.index.shape)

    def first_times(self, times: Times, levels: Floats) -> Iterator[tuple[str, Flags]]:
        """The holidays that first happen in this horizon, each with the series that have it."""
        firsts = self.holidays.table().group_by("name").agg(pl.min("time")).sort("name")
        for at in firsts.filter(pl.col("time") >= self.days(times)[times.index[:, 0]].max())[
            "name"
        ]:
            has_it = (levels == 1 + at * (2 * self.reach + 1) + self.reach).any(axis=1)
            if has_it.any():
                yield self.holidays.names[at], np.asarray(has_it)

    def _levels(self, days: Ints, series: Ints, calendar: Scoped) -> Floats:
        grid, table, levels = self.timeline.grid, calendar.dates, np.zeros(len(days))
        alone = [at for at, name in enumerate(self.holidays.names) if name in (IN_LIEU, ONE_OFF)]
        # The days in a step. A row stands for the step that ends on it, or for its months.
        width = grid.step if grid.unit in ("day", "number") else 1
        is_coarse = width > 1 or grid.unit == "month" or bool(grid.marks)
        if grid.unit == "day" and width % 7 == 0:
            # Weeks are named for a Monday because they start on it, as Polars' own are.
            days = days + (width - 1) * (weekday(days) == 0)
        if grid.unit == "month" or grid.marks:
            days = self.timeline.positions_of_days(days) // grid.step
            months = self.timeline.positions_of_days(table["time"].to_numpy()) // grid.step
            table = table.with_columns(time=pl.Series(months))
            # One that always falls in the same month is part of the season.
            phase = pl.col("time") % grid.season
            is_single = pl.col("n_groups").cast(pl.Int64).sum() == 1
            table = table.filter(((phase.n_unique() > 1) | is_single).over("name"))
        # In a step with several, the holiday with the most dates wins, and so does every year.
        ranks = np.argsort(np.argsort(np.bincount(self.holidays.name_of), kind="stable"))
        is_alone = pl.col("name").is_in(alone)
        kinds = [(table.filter(~is_alone), self.reach), (table.filter(is_alone), 0)]
        for rows, reach in kinds[: 1 if is_coarse else 2]:
            if rows.is_empty():
                continue
            name, offset = nearest(calendar._replace(dates=rows), days, series, width, ranks)
            is_near = np.abs(offset) <= reach
            levels[is_near] = (
                1 + name[is_near] * (2 * self.reach + 1) + self.reach + offset[is_near]
            )
        return levels
