"""A trained model whose series go on with more rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polars_setar._data.frames.columns import Frame
from polars_setar._data.frames.history import History, prepare
from polars_setar._data.frames.notes import Counts, Note, Notes
from polars_setar._data.frames.updating import merged_rows
from polars_setar._data.panel import Ints
from polars_setar._errors import InputError
from polars_setar._models.origins import Origins
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.censoring import as_sold, with_demand
from polars_setar._pipeline.needs import ModelNeeds
from polars_setar._pipeline.steps import naming_series, note_start
from polars_setar._pipeline.totals import summed_panel
from polars_setar._pipeline.trained import Memory, SeriesEnds, SeriesReport, Trained
from polars_setar._predict.past import Past
from polars_setar._predict.resuming import resume

# These stay true of a series once the rows that showed them are no longer kept.
_LASTING = (
    Note.HOLES | Note.FILLED | Note.LEADING_NULLS | Note.NULL_COVARIATE | Note.EMPTY_COVARIATE
)


def updated(trained: Trained, frame: Frame, runtime: Runtime) -> tuple[Trained, SeriesReport]:
    """With a report of what is new, for the call's warning."""
    layout, forecaster, before = trained.layout, trained.forecaster, trained.series
    if before.memory is None:
        raise InputError(
            "this model comes from a file of format 1 or 2, which keeps too little of its series "
            "to go on with them; refit it to use update"
        )
    memory = before.memory
    merged = merged_rows(frame, layout, before.state, memory.rows, memory.past.lengths)
    if isinstance(merged, list):
        no_notes = np.zeros(len(before.state.ids), dtype=np.int64)
        return trained, before.report._replace(notes=Notes(no_notes, remarks=merged))
    needs = ModelNeeds(trained.model, forecaster.longest_hole)
    # A hierarchy's series must end together, so one that is late goes on with missing steps.
    history = prepare(merged.rows, needs, layout, ends_together=bool(layout.spec.hierarchy))
    history = replace(history, state=replace(history.state, grouped=merged.grouped))

    demand = with_demand(history, forecaster.effects, runtime)
    panel, n_series = demand.panel, len(history.state.ids)
    n_new_steps = panel.lengths - _padded(before.memory.rows.lengths, n_series)
    n_steps = _padded(before.origins.lengths, n_series) + n_new_steps
    # A new series has no more steps than rows, so the origins that stand in for it are not read.
    earlier = before.origins.take(np.arange(n_series).clip(max=len(before.state.ids) - 1))
    if forecaster.effects:
        # The range of the rows that are still kept is found again, as one may have been corrected.
        extents = _padded(before.memory.past.extents[:, 0], n_series)
        has_past = _padded(before.memory.past.lengths, n_series)[:, None] > 0
        extents = np.where(has_past, extents, earlier.states["effects/extents"])
        earlier = replace(earlier, states=earlier.states | {"effects/extents": extents})
    with naming_series(history.state.ids):
        origins, anomalies = resume(forecaster, panel, earlier, n_steps, runtime)
    if not forecaster.effects:
        whole = before.memory.past.then(Past.of(forecaster, panel, panel.ends, runtime))
        origins = whole.imposed_on(origins, forecaster)
    note_start(history, forecaster, origins, anomalies)

    report, news = _reports(before, history, merged.n_added)
    news.notes.update(merged.notes)
    memory = Memory.of(history, forecaster, runtime)
    memory = memory._replace(past=before.memory.past.then(memory.past))
    group_origins = _group_origins(trained, demand, runtime)
    anomalies, since_fit = as_sold(anomalies, history), _steps_since_fit(before, history)
    series = SeriesEnds(origins, history.state, report, anomalies, group_origins, memory, since_fit)
    return replace(trained, series=series), news


def _padded(of_known: NDArray[Any], n_series: int) -> NDArray[Any]:
    """With zeros for the series that have joined."""
    padded = np.zeros((n_series, *of_known.shape[1:]), dtype=of_known.dtype)
    padded[: len(of_known)] = of_known
    return padded


