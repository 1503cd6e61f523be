"""The members that need no pooling."""

from __future__ import annotations

from polars_setar._auto.settings import SETTINGS
from polars_setar._auto.task import Fixed, Task
from polars_setar._models.cycles import DAY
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
        Smoothing("damped_trend", _SET.trend_gains, _SET.damping, 0.0, span, ahead),
    ]
    if not 0 < rhythm.seconds <= DAY:
        members.append(Smoothing("theta", level, 0.0, _SET.theta_drift, span, ahead))
        if task.stats.n_values.sum() < _SET.rows_for_a_trend or length < _SET.length_for_a_trend:
            members.append(Smoothing("drift", level, 0.0, 1.0, span, ahead))
    period = rhythm.week if length > 2 * rhythm.week > 0 else rhythm.season
    count = min(_SET.cycles_averaged, length // period)
    if period > 1 and count in (1, 2):
        members.append(SeasonalAverage("seasonal_naive", period, 1, is_median=False))
    elif period > 1 and count and not task.wants_mean:
        members.append(SeasonalAverage("seasonal_median", period, count, is_median=True))
    return [Fixed(member) for member in members]
