"""Seasonal panels whose true mean is known."""

from datetime import date, datetime

import numpy as np
import polars as pl

import polars_setar as ps

SEASONS = {"1q": 4, "1mo": 12, "1w": 52, "1d": 7, "1h": 24}


def times(n, freq, start=None):
    start = start or (datetime(2019, 1, 7) if freq == "1h" else date(2019, 1, 1))
    steps = pl.format("{}" + freq[1:], pl.int_range(n))
    return pl.select(pl.lit(start).dt.offset_by(steps)).to_series()


def panel(n_series, n, freq="1d", noise=0.05, seed=0, start=None):
    """`y` is `mean` times `luck`. `age` counts back from the last row."""
    random, season = np.random.default_rng(seed), SEASONS[freq]
    shape = 1 + 0.25 * np.sin(2 * np.pi * np.arange(n) / season + 1)
    mean = random.uniform(50, 500, (n_series, 1)) * shape
    return pl.DataFrame(
        {
            "unique_id": np.repeat(np.arange(n_series), n),
            "ds": pl.concat([times(n, freq, start)] * n_series),
            "age": np.tile(np.arange(n)[::-1], n_series),
            "mean": mean.ravel(),
            "luck": 1 + noise * random.standard_normal(mean.size),
        }
    ).with_columns(y=pl.col("mean") * pl.col("luck"))


def flat(*args, **options):
    """As `panel`, with no season."""
    rows = panel(*args, **options).with_columns(pl.col("mean").mean().over("unique_id"))
    return rows.with_columns(y=pl.col("mean") * pl.col("luck"))


def scaled(frame, factor, when=True):
    """With the true mean, and so the values, multiplied."""
    return frame.with_columns(pl.col("mean", "y") * pl.when(when).then(factor).otherwise(1))


def parted(frame, h):
    return frame.filter(pl.col("age") >= h), frame.filter(pl.col("age") < h)


def beside(forecast, future):
    """With `ratio`, the forecast over the true mean."""
    rows = forecast.join(future, ["unique_id", "ds"])
    return rows.with_columns(ratio=pl.col("forecast") / pl.col("mean"))


def forecast_of(frame, h, **data):
    """The default model's forecast of the last `h` steps from the rest, beside the truth."""
    history, future = parted(frame, h)
    plan = future if "covariates" in data else None
    return beside(ps.fit_forecast(history, h, future=plan, n_threads=1, **data), future)


def error(rows):
    return (rows["forecast"] - rows["mean"]).abs().sum() / rows["mean"].abs().sum()


def median_over_seeds(measure, n_seeds=7):
    """Of each figure that `measure(seed)` returns, so that no one draw decides a test."""
    return np.median([measure(seed) for seed in range(n_seeds)], axis=0)
