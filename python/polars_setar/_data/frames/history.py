"""Encoding laid-out rows as the engine's panel."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Literal, Protocol

import numpy as np
import polars as pl

from polars_setar._data.frames.columns import Locate, to_codes, to_numbers
from polars_setar._data.frames.holiday_column import HolidayColumn
from polars_setar._data.frames.holiday_listing import with_holidays
from polars_setar._data.frames.layout import Layout, season_of
from polars_setar._data.frames.notes import Note, Notes
from polars_setar._data.frames.rows import Rows
from polars_setar._data.frames.slots import FILLING, Slots, is_given, lay_out
from polars_setar._data.frames.state import KnownFuture, SeriesState
from polars_setar._data.panel import UNSEEN_LEVEL, ColumnInfo, Flags, Floats, Ints, Panel
from polars_setar._data.time.calendar import Calendar
from polars_setar._errors import InputError
from polars_setar._kernels import series_keys
from polars_setar._limits import MAX_HORIZON


class Needs(Protocol):
    """What a model asks of the panel that is laid out for it."""

    def longest_reach(self, season: int) -> int:
        """How far back it may look, whatever the data."""

    def default_calendar(self, step_seconds: float | None) -> tuple[str, ...]:
        """The parts of the time that it uses unless told otherwise."""

    @property
    def times(self) -> bool:
        """Whether it reads `Panel.times`."""


@dataclass(frozen=True, eq=False)
class History:
    panel: Panel
    layout: Layout
    state: SeriesState
    ends: Ints
    """The steps from each series' first row to its last slot."""
    n_values: Ints
    n_missing: Ints
    notes: Notes
    source_steps: Ints | None
    """For each slot, the step of the last row up to it that has a value; None if each has."""
    censored: Flags | None = None
    """For each slot, whether its value is only a lower bound; None if none is."""


def prepare(
    rows: Rows,
    needs: Needs,
    learnt: Layout | None = None,
    until: Ints | None = None,
    *,
    cut: bool = False,
    ends_together: bool = False,
) -> History:
    """Fill and encode the rows, with the levels and calendar parts of `learnt` if it is given.

    `until`, `cut` and `ends_together` are as for `lay_out`.
    """
    spec = rows.spec
    reach = needs.longest_reach(season_of(spec, rows.timeline))
    slots = lay_out(rows, reach, until, cut=cut, ends_together=ends_together)
    notes = notes_on(slots)
    if ends_together:
        notes.add(Note.LATE, slots.n_late > 0)
    known = {(info.kind, info.name): info for info in learnt.infos} if learnt else {}
    encoded = [_covariate(slots, name, known.get(("covariate", name))) for name in spec.covariates]
    static = [_static(slots, name, known.get(("static", name)), notes) for name in spec.static]
    for info, column in encoded:
        is_new_history = learnt is not None and not rows.is_encoded
        if is_new_history and info.levels and (is_unseen := column == UNSEEN_LEVEL).any():
            series = np.searchsorted(slots.offsets, np.flatnonzero(is_unseen), side="right") - 1
            notes.add(Note.UNSEEN_LEVEL, series, f"in {info.name!r}")
        if learnt is None and info.levels is None and np.isnan(column.sum()):
            lacking = np.flatnonzero(np.isnan(column) & ~np.isnan(slots.values))
            series = np.searchsorted(slots.offsets, lacking, side="right") - 1
            note = Note.EMPTY_COVARIATE if np.isnan(column).all() else Note.NULL_COVARIATE
            notes.add(note, series, repr(info.name))
    state = SeriesState(
        rows.ids,
        rows.timeline.moved(rows.anchors, slots.ends),
        slots.n_values > 0,
        np.array([column for _, column in static]).reshape(len(static), len(rows.ids)),
        KnownFuture.none(len(spec.covariates)) if cut else _trailing(slots, encoded),
        tuple(rows.features[name].gather(_first_rows(slots)) for name in spec.grouped_static),
    )
    encoded += static
    calendar = cache(lambda: Calendar(slots.grid_ticks(), rows.timeline))
    encoded += [(i, calendar().column(i)) for i in _calendar(slots, calendar, needs, learnt)]
    times = calendar().times if needs.times or spec.hierarchy else None
    if spec.holidays is not None:
        holidays = HolidayColumn(spec.holidays, rows.timeline, reach=0)
        holidays = (learnt and learnt.holiday_column) or holidays
        so_far = Layout(spec, rows.timeline, tuple(info for info, _ in encoded))
        labels = state.labels(so_far, spec.holidays.scope_columns)
        lengths = np.diff(slots.offsets)
        encoded.append((holidays.info, holidays.column(calendar().times, lengths, labels)))
        times = times and with_holidays(times, spec.holidays, rows.timeline, lengths, labels)
    encoded += [_covariate(slots, n, known.get(("past", n)), "past") for n in spec.past_covariates]

    infos, columns = tuple(info for info, _ in encoded), tuple(column for _, column in encoded)
    layout, keys = Layout(spec, rows.timeline, infos), series_keys(rows.ids.texts())
    panel = Panel(
        slots.values, slots.offsets, keys, infos, columns, times=times, weights=slots.weights
    )
    source_steps = rows.steps[slots.source] if slots.n_missing.any() and not cut else None
    censored = _censored_slots(slots)
    # A backtest's first window, or an update, may hold just a few rows of a series.
    if censored is not None and not cut and not rows.is_encoded:
        _refuse_all_censored(rows)
    n_values, n_missing = slots.n_values, slots.n_missing
    return History(
        panel, layout, state, slots.ends, n_values, n_missing, notes, source_steps, censored
    )


