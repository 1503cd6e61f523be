"""Clusters that pause, start from nothing, or scale down."""

import time

import dask
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_setar as ps
import polars_setar.dask as psd
from polars_setar._cluster import health, pool
from tests.cluster.helpers import HISTORY, split, watching_rounds
from tests.clusters import local_cluster
from tests.frame_helpers import TREE


def test_a_worker_that_is_paused_for_memory_fails_with_the_size_that_it_needs(monkeypatch):
    monkeypatch.setattr(health, "_PAUSED_SECONDS", 1.0)
    row = pl.int_range(250_000)
    sources = [
        pl.LazyFrame().select(unique_id=1000 * n + row // 250, ds=row % 250, y=row.sin())
        for n in range(70)
    ]
    # Otherwise whether it is paused or killed first would be a race.
    never_killed = dask.config.set({"distributed.worker.memory.terminate": False})
    with (
        never_killed,
        local_cluster(n_workers=1, memory_limit="400MiB") as client,
        pytest.raises(ps.SetarError, match=r"paused .* of its 400 MiB .* needs about [0-9,]+ MiB"),
    ):
        psd.fit(sources, TREE, client=client)


def test_an_adaptive_cluster_starts_from_zero_and_keeps_the_worker_that_holds_shards(monkeypatch):
    monkeypatch.setattr(pool, "_PATIENCE_SECONDS", 40.0)
    with local_cluster(n_workers=0) as client:
        client.cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=5)
        workers = []

        def dawdle(number):
            time.sleep(2.0 * (number == 1))
            workers.append(tuple(client.nthreads()))

        with watching_rounds(dawdle):
            fitted = psd.fit(split(HISTORY, 2), TREE, client=client)
        assert len(set(workers)) == len(workers[0]) == 1
        deadline = time.monotonic() + 30
        while client.nthreads():
            assert time.monotonic() < deadline, "the worker is still held after the call"
            time.sleep(0.1)
    assert_frame_equal(fitted.forecast(3), ps.fit(HISTORY, TREE).forecast(3))
