"""How often intervals hold the truth: of single values, by tercile, and of sums over paths.

python -m benches.intervals [--data FOLDER] [--earlier] [--classes] [DATASET ...]

With --classes, it gives the coverage of 80% intervals by weekday, promotion and age instead.
"""

from __future__ import annotations

import warnings
from pathlib import Path
from statistics import fmean

import numpy as np
import polars as pl

import polars_setar as ps
from benches.datasets import Dataset, accuracy_names, load, parser_of
from benches.tables import print_table

N_CUTOFFS, N_RANKS, MOST_SERIES = 3, 200, 400
N_CLASS_CUTOFFS, AGES = 5, (3, 10, 30)
# The last covariate of each is its promotion. M5's is a day of food benefits.
PROMOTED = {"rossmann": ["Open", "Promo"], "m5_hobbies2_2stores": ["snap"]}


def inside(draws: np.ndarray, actual: np.ndarray, level: float) -> np.ndarray:
    """The chance that the randomised rank of `actual`, among the last axis, is in the interval."""
    low, high = ((draws < actual[..., None]).mean(-1), (draws <= actual[..., None]).mean(-1))
    start, end = (100 - level) / 200, (100 + level) / 200
    overlap = (np.minimum(high, end) - np.maximum(low, start)).clip(0)
    return np.where(
        high > low, overlap / np.maximum(high - low, 1e-9), (start <= low) & (low < end)
    )


def coverage(data: Dataset) -> dict[str, float]:
    fitted, part = (
        ps.fit(data.train, h=data.h, season_length=data.season),
        data.thinned(MOST_SERIES),
    )
    quantiles = ps.forecast(
        part.train, fitted, data.h, quantiles=(np.arange(N_RANKS) + 0.5) / N_RANKS
    )
    actual = part.test["y"].to_numpy().reshape(-1, data.h)
    draws = quantiles[:, 3:].to_numpy().reshape(*actual.shape, N_RANKS)
    paths = ps.sample_paths(part.train, fitted, data.h, N_RANKS)["forecast"].to_numpy()
    sums = paths.reshape(len(actual), N_RANKS, data.h).sum(axis=2)
    at_80 = inside(draws, actual, 80)
    found = {"80": at_80.mean(), "95": inside(draws, actual, 95).mean()}
    found["sum"] = inside(sums, actual.sum(axis=1), 80).mean()
    y = pl.col("y").tail(10 * max(data.season, data.h))
    traits = part.train.group_by("unique_id", maintain_order=True).agg(
        size=y.abs().mean(), volatility=y.diff().abs().mean() / y.abs().mean()
    )
    by_trait = {name: at_80.mean(axis=1)[traits[name].arg_sort()] for name in traits.columns[1:]}
    for name, ordered in (by_trait | {"step": at_80.mean(axis=0)}).items():
        found |= {
            f"{name} {at + 1}": third.mean() for at, third in enumerate(np.array_split(ordered, 3))
        }
    return {name: 100 * float(share) for name, share in found.items()}


def coverage_of_rows(data: Dataset, covariates: list[str]) -> pl.DataFrame:
    """A fifth of the series keep only their last few days, and so are young."""
    data = data.thinned(MOST_SERIES)
    number = pl.col("unique_id").rank("dense").cast(pl.Int64)
    age = (number % (5 * len(AGES))).replace_strict(dict(enumerate(AGES)), default=None)
    steps_left = pl.int_range(pl.len()).reverse().over("unique_id")
    history = data.train.with_columns(age=age).filter((steps_left < pl.col("age")).fill_null(True))
    quantiles = history.setar.fit_forecast(
        data.h,
        covariates=covariates,
        static=data.info["static"],
        future=data.test,
        quantiles=(np.arange(N_RANKS) + 0.5) / N_RANKS,
    )
    ages = history.group_by("unique_id").agg(pl.first("age"))
    rows = quantiles.join(data.test, on=["unique_id", "ds"]).join(ages, on="unique_id")
    draws = rows.select(pl.selectors.starts_with("forecast-q-")).to_numpy()
    return rows.select(
        weekday=pl.col("ds").dt.weekday(),
        promotion=covariates[-1],
        age="age",
        covered=pl.Series(inside(draws, rows["y"].to_numpy(), 80)),
    )


def coverage_by_class(folder: Path) -> None:
    table = []
    for name, covariates in PROMOTED.items():
        data = load(name, folder)
        cutoffs = (data.earlier(back) for back in range(N_CLASS_CUTOFFS))
        rows = pl.concat([coverage_of_rows(each, covariates) for each in cutoffs])
        for by in ("weekday", "promotion", "age"):
            for value, covered in rows.group_by(by).agg(pl.mean("covered")).sort(by).rows():
                label = "old" if value is None else str(value)
                table.append({"dataset": name, "by": by, "class": label, "80": 100 * covered})
    print_table(table)


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("--earlier", action="store_true", help="use the three cutoffs before")
    parser.add_argument("--classes", action="store_true", help="by weekday, promotion and age")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.classes:
        coverage_by_class(options.data)
        return
    rows, each = [], []
    for name in options.names or accuracy_names(options.data):
        data = load(name, options.data).earlier(N_CUTOFFS * options.earlier)
        if options.earlier and data.train.height < (N_CUTOFFS + 1) * data.test.height:
            continue
        runs = [coverage(data.earlier(back)) for back in range(N_CUTOFFS)]
        rows.append({"dataset": name} | {key: fmean(run[key] for run in runs) for key in runs[0]})
        each += runs
    means = [
        {"dataset": label} | {key: fmean(measure(row, key) for row in table) for key in each[0]}
        for label, table, measure in (
            ("mean", rows, dict.get),
            ("miss, by dataset", rows, _miss),
            ("miss, by cutoff", each, _miss),
        )
    ]
    print_table(rows + means)


def _miss(row: dict, key: str) -> float:
    return abs(row[key] - (95 if key == "95" else 80))


if __name__ == "__main__":
    main()
