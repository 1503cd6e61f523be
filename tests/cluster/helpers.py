"""A panel to split into shards, and ways to watch and compare a fit on workers."""

from contextlib import contextmanager

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_setar as ps
import polars_setar.dask as psd
from polars_setar import _kernels
from tests.frame_helpers import (
    TREE,
    days,
    quiet,
)
from tests.shared_data import train_test

H = 6
FOREST = ps.SetarForest(lags=3, n_trees=4)
FEATURES = {"covariates": ["price", "event"], "static": "region", "calendar": ["weekday"]}


def regimes(n_series=21, n=160):
    """History and future of series with two regimes. Only the last few ever see a strike."""
    rng = np.random.default_rng(0)
    frames = []
    for series in range(n_series):
        price = rng.uniform(1, 2, n + H)
        event = rng.choice(["none", "sale", "a_strike"][: 2 + (series >= n_series - 3)], n + H)
        y = rng.normal(size=n + H) + price + (event == "sale") - 2.0 * (event == "a_strike")
        for t in range(1, n + H):
            y[t] += 0.8 * y[t - 1] if y[t - 1] < 4 else -0.4 * y[t - 1]
        columns = {"ds": days(n + H), "y": y, "price": price, "event": event}
        frames.append(
            pl.DataFrame({"unique_id": f"s{series}", **columns, "region": "nesw"[series // 6]})
        )
    return train_test(pl.concat(frames), H)


HISTORY, FUTURE = regimes()


def split(frame, n_shards):
    names = frame["unique_id"].unique(maintain_order=True).to_numpy()
    parts = np.array_split(names, n_shards)
    return [frame.lazy().filter(pl.col("unique_id").is_in(part.tolist())) for part in parts]


def written(frames, folder):
    paths = [folder / f"shard-{number}.parquet" for number in range(len(frames))]
    for frame, path in zip(frames, paths, strict=True):
        frame.lazy().collect().write_parquet(path)
    return paths


def assert_agree(found, expected):
    assert_frame_equal(found, expected, rel_tol=0, abs_tol=1e-6)


def assert_as_local(client, parts, model=TREE, **data):
    with quiet():
        local = ps.fit(pl.concat(parts), model, **data)
        remote = psd.fit(parts, model, client=client, **data)
        assert_agree(remote.forecast(H, level=80), local.forecast(H, level=80))
    assert_frame_equal(remote.report(), local.report())


@contextmanager
def watching_rounds(before=lambda number: None):
    """Calls `before` ahead of each of the grower's rounds, and lists the size of its replies."""
    fit_remote, sizes = _kernels.fit_remote, []

    def watched_fit(runner, exchange, *arguments):
        def watched(commands, queries):
            before(len(sizes))
            replies = exchange(commands, queries)
            sizes.append(max(map(len, replies)))
            return replies

        return fit_remote(runner, watched, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_kernels, "fit_remote", watched_fit)
        yield sizes
