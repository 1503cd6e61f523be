"""Out-of-sample forecasts of the end of the training data, for selection and calibration."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from polars_setar import _kernels
from polars_setar._data.panel import Floats, Ints, Keys, Panel
from polars_setar._models.member import Limits, Paths
from polars_setar._models.origins import Origins
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards
from polars_setar._native.stats import PanelStats
from polars_setar._predict.forecaster import Forecaster
from polars_setar._predict.intervals import Calibration


@dataclass(frozen=True)
class HoldoutSettings:
    most_series: int = 2000
    most_cells: int = 400_000
    """Series times cutoffs times steps. With `most_series` it bounds the cost on large panels."""
    wanted_cases: int = 600
    """Series times cutoffs, so that a panel of few series gets more cutoffs."""
    fewest_cutoffs: int = 4
    most_cutoffs: int = 48
    longest_share: float = 0.3
    """Of the history, so that what is scored has learnt from most of it."""


@dataclass(frozen=True)
class Holdout:
    """Trees are grown without each series' last `steps`, then forecast from several cutoffs."""

    steps: int
    h: int
    cutoffs: tuple[int, ...]
    """Steps before each series' end."""
    highest_key: int
    """Only series with keys up to this are forecast, which bounds the cost."""

    @classmethod
    def plan(
        cls, stats: PanelStats, h: int, window: int, settings: HoldoutSettings
    ) -> Holdout | None:
        """None if the series are too short to spare anything, given the `window` a row needs."""
        lengths, typical = stats.lengths, stats.typical_length
        spare = min(int(settings.longest_share * typical), (typical - window) // 2)
        if spare < 1:
            return None
        h = min(h, spare)
        n_cutoffs = min(
            max(settings.wanted_cases // len(lengths), settings.fewest_cutoffs),
            settings.most_cutoffs,
        )
        steps = min(spare, h + max(h, n_cutoffs * max(h // 8, 1)))
        last = min(h, (steps + 1) // 2)
        cutoffs = np.unique(np.linspace(last, steps, n_cutoffs).round().astype(int))
        n_series = min(
            settings.most_series, max(settings.most_cells // (h * len(cutoffs)), 1), len(lengths)
        )
        return cls(steps, h, tuple(cutoffs.tolist()), int(stats.keys[n_series - 1]))


@dataclass(frozen=True)
class HoldoutForecasts:
    """One case for each series and cutoff, ordered by both so that sharding cannot matter."""

    keys: Keys
    cutoffs: Ints
    actual: Floats
    """(cases, steps), NaN where there is no value."""
    forecasts: Floats
    """(cases, members, steps)."""
    limits: Floats
    """(cases, 3, steps)."""
    naive_errors: Floats
    """The denominator of MASE."""
    origins: Origins

    def calibrate(self, forecaster: Forecaster) -> Calibration:
        """`forecaster` has the members that made these forecasts, with any weights."""
        paths = [Paths(values) for values in self.forecasts.transpose(1, 0, 2)]
        point, _ = forecaster.blend(self.origins, paths, Limits(*self.limits.transpose(1, 0, 2)))
        found = Calibration.from_errors(self.actual, point, self.origins, forecaster.season)
        # Overlapping forecasts of a few series share their luck, and so understate the spread.
        n_separate = len(np.unique(self.keys)) * self.cutoffs.max(initial=0) / point.shape[1]
        return replace(found, quantiles=found.quantiles * np.sqrt(1 + 2 / max(n_separate, 1)))


def validate(shards: Shards, forecaster: Forecaster, holdout: Holdout) -> HoldoutForecasts:
    """`forecaster` must have been fitted without the held-out steps."""
    parts = [part for shard in shards.map(_validate_part, forecaster, holdout) for part in shard]
    names = [name for name in vars(parts[0]) if name != "origins"]
    merged = {name: np.concatenate([vars(part)[name] for part in parts]) for name in names}
    order = np.lexsort((merged["cutoffs"], merged["keys"]))
    origins = Origins.concat([part.origins for part in parts]).take(order)
    return HoldoutForecasts(**{name: a[order] for name, a in merged.items()}, origins=origins)


def _validate_part(
    whole: Panel, runtime: Runtime, forecaster: Forecaster, holdout: Holdout
) -> list[HoldoutForecasts]:
    panel = whole.take(whole.keys <= np.uint64(holdout.highest_key))
    return [_from(cutoff, panel, runtime, forecaster, holdout.h) for cutoff in holdout.cutoffs]


def _from(
    cutoff: int, panel: Panel, runtime: Runtime, forecaster: Forecaster, h: int
) -> HoldoutForecasts:
    past = panel.cut(cutoff)
    series = np.flatnonzero(past.lengths >= 2)
    origins = forecaster.origins(past, runtime).take(series)
    # From the last row before the cutoff, so that it can stand in for a missing covariate.
    steps = np.arange(-1, h)
    rows = past.ends[series, None] + steps.clip(max=cutoff - 1)
    future = [
        column[series] if is_static else _carried_forward(column[rows])[:, 1:]
        for column, is_static in zip(panel.columns, panel.is_static, strict=True)
    ]
    ahead = forecaster.ahead(origins, future, h)
    return HoldoutForecasts(
        keys=panel.keys[series],
        cutoffs=np.full(len(series), cutoff),
        actual=np.where(steps < cutoff, panel.values[rows], np.nan)[:, 1:],
        forecasts=np.stack([p.values for p in forecaster.paths(origins, ahead, runtime)], axis=1),
        limits=np.stack(ahead.limits, axis=1),
        naive_errors=_kernels.sizes(runtime.runner, past, forecaster.season, 2**32)[series, 1],
        origins=origins,
    )


def _carried_forward(values: Floats) -> Floats:
    steps = np.where(np.isnan(values), 0, np.arange(values.shape[1]))
    return np.take_along_axis(values, np.maximum.accumulate(steps, axis=1), axis=1)
