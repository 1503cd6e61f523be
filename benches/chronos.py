"""The default model, Chronos-2 and their blend: error, quantile loss and time on the same cores.

python -m benches.chronos [--data FOLDER] [--series N] [DATASET ...]

Needs `make chronos-env`, and downloads the weights of amazon/chronos-2.
"""

from __future__ import annotations

import time
import warnings
from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np
import polars as pl
import polars.selectors as cs

import polars_setar as ps
from benches.datasets import Dataset, accuracy_names, load, parser_of
from benches.tables import print_table
from benches.timing import seconds

DECILES = [tenth / 10 for tenth in range(1, 10)]
# Trees were made for these two, and would lead by so much that the mean would say nothing else.
SIMULATED = ("chaotic_logistic", "mackey_glass")
MEMBERS = {"setar": ps.AutoSetar(), "chronos": ps.Chronos()}
MODELS = MEMBERS | {"blend": ps.Blend(MEMBERS)}


def errors_of(found: pl.DataFrame, name: str, data: Dataset) -> dict[str, float]:
    """MASE of the median, and twice the pinball loss on the same scale."""
    deciles = found.select(cs.starts_with(f"{name}-q-")).to_numpy()
    by_series = data.train.group_by("unique_id", maintain_order=True)
    scales = by_series.agg(pl.col("y").cast(float).diff(data.season).abs().mean())["y"].to_numpy()
    scales = np.where(scales > 0, scales, np.nan).repeat(data.h)
    errors = (data.test["y"].to_numpy()[:, None] - deciles) / scales[:, None]
    pinball = errors * (np.array(DECILES) - (errors < 0))
    return {
        "MASE": float(np.nanmean(np.abs(errors[:, DECILES.index(0.5)]))),
        "quantile loss": float(2 * np.nanmean(pinball)),
    }


def measure(data: Dataset) -> dict[str, Any]:
    """A call runs each model once, so Chronos-2 takes what the blend does beyond our own model."""
    forecast = partial(
        ps.fit_forecast, data.train, data.h, quantiles=DECILES, season_length=data.season
    )
    (own_seconds,) = seconds(forecast)
    started = time.perf_counter()
    found = forecast(model=MODELS)
    blend_seconds = time.perf_counter() - started
    chronos_seconds = blend_seconds - own_seconds

    row = {"dataset": data.name, "setar s": own_seconds, "chronos s": chronos_seconds}
    row |= {"blend s": blend_seconds, "time, chronos over setar": chronos_seconds / own_seconds}
    errors = {name: errors_of(found, name, data) for name in MODELS}
    for name in ("setar", "blend"):
        for metric, error in errors[name].items():
            row[f"{metric}, {name} over chronos"] = error / errors["chronos"][metric]
    return row


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("--series", type=int, default=100, help="at most this many")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    # This loads the weights, which is not timed.
    ps.fit_forecast(pl.DataFrame({"ds": [1, 2, 3], "y": 1.0}), 1, MODELS["chronos"], id_col=None)
    names = options.names or [n for n in accuracy_names(options.data) if n not in SIMULATED]
    rows = [measure(load(name, options.data).thinned(options.series)) for name in names]
    ratios = [key for key in rows[0] if " over " in key]
    means = {key: geometric_mean(row[key] for row in rows) for key in ratios}
    print_table([*rows, {"dataset": "geometric mean", **means}])


if __name__ == "__main__":
    main()
