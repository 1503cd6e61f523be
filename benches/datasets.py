"""The benchmark panels: a folder of Parquet files, and how each is forecast."""

from __future__ import annotations

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

DEFAULT_FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data"

# `lags` is for the models that do not choose their own. With `round`, forecasts are rounded before
# they are scored, as in the paper.
DATASETS: dict[str, dict[str, Any]] = {
    "chaotic_logistic": {"h": 8, "season": 1, "lags": 10},
    "mackey_glass": {"h": 8, "season": 1, "lags": 10},
    "tourism_quarterly": {"h": 8, "season": 4, "lags": 10},
    "tourism_monthly": {"h": 24, "season": 12, "lags": 15},
    "kaggle_web_traffic": {"h": 59, "season": 7, "lags": 10, "round": True},
    "favorita": {"h": 16, "season": 7, "lags": 10},
    "rossmann": {
        "h": 48,
        "season": 7,
        "lags": 10,
        "round": True,
        "covariates": ["Customers", "Open", "Promo", "StateHoliday", "SchoolHoliday"],
        "static": ["StoreType", "Assortment"],
    },
    "m5_hobbies2_2stores": {
        "h": 28,
        "season": 7,
        "lags": 10,
        "covariates": ["sell_price", "snap", "event_type"],
        "static": ["store_id"],
    },
    "m5_2stores": {"h": 28, "season": 7, "lags": 10, "static": ["dept_id", "store_id"]},
    "hospital": {"h": 12, "season": 12, "lags": 15},
    "car_parts": {"h": 12, "season": 12, "lags": 15},
    "nn5_daily": {"h": 56, "season": 7, "lags": 10},
    "m4_hourly": {"h": 48, "season": 24, "lags": 30},
    "m4_weekly": {"h": 13, "season": 52, "lags": 16},
    "traffic_weekly": {"h": 8, "season": 52, "lags": 10},
    "fred_md": {"h": 12, "season": 12, "lags": 15},
    "walmart_weekly": {
        "h": 13,
        "season": 52,
        "lags": 10,
        "covariates": ["IsHoliday"],
        "static": ["Store", "Dept", "Type", "Size"],
    },
    "epf_short": {"h": 24, "season": 24, "lags": 30, "covariates": ["Exogenous1", "Exogenous2"]},
    "tourism_yearly": {"h": 4, "season": 1, "lags": 4},
}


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
    parser.add_argument("--data", type=Path, default=DEFAULT_FOLDER, help="see docs/accuracy.md")
    return parser


def catalogue(folder: Path = DEFAULT_FOLDER) -> dict[str, dict[str, Any]]:
    """The panels that the folder has."""
    return {name: info for name, info in DATASETS.items() if (folder / f"{name}.parquet").exists()}


def accuracy_names(folder: Path) -> list[str]:
    return [name for name in catalogue(folder) if name != "m5_2stores"]


def hold_out(frame: pl.DataFrame, h: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Split off the last h rows of each series."""
    is_test = frame.select(pl.int_range(pl.len()).reverse().over("unique_id") < h).to_series()
    return frame.filter(~is_test).rechunk(), frame.filter(is_test).rechunk()


def load(name: str, folder: Path = DEFAULT_FOLDER) -> Dataset:
    info = DATASETS[name]
    return Dataset(name, info, *hold_out(pl.read_parquet(folder / f"{name}.parquet"), info["h"]))
