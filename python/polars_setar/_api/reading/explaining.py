"""Each forecast as its series' level and effects."""

from __future__ import annotations

import numpy as np
import polars as pl

from polars_setar._api.reading.effects import names_of
from polars_setar._data.frames.columns import Frame
from polars_setar._data.frames.output import Request, number_column, reserve
from polars_setar._data.panel import Future
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.forecasting import Series, outlooks_of


def explanation(series: Series, h: int, future: Frame | None, runtime: Runtime) -> pl.DataFrame:
    spec, ids = series.layout.spec, series.state.ids
    reserve(["part", "value"], (*spec.id_col, spec.time_col), "explain")
    forecaster, origins, _ = series.start()
    effects, parts = forecaster.effects, {}
    names = names_of(effects.terms, forecaster.infos, ["level", "forecast"]) if effects else []
    request = Request(h, (), (), "value")
    request.check_size(len(ids) * (len(set(names)) + 2), len(forecaster.infos))
    horizon, start, totals = series.plan(request, future)
    point = outlooks_of(start, horizon, totals, series.notes, runtime, is_point_only=True)[0].point
    level = point
    if effects:
        ahead, is_factor = (
            Future(h, horizon.columns, horizon.times()),
            effects.settings.mode == "factor",
        )
        for name in dict.fromkeys(names):
            alone, state = effects.only(
                [other == name for other in names], origins.state_of("effects")
            )
            restore = alone.ahead(state, forecaster.infos, ahead, runtime)[1]
            parts[name] = part = restore(np.full(point.shape, 1.0 * is_factor), with_season=True)
            level = level / np.where(part > 0, part, np.nan) if is_factor else level - part
    values = np.stack([level, *parts.values(), point], axis=2)
    of_series, step, part_number = np.indices(values.shape, dtype=np.int64).reshape(3, -1)
    columns = ids.take(of_series)
    columns[spec.time_col] = series.layout.timeline.format.write(horizon.ticks[of_series, step])
    labels = pl.Series(["level", *parts, "forecast"]).gather(part_number)
    return pl.DataFrame(columns | {"part": labels, "value": number_column(values)})
