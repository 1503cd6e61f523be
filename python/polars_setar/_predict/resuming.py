"""Where forecasts start, given each series' latest rows and where they started before."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polars_setar._data.panel import Flags, Floats, Ints, Panel
from polars_setar._models.anomalies import Anomalies
from polars_setar._models.origins import Origins
from polars_setar._native.runtime import Runtime
from polars_setar._predict.forecaster import Forecaster

# Rows that are started at a time, which bounds the memory of their copies.
_BLOCK_ROWS = 2**18
# Evidence for an exact pattern that no series has.
_NO_PATTERN = (2**31, 2**31)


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
    continuing, first = replace(forecaster, pattern_evidence=_NO_PATTERN), 0
    for block in panel.take(goes_on).blocks(_BLOCK_ROWS) if len(continued) else []:
        known = before.take(continued[first : first + block.n_series]).state_of("effects")
        parts.append(
            continuing.start(block, runtime, known if forecaster.holds_own_effects else None)
        )
        first += block.n_series

    series = np.concatenate([fresh, continued])
    origins = Origins.concat([part for part, _ in parts]).take(series.argsort())
    found = Anomalies.concat([part for _, part in parts], [len(part.lengths) for part, _ in parts])
    found = replace(found, series=series[found.series])
    # Zeros that lead rows from the middle of a history are left out like those before a launch.
    is_real = ~(found.are("before launch") & goes_on[found.series])
    anomalies = Anomalies.merge([Anomalies(*(each[is_real] for each in vars(found).values()))])
    # One that was launched within the panel has no earlier steps that count.
    has_past = goes_on | (is_cut & (origins.lengths == panel.lengths))
    lengths = np.where(has_past, n_steps, origins.lengths)
    extents = origins.extents
    if forecaster.holds_own_effects:
        # The filter is least sure of the first kept rows, so only the latest may widen the range.
        latest = np.column_stack([origins.tails.min(axis=1), origins.tails.max(axis=1)])
        extents = np.where(goes_on[:, None], latest, extents)
    extents = _widened(extents, before.extents, has_past)
    states = dict(origins.states)
    if forecaster.effects:
        name = "effects/extents"
        states[name] = _widened(states[name], before.states[name], is_cut)
    return replace(origins, lengths=lengths, extents=extents, states=states), anomalies


def _widened(extents: Floats, earlier: Floats, is_wanted: Flags) -> Floats:
    lows, highs = np.minimum(extents, earlier)[:, 0], np.maximum(extents, earlier)[:, 1]
    return np.where(is_wanted[:, None], np.column_stack([lows, highs]), extents)
