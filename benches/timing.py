"""How the benchmarks time their work."""

from __future__ import annotations

import time
from collections.abc import Callable

MOST_RUNS, SECONDS_FOR_A_WORK = 5, 4.0


def seconds(*works: Callable[[], object]) -> list[float]:
    """Each work's fastest run. They take turns, so that a slow spell of the machine hits all."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(MOST_RUNS):
        for work, taken in zip(works, times, strict=True):
            if sum(taken) < SECONDS_FOR_A_WORK:
                started = time.perf_counter()
                work()
                taken.append(time.perf_counter() - started)
    return [min(taken) for taken in times]