def _censored_slots(slots: Slots) -> Flags | None:
    """A slot that was filled in, or has no observed value, is not censored."""
    flags = slots.rows.censored
    if flags is None or slots.rows.spec.censored_col is None:
        return None
    if slots.source is not None:
        flags = flags[slots.source] & (np.diff(slots.source, prepend=-1) != 0)
    flags = flags & ~np.isnan(slots.values)
    return flags if flags.any() else None


def _refuse_all_censored(rows: Rows) -> None:
    assert rows.censored is not None, "some of its slots are censored"
    is_observed = rows.has_value if rows.weights is None else rows.has_value & (rows.weights > 0)
    has_bound = np.logical_or.reduceat(is_observed & rows.censored, rows.offsets[:-1])
    has_exact = np.logical_or.reduceat(is_observed & ~rows.censored, rows.offsets[:-1])
    if len(unbounded := np.flatnonzero(has_bound & ~has_exact)):
        raise InputError(
            f"{rows.spec.censored_col!r} (censored_col) is true for every value of "
            f"{rows.ids.describe_some(unbounded)}, so demand could be of any size. True is for "
            "a value that sold out; leave out a series that always did"
        )


def _first_rows(slots: Slots) -> Ints:
    """The row of each series' first value, or its first row if it has none."""
    firsts, present = slots.rows.offsets[:-1].copy(), slots.n_values > 0
    if slots.source is not None:
        firsts[present] = slots.source[slots.offsets[:-1][present]]
    return firsts


def notes_on(slots: Slots) -> Notes:
    rows, notes = slots.rows, Notes.none(len(slots.n_values))
    notes.add(Note.LOOKALIKE, rows.ids.lookalikes())
    if slots.source is not None:
        present = slots.n_values > 0
        notes.add(Note.EMPTY, ~present)
        note = Note.FILLED if rows.spec.missing in FILLING else Note.HOLES
        notes.add(note, slots.n_missing > 0, _advice_on_absent_rows(rows))
        notes.add(Note.LEADING_NULLS, present & ~rows.has_value[rows.offsets[:-1]])
        if rows.spec.missing != "zero":
            notes.add(Note.TRAILING_NULLS, present & ~rows.has_value[rows.offsets[1:] - 1])
    return notes


def _advice_on_absent_rows(rows: Rows) -> str | None:
    if rows.gapped_steps is None:
        return None
    if rows.spec.missing in FILLING:
        return "absent rows repeat the covariates before them" if rows.spec.covariates else None
    is_never_zero = not (rows.values <= 0).any()
    return 'if absent rows are zeros, pass missing="zero"' if is_never_zero else None


def encode(column: pl.Series, info: ColumnInfo, locate: Locate) -> Floats:
    """A column as numbers, in the way that was learnt for it."""
    if info.levels is None:
        return to_numbers(column, f"the covariate {info.name!r}", locate)[0]
    return to_codes(column, info.name, info.levels)[0]


def _encoded_values(column: pl.Series, info: ColumnInfo) -> Floats:
    """A category has no NaN: that stands for a null, which is a level like any other."""
    values: Floats = column.to_numpy()
    if info.levels is None:
        return values
    null = info.levels.index(None) if None in info.levels else UNSEEN_LEVEL
    return np.nan_to_num(values, nan=null)


