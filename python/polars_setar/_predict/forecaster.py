"""A fitted model on arrays, and the one sequence by which it forecasts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from polars_setar import _kernels
from polars_setar._checks import require
from polars_setar._data.panel import ColumnInfo, Flags, Floats, Ints, Panel, SeriesError
from polars_setar._errors import SetarError
from polars_setar._models.member import Ahead, Limits, Member, Paths
from polars_setar._models.origins import Origins, extents_of
from polars_setar._native.runtime import Runtime
from polars_setar._predict.bounds import Bounding
from polars_setar._predict.intervals import Calibration

# Forecast cells worked on at a time, which keeps the temporaries in cache.
_BLOCK_CELLS = 2**18


@dataclass(frozen=True)
class Trial:
    """A candidate that was considered, for `candidates()` to show."""

    name: str
    scale: str
    score: float | None


class Prediction(NamedTuple):
    point: Floats
    intervals: list[tuple[Floats, Floats]]
    held: Flags


@dataclass(frozen=True)
class Forecaster:
    """A weighted blend of members. A tree or a forest is a blend of one."""

    infos: tuple[ColumnInfo, ...]
    season: int
    bounding: Bounding
    members: tuple[Member, ...] = ()
    weights: tuple[float, ...] = ()
    calibration: Calibration | None = None
    trials: tuple[Trial, ...] = ()
    held_share: float = 0.0
    """A series is reported once the bounds have held this much of its blend."""
    pattern_evidence: tuple[int, int] = (3, 8)
    """The cycles and repeated values that make an exact pattern; counts seldom do by chance."""

    def blending(self, members: Sequence[Member], weights: Sequence[float]) -> Forecaster:
        blend = replace(self, members=tuple(members), weights=tuple(map(float, weights)))
        watched = blend.covariates if self.bounding.bounds == "auto" else ()
        return replace(blend, bounding=replace(self.bounding, watched=watched))

    @property
    def covariates(self) -> tuple[int, ...]:
        used = {column for member in self.members for column in member.columns}
        return tuple(sorted(at for at in used if self.infos[at].kind == "covariate"))

    @property
    def window(self) -> int:
        return min(member.window for member in self.members if member.rank == 0)

    @property
    def reach(self) -> int:
        return max(member.reach for member in self.members)

    def count_windows(self, panel: Panel, runtime: Runtime) -> Ints:
        """Each series' training rows, in the member that has most."""
        most: Ints = np.maximum.reduce([m.count_windows(panel, runtime) for m in self.members])
        return most

    def origins(self, panel: Panel, runtime: Runtime) -> Origins:
        states = {f"member_{at}": m.summarise(panel, runtime) for at, m in enumerate(self.members)}
        states["bounds"] = self.bounding.summarise(panel, runtime)
        if self.calibration is not None:
            states["distribution"] = self.calibration.summarise(panel, runtime, self.season)
        # With covariates, a pattern in the history says nothing sure of the future.
        longest = 0 if self.covariates else self.reach
        origins = Origins(
            _kernels.tails(runtime.runner, panel, self.reach, self.season),
            panel.lengths,
            extents_of(panel, runtime),
            _kernels.patterns(runtime.runner, panel, longest, *self.pattern_evidence),
            {f"{owner}/{name}": a for owner, state in states.items() for name, a in state.items()},
        )
        is_taken = np.logical_or.reduce([member.takes(origins) for member in self.members])
        if (refused := ~is_taken & (origins.lengths > 0)).any():
            raise SeriesError(self.members[0].refusal(), panel.keys[refused])
        return origins

    def predict(
        self,
        origins: Origins,
        future: Sequence[Floats],
        h: int,
        levels: Sequence[float],
        runtime: Runtime,
    ) -> Prediction:
        """`future` has a row for each series, or for a static column one value."""
        n_series, calibration = len(origins.lengths), self.calibration
        if levels and calibration is None:
            raise SetarError("this model was fitted without intervals")
        offsets = [calibration.offsets(level, h) for level in levels if calibration]
        point = np.empty((n_series, h))
        intervals = [(np.empty_like(point), np.empty_like(point)) for _ in levels]
        held = np.empty(n_series, dtype=bool)
        per_block = max(_BLOCK_CELLS // h, 256)
        for start in range(0, n_series, per_block):
            block = slice(start, start + per_block)
            part = origins.take(block)
            ahead = self.ahead(part, [column[block] for column in future], h)
            paths = self.paths(part, ahead, runtime)
            point[block], held[block] = self.blend(part, paths, ahead.limits)
            if calibration is not None and levels:
                limits = partial(self.bounding.limits, infos=self.infos, future=ahead.columns, h=h)
                found = calibration.intervals(part, point[block], limits, offsets, self.season)
                for (low, high), ends in zip(intervals, found, strict=True):
                    low[block], high[block] = ends
        return Prediction(point, intervals, held)

    def ahead(self, origins: Origins, future: Sequence[Floats], h: int) -> Ahead:
        columns = [
            column if column.ndim == 2 else np.broadcast_to(column[:, None], (len(column), h))
            for column in future
        ]
        return Ahead(columns, self.bounding.limits(origins, self.infos, columns, h))

    def paths(self, origins: Origins, ahead: Ahead, runtime: Runtime) -> list[Paths]:
        return [
            member.forecast(origins, origins.state_of(f"member_{at}"), ahead, runtime)
            for at, member in enumerate(self.members)
        ]

    def blend(
        self, origins: Origins, paths: Sequence[Paths], limits: Limits
    ) -> tuple[Floats, Flags]:
        """The forecasts, and the series to report as held."""
        by_member = zip(self.members, self.weights, strict=True)
        weights = np.array([weight * member.takes(origins) for member, weight in by_member])
        ranks = np.where(weights > 0, np.array([[m.rank] for m in self.members]), -np.inf)
        weights[ranks < ranks.max(axis=0)] = 0.0
        weights /= np.where(weights.any(axis=0), weights.sum(axis=0), 1.0)
        point, held_share = np.zeros(limits.lows.shape), np.zeros(len(origins.lengths))
        for weight, (values, share) in zip(weights, paths, strict=True):
            if weight.any():
                point += weight[:, None] * np.where(weight[:, None] > 0, values, 0.0)
                held_share += weight * share
        np.clip(point, limits.lows, limits.highs, out=point)
        point[origins.lengths == 0] = np.nan
        # A constant series that stays constant is no news.
        varies = origins.extents[:, 0] < origins.extents[:, 1]
        held = (held_share > 0) & (held_share >= self.held_share) & varies
        return point, held & (self.bounding.bounds == "auto")

    def check(self) -> None:
        """For a forecaster from a file."""
        names = [member.name for member in self.members if member.rank == 0]
        require(names and len(set(names)) == len(names), "the list of members")
        require(set(names) <= {trial.name for trial in self.trials}, "a member's name")
        require(len(self.weights) == len(self.members), "the number of weights")
        require(all(0 < weight <= 1 for weight in self.weights), "a member's weight")
        require(self.season >= 1 and min(self.pattern_evidence) >= 1, "the season")
        self.bounding.check(self.infos)
        for member in self.members:
            member.check(self.infos)
        if self.calibration is None:
            raise ValueError("the intervals are missing")
        self.calibration.check()
