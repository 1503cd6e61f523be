"""The times to forecast, and the value of every covariate at each of them."""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from polars_setar._data.frames.columns import Frame
from polars_setar._data.frames.future import name_cells, read_future
from polars_setar._data.frames.holiday_listing import with_holidays
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.notes import Note, Notes
from polars_setar._data.frames.state import SeriesState
from polars_setar._data.panel import UNSEEN_LEVEL, Flags, Floats, Ints, Times
from polars_setar._data.time.calendar import Calendar
from polars_setar._errors import InputError


@dataclass(frozen=True, eq=False)
class Horizon:
    ticks: Ints
    """One row for each series."""
    columns: list[Floats]
    """One for each of the layout's infos, as the engine takes them."""
    times: Callable[[], Times]
    beyond: Callable[[], list[Floats]] = list
    """Each covariate in the step after the last, or NaN, for a model that looks ahead."""
    left_out: Collection[str] = ()
    """The covariates whose columns hold only zeros, since nothing reads them."""


def plan_horizon(
    layout: Layout,
    state: SeriesState,
    h: int,
    future: Frame | None,
    notes: Notes,
    left_out: Collection[str] = (),
) -> Horizon:
    """Covariates come from `future`, or failing that from the history's trailing rows.

    Those that are `left_out` shape no forecast, so they need no values, and are set to 0.
    """
    ticks = layout.timeline.ahead(state.anchors, h)
    covariates = np.zeros((len(layout.spec.covariates), *ticks.shape))
    is_needed = np.array([name not in left_out for name in layout.spec.covariates], dtype=np.bool_)
    if is_needed.any() or future is not None:
        sources = [state.trailing]
        given: list[int] = []
        if future is not None:
            matched, given = read_future(future, layout, state, ticks)
            sources.append(matched)
        found = np.zeros(ticks.shape, dtype=np.bool_)
        found[~state.has_values] = True
        for source in sources:
            wanted = (source.ahead <= h) & state.has_values[source.series]
            cells = source.series[wanted] * h + source.ahead[wanted] - 1
            covariates.reshape(len(covariates), -1)[:, cells] = source.values[:, wanted]
            found.reshape(-1)[cells] = True
        if is_needed.any() and not found.all():
            raise _shortfall_error(layout, state, ticks, ~found, given, future is not None)
        covariates[~is_needed] = 0.0
    horizon = complete_horizon(layout, state, ticks, list(covariates), notes)
    _refuse_nulls(layout, state, horizon)
    return replace(horizon, beyond=lambda: _step_after(layout, state, h, future), left_out=left_out)


def _step_after(layout: Layout, state: SeriesState, h: int, future: Frame | None) -> list[Floats]:
    values = np.full((len(layout.spec.covariates), len(state.ids)), np.nan)
    is_next = state.trailing.ahead == h + 1
    values[:, state.trailing.series[is_next]] = state.trailing.values[:, is_next]
    if future is not None:
        later = replace(state, anchors=layout.timeline.moved(state.anchors, np.array(h)))
        # The step is no part of the horizon, so a fault in it only leaves it unknown.
        with suppress(InputError):
            matched, _ = read_future(future, layout, later, layout.timeline.ahead(later.anchors, 1))
            values[:, matched.series] = matched.values
    return list(values)


def complete_horizon(
    layout: Layout, state: SeriesState, ticks: Ints, covariates: list[Floats], notes: Notes
) -> Horizon:
    """Add the static and calendar columns to the covariates."""
    for info, column in zip(layout.infos, covariates, strict=False):
        if info.levels is not None and (unseen := (column == UNSEEN_LEVEL).any(axis=1)).any():
            notes.add(Note.UNSEEN_LEVEL, unseen, f"in {info.name!r}")
    columns = [*covariates, *state.static]
    calendar = cache(lambda: Calendar(ticks, layout.timeline))
    columns += [calendar().column(part) for part in layout.infos_of("calendar")]
    lengths, listed = np.full(len(ticks), ticks.shape[1]), layout.spec.holidays
    labels = state.labels(layout, listed.scope_columns) if listed else []
    if (holidays := layout.holiday_column) is not None:
        times = calendar().times
        columns.append(holidays.column(times, lengths, labels))
        is_past = holidays.days(times)[times.index[:, -1]] > holidays.holidays.known_until
        notes.add(Note.PAST_HOLIDAYS, is_past & state.has_values)
        for name, has_it in holidays.first_times(times, columns[-1]):
            notes.add(Note.NEW_HOLIDAY, has_it & state.has_values, repr(name))
    columns += [np.broadcast_to(0.0, ticks.shape)] * len(layout.spec.past_covariates)

    @cache
    def dated() -> Times:
        if listed is None:
            return calendar().times
        return with_holidays(calendar().times, listed, layout.timeline, lengths, labels)

    return Horizon(ticks, columns, dated)


def _shortfall_error(
    layout: Layout, state: SeriesState, ticks: Ints, lacking: Flags, given: list[int], passed: bool
) -> InputError:
    show, needed = layout.timeline.format.show, ticks[state.has_values]
    if given:
        supply = f"future runs from {show(given[0])} to {show(given[1])}"
    else:
        supply = "future has no rows" if passed else "future was not given"
    hint = ""
    if layout.spec.missing != "zero" and np.ptp(needed[:, 0]) > 0:
        hint = '. The series end at different times: if absent rows are zeros, pass missing="zero"'
    return InputError(
        f"the covariates {list(layout.spec.covariates)} are needed from {show(needed.min())} to "
        f"{show(needed.max())}, and {supply}. {np.count_nonzero(lacking):,} of the rows are "
        f"missing, first {name_cells(layout, state, ticks, np.flatnonzero(lacking))}. Pass them "
        f"in future, or as rows with a null target after each series' last value{hint}"
    )


def _refuse_nulls(layout: Layout, state: SeriesState, horizon: Horizon) -> None:
    for info, column in zip(layout.infos, horizon.columns, strict=True):
        if info.levels is not None or not np.isnan(column.sum()):
            continue
        nulls = np.flatnonzero(np.isnan(column))
        if info.kind == "static":
            where = f"for {state.ids.describe_some(nulls[state.has_values[nulls]])}"
        else:
            where = f"in the horizon, at {name_cells(layout, state, horizon.ticks, nulls)}"
        raise InputError(
            f"the {'static column' if info.kind == 'static' else 'covariate'} {info.name!r} is "
            f"null {where}; a forecast needs its value, so fill it in, as with fill_null"
        )
