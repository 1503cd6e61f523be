"""A small chain of shops, for the tests of a planner's month."""

from datetime import date, timedelta

import numpy as np
import polars as pl

FIRST_DAY = date(2024, 1, 1)
WEEK = np.array([0.8, 0.85, 0.9, 1.0, 1.2, 1.4, 0.85])


def day(number):
    return FIRST_DAY + timedelta(int(number))


def chain(n_shops=6, n_days=160, size=50.0, seed=0, closed_on_sundays=False):
    """Poisson sales with a weekly pattern. Shops are in the north and the south by turns."""
    random = np.random.default_rng(seed)
    week = WEEK * [1, 1, 1, 1, 1, 1, not closed_on_sundays]
    means = size * random.uniform(0.7, 1.5, (n_shops, 1)) * week[np.arange(n_days) % 7]
    return pl.DataFrame(
        {
            "unique_id": np.repeat([f"s{shop}" for shop in range(n_shops)], n_days),
            "region": np.repeat([("north", "south")[s % 2] for s in range(n_shops)], n_days),
            "ds": [day(number) for number in range(n_days)] * n_shops,
            "y": random.poisson(means).reshape(-1).astype(float),
        }
    )


def capped(demand):
    """The sales of shops that stock each series' 75th percentile, with a column `sold_out`."""
    stock = pl.col("y").quantile(0.75, "lower").over("unique_id")
    return demand.with_columns(y=pl.min_horizontal("y", stock), sold_out=pl.col("y") >= stock)
