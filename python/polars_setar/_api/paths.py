"""Sample paths: futures drawn from a model's distribution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_setar._checks import whole_number
from polars_setar._data.frames.columns import Frame
from polars_setar._data.frames.future import check_future
from polars_setar._data.frames.output import Request, checked_horizon, number_column, reserve
from polars_setar._data.frames.overrides import Overrides
from polars_setar._errors import InputError
from polars_setar._kernels import series_keys
from polars_setar._limits import MAX_FORECAST_ROWS
from polars_setar._models.intervals.outlook import Copula
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.forecasting import outlooks_of
from polars_setar._pipeline.launching import check_can_lend, mixed_paths
from polars_setar._pipeline.series import Series
from polars_setar._pipeline.trained import Trained

PATH_COLUMNS = {"path": pl.Int32(), "forecast": pl.Float64()}


@dataclass(frozen=True)
class PathRequest:
    distribution: Copula
    h: int
    n_paths: int
    future: Frame | None
    new_series: Frame | None
    seed: int
    overrides: Overrides | None

    @classmethod
    def checked(
        cls,
        trained: Trained,
        h: int,
        n_paths: int,
        future: Frame | None,
        new_series: Frame | None,
        seed: int,
        overrides: Frame | None,
    ) -> PathRequest:
        distribution = trained.forecaster.copula("sample paths")
        spec = trained.layout.spec
        reserve(PATH_COLUMNS, (*spec.id_col, spec.time_col), "sample_paths")
        check_future(future, spec, trained.forecaster.left_out)
        check_can_lend(new_series, trained.model, spec, trained.forecaster)
        n_paths = whole_number("n_paths", n_paths, 1, MAX_FORECAST_ROWS)
        seed = whole_number("seed", seed, 0, 2**64 - 1)
        changes = Overrides.checked(overrides, spec)
        return cls(distribution, checked_horizon(h), n_paths, future, new_series, seed, changes)

    def draw(self, series: Series, runtime: Runtime) -> pl.DataFrame:
        layout, h, n_paths = series.layout, self.h, self.n_paths
        request = Request(h, (), (), "forecast", overrides=self.overrides)
        newcomers = series.newcomers(self.new_series, request, self.future)
        state = newcomers.series.everyone if newcomers else series.state
        n_series, n_known = len(state.ids), len(series.state.ids)
        if (n_rows := n_series * n_paths * h) > MAX_FORECAST_ROWS:
            raise InputError(
                f"n_paths={n_paths} and h={h} for {n_series:,} series make {n_rows:,} rows, above "
                f"the limit of {MAX_FORECAST_ROWS:,}; ask for fewer, or for the series in batches"
            )
        picks = series.picks(request, newcomers)
        horizon, start, totals = series.plan(request, self.future)
        outlook, _ = outlooks_of(start, horizon, totals, series.notes, runtime, is_point_only=False)
        values_at = self.distribution.values_at(start.origins, outlook)
        # Drawn in the order of the keys, so that the order of the rows cannot matter.
        order = np.argsort(series_keys(state.ids.texts()), kind="stable")
        is_category = [info.levels is not None for info in layout.infos_of("static")]
        groups = state.static[np.array(is_category, dtype=np.bool_)][:, order].astype(np.int64) + 1
        random = np.random.Generator(np.random.PCG64(self.seed))
        values, scores = np.empty((n_series, n_paths, h)), np.empty((n_series, h))
        for path in range(n_paths):
            scores[order] = self.distribution.dependence.draw(random, groups, h)
            values[:n_known, path] = values_at(scores[:n_known])
            values[n_known:, path] = scores[n_known:]
        ticks = horizon.ticks
        if newcomers:
            chances = np.empty((n_series, n_paths))
            chances[order] = random.random(chances.shape)
            parts = series.lend(newcomers, runtime)
            values[n_known:] = mixed_paths(
                start.forecaster, parts, values[n_known:], chances[n_known:]
            )
            ticks = np.vstack([ticks, newcomers.horizon.ticks])
        if picks is not None:
            change = series.change(picks, outlook.point, newcomers, runtime)
            medians = np.vstack([values_at(0.0), change.before[n_known:]])
            change = change.with_medians(medians)
            for path in range(n_paths):
                values[:, path] = change.applied_to(values[:, path])

        columns = state.ids.take(
            pl.Series(np.repeat(np.arange(n_series, dtype=np.uint32), n_paths * h))
        )
        ticks = np.broadcast_to(ticks[:, None], values.shape).reshape(-1)
        columns[layout.spec.time_col] = layout.timeline.format.write(ticks)
        paths = np.broadcast_to(np.arange(n_paths, dtype=np.int32)[:, None], values.shape)
        return pl.DataFrame(
            columns | {"path": paths.reshape(-1), "forecast": number_column(values)}
        )
