"""The rows whose value is only a lower bound, as on a day that sold out."""

from __future__ import annotations

import numpy as np
import polars as pl

from polars_setar._data.frames.columns import Locate, to_numbers
from polars_setar._data.panel import Flags
from polars_setar._errors import InputError


def read_censored(column: pl.Series, name: str, locate: Locate) -> Flags:
    """A null is false. The numbers 0 and 1 serve as well as Booleans."""
    what = f"the column {name!r} (censored_col)"
    numbers = np.nan_to_num(to_numbers(column, what, locate)[0])
    if len(wrong := np.flatnonzero((numbers != 0) & (numbers != 1))):
        row = int(wrong[0])
        raise InputError(
            f"{what} is {numbers[row]:g} at {locate(row)}; it must be true where a value sold "
            "out, and otherwise false or null"
        )
    return np.asarray(numbers == 1)
