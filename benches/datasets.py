"""The benchmark panels: a folder of Parquet files that a datasets.json describes."""

from __future__ import annotations

import argparse
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

DEFAULT_FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data"


@dataclass(frozen=True)
class Dataset:
    name: str
    info: dict[str, Any]
    train: pl.DataFrame
    test: pl.DataFrame

    @property
    def h(self) -> int:
        return int(self.info["h"])

    @property
    def season(self) -> int:
        return int(self.info["season"])

    @property
    def lags(self) -> int:
        return int(self.info["lags"])

    def earlier(self, horizons: int = 1) -> Dataset:
        if not horizons:
            return self
        return Dataset(self.name, self.info, *hold_out(self.train, self.h)).earlier(horizons - 1)

    def thinned(self, most_series: int) -> Dataset:
        ids = self.train["unique_id"].unique().sort()
        kept = pl.col("unique_id").is_in(ids.gather_every(-(-len(ids) // most_series)).implode())
        return Dataset(self.name, self.info, self.train.filter(kept), self.test.filter(kept))


def parser_of(description: str | None) -> argparse.ArgumentParser:
    """With the arguments that every benchmark takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", help="only these")
    parser.add_argument("--data", type=Path, default=DEFAULT_FOLDER, help="see docs/benchmarks.md")
    return parser


def catalogue(folder: Path = DEFAULT_FOLDER) -> dict[str, dict[str, Any]]:
    return dict(json.loads((folder / "datasets.json").read_text()))


def accuracy_names(folder: Path) -> list[str]:
    return [name for name in catalogue(folder) if name != "m5_2stores"]


def hold_out(frame: pl.DataFrame, h: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Split off the last h rows of each series."""
    is_test = frame.select(pl.int_range(pl.len()).reverse().over("unique_id") < h).to_series()
    return frame.filter(~is_test).rechunk(), frame.filter(is_test).rechunk()


def load(name: str, folder: Path = DEFAULT_FOLDER) -> Dataset:
    info = catalogue(folder)[name]
    return Dataset(name, info, *hold_out(pl.read_parquet(folder / f"{name}.parquet"), info["h"]))
