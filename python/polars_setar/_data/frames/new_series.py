"""Reading `new_series`: items with no history, and the known series that each is like."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl

from polars_setar._data.frames.columns import Frame, check_labels, fetch, require, schema_of
from polars_setar._data.frames.history import encode
from polars_setar._data.frames.ids import Ids
from polars_setar._data.frames.joining import with_more_ids, with_more_labels
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.rows import is_blank
from polars_setar._data.frames.slots import is_given
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.frames.state import KnownFuture, SeriesState
from polars_setar._data.panel import Floats, Ints
from polars_setar._errors import InputError

LIKE, LAUNCH = "like", "launch"


class NewSeries(NamedTuple):
    state: SeriesState
    """As if each ended where the panel does."""
    like: Ints
    """The known series that each follows, or -1."""
    everyone: SeriesState
    """The known series, and then these."""
    launches: Ints
    """The time of each one's first step, or the earliest possible time."""


def check_new_series(frame: Frame | None, spec: DataSpec) -> None:
    """What its schema shows. With `like`, static columns may be left to the series named."""
    if frame is None:
        return
    schema = schema_of(frame, "new_series")
    if not spec.id_col:
        raise InputError("new_series needs ids to tell the series apart, but id_col is None")
    for name in spec.id_col:
        check_labels(require(schema, name, "id_col", "new_series"), f"the id column {name!r}")
    has_like = LIKE in schema and LIKE not in spec.labels
    spec.narrowed(schema, spec.static * has_like).check_features(schema, "static", "new_series")
    if not has_like:
        return
    dtype = schema[LIKE]
    if isinstance(dtype, pl.Struct):
        for field in dtype.fields:
            if field.name not in spec.id_col:
                raise InputError(f"like has the field {field.name!r}, which is not in id_col")
            check_labels(dtype.to_schema()[field.name], f"the field {field.name!r} of like")  # type: ignore[arg-type]
    elif len(spec.id_col) > 1 and dtype != pl.Null:
        raise InputError(
            f"a series is named by {list(spec.id_col)}, so like must be a struct of those that "
            f"differ, as in like=pl.struct({spec.id_col[-1]}=...)"
        )
    else:
        check_labels(dtype, "the column 'like' of new_series")


def read_new_series(frame: Frame, layout: Layout, known: SeriesState) -> NewSeries | None:
    """None if the frame has no rows. It must have passed `check_new_series`."""
    spec, schema = layout.spec, schema_of(frame, "new_series")
    columns = fetch(
        frame, [name for name in dict.fromkeys((*spec.labels, LIKE, LAUNCH)) if name in schema]
    )
    ids = Ids(spec.id_col, tuple(columns[name] for name in spec.id_col))
    if not len(ids):
        return None
    _check_ids(ids, known.ids)
    like = np.full(len(ids), -1, dtype=np.int64)
    if LIKE in columns and LIKE not in spec.labels:
        like = _series_named(columns[LIKE], ids, known)

    static = _static_columns(columns, ids, like, layout, known)
    ends = layout.timeline.times(known.anchors, np.zeros(1, dtype=np.int64))
    candidates = np.flatnonzero(known.has_values)
    # Series that end together may differ in their day of the month, which must not go by order.
    latest = candidates[np.lexsort((known.anchors.month_day[candidates], ends[candidates]))[-1]]
    grouped = tuple(
        _grouped_labels(labels, columns.get(name), like, name)
        for name, labels in zip(spec.grouped_static, known.grouped, strict=True)
    )
    n_known, anchors = len(known.ids), known.anchors.take(np.full(len(ids), latest))
    has_values, trailing = np.ones(len(ids), dtype=np.bool_), KnownFuture.none(len(spec.covariates))
    everyone = SeriesState(
        with_more_ids(known.ids, dict(zip(ids.names, ids.columns, strict=True))),
        anchors.concat([known.anchors, anchors]),
        np.append(known.has_values, has_values),
        np.hstack([known.static, static]),
        known.trailing,
        grouped,
    )
    launches = _launches(None if LAUNCH in spec.labels else columns.get(LAUNCH), ids, layout)
    own_grouped = tuple(labels[n_known:] for labels in grouped)
    return NewSeries(
        SeriesState(ids, anchors, has_values, static, trailing, own_grouped),
        like,
        everyone,
        launches,
    )


def _launches(column: pl.Series | None, ids: Ids, layout: Layout) -> Ints:
    found = np.full(len(ids), np.iinfo(np.int64).min)
    if column is not None and (rows := np.flatnonzero(is_given(column))).size:
        name = "the column 'launch' of new_series"
        found[rows] = layout.timeline.format.ticks_of(column.gather(rows), name)[0]
    return found


def _check_ids(ids: Ids, known: Ids) -> None:
    for name, column in zip(ids.names, ids.columns, strict=True):
        if not is_given(column).all():
            raise InputError(f"the id column {name!r} of new_series has a null")
    if len(repeated := ids.repeated()):
        raise InputError(f"new_series has duplicate rows for {ids.describe(int(repeated[0]))}")
    if len(taken := np.flatnonzero(known.find(ids.columns, len(ids)) >= 0)):
        raise InputError(
            f"new_series lists {ids.describe_some(taken)}, which the history already has; list "
            "only series that have no rows"
        )


def _series_named(like: pl.Series, ids: Ids, known: SeriesState) -> Ints:
    """An id column that a struct leaves out is the new series' own."""
    if isinstance(like.dtype, pl.Struct):
        fields = {field.name: field.alias("") for field in like.struct.unnest()}
    else:
        fields = {ids.names[0]: like}
    named = np.flatnonzero(np.logical_or.reduce([~is_blank(f).to_numpy() for f in fields.values()]))
    found = np.full(len(ids), -1, dtype=np.int64)
    if not len(named):
        return found
    pairs = zip(ids.names, ids.columns, strict=True)
    wanted = Ids(ids.names, tuple(fields.get(name, own).gather(named) for name, own in pairs))
    series = known.ids.find(wanted.columns, len(named))
    if (is_unknown := (series < 0) | ~known.has_values[series]).any():
        at = int(is_unknown.argmax())
        raise InputError(
            f"in new_series, {ids.describe(int(named[at]))} is like {wanted.describe(at)}, which "
            f"{'the history does not have' if series[at] < 0 else 'has no values'}"
        )
    found[named] = series
    return found


def _static_columns(
    columns: dict[str, pl.Series], ids: Ids, like: Ints, layout: Layout, known: SeriesState
) -> Floats:
    """Encoded. Where a value is absent or null, that of the series in `like` stands in."""
    static = known.static[:, like]
    for info, values in zip(layout.infos_of("static"), static, strict=True):
        if info.name in columns:
            column = columns[info.name]
            is_own = is_given(column) | (like < 0)
            values[is_own] = encode(column, info, lambda row: f"new {ids.describe(row)}")[is_own]
        elif (like < 0).any():
            raise InputError(
                f"new_series has no column {info.name!r} (static), and no like for "
                f"{ids.describe_some(np.flatnonzero(like < 0))}"
            )
    return static


def _grouped_labels(known: pl.Series, given: pl.Series | None, like: Ints, name: str) -> pl.Series:
    """Of the known series and then the new ones, in a static column that a hierarchy names."""
    rows = like
    if given is not None:
        rows = np.where(is_given(given) | (like < 0), len(known) + np.arange(len(like)), like)
    labels = known if given is None else with_more_labels(known, given, name)
    return labels.gather(np.append(np.arange(len(known)), rows))
