"""The engine's `Shards`, for a panel that workers hold."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from polars_setar import _kernels
from polars_setar._cluster.pool import WorkerPool
from polars_setar._cluster.worker import ForgottenError
from polars_setar._cluster.worker_shard import Derivation, Growing, PanelLayout, WorkerShard
from polars_setar._data.panel import ColumnInfo, Panel
from polars_setar._native.design import Design, DirectDesign, Growth
from polars_setar._native.runtime import Runtime
from polars_setar._native.trees import Trees

P = ParamSpec("P")
T = TypeVar("T")

# What all shards together may send in one round, and the most that any one of them may.
ROUND_BYTES = 256 * 2**20
REPLY_BYTES = 32 * 2**20
_SIGNAL_SECONDS = 0.1


@dataclass(frozen=True)
class ClusterShards:
    pool: WorkerPool
    agreed: PanelLayout
    runtime: Runtime
    derivations: tuple[Derivation, ...] = ()

    @property
    def infos(self) -> tuple[ColumnInfo, ...]:
        return self.agreed.layout.infos

    def map(
        self, task: Callable[Concatenate[Panel, Runtime, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> list[T]:
        return list(
            self.pool.run(
                partial(_apply, self.agreed, self.derivations, task, args, kwargs)
            ).values()
        )

    def derive(
        self,
        task: Callable[Concatenate[Panel, Runtime, P], Panel],
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> ClusterShards:
        step = Derivation(uuid.uuid4().int, task, args, kwargs)
        return replace(self, derivations=(*self.derivations, step))

    def grow(self, design: Design | DirectDesign, growth: Growth) -> Trees:
        serve = partial(_serve, self.agreed, self.derivations, uuid.uuid4().int, design)
        sent: list[bytes] = []

        def exchange(commands: list[bytes], queries: bytes) -> list[bytes]:
            step = partial(serve, len(sent), commands, queries)
            sent.extend(commands)
            replies = self.pool.run(step, afresh=partial(serve, 0, sent, queries))
            return [replies.pop(shard).tobytes() for shard in list(replies)]

        reply_bytes = min(ROUND_BYTES // len(self.pool.sources), REPLY_BYTES)
        runner = self.runtime.runner
        # Interrupted itself, the grower would wait for the round under way, however long. So it
        # runs on another thread, and this one is free to call the round off.
        with ThreadPoolExecutor(1, "polars-setar-grow") as thread:
            try:
                grown = thread.submit(
                    _kernels.fit_remote, runner, exchange, design, growth, reply_bytes
                )
                while not grown.done():
                    wait([grown], _SIGNAL_SECONDS)
            except BaseException:
                self.pool.stop()
                self.runtime.cancel()
                raise
        return Trees(**grown.result())


def _apply(
    agreed: PanelLayout,
    derivations: tuple[Derivation, ...],
    task: Callable[..., T],
    args: tuple[Any, ...],
    kwargs: dict[str, Any],
    held: WorkerShard,
    runtime: Runtime,
) -> T:
    held.growing = None
    return task(held.panel(agreed, derivations, runtime), runtime, *args, **kwargs)


def _serve(
    agreed: PanelLayout,
    derivations: tuple[Derivation, ...],
    number: int,
    design: Design | DirectDesign,
    n_earlier: int,
    commands: list[bytes],
    queries: bytes,
    held: WorkerShard,
    runtime: Runtime,
) -> NDArray[np.uint8]:
    """`commands` follow `n_earlier` others. The shard takes those that it has not had yet."""
    if held.growing is None or held.growing.number != number:
        held.growing = None
        panel = held.panel(agreed, derivations, runtime)
        held.growing = Growing(number, panel, _kernels.Shard(runtime.runner, panel, design))
    growing = held.growing
    if growing.n_commands < n_earlier:
        raise ForgottenError
    new = commands[growing.n_commands - n_earlier :]
    reply = growing.shard.serve(runtime.runner, growing.panel, new, queries)
    growing.n_commands += len(new)
    # Dask sends an array as it is, where it would copy bytes into a pickle.
    return np.frombuffer(reply, np.uint8)
