"""Speed beside mlforecast with default LightGBM, scaling and memory. Run it on an idle machine.

python -m benches.speed [--data FOLDER] [SECTION ...]
"""

from __future__ import annotations

import argparse
import subprocess
import warnings
from collections.abc import Callable
from datetime import date
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import polars as pl

import polars_setar as ps
from benches import floors, memory, peers
from benches.datasets import DEFAULT_FOLDER, Dataset, hold_out, load
from benches.tables import print_table
from benches.timing import seconds
from polars_setar._data.frames.history import prepare
from polars_setar._data.frames.rows import read_rows
from polars_setar._data.frames.spec import DataSpec
from polars_setar._pipeline.needs import ModelNeeds

HEADLINE = ("kaggle_web_traffic", "favorita", "rossmann")
SMALL = ("tourism_monthly", "tourism_quarterly", "tourism_yearly", "hospital", "nn5_daily")
AUTO = {"auto": ps.AutoSetar(), "mean": ps.AutoSetar(objective="mean")}


def race(
    label: str,
    data: Dataset,
    models: dict[str, ps.SetarTree | ps.SetarForest | ps.AutoSetar],
    covariates: tuple[str, ...] = (),
) -> dict[str, object]:
    future = data.test if covariates else None
    options = {"covariates": covariates, "future": future, "season_length": data.season}
    peer, *times = seconds(
        partial(peers.lightgbm, data, covariates=covariates),
        *(partial(ps.fit_forecast, data.train, data.h, m, **options) for m in models.values()),
    )
    row: dict[str, object] = {"dataset": label, "peer s": peer}
    for name, ours in zip(models, times, strict=True):
        row |= {f"{name} s": ours, f"{name} x": peer / ours}
    return row


def paper_models(data: Dataset) -> dict[str, ps.SetarTree | ps.SetarForest]:
    return {"tree": ps.SetarTree(lags=data.lags), "forest": ps.SetarForest(lags=data.lags)}


def headline(folder: Path) -> None:
    peers.lightgbm(load("tourism_yearly", folder))  # so that its imports are not timed
    panels = [load(name, folder) for name in HEADLINE]
    print_table(
        with_geometric_mean([race(data.name, data, AUTO | paper_models(data)) for data in panels])
    )


def with_geometric_mean(rows: list[dict[str, object]]) -> list[dict[str, object]]:
    ratios = [name for name in rows[0] if name.endswith(" x")]
    means = {name: geometric_mean(float(str(row[name])) for row in rows) for name in ratios}
    return [*rows, {"dataset": "geometric mean", **means}]


def small(folder: Path) -> None:
    print_table(with_geometric_mean([race(name, load(name, folder), AUTO) for name in SMALL]))
    whole = load("tourism_monthly", folder).thinned(10)
    rows = []
    for one in whole.train.partition_by("unique_id"):
        if one.height >= 200:
            test = whole.test.join(one, "unique_id", "semi")
            data = Dataset(whole.name, whole.info, one.tail(200), test)
            ets, ours = seconds(
                partial(peers.auto_ets, data), partial(ps.fit_forecast, data.train, data.h)
            )
            rows.append((ets, ours))
    ets, ours = map(geometric_mean, zip(*rows, strict=True))
    print_table(
        [{"task": "one series of 200 months", "AutoETS s": ets, "auto s": ours, "x": ets / ours}]
    )


def other_shapes(folder: Path) -> None:
    deep, rossmann, hourly = (load(n, folder) for n in ("mackey_glass", "rossmann", "m4_hourly"))
    week_of_lags = Dataset(hourly.name, hourly.info | {"lags": 168}, hourly.train, hourly.test)
    few_splits = {"tree": ps.SetarTree(lags=168, split_on=[1, 24, 168])}
    covariates, auto = tuple(rossmann.info["covariates"]), {"auto": AUTO["auto"]}
    print_table(
        [
            race("mackey_glass", deep, auto | paper_models(deep)),
            race("rossmann, covariates", rossmann, auto | paper_models(rossmann), covariates),
            race("m4_hourly, 168 lags, split on 3", week_of_lags, auto | few_splits),
        ]
    )


def many_covariates(_: Path) -> None:
    """Ten daily series of two years. Three of the covariates have an effect."""

    def work(n_covariates: int) -> Callable[[], object]:
        random, names = np.random.default_rng(0), [f"x{at}" for at in range(n_covariates)]
        days = pl.DataFrame({"ds": pl.date_range(date(2022, 1, 1), date(2024, 1, 7), eager=True)})
        rows = pl.DataFrame({"unique_id": range(10)}).join(days, how="cross")
        rows = rows.hstack(pl.DataFrame(random.normal(size=(rows.height, n_covariates)), names))
        noise = pl.Series(random.normal(size=rows.height))
        train, test = hold_out(
            rows.with_columns(y=(pl.sum_horizontal(*names[:3], noise) / 10).exp()), 7
        )
        return partial(ps.fit_forecast, train, 7, covariates=names, future=test)

    few, many = seconds(work(15), work(150))
    print_table([{"15 covariates, s": few, "150 covariates, s": many, "ratio": many / few}])


def kernel(_: Path) -> None:
    root = Path(__file__).resolve().parents[1]
    command = ["cargo", "bench", "-q", "--features", "bench"]
    printed = subprocess.check_output(command, cwd=root, text=True)
    print(printed[printed.index("| instruction set") :], flush=True)
    floors.report(multiply_add=float(printed.split()[-1]))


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
    "small": small,
    "shapes": other_shapes,
    "covariates": many_covariates,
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
