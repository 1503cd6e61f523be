"""Holidays that are limited to some series."""

import tracemalloc

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from polars_setar._data.frames.holiday_search import Scoped, nearest
from tests.frame_helpers import TREE, quiet

pytestmark = pytest.mark.polars


@pytest.mark.parametrize("width", [1, 7])
def test_each_row_gets_the_nearest_holiday_of_its_own_series(width):
    random, ranks = np.random.default_rng(0), np.array([2, 0, 3, 1])
    labels = [("a", "x"), ("a", "y"), ("b", "x"), ("b", None), ("a", "x")]
    limits = [(None, None), ("a", None), (None, "x"), ("b", "x"), ("c", None)]
    dates = [
        (int(random.integers(200)), int(random.integers(4)), *limits[random.integers(5)])
        for _ in range(60)
    ]
    table = pl.DataFrame(dates, ["time", "name", "key0", "key1"], orient="row")
    calendar = Scoped.of(table, [pl.Series(column) for column in zip(*labels, strict=True)])
    series, days = np.indices((5, 220)).reshape(2, -1) - [[0], [10]]
    found = np.column_stack(nearest(calendar, days, series, width, ranks))
    for (name, offset), one, day in zip(found, series, days, strict=True):
        first, second = labels[one]
        own = sorted(d[:2] for d in dates if d[2] in (None, first) and d[3] in (None, second))
        before, after = [d for d in own if d[0] <= day], [d for d in own if d[0] > day]
        within = sorted((d for d in before if d[0] > day - width), key=lambda d: ranks[d[1]])
        sides = [(n, (day - time) // width) for time, n in (within or before)[-1:] + after[:1]]
        assert (name, offset) == min(sides, key=lambda side: abs(side[1]))


def test_one_limited_date_does_not_repeat_the_others_for_every_series():
    sales = pl.select(unique_id=pl.int_range(2000)).join(
        pl.select(ds=pl.int_range(10)), how="cross"
    )
    sales = sales.with_columns(y=np.random.default_rng(0).random(sales.height))

    def peak(n_dates):
        limits = [0] + [None] * (n_dates - 1)
        listed = pl.DataFrame(
            {"ds": 3 * np.arange(n_dates), "holiday": "Fair", "unique_id": limits}
        )
        tracemalloc.start()
        try:
            with quiet():
                ps.fit_forecast(sales, 2, TREE, holidays=listed)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    few = peak(10)
    assert peak(1000) < 1.5 * few
