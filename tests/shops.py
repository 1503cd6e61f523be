"""Daily sales of shops in two regions, whose true demand is known."""

import numpy as np
import polars as pl

from tests.frame_helpers import days

PROMOTED = {"covariates": "promo", "static": "region"}


def shops(n_days, n_shops=8, seed=0, lift=0.3):
    """Weekends sell half as much again, promotions go by region, and the noise is 8%."""
    random, frames = np.random.default_rng(seed), []
    is_weekend = np.array([day.weekday() >= 5 for day in days(n_days)])
    promotions = random.random((2, n_days)) < 0.2
    for shop in range(n_shops):
        region = shop % 2
        level = (100, 400)[region] * random.lognormal(0, 0.2)
        demand = level * (1 + 0.5 * is_weekend) * (1 + lift * promotions[region])
        columns = {
            "unique_id": f"s{shop}",
            "region": ("north", "south")[region],
            "ds": days(n_days),
            "promo": promotions[region],
            "demand": demand,
            "y": demand * random.normal(1, 0.08, n_days),
        }
        frames.append(pl.DataFrame(columns))
    return pl.concat(frames)
