"""The checked arrays that pass between the frame side of the package and the engine."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal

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
    kind: Literal["covariate", "static", "calendar"]
    levels: tuple[str | None, ...] | None = None
    """A category's labels, lowest value first; None for a numeric column."""

    def label(self, level: int) -> str:
        text = (self.levels or ())[level]
        return "null" if text is None else text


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
        return cls(np.zeros(0), offsets, keys, infos, (np.zeros(0),) * len(infos))

    def cut(self, steps: int) -> Panel:
        return replace(self, held_out=self.held_out + steps)

    def of_column(self, column: int) -> Panel:
        """The panel with a column in the target's place."""
        return replace(self, values=self.columns[column], infos=(), columns=())

    def take(self, wanted: Flags) -> Panel:
        if wanted.all():
            return self
        widths = np.diff(self.offsets)
        rows = np.repeat(wanted, widths)
        by_kind = zip(self.is_static, self.columns, strict=True)
        return replace(
            self,
            values=self.values[rows],
            offsets=np.append(0, widths[wanted].cumsum()).astype(np.int64),
            keys=self.keys[wanted],
            columns=tuple(column[wanted if is_static else rows] for is_static, column in by_kind),
        )


class SeriesError(Exception):
    """The engine's complaint about some series, which the frame side rewords with their ids."""

    def __init__(self, message: str, keys: Keys) -> None:
        super().__init__(message, keys)
        self.message = message
        self.keys = keys
