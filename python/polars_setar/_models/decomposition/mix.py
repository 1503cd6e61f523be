"""The series that an effect is averaged over, to show what it does to their total."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polars_setar._data.panel import Arrays, ColumnInfo, Floats
from polars_setar._models.decomposition.coefficients import Coefficients

# More are stood for by a sample, which bounds the cost of a table.
_MOST_SERIES = 500


class Mix(NamedTuple):
    coefficients: Floats
    """(series, columns)."""
    shares: Floats
    """Each series' share of the total level."""

    @classmethod
    def of(
        cls, coefficients: Coefficients, state: Arrays, infos: Sequence[ColumnInfo], static: Floats
    ) -> Mix:
        """`static` has a row for each static column. With no series to go by, it is the pool."""
        levels = state["level"] * state["is_fitted"]
        series = np.flatnonzero(levels > 0)
        if not len(series):
            return cls(coefficients.pooled[None], np.ones(1))
        series = series[np.argsort(levels[series], kind="stable")]
        shares = levels[series] / levels[series].sum()
        if len(series) > _MOST_SERIES:
            # Systematic sampling, with probability in proportion to size.
            marks = (np.arange(_MOST_SERIES) + 0.5) / _MOST_SERIES
            drawn, counts = np.unique(shares.cumsum().searchsorted(marks), return_counts=True)
            series, shares = series[drawn], counts / _MOST_SERIES

        columns = [np.zeros(0)] * len(infos)
        static_columns = [at for at, info in enumerate(infos) if info.kind == "static"]
        for at, values in zip(static_columns, static, strict=True):
            columns[at] = values[series]
        return cls(coefficients.of_series(columns, state["own"][series]), shares)

    def factor(self, logarithms: Floats) -> float:
        """The factor of the total: the sum over the series of share x exp(logarithm)."""
        return float((self.shares * np.exp(logarithms.clip(-100, 100))).sum())
