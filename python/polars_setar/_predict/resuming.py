"""Where forecasts start, given each series' latest rows and where they started before."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polars_setar._data.panel import Flags, Floats, Ints, Panel
from polars_setar._models.anomalies import Anomalies
from polars_setar._models.decomposition.model import Decomposition
from polars_setar._models.origins import Origins
from polars_setar._native.runtime import Runtime
from polars_setar._predict.distribution import Distribution
from polars_setar._predict.forecaster import Forecaster

# Rows that are started at a time, which bounds the memory of their copies.
_BLOCK_ROWS = 2**18
# Evidence for an exact pattern that no series has.
_NO_PATTERN = (2**31, 2**31)


def steps_to_keep(forecaster: Forecaster, typical_length: int) -> int:
    """All that the members and the intervals read, and a season more, which may be corrected.

    The filter of the effects reads the whole history. It is given the rows that its dynamics are
    judged on, or as many as a typical series has had in training, if that is fewer.
    """
    season = forecaster.season
    n_steps = forecaster.reach + forecaster.stand_in_seasons * season
    if isinstance(forecaster.distribution, Distribution):
        scale = forecaster.distribution.scale
        span = max(season, scale.shortest_span)
        of_changes = max(max(scale.span_counts) * span, scale.far_distances * scale.far)
        n_steps = max(
            n_steps, of_changes + max(season, scale.far), forecaster.distribution.count_span
        )
    n_steps += season
    if isinstance(forecaster.effects, Decomposition):
        n_steps = max(n_steps, min(forecaster.effects.settings.likelihood_span, typical_length))
    return n_steps


def resume(
    forecaster: Forecaster, panel: Panel, before: Origins, n_steps: Ints, runtime: Runtime
) -> tuple[Origins, Anomalies]:
    """`before` has a row for each series, and `n_steps` is each one's length now, since its launch.

    A series whose whole history is in the panel starts afresh. So does an exact pattern, which
    may have ended, and a series of zeros, which may have been launched.
    """
    is_cut = n_steps > panel.lengths
    was_regular = before.patterns[:, 0] > 0
    if forecaster.effects:
        was_regular |= ~before.states["effects/extents"].any(axis=1)
    goes_on = is_cut & ~was_regular

    fresh, continued = np.flatnonzero(~goes_on), np.flatnonzero(goes_on)
    parts = [forecaster.start(panel.gather(fresh), runtime)]
    continuing, first = _continuing(forecaster), 0
    for block in panel.take(goes_on).blocks(_BLOCK_ROWS) if len(continued) else []:
        known = before.take(continued[first : first + block.n_series]).state_of("effects")
        parts.append(continuing.start(block, runtime, known or None))
        first += block.n_series

    series = np.concatenate([fresh, continued])
    origins = Origins.concat([part for part, _ in parts]).take(series.argsort())
    found = Anomalies.concat([part for _, part in parts], [len(part.lengths) for part, _ in parts])
    anomalies = Anomalies.merge([replace(found, series=series[found.series])])
    # One that was launched within the panel has no earlier steps that count.
    has_past = is_cut & (origins.lengths == panel.lengths)
    lengths = np.where(has_past, n_steps, origins.lengths)
    extents = _widened(origins.extents, before.extents, has_past)
    states = dict(origins.states)
    if forecaster.effects:
        name = "effects/extents"
        states[name] = _widened(states[name], before.states[name], is_cut)
    return replace(origins, lengths=lengths, extents=extents, states=states), anomalies


def _continuing(forecaster: Forecaster) -> Forecaster:
    """For rows from the middle of a history, which show neither a launch nor an exact pattern."""
    effects = forecaster.effects
    if isinstance(effects, Decomposition):
        effects = replace(effects, preparation=replace(effects.preparation, launch_gaps=0.0))
    return replace(forecaster, effects=effects, pattern_evidence=_NO_PATTERN)


def _widened(extents: Floats, earlier: Floats, is_wanted: Flags) -> Floats:
    lows, highs = np.minimum(extents, earlier)[:, 0], np.maximum(extents, earlier)[:, 1]
    return np.where(is_wanted[:, None], np.column_stack([lows, highs]), extents)
