"""What passes from a blend to its distribution."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from polars_setar._data.panel import Floats

# A new fit keeps its quantiles at these normal scores, between which they are nearly linear.
SCORES = np.linspace(-3.5, 3.5, 57)

QuantileFunction = Callable[[float], Floats]
"""From a normal score to the quantile of each series and step."""


class Outlook(NamedTuple):
    """Each of shape (series, steps)."""

    point: Floats
    disagreement: Floats
    """The members' mean distance from the blend."""
    lows: Floats
    highs: Floats

    def take(self, series: Any) -> Outlook:
        return Outlook(*(array[series] for array in self))
