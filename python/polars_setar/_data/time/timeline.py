"""Stepping along the grid from each series' fixed anchor."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from polars_setar._data.panel import Ints
from polars_setar._data.time.clock import (
    business_day_of,
    day_in_month,
    day_of_business_day,
    month_of,
    tabulated,
)
from polars_setar._data.time.formats import TimeFormat
from polars_setar._data.time.grid import Grid
from polars_setar._data.time.uneven import day_of_position, position_of_day
from polars_setar._errors import InputError

_DAYS_IN_UNIT = {"day": 1.0, "business": 1.4, "month": 30.436875}


class Anchors(NamedTuple):
    """Step 0 of each series. Going from here, not from step to step, keeps month ends in place."""

    position: Ints
    """In ticks on an evenly spaced grid; else in days, business days or months."""
    month_day: Ints
    time_of_day: Ints

    @classmethod
    def at(cls, position: Ints) -> Anchors:
        zeros = np.zeros(len(position), dtype=np.int64)
        return cls(position.astype(np.int64), zeros, zeros)

    @classmethod
    def concat(cls, parts: Sequence[Anchors]) -> Anchors:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, series: Any) -> Anchors:
        return Anchors(*(field[series] for field in self))


@dataclass(frozen=True)
class Timeline:
    """A grid on the clock of one time column."""

    format: TimeFormat
    grid: Grid

    @cached_property
    def stride(self) -> int | None:
        """The ticks in a step, where that is always the same."""
        clock = self.format.clock
        if self.grid.unit in ("number", "ns"):
            return self.grid.step // clock.tick_ns
        if self.grid.unit == "day" and not clock.shifts:
            return self.grid.step * clock.ticks_per_day
        return None

    @property
    def pace(self) -> int:
        """How far one step moves a position."""
        return self.stride or self.grid.step

    def positions_of_days(self, days: Ints) -> Ints:
        if self.grid.unit == "day":
            return days
        if self.grid.marks:
            return tabulated(partial(position_of_day, self.grid), days)
        return tabulated(month_of if self.grid.unit == "month" else business_day_of, days)

    def moved(self, anchors: Anchors, steps: Ints) -> Anchors:
        return anchors._replace(position=anchors.position + steps * self.pace)

    def times(self, anchors: Anchors, steps: Ints) -> Ints:
        """The ticks so many steps from the anchors; the two broadcast."""
        position = anchors.position + steps * self.pace
        if self.stride:
            return position
        if self.grid.unit == "month":
            position = day_in_month(position, anchors.month_day)
        elif self.grid.unit == "business":
            position = tabulated(day_of_business_day, position)
        elif self.grid.marks:
            position = tabulated(partial(day_of_position, self.grid), position)
        clock = self.format.clock
        return clock.from_wall(position * clock.ticks_per_day + anchors.time_of_day)

    def steps_until(self, anchors: Anchors, ticks: Ints) -> Ints:
        """The last step that is not after `ticks`; the two broadcast."""
        position, clock = ticks, self.format.clock
        if not self.stride:
            position = self.positions_of_days(clock.to_wall(ticks) // clock.ticks_per_day)
        # Dividing first, as nanoseconds three centuries apart differ by more than 64 bits hold.
        steps = position // self.pace - anchors.position // self.pace
        if self.stride:
            return steps - (position % self.pace < anchors.position % self.pace)
        return steps - (self.times(anchors, steps) > ticks)

    def ahead(self, anchors: Anchors, h: int) -> Ints:
        """The next `h` times of each series, one row each."""
        self.check_room(anchors, h)
        steps = np.arange(1, h + 1, dtype=np.int64)
        if not self.stride and all((field == field[0]).all() for field in anchors):
            return np.tile(self.times(anchors.take(slice(1)), steps), (len(anchors.position), 1))
        return self.times(anchors.take(np.s_[:, None]), steps)

    def holds(self, position: int) -> bool:
        """Whether the time column can show the time at a position."""
        low, high = self.format.limits
        if self.stride:
            return low <= position <= high
        per_day = self.format.clock.ticks_per_day
        day = position * _DAYS_IN_UNIT.get(self.grid.unit, (self.grid.seconds or 0) / 86_400)
        slack = 91 if self.grid.marks else 31 if self.grid.unit == "month" else 0
        return low // per_day - 3 <= day <= high // per_day - slack

    def check_room(self, anchors: Anchors, h: int) -> None:
        latest = int(anchors.position.argmax())
        if not self.holds(int(anchors.position[latest]) + h * self.pace):
            last = self.times(anchors.take([latest]), np.zeros(1, dtype=np.int64))[0]
            raise InputError(
                f"h={h} steps of {self.grid.freq} after {self.format.show(last)} run past what a "
                f"{self.format.dtype} time column can hold; lower h, or use a wider data type"
            )

    def to_json(self) -> dict[str, Any]:
        return {"format": self.format.to_json(), "grid": asdict(self.grid)}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Timeline:
        timeline = cls(TimeFormat.from_json(saved["format"]), Grid(**saved["grid"]))
        if not timeline.grid.suits(timeline.format.clock) or timeline.pace >= 2**63:
            raise ValueError("the frequency does not suit the time column")
        return timeline

    @classmethod
    def merge(cls, parts: Sequence[Timeline], n_series: Sequence[int] | None = None) -> Timeline:
        """The finest of the shards' grids. Reading each shard on it shows whether all agree."""

        def fineness(part: Timeline) -> tuple[float, bool]:
            return part.grid.seconds or part.grid.step, part.grid.unit == "business"

        dated = [part for part in parts if not part.format.is_number]
        finest = min(dated or parts, key=fineness)
        votes: Counter[int | None] = Counter()
        for part, weight in zip(parts, n_series or [1] * len(parts), strict=True):
            if part.grid.unit == finest.grid.unit:
                votes[part.grid.month_day] += weight
        return replace(finest, grid=replace(finest.grid, month_day=votes.most_common(1)[0][0]))
