"""What a model asks of the panel that is laid out for it."""

from __future__ import annotations

from dataclasses import dataclass

from polars_setar._limits import MAX_LAG, MAX_REGRESSORS
from polars_setar._models.decomposition.days import DAY
from polars_setar._models.options import (
    AutoSetar,
    Model,
    SeasonalNaive,
    rule_of_thumb,
)
from polars_setar._models.seasonal_naive import SEASONS_SEARCHED
from polars_setar._native.design import lag_features

# Holes are kept up to this many steps, so that a week of 5-minute steps stays in phase.
_LONGEST_HOLE = 2100


@dataclass(frozen=True)
class ModelNeeds:
    """What the frame side asks about a model in order to lay a panel out for it."""

    model: Model
    longest_hole: int | None = None
    """That of its forecaster, if it is trained already."""

    def longest_reach(self, season: int) -> int:
        if self.longest_hole is not None:
            return self.longest_hole
        model = self.model
        if isinstance(model, AutoSetar):
            # Its seasons go by the calendar, so a hole matters only as far as its lags reach.
            return max(_LONGEST_HOLE, min(28 * season, MAX_LAG))
        if isinstance(model, SeasonalNaive):
            return SEASONS_SEARCHED * season
        lags = model.lags or min(rule_of_thumb(season), MAX_REGRESSORS)
        return lag_features(lags)[-1].lag + (model.difference or 0)

    def longest_lead(self, season: int) -> int:
        """The longest hole at a cutoff that a backtest forecasts through."""
        if isinstance(self.model, AutoSetar | SeasonalNaive):
            return min(max(27 * season, 240), MAX_LAG)
        return self.longest_reach(season)

    def default_calendar(self, step_seconds: float | None) -> tuple[str, ...]:
        if not isinstance(self.model, AutoSetar) or step_seconds is None or step_seconds > DAY:
            return ()
        return ("weekday",) if step_seconds == DAY else ("weekday", "hour")

    @property
    def times(self) -> bool:
        return isinstance(self.model, AutoSetar)
