"""The default model beside Chronos-2: error, quantile loss and time on the same cores.

python -m benches.chronos [--data FOLDER] [--series N] [DATASET ...]

Needs `pip install chronos-forecasting`, and downloads the weights of amazon/chronos-2.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np
import polars as pl

import polars_setar as ps
from benches.datasets import Dataset, load, parser_of
from benches.tables import print_table

DECILES = [tenth / 10 for tenth in range(1, 10)]
DATASETS = ("tourism_monthly", "tourism_quarterly", "hospital", "nn5_daily", "rossmann")


def load_chronos() -> Any:
    try:
        from chronos import Chronos2Pipeline
    except ModuleNotFoundError:
        raise SystemExit("this peer needs: pip install chronos-forecasting") from None
    return Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")


def chronos_deciles(pipeline: Any, data: Dataset) -> np.ndarray:
    """(rows, deciles). Series of one batch learn from each other, as on the public leaderboard."""
    histories = data.train.group_by("unique_id", maintain_order=True).agg("y")["y"]
    inputs = [history.cast(pl.Float32).to_numpy(writable=True) for history in histories]
    found, _means = pipeline.predict_quantiles(
        inputs, prediction_length=data.h, quantile_levels=DECILES, batch_size=100,
        cross_learning=True,
    )  # fmt: skip
    return np.vstack([np.asarray(each).reshape(data.h, len(DECILES)) for each in found])


def our_deciles(data: Dataset) -> np.ndarray:
    found = ps.fit_forecast(data.train, data.h, quantiles=DECILES, season_length=data.season)
    return found[:, -len(DECILES) :].to_numpy()


def measure(forecast: Callable[[Dataset], np.ndarray], data: Dataset) -> dict[str, float]:
    """MASE of the median, and twice the pinball loss on the same scale."""
    started = time.perf_counter()
    deciles = forecast(data)
    seconds = time.perf_counter() - started

    by_series = data.train.group_by("unique_id", maintain_order=True)
    scales = by_series.agg(pl.col("y").cast(float).diff(data.season).abs().mean())["y"].to_numpy()
    scales = np.where(scales > 0, scales, np.nan).repeat(data.h)
    errors = (data.test["y"].to_numpy()[:, None] - deciles) / scales[:, None]
    pinball = errors * (np.array(DECILES) - (errors < 0))
    return {
        "MASE": float(np.nanmean(np.abs(errors[:, DECILES.index(0.5)]))),
        "quantile loss": float(2 * np.nanmean(pinball)),
        "seconds": seconds,
    }


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("--series", type=int, default=100, help="at most this many")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    peer, rows = partial(chronos_deciles, load_chronos()), []
    for name in options.names or DATASETS:
        data = load(name, options.data).thinned(options.series)
        ours, theirs = measure(our_deciles, data), measure(peer, data)
        row = {"dataset": name, "our s": ours["seconds"], "its s": theirs["seconds"]}
        rows.append(row | {f"{key}, ours over its": ours[key] / theirs[key] for key in ours})
    ratios = [key for key in rows[0] if key.endswith("over its")]
    means = {key: geometric_mean(row[key] for row in rows) for key in ratios}
    print_table([*rows, {"dataset": "geometric mean", **means}])


if __name__ == "__main__":
    main()
