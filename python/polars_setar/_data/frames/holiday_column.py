"""Each row's nearest holiday, and how far from it the row lies, as the levels of a column."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_setar._data.frames.holidays import IN_LIEU, NAME, ONE_OFF, Holidays
from polars_setar._data.panel import ColumnInfo, Flags, Floats, Ints, Times
from polars_setar._data.time.clock import weekday
from polars_setar._data.time.timeline import Timeline
from polars_setar._errors import InputError

# Wider than any span of times, so that one sorted array can hold each group's dates in turn.
_GROUP_STRIDE = 2**40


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
        days, table = self.days(times), self.holidays.table()
        if not labels:
            return self._levels(days, 0 * days, table.with_columns(group=0))[times.index]
        keys = [f"key{i}" for i in range(len(labels))]
        series = pl.DataFrame(dict(zip(keys, labels, strict=True)))
        groups = series.unique(maintain_order=True).with_row_index("group")
        group_of = series.join(groups, keys, "left", nulls_equal=True, maintain_order="left")
        parts = []
        patterns = table.with_columns(pattern=pl.concat_str(pl.col(keys).is_null().cast(pl.Int8)))
        for rows in patterns.partition_by("pattern"):
            limited = [key for key in keys if not rows[key].has_nulls()]
            joined = rows.join(groups, limited) if limited else rows.join(groups, how="cross")
            parts.append(joined.select("group", "time", "name"))
        of_rows = np.repeat(group_of["group"].to_numpy().astype(np.int64), lengths)
        levels = self._levels(days[times.index].reshape(-1), of_rows, pl.concat(parts))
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

    def _levels(self, days: Ints, groups: Ints, table: pl.DataFrame) -> Floats:
        grid, levels = self.timeline.grid, np.zeros(len(days))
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
            table = table.filter((phase.n_unique() > 1).over("name") | (pl.len() == 1).over("name"))
        is_alone = pl.col("name").is_in(alone)
        kinds = [(table.filter(~is_alone), self.reach), (table.filter(is_alone), 0)]
        for rows, reach in kinds[: 1 if is_coarse else 2]:
            if rows.is_empty():
                continue
            columns = rows.select("group", "time", "name").sort(pl.all()).cast(pl.Int64)
            group, time, name = (column.to_numpy() for column in columns)
            known, wanted = group * _GROUP_STRIDE + time, groups * _GROUP_STRIDE + days
            after = np.searchsorted(known, wanted, side="right")
            within = np.searchsorted(known, wanted - width, side="right")
            sides = np.stack([self._foremost(name, within, after), after]).clip(0, len(known) - 1)
            offsets = (wanted - known[sides]) // width
            nearest = np.abs(offsets).argmin(axis=0)[None]
            offset, at = (np.take_along_axis(a, nearest, axis=0)[0] for a in (offsets, sides))
            level = 1 + name[at] * (2 * self.reach + 1) + self.reach + offset
            levels = np.where(np.abs(offset) <= reach, level, levels)
        return levels

    def _foremost(self, names: Ints, starts: Ints, stops: Ints) -> Ints:
        """In each range, the holiday with the most dates, so that the same one wins every year.

        For an empty range, the one before it.
        """
        ranks = np.argsort(np.argsort(np.bincount(self.holidays.name_of), kind="stable"))[names]
        best = stops - 1
        for back in range(2, int((stops - starts).max(initial=0)) + 1):
            earlier = np.maximum(stops - back, np.minimum(starts, stops - 1))
            best = np.where(ranks[earlier] > ranks[best], earlier, best)
        return best
