"""All that a forecast needs from each series' history."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polars_setar import _kernels
from polars_setar._data.panel import Arrays, Flags, Floats, Ints, Panel
from polars_setar._native.runtime import Runtime


@dataclass(frozen=True)
class Origins:
    """Every array has one row for each series."""

    tails: Floats
    """The latest values, oldest first, bridged and padded. NaN for a series with no value."""
    lengths: Ints
    extents: Floats
    """Minimum and maximum."""
    patterns: Floats
    """The period and drift of an exact line or cycle, or zeros."""
    states: Arrays
    """What each part of the forecaster keeps for itself, under `owner/name`."""

    @property
    def goes_negative(self) -> Flags:
        """For each series. Under effects, `extents` are those of the series without them."""
        return np.asarray(self.states.get("effects/extents", self.extents)[:, 0] < 0)

    def state_of(self, owner: str) -> Arrays:
        prefix = f"{owner}/"
        return {key[len(prefix) :]: a for key, a in self.states.items() if key.startswith(prefix)}

    @property
    def arrays(self) -> Arrays:
        return {name: a for name, a in vars(self).items() if name != "states"} | self.states

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Origins:
        common = {name: array for name, array in arrays.items() if "/" not in name}
        return cls(**common, states={name: a for name, a in arrays.items() if "/" in name})

    def take(self, series: slice | NDArray[Any]) -> Origins:
        return self.from_arrays({name: array[series] for name, array in self.arrays.items()})

    @classmethod
    def concat(cls, parts: Sequence[Origins]) -> Origins:
        if len(parts) == 1:
            return parts[0]
        each = [part.arrays for part in parts]
        return cls.from_arrays({name: np.concatenate([a[name] for a in each]) for name in each[0]})


class Gathering:
    """`Origins.concat` for parts that come one by one, from any thread, and need not be kept."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self._starts = [0, *accumulate(sizes)]
        self._arrays: Arrays = {}

    def put(self, at: int, part: Origins) -> None:
        if len(self._starts) == 2:
            self._arrays = part.arrays
            return
        for name, array in part.arrays.items():
            # Only the first of these is kept, and one that is never written takes no memory.
            empty = np.empty((self._starts[-1], *array.shape[1:]), array.dtype)
            self._arrays.setdefault(name, empty)[self._starts[at] : self._starts[at + 1]] = array

    def origins(self) -> Origins:
        return Origins.from_arrays(self._arrays)


def extents_of(panel: Panel, runtime: Runtime) -> Floats:
    """Each series' minimum and maximum, or zeros if it has no value."""
    found = _kernels.extents(runtime.runner, panel)
    return np.where(found[:, 2:] > 0, found[:, :2], 0.0)
