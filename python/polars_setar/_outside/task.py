"""What an outside model is given at one cutoff, and what it hands back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from polars_setar._data.frames.ids import Ids
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.panel import Floats, Ints
from polars_setar._data.time.formats import TimeFormat
from polars_setar._native.runtime import Runtime


@dataclass(frozen=True, eq=False)
class Task:
    """Both frames hold the same series, sorted by id and time, with a row for every step."""

    spec: DataSpec
    ids: Ids
    history: pl.DataFrame
    offsets: Ints
    """Series `i` is rows `offsets[i]` to `offsets[i + 1]` of `history`."""
    future: pl.DataFrame
    ticks: Ints
    """(series, steps): the times of `future`."""
    format: TimeFormat
    shares: list[float]
    """Those of the quantiles that are wanted, in rising order."""
    cutoff: str
    """In words, for errors."""


class Prediction(NamedTuple):
    point: Floats
    """(series, steps)."""
    quantiles: Floats | None
    """(shares, series, steps), or None from a model that has none."""


class OutsideModel(ABC):
    """A model that forecasts from frames."""

    @abstractmethod
    def _predict(self, task: Task, name: str, runtime: Runtime) -> Prediction:
        """`name` is what errors call the model."""
