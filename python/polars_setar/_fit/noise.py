"""Estimates the noise of each kind of step, from the one-step errors of the whole history."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polars_setar._data.panel import Floats, Panel
from polars_setar._fit.decomposition.tasks import Progress
from polars_setar._fit.frequency import SeasonalPeriods
from polars_setar._fit.settings import SETTINGS
from polars_setar._models.decomposition.days import DAY
from polars_setar._models.intervals.noise import NoiseByKind
from polars_setar._models.intervals.scale import PRIORS
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards

_SET = SETTINGS.noise
_UNITS = 2.0**24


def noise_by_kind(
    fitted: Shards, periods: SeasonalPeriods, flags: list[int], n_series: int
) -> tuple[NoiseByKind, ...]:
    """Each way of sorting is fitted to what the earlier ones leave, pooled over the series.

    A kind's logarithm l has a sampling variance v. It is shrunk to l s / (s + v), where s is the
    excess of the kinds' squares over their variances. That is empirical Bayes, as for effects.
    """
    sizes = fitted.derive(_error_sizes, max(periods.season, _SET.least_window))
    found: list[NoiseByKind] = []
    for sorting in _sortings(periods, flags):
        by_series = np.concatenate(sizes.map(_sums, tuple(found), sorting))
        # Sorted, so that they round alike in whatever order the series come.
        sums, counts = np.sort(by_series, axis=0).sum(axis=0)
        is_seen = sums > 0
        if is_seen.sum() < 2:
            continue
        logs = np.log(sums[is_seen] / counts[is_seen] * counts.sum() / sums.sum())
        variances = _SET.size_variance * (1 + _SET.shared_share * n_series) / counts[is_seen]
        spread = max(float(np.mean(logs**2 - variances)), 0.0)
        logarithms = np.zeros(len(sums))
        logarithms[is_seen] = (logs * spread / (spread + variances)).clip(-_SET.most, _SET.most)
        if spread > 0:
            found.append(replace(sorting, logarithms=tuple(logarithms.tolist())))
    return tuple(found)


def _sortings(periods: SeasonalPeriods, flags: list[int]) -> Iterator[NoiseByKind]:
    yield from (NoiseByKind("flag", (0.0, 0.0), column) for column in flags)
    if 0 < periods.step_days <= 7:
        yield NoiseByKind("holiday", (0.0, 0.0))
    step_seconds = round(periods.step_days * DAY) if periods.step_days < 1 else 0
    for length in (periods.season, periods.week):
        if 1 < length <= _SET.most_phases:
            yield NoiseByKind("phase", (0.0,) * length, step_seconds=step_seconds)


def _error_sizes(panel: Panel, _: Runtime, window: int) -> Panel:
    """|remainder - its mean over the window before| x factor ^ (1 - p), over the series' mean.

    The scale already grows as the forecast to the power p, so that much of a factor is left out.
    """
    prepared, fits, _shared = panel.kept_as(Progress)
    remainder = np.where(np.isnan(prepared.amounts.panel.values), np.nan, fits.remainder)
    # A factor near zero is a closed time, which has no error.
    relative = fits.factors / panel.per_row(panel.means(fits.factors))
    remainder[relative < SETTINGS.effects.closed_below] = np.nan
    usual = _trailing_means(remainder, panel, window)
    sizes = np.abs(remainder - usual) * relative ** (1 - PRIORS["height"][0])
    means = panel.means(sizes)
    sizes /= panel.per_row(np.where(means > 1e-9, means, np.nan))
    return replace(panel, values=sizes.clip(max=_SET.largest_size), kept=None)


def _trailing_means(values: Floats, panel: Panel, window: int) -> Floats:
    """Of the known values in the `window` rows before each row, or NaN. Series do not mix."""
    rows = np.arange(len(values))
    firsts = np.maximum(rows - window, panel.per_row(panel.offsets[:-1]))
    # Whole numbers add up exactly, so no series' sums depend on the series before it.
    in_units = (np.nan_to_num(values).clip(-1e3, 1e3) * _UNITS).astype(np.int64)
    sums, counts = (np.append(0, each.cumsum()) for each in (in_units, ~np.isnan(values)))
    n_known = counts[:-1] - counts[firsts]
    return np.asarray((sums[:-1] - sums[firsts]) / np.where(n_known > 1, n_known * _UNITS, np.nan))


def _sums(panel: Panel, _: Runtime, known: tuple[NoiseByKind, ...], sorting: NoiseByKind) -> Floats:
    """(series, sum or count, kinds)."""
    assert panel.times is not None, "AutoSetar asks for the times"
    sizes = panel.values / np.exp(sum(each(panel.times, panel.columns) for each in known))
    n_kinds, is_known = len(sorting.logarithms), ~np.isnan(sizes)
    cells = panel.per_row(n_kinds * np.arange(panel.n_series))
    cells = (cells + sorting.kinds(panel.times, panel.columns))[is_known]
    found = [np.bincount(cells, each, n_kinds * panel.n_series) for each in (sizes[is_known], None)]
    return np.stack([each.reshape(-1, n_kinds) for each in found], axis=1)
