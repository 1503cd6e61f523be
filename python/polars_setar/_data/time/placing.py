"""Inferring the grid that sorted times lie on, and checking that every one of them does."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polars_setar._data.panel import Flags, Ints, Keys
from polars_setar._data.time.clock import (
    FIRST_BUSINESS_DAY,
    LAST_BUSINESS_DAY,
    business_day_of,
    month_days_matched,
    month_of,
    tabulated,
    weekday,
)
from polars_setar._data.time.formats import TimeFormat, serial_advice
from polars_setar._data.time.grid import Grid
from polars_setar._data.time.timeline import Anchors, Timeline
from polars_setar._data.time.uneven import day_of_position, uneven_grid
from polars_setar._errors import InputError

_BLOCK = 1 << 15
_SAMPLE_ROWS = 64
# Month ends come first: a series seen only on April 30 and June 30 most likely means them.
_MONTH_DAYS = (*range(31, 0, -1), LAST_BUSINESS_DAY, FIRST_BUSINESS_DAY)
# The share of neighbouring rows that must be one step apart for a grid to be inferred, and the
# same where absent rows are declared to be zeros.
_LEAST_REGULARITY = 1 / 3
_LEAST_SPARSE_REGULARITY = 0.01
# With a smaller share of rows than this, weekends are slips to point out, not a daily grid.
_RARE_WEEKENDS = 0.03

_ROUND_STEPS = ("1s", "5s", "10s", "30s", "1m", "2m", "5m", "10m", "15m", "30m", "1h", "1d", "1w")
HOW_TO_AGGREGATE = (
    'df.sort(time).group_by_dynamic(time, every="1d", group_by=ids).agg(pl.col(target).sum())'
)


def even_spacing(ticks: Ints, offsets: Ints) -> int | None:
    """The positive distance between all neighbours within a series, if there is just one."""
    first = int(offsets[np.diff(offsets).argmax()])
    if len(ticks) == len(offsets) - 1:
        return None
    spacing = int(ticks[first + 1]) - int(ticks[first])
    if not 0 < spacing <= np.iinfo(ticks.dtype).max:
        return None
    starts = np.arange(0, len(ticks) - 1 + _BLOCK, _BLOCK)
    last_rows = offsets[1:-1] - 1
    cuts = np.searchsorted(last_rows, starts)
    for block, start in enumerate(starts[:-1]):
        times = ticks[start : start + _BLOCK + 1]
        uneven = times[1:] - times[:-1] != spacing
        uneven[last_rows[cuts[block] : cuts[block + 1]] - start] = False
        if uneven.any():
            return None
    return spacing


def within_series(offsets: Ints) -> Flags:
    """For each row but the last, whether the next belongs to the same series."""
    within = np.ones(offsets[-1] - 1, dtype=np.bool_)
    within[offsets[1:-1] - 1] = False
    return within


@dataclass(frozen=True)
class Stamps:
    """Times that rise within each series, and the means to name one in a message."""

    ticks: Ints
    offsets: Ints
    spacing: int | None
    format: TimeFormat
    name: str
    describe_series: Callable[[int], str]

    @cached_property
    def within(self) -> Flags:
        return within_series(self.offsets)

    @cached_property
    def wall(self) -> tuple[Ints, Ints | None]:
        """The local day and, unless the ticks are days, the time of day."""
        clock = self.format.clock
        ticks = clock.to_wall(self.ticks.astype(np.int64, copy=False))
        if clock.unit == "day":
            return ticks, None
        days = ticks // clock.ticks_per_day
        return days, ticks - days * clock.ticks_per_day

    @cached_property
    def month_days(self) -> Ints:
        return tabulated(month_days_matched, self.wall[0])

    def sample(self) -> Stamps:
        """The start of the longest series."""
        longest = np.diff(self.offsets).argmax()
        ticks = self.ticks[self.offsets[longest] : self.offsets[longest + 1]][:_SAMPLE_ROWS]
        return replace(self, ticks=ticks, offsets=np.array([0, len(ticks)], dtype=np.int64))

    def distances(self, positions: Ints) -> Keys:
        """From each row to the next; unsigned, so that centuries of nanoseconds fit."""
        return np.subtract(positions[1:], positions[:-1], dtype=np.int64).view(np.uint64)

    def examples(self, pairs: Flags) -> str:
        rows = np.flatnonzero(pairs & self.within)[:3]
        series = np.searchsorted(self.offsets, rows, side="right") - 1
        show = self.format.show
        return "; ".join(
            f"{self.describe_series(s)} goes from {show(self.ticks[row])} to "
            f"{show(self.ticks[row + 1])}"
            for s, row in zip(series.tolist(), rows, strict=True)
        )


@dataclass(frozen=True)
class Placement:
    """Where rows lie on a grid. Each series' anchor is its first row."""

    timeline: Timeline
    anchors: Anchors
    steps: Ints | None
    """Each row's steps from its anchor; None when no row is absent."""
    regularity: float = 1.0
    """The share of neighbours that are one step apart."""
    density: float = 1.0
    """The share of the grid's times, from each series' first to its last, that have a row."""