def encode_rows(rows: Rows, info: ColumnInfo, chosen: Ints) -> Floats:
    column = rows.features[info.name].gather(chosen)
    if rows.is_encoded:
        return _encoded_values(column, info)
    return encode(column, info, lambda i: rows.locate(int(chosen[i])))


def _learn(
    rows: Rows,
    name: str,
    kind: Literal["covariate", "static", "past"],
    chosen: Ints | None,
    known: ColumnInfo | None,
) -> tuple[ColumnInfo, Floats]:
    column, info = rows.features[name], known or ColumnInfo(name, kind)
    if known is None and rows.spec.is_category(name, column.dtype):
        codes, levels = to_codes(column if chosen is None else column.gather(chosen), name, None)
        return ColumnInfo(name, kind, levels), codes
    if chosen is None and rows.is_encoded:
        return info, _encoded_values(column, info)
    if chosen is None:
        return info, encode(column, info, rows.locate)
    return info, encode_rows(rows, info, chosen)


def _covariate(
    slots: Slots,
    name: str,
    known: ColumnInfo | None,
    kind: Literal["covariate", "past"] = "covariate",
) -> tuple[ColumnInfo, Floats]:
    return _learn(slots.rows, name, kind, slots.rows_for(slots.rows.features[name]), known)


def _static(
    slots: Slots, name: str, known: ColumnInfo | None, notes: Notes
) -> tuple[ColumnInfo, Floats]:
    rows, present = slots.rows, slots.n_values > 0
    column = rows.features[name]
    if column.dtype.is_float():
        column = column.fill_nan(None)
    runs = (column if slots.source is None else column.gather(slots.source)).rle()
    changes = runs.struct.field("len").to_numpy().cumsum(dtype=np.int64)
    inside = changes[slots.offsets[np.searchsorted(slots.offsets, changes)] != changes]
    if len(inside):
        varying = inside if slots.source is None else slots.source[inside]
        before = int(inside[0] - 1 if slots.source is None else slots.source[inside[0] - 1])
        raise InputError(
            f"the static column {name!r} varies within "
            f"{rows.ids.describe_some(np.unique(rows.series_of(varying)))}: it goes from "
            f"{column[before]!r} to {column[int(varying[0])]!r} at {rows.locate(int(varying[0]))}. "
            "If it changes over time, list it in covariates"
        )
    firsts = slots.offsets[:-1][present]
    info, values = _learn(
        rows, name, "static", firsts if slots.source is None else slots.source[firsts], known
    )
    # A series without values borrows another's, so that it cannot make a constant column vary.
    spread = np.full(len(present), values[0] if len(values) else 0.0)
    spread[present] = values
    if info.levels is not None and (unseen := present & (spread == UNSEEN_LEVEL)).any():
        notes.add(Note.UNSEEN_LEVEL, unseen, f"in {name!r}")
    return info, spread


def _calendar(
    slots: Slots, calendar: Callable[[], Calendar], needs: Needs, learnt: Layout | None
) -> list[ColumnInfo]:
    spec, timeline = slots.rows.spec, slots.rows.timeline
    if learnt is not None:
        return learnt.infos_of("calendar")
    parts = (
        needs.default_calendar(timeline.grid.seconds) if spec.calendar is None else spec.calendar
    )
    if not parts:
        return []
    if timeline.format.is_number:
        raise InputError(
            f"calendar={list(parts)} needs dates, but the time column {spec.time_col!r} holds "
            "plain numbers; if they stand for dates, as 202403 can, pass freq"
        )
    return calendar().learn(parts, ~np.isnan(slots.values) if slots.n_missing.any() else None)


def _trailing(slots: Slots, covariates: list[tuple[ColumnInfo, Floats]]) -> KnownFuture:
    rows, infos = slots.rows, [info for info, _ in covariates]
    if not (infos and rows.has_nulls):
        return KnownFuture.none(len(infos))
    blank = np.flatnonzero(~rows.has_value)
    series = rows.series_of(blank)
    ahead = rows.steps[blank] - slots.ends[series]
    # A row with neither a target nor any covariate is no different from an absent one.
    given = np.logical_or.reduce([is_given(rows.features[i.name].gather(blank)) for i in infos])
    wanted = (ahead >= 1) & (ahead <= MAX_HORIZON) & given
    values = np.array([encode_rows(rows, info, blank[wanted]) for info in infos])
    return KnownFuture(series[wanted], ahead[wanted], values)
