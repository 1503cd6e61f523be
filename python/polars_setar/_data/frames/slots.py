"""One slot for each step of a series: cutting at a cutoff, then applying the `missing` policy."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from polars_setar._data.frames.ids import offsets_of, series_of_rows
from polars_setar._data.frames.rows import Rows
from polars_setar._data.frames.weights import last_flagged
from polars_setar._data.panel import Flags, Floats, Ints
from polars_setar._errors import InputError
from polars_setar._limits import MAX_FILLED_ROWS

FILLING = ("zero", "forward", "interpolate")

# A hole comes from a mistaken date when it is longer than any series, and also either this long,
# or this many steps and ten times longer than any series.
_STRAY_SECONDS = 50 * 365 * 86_400
_STRAY_STEPS = 10_000


@dataclass(frozen=True, eq=False)
class Slots:
    rows: Rows
    values: Floats
    offsets: Ints
    source: Ints | None
    """For each slot, the row of the last value up to it; None when the slots are the rows."""
    ends: Ints
    """The step of each series' last slot, after which its forecast starts."""
    n_values: Ints
    n_missing: Ints
    weights: Floats | None = None

    @property
    def is_filled(self) -> bool:
        return self.rows.spec.missing in FILLING and bool(self.n_missing.any())

    @property
    def n_late(self) -> Ints:
        """The slots after each series' last value."""
        last_steps = self.rows.steps_of(self.rows.last_valued)
        return np.where(self.n_values > 0, self.ends - last_steps, 0)

    def ticks(self) -> Ints:
        """Each slot's time. A hole that was left open has that of the value before it."""
        if self.source is None:
            return self.rows.ticks
        if not self.is_filled:
            return self.rows.ticks[self.source]
        series = series_of_rows(self.offsets)
        steps = (
            np.arange(len(self.values), dtype=np.int64) + (self.ends + 1 - self.offsets[1:])[series]
        )
        return self.rows.timeline.times(self.rows.anchors.take(series), steps)

    def grid_ticks(self) -> Ints:
        """Each slot's time, with a hole's own."""
        if self.source is None or self.is_filled or not self.n_missing.any():
            return self.ticks()
        holes = np.flatnonzero(np.isnan(self.values))
        rows, ticks = self.source[holes], self.ticks().astype(np.int64)
        steps = self.rows.steps[rows] + holes - np.searchsorted(self.source, rows)
        ticks[holes] = self.rows.timeline.times(
            self.rows.anchors.take(self.rows.series_of(rows)), steps
        )
        return ticks

    def rows_for(self, covariate: pl.Series) -> Ints | None:
        """The row that each slot takes a covariate from: its own, or the last one that has it."""
        rows = self.rows
        if self.source is None or not (self.is_filled and rows.has_nulls):
            return self.source
        own = np.flatnonzero(~rows.has_value & is_given(covariate))
        series = rows.series_of(own)
        slot = self.offsets[series + 1] - 1 - (self.ends[series] - rows.steps[own])
        inside = (slot >= self.offsets[series]) & (slot < self.offsets[series + 1])
        source = self.source.copy()
        source[slot[inside]] = own[inside]
        return np.maximum.accumulate(source)


def is_given(column: pl.Series) -> Flags:
    given = (
        column.is_not_nan().fill_null(False) if column.dtype.is_float() else column.is_not_null()
    )
    return given.to_numpy()


def lay_out(
    rows: Rows,
    reach: int,
    until: Ints | None = None,
    *,
    cut: bool = False,
    ends_together: bool = False,
) -> Slots:
    """Lay out each series from its first value to its last.

    `until` is a step for each series, by default that of the panel's latest value. Zeros are
    filled up to it, and with `cut` nothing after it is looked at. A hole that stays open is
    shortened to just over `reach`, the furthest that a model looks back. A row of weight 0 is a
    hole under every policy, and a series may end in one.

    With `ends_together`, every series runs up to `until`, under any policy. Where that fills
    nothing, the last slots get a weight of 0.
    """
    policy = rows.spec.missing
    slots = _lay_out_values(rows, reach, until, cut, ends_together or policy == "zero")
    if rows.weights is not None:
        slots = _weighted(slots, rows.weights)
    if ends_together and policy == "skip" and slots.n_late.any():
        weights = np.ones(len(slots.values)) if slots.weights is None else slots.weights
        late_starts = (slots.offsets[1:] - slots.n_late)[series_of_rows(slots.offsets)]
        slots = replace(slots, weights=weights * (np.arange(len(weights)) < late_starts))
    return slots


def _weighted(slots: Slots, row_weights: Floats) -> Slots:
    """With the placeholders hidden, and nothing filled from one. A filled slot has weight 1."""
    policy, positions = slots.rows.spec.missing, np.arange(len(slots.values))
    source = positions if slots.source is None else slots.source
    is_row = np.diff(source, prepend=-1) != 0
    weights = np.where(is_row, row_weights[source], 1.0)
    is_observed = is_row & (weights > 0)
    values = slots.values
    if slots.is_filled and policy != "zero":
        values = values[last_flagged(is_observed)]
    if slots.is_filled and policy == "interpolate":
        observed = np.flatnonzero(is_observed)
        line = np.interp(positions, observed, values[observed])
        last = last_flagged(is_observed)[slots.offsets[1:] - 1]
        values = np.where(positions < last[series_of_rows(slots.offsets)], line, values)
    return replace(slots, values=np.where(weights > 0, values, np.nan), weights=weights)


