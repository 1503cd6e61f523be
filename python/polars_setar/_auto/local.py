"""The members that need no pooling."""

from __future__ import annotations

from polars_setar._auto.settings import SETTINGS
from polars_setar._auto.task import Fixed, Task
from polars_setar._models.local import SeasonalAverage, Smoothing
from polars_setar._models.member import Candidate, Member

_SET = SETTINGS.local


def local_candidates(task: Task) -> list[Candidate]:
    rhythm, length = task.rhythm, task.stats.typical_length
    if task.model.lags is not None and length > 2 * rhythm.season + 20:
        return []
    span = max(_SET.span, 10 * rhythm.season)
    ahead = max(min(task.h // 2, length // 20, 24), 1)
    level = tuple((gain, 0.0) for gain in _SET.level_gains)
    members: list[Member] = [
        Smoothing("smoothing", level, 0.0, 0.0, span, ahead),
        Smoothing("theta", level, 0.0, _SET.theta_drift, span, ahead),
        Smoothing("damped_trend", _SET.trend_gains, _SET.damping, 0.0, span, ahead),
    ]
    period = rhythm.week if length > 2 * rhythm.week > 0 else rhythm.season
    if 1 < period <= length:
        members.append(SeasonalAverage("seasonal_naive", period, 1, is_median=False))
    if period > 1 and (count := min(_SET.cycles_averaged, length // period)) > 1:
        members.append(SeasonalAverage("seasonal_average", period, count, not task.wants_mean))
    return [Fixed(member) for member in members]
