"""Each series' latest values are in a model several times over. A file holds them once.

Members keep their own copies, which differ from another's, or from the kept rows, in a few cells.
Such an array is saved as the name of its source and those cells.
"""

from __future__ import annotations

import numpy as np

from polars_setar._checks import require
from polars_setar._data.frames.ids import offsets_of
from polars_setar._data.panel import Arrays, Floats, Panel

_KEPT = "kept/values"
# A cell of a patch takes two numbers, so one with more than this share of them saves little.
_MOST_CHANGED = 0.25

Sources = dict[str, tuple[str, int]]
"""For each array that is saved as a patch: its source, and its own width."""


def patch(arrays: Arrays) -> Sources:
    """Replaces arrays by patches, in place."""
    names = [name for name in arrays if name.startswith("origins/") and name.endswith("tails")]
    whole = [_KEPT] if _KEPT in arrays else []
    sources = {}
    for name in sorted(names, key=lambda name: -arrays[name].shape[1]):
        array, width = arrays[name], arrays[name].shape[1]
        for source in whole:
            # As bits, so that NaN equals NaN, and zero keeps its sign.
            base = _latest(arrays, source, width)
            cells = np.flatnonzero(array.view(np.uint64) != base.view(np.uint64))
            if len(cells) < _MOST_CHANGED * array.size:
                arrays[f"patches/{name}/cells"] = cells.astype(np.int64)
                arrays[f"patches/{name}/values"] = arrays.pop(name).reshape(-1)[cells]
                sources[name] = (source, width)
                break
        else:
            whole.append(name)
    return sources


def unpatch(arrays: Arrays, sources: Sources, widest: int) -> None:
    """The inverse. Raises ValueError, or a LookupError, for a patch that does not fit."""
    for name, (source, width) in sources.items():
        require(name.endswith("tails") and 0 < width <= widest, "a patched array")
        array = _latest(arrays, source, width)
        array.reshape(-1)[arrays[f"patches/{name}/cells"]] = arrays[f"patches/{name}/values"]
        arrays[name] = array


def _latest(arrays: Arrays, source: str, width: int) -> Floats:
    """A new array of each series' last values in the source."""
    if source != _KEPT:
        return np.array(arrays[source][:, -width:], order="C")
    lengths = arrays["kept/lengths"]
    rows = Panel(arrays[_KEPT], offsets_of(lengths), np.zeros(len(lengths), dtype=np.uint64))
    return rows.tails(rows.values, width)
