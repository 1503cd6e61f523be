"""The default model, Chronos-2 and their blend: error, quantile loss and time on the same cores.

python -m benches.chronos [--data FOLDER] [--series N] [DATASET ...]

Needs the extra `chronos`, and downloads the weights of amazon/chronos-2.
"""

from __future__ import annotations

import time
import warnings
from statistics import geometric_mean

import numpy as np
import polars as pl

import polars_setar as ps
from benches.datasets import Dataset, load, parser_of
from benches.tables import print_table

DECILES = [tenth / 10 for tenth in range(1, 10)]
DATASETS = ("tourism_monthly", "tourism_quarterly", "hospital", "nn5_daily", "rossmann")
MEMBERS = {"setar": ps.AutoSetar(), "chronos": ps.Chronos()}
MODELS = MEMBERS | {"blend": ps.Blend(MEMBERS)}


def measure(model: ps.AutoSetar | ps.Chronos | ps.Blend, data: Dataset) -> dict[str, float]:
    """MASE of the median, and twice the pinball loss on the same scale."""
    started = time.perf_counter()
    found = ps.fit_forecast(data.train, data.h, model, quantiles=DECILES, season_length=data.season)
    seconds = time.perf_counter() - started
    deciles = found[:, -len(DECILES) :].to_numpy()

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
    # This loads the weights, which is not timed.
    ps.fit_forecast(pl.DataFrame({"ds": [1, 2, 3], "y": 1.0}), 1, MODELS["chronos"], id_col=None)
    rows = []
    for name in options.names or DATASETS:
        data = load(name, options.data).thinned(options.series)
        found = {label: measure(model, data) for label, model in MODELS.items()}
        row = {"dataset": name} | {f"{label} s": found[label]["seconds"] for label in MODELS}
        for key in ("MASE", "quantile loss"):
            for label in ("setar", "blend"):
                row[f"{key}, {label} over chronos"] = found[label][key] / found["chronos"][key]
        rows.append(row)
    ratios = [key for key in rows[0] if key.endswith("over chronos")]
    means = {key: geometric_mean(row[key] for row in rows) for key in ratios}
    print_table([*rows, {"dataset": "geometric mean", **means}])


if __name__ == "__main__":
    main()