class _OffGridError(Exception):
    def __init__(self, pairs: Flags) -> None:
        self.pairs = pairs


def infer(stamps: Stamps, *, sparse: bool) -> Placement:
    """Place the times on the grid that they show. `sparse` says that most rows may be absent."""
    if len(stamps.ticks) == len(stamps.offsets) - 1 and not stamps.format.is_number:
        raise InputError(
            f"the frequency of {stamps.name} cannot be inferred, as no series has two rows; "
            'pass freq, such as freq="1d"'
        )
    guess = _likeliest_grid(stamps.sample())
    guessed = None
    with suppress(_OffGridError):
        guessed = _place(stamps, guess)
        if guessed.steps is None:
            return guessed
    # Where rows are absent they all get a say, so that the result does not depend on their order.
    grid = _likeliest_grid(stamps)
    try:
        placement = guessed if guessed and grid == guess else _place(stamps, grid)
        least = _LEAST_SPARSE_REGULARITY if sparse and grid.unit != "ns" else _LEAST_REGULARITY
        if placement.steps is None or placement.regularity >= least:
            return placement
        pairs = np.diff(placement.steps) != 1
    except _OffGridError as error:
        pairs = error.pairs
    if not stamps.format.is_number and (uneven := uneven_grid(stamps.wall[0])):
        with suppress(_OffGridError):
            if (placement := _place(stamps, uneven)).regularity > 0.5:
                return placement
    raise InputError(
        f"{stamps.name} is irregular: the likeliest spacing is {grid.freq}, but "
        f'{stamps.examples(pairs)}. If rows are only absent, pass freq, and missing="zero" if they '
        "are zeros. Otherwise correct the times, or aggregate to a regular grid, as in "
        f"{HOW_TO_AGGREGATE}.{_likely_cause(stamps, grid)}"
    )


def _likely_cause(stamps: Stamps, grid: Grid) -> str:
    clock = stamps.format.clock
    if stamps.format.is_number:
        return serial_advice(stamps.ticks)
    if clock.unit == "day":
        return ""
    nanoseconds = stamps.distances(stamps.ticks)[stamps.within] * float(clock.tick_ns)
    for freq in _ROUND_STEPS:
        steps = nanoseconds / (1e9 * (Grid.parse(freq).seconds or 1))
        off = np.abs(steps - steps.round())
        if abs(np.median(steps) - 1) < 0.1 and _mostly((off > 0) & (off < 0.2)):
            return (
                f' The times seem to be a little off {freq}: round them, with dt.round("{freq}").'
            )
    if grid.unit == "ns":
        return ""
    return " If these are local days in another zone, use dt.convert_time_zone."


def impose(stamps: Stamps, grid: Grid, source: str) -> Placement:
    """Place the times on a given grid, which `source` names."""
    detail = ""
    if grid.suits(stamps.format.clock):
        try:
            placement = _place(stamps, grid)
            if placement.regularity > 0 or not _is_coarser(stamps):
                return placement
        except _OffGridError as error:
            detail = f": {stamps.examples(error.pairs)}" if error.pairs.any() else ""
    if stamps.within.any():
        seen = f"whose usual spacing is {_likeliest_grid(stamps).freq}"
    else:
        seen = f"which holds {stamps.format.dtype} values such as "
        seen += stamps.format.show(stamps.ticks[0])
    minutes = ' ("m" is minutes, "mo" months)' if str(grid.freq).endswith("m") else ""
    raise InputError(f"{source}{minutes} contradicts {stamps.name}, {seen}{detail}")


def _is_coarser(stamps: Stamps) -> bool:
    """Whether the times keep to a grid of their own, and not just by the chance of being few."""
    if np.count_nonzero(stamps.within) < 3:
        return False
    try:
        return _place(stamps, _likeliest_grid(stamps)).regularity > 0.5
    except _OffGridError:
        return False


