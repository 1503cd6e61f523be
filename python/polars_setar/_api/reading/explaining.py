"""Each forecast as its series' level and effects."""

from __future__ import annotations

import numpy as np
import polars as pl

from polars_setar._data.frames.columns import Frame
from polars_setar._data.frames.output import Request, number_column, reserve
from polars_setar._models.effects import Parts
from polars_setar._models.wording import FORECAST, LEVEL, giving_way
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.forecasting import future_of, outlooks_of
from polars_setar._pipeline.series import Series


def explanation(series: Series, h: int, future: Frame | None, runtime: Runtime) -> pl.DataFrame:
    spec, ids = series.layout.spec, series.state.ids
    reserve(["part", "value"], (*spec.id_col, spec.time_col), "explain")
    forecaster, origins, _ = series.start()
    effects, infos = forecaster.effects, forecaster.infos
    n_parts = len(effects.part_names(infos)) + 2 if effects else 2
    request = Request(h, (), (), "value")
    request.check_size(len(ids) * n_parts, len(infos))
    horizon, start, totals = series.plan(request, future)
    point = outlooks_of(start, horizon, totals, series.notes, runtime, is_point_only=True)[0].point
    parts = Parts(point, {}, np.ones(len(point), dtype=np.bool_))
    if effects:
        ahead = future_of(forecaster, horizon)
        parts = effects.parts(origins.state_of("effects"), infos, ahead, point, runtime)

    values = np.stack([parts.level, *parts.effects.values(), point], axis=2)
    of_series, step, part_number = np.indices(values.shape, dtype=np.int64).reshape(3, -1)
    columns = ids.take(of_series)
    columns[spec.time_col] = series.layout.timeline.format.write(horizon.ticks[of_series, step])
    columns["part"] = pl.Series([LEVEL, *parts.effects, FORECAST]).gather(part_number)
    columns["value"] = number_column(values)
    kinds = pl.Series(["shift", "factor"]).gather(parts.is_factor[of_series].astype(np.int64))
    return pl.DataFrame(columns | {giving_way("kind", columns): kinds})
