"""The checked arrays that pass between the frame side of the package and the engine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Keys = NDArray[np.uint64]
Flags = NDArray[np.bool_]
Arrays = dict[str, NDArray[Any]]

T = TypeVar("T")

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
class Listing:
    """Holidays as arrays, with an entry for each day and name."""

    names: tuple[str, ...]
    days: Ints
    name_of: Ints
    variants: Ints
    """The variant of the holidays that it belongs to, or -1 for all."""
    starts_run: Flags
    """Whether the day before has another name or none."""
    earliest: Ints
    """This and `latest` are the offsets, in days, between which it may have an effect."""
    latest: Ints
    are_days_off: bool
    weekends: Ints
    """Rows of a first day, and of the weekdays that are the weekend from then on, as bits."""
    worked_days: Ints
    own_names: tuple[str, ...] = ()
    """Days that are listed beside a country's, and share nothing with its holidays."""

    def code_of(self, name: str) -> int:
        return self.names.index(name) if name in self.names else -1

    @property
    def arrays(self) -> Arrays:
        """Those that have an entry for each day and name."""
        names = ("days", "name_of", "variants", "starts_run", "earliest", "latest")
        return {name: getattr(self, name) for name in names}

    def take(self, rows: Any) -> Listing:
        taken: dict[str, Any] = {name: values[rows] for name, values in self.arrays.items()}
        return replace(self, **taken)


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
    first_days: Ints
    """The first of the days that it stands for; or its step, if the time is plain numbers."""
    n_days: Ints
    variants: Ints
    """A time is listed again for each set of limited holidays. Variant 0 has none of them."""
    holidays: Listing | None = None
    memo: dict[object, Any] = field(default_factory=dict, compare=False)
    """For what has been worked out from the distinct times."""

    def take(self, rows: Any) -> Times:
        return replace(self, index=self.index[rows])

    def listing(self, entries: Ints, index: Ints | NDArray[np.int32]) -> Times:
        """With these of its distinct times, which `index` then refers to."""
        arrays = (self.ticks, self.steps, self.seconds, self.first_days, self.n_days, self.variants)
        ticks, steps, seconds, first_days, n_days, variants = (each[entries] for each in arrays)
        index = index.astype(np.int32)
        return Times(index, ticks, steps, seconds, first_days, n_days, variants, self.holidays)

    def compacted(self) -> Times:
        """Without the distinct times that no row has."""
        is_used = np.zeros(len(self.ticks), dtype=np.bool_)
        is_used[self.index] = True
        if is_used.all():
            return self
        return self.listing(np.flatnonzero(is_used), (is_used.cumsum() - 1)[self.index])

    def ordinary(self) -> Times:
        """As if there were no holidays."""
        if self.holidays is None:
            return self
        if "ordinary" not in self.memo:
            none = replace(self.holidays.take(slice(0)), worked_days=self.ticks[:0])
            self.memo["ordinary"] = replace(self, holidays=none, memo={})
        found: Times = replace(self.memo["ordinary"], index=self.index)
        return found

    def in_common(self) -> Times:
        """With each time listed once, in order, under the holidays that all series share."""
        if not self.variants.any():
            return self
        _, entries, places = np.unique(self.ticks, return_index=True, return_inverse=True)
        return replace(self, variants=0 * self.variants).listing(entries, places[self.index])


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
    kept: object = None
    """What the task that derived this panel left for the next. A part of the panel has none."""
    weights: Floats | None = None
    """How much each slot's error counts. One of weight 0 is a hole, in which a series may end."""
    weights_are_repeats: bool = False
    """Whether a row of weight w also counts as w rows in a tree's stopping rules."""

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
        none = offsets[:0]
        times = Times(np.zeros(0, dtype=np.int32), none, none, none, none, none, none)
        return cls(np.zeros(0), offsets, keys, infos, (np.zeros(0),) * len(infos), times=times)

    def kept_as(self, kind: type[T]) -> T:
        assert isinstance(self.kept, kind), "the task before this one has left it"
        return self.kept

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

    def windows(self, series: Ints, ends: Ints, steps: int | Ints) -> Panel:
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

    def per_row(self, of_series: NDArray[Any]) -> NDArray[Any]:
        return np.repeat(of_series, np.diff(self.offsets))

    def series_of(self, rows: Ints) -> Ints:
        """The series that each of these rows belongs to."""
        return self.offsets.searchsorted(rows, side="right").astype(np.int64) - 1

    def means(self, values: Floats) -> Floats:
        """Each series' mean of an array like `values`, or NaN. Nothing may be held out."""
        is_known = ~np.isnan(values)
        if is_known.all():
            sums, counts = self._reduce(np.add, values), np.diff(self.offsets)
        else:
            sums = self._reduce(np.add, np.where(is_known, values, 0.0))
            counts = self._reduce(np.add, is_known.astype(np.int64))
        return np.asarray(sums / np.where(counts > 0, counts, np.nan))

    def maxima(self, values: Floats) -> Floats:
        """Likewise each series' largest value, or 0 if it has no rows."""
        return self._reduce(np.fmax, values)

    def _reduce(self, function: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
        has_rows, found = np.diff(self.offsets) > 0, np.zeros(self.n_series, dtype=values.dtype)
        found[has_rows] = function.reduceat(values, self.offsets[:-1][has_rows])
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
            kept=None,
            weights=None if self.weights is None else self.weights[rows],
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
    beyond: Sequence[Floats] = ()
    """Each covariate's value for each series in the step after the last, or NaN."""

    def take(self, series: Any) -> Future:
        columns = [column[series] for column in self.columns]
        beyond = [values[series] for values in self.beyond]
        return Future(self.h, columns, self.times and self.times.take(series), beyond)

    def following(self, column: int) -> Floats:
        """(series, 1): the value after the last step, or the last where that is unknown."""
        last = self.columns[column][..., -1:]
        if column >= len(self.beyond):
            return last
        return np.where(np.isnan(self.beyond[column][:, None]), last, self.beyond[column][:, None])


class SeriesError(Exception):
    """The engine's complaint about some series, which the frame side rewords with their ids."""

    def __init__(self, message: str, keys: Keys) -> None:
        super().__init__(message, keys)
        self.message = message
        self.keys = keys
