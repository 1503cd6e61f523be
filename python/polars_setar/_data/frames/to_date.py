"""What each series has had so far of the calendar period in which its forecast starts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polars_setar._data.frames.groups import Groups
from polars_setar._data.frames.history import History
from polars_setar._data.frames.ids import offsets_of
from polars_setar._data.frames.kept import KeptRows
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.state import SeriesState
from polars_setar._data.panel import Flags, Floats, Ints
from polars_setar._data.time.sum_by import period_starts
from polars_setar._errors import InputError


class LatestRows(NamedTuple):
    rows: KeptRows
    has_earlier: Flags
    """For each series, whether it had rows before these."""

    @classmethod
    def of(cls, history: History) -> LatestRows:
        rows = KeptRows.of(history, history.panel.offsets[:-1])
        return cls(rows, np.zeros(len(rows.lengths), dtype=np.bool_))


class ToDate(NamedTuple):
    """An entry for each series."""

    totals: Floats
    n_steps: Ints
    n_unknown: Ints
    """The steps of the period, since the series began, that are not counted."""

    @classmethod
    def of(cls, latest: LatestRows, sum_by: str, layout: Layout, state: SeriesState) -> ToDate:
        """A step counts if it has an observed value, or if `missing` makes it a zero."""
        timeline, kept, n_series = layout.timeline, latest.rows, len(state.ids)
        first_ahead = timeline.ahead(state.anchors, 1)[:, 0]
        starts = period_starts(sum_by, timeline.format.clock, first_ahead)
        first_steps = timeline.steps_until(state.anchors, starts - 1) + 1
        series, steps = kept.series(), kept.steps()

        cut = np.flatnonzero(latest.has_earlier & (kept.lengths > 0))
        earliest_kept = steps[offsets_of(kept.lengths)[cut]]
        if len(short := cut[earliest_kept > first_steps[cut]]):
            raise InputError(
                f"to_date needs the values since {timeline.format.show(starts[short[0]])}, but the "
                f"model keeps only the latest {kept.lengths[short[0]]:,} steps of "
                f"{state.ids.describe(int(short[0]))}; pass the history, as in "
                "forecast(frame, fitted, h)"
            )

        values = np.nan_to_num(kept.values) if layout.spec.missing == "zero" else kept.values
        is_in_period = steps >= first_steps[series]
        is_counted = is_in_period & ~np.isnan(values)
        if len(kept.weights):
            is_counted &= kept.weights > 0
        totals = np.bincount(series[is_counted], values[is_counted], n_series)
        n_steps = np.bincount(series[is_counted], minlength=n_series)
        n_unknown = np.bincount(series[is_in_period], minlength=n_series) - n_steps
        return cls(totals.astype(np.float64), n_steps.astype(np.int64), n_unknown.astype(np.int64))

    def extended(self, n_series: int, groups: Groups | None) -> ToDate:
        """With zeros for new series, up to `n_series` in all, and then an entry for each group.

        A group lacks as many steps as the one of its series that lacks most.
        """
        n_new = n_series - len(self.totals)
        totals = np.pad(self.totals, (0, n_new))
        n_steps = np.pad(self.n_steps, (0, n_new))
        n_unknown = np.pad(self.n_unknown, (0, n_new))
        if groups is None:
            return ToDate(totals, n_steps, n_unknown)
        longest, most_unknown = (
            groups.reduce(np.maximum, counts.astype(np.float64)).astype(np.int64)
            for counts in (n_steps + n_unknown, n_unknown)
        )
        return ToDate(
            np.append(totals, groups.total(totals)),
            np.append(n_steps, longest - most_unknown),
            np.append(n_unknown, most_unknown),
        )
