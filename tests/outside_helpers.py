"""Small outside models, and a panel with every kind of column."""

from datetime import date, timedelta

import numpy as np
import polars as pl

import polars_setar as ps

START = date(2024, 1, 1)
N_DAYS = 120
COLUMNS = {"covariates": ["temp"], "static": ["region"]}


def day(number):
    return START + timedelta(number)


def shops():
    """Ids are out of order, and sales follow the temperature."""
    rng = np.random.default_rng(3)
    frames = []
    for at, name in enumerate(["c", "a", "d", "b"]):
        temp = rng.normal(15, 4, N_DAYS)
        week = 6 * np.sin(2 * np.pi * np.arange(N_DAYS) / 7)
        columns = {
            "unique_id": name,
            "ds": [day(number) for number in range(N_DAYS)],
            "y": 50 * (at + 1) + 2 * temp + week + rng.normal(0, 1, N_DAYS),
            "temp": temp,
            "visits": rng.normal(100, 5, N_DAYS),
            "region": "north" if at < 2 else "south",
        }
        frames.append(pl.DataFrame(columns))
    return pl.concat(frames)


def mean_so_far(history, future, quantiles):
    means = history.group_by("unique_id").agg(forecast=pl.mean("y"))
    return future.join(means, on="unique_id").reverse()


def mean_with_quantiles(history, future, quantiles):
    """The quantile at a share p lies 100 (p - 0.5) above the point."""
    return mean_so_far(history, future, quantiles).with_columns(
        (pl.col("forecast") + 100 * (p - 0.5)).alias(f"forecast-q-{100 * p:g}") for p in quantiles
    )


MEAN, WIDE = ps.External(mean_so_far), ps.External(mean_with_quantiles)


def spy():
    """A model, and the list of the arguments that it was called with."""
    calls = []

    def function(*arguments):
        calls.append(arguments)
        return mean_so_far(*arguments)

    return ps.External(function), calls
