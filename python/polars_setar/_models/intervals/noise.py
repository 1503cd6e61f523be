"""How much noisier than usual each kind of step is: a weekend, a holiday, a day of promotion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from polars_setar._checks import require
from polars_setar._data.panel import ColumnInfo, Floats, Ints, Times
from polars_setar._models.decomposition.bases import DayShare


@dataclass(frozen=True)
class NoiseByKind:
    """One way of sorting steps into kinds. The logarithms of several such ways add up."""

    by: Literal["phase", "holiday", "flag"]
    logarithms: tuple[float, ...]
    """For each kind, of its errors' size over the usual one."""
    column: int = 0
    """For a flag."""
    step_seconds: int = 0
    """For phases that follow the local clock. Zero counts steps."""

    def kinds(self, times: Times, columns: Sequence[Floats]) -> Ints:
        """For each row of `times`. The columns are scaled, so that a flag is 0 or 1."""
        if self.by == "flag":
            return (columns[self.column] > 0.5).astype(np.int64)
        if self.by == "holiday":
            return (DayShare("holiday").columns(times)[:, 0] > 0).astype(np.int64)[times.index]
        steps = times.seconds // self.step_seconds if self.step_seconds else times.steps
        return (steps % len(self.logarithms))[times.index]

    def __call__(self, times: Times, columns: Sequence[Floats]) -> Floats:
        return np.array(self.logarithms)[self.kinds(times, columns)]

    def check(self, infos: Sequence[ColumnInfo]) -> None:
        require(len(self.logarithms) >= 2 and self.step_seconds >= 0, "the kinds of step")
        require(np.abs(self.logarithms).max() < 20, "the noise of a kind of step")
        covariates = [at for at, info in enumerate(infos) if info.kind == "covariate"]
        require(self.by != "flag" or self.column in covariates, "the flag of a kind of step")
