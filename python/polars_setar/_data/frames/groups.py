"""The groups of a hierarchy, and sums over their series."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from polars_setar._data.dtypes import as_key
from polars_setar._data.frames.ids import group
from polars_setar._data.panel import Flags, Floats, Ints
from polars_setar._errors import InputError
from polars_setar._limits import MAX_GROUPINGS

Hierarchy = Sequence[Sequence[str]] | None
Groupings = tuple[tuple[str, ...], ...]
GROUPING, SERIES, TOTAL = "grouping", "series", "total"


def checked_groupings(hierarchy: object) -> Groupings:
    if hierarchy is None:
        return ()
    usage = 'hierarchy must be a list of lists of column names, such as [[], ["store"]]'
    if not _is_list(hierarchy) or not isinstance(hierarchy, Sequence) or not hierarchy:
        raise InputError(f"{usage}, got {hierarchy!r:.80}")
    if len(hierarchy) > MAX_GROUPINGS:
        raise InputError(f"hierarchy lists more than the limit of {MAX_GROUPINGS} groupings")
    found: dict[frozenset[str], tuple[str, ...]] = {}
    for columns in hierarchy:
        if not _is_list(columns) or not all(isinstance(name, str) for name in columns):
            raise InputError(f"{usage}, got {hierarchy!r:.80}")
        found.setdefault(frozenset(columns), tuple(dict.fromkeys(columns)))
    names = [SERIES, *map(name_of, found.values())]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two groupings would be called {twice[0]!r}; rename that column")
    return tuple(found.values())


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple)


def name_of(grouping: Iterable[str]) -> str:
    return "/".join(grouping) or TOTAL


def _order_of(columns: Sequence[pl.Series], n_rows: int) -> Ints:
    """Sorts rows by their labels as text."""
    if not columns:
        return np.arange(n_rows, dtype=np.int64)
    texts = pl.DataFrame([as_key(column).alias(str(at)) for at, column in enumerate(columns)])
    return texts.select(pl.arg_sort_by(texts.columns)).to_series().to_numpy().astype(np.int64)


@dataclass(frozen=True, eq=False)
class Groups:
    """Grouping after grouping, each one's groups in order of first appearance."""

    groupings: Groupings
    labels: Mapping[str, pl.Series]
    """Each series' value in the id columns and the static ones that are grouped by."""
    series: Ints
    """Those that take part, sorted by their labels, so that sums round alike in any frame."""
    membership: Ints
    """For each grouping, the group of each of those."""

    @classmethod
    def of(cls, groupings: Groupings, labels: Mapping[str, pl.Series], takes_part: Flags) -> Groups:
        series, membership, n_groups = np.flatnonzero(takes_part).astype(np.int64), [], 0
        for names in groupings:
            found = group(names, [labels[name].gather(series) for name in names], len(series))
            membership.append(n_groups + found.series_of_rows())
            n_groups += len(found.ids)
        order = _order_of([column.gather(series) for column in labels.values()], len(series))
        return cls(groupings, labels, series[order], np.array(membership, dtype=np.int64)[:, order])

    def __len__(self) -> int:
        return int(self.membership.max()) + 1

    @cached_property
    def _sorted(self) -> tuple[Ints, Ints]:
        flat = self.membership.reshape(-1)
        order = np.argsort(flat, kind="stable")
        return order, np.searchsorted(flat[order], np.arange(len(self)))

    def renumbered(self) -> tuple[Groups, Ints]:
        """In the order of their series, which no order of rows changes; and each one's new number.

        Whatever sums across groups works on these.
        """
        order, starts = self._sorted
        numbers = order[starts].argsort().argsort().astype(np.int64)
        return replace(self, membership=numbers[self.membership]), numbers

    def reduce(self, how: np.ufunc, values: Floats) -> Floats:
        """From a row for each of all the series to one for each group."""
        order, starts = self._sorted
        n_members, reduced = len(self.series), []
        # One grouping at a time, so that the values are copied only once at any moment.
        for first in range(0, len(order), n_members):
            members = self.series[order[first : first + n_members] - first]
            own_starts = starts[(starts >= first) & (starts < first + n_members)] - first
            reduced.append(how.reduceat(values[members], own_starts))
        return np.concatenate(reduced)

    def total(self, values: Floats) -> Floats:
        return self.reduce(np.add, values)

    def spread(self, values: Floats, n_series: int) -> Floats:
        """For each series, the sum over its groups."""
        spread = np.zeros((n_series, values.shape[1]))
        spread[self.series] = sum(values[groups] for groups in self.membership)
        return spread

    def columns(self, rows: Ints) -> dict[str, pl.Series]:
        """The labels and `grouping` of these rows, which count the series and then the groups."""
        order, starts = self._sorted
        grouping, first = np.divmod(order[starts], len(self.series))
        n_series = len(next(iter(self.labels.values()), [0]))
        source = np.append(np.arange(n_series), self.series[first])[rows]
        grouping = np.append(np.zeros(n_series, dtype=np.int64), grouping + 1)[rows]
        found = {}
        for name, column in self.labels.items():
            is_kept = np.array([True, *(name in names for names in self.groupings)])[grouping]
            found[name] = column.gather(pl.Series(source).set(pl.Series(~is_kept), None))
        names = pl.Series([SERIES, *map(name_of, self.groupings)])
        return found | {GROUPING: names.gather(grouping)}

    def numbers_of(self, others: Groups) -> Ints:
        """Each of the others' place among these groups, or -1."""
        places = {text: at for at, text in enumerate(self.texts())}
        return np.array([places.get(text, -1) for text in others.texts()], dtype=np.int64)

    def texts(self) -> list[str]:
        """A name for each group, whatever the order of the rows."""
        n_series = len(next(iter(self.labels.values()), [0]))
        columns = self.columns(n_series + np.arange(len(self))).values()
        return list(map(repr, zip(*(as_key(column).to_list() for column in columns), strict=True)))
