"""New items and calendar totals, with a tenth of the series hidden from the fit.

python -m benches.new_items [--data FOLDER] [--series N] [NAME ...]
"""

from __future__ import annotations

import time
import tracemalloc
import warnings
from typing import Any

import numpy as np
import polars as pl

import polars_setar as ps
from benches.datasets import Dataset, load, parser_of
from benches.tables import print_table

COVARIATES = {"rossmann": ["Open", "Promo"]}
KEYS = ["unique_id", "ds"]
SHARES = [share / 100 for share in range(1, 100)]
N_PATHS = 200


def wape(forecasts: pl.DataFrame, actual: pl.DataFrame) -> float:
    rows = forecasts.join(actual, on=KEYS)
    return float((rows["forecast"] - rows["y"]).abs().sum() / rows["y"].sum())


def coverage(draws: np.ndarray, actual: np.ndarray) -> float:
    """Of the 80% interval, by the randomised rank among a row of draws or even quantiles."""
    below, ties = ((compare(draws, actual[:, None])).sum(axis=1) for compare in (np.less, np.equal))
    chances = np.random.default_rng(0).random(len(actual))
    ranks = (below + chances * (ties + 1)) / (draws.shape[1] + 1)
    return float(100 * np.mean((ranks > 0.1) & (ranks < 0.9)))


def quantile_coverage(forecasts: pl.DataFrame, actual: pl.DataFrame) -> float:
    rows = forecasts.join(actual, on=KEYS).sort(KEYS)
    quantiles = rows.select(pl.selectors.starts_with("forecast-q-"))
    return coverage(quantiles.to_numpy(), rows["y"].to_numpy())


def score_new_items(fitted: ps.FittedModel, data: Dataset, new: pl.DataFrame) -> dict[str, Any]:
    static, future = data.info["static"], data.test if data.name in COVARIATES else None
    started = time.perf_counter()
    found = fitted.forecast(data.h, quantiles=SHARES, future=future, new_series=new)
    seconds = time.perf_counter() - started
    known = found.join(new, on="unique_id", how="anti").join(data.test, on=KEYS)
    of_groups = known.group_by(*static, "ds").agg(pl.mean("forecast"))
    items = found.join(new, on="unique_id", how="semi")
    baseline = wape(new.join(of_groups, on=static), data.test)
    return {
        "data": data.name,
        "new": new.height,
        "WAPE": wape(items, data.test),
        "of the group's mean": baseline,
        "ratio": wape(items, data.test) / baseline,
        "80% covers": quantile_coverage(items, data.test),
        "seconds": seconds,
    }


def score_totals(fitted: ps.FittedModel, data: Dataset) -> dict[str, Any]:
    future, month = data.test if data.name in COVARIATES else None, pl.col("ds").dt.truncate("1mo")
    actual = data.test.group_by("unique_id", month).agg(pl.sum("y"))
    tracemalloc.start()
    started = time.perf_counter()
    totals = fitted.forecast(data.h, level=[80], future=future, sum_by="1mo")
    seconds, peak = time.perf_counter() - started, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    quantiles = fitted.forecast(data.h, quantiles=SHARES, future=future, sum_by="1mo")

    paths = fitted.sample_paths(data.h, N_PATHS, future=future)
    sums = paths.group_by("unique_id", month, "path").agg(pl.sum("forecast"))
    rows = sums.group_by(KEYS).agg(draws="forecast").join(actual, on=KEYS)
    rows = rows.join(totals, on=KEYS).sort(KEYS)
    draws = rows["draws"].list.to_array(N_PATHS).to_numpy()
    lows, highs = np.quantile(draws, [0.1, 0.9], axis=1)
    width = (rows["forecast-hi-80"] - rows["forecast-lo-80"]).sum()
    return {
        "data": data.name,
        "width over the paths'": float(width / (highs - lows).sum()),
        "80% covers": quantile_coverage(quantiles, actual),
        "the paths' covers": coverage(draws, rows["y"].to_numpy()),
        "seconds": seconds,
        "peak MB": peak / 1e6,
    }


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("--series", type=int, default=10**9, help="at most this many")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ps.SetarWarning)
    of_items, of_totals = [], []
    for name in arguments.names or ["rossmann", "m5_2stores"]:
        data = load(name, arguments.data).thinned(arguments.series)
        series = data.test.select("unique_id", *data.info["static"]).unique().sort("unique_id")
        new = series[np.random.default_rng(0).permutation(series.height)[: series.height // 10]]
        fitted = ps.fit(
            data.train.join(new, on="unique_id", how="anti"),
            ps.AutoSetar(objective="mean"),
            h=data.h,
            covariates=COVARIATES.get(name),
            static=data.info["static"],
        )
        of_items.append(score_new_items(fitted, data, new))
        of_totals.append(score_totals(fitted, data))
    print_table(of_items)
    print_table(of_totals)


if __name__ == "__main__":
    main()
