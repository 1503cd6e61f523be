"""Row weights, and the values that a weight of 0 marks as unobserved."""

from __future__ import annotations

import numpy as np
import polars as pl

from polars_setar._data.frames.columns import Locate, to_numbers
from polars_setar._data.frames.ids import series_of_rows
from polars_setar._data.panel import Flags, Floats, Ints
from polars_setar._errors import InputError
from polars_setar._limits import MAX_WEIGHT


def read_weights(column: pl.Series, name: str, locate: Locate) -> Floats | None:
    """None if every weight is 1. A null is 1."""
    what = f"the weight {name!r}"
    weights = np.nan_to_num(to_numbers(column, what, locate)[0], nan=1.0)
    if len(wrong := np.flatnonzero((weights < 0) | (weights > MAX_WEIGHT))):
        row = int(wrong[0])
        problem = "negative" if weights[row] < 0 else f"above {MAX_WEIGHT:g}"
        raise InputError(
            f"{what} is {problem} ({weights[row]:g}) at {locate(row)}; weights run from 0, for a "
            f"value that was not observed, to {MAX_WEIGHT:g}"
        )
    return None if (weights == 1).all() else weights


def with_placeholders(values: Floats, weights: Floats, offsets: Ints) -> Floats:
    """A row of weight 0 gets the value 0, so that its series runs through it, until it is hidden.

    Before the series' first observed value, it gets none.
    """
    is_observed = (weights > 0) & ~np.isnan(values)
    has_begun = last_flagged(is_observed) >= offsets[series_of_rows(offsets)]
    return np.where(weights > 0, values, np.where(has_begun, 0.0, np.nan))


def last_flagged(flags: Flags) -> Ints:
    """For each position, the latest up to it that is flagged, or -1."""
    return np.maximum.accumulate(np.where(flags, np.arange(len(flags)), -1))
