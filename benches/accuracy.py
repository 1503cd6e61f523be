"""AutoSetar's point accuracy, beside the paper and the peers.

python -m benches.accuracy [--data FOLDER] [--seeds 3] [--earlier] [--short]
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path
from statistics import fmean, geometric_mean

import polars as pl

import polars_setar as ps
from benches import peers
from benches.datasets import Dataset, accuracy_names, hold_out, load, parser_of
from benches.tables import print_table

# The lowest mean MASE of any model or variant in Godahewa et al. (2023).
PAPER_BEST = {
    "rossmann": 0.456,
    "kaggle_web_traffic": 0.872,
    "favorita": 0.757,
    "tourism_monthly": 1.526,
    "tourism_quarterly": 1.550,
    "chaotic_logistic": 0.667,
    "mackey_glass": 0.00512,
}
SHORT_PANELS = ["tourism_yearly", "tourism_quarterly", "tourism_monthly", "hospital"]
N_ALONE = 100


def mean_mase(data: Dataset, forecast: pl.DataFrame) -> float:
    if data.info.get("round"):
        forecast = forecast.with_columns(pl.col("forecast").round())
    scores = ps.evaluate(forecast, data.test, history=data.train, season_length=data.season)
    return fmean(scores["mase"].drop_nulls())


def auto_forecast(data: Dataset, seed: int) -> pl.DataFrame:
    return ps.fit_forecast(data.train, data.h, ps.AutoSetar(seed=seed), season_length=data.season)


def measured_peers(data: Dataset) -> dict[str, float]:
    forecasts = {
        "seasonal naive": peers.seasonal_naive(data),
        "LightGBM": peers.lightgbm(data),
        "LightGBM, scaled": peers.lightgbm(data, scaled=True),
    }
    return {name: mean_mase(data, forecast) for name, forecast in forecasts.items()}


def main_table(folder: Path, names: list[str], n_seeds: int, earlier: bool) -> None:
    rows = []
    for name in names:
        data = load(name, folder).earlier(earlier)
        is_published = name in PAPER_BEST and not earlier
        rivals = {"the paper": PAPER_BEST[name]} if is_published else measured_peers(data)
        rival = min(rivals, key=rivals.__getitem__)
        ours = fmean(mean_mase(data, auto_forecast(data, seed)) for seed in range(n_seeds))
        rows.append(
            {
                "dataset": name,
                "MASE": ours,
                "to beat": rivals[rival],
                "from": rival,
                "ratio": ours / rivals[rival],
            }
        )
    print_table(
        [*rows, {"dataset": "geometric mean", "ratio": geometric_mean(r["ratio"] for r in rows)}]
    )


def short_table(folder: Path, names: list[str]) -> None:
    """Each figure is AutoSetar's MASE over AutoETS's."""

    def ratio(data: Dataset, forecast: pl.DataFrame) -> float:
        return mean_mase(data, forecast) / mean_mase(data, peers.auto_ets(data))

    rows = []
    for name in names:
        whole = load(name, folder)
        row = {"dataset": name, "whole": ratio(whole, auto_forecast(whole, 0))}
        for points in (40, 30, 20):
            data = replace(whole, train=hold_out(whole.train, points)[1])
            row[f"last {points}"] = ratio(data, auto_forecast(data, 0))
        sample = whole.thinned(N_ALONE)
        alone = (replace(sample, train=one) for one in sample.train.partition_by("unique_id"))
        rows.append(
            row
            | {"one at a time": ratio(sample, pl.concat(auto_forecast(one, 0) for one in alone))}
        )
    print_table(rows)


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--earlier", action="store_true", help="move the cutoff one horizon back")
    parser.add_argument("--short", action="store_true", help="compare with AutoETS instead")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.short:
        short_table(options.data, options.names or SHORT_PANELS)
    else:
        names = options.names or accuracy_names(options.data)
        main_table(options.data, names, options.seeds, options.earlier)


if __name__ == "__main__":
    main()
