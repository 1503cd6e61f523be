"""The threads, instruction set and progress bar of one call."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar

import polars as pl

from polars_setar import _kernels
from polars_setar._checks import one_of, whole_number
from polars_setar._limits import MAX_THREADS

T = TypeVar("T")

_QUIET_SECONDS = 2.0
# Each job holds buffers of its own.
_MOST_CALLERS = 4


@lru_cache(maxsize=4)
def _pool(n_threads: int, process: int) -> _kernels.Pool:
    """`process` is in the key because a forked child inherits the pool but not its threads."""
    return _kernels.Pool(n_threads)


def _is_interactive() -> bool:
    isatty = getattr(sys.stderr, "isatty", None)
    return "ipykernel" in sys.modules or bool(isatty and isatty())


class Runtime:
    """Runs kernels. As a context manager, it takes its progress bar down on the way out."""

    def __init__(
        self, n_threads: int | None = None, progress: bool | None = None, *, waits: bool = False
    ) -> None:
        """One that `waits` for a cluster has its own threads. Workers in this process use the
        shared ones, and would otherwise queue behind the kernel that is waiting for them."""
        one_of("progress", progress, [None, True, False])
        if n_threads is None:
            n_threads = min(pl.thread_pool_size(), MAX_THREADS)
        self._n_threads = whole_number("n_threads", n_threads, 1, MAX_THREADS)
        pool = _kernels.Pool(self._n_threads) if waits else _pool(self._n_threads, os.getpid())
        available = _kernels.instruction_sets()
        instruction_set = os.environ.get("POLARS_SETAR_SIMD") or available[-1]
        one_of("POLARS_SETAR_SIMD", instruction_set, available)
        self._bar = None
        if progress or (progress is None and _is_interactive()):
            self._bar = _Bar(0.0 if progress else _QUIET_SECONDS)
        self.runner = _kernels.Runner(pool, instruction_set, self._bar.show if self._bar else None)

    def __enter__(self) -> Runtime:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.close()

    def cancel(self) -> None:
        """Make the running kernel, and any later one, raise KeyboardInterrupt."""
        self.runner.cancel()

    def in_turn(self, jobs: Sequence[Callable[[], T]]) -> list[T]:
        """Each job's result. They share the enclosing stage equally."""
        results = []
        for at, job in enumerate(jobs):
            with self.stage(at / len(jobs), (at + 1) / len(jobs)):
                results.append(job())
        return results

    def side_by_side(self, jobs: Sequence[Callable[[], T]]) -> list[T]:
        """The same, for jobs whose kernels are too small to fill the threads one at a time."""
        n_callers = min(len(jobs), self._n_threads, _MOST_CALLERS)
        if n_callers < 2:
            return self.in_turn(jobs)
        with ThreadPoolExecutor(n_callers, "setar-caller") as callers:
            try:
                return list(callers.map(lambda job: job(), jobs))
            except KeyboardInterrupt:
                # Only the main thread hears it, and leaving the block waits for the others.
                self.cancel()
                raise

    @contextmanager
    def stage(self, start: float, end: float) -> Iterator[None]:
        """The work inside fills this part of the enclosing stage's stretch of the bar."""
        if self._bar is None:
            yield
            return
        outer = low, high = self._bar.stretch
        self._bar.stretch = low + start * (high - low), low + end * (high - low)
        try:
            yield
            self._bar.show(1.0)
        finally:
            self._bar.stretch = outer


class _Bar:
    def __init__(self, delay: float) -> None:
        self.stretch = (0.0, 1.0)
        self._due = time.monotonic() + delay
        self._tqdm: Any = None

    def show(self, share: float) -> None:
        if time.monotonic() < self._due:
            return
        if self._tqdm is None:
            # Imported only now, since most fits are over before a bar is due.
            from tqdm.auto import tqdm

            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
            self._tqdm = tqdm(total=1.0, desc="Fitting", bar_format=layout, leave=False)
        low, high = self.stretch
        self._tqdm.n = max(self._tqdm.n, min(low + share * (high - low), 1.0))
        self._tqdm.refresh()

    def close(self) -> None:
        if self._tqdm is not None:
            self._tqdm.close()
