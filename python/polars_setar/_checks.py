"""Checks of single arguments, with errors that quote the value."""

from __future__ import annotations

import math
from collections.abc import Sequence
from difflib import get_close_matches
from numbers import Integral, Real
from typing import cast

import numpy as np

from polars_setar._errors import InputError

# What other libraries call a choice, where the nearest spelling would be a different one.
_OTHER_NAMES = {"dayofweek": "weekday", "day_of_week": "weekday", "day_of_month": "day"}


def whole_number(name: str, value: object, low: int, limit: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, got {value!r}")
    number = int(value)
    if number < low:
        raise InputError(f"{name} must be at least {low}, got {number}")
    if limit is not None and number > limit:
        raise InputError(f"{name}={number} is above the limit of {limit:,}")
    return number


def real_number(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    above_low: bool = False,
) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not abs(cast(float, value)) < 1e308
    ):
        raise InputError(f"{name} must be a finite number, got {value!r}")
    number = float(value)
    if number < low or number > high or (above_low and number == low):
        wanted = f"above {low:g}" if above_low else f"at least {low:g}"
        if high < math.inf:
            wanted += f" and at most {high:g}"
        raise InputError(f"{name} must be {wanted}, got {value!r}")
    return number


def flag(name: str, value: object) -> bool:
    one_of(name, value, [True, False])
    return bool(value)


def one_of(name: str, value: object, choices: Sequence[str | bool | None]) -> None:
    value = bool(value) if isinstance(value, np.bool_) else value
    if any(value is choice or (isinstance(value, str) and value == choice) for choice in choices):
        return
    listed = ", ".join(map(repr, choices))
    spelt = _OTHER_NAMES.get(str(value).lower(), str(value).lower())
    nearest = get_close_matches(spelt, [c for c in choices if isinstance(c, str)], n=1)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(f"{name} must be one of {listed}, got {value!r}{hint}")


def require(holds: object, what: str) -> None:
    """For the parts of a saved model, whose loader turns the error into a `ModelFileError`."""
    if not holds:
        raise ValueError(f"{what} is not valid")
