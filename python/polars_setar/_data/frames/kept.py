"""The latest rows of each series, which a fitted model keeps so that it can be updated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polars_setar._checks import require
from polars_setar._data.frames.history import History
from polars_setar._data.frames.ids import offsets_of, series_of_rows
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.state import SeriesState, encoded_array, whole_array
from polars_setar._data.frames.weights import last_flagged
from polars_setar._data.panel import Arrays, ColumnInfo, Floats, Ints, Panel
from polars_setar._limits import MAX_MAGNITUDE, MAX_WEIGHT


def varying_infos(layout: Layout) -> list[ColumnInfo]:
    """The user's columns that have a value in each row."""
    return layout.infos_of("covariate") + layout.infos_of("past")


def first_kept_slots(panel: Panel, n_steps: int) -> Ints:
    """For each series, the latest value that has at least this many steps from it to the last."""
    starts = panel.offsets[:-1]
    if not np.isnan(panel.values.sum()):
        return np.maximum(panel.ends - n_steps, starts)
    last_value = last_flagged(~np.isnan(panel.values))
    latest_start = last_value[panel.ends - 1] + 1 - n_steps
    firsts: Ints = np.where(latest_start >= starts, last_value[latest_start.clip(0)], starts)
    return firsts


@dataclass(frozen=True, eq=False)
class KeptRows:
    """A row for each slot, up to each series' end. The first of a series has a value."""

    lengths: Ints
    values: Floats
    """NaN where none was given, so that a gap can be filled afresh."""
    columns: Floats
    """One row for each of `varying_infos`, encoded."""
    weights: Floats
    """Empty for a model without `weight_col`."""
    jump_rows: Ints
    """The rows that follow a hole that was cut short."""
    jumps: Ints
    """The steps that were cut from each such hole."""
    censored_rows: Ints
    """The rows whose value is only a lower bound."""

    @classmethod
    def of(cls, history: History, firsts: Ints) -> KeptRows:
        """From these slots of its panel on."""
        panel, layout = history.panel, history.layout
        lengths = panel.ends - firsts
        offsets = offsets_of(lengths)
        positions = np.arange(offsets[-1])
        slots = positions + np.repeat(firsts - offsets[:-1], lengths)
        values, jumps = panel.values[slots], np.zeros(0, dtype=np.int64)
        weights = np.ones(len(slots)) if panel.weights is None else panel.weights[slots]
        if history.source_steps is not None and len(slots):
            source_steps = history.source_steps[slots]
            is_first = np.isin(positions, offsets)
            is_given = is_first | (np.diff(source_steps, prepend=0) != 0)
            values[~is_given] = np.nan
            weights[~is_given] = 1.0
            if layout.spec.missing == "skip":
                steps = source_steps + positions - last_flagged(is_given)
                jumps = np.where(is_first, 0, np.diff(steps, prepend=0) - 1)

        varying = [panel.infos.index(info) for info in varying_infos(layout)]
        columns = np.array([panel.columns[at][slots] for at in varying])
        weights = weights if layout.spec.weight_col else np.zeros(0)
        columns, jump_rows = columns.reshape(len(varying), len(slots)), np.flatnonzero(jumps)
        censored = np.zeros(0, dtype=np.int64)
        if history.censored is not None:
            censored = np.flatnonzero(history.censored[slots]).astype(np.int64)
        return cls(lengths, values, columns, weights, jump_rows, jumps[jump_rows], censored)

    def dump(self, layout: Layout) -> Arrays:
        arrays: Arrays = dict(vars(self))
        if layout.spec.censored_col is None:
            del arrays["censored_rows"]
        return arrays

    def steps(self) -> Ints:
        """Each row's steps from the end of its series, so 0 for the last."""
        widths = np.ones(len(self.values), dtype=np.int64)
        widths[self.jump_rows] += self.jumps
        so_far = np.append(0, widths.cumsum())
        at_ends = so_far[offsets_of(self.lengths)[1:]]
        return np.asarray(so_far[1:] - np.repeat(at_ends, self.lengths))

    def series(self) -> Ints:
        return series_of_rows(offsets_of(self.lengths))

    @classmethod
    def concat(cls, parts: Sequence[KeptRows]) -> KeptRows:
        starts = offsets_of(np.array([len(part.values) for part in parts]))
        return cls(
            np.concatenate([part.lengths for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.hstack([part.columns for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([p.jump_rows + s for p, s in zip(parts, starts[:-1], strict=True)]),
            np.concatenate([part.jumps for part in parts]),
            np.concatenate([p.censored_rows + s for p, s in zip(parts, starts[:-1], strict=True)]),
        )

    @classmethod
    def restore(cls, arrays: Arrays, layout: Layout, state: SeriesState) -> KeptRows:
        """Raises ValueError unless the arrays, as read from a file, suit these series."""
        values, weights, n_jumps = arrays["values"], arrays["weights"], len(arrays["jumps"])
        n_rows = len(values)
        censored = np.zeros(0, dtype=np.int64)
        if layout.spec.censored_col is not None:
            n_censored = len(arrays["censored_rows"])
            censored = whole_array(arrays, "censored_rows", n_censored, 0, n_rows - 1)
        kept = cls(
            whole_array(arrays, "lengths", len(state.ids), 0, n_rows),
            values,
            encoded_array(arrays, "columns", varying_infos(layout), n_rows),
            weights,
            whole_array(arrays, "jump_rows", n_jumps, 1, n_rows - 1),
            whole_array(arrays, "jumps", n_jumps, 1, 2**62),
            censored,
        )
        require(values.dtype == weights.dtype == np.float64, "the type of the kept rows")
        require(values.shape == (kept.lengths.sum(),), "the number of kept rows")
        require(((kept.lengths > 0) == state.has_values).all(), "the series that have kept rows")
        require(not (np.abs(values) > MAX_MAGNITUDE).any(), "a kept value")
        require(weights.shape == (n_rows if layout.spec.weight_col else 0,), "the kept weights")
        require(((weights >= 0) & (weights <= MAX_WEIGHT)).all(), "a kept weight")
        spans = kept.lengths + np.bincount(
            offsets_of(kept.lengths).searchsorted(kept.jump_rows, side="right") - 1,
            kept.jumps,
            len(kept.lengths),
        )
        earliest = (state.anchors.position - (spans - 1).clip(0) * layout.timeline.pace).min()
        require(layout.timeline.holds(int(earliest)), "the time of a kept row")
        return kept
