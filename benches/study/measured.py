"""The figures of every measured cell, kept in a CSV file that outlives the cache."""

from __future__ import annotations

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, cast

from benches.study.cells import Status
from benches.study.paper import METRICS

FIGURES = (*METRICS, "seconds")


class Key(NamedTuple):
    dataset: str
    fingerprint: str
    """Figures hold for one version of the data, so another version gets rows of its own."""
    model: str


@dataclass(frozen=True)
class Record:
    status: Status
    figures: Mapping[str, float]
    """Empty unless the cell is done."""
    processor: str
    versions: str


def rounded(figures: Mapping[str, float | None]) -> dict[str, float]:
    """As the file keeps them, so that the page is the same with and without the cache."""
    return {name: float(f"{value:.7g}") for name, value in figures.items() if value is not None}


def read(path: Path) -> dict[Key, Record]:
    if not path.exists():
        return {}
    with path.open(encoding="utf-8", newline="") as file:
        return {
            Key(row["dataset"], row["fingerprint"], row["model"]): Record(
                cast(Status, row["status"]),
                {name: float(row[name]) for name in FIGURES if row[name]},
                row["processor"],
                row["versions"],
            )
            for row in csv.DictReader(file)
        }


def write(records: Mapping[Key, Record], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(".part")
    with unfinished.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*Key._fields, "status", *FIGURES, "processor", "versions"])
        for key, record in sorted(records.items()):
            figures = (record.figures.get(name) for name in FIGURES)
            writer.writerow([*key, record.status, *figures, record.processor, record.versions])
    unfinished.replace(path)
