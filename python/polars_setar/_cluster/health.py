"""Checks on workers that would otherwise hang a call, or quietly compute something else."""

from __future__ import annotations

import pkgutil
import time
from collections.abc import Iterable
from typing import Any

from polars_setar import _kernels
from polars_setar._errors import SetarError

_PAUSED_SECONDS = 6.0
_CHECK_SECONDS = 1.0
# Dask pauses a worker at 80% of its limit, and training takes about as much again as the rows.
_HEADROOM = 2.5


def check_versions(client: Any, workers: list[str]) -> None:
    """Through the standard library, since another version could not load a function of ours."""
    name = "polars_setar._kernels:VERSION"
    found = client.run(pkgutil.resolve_name, name, workers=workers, on_error="return")
    for worker, version in sorted(found.items()):
        # A worker that has just gone is the pool's to replace.
        if version != _kernels.VERSION and not isinstance(version, OSError):
            theirs = f"version {version}" if isinstance(version, str) else "an older one, or none"
            raise SetarError(
                f"this is polars-setar {_kernels.VERSION}, but the worker {worker} has {theirs}; "
                "install the same version on every worker"
            )


class PauseWatch:
    """Dask cannot spill our shards, so a worker that they have paused would never resume."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._due = time.monotonic() + _CHECK_SECONDS
        self._since: dict[str, float] = {}

    def check(self, awaited: Iterable[str]) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + _CHECK_SECONDS
        workers = self._client.sync(self._client.scheduler.identity)["workers"]
        self._since = {
            worker: self._since.get(worker, now)
            for worker in awaited
            if worker in workers
            and workers[worker]["status"] == "paused"
            and not workers[worker]["metrics"].get("task_counts", {}).get("executing")
        }
        for worker, since in self._since.items():
            if now - since > _PAUSED_SECONDS:
                held = workers[worker]["metrics"]["memory"] / 2**20
                limit = (workers[worker]["memory_limit"] or 0) / 2**20
                raise SetarError(
                    f"Dask has paused the worker {worker}, which holds {held:,.0f} MiB of its "
                    f"{limit:,.0f} MiB of memory. It needs about {_HEADROOM * held:,.0f} MiB; "
                    "raise memory_limit, or add workers to share the sources"
                )
