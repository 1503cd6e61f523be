"""How much of each series a fitted model keeps, to be updated from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polars_setar._data.panel import Ints
from polars_setar._models.decomposition.model import Decomposition
from polars_setar._models.direct import DirectTrees
from polars_setar._models.intervals.distribution import Distribution
from polars_setar._predict.forecaster import Forecaster

# A panel of up to this many rows is kept whole. Its file is small in any case.
_MOST_WHOLE_ROWS = 50_000


def ready_for_updates(forecaster: Forecaster, lengths: Ints) -> Forecaster:
    """With what to keep of series that were trained on with these lengths.

    The filter of the effects reads the whole history. Where the panel is small enough, as many
    steps are kept as the longest series had. Otherwise it is given the rows that its dynamics are
    judged on, and each series' own effects, which would need more, stay as they are.
    """
    n_steps, effects = steps_read(forecaster), forecaster.effects
    if not isinstance(effects, Decomposition):
        return replace(forecaster, kept_steps=n_steps)
    lengths = np.minimum(lengths, effects.preparation.history)
    longest, is_large = int(lengths.max()), int(lengths.sum()) > _MOST_WHOLE_ROWS
    for_filter = min(longest, effects.settings.likelihood_span) if is_large else longest
    return replace(
        forecaster, kept_steps=max(n_steps, for_filter), holds_own_effects=for_filter < longest
    )


def steps_read(forecaster: Forecaster) -> int:
    """By the members and the intervals, and a season more, which may be corrected."""
    season, distribution = forecaster.season, forecaster.distribution
    reaches = [m.design.reach for m in forecaster.members if isinstance(m, DirectTrees)]
    n_steps = forecaster.reach + forecaster.stand_in_seasons * season
    if isinstance(distribution, Distribution):
        n_steps = max(n_steps, distribution.steps_read(season))
    return max([n_steps, *reaches]) + season