def _likeliest_grid(stamps: Stamps) -> Grid:
    clock = stamps.format.clock
    per_day = clock.ticks_per_day
    if stamps.spacing is not None:
        could_be_months = stamps.spacing >= 28 * per_day
        could_be_days = clock.shifts and stamps.spacing >= per_day * 23 // 24
        if clock.unit == "number" or not (could_be_months or could_be_days):
            return Grid.of_ticks(stamps.spacing, clock)
    within = stamps.within
    distances = stamps.distances(stamps.ticks)[within]
    if clock.unit != "number" and _mostly(distances >= per_day * 23 // 24):
        time_of_day = stamps.wall[1]
        if time_of_day is None:
            return _calendar_grid(stamps)
        same_time = (time_of_day[1:] == time_of_day[:-1])[within]
        absolute_days = not same_time.all() and not (distances % np.uint64(per_day)).any()
        if _mostly(same_time) and not absolute_days:
            return _calendar_grid(stamps)
    return Grid.of_ticks(_usual_step(distances), clock)


def _calendar_grid(stamps: Stamps) -> Grid:
    days, within = stamps.wall[0], stamps.within
    distances = stamps.distances(days)[within]
    if _mostly(distances >= 25):
        same_day = (stamps.month_days[1:] & stamps.month_days[:-1] != 0)[within]
        if same_day.all() or (_mostly(same_day) and stamps.spacing is None):
            return Grid("month", _usual_step(stamps.distances(tabulated(month_of, days))[within]))
    step = _usual_step(distances)
    if step == 1 and (tabulated(weekday, days) >= 5).mean() < _RARE_WEEKENDS:
        working = stamps.distances(tabulated(business_day_of, days))[within]
        # A few scattered dates can miss the weekends by chance.
        if (working != distances).any() and (len(working) >= 30 or _mostly(working == 1)):
            return Grid("business", 1)
    return Grid("day", step)


def _mostly(flags: Flags) -> bool:
    return bool(2 * np.count_nonzero(flags) > len(flags))


def _usual_step(distances: Keys) -> int:
    """The distance that two thirds of the rows keep to, or else the shortest."""
    if not distances.all():
        distances = distances[distances > 0]
    if not len(distances):
        return 1
    step = distances.min()
    if 3 * np.count_nonzero(distances == step) <= len(distances):
        median = np.partition(distances, len(distances) // 2)[len(distances) // 2]
        if 3 * np.count_nonzero(distances == median) >= 2 * len(distances):
            step = median
    return int(step)


def _place(stamps: Stamps, grid: Grid) -> Placement:
    timeline, starts = Timeline(stamps.format, grid), stamps.offsets[:-1]
    if timeline.stride:
        positions, anchors = stamps.ticks, Anchors.at(stamps.ticks[starts])
        spacing = stamps.spacing
    else:
        positions = timeline.positions_of_days(stamps.wall[0])
        timeline, anchors = _calendar_anchors(stamps, timeline, positions[starts])
        spacing = even_spacing(positions, stamps.offsets)
    if spacing == timeline.pace or len(positions) == len(starts):
        return Placement(timeline, anchors, None)

    distances, pace = stamps.distances(positions), np.uint64(timeline.pace)
    jumps = distances // pace
    _refuse(stamps, (jumps * pace != distances) | (jumps == 0))
    jumps[~stamps.within] = 0
    steps = np.zeros(len(positions), dtype=np.int64)
    np.cumsum(jumps.view(np.int64), out=steps[1:])
    steps -= np.repeat(steps[starts], np.diff(stamps.offsets))
    regularity = np.count_nonzero(jumps == 1) / (len(steps) - len(starts))
    density = len(steps) / (steps[stamps.offsets[1:] - 1] + 1.0).sum()
    return Placement(timeline, anchors, steps, float(regularity), float(density))


def _refuse(stamps: Stamps, pairs: Flags) -> None:
    if (pairs & stamps.within).any():
        raise _OffGridError(pairs)


def _calendar_anchors(stamps: Stamps, timeline: Timeline, first: Ints) -> tuple[Timeline, Anchors]:
    days, time_of_day = stamps.wall
    anchors, grid = Anchors.at(first), timeline.grid
    starts, lengths = stamps.offsets[:-1], np.diff(stamps.offsets)
    if grid.unit == "business" and (weekend := tabulated(weekday, days) >= 5).any():
        raise _OffGridError(weekend[1:] | weekend[:-1])
    if (
        grid.marks
        and (odd := day_of_position(grid, timeline.positions_of_days(days)) != days).any()
    ):
        raise _OffGridError(odd[1:] | odd[:-1])
    if time_of_day is not None:
        # A clock change can only push a time later, so the earliest is the one that was meant.
        anchors = anchors._replace(time_of_day=np.minimum.reduceat(time_of_day, starts))
        meant = np.repeat(anchors.time_of_day, lengths)
        moved = time_of_day != meant
        if moved.any():
            clock = stamps.format.clock
            due = clock.from_wall(days[moved] * clock.ticks_per_day + meant[moved])
            moved[moved] = due != stamps.ticks[moved]
            _refuse(stamps, moved[1:] != moved[:-1])
    if grid.unit == "month":
        shared = np.bitwise_and.reduceat(stamps.month_days, starts)
        if not shared.all():
            in_series = np.repeat(np.arange(len(shared)) == shared.argmin(), lengths)
            votes = (
                stamps.month_days[in_series, None] >> np.array(_MONTH_DAYS, dtype=np.int64) & 1
            ).sum(axis=0)
            odd = in_series & (stamps.month_days >> _MONTH_DAYS[votes.argmax()] & 1 == 0)
            raise _OffGridError(odd[1:] | odd[:-1])
        kinds, kind_of, counts = np.unique(shared, return_inverse=True, return_counts=True)
        fits = kinds[:, None] >> np.array(_MONTH_DAYS, dtype=np.int64) & 1
        usual = _MONTH_DAYS[(counts @ fits).argmax()] if grid.month_day is None else grid.month_day
        chosen = np.where(
            kinds >> usual & 1, usual, np.array(_MONTH_DAYS, dtype=np.int64)[fits.argmax(axis=1)]
        )
        anchors = anchors._replace(month_day=chosen[kind_of])
        timeline = replace(timeline, grid=replace(grid, month_day=usual))
    return timeline, anchors
