"""The argument `ids`, which chooses some of a call's series."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import polars as pl

from polars_setar._data.dtypes import as_key, is_label
from polars_setar._data.frames.ids import Ids
from polars_setar._data.frames.state import KnownFuture, SeriesState
from polars_setar._data.panel import Ints
from polars_setar._data.time.timeline import Anchors
from polars_setar._errors import InputError

_MOST_IDS = 1_000_000


@dataclass(frozen=True)
class Choice:
    """Checked when the call is made, though the series may be read later."""

    listed: list[object] | None
    """As the user gave them. None is every series."""
    keys: tuple[pl.Series, ...] = ()
    """For each id column, as text, so that ids match by value whatever their types."""

    @classmethod
    def checked(cls, ids: object, id_names: tuple[str, ...]) -> Choice:
        if ids is None:
            return cls(None)
        if not id_names:
            raise InputError("ids chooses among several series, but id_col is None")
        listed = [ids]
        if isinstance(ids, Iterable) and not isinstance(ids, str | bytes):
            listed = list(islice(ids, _MOST_IDS + 1))
        if len(listed) > _MOST_IDS:
            raise InputError(f"ids lists more than the limit of {_MOST_IDS:,} series")
        rows = [tuple(one) if isinstance(one, tuple | list) else (one,) for one in listed]
        if not rows or any(len(row) != len(id_names) for row in rows):
            form = "one value" if len(id_names) == 1 else f"a tuple of {len(id_names)} values"
            raise InputError(f"ids must list at least one series, each as {form}, got {ids!r:.80}")
        columns = zip(*rows, strict=True)
        return cls(listed, tuple(pl.Series([_key(value) for value in each]) for each in columns))

    def among(self, ids: Ids, owner: str) -> Ints:
        """The numbers of the chosen series, in order. `owner` is what the error says lacks one."""
        everyone = np.arange(len(ids), dtype=np.int64)
        if self.listed is None:
            return everyone
        found = ids.find(self.keys, len(self.listed))
        if (found < 0).any():
            absent = self.listed[int(found.argmin())]
            raise InputError(
                f"ids lists {absent!r:.80}, which {owner} does not have; "
                f"it has {ids.describe_some(everyone)}"
            )
        return np.unique(found)


def _key(value: object) -> str:
    try:
        column = pl.Series([value.item() if isinstance(value, np.generic) else value])
    except (TypeError, ValueError, OverflowError):
        column = pl.Series([None])
    if column.has_nulls() or not is_label(column.dtype):
        raise InputError(f"ids lists {value!r:.80}, which cannot be an id")
    return str(as_key(column).item())


def state_of_some(state: SeriesState, chosen: Ints) -> SeriesState:
    """`chosen` is in order."""
    is_kept = np.isin(state.trailing.series, chosen)
    trailing = KnownFuture(
        chosen.searchsorted(state.trailing.series[is_kept]).astype(np.int64),
        state.trailing.ahead[is_kept],
        state.trailing.values[:, is_kept],
    )
    return SeriesState(
        replace(state.ids, columns=tuple(state.ids.take(chosen).values())),
        Anchors(*(values[chosen] for values in state.anchors)),
        state.has_values[chosen],
        np.ascontiguousarray(state.static[:, chosen]),
        trailing,
        tuple(column.gather(chosen) for column in state.grouped),
    )
