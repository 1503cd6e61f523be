"""What is wrong with a night's rows, and which of them are news."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polars_setar._data.frames.cells import Cells
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.rows import Rows
from polars_setar._data.frames.state import SeriesState
from polars_setar._data.panel import Flags, Floats, Ints
from polars_setar._errors import InputError

_YEAR_SECONDS = 365.2425 * 86_400
# A row this near to a whole number of years late is taken to have a mistyped year.
_NEARLY_SECONDS = 7 * 86_400


@dataclass(frozen=True)
class Feed:
    """An update's rows, beside what the model has."""

    given: Rows
    cells: Cells
    """The same rows."""
    kept: Cells
    layout: Layout
    state: SeriesState
    n_dropped: Ints
    """For each known series, the earlier steps that the model no longer keeps."""

    def news(self) -> tuple[Flags, list[str]]:
        """The rows that change the model, and remarks for the warning.

        A row that was sent before changes nothing. One that is too old to correct must be as the
        model has it, and is left out if the model no longer has it.
        """
        cells = self.cells
        found = self.kept.find(cells)
        held = self.kept.take(found)
        is_repeat = (found >= 0) & _same(cells.observed, held.observed)
        is_repeat &= (cells.weights == held.weights) & _same(cells.columns, held.columns).all(0)
        # A row that is sent again without the column keeps its mark.
        if self.given.censored is not None:
            is_repeat &= cells.censored == held.censored

        earliest, first_kept = self._limits()
        is_old = cells.steps < earliest
        is_known = cells.series < len(self.n_dropped)
        n_dropped = self.n_dropped[np.where(is_known, cells.series, 0)]
        is_forgotten = (cells.steps < first_kept) & (cells.steps >= first_kept - n_dropped)
        if (is_changed := is_old & ~is_forgotten & ~self._agrees(held, found >= 0)).any():
            raise self._too_old_error(int(is_changed.argmax()), earliest)
        remarks = []
        if (is_unchecked := is_old & is_forgotten).any():
            first = self.given.locate(int(is_unchecked.argmax()))
            remarks.append(
                f"{is_unchecked.sum():,} of the update's rows are older than any that the model "
                f"keeps, and were left out; the first is {first}"
            )
        return ~is_repeat & ~is_old, remarks

    def _limits(self) -> tuple[Ints, Ints]:
        """For each row, its series' earliest step that can be corrected, and its first kept one.

        Steps that are unknown at a series' end do not count, so a late series can catch up.
        """
        kept, n_series = self.kept, max(len(self.state.ids), self.cells.series.max() + 1)
        never = np.iinfo(np.int64).min // 2
        first_kept, last_known = np.full((2, n_series), never)
        rows = np.flatnonzero(self.state.has_values[kept.series] & (kept.steps <= 0))
        if self.layout.spec.missing != "zero":
            rows = rows[~np.isnan(kept.observed[rows])]
        firsts = rows[np.diff(kept.series[rows], prepend=-1) != 0]
        lasts = rows[np.diff(kept.series[rows], append=n_series) != 0]
        first_kept[kept.series[firsts]] = kept.steps[firsts]
        last_known[kept.series[lasts]] = kept.steps[lasts]
        series = self.cells.series
        return last_known[series] + 1 - self.layout.season, first_kept[series]

    def _agrees(self, held: Cells, is_held: Flags) -> Flags:
        """Whether each row says what the model has, however either spells a missing value."""
        ours, theirs = np.where(is_held, held.observed, np.nan), self.cells.observed
        is_observed = ~np.isnan(ours)
        if self.layout.spec.missing == "zero":
            ours, theirs = np.nan_to_num(ours), np.nan_to_num(theirs)
        agrees = _same(ours, theirs)
        agrees &= ~is_observed | _same(self.cells.columns, held.columns).all(axis=0)
        if self.given.censored is not None:
            agrees &= ~is_observed | (self.cells.censored == held.censored)
        if self.given.weights is None:
            return np.asarray(agrees | (is_held & (held.weights == 0)))
        return np.asarray(agrees & (~is_observed | (self.cells.weights == held.weights)))

    def _too_old_error(self, row: int, earliest: Ints) -> InputError:
        timeline = self.layout.timeline
        anchor = self.state.anchors.take(self.cells.series[[row]])
        return InputError(
            f"the update's row for {self.given.locate(row)} differs from what the model has, and "
            "is too old to correct: only the last season can be, from "
            f"{timeline.format.show(timeline.times(anchor, earliest[[row]])[0])} on. Leave it out, "
            "or refit"
        )

    def refuse_mistyped_time(self) -> None:
        """A row far in the future would move its series there, and leave every later night behind.

        It lies beyond a gap in which no series has a value. That gap is longer than any history, or
        it is over half a year and either most series stop before it or it is whole years long.
        """
        state, timeline, given = self.state, self.layout.timeline, self.given
        ends = timeline.times(state.anchors, np.zeros(1, dtype=np.int64))
        last = np.flatnonzero(state.has_values)[ends[state.has_values].argmax()]
        steps = timeline.steps_until(state.anchors.take([last]), given.ticks) * given.has_value
        distinct = np.unique(np.append(steps.clip(0), 0))
        if len(distinct) == 1:
            return
        widest = int(np.diff(distinct).argmax())
        gap = int(distinct[widest + 1] - distinct[widest])
        beyond = np.flatnonzero(steps > distinct[widest])

        longest = (np.bincount(self.kept.series, minlength=len(state.ids)) + self.n_dropped).max()
        step_seconds = timeline.grid.seconds or 0
        years = gap * step_seconds / _YEAR_SECONDS
        is_few = 2 * len(np.unique(given.series_of(beyond))) <= len(given.ids)
        off_seconds = abs(years - round(years)) * _YEAR_SECONDS
        is_whole_years = 2 * step_seconds < _YEAR_SECONDS and (
            off_seconds <= _NEARLY_SECONDS + step_seconds
        )
        is_long = years > 0.5 or not step_seconds
        is_suspect = gap > longest or (years > 0.5 and (is_few or is_whole_years))
        if gap > 2 and is_long and is_suspect:
            row = int(beyond[given.ticks[beyond].argmin()])
            raise InputError(
                f"the update's row for {given.locate(row)} seems to have a mistyped time: no "
                f"series has a value in the {gap - 1:,} steps before it, and the model ends at "
                f"{timeline.format.show(ends[last])}. Correct or remove it, or refit if it is right"
            )


def _same(one: Floats, other: Floats) -> Flags:
    return np.asarray((one == other) | (np.isnan(one) & np.isnan(other)))
