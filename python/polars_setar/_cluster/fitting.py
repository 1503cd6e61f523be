"""From sources to a trained model."""

from __future__ import annotations

from functools import partial

from polars_setar._cluster.agreement import agree
from polars_setar._cluster.pool import WorkerPool
from polars_setar._cluster.shards import ClusterShards
from polars_setar._cluster.worker_shard import PanelLayout, WorkerShard
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.spec import DataSpec
from polars_setar._fit.training import train
from polars_setar._models.options import Model
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.steps import naming_series, remarks_on, series_ends
from polars_setar._pipeline.trained import SeriesEnds, Trained
from polars_setar._predict.forecaster import Forecaster


def fit_shards(
    pool: WorkerPool, spec: DataSpec, model: Model, h: int | None, runtime: Runtime
) -> Trained:
    ids, timeline, latest = agree(pool, spec)
    agreed = PanelLayout(model, Layout(spec, timeline, ()), latest)
    infos = Layout.merge(list(pool.run(partial(_own_layout, agreed)).values())).infos
    agreed = agreed._replace(layout=Layout(spec, timeline, infos))
    with naming_series(ids):
        if spec.censored_col:
            shards = ClusterShards(pool, agreed, runtime)
            pilot = train(model, shards, agreed.layout, h, calibrate=False)
            agreed = agreed._replace(pilot=pilot.effects)
        shards = ClusterShards(pool, agreed, runtime)
        forecaster = train(model, shards, agreed.layout, h, calibrate=True)
    ends = pool.run(partial(_series_ends, agreed, forecaster))
    series = SeriesEnds.concat(list(ends.values()))
    series.report.notes.remarks = remarks_on(forecaster, agreed.layout, series.state)
    return Trained(model, agreed.layout, forecaster, series)


def _own_layout(agreed: PanelLayout, held: WorkerShard, _: Runtime) -> Layout:
    return held.own_history(agreed).layout


def _series_ends(
    agreed: PanelLayout, forecaster: Forecaster, held: WorkerShard, runtime: Runtime
) -> SeriesEnds:
    return series_ends(held.training_history(agreed), forecaster, runtime)
