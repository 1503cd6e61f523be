"""Out-of-sample forecasts of the end of the training data, for selection and calibration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polars_setar import _kernels
from polars_setar._data.panel import Arrays, Flags, Floats, Future, Ints, Keys, Panel
from polars_setar._models.intervals.outlook import Outlook
from polars_setar._models.member import Limits, Paths
from polars_setar._models.origins import Origins
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards
from polars_setar._native.stats import PanelStats
from polars_setar._predict.forecaster import Forecaster

_WHOLE_HISTORY = 2**32
_BATCH_ROWS = 1_000_000


@dataclass(frozen=True)
class HoldoutSettings:
    most_series: int = 2000
    most_cells: int = 100_000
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
    memory: int = _WHOLE_HISTORY
    """The steps read before each cutoff."""

    def scores(self, panel: Panel) -> Flags:
        return panel.keys <= np.uint64(self.highest_key)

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
    weights: Floats
    """(cases, steps): how much each error counts."""
    forecasts: Floats
    """(cases, members, steps)."""
    limits: Floats
    """(cases, 3, steps)."""
    noise: Floats
    """(cases, steps), as in `Outlook`."""
    groups: Floats
    """(cases, static categories)."""
    naive_errors: Floats
    """The denominator of MASE."""
    origins: Origins

    def blend(self, forecaster: Forecaster) -> Outlook:
        """`forecaster` has the members that made these forecasts, with any weights."""
        paths = [Paths(values) for values in self.forecasts.transpose(1, 0, 2)]
        outlook, _ = forecaster.blend(self.origins, paths, Limits(*self.limits.transpose(1, 0, 2)))
        return outlook._replace(noise=self.noise)


class KnownSeries(NamedTuple):
    """What the effects have learnt of each series before its held-out steps."""

    keys: Keys
    state: Arrays

    @classmethod
    def concat(cls, parts: Sequence[KnownSeries]) -> KnownSeries:
        state = {name: np.concatenate([p.state[name] for p in parts]) for name in parts[0].state}
        return cls(np.concatenate([part.keys for part in parts]), state)

    def of(self, keys: Keys) -> Arrays:
        order = np.argsort(self.keys)
        rows = order[np.searchsorted(self.keys, keys, sorter=order)]
        return {name: values[rows] for name, values in self.state.items()}


def validate(
    shards: Shards, forecaster: Forecaster, holdout: Holdout, known: KnownSeries | None = None
) -> HoldoutForecasts:
    """`forecaster` must have been fitted without the held-out steps."""
    by_shard = shards.map(_validate_part, forecaster, holdout, known)
    parts = [part for shard in by_shard for part in shard]
    names = [name for name in vars(parts[0]) if name != "origins"]
    merged = {name: np.concatenate([vars(part)[name] for part in parts]) for name in names}
    order = np.lexsort((merged["cutoffs"], merged["keys"]))
    origins = Origins.concat([part.origins for part in parts]).take(order)
    return HoldoutForecasts(**{name: a[order] for name, a in merged.items()}, origins=origins)


def _validate_part(
    whole: Panel,
    runtime: Runtime,
    forecaster: Forecaster,
    holdout: Holdout,
    learnt: KnownSeries | None,
) -> list[HoldoutForecasts]:
    panel = whole.take(holdout.scores(whole))
    known = learnt.of(panel.keys) if learnt else None
    n_rows = np.minimum(panel.lengths, holdout.memory).sum() * len(holdout.cutoffs)
    n_batches = min(int(n_rows) // _BATCH_ROWS + 1, len(holdout.cutoffs))
    return [
        _from(cutoffs, panel, known, runtime, forecaster, holdout)
        for cutoffs in np.array_split(np.array(holdout.cutoffs, dtype=np.int64), n_batches)
    ]


def _from(
    cutoffs: Ints,
    panel: Panel,
    known: Arrays | None,
    runtime: Runtime,
    forecaster: Forecaster,
    holdout: Holdout,
) -> HoldoutForecasts:
    """Each series and cutoff is copied out as a series of its own, which ends there."""
    series, at = np.nonzero(panel.lengths[:, None] - cutoffs >= 2)
    cutoffs, h = cutoffs[at], holdout.h
    ends = panel.ends[series] - cutoffs
    past = panel.windows(series, ends, holdout.memory)
    known = known and {name: array[series] for name, array in known.items()}
    origins = forecaster.start(past, runtime, known)[0]
    # From the last row before the cutoff, so that it can stand in for a missing covariate.
    steps = np.arange(-1, h)
    rows = ends[:, None] + np.minimum(steps, cutoffs[:, None] - 1)
    columns, groups = [], []
    for info, column in zip(panel.infos, panel.columns, strict=True):
        if info.kind == "static":
            columns.append(column[series])
            groups += [column[series]] if info.levels else []
        elif info.kind == "past":
            # Hidden here as it is in a real horizon.
            columns.append(np.zeros((len(series), h)))
        else:
            columns.append(_carried_forward(column[rows])[:, 1:])
    times = panel.times and panel.times.take(rows[:, 1:])
    run = forecaster.run(origins, Future(h, columns, times), runtime)
    return HoldoutForecasts(
        keys=past.keys,
        cutoffs=cutoffs,
        actual=np.where(steps < cutoffs[:, None], panel.values[rows], np.nan)[:, 1:],
        weights=np.ones((len(series), h)) if panel.weights is None else panel.weights[rows[:, 1:]],
        forecasts=np.stack([p.values for p in run.paths], axis=1),
        limits=np.stack(run.limits_of(origins), axis=1),
        noise=run.noise,
        groups=np.array(groups).reshape(len(groups), len(series)).T,
        naive_errors=_kernels.sizes(runtime.runner, past, forecaster.season, _WHOLE_HISTORY)[:, 1],
        origins=origins,
    )


def _carried_forward(values: Floats) -> Floats:
    steps = np.where(np.isnan(values), 0, np.arange(values.shape[1]))
    return np.take_along_axis(values, np.maximum.accumulate(steps, axis=1), axis=1)
