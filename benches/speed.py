"""Speed beside mlforecast with default LightGBM, scaling and memory. Run it on an idle machine.

python -m benches.speed [--data FOLDER] [SECTION ...]
"""

from __future__ import annotations

import argparse
import subprocess
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import polars as pl

import polars_setar as ps
from benches import memory, peers
from benches.datasets import DEFAULT_FOLDER, Dataset, load
from benches.tables import print_table
from polars_setar._data.frames.history import prepare
from polars_setar._data.frames.rows import read_rows
from polars_setar._data.frames.spec import DataSpec
from polars_setar._pipeline.training import ModelNeeds

HEADLINE = ("kaggle_web_traffic", "favorita", "rossmann")
MOST_RUNS, SECONDS_FOR_A_WORK = 9, 20.0
# Minutes for the tree and the forest in Godahewa et al. (2023): R, on a 2.6 GHz Core i7.
PAPER_MINUTES = {
    "kaggle_web_traffic": (5.25, 68.22),
    "favorita": (0.24, 35.56),
    "rossmann": (13.85, 124.16),
    "mackey_glass": (19.25, 103.82),
    "rossmann, covariates": (38.78, 310.6),
    "tourism_monthly": (0.34, 7.14),
}


def seconds(*works: Callable[[], object]) -> list[float]:
    """Each work's fastest run. They take turns, so that a slow spell of the machine hits all."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(MOST_RUNS):
        for work, taken in zip(works, times, strict=True):
            if sum(taken) < SECONDS_FOR_A_WORK:
                started = time.perf_counter()
                work()
                taken.append(time.perf_counter() - started)
    return [min(taken) for taken in times]


def race(
    label: str, data: Dataset, covariates: tuple[str, ...] = (), n_trees: int = 10
) -> dict[str, object]:
    """With fewer `n_trees` than the default ten, the forest's time is scaled up to ten."""
    models = {
        "tree": ps.SetarTree(lags=data.lags),
        "forest": ps.SetarForest(lags=data.lags, n_trees=n_trees),
        "auto": ps.AutoSetar(),
    }
    future = data.test if covariates else None
    options = {"covariates": covariates, "future": future, "season_length": data.season}
    peer, *times = seconds(
        partial(peers.lightgbm, data, covariates=covariates),
        *(partial(ps.fit_forecast, data.train, data.h, m, **options) for m in models.values()),
    )
    times[1] *= 10 / n_trees
    row: dict[str, object] = {"dataset": label, "peer s": peer}
    for name, ours in zip(models, times, strict=True):
        row |= {f"{name} s": ours, f"{name} x": peer / ours}
    minutes = PAPER_MINUTES.get(label)
    return row | {"paper's minutes (other hardware)": minutes and "{}, {}".format(*minutes)}


def headline(folder: Path) -> None:
    peers.lightgbm(load("mackey_glass", folder))  # so that its imports are not timed
    rows = [race(name, load(name, folder)) for name in HEADLINE]
    ratios = [name for name in rows[0] if name.endswith(" x")]
    means = {name: geometric_mean(float(str(row[name])) for row in rows) for name in ratios}
    print_table([*rows, {"dataset": "geometric mean", **means}])


def other_shapes(folder: Path) -> None:
    rossmann, hourly = load("rossmann", folder), load("m4_hourly", folder)
    week_of_lags = Dataset(hourly.name, hourly.info | {"lags": 168}, hourly.train, hourly.test)
    print_table(
        [
            race("mackey_glass", load("mackey_glass", folder)),
            race("rossmann, covariates", rossmann, tuple(rossmann.info["covariates"])),
            race("m4_hourly, 168 lags (forest: 10 times one tree)", week_of_lags, n_trees=1),
            race("tourism_monthly", load("tourism_monthly", folder)),
        ]
    )


def kernel(_: Path) -> None:
    root = Path(__file__).resolve().parents[1]
    printed = subprocess.check_output(["cargo", "bench", "-q"], cwd=root, text=True)
    print(printed[printed.index("| instruction set") :], flush=True)


def threads(folder: Path) -> None:
    rows = []
    for data in (load(name, folder) for name in HEADLINE):
        row: dict[str, object] = {"dataset": data.name}
        for model in (ps.SetarTree(lags=data.lags), ps.SetarForest(lags=data.lags)):
            run = partial(ps.fit_forecast, data.train, data.h, model)
            one, two = seconds(partial(run, n_threads=1), partial(run, n_threads=2))
            row[f"{type(model).__name__}, two threads over one"] = one / two
        rows.append(row)
    names = list(rows[0])[1:]
    means = {name: geometric_mean(float(str(row[name])) for row in rows) for name in names}
    print_table([*rows, {"dataset": "geometric mean", **means}])


def preparation(folder: Path) -> None:
    def to_panel(frame: pl.DataFrame) -> None:
        spec = DataSpec.checked("unique_id", "ds", "y", None, None)
        prepare(read_rows(frame, spec), ModelNeeds(ps.SetarTree()))

    rows = []
    for name in HEADLINE:
        frame = load(name, folder).train.select("unique_id", "ds", "y")
        ours, sort = seconds(partial(to_panel, frame), partial(frame.sort, "unique_id", "ds"))
        rows.append({"dataset": name, "prepare ms": 1e3 * ours, "Polars sort ms": 1e3 * sort})
    print_table(rows)


def prediction(_: Path) -> None:
    frame = memory.simulated(100_000, 60)
    ours, peer = ps.fit(frame, ps.SetarForest(lags=10), h=28), peers.fit_lightgbm(frame, 10)
    ours_s, peer_s = seconds(partial(ours.forecast, 28), partial(peer.predict, 28))
    row = {"forest s": ours_s, "peer s": peer_s, "x": peer_s / ours_s}
    print_table([{"task": "28 steps for 100,000 series", **row}])


SECTIONS: dict[str, Callable[[Path], None]] = {
    "headline": headline,
    "shapes": other_shapes,
    "kernel": kernel,
    "threads": threads,
    "preparation": preparation,
    "memory": memory.report,
    "prediction": prediction,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--data", type=Path, default=DEFAULT_FOLDER)
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore")
    for name in options.sections or SECTIONS:
        print(f"## {name}\n", flush=True)
        SECTIONS[name](options.data)


if __name__ == "__main__":
    main()
