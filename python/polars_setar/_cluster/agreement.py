"""Reading the shards, and checking that they make one panel on one timeline."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_setar._cluster.pool import WorkerPool
from polars_setar._cluster.worker_shard import WorkerShard
from polars_setar._data.frames.ids import Ids
from polars_setar._data.frames.rows import Rows
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.time.timeline import Timeline
from polars_setar._errors import InputError
from polars_setar._native.runtime import Runtime


class Agreement(NamedTuple):
    ids: Ids
    timeline: Timeline
    latest: int


@dataclass(frozen=True)
class _Placed:
    ids: Ids
    timeline: Timeline
    latest: int | None
    shows_spacing: bool

    @classmethod
    def of(cls, rows: Rows) -> _Placed:
        latest = rows.latest if (rows.last_valued >= 0).any() else None
        return cls(rows.ids, rows.timeline, latest, len(rows.values) > len(rows.ids))


class _FirstRead(NamedTuple):
    fingerprint: int | None
    schema: dict[str, pl.DataType]
    placed: _Placed | InputError | None
    """An error if the shard alone shows no grid, and None if it has no rows."""


def agree(pool: WorkerPool, spec: DataSpec, fitted: Timeline | None = None) -> Agreement:
    """Leaves every shard read on the timeline, and dismisses those without rows."""
    reads = pool.run(partial(_read_first, spec, fitted))
    for shard, read in reads.items():
        pool.sources[shard] = replace(pool.sources[shard], fingerprint=read.fingerprint)
        if read.placed is None:
            pool.dismiss(shard)
    if not pool.sources:
        raise InputError("the data has no rows, in any of the sources")
    _check_types(pool, spec, {shard: reads[shard].schema for shard in pool.sources})

    placed = {s: read.placed for s, read in reads.items() if isinstance(read.placed, _Placed)}
    if not placed:
        shard, source = min(pool.sources.items())
        raise InputError(f"in {source.name}, {reads[shard].placed}")
    timeline = fitted
    if timeline is None:
        voters = [one for one in placed.values() if one.shows_spacing] or placed.values()
        timeline = Timeline.merge(
            [one.timeline for one in voters], [len(one.ids) for one in voters]
        )
        others = [s for s in pool.sources if s not in placed or placed[s].timeline != timeline]
        placed |= pool.run(partial(_read_again, spec, timeline), others)
    placed = dict(sorted(placed.items()))
    _check_spellings(pool, spec, placed)
    latest = [one.latest for one in placed.values() if one.latest is not None]
    if not latest:
        raise InputError(f"the target {spec.target_col!r} is null in every row")
    return Agreement(_distinct_ids(pool, placed), timeline, max(latest))


def _read_first(
    spec: DataSpec, fitted: Timeline | None, held: WorkerShard, _: Runtime
) -> _FirstRead:
    placed: _Placed | InputError | None = None
    if (columns := held.read(spec)) is not None:
        if fitted is None:
            spec.require_weights(held.schema)
        try:
            placed = _Placed.of(held.place(columns, spec, fitted, "the model's"))
        except InputError as error:
            if fitted is not None:
                raise
            # The others' timeline may settle it. Any other fault shows again on the second read.
            placed = InputError(str(error))
    return _FirstRead(held.source.fingerprint, held.schema, placed)


def _read_again(spec: DataSpec, timeline: Timeline, held: WorkerShard, _: Runtime) -> _Placed:
    return _Placed.of(held.rows(spec, timeline))


def _check_types(
    pool: WorkerPool, spec: DataSpec, schemas: dict[int, dict[str, pl.DataType]]
) -> None:
    (first, ours), *others = schemas.items()
    for shard, theirs in others:
        differing = [name for name in (*spec.id_col, spec.time_col) if ours[name] != theirs[name]]
        differing += [
            name
            for name in spec.features
            if spec.is_category(name, ours[name]) != spec.is_category(name, theirs[name])
        ]
        if differing:
            name = differing[0]
            raise InputError(
                f"the column {name!r} is {ours[name]} in {pool.sources[first].name} but "
                f"{theirs[name]} in {pool.sources[shard].name}; cast it to one type"
            )


def _check_spellings(pool: WorkerPool, spec: DataSpec, placed: dict[int, _Placed]) -> None:
    """Times that are text can be compared across shards only on one clock and UTC offset."""

    def clock(one: _Placed) -> tuple[object, int]:
        format = one.timeline.format
        return format.clock, format.spelling.offset_ticks if format.spelling else 0

    (first, ours), *others = placed.items()
    for shard, theirs in others:
        if clock(ours) != clock(theirs):
            raise InputError(
                f"the time column {spec.time_col!r} is spelt differently in "
                f"{pool.sources[first].name} and {pool.sources[shard].name}; parse it first, as "
                "with str.to_datetime"
            )


def _distinct_ids(pool: WorkerPool, placed: dict[int, _Placed]) -> Ids:
    parts = [one.ids for one in placed.values()]
    ids, homes = Ids.concat(parts), np.repeat(list(placed), [len(part) for part in parts])
    series = 0
    if ids.columns:
        repeated = ids.repeated()
        if not len(repeated):
            return ids
        series, texts = int(repeated[0]), ids.texts()
        homes = homes[[at for at in repeated if texts[at] == texts[series]]]
    elif len(parts) == 1:
        return ids
    one, other = (pool.sources[int(shard)].name for shard in homes[:2])
    raise InputError(
        f"{ids.describe(series)} is in more than one source: {one} and {other}. Each source must "
        "hold whole series"
    )
