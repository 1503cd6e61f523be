"""What the frame side keeps of each series in order to carry it on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from polars_setar._data.dtypes import as_text, dtype_from_json, dtype_to_json, is_label
from polars_setar._data.frames.groups import Groups
from polars_setar._data.frames.ids import Ids
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.panel import UNSEEN_LEVEL, Arrays, ColumnInfo, Flags, Floats, Ints
from polars_setar._data.time.clock import LAST_BUSINESS_DAY
from polars_setar._data.time.timeline import Anchors
from polars_setar._errors import InputError
from polars_setar._limits import MAX_MAGNITUDE


@dataclass(frozen=True, eq=False)
class KnownFuture:
    """Rows of encoded covariates, each so many steps after the end of its series."""

    series: Ints
    ahead: Ints
    values: Floats
    """One row for each covariate."""

    @classmethod
    def none(cls, n_covariates: int) -> KnownFuture:
        no_rows = np.zeros(0, dtype=np.int64)
        return cls(no_rows, no_rows, np.zeros((n_covariates, 0)))


@dataclass(frozen=True, eq=False)
class SeriesState:
    ids: Ids
    anchors: Anchors
    """At the last step of each series' history."""
    has_values: Flags
    static: Floats
    """One row for each static column, encoded."""
    trailing: KnownFuture
    """From the rows with a null target after the last value."""
    grouped: tuple[pl.Series, ...] = ()
    """The static columns that a hierarchy names, as they were given."""

    @classmethod
    def concat(cls, parts: Sequence[SeriesState]) -> SeriesState:
        """Join shards that were prepared with one layout."""
        ids = Ids.concat([part.ids for part in parts])
        counts = [len(part.ids) for part in parts]
        if len(repeated := ids.repeated()) or len(ids) != sum(counts):
            example = ids.describe(int(repeated[0]) if len(repeated) else 0)
            raise InputError(f"{example} is in more than one source; each must hold whole series")
        starts = np.cumsum([0, *counts[:-1]], dtype=np.int64)
        trailing = KnownFuture(
            np.concatenate([p.trailing.series + s for p, s in zip(parts, starts, strict=True)]),
            np.concatenate([part.trailing.ahead for part in parts]),
            np.hstack([part.trailing.values for part in parts]),
        )
        return cls(
            ids,
            Anchors.concat([part.anchors for part in parts]),
            np.concatenate([part.has_values for part in parts]),
            np.hstack([part.static for part in parts]),
            trailing,
        )

    def groups(self, spec: DataSpec, takes_part: Flags) -> Groups:
        columns = (*self.ids.columns, *self.grouped)
        labels = dict(zip((*spec.id_col, *spec.grouped_static), columns, strict=True))
        return Groups.of(spec.hierarchy, labels, takes_part)

    def labels(self, layout: Layout, names: Sequence[str]) -> list[pl.Series]:
        """Each series' value, as text, in some id or static columns."""
        found = dict(zip(self.ids.names, self.ids.as_text, strict=True))
        for info, values in zip(layout.infos_of("static"), self.static, strict=True):
            if info.name in names and info.name not in found:
                levels = pl.Series([*(info.levels or ()), None], dtype=pl.String)
                is_number = info.levels is None
                found[info.name] = (
                    as_text(pl.Series(values)) if is_number else levels[values.astype(np.int64)]
                )
        return [found[name] for name in names]

    def dump(self) -> tuple[list[dict[str, Any]], Arrays]:
        arrays: Arrays = {
            **self.anchors._asdict(),
            "has_values": self.has_values.astype(np.int64),
            "static": self.static,
            **{f"trailing_{name}": array for name, array in vars(self.trailing).items()},
        }
        return [_dump_ids(column) for column in (*self.ids.columns, *self.grouped)], arrays

    @classmethod
    def restore(
        cls, saved_ids: list[dict[str, Any]], arrays: Arrays, layout: Layout
    ) -> SeriesState:
        spec, columns = layout.spec, tuple(_restore_ids(**column) for column in saved_ids)
        ids, grouped = Ids(spec.id_col, columns[: len(spec.id_col)]), columns[len(spec.id_col) :]
        n_series, timeline = len(ids), layout.timeline
        n_labels = len(spec.id_col) + len(spec.grouped_static)
        if len(columns) != n_labels or any(len(column) != n_series for column in columns):
            raise ValueError("the ids do not match id_col")
        if not n_series or len(ids.repeated()) or any(c.has_nulls() for c in ids.columns):
            raise ValueError("the ids are empty, null or repeated")
        position = whole_array(arrays, "position", n_series, -(2**63), 2**63 - 1)
        if not (timeline.holds(int(position.min())) and timeline.holds(int(position.max()))):
            raise ValueError("a series ends at a time that is out of range")
        last_tick_of_day = timeline.format.clock.ticks_per_day - 1
        anchors = Anchors(
            position,
            whole_array(arrays, "month_day", n_series, 0, LAST_BUSINESS_DAY),
            whole_array(arrays, "time_of_day", n_series, 0, last_tick_of_day),
        )
        n_trailing = len(arrays["trailing_series"])
        trailing = KnownFuture(
            whole_array(arrays, "trailing_series", n_trailing, 0, n_series - 1),
            whole_array(arrays, "trailing_ahead", n_trailing, 1, 2**63 - 1),
            encoded_array(arrays, "trailing_values", layout.infos_of("covariate"), n_trailing),
        )
        has_values = whole_array(arrays, "has_values", n_series, 0, 1).astype(np.bool_)
        static = encoded_array(arrays, "static", layout.infos_of("static"), n_series)
        return cls(ids, anchors, has_values, static, trailing, grouped)


def whole_array(arrays: Arrays, name: str, length: int, low: int, high: int) -> Ints:
    array = arrays[name]
    if array.dtype != np.int64 or array.shape != (length,):
        raise ValueError(f"the array {name!r} has the wrong type or length")
    if length and not low <= int(array.min()) <= int(array.max()) <= high:
        raise ValueError(f"the array {name!r} is out of range")
    return array


def encoded_array(arrays: Arrays, name: str, infos: list[ColumnInfo], length: int) -> Floats:
    array = arrays[name]
    if array.dtype != np.float64 or array.shape != (len(infos), length):
        raise ValueError(f"the array {name!r} has the wrong type or shape")
    for info, values in zip(infos, array, strict=True):
        if info.levels is None:
            sound = not (np.abs(values) > MAX_MAGNITUDE).any()
        else:
            sound = bool(np.isin(values, [UNSEEN_LEVEL, *range(len(info.levels))]).all())
        if not sound:
            raise ValueError(f"the array {name!r} is out of range for {info.name!r}")
    return array


def _dump_ids(column: pl.Series) -> dict[str, Any]:
    plain = column.to_physical() if column.dtype.is_temporal() else column
    return {"dtype": dtype_to_json(column.dtype), "values": plain.cast(pl.String).to_list()}


def _restore_ids(dtype: list[Any], values: list[str]) -> pl.Series:
    target, column = dtype_from_json(dtype), pl.Series(values, dtype=pl.String)
    if not isinstance(values, list) or not is_label(target):
        raise ValueError("an id is of a type that ids cannot have")
    if target == pl.Boolean:
        return column.replace_strict({"false": False, "true": True})
    if target.is_temporal():
        column = column.cast(pl.Int64)
    restored = column.cast(target)
    # Messages print ids, so each must be a value that Python can hold.
    restored.min(), restored.max()
    return restored
