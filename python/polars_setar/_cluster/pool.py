"""Which worker holds each shard, and running a step on all of them though workers come and go."""

from __future__ import annotations

import threading
import time
import uuid
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import count
from typing import Any

from polars_setar._cluster.health import PauseWatch, check_versions
from polars_setar._cluster.sources import Source
from polars_setar._cluster.worker import (
    Outcome,
    Step,
    T,
    WorkerTask,
    keep_worker,
    release,
    run_task,
)
from polars_setar._errors import InputError, SetarError
from polars_setar._limits import MAX_THREADS

_POLL_SECONDS = 0.2
_PATIENCE_SECONDS = 120.0
# A shard that is too large for any worker would otherwise kill one after another for ever.
_MOST_LOSSES = 5
_MOST_FETCHES = 64


class WorkerPool:
    """The workers of one call. As a context manager, it frees their shards on the way out."""

    def __init__(self, client: Any, sources: list[Source], n_threads: int | None) -> None:
        self.sources = dict(enumerate(sources))
        self._client = client
        self._n_threads = n_threads
        self._call = uuid.uuid4().hex
        self._task_numbers = count()
        self._homes: dict[int, str] = {}
        self._threads_of: dict[str, int] = {}
        self._keepers: dict[str, Any] = {}
        self._stopped = threading.Event()
        self._fetcher = ThreadPoolExecutor(_MOST_FETCHES, "polars-setar-fetch")

    def __enter__(self) -> WorkerPool:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._fetcher.shutdown(wait=False, cancel_futures=True)
        if self._client.status != "running":
            return
        # A cluster that has gone holds nothing, and must not hide the error that ended the call.
        with suppress(OSError):
            if used := [worker for worker in self._workers() if worker in self._threads_of]:
                self._client.run(release, self._call, workers=used, on_error="ignore")
            self._client.cancel(list(self._keepers.values()))

    def stop(self) -> None:
        """Make `run` raise KeyboardInterrupt, on whichever thread it is waiting."""
        self._stopped.set()

    def dismiss(self, shard: int) -> None:
        del self.sources[shard]
        self._homes.pop(shard, None)

    def run(
        self, step: Step[T], only: Iterable[int] | None = None, *, afresh: Step[T] | None = None
    ) -> dict[int, T]:
        """Each shard's result, in order. A worker given a new shard runs `afresh` if it is set."""
        shards = sorted(self.sources if only is None else only)
        results: dict[int, T] = {}
        losses: Counter[int] = Counter()
        while waiting := [shard for shard in shards if shard not in results]:
            outcome = self._round(self._tasks(waiting, step, afresh or step))
            if outcome.errors:
                raise self._blamed(*min(outcome.errors.items()))
            results |= outcome.results
            for shard in waiting:
                if shard not in results:
                    del self._homes[shard]
                    losses[shard] += 1
                    if losses[shard] == _MOST_LOSSES:
                        raise SetarError(
                            f"{_MOST_LOSSES} workers in a row were lost while they held "
                            f"{self.sources[shard].name}; they may be running out of memory, so "
                            "give them more, or use more workers and smaller sources"
                        )
        return {shard: results[shard] for shard in shards}

    def _blamed(self, shard: int, error: Exception) -> Exception:
        if isinstance(error, InputError):
            return InputError(f"in {self.sources[shard].name}, {error}")
        return error

    def _workers(self) -> dict[str, int]:
        """The number of threads of each worker that is alive."""
        return dict(self._client.nthreads())

    def _tasks(self, shards: list[int], step: Step[T], afresh: Step[T]) -> dict[str, WorkerTask]:
        homeless = [shard for shard in shards if shard not in self._homes]
        if homeless:
            self._give_homes(homeless)
        loads: dict[str, dict[int, Source | None]] = {}
        new = {shard: self.sources[shard] for shard in homeless}
        for shard in shards:
            loads.setdefault(self._homes[shard], {})[shard] = new.get(shard)
        return {
            worker: WorkerTask(
                self._call,
                self._n_threads or min(self._threads_of[worker], MAX_THREADS),
                afresh if any(load.values()) else step,
                load,
            )
            for worker, load in loads.items()
        }

    def _give_homes(self, shards: list[int]) -> None:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not (workers := self._workers()):
            if "any" not in self._keepers:
                # A cluster that adapts starts a worker only for a task that is waiting.
                self._keepers["any"] = self._client.submit(int, key=f"setar-{self._call}-wake")
            if time.monotonic() > deadline:
                raise SetarError(f"the cluster has had no worker for {_PATIENCE_SECONDS:g} seconds")
            if self._stopped.wait(_POLL_SECONDS):
                raise KeyboardInterrupt
        self._keepers.pop("any", None)
        if new := [worker for worker in workers if worker not in self._threads_of]:
            check_versions(self._client, new)
        self._threads_of |= workers
        held = Counter(self._homes.values())
        for shard in shards:
            home = min(workers, key=lambda worker: (held[worker] + 1) / workers[worker])
            self._homes[shard] = home
            held[home] += 1
            if home not in self._keepers:
                self._keepers[home] = self._submit(keep_worker, self._call, home, priority=1)

    def _submit(self, task: Any, argument: object, worker: str, priority: int = 0) -> Any:
        key = f"setar-{self._call}-{next(self._task_numbers)}"
        return self._client.submit(
            task, argument, key=key, workers=[worker], allow_other_workers=False, priority=priority
        )

    def _round(self, tasks_by_worker: dict[str, WorkerTask]) -> Outcome:
        """What came back from the workers that lived to answer."""
        tasks = {w: self._submit(run_task, task, w) for w, task in tasks_by_worker.items()}
        # Dask waits for ever on a task whose only worker has gone, so other threads do the waiting.
        pending: dict[Future[Outcome], str] = {
            self._fetcher.submit(_fetch, task): worker for worker, task in tasks.items()
        }
        merged, unanswered, pauses = Outcome(), dict(tasks), PauseWatch(self._client)
        try:
            while pending:
                done, _ = wait(pending, _POLL_SECONDS)
                if self._stopped.is_set():
                    raise KeyboardInterrupt
                for fetch in done:
                    outcome = fetch.result()
                    merged.results |= outcome.results
                    merged.errors |= outcome.errors
                    del unanswered[pending.pop(fetch)]
                if pending:
                    pauses.check(pending.values())
                    alive = self._workers()
                    for fetch, worker in list(pending.items()):
                        if worker not in alive:
                            del pending[fetch]
                            unanswered.pop(worker).cancel()
        finally:
            if unanswered and self._client.status == "running":
                self._client.cancel(list(unanswered.values()))
        return merged


def _fetch(task: Any) -> Outcome:
    # Dask is an extra, so the package must import without it.
    from distributed import KilledWorker

    try:
        outcome: Outcome = task.result()
    except KilledWorker:
        return Outcome()
    return outcome
