"""The distinct times of several shards, as one list."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polars_setar._data.panel import Ints, Listing, Times


def merged_times(parts: Sequence[Times]) -> tuple[Times, list[Ints]]:
    """In the order of variant and time, with the place of each shard's times among them."""
    listing, variants = _merged_listings(parts)
    ticks, steps, seconds, first_days, n_days = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("ticks", "steps", "seconds", "first_days", "n_days")
    )
    ranks = np.unique(ticks, return_inverse=True)[1]
    _, entries, places = np.unique(
        variants * len(ticks) + ranks, return_index=True, return_inverse=True
    )
    joined = Times(
        places.astype(np.int32), ticks, steps, seconds, first_days, n_days, variants, listing
    )
    ends = np.cumsum([len(part.ticks) for part in parts])
    return joined.listing(entries, np.arange(len(entries))), np.split(places, ends[:-1])


def _merged_listings(parts: Sequence[Times]) -> tuple[Listing | None, Ints]:
    """Each shard numbers its variants for itself, so they are matched by their holidays."""
    common = next((part.holidays for part in parts if part.holidays), None)
    if common is None:
        return None, np.concatenate([part.variants for part in parts])
    limited: dict[bytes, Listing] = {b"": common.take(common.variants < 0)}
    signatures = []
    for part in parts:
        own = {0: b""}
        for variant in (
            np.unique(part.variants[part.variants > 0]).tolist() if part.holidays else ()
        ):
            assert part.holidays is not None
            rows = part.holidays.take(part.holidays.variants == variant)
            own[variant] = np.stack([rows.days, rows.name_of, rows.earliest, rows.latest]).tobytes()
            limited[own[variant]] = rows
        signatures.append(own)
    number = {signature: at for at, signature in enumerate(sorted(limited))}
    variants = []
    for part, own in zip(parts, signatures, strict=True):
        renumbered = np.zeros(max(own) + 1, dtype=np.int64)
        renumbered[list(own)] = [number[signature] for signature in own.values()]
        variants.append(renumbered[part.variants])
    tables = [limited[signature].arrays for signature in number]
    for at, table in enumerate(tables[1:], 1):
        table["variants"] = np.full(len(table["days"]), at)
    arrays: dict[str, Any] = {n: np.concatenate([t[n] for t in tables]) for n in tables[0]}
    return replace(common, **arrays), np.concatenate(variants)
