"""The members that pool nothing, or only the panel's growth."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from polars_setar._data.panel import Floats, Panel
from polars_setar._fit.settings import SETTINGS
from polars_setar._fit.task import Fixed, Task
from polars_setar._models.local import SeasonalAverage, Smoothing
from polars_setar._models.member import Candidate, Member
from polars_setar._models.trend import Trend
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards
from polars_setar._native.stats import PanelStats

_SET = SETTINGS.local


@dataclass(frozen=True)
class Growing(Fixed):
    """A smoothing that learns the panel's growth."""

    member: Smoothing
    stretch: int

    def fit(self, shards: Shards, weight: float | None) -> Member:
        return replace(self.member, growth=shared_growth(shards, self.stretch))


def shared_growth(shards: Shards, stretch: int) -> float:
    """The lesser of the total's last two moves from stretch to stretch, or 0 if they disagree."""
    stretch = min(stretch, PanelStats.of(shards).typical_length // 3)
    if stretch < 1:
        return 0.0
    # Sorted, so that they round alike in whatever order the series come.
    sums = np.sort(np.concatenate(shards.map(_paired_sums, stretch)), axis=0)
    totals = sums.sum(axis=0)
    if not (totals > 0).all():
        return 0.0
    moves = np.diff(np.log(totals)).reshape(-1) / stretch
    # A total that a few large series make up says little about the rest.
    n_series = 1 / ((sums[:, -1, -1] / totals[-1, -1]) ** 2).sum()
    trust = (n_series - 1) / (n_series + _SET.series_for_growth) * (n_series > 1)
    return float(trust * np.median([0.0, *moves]))


def _paired_sums(panel: Panel, _: Runtime, stretch: int) -> Floats:
    """(series, move, from or to), over the steps that both have, so that a launch is no growth."""
    stretches = panel.tails(panel.values, 3 * stretch).reshape(panel.n_series, 3, stretch)
    pairs = np.stack([stretches[:, :-1], stretches[:, 1:]], axis=2)
    return np.asarray(np.where(np.isnan(pairs).any(axis=2, keepdims=True), 0.0, pairs).sum(axis=3))


def local_candidates(task: Task) -> list[Candidate]:
    periods, length = task.periods, task.stats.typical_length
    if task.model.lags is not None and length > 2 * periods.season + 20:
        return []
    span = max(_SET.span, 10 * periods.season)
    ahead = max(min(task.h // 2, length // 20, 24), 1)
    gains = tuple((gain, 0.0) for gain in np.geomspace(*_SET.gains).tolist())
    sure = (_SET.sure_factor, _SET.sure_evidence)
    members: list[Member] = [
        Trend("damped_slope", 0.5 ** (1 / (_SET.slope_half_life * task.h)), *sure),
        Trend("steady_slope", 1.0, *sure),
    ]
    if 0 < periods.step_days <= 1:
        members.append(Smoothing("smoothing", gains, 0.0, 0.0, span, ahead))
    else:
        members.append(Smoothing("theta", gains, 0.0, 0.5, span, ahead))
        if task.stats.n_values.sum() < _SET.rows_for_a_trend or length < _SET.length_for_a_trend:
            members.append(Smoothing("drift", gains, 0.0, 1.0, span, ahead))
    period = periods.week if length > 2 * periods.week > 0 else periods.season
    if period > 1 and length // period in (1, 2):
        members.append(SeasonalAverage("seasonal_naive", period, 1, is_median=False))
    # It is in totals that the series' small lags add up.
    grows = task.wants_mean and task.has_amounts
    stretch = periods.year or _SET.growth_stretch
    return [
        Growing(member, stretch) if grows and isinstance(member, Smoothing) else Fixed(member)
        for member in members
    ]
