"""Columns of `overrides` that seem meant to pick forecasts, but are no id, static column or time.

Such a column would be ignored, and its row would then change every series or every step.
"""

from __future__ import annotations

from collections.abc import Collection

import polars as pl

from polars_setar._data.dtypes import as_key, is_text
from polars_setar._data.frames.columns import Frame, Schema, fetch, schema_of
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.frames.state import SeriesState
from polars_setar._data.time.formats import TimeFormat
from polars_setar._errors import InputError


def refuse_keys_by_name(
    schema: Schema, ignored: list[str], spec: DataSpec, of_data: Collection[str]
) -> None:
    """A misspelt key, a default name in place of the user's, a date, or a column of the data."""
    absent = {n.casefold(): n for n in (*spec.labels, spec.time_col) if n not in schema}
    absent_ids = [name for name in spec.id_col if name not in schema]
    lacks_time = spec.time_col not in schema
    for name in ignored:
        if meant := absent.get(name.strip().casefold()):
            raise _misnamed(name, meant)
        if lacks_time and (name == "ds" or schema[name] in (pl.Date, pl.Datetime)):
            raise _misnamed(name, spec.time_col)
        if absent_ids and name == "unique_id":
            raise _misnamed(name, absent_ids[0])
        may_pick_series = bool(absent_ids) and name in (*of_data, *spec.features)
        may_pick_steps = lacks_time and name in spec.covariates
        if may_pick_series or may_pick_steps:
            raise InputError(
                f"overrides cannot pick forecasts by {name!r}, which is not an id, the time or a "
                "static column; list it in static if it is one, or else drop it"
            )


def refuse_keys_by_value(
    frame: Frame, ignored: list[str], layout: Layout, state: SeriesState
) -> None:
    """Text that holds only dates, or only the names of series or groups."""
    schema, spec, time_format = schema_of(frame), layout.spec, layout.timeline.format
    lacks_dates = spec.time_col not in schema and not time_format.is_number
    # Beside a real key, a note that happens to be the name of a group is only a note.
    has_label = any(name in schema for name in spec.labels)
    absent = [name for name in (spec.id_col if has_label else spec.labels) if name not in schema]
    texts = [name for name in ignored if is_text(schema[name])]
    for name, column in fetch(frame, texts).items():
        if not len(given := as_key(column).drop_nulls()):
            continue
        for label, known in zip(absent, state.labels(layout, absent), strict=True):
            if given.is_in(known.implode()).all():
                raise _misnamed(name, label)
        if lacks_dates and _are_times(given, time_format):
            raise _misnamed(name, spec.time_col)


def _are_times(column: pl.Series, time_format: TimeFormat) -> bool:
    try:
        time_format.ticks_of(column, "")
    except InputError:
        return False
    return True


def _misnamed(name: str, meant: str) -> InputError:
    return InputError(
        f"overrides has a column {name!r}; did you mean {meant!r}? Rename it, or drop it if its "
        f"rows are to hold for every {meant!r}"
    )