def _steps_gained(before: SeriesEnds, history: History) -> Ints:
    """How far the end of each series that was known has moved."""
    ends = before.state.anchors.position
    return (history.state.anchors.position[: len(ends)] - ends) // history.layout.timeline.pace


def _steps_since_fit(before: SeriesEnds, history: History) -> Ints:
    """All the steps of a series that had no value until now count."""
    n_series, n_steps = len(history.state.ids), _steps_gained(before, history)
    if before.steps_since_fit is not None:
        n_steps = n_steps + before.steps_since_fit
    had_values = _padded(before.state.has_values, n_series)
    return np.where(had_values, _padded(n_steps, n_series).clip(0), history.panel.lengths)


def _reports(
    before: SeriesEnds, history: History, n_added: Ints
) -> tuple[SeriesReport, SeriesReport]:
    """Of the whole history, and of what the update has added to it."""
    assert before.memory is not None, "a model without one is refused"
    ids, counts, n_series = history.state.ids, before.report.counts, len(history.state.ids)
    has_past = _padded(before.memory.past.lengths, n_series) > 0
    n_gained = _padded(_steps_gained(before, history), n_series)
    n_were_missing = _padded(counts.n_missing, n_series)
    n_values = np.where(has_past, _padded(counts.n_values, n_series) + n_added, history.n_values)
    n_missing = np.where(has_past, (n_were_missing + n_gained - n_added).clip(0), history.n_missing)
    counts = Counts(n_values, _padded(counts.n_windows, n_series), n_missing)

    bits, old_bits = history.notes.bits, _padded(before.report.notes.bits, n_series)
    whole = Notes(bits | (old_bits & _LASTING) * has_past)
    has_more_missing = n_missing > n_were_missing
    repeated = old_bits & ~((Note.HOLES | Note.FILLED | Note.LATE) * has_more_missing)
    news = Notes(bits & ~repeated, history.notes.details)
    return SeriesReport(ids, counts, whole), SeriesReport(ids, counts, news)


def _group_origins(trained: Trained, history: History, runtime: Runtime) -> Origins | None:
    """The groups go on from the sums of the kept rows."""
    forecaster, before, spec = trained.forecaster, trained.series, trained.layout.spec
    if forecaster.totals is None or before.group_origins is None:
        return None
    groups = history.state.groups(spec, history.state.has_values)
    summed = summed_panel(forecaster.completed(history.panel), groups, forecaster.group_settings)
    numbers = before.state.groups(spec, before.state.has_values).numbers_of(groups)
    earlier = before.group_origins.take(numbers)
    n_gained = int(_steps_gained(before, history)[before.state.has_values].max())
    n_steps = np.where(numbers >= 0, earlier.lengths + n_gained, summed.lengths)
    # Further back, only some of a group's series have kept their rows.
    n_complete = np.where(numbers >= 0, forecaster.kept_steps + n_gained, summed.lengths)
    summed = summed.windows(np.arange(len(groups)), summed.ends, n_complete)
    return resume(forecaster.totals, summed, earlier, n_steps, runtime)[0]


def advice_to_update(trained: Trained, history: History) -> list[str]:
    """For a frame whose few rows only go on from the end of series that the model has."""
    known, state, timeline = trained.series, history.state, trained.layout.timeline
    is_comparable = history.layout.timeline.format.clock == timeline.format.clock
    if known.memory is None or not is_comparable:
        return []
    series = known.state.ids.find(state.ids.columns, len(state.ids))
    lengths = history.panel.lengths
    n_gained = (state.anchors.position - known.state.anchors.position[series]) // timeline.pace
    goes_on = (n_gained >= 0) & (np.abs(lengths - n_gained) <= trained.layout.season)
    is_few = lengths < np.minimum(known.origins.lengths[series], trained.forecaster.reach)
    if not len(short := np.flatnonzero((series >= 0) & state.has_values & goes_on & is_few)):
        return []
    return [
        f"the few rows of {state.ids.describe_some(short)} were taken as the whole history, though "
        "the model has more; to add them to it, use fitted.update(rows).forecast(h)"
    ]
