"""What a disturbance in a twentieth of the series, or three useless covariates, costs.

python -m benches.robustness [--data FOLDER] [DATASET ...]
"""

from __future__ import annotations

import warnings
from statistics import fmean

import numpy as np
import polars as pl

import polars_setar as ps
from benches.datasets import Dataset, load, parser_of
from benches.tables import print_table

PANELS = ("tourism_monthly", "tourism_quarterly", "hospital", "nn5_daily", "rossmann")
# By season: over a year of months or quarters, and over five weeks of days.
LASTING = {12: 14, 4: 5, 7: 36}
N_SEEDS = 3

NUMBER = pl.col("unique_id").rank("dense")
IS_HIT = NUMBER % 20 == 4
AGE = pl.int_range(pl.len()).reverse().over("unique_id")


def scaled_errors(data: Dataset, forecast: pl.DataFrame) -> pl.DataFrame:
    return ps.evaluate(
        forecast, data.test, history=data.train, season_length=data.season, metrics="mase"
    )


def disturbed(data: Dataset) -> dict[str, float]:
    """Each error over the undisturbed one; for a stopped series, its forecast over its sales."""
    lasting = LASTING[data.season] > AGE
    kinds = {
        "none": (AGE < 0, 1, 1),
        "spike": (AGE == NUMBER // 20 % 3, 5, 1),
        "outage": (AGE // data.season == 1, 0, 1),
        "halved": (lasting, 0.5, 0.5),
        "doubled": (lasting, 2, 2),
        "stopped": (lasting, 0, 1),
    }
    hit, others = {}, {}
    for kind, (when, factor, new_level) in kinds.items():
        history = data.train.with_columns(
            pl.col("y") * pl.when(IS_HIT & when).then(factor).otherwise(1)
        )
        forecast = ps.fit_forecast(history, data.h)
        at_old_level = pl.col("forecast") / pl.when(IS_HIT).then(new_level).otherwise(1)
        errors = scaled_errors(data, forecast.with_columns(at_old_level))
        hit[kind], others[kind] = (errors.filter(rows)["mase"].mean() for rows in (IS_HIT, ~IS_HIT))
    row = {kind: hit[kind] / hit["none"] for kind in list(kinds)[1:]}
    row["stopped"] = forecast.filter(IS_HIT)["forecast"].sum() / data.test.filter(IS_HIT)["y"].sum()
    return row | {
        "others, most moved": max(
            (e / others["none"] for e in others.values()), key=lambda r: abs(r - 1)
        )
    }


def with_useless_covariates(data: Dataset, seed: int) -> float:
    whole, random = (
        pl.concat([data.train, data.test]).sort("unique_id", "ds"),
        np.random.default_rng(seed),
    )
    noise, steps, leaps = (pl.Series(row) for row in random.standard_normal((3, whole.height)))
    whole = whole.with_columns(noise=noise, walk=steps, leap=1000 * leaps.abs()).with_columns(
        pl.col("walk").cum_sum().over("unique_id"), pl.col("leap") * (data.h + 3 > AGE)
    )
    forecast = ps.fit_forecast(
        whole.filter(data.h <= AGE), data.h, covariates=["noise", "walk", "leap"], future=whole
    )
    return scaled_errors(data, forecast)["mase"].mean()


def main() -> None:
    options = parser_of(__doc__).parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for name in options.names or PANELS:
        data = load(name, options.data).thinned(800 if name != "rossmann" else 300)
        plain = scaled_errors(data, ps.fit_forecast(data.train, data.h))["mase"].mean()
        useless = fmean(with_useless_covariates(data, seed) for seed in range(N_SEEDS))
        rows.append({"dataset": name, **disturbed(data), "useless covariates": useless / plain})
    print_table(rows)


if __name__ == "__main__":
    main()
