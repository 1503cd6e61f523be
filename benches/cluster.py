"""Two one-thread Dask workers against two local threads: `python -m benches.cluster`."""

from __future__ import annotations

import argparse
import os
import platform
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import polars as pl
import psutil
from distributed import Client, LocalCluster

import polars_setar as ps
import polars_setar.dask as psd
from benches import datasets
from polars_setar import _kernels

N_WORKERS = 2
SHARES = (1 / 4, 1)
PROJECTED_ROWS = 10**10
PROJECTED_WORKERS, PROJECTED_THREADS = 100, 8


@dataclass
class Traffic:
    """What passed between the grower and the shards during one fit."""

    rounds: int = 0
    n_bytes: int = 0
    nodes: int = 0
    driver_seconds: float = 0.0
    """The grower's time between rounds: merging the replies and choosing the splits."""


@dataclass(frozen=True)
class Run:
    n_rows: int
    local_seconds: float
    cluster_seconds: float
    traffic: Traffic
    worker_bytes: int
    difference: float


@contextmanager
def counting_traffic() -> Iterator[Traffic]:
    traffic, fit_remote = Traffic(), _kernels.fit_remote

    def counted_fit(runner: Any, exchange: Callable[..., list[bytes]], *rest: Any) -> Any:
        def counted(commands: list[bytes], queries: bytes) -> list[bytes]:
            seconds, replies = timed(partial(exchange, commands, queries))
            traffic.driver_seconds -= seconds
            traffic.rounds += 1
            traffic.n_bytes += N_WORKERS * sum(map(len, [*commands, queries]))
            traffic.n_bytes += sum(map(len, replies))
            return replies

        seconds, trees = timed(partial(fit_remote, runner, counted, *rest))
        traffic.driver_seconds += seconds
        traffic.nodes += len(trees["feature"])
        return trees

    with mock.patch.object(_kernels, "fit_remote", counted_fit):
        yield traffic


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def peak_bytes() -> int:
    """Needs Linux. The portable `ru_maxrss` would start from the parent's peak."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024


@contextmanager
def local_cluster() -> Iterator[Client]:
    with (
        mock.patch.dict(os.environ, POLARS_MAX_THREADS="1"),
        LocalCluster(
            n_workers=N_WORKERS,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            protocol="tcp://",
            memory_limit=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, direct_to_workers=True) as client,
    ):
        yield client


def write_shards(frame: pl.DataFrame, share: float, folder: Path) -> list[Path]:
    names = frame["unique_id"].unique(maintain_order=True).gather_every(round(1 / share))
    paths = [folder / f"shard-{number}.parquet" for number in range(N_WORKERS)]
    for number, path in enumerate(paths):
        chosen = names.gather_every(N_WORKERS, number).implode()
        frame.filter(pl.col("unique_id").is_in(chosen)).write_parquet(path)
    return paths


def measure(model: ps.SetarTree | ps.SetarForest, paths: list[Path], h: int, repeats: int) -> Run:
    """The best of several fits from Parquet, on new workers that have already done a small one."""
    whole = pl.scan_parquet(paths)
    with local_cluster() as client:
        psd.fit([pl.scan_parquet(path).head(1000) for path in paths], model, client=client)
        idle_bytes = sum(client.run(peak_bytes).values())
        local_times, cluster_times = [], []
        for _ in range(repeats):
            seconds, local = timed(partial(ps.fit, whole, model, h=h, n_threads=N_WORKERS))
            local_times.append(seconds)
            with counting_traffic() as traffic:
                seconds, remote = timed(partial(psd.fit, paths, model, client=client, h=h))
            cluster_times.append(seconds)
            if len(cluster_times) == 1:
                worker_bytes = sum(client.run(peak_bytes).values()) - idle_bytes
    gaps = (local.forecast(h)["forecast"] - remote.forecast(h)["forecast"]).abs()
    n_rows = whole.select(pl.len()).collect().item()
    difference = gaps.to_numpy().max()
    return Run(n_rows, min(local_times), min(cluster_times), traffic, worker_bytes, difference)


def measured_row(name: str, run: Run) -> str:
    traffic = run.traffic
    return (
        f"| {name} | {run.n_rows:,} | {run.local_seconds:.2f} s | "
        f"{run.cluster_seconds:.2f} s | {run.cluster_seconds / run.local_seconds:.2f} | "
        f"{traffic.rounds} | {traffic.nodes:,} | {traffic.n_bytes / traffic.nodes / 1e3:.1f} kB | "
        f"{run.difference:.0e} |"
    )


def projected_row(name: str, run: Run) -> str:
    """Workers' time and memory go by rows; traffic and the driver's time go by shards."""
    more_rows, more_shards = PROJECTED_ROWS / run.n_rows, PROJECTED_WORKERS / N_WORKERS
    driver_seconds = run.traffic.driver_seconds
    core_seconds = (run.cluster_seconds - driver_seconds) * N_WORKERS * more_rows
    seconds = core_seconds / (PROJECTED_WORKERS * PROJECTED_THREADS) + driver_seconds * more_shards
    return (
        f"| {name} | {core_seconds / 3600:.1f} | {seconds:,.0f} s | "
        f"{run.worker_bytes * more_rows / PROJECTED_WORKERS / 1e9:.1f} GB | "
        f"{run.traffic.n_bytes * more_shards / 1e9:.2f} GB |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=datasets.DEFAULT_FOLDER)
    parser.add_argument("--fraction", type=float, default=1.0, help="of the series, for a trial")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ps.SetarWarning)
    panel = datasets.load("m5_2stores", arguments.data)
    print(
        f"Measured on {os.cpu_count()} {platform.machine()} cores with "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, best of {arguments.repeats}:\n\n"
        "| Model | Rows | 2 local threads | 2 workers | Ratio | Rounds | Nodes | Traffic a node "
        "| Largest forecast difference |\n|---|--:|--:|--:|--:|--:|--:|--:|--:|"
    )
    # Made to split every node, this tree has one shape, so its traffic compares across sizes.
    full = ps.SetarTree(lags=panel.lags, stopping="error_reduction", error_threshold=0, max_depth=4)
    models = {
        "`SetarTree`": ps.SetarTree(lags=panel.lags),
        "`SetarTree`, split to depth 4": full,
        "`SetarForest`": ps.SetarForest(lags=panel.lags),
    }
    largest = {}
    for name, model in models.items():
        for share in SHARES:
            with tempfile.TemporaryDirectory() as folder:
                paths = write_shards(panel.train, share * arguments.fraction, Path(folder))
                run = measure(model, paths, panel.h, arguments.repeats)
            print(measured_row(name, run), flush=True)
        largest[name] = run
    print(
        f"\n**Projection, not a measurement:** {PROJECTED_ROWS:,} rows on {PROJECTED_WORKERS} "
        f"workers of {PROJECTED_THREADS} threads, one source each.\n\n"
        "| Model | Core-hours | Time | Memory a worker | Traffic |\n|---|--:|--:|--:|--:|"
    )
    for name, run in largest.items():
        print(projected_row(name, run))


if __name__ == "__main__":
    main()
