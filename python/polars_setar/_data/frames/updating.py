"""An update's rows, checked and merged with those that a model has kept."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_setar._data.frames.cells import Cells
from polars_setar._data.frames.columns import Frame, schema_of
from polars_setar._data.frames.feed import Feed
from polars_setar._data.frames.history import encode, encode_rows
from polars_setar._data.frames.ids import Ids, offsets_of
from polars_setar._data.frames.joining import with_more_ids, with_more_labels
from polars_setar._data.frames.kept import KeptRows, varying_infos
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.notes import Note, Notes
from polars_setar._data.frames.rows import EmptyFrameError, Rows, read_rows
from polars_setar._data.frames.slots import is_given
from polars_setar._data.frames.state import SeriesState
from polars_setar._data.frames.weights import with_placeholders
from polars_setar._data.panel import UNSEEN_LEVEL, Floats, Ints
from polars_setar._data.time.timeline import Anchors
from polars_setar._errors import InputError


class Merged(NamedTuple):
    rows: Rows
    """Of the known series and then the new ones, with every feature encoded."""
    grouped: tuple[pl.Series, ...]
    """As in `SeriesState`."""
    n_added: Ints
    """The values that each series has gained."""
    notes: Notes
    """On the update's own rows."""


def merged_rows(
    frame: Frame, layout: Layout, state: SeriesState, kept: KeptRows, n_dropped: Ints
) -> Merged | list[str]:
    """A row of the frame replaces any that its series has for that time.

    `n_dropped` counts each series' steps before the kept ones. If the frame changes nothing, only
    the remarks for the warning are returned.
    """
    try:
        given = _read_update(frame, layout)
    except EmptyFrameError:
        return []
    series = state.ids.find(given.ids.columns, len(given.ids))
    new = np.flatnonzero(series < 0)
    series[new] = len(state.ids) + np.arange(len(new))
    ids = with_more_ids(state.ids, given.ids.take(new))
    anchors = Anchors.concat([state.anchors, given.anchors.take(new)])
    static, grouped = _static_columns(given, series, layout, state)

    old = Cells.of_kept(kept, state)
    feed = Feed(given, _given_cells(given, series, anchors, layout), old, layout, state, n_dropped)
    feed.refuse_mistyped_time()
    is_news, remarks = feed.news()
    if not is_news.any():
        return remarks
    news = feed.cells.take(is_news)
    notes = Notes.none(len(ids))
    notes.remarks = remarks
    for info, column in zip(varying_infos(layout), news.columns, strict=True):
        if info.levels is not None and (is_unseen := column == UNSEEN_LEVEL).any():
            notes.add(Note.UNSEEN_LEVEL, news.series[is_unseen], f"in {info.name!r}")

    cells = old.overlaid(news)
    rows = _as_rows(cells, layout, ids, anchors, static)
    n_before = np.bincount(
        old.series[~np.isnan(old.values) | (old.weights == 0)], minlength=len(ids)
    )
    n_now = np.bincount(cells.series[rows.has_value], minlength=len(ids))
    return Merged(rows, grouped, n_now - n_before, notes)


def rows_kept(layout: Layout, state: SeriesState, kept: KeptRows) -> Rows:
    """Those that a model has, as `merged_rows` would give them with nothing added."""
    return _as_rows(Cells.of_kept(kept, state), layout, state.ids, state.anchors, state.static)


def _as_rows(cells: Cells, layout: Layout, ids: Ids, anchors: Anchors, static: Floats) -> Rows:
    spec, timeline = layout.spec, layout.timeline
    offsets = offsets_of(np.bincount(cells.series, minlength=len(ids)))
    first_steps = cells.steps[offsets[:-1]]
    ticks = timeline.times(anchors.take(cells.series), cells.steps)
    has_gaps = (cells.steps[offsets[1:] - 1] - first_steps >= np.diff(offsets)).any()
    values, weights = cells.values, None
    if (cells.weights != 1).any():
        values, weights = with_placeholders(values, cells.weights, offsets), cells.weights

    names = [info.name for info in varying_infos(layout)]
    features = dict(zip(names, map(pl.Series, cells.columns), strict=True))
    features |= {
        name: pl.Series(each[cells.series]) for name, each in zip(spec.static, static, strict=True)
    }
    return Rows(
        spec=spec,
        ids=ids,
        offsets=offsets,
        timeline=timeline,
        anchors=timeline.moved(anchors, first_steps),
        ticks=ticks,
        gapped_steps=cells.steps - first_steps[cells.series] if has_gaps else None,
        values=values,
        has_nulls=bool(np.isnan(values).any()),
        features=features,
        weights=weights,
        is_encoded=True,
        censored=cells.censored if spec.censored_col else None,
    )


