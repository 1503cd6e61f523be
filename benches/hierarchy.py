"""Reconciled forecasts beside plain sums and hierarchicalforecast, and the groups' coverage.

python -m benches.hierarchy [--data FOLDER] [--cutoffs 10] [m5_spring walmart_autumn]

The peer needs `pip install hierarchicalforecast`, and is left out without it.
"""

from __future__ import annotations

import warnings
from datetime import date, timedelta
from importlib.util import find_spec
from statistics import fmean

import numpy as np
import polars as pl

import polars_setar as ps
from benches.datasets import parser_of
from benches.planning import Task
from benches.planning_tasks import TASKS
from benches.tables import print_table
from polars_setar._pipeline import totals

# The series that are kept, and the days between cutoffs.
PANELS = {"m5_spring": (12, 35), "walmart_autumn": (3, 21)}


def scores(task: Task) -> dict[str, float]:
    fitted = ps.fit(task.train, h=task.h, hierarchy=task.groupings, **task.options())
    seen, reconcile = {}, totals.adjustments

    def watched(*arguments: object) -> np.ndarray:
        seen.update(zip(("groups", "series", "variances", "totals"), arguments, strict=False))
        return reconcile(*arguments)

    totals.adjustments = watched
    try:
        ours = fitted.forecast(task.h, future=task.future, level=[80])
    finally:
        totals.adjustments = reconcile
    series = ours.filter(grouping="series")
    made = {"reconciled": series["forecast"].to_numpy(), "summed": seen["series"]}
    if find_spec("hierarchicalforecast"):
        made |= peer_methods(seen["groups"].membership, seen["series"], seen["totals"])
    found = {
        name: fmean(task.errors(series.with_columns(forecast=f.ravel())))
        for name, f in made.items()
    }
    judged = ps.evaluate(ours, task.test, history=task.train, hierarchy=task.groupings)
    by_grouping = (
        judged.filter(pl.col("grouping") != "series")
        .group_by("grouping")
        .agg(pl.mean("coverage-80"))
    )
    return found | {f"cover, {name}": 100 * share for name, share in sorted(by_grouping.rows())}


def peer_methods(
    membership: np.ndarray, series: np.ndarray, groups: np.ndarray
) -> dict[str, np.ndarray]:
    """Those that need only the base forecasts, and not in-sample residuals."""
    from hierarchicalforecast.methods import MinTrace

    member = np.zeros((len(groups), len(series)))
    member[membership, np.arange(len(series))] = 1
    summing, base = np.vstack([member, np.eye(len(series))]), np.vstack([groups, series])
    return {
        f"MinTrace {name}": MinTrace(name)(S=summing, y_hat=base)["mean"][len(groups) :]
        for name in ("ols", "wls_struct")
    }


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("--cutoffs", type=int, default=10)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for name in options.names or PANELS:
        (every, days), info = PANELS[name], TASKS[name]
        panel, last = (
            pl.read_parquet(options.data / f"{info['data']}.parquet"),
            date.fromisoformat(info["cutoff"]),
        )
        whole = Task.cut(name, info | {"every": every}, panel, last)
        panel, info = pl.concat([whole.train, whole.test]), info | {"every": 1}
        runs = [
            scores(Task.cut(name, info, panel, last - timedelta(days * back)))
            for back in range(options.cutoffs)
        ]
        rows.append(
            {"panel": info["data"]} | {key: fmean(run[key] for run in runs) for key in runs[0]}
        )
    print_table(rows)


if __name__ == "__main__":
    main()
