"""Lost workers, Ctrl-C, and files that are read or changed in the middle of a call."""

import _thread
import os
import pickle
import signal
import time

import distributed
import polars as pl
import pytest

import polars_setar as ps
import polars_setar.dask as psd
from polars_setar._cluster import forecasting, pool, worker
from polars_setar._cluster.sources import Source
from polars_setar._cluster.worker_shard import WorkerShard
from tests.cluster.helpers import (
    FEATURES,
    FOREST,
    HISTORY,
    H,
    assert_agree,
    assert_as_local,
    split,
    watching_rounds,
    written,
)
from tests.frame_helpers import (
    TREE,
    at,
    days,
    noisy,
    refused,
    shuffled,
    with_value,
)


def kill_a_worker(client):
    os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)


def forget_shards(client):
    """Leaves the workers as they would be after a restart at the same address."""

    def forget():
        from polars_setar._cluster import worker

        worker._kept.clear()

    client.run(forget)


def test_the_output_folder_can_be_read_while_a_file_is_being_written(tmp_path, monkeypatch):
    held, folder, listings = WorkerShard(Source(0, "unused")), tmp_path / "out", []
    held.forecast, sync = HISTORY, os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: listings.append(os.listdir(folder)) or sync(file))
    for _ in range(2):
        forecasting._write(str(folder), None, held, None)
    assert listings == [[], ["forecast-00000.parquet"]]
    assert os.listdir(tmp_path) == ["out"]


@pytest.mark.parametrize("lose", [kill_a_worker, forget_shards])
def test_a_loss_in_mid_fit_gives_the_same_model(client, tmp_path, lose):
    labelled = HISTORY.with_columns(pl.col("event").cast(pl.Categorical))
    sources = written(split(labelled, 5), tmp_path)
    with watching_rounds() as rounds:
        calm = psd.fit(sources, FOREST, client=client, **FEATURES)
    assert len(rounds) > 10
    with watching_rounds(lambda number: number == 5 and lose(client)):
        shaken = psd.fit(sources, FOREST, client=client, **FEATURES)
    assert pickle.dumps(shaken) == pickle.dumps(calm)


def test_a_loss_before_writing_gives_the_same_files(client, tmp_path, monkeypatch):
    fitted, run = ps.fit(noisy(), TREE), pool.WorkerPool.run

    def run_after_a_loss(*args, **kwargs):
        forget_shards(client)
        return run(*args, **kwargs)

    monkeypatch.setattr(pool.WorkerPool, "run", run_after_a_loss)
    paths = psd.forecast(split(noisy(), 3), fitted, H, client=client, output=tmp_path)
    assert_agree(pl.read_parquet(paths), fitted.forecast(H))


def test_a_source_may_be_reordered_but_not_changed(client, tmp_path):
    sources = written(split(noisy(), 2), tmp_path)

    def fit_rewriting(change):
        def before(number):
            if number == 1:
                change(pl.read_parquet(sources[1].read_bytes())).write_parquet(sources[1])
                forget_shards(client)

        with watching_rounds(before):
            return psd.fit(sources, TREE, client=client)

    expected = ps.fit(noisy(), TREE).forecast(H)
    assert_agree(fit_rewriting(shuffled).forecast(H).sort("unique_id", "ds"), expected)
    with refused("shard-1.parquet", "changed between two reads"):
        fit_rewriting(lambda frame: with_value(frame, at("13", days(9)[-1]), 0.0))


def test_a_shard_that_is_always_lost_ends_the_fit(client, monkeypatch):
    monkeypatch.setattr(pool, "_fetch", lambda task: worker.Outcome())
    with pytest.raises(ps.SetarError, match=r"workers in a row were lost .* sources\[0\]"):
        psd.fit([noisy()], TREE, client=client)


@pytest.fixture
def ctrl_c():
    """A shell's background job ignores SIGINT, and Python then installs no handler."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_stops_a_round_that_would_never_end(client, ctrl_c):
    gate, blockers = distributed.Event(), []

    def block_and_interrupt(number):
        if number == 1:
            for address in client.nthreads():
                blockers.append(client.submit(gate.wait, workers=[address], pure=False))
            while not all(client.processing().values()):
                time.sleep(0.01)
            _thread.interrupt_main()

    try:
        with watching_rounds(block_and_interrupt) as rounds, pytest.raises(KeyboardInterrupt):
            psd.fit(split(HISTORY, 2), TREE, client=client)
    finally:
        gate.set()
    assert len(rounds) == 1
    assert all(client.gather(blockers))
    assert_as_local(client, [noisy()])
