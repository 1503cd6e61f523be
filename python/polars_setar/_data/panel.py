"""The checked arrays that pass between the frame side of the package and the engine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Keys = NDArray[np.uint64]
Flags = NDArray[np.bool_]
Arrays = dict[str, NDArray[Any]]

UNSEEN_LEVEL = -1.0


@dataclass(frozen=True)
class ColumnInfo:
    """A covariate, without its values."""

    name: str
    kind: Literal["covariate", "static", "calendar", "holiday", "past"]
    levels: tuple[str | None, ...] | None = None
    """A category's labels, lowest value first; None for a numeric column."""

    def label(self, level: int) -> str:
        text = (self.levels or ())[level]
        return "null" if text is None else text


@dataclass(frozen=True)
class Times:
    """When each row is. Series share their times, so each distinct one is described once."""

    index: NDArray[np.int32]
    """For each row, its place in the arrays below."""
    ticks: Ints
    steps: Ints
    """The number of the step, counted from a point that is the same for every frame."""
    seconds: Ints
    """Since 1970 on the local clock; zeros if the time is plain numbers."""
    memo: dict[object, Any] = field(default_factory=dict, compare=False)
    """For what has been worked out from the distinct times."""

    def take(self, rows: Any) -> Times:
        return replace(self, index=self.index[rows])


@dataclass(frozen=True)
class Panel:
    """Series laid end to end, one slot for each step of the time grid.

    Series `i` is `values[offsets[i]:offsets[i + 1]]`. It is empty, or begins and ends with a
    value; NaN marks a hole. `keys[i]` is a stable hash of its id. A column has one entry for each
    slot, or for each series if it is static. A category is stored as the index of its level, or
    `UNSEEN_LEVEL`. NaN in a column keeps that row out of training. All arrays are contiguous.
    """

    values: Floats
    offsets: Ints
    keys: Keys
    infos: tuple[ColumnInfo, ...] = ()
    columns: tuple[Floats, ...] = ()
    held_out: int = 0
    """Steps at the end of each series that are hidden: the kernels read nothing from `ends` on."""
    times: Times | None = None
    """Only for a model that asks for them."""
    plain: Floats | None = None
    """In a panel that is free of all effects but the season: the values without that too."""

    @property
    def n_series(self) -> int:
        return len(self.keys)

    @property
    def ends(self) -> Ints:
        return np.maximum(self.offsets[1:] - self.held_out, self.offsets[:-1])

    @property
    def lengths(self) -> Ints:
        return self.ends - self.offsets[:-1]

    @property
    def is_static(self) -> list[bool]:
        return [info.kind == "static" for info in self.infos]

    @classmethod
    def empty(cls, infos: tuple[ColumnInfo, ...]) -> Panel:
        offsets, keys = np.zeros(1, dtype=np.int64), np.zeros(0, dtype=np.uint64)
        times = Times(np.zeros(0, dtype=np.int32), offsets[:0], offsets[:0], offsets[:0])
        return cls(np.zeros(0), offsets, keys, infos, (np.zeros(0),) * len(infos), times=times)

    def cut(self, steps: int) -> Panel:
        return replace(self, held_out=self.held_out + steps)

    def of_column(self, column: int) -> Panel:
        """The panel with a column in the target's place."""
        return replace(self, values=self.columns[column], infos=(), columns=())

    def take(self, wanted: Flags) -> Panel:
        widths = np.diff(self.offsets)
        if wanted.all():
            return self
        return self._part(wanted, np.repeat(wanted, widths), widths[wanted])

    def gather(self, series: Ints) -> Panel:
        """These series, in this order."""
        return self.windows(series, self.ends[series], len(self.values))

    def windows(self, series: Ints, ends: Ints, steps: int) -> Panel:
        """Up to `steps` rows before each of these ends, as series of their own."""
        widths = np.minimum(ends - self.offsets[series], steps)
        rows = np.arange(widths.sum()) + np.repeat(ends - widths.cumsum(), widths)
        return replace(self._part(series, rows, widths), held_out=0)

    def blocks(self, n_rows: int) -> list[Panel]:
        """Consecutive series, about this many rows at a time, without copying."""
        firsts = np.unique(self.offsets[:-1] // n_rows, return_index=True)[1].tolist()
        return [
            self._part(
                np.s_[a:b],
                np.s_[self.offsets[a] : self.offsets[b]],
                np.diff(self.offsets[a : b + 1]),
            )
            for a, b in pairwise([*firsts, self.n_series])
        ] or [self]

    def tails(self, values: Floats, width: int) -> Floats:
        """Each series' last entries of an array like `values`, with NaN before its start."""
        rows = self.ends[:, None] + np.arange(-width, 0)
        found = values[rows.clip(0)] if len(values) else np.zeros(rows.shape)
        found[rows < self.offsets[:-1, None]] = np.nan
        return found

    def _part(self, series: Any, rows: Any, widths: Ints) -> Panel:
        by_kind = zip(self.is_static, self.columns, strict=True)
        return replace(
            self,
            values=self.values[rows],
            offsets=np.append(0, widths.cumsum()).astype(np.int64),
            keys=self.keys[series],
            columns=tuple(column[series if is_static else rows] for is_static, column in by_kind),
            times=self.times and self.times.take(rows),
            plain=None,
        )

    @classmethod
    def of_rows(
        cls, values: Floats, infos: tuple[ColumnInfo, ...], columns: Sequence[Floats]
    ) -> Panel:
        """From arrays of (series, steps), or for a static column one value for each series."""
        n_series, width = values.shape
        offsets = np.arange(n_series + 1, dtype=np.int64) * width
        flat = tuple(np.ascontiguousarray(column).reshape(-1) for column in (values, *columns))
        return cls(flat[0], offsets, np.zeros(n_series, dtype=np.uint64), infos, flat[1:])


class Future(NamedTuple):
    """What is known of the steps to forecast."""

    h: int
    columns: Sequence[Floats]
    """(series, steps), or for a static column one value for each series."""
    times: Times | None = None

    def take(self, series: Any) -> Future:
        columns = [column[series] for column in self.columns]
        return Future(self.h, columns, self.times and self.times.take(series))


class SeriesError(Exception):
    """The engine's complaint about some series, which the frame side rewords with their ids."""

    def __init__(self, message: str, keys: Keys) -> None:
        super().__init__(message, keys)
        self.message = message
        self.keys = keys
