"""The metrics' formulas, and how each is averaged over the rows of a group."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polars_setar._api.naive_errors import ratio_of
from polars_setar._api.scoring.forecasts import ModelColumns
from polars_setar._checks import one_of
from polars_setar._data.panel import Floats, Ints
from polars_setar._errors import InputError

METRICS = ("msmape", "mase", "mae", "rmse", "rmsse", "wape", "bias", "pinball", "mape")
COVERAGE_PREFIX = "coverage-"
SCALED = ("mase", "rmsse")
_DEFAULT_METRICS = ("msmape", "mase", "mae", "rmse")
_MSMAPE_EPSILON = 0.1


def checked_metrics(
    metrics: object, models: Sequence[ModelColumns], has_history: bool
) -> list[str]:
    """The columns of scores, with "coverage" spelt out for each level that any model has."""
    levels = dict.fromkeys(level for model in models for level in model.intervals)
    coverages = [COVERAGE_PREFIX + level for level in levels]
    if metrics is None:
        return [*(m for m in _DEFAULT_METRICS if has_history or m not in SCALED), *coverages]
    listed = list(metrics) if isinstance(metrics, list | tuple) else [metrics]
    has_quantiles = any(model.quantiles for model in models)
    names: list[str] = []
    for name in listed or [""]:
        one_of("metrics", name, [*METRICS, "coverage", *coverages])
        if (name == "pinball" and not has_quantiles) or (name == "coverage" and not levels):
            wanted = "level or quantiles" if name == "pinball" else "level"
            raise InputError(f"the metric {name!r} needs a forecast that was made with {wanted}")
        if name in SCALED and not has_history:
            raise InputError(f"the metric {name!r} takes its scale from the past; pass history")
        names += coverages if name == "coverage" else [str(name)]
    return list(dict.fromkeys(names))


def _mean_by(labels: Ints, values: Floats, weights: Floats | None = None) -> Floats:
    """sum w x / sum w for each label, without the NaNs. By default each w is 1."""
    if weights is not None:
        weights = np.where(np.isnan(values), 0.0, weights)
        totals = np.bincount(labels, weights * np.nan_to_num(values))
        return ratio_of(totals, np.bincount(labels, weights))
    totals = np.bincount(labels, np.nan_to_num(values))
    counts = np.bincount(labels, ~np.isnan(values))
    return ratio_of(totals, counts)


@dataclass(frozen=True)
class Averaging:
    """A window is one series at one cutoff. A cell is the rows that a window has in one group."""

    group_of_row: Ints
    cell_of_row: Ints
    group_of_cell: Ints
    window_of_cell: Ints
    weights: Floats | None
    """For each row, or None if all are 1."""

    @classmethod
    def of(cls, group_of_row: Ints, window_of_row: Ints, weights: Floats | None) -> Averaging:
        n_windows = window_of_row.max() + 1
        cells, cell_of_row = np.unique(
            group_of_row * n_windows + window_of_row, return_inverse=True
        )
        group_of_cell, window_of_cell = np.divmod(cells, n_windows)
        return cls(group_of_row, cell_of_row, group_of_cell, window_of_cell, weights)

    def pooled(self, of_rows: Floats) -> Floats:
        """For each group, the mean of its rows."""
        return _mean_by(self.group_of_row, of_rows, self.weights)

    def within_cells(self, of_rows: Floats) -> Floats:
        return _mean_by(self.cell_of_row, of_rows, self.weights)

    def across_cells(self, of_cells: Floats) -> Floats:
        """For each group, the mean of its cells, however many rows each has.

        A cell's weight is the mean of its rows' weights, without those that are 0.
        """
        weights = None
        if self.weights is not None:
            counted = np.where(self.weights > 0, self.weights, np.nan)
            weights = np.nan_to_num(_mean_by(self.cell_of_row, counted))
        return _mean_by(self.group_of_cell, of_cells, weights)


@dataclass(frozen=True)
class Scorer:
    """Gives one model's score for each group. Below, y is the actual value and f the forecast."""

    model: ModelColumns
    numbers: dict[str, Floats]
    """The model's columns."""
    actual: Floats
    averaging: Averaging
    naive_error: Callable[[int], Floats]
    """For a power p, each window's mean of |y(t) - y(t - season)|^p over its history."""

    def score(self, metric: str) -> Floats:
        if metric.startswith(COVERAGE_PREFIX):
            return self.coverage(metric.removeprefix(COVERAGE_PREFIX))
        formula: Callable[[], Floats] = getattr(self, metric)
        return formula()

    @cached_property
    def errors(self) -> Floats:
        """f - y, and NaN where either is missing."""
        return self.numbers[self.model.alias] - self.actual

    def mae(self) -> Floats:
        """mean |f - y|, over the rows."""
        return self.averaging.pooled(np.abs(self.errors))

    def rmse(self) -> Floats:
        """sqrt(mean (f - y)^2), over the rows."""
        return np.sqrt(self.averaging.pooled(self.errors**2))

    def bias(self) -> Floats:
        """mean (f - y), over the rows."""
        return self.averaging.pooled(self.errors)

    def wape(self) -> Floats:
        """sum |f - y| / sum |y|, over the rows."""
        sizes = np.where(np.isnan(self.errors), np.nan, np.abs(self.actual))
        return ratio_of(self.mae(), self.averaging.pooled(sizes))

    def pinball(self) -> Floats:
        """mean max(p (y - q), (p - 1)(y - q)), over the rows and each quantile q at a share p."""
        if not self.model.quantiles:
            return self._unknown()
        losses = []
        for share, name in self.model.quantiles.items():
            shortfall = self.actual - self.numbers[name]
            losses.append(np.maximum(share * shortfall, (share - 1) * shortfall))
        return self.averaging.pooled(np.mean(losses, axis=0))

    def coverage(self, level: str) -> Floats:
        """The share of the rows with low <= y <= high."""
        if level not in self.model.intervals:
            return self._unknown()
        low, high = (self.numbers[name] for name in self.model.intervals[level])
        is_inside = (low <= self.actual) & (self.actual <= high)
        is_missing = np.isnan(low + high + self.actual)
        return self.averaging.pooled(np.where(is_missing, np.nan, is_inside))

    def msmape(self) -> Floats:
        """mean 200 |f - y| / (max(|f| + |y|, 0.5) + 0.1) in each series, then their mean."""
        sizes = np.abs(self.numbers[self.model.alias]) + np.abs(self.actual)
        percentages = 200 * np.abs(self.errors) / (np.maximum(sizes, 0.5) + _MSMAPE_EPSILON)
        return self.averaging.across_cells(self.averaging.within_cells(percentages))

    def mape(self) -> Floats:
        """mean |f - y| / |y| where y is not 0 in each series, then their mean."""
        shares = ratio_of(np.abs(self.errors), np.abs(self.actual))
        return self.averaging.across_cells(self.averaging.within_cells(shares))

    def mase(self) -> Floats:
        """mean |f - y| / mean |y(t) - y(t - season)| in each series, then their mean."""
        absolute_error = self.averaging.within_cells(np.abs(self.errors))
        scale = self.naive_error(1)[self.averaging.window_of_cell]
        return self.averaging.across_cells(ratio_of(absolute_error, scale))

    def rmsse(self) -> Floats:
        """sqrt(mean (f - y)^2 / mean (y(t) - y(t - season))^2) in each series, then their mean."""
        root_squared_error = np.sqrt(self.averaging.within_cells(self.errors**2))
        scale = np.sqrt(self.naive_error(2))[self.averaging.window_of_cell]
        return self.averaging.across_cells(ratio_of(root_squared_error, scale))

    def _unknown(self) -> Floats:
        """For a metric that only other models of the call have the columns for."""
        return np.full(self.averaging.group_of_cell.max() + 1, np.nan)