def _lay_out_values(
    rows: Rows, reach: int, until: Ints | None, cut: bool, runs_until: bool
) -> Slots:
    policy, last_steps = rows.spec.missing, rows.steps_of(rows.offsets[1:] - 1)
    complete = rows.gapped_steps is None and not rows.has_nulls and not cut
    if until is None:
        until = last_steps if complete and not runs_until else rows.steps_until(rows.latest)
    if complete and (not runs_until or (until == last_steps).all()):
        lengths = np.diff(rows.offsets)
        return Slots(rows, rows.values, rows.offsets, None, last_steps, lengths, 0 * lengths)

    kept = np.flatnonzero(
        rows.has_value & (rows.steps <= rows.spread(until)) if cut else rows.has_value
    )
    bounds = np.searchsorted(kept, rows.offsets)
    n_values = np.diff(bounds)
    present = n_values > 0
    firsts, lasts = bounds[:-1][present], bounds[1:][present] - 1
    steps, values = rows.steps[kept], rows.values[kept]
    ends = until.copy() if runs_until else np.minimum(until, last_steps)
    if not runs_until:
        ends[present] = steps[lasts]
    n_missing = np.zeros_like(n_values)
    n_missing[present] = ends[present] - steps[firsts] + 1 - n_values[present]
    if not n_missing.any():
        return Slots(rows, values, bounds, kept, ends, n_values, n_missing)

    # A value's width is its own slot and the hole after it.
    widths = np.diff(steps, append=0)
    widths[lasts] = ends[present] - steps[lasts] + 1
    if policy == "error":
        raise _holes_error(rows, kept, widths, n_missing)
    if policy == "skip":
        # A hole at a series' end stays whole, since the forecast starts after it.
        last_widths = widths[lasts]
        np.minimum(widths, reach + 2, out=widths)
        widths[lasts] = last_widths
    else:
        _refuse_stray_time(rows, kept, widths, firsts)
    if (added := int(widths.sum(dtype=np.float64)) - len(kept)) > MAX_FILLED_ROWS:
        widest = _describe_hole(rows, kept, widths, widths.argmax())
        raise InputError(
            f"missing={policy!r} would add {added:,} rows, above the limit of "
            f"{MAX_FILLED_ROWS:,} filled rows; {widest}. Check freq, or use a coarser one"
        )
    starts = offsets_of(widths)
    filled = _fill(values, starts, widths, policy)
    if policy == "interpolate" and runs_until:
        # No line can be drawn past a series' last value, which is carried on.
        is_last = np.isin(np.arange(len(values)), lasts)
        filled = np.where(np.repeat(is_last, widths), np.repeat(values, widths), filled)
    return Slots(rows, filled, starts[bounds], np.repeat(kept, widths), ends, n_values, n_missing)


def _fill(values: Floats, starts: Ints, widths: Ints, policy: str) -> Floats:
    if policy == "forward":
        return np.repeat(values, widths)
    if policy == "interpolate":
        return np.interp(np.arange(starts[-1]), starts[:-1], values)
    filled = np.full(starts[-1], 0.0 if policy == "zero" else np.nan)
    filled[starts[:-1]] = values
    return filled


def _describe_hole(rows: Rows, kept: Ints, widths: Ints, after: int | np.intp) -> str:
    row = kept[after]
    series, step = int(rows.series_of(row)), int(rows.steps[row])
    resumes = after + 1 < len(kept) and kept[after + 1] < rows.offsets[series + 1]
    until = rows.show_step(series, step + int(widths[after]) - (not resumes))
    return (
        f"{rows.ids.describe(series)} has no value from {rows.show_step(series, step + 1)} until "
        f"{'' if resumes else 'the latest time, '}{until}, after one at "
        f"{rows.show_step(series, step)}"
    )


def _holes_error(rows: Rows, kept: Ints, widths: Ints, n_missing: Ints) -> InputError:
    holes = np.flatnonzero(widths > 1)[:3]
    return InputError(
        f"{rows.spec.target_col!r} is absent or null at {n_missing.sum():,} of its times, and "
        f'missing="error": {"; ".join(_describe_hole(rows, kept, widths, h) for h in holes)}. '
        'Pass missing="skip", "zero", "forward" or "interpolate"'
    )


def _refuse_stray_time(rows: Rows, kept: Ints, widths: Ints, firsts: Ints) -> None:
    widest = int(widths.max())
    longest = (np.add.reduceat(widths, firsts) - np.maximum.reduceat(widths, firsts)).max()
    ages = widest * (rows.timeline.grid.seconds or 0) > _STRAY_SECONDS
    if widest > longest and (ages or widest > max(10 * longest, _STRAY_STEPS)):
        raise InputError(
            f"{rows.spec.time_col!r} seems to hold a stray time, which missing="
            f"{rows.spec.missing!r} would fill {widest - 1:,} rows to reach: "
            f"{_describe_hole(rows, kept, widths, widths.argmax())}. Correct or remove that row, "
            'or pass missing="skip"'
        )
