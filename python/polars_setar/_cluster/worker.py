"""The one task that workers run, and the shards that they keep from one task to the next.

Shards live in this module, not in Dask's results, which Dask may spill, copy or move.
"""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from polars_setar._cluster.sources import Source
from polars_setar._cluster.worker_shard import WorkerShard
from polars_setar._data.panel import SeriesError
from polars_setar._errors import SetarError
from polars_setar._native.runtime import Runtime

T = TypeVar("T")
Step = Callable[[WorkerShard, Runtime], T]


class ForgottenError(Exception):
    """The worker lacks what it was given earlier, as after a restart at the same address."""


@dataclass(frozen=True)
class WorkerTask:
    call: str
    n_threads: int
    step: Step[Any]
    shards: dict[int, Source | None]
    """A source for each shard that is new to this worker."""


@dataclass
class Outcome:
    results: dict[int, Any] = field(default_factory=dict)
    errors: dict[int, Exception] = field(default_factory=dict)
    """Carried as values, or Dask would log a user's mistake as a failure of the worker."""


@dataclass
class _Kept:
    runtime: Runtime
    shards: dict[int, WorkerShard] = field(default_factory=dict)


_KEEPER_SECONDS = 0.2
_lock = threading.Lock()
_kept: dict[str, _Kept] = {}
# A task that was queued when its call ended must not fill the cache again.
_ended: deque[str] = deque(maxlen=1024)


def run_task(task: WorkerTask) -> Outcome:
    """Shards that the outcome does not mention have to be given out again."""
    outcome = Outcome()
    with _lock:
        if task.call in _ended:
            return outcome
        if task.call not in _kept:
            _kept[task.call] = _Kept(Runtime(task.n_threads, False))
        kept = _kept[task.call]
    for shard, source in task.shards.items():
        if source is not None:
            kept.shards[shard] = WorkerShard(source)
        if shard not in kept.shards:
            continue
        try:
            outcome.results[shard] = task.step(kept.shards[shard], kept.runtime)
        except ForgottenError:
            del kept.shards[shard]
        except (SetarError, SeriesError, OSError) as error:
            outcome.errors[shard] = error
            break
        except KeyboardInterrupt:
            # This is how a kernel stops after `release`. Dask would shut the worker down on it.
            if task.call not in _ended:
                raise
        if task.call in _ended:
            break
    return outcome


def release(call: str) -> None:
    """Stop a call's kernels and free its shards."""
    with _lock:
        _ended.append(call)
        kept = _kept.pop(call, None)
    if kept is not None:
        kept.runtime.cancel()


def keep_worker(call: str) -> None:
    """A task that lasts as long as the call, since Dask retires no worker that is running one."""
    # Dask is an extra, so the package must import without it.
    from distributed import get_worker, secede

    worker = get_worker()
    key = worker.get_current_task()
    secede()  # type: ignore[no-untyped-call, unused-ignore]
    while call not in _ended and worker.status.name in ("running", "paused"):
        if (task := worker.state.tasks.get(key)) is None or task.state == "cancelled":
            # The caller has gone without a word.
            return release(call)
        time.sleep(_KEEPER_SECONDS)
