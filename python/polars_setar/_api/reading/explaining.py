"""Each forecast as its series' level and effects."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from polars_setar._api.reading.choosing import state_of_some
from polars_setar._api.reading.parts import VALUE, part_columns, parts_frame
from polars_setar._data.frames.columns import Frame
from polars_setar._data.frames.output import Request
from polars_setar._data.panel import Floats, Ints
from polars_setar._models.effects import Parts
from polars_setar._models.wording import FORECAST, LEVEL
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.forecasting import future_of, outlooks_of
from polars_setar._pipeline.series import Series


def explanation(
    series: Series, h: int, future: Frame | None, chosen: Ints, runtime: Runtime
) -> pl.DataFrame:
    """`chosen` numbers the series to explain, in order."""
    part_columns(series.layout.spec, "explain")
    if len(chosen) == len(series.state.ids) or series.layout.spec.hierarchy:
        # In a hierarchy, each forecast depends on all the others.
        return _explained(series, h, future, chosen, runtime)

    start = series.start()
    start = start._replace(origins=start.origins.take(chosen))
    notes = replace(series.notes, bits=series.notes.bits[chosen])
    state = state_of_some(series.state, chosen)
    some = series._replace(state=state, notes=notes, start=lambda: start)
    frame = _explained(some, h, future, np.arange(len(chosen), dtype=np.int64), runtime)
    series.notes.bits[chosen] = notes.bits
    return frame


def _explained(
    series: Series, h: int, future: Frame | None, shown: Ints, runtime: Runtime
) -> pl.DataFrame:
    forecaster, origins, _ = series.start()
    effects, infos = forecaster.effects, forecaster.infos
    n_parts = len(effects.part_names(infos)) + 2 if effects else 2
    request = Request(h, (), (), VALUE)
    request.check_size(len(shown) * n_parts, len(infos))
    horizon, start, totals = series.plan(request, future)
    point = outlooks_of(start, horizon, totals, series.notes, runtime, is_point_only=True)[0].point
    parts = Parts(point, {}, np.ones(len(point), dtype=np.bool_))
    if effects:
        ahead = future_of(forecaster, horizon)
        parts = effects.parts(origins.state_of("effects"), infos, ahead, point, runtime)

    named: dict[str, Floats] = {LEVEL: parts.level, **parts.effects, FORECAST: point}
    of_series = shown.repeat(h)
    return parts_frame(
        series.layout,
        series.state.ids,
        of_series,
        horizon.ticks[shown].reshape(-1),
        {name: values[shown].reshape(-1) for name, values in named.items()},
        parts.is_factor[of_series],
    )
