"""A nightly job: what `update` costs beside a fit, and how near it stays to the whole history.

python -m benches.update [--data FOLDER] [--series N] [NAME ...]
"""

from __future__ import annotations

import pickle
import time
import warnings
from typing import Any

import polars as pl

import polars_setar as ps
from benches.datasets import Dataset, load, parser_of
from benches.tables import print_table

N_NIGHTS = 14
COVARIATES = {"rossmann": ["Open", "Promo"]}


def measure(data: Dataset) -> dict[str, Any]:
    covariates = COVARIATES.get(data.name)
    options = {"level": [80], "future": data.test if covariates else None}
    age = pl.int_range(pl.len()).reverse().over("unique_id")
    history, model = data.train.filter(age >= N_NIGHTS), ps.AutoSetar(objective="mean")

    started = time.perf_counter()
    fitted = ps.fit(history, model, h=data.h, covariates=covariates, static=data.info.get("static"))
    fit_seconds = time.perf_counter() - started

    first_size = len(saved := pickle.dumps(fitted))
    recent, update_seconds = data.train.filter(age < N_NIGHTS), []
    for night in reversed(range(N_NIGHTS)):
        updated, rows = pickle.loads(saved), recent.filter(age == night)
        started = time.perf_counter()
        updated = updated.update(rows)
        update_seconds.append(time.perf_counter() - started)
        saved = pickle.dumps(updated)

    started = time.perf_counter()
    found = updated.forecast(data.h, **options)
    forecast_seconds = time.perf_counter() - started
    night_seconds = sorted(update_seconds)[N_NIGHTS // 2] + forecast_seconds
    expected = ps.forecast(data.train, fitted, data.h, **options)
    gaps = {
        f"{name} gap, %": 100 * (found[name] - expected[name]).abs().sum() / expected[name].sum()
        for name in ("forecast", "forecast-lo-80", "forecast-hi-80")
        if expected[name].sum() > 0
    }
    return {
        "data": data.name,
        "series": data.train["unique_id"].n_unique(),
        "fit, s": fit_seconds,
        "forecast, s": forecast_seconds,
        "update and forecast, s": night_seconds,
        "share of a fit": night_seconds / fit_seconds,
        "MB at first": first_size / 1e6,
        "MB at last": len(saved) / 1e6,
        **gaps,
    }


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("--series", type=int, default=10**9, help="at most this many")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ps.SetarWarning)
    names = arguments.names or ["nn5_daily", "rossmann", "m5_2stores"]
    print_table([measure(load(name, arguments.data).thinned(arguments.series)) for name in names])


if __name__ == "__main__":
    main()