def _read_update(frame: Frame, layout: Layout) -> Rows:
    """On the model's own clock. The frame may lack the static columns."""
    spec, timeline = layout.spec, layout.timeline
    spec = spec.narrowed(schema_of(frame), [n for n in spec.static if n not in spec.id_col])
    rows = read_rows(frame, spec, timeline)
    if rows.timeline.format == timeline.format:
        return rows
    times = rows.timeline.format.write(rows.ticks)
    ticks, is_exact = timeline.format.ticks_of(times, f"the time column {spec.time_col!r}")
    if not is_exact.all():
        raise _off_grid_error(rows, int(is_exact.argmin()), layout)
    keys = rows.ids.take(rows.series_of(np.arange(len(ticks))))
    placed = read_rows(
        pl.DataFrame(
            keys | {spec.time_col: timeline.format.write(ticks), spec.target_col: rows.values}
        ),
        replace(
            spec, covariates=(), static=(), past_covariates=(), weight_col=None, censored_col=None
        ),
        timeline,
    )
    return replace(
        placed, spec=spec, features=rows.features, weights=rows.weights, censored=rows.censored
    )


def _off_grid_error(given: Rows, row: int, layout: Layout) -> InputError:
    return InputError(
        f"the update's row for {given.locate(row)} is off the time grid: it is no whole number of "
        f"steps of {layout.timeline.grid.freq} from the series' earlier rows"
    )


def _static_columns(
    given: Rows, series: Ints, layout: Layout, state: SeriesState
) -> tuple[Floats, tuple[pl.Series, ...]]:
    """Of all the series: each column encoded, and those that a hierarchy names as they came."""
    is_new, firsts = series >= len(state.ids), given.offsets[:-1]
    static = np.hstack([state.static, np.zeros((len(state.static), int(is_new.sum())))])
    for info, known in zip(layout.infos_of("static"), static, strict=True):
        if info.name not in given.features:
            if is_new.any():
                raise InputError(
                    f"the update has no column {info.name!r} (static), which is needed for the new "
                    f"{given.ids.describe_some(np.flatnonzero(is_new))}"
                )
            continue
        column = given.features[info.name]
        values = encode(column, info, given.locate)
        is_unset = is_new.copy()
        is_unset[~is_new] = ~state.has_values[series[~is_new]]
        known[series[is_unset]] = values[firsts[is_unset]]
        differs = is_given(column) & (values != known[given.spread(series)])
        if differs.any():
            row = int(differs.argmax())
            raise InputError(
                f"the static column {info.name!r} changes to {column[row]!r} at {given.locate(row)}"
                ". If it changes over time, refit with it in covariates"
            )
    if not is_new.any():
        return static, state.grouped
    grouped = tuple(
        with_more_labels(labels, given.features[name].gather(firsts[is_new]), name)
        for name, labels in zip(layout.spec.grouped_static, state.grouped, strict=True)
    )
    return static, grouped


def _given_cells(given: Rows, series: Ints, anchors: Anchors, layout: Layout) -> Cells:
    timeline, of_rows = layout.timeline, given.spread(series)
    anchors = anchors.take(of_rows)
    steps = timeline.steps_until(anchors, given.ticks)
    if (is_off := timeline.times(anchors, steps) != given.ticks).any():
        raise _off_grid_error(given, int(is_off.argmax()), layout)

    infos, every_row = varying_infos(layout), np.arange(len(steps))
    columns = np.empty((len(infos), len(steps)))
    for column, info in zip(columns, infos, strict=True):
        is_read = given.has_value | is_given(given.features[info.name])
        column[:] = np.where(is_read, encode_rows(given, info, every_row), np.nan)
    weights = np.ones(len(steps)) if given.weights is None else given.weights
    censored = np.zeros(len(steps), dtype=np.bool_)
    if given.censored is not None:
        censored = given.censored & given.has_value & (weights > 0)
    return Cells(of_rows, steps, given.values, weights, columns, censored)
