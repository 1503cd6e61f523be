"""Forecasts as a planner scores them: at every level of a hierarchy, and by the total.

python -m benches.planning [--data FOLDER] [--no-holidays] [--seeds N] [TASK ...]
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from datetime import date
from statistics import fmean, geometric_mean
from typing import Any

import numpy as np
import polars as pl

import polars_setar as ps
from benches import peers
from benches.datasets import Dataset, parser_of
from benches.planning_peer import careful_lightgbm
from benches.planning_tasks import TASKS
from benches.tables import print_table


@dataclass(frozen=True)
class Task(Dataset):
    @classmethod
    def cut(cls, name: str, info: dict[str, Any], panel: pl.DataFrame, cutoff: date) -> Task:
        """Of the series that have a value at the cutoff, and true ones for the whole horizon."""
        every_nth = (pl.col("unique_id").rank("dense") - 1) % info.get("every", 1) == 0
        panel, ds = panel.sort("unique_id", "ds").filter(every_nth), pl.col("ds")
        last = panel.select(ds.filter(ds > cutoff).unique().sort().get(info["h"] - 1)).item()
        panel, ahead = panel.filter(ds <= last), ds > cutoff
        checks = [(ds == cutoff).any(), ahead.sum() == info["h"]]
        checks += [pl.col("filled").filter(ahead).mean() < 0.1] * ("filled" in panel.columns)
        numeric = [c for c in info.get("covariates", []) if panel.schema[c].is_numeric()]
        checks += [pl.col(name).filter(ahead).null_count() == 0 for name in numeric]
        panel = panel.filter(*(check.over("unique_id") for check in checks))
        return cls(
            name,
            info | {"lags": 2 * min(info["season"], 14)},
            panel.filter(~ahead),
            panel.filter(ahead),
        )

    @property
    def groupings(self) -> list[list[str]]:
        return [[], *self.info.get("levels", [])]

    def options(self, holidays: bool = True) -> dict[str, Any]:
        named = {name: self.info.get(name) for name in ("static", "covariates")}
        return named | {
            "season_length": self.season,
            "holidays": self.info.get("holidays") if holidays else None,
        }

    @property
    def future(self) -> pl.DataFrame | None:
        return self.test if self.info.get("covariates") else None

    def errors(self, forecast: pl.DataFrame) -> list[float]:
        """The M5 competition's RMSSE for each grouping and the series, weighted by units sold."""
        rows = self.test.join(forecast.select("unique_id", "ds", "forecast"), ["unique_id", "ds"])
        found, y = [], pl.col("y")
        for names in [*self.groupings, ["unique_id"]]:
            keys = {"all": pl.lit(0)} | {name: pl.col(name) for name in names}
            history = self.train.group_by("ds", **keys).agg(y.sum()).sort("ds").group_by(*keys)
            since_launch = y.filter((y != 0).cum_max())
            past = history.agg(
                naive=since_launch.diff().pow(2).mean(), sold=y.tail(self.h).abs().sum()
            )
            misses = rows.group_by("ds", **keys).agg((y - pl.col("forecast")).sum())
            table = (
                misses.group_by(*keys)
                .agg(y.pow(2).mean())
                .join(past, list(keys))
                .filter(pl.col("naive") > 0)
            )
            found.append(
                float(np.average((table["y"] / table["naive"]).sqrt(), weights=table["sold"]))
            )
        return found


def measure(task: Task, holidays: bool, n_seeds: int) -> dict[str, Any]:
    """Each model's error. LightGBM draws its rows, so its error is a mean over seeds."""
    given = task.options(holidays)
    model = ps.AutoSetar(objective="mean")
    ours = ps.fit_forecast(task.train, task.h, model, future=task.future, **given)
    error = fmean(task.errors(ours))
    forecasts = (careful_lightgbm(task, given["holidays"], seed) for seed in range(n_seeds))
    lightgbm = fmean(fmean(task.errors(forecast)) for forecast in forecasts)
    seasonal_mean = fmean(task.errors(peers.seasonal_mean(task)))
    return {
        "task": task.name,
        "error": error,
        "over LightGBM's": error / lightgbm,
        "over a seasonal mean's": error / seasonal_mean,
        "total over actual": ours["forecast"].sum() / task.test["y"].sum(),
    }


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("--no-holidays", action="store_true", help="tell no model the country")
    parser.add_argument("--seeds", type=int, default=1, help="for LightGBM")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in TASKS]:
        parser.error(f"no task is called {unknown[0]}; they are {', '.join(TASKS)}")
    warnings.simplefilter("ignore")
    rows = []
    for name in options.names or TASKS:
        info = TASKS[name]
        panel = pl.read_parquet(options.data / f"{info['data']}.parquet")
        task = Task.cut(name, info, panel, date.fromisoformat(info["cutoff"]))
        rows.append(measure(task, not options.no_holidays, options.seeds))
    ratios = [key for key in rows[0] if key.startswith("over")]
    means = {key: geometric_mean(row[key] for row in rows) for key in ratios}
    print_table([*rows, {"task": "geometric mean", **means}])


if __name__ == "__main__":
    main()
