"""Running a computation on a DataFrame now, or as a step in a LazyFrame's plan."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar, cast

import polars as pl

from polars_setar._data.frames.columns import narrowed

FrameT = TypeVar("FrameT", bound=pl.DataFrame | pl.LazyFrame)

_POLL_SECONDS = 0.1


def apply(
    frame: FrameT,
    needed: Iterable[str],
    schema: dict[str, pl.DataType],
    compute: Callable[[pl.DataFrame], pl.DataFrame],
) -> FrameT:
    if isinstance(frame, pl.DataFrame):
        return cast(FrameT, compute(frame))
    # With any pushdown or streaming, a later filter or head would change what is trained on.
    plan = narrowed(frame, needed).map_batches(
        compute,
        schema=schema,
        predicate_pushdown=False,
        projection_pushdown=False,
        slice_pushdown=False,
        streamable=False,
    )
    return cast(FrameT, plan)


@contextmanager
def relaying_interrupts(cancel: Callable[[], None]) -> Iterator[None]:
    """Call `cancel` on Ctrl-C, where a plan runs this code on one of Polars' own threads.

    Python delivers signals only to the main thread, which is then waiting inside `collect`. But
    Polars notes the signal too, and fails every query until that `collect` has ended.
    """
    if threading.current_thread() is threading.main_thread():
        yield
        return
    finished = threading.Event()

    def watch() -> None:
        try:
            while not finished.wait(_POLL_SECONDS):
                pl.LazyFrame({"probe": [0]}).collect(engine="in-memory")
        except KeyboardInterrupt:
            cancel()

    threading.Thread(target=watch, name="polars-setar-interrupts", daemon=True).start()
    try:
        yield
    finally:
        finished.set()
