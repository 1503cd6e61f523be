"""A fitted model on arrays, and the one sequence by which it forecasts."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, get_args

import numpy as np

from polars_setar import _kernels
from polars_setar._checks import require
from polars_setar._data.panel import (
    Arrays,
    ColumnInfo,
    Flags,
    Floats,
    Future,
    Ints,
    Panel,
    SeriesError,
)
from polars_setar._errors import SetarError
from polars_setar._limits import MAX_LAG, MAX_MAGNITUDE
from polars_setar._models.anomalies import Anomalies
from polars_setar._models.blend.blending import Blending
from polars_setar._models.decomposition.model import Decomposition
from polars_setar._models.effects import Effects, Inputs, View
from polars_setar._models.intervals.distribution import are_counts
from polars_setar._models.intervals.noise import NoiseByKind
from polars_setar._models.intervals.outlook import Copula, Intervals, Outlook
from polars_setar._models.member import Ahead, Limits, Member, Paths
from polars_setar._models.origins import Gathering, Origins, extents_of
from polars_setar._models.trend import Trend
from polars_setar._models.young import GroupPrior, Start
from polars_setar._native.runtime import Runtime
from polars_setar._predict.bounds import Bounding
from polars_setar._predict.reconciling import GroupSettings
from polars_setar._predict.unobserved import up_to_last_observed, with_stand_ins

# Forecast cells worked on at a time, which keeps the temporaries in cache.
_BLOCK_CELLS = 2**18
# Cells of the origins that are forecast from at a time, which bounds the memory of their copies.
_BLOCK_KEPT = 2**20
# Rows whose effects are taken out at a time, which bounds the memory of their copies.
_BLOCK_ROWS = 2**17


@dataclass(frozen=True)
class Trial:
    """A candidate that was considered, for `candidates()` to show."""

    name: str
    scale: str
    score: float | None


@dataclass(frozen=True)
class SeenRange:
    """Of a numeric covariate in training."""

    column: int
    low: float
    high: float

    def is_far(self, values: Floats) -> Flags:
        """Whether each series has a value more than the range's own width outside it."""
        width = self.high - self.low
        return np.asarray(((values < self.low - width) | (values > self.high + width)).any(axis=1))


class Run(NamedTuple):
    paths: list[Paths]
    limits_of: Callable[[Origins], Limits]
    noise: Floats
    """As in `Outlook`."""


def _blocks(n_series: int, h: int, n_kept: int = 1) -> list[slice]:
    """`n_kept` is how many numbers a series has in its origin."""
    per_block = max(min(_BLOCK_CELLS // h, _BLOCK_KEPT // n_kept), 256)
    return [slice(start, start + per_block) for start in range(0, n_series, per_block)]


@dataclass(frozen=True)
class Forecaster:
    """A weighted blend of members. A tree or a forest is a blend of one."""

    infos: tuple[ColumnInfo, ...]
    season: int
    bounding: Bounding
    members: tuple[Member, ...] = ()
    blending: Blending = Blending()
    distribution: Intervals | None = None
    effects: Effects | None = None
    trials: tuple[Trial, ...] = ()
    seen_ranges: tuple[SeenRange, ...] = ()
    shortfall: float = 0.0
    """The share of the held-out total that forecasts fell short by, if that is worth a warning."""
    totals: Forecaster | None = None
    """For the groups of a hierarchy."""
    totals_doubt: float = 0.0
    """The variance of a group's own forecast over that of its series' sum; 0 for plain sums."""
    pattern_evidence: tuple[int, int] = (3, 8)
    """The cycles and repeated values that make an exact pattern; counts seldom do by chance."""
    longest_hole: int = MAX_LAG
    """In steps. A longer hole in a history is cut to just over this, to save rows."""
    group_settings: GroupSettings = GroupSettings()
    stand_in_seasons: int = 4
    """A value of weight 0 is read as the mean of this many before it, a season apart."""
    kept_steps: int = 0
    """The latest steps of each series that a fitted model keeps, to be updated from."""
    holds_own_effects: bool = False
    """Whether an update leaves each series' own effects as they are, having too few rows."""
    noise: tuple[NoiseByKind, ...] = ()
    young: GroupPrior | None = None

    def with_members(self, members: Sequence[Member], weights: Sequence[float]) -> Forecaster:
        blending = replace(self.blending, weights=tuple(map(float, weights)))
        blend = replace(self, members=tuple(members), blending=blending)
        watched = blend.covariates if self.bounding.bounds == "auto" and not self.effects else ()
        return replace(blend, bounding=replace(self.bounding, watched=watched))

    @property
    def covariates(self) -> tuple[int, ...]:
        used = {column for member in self.members for column in member.columns}
        used |= self.effects.columns if self.effects else set()
        return tuple(sorted(at for at in used if self.infos[at].kind == "covariate"))

    @property
    def left_out(self) -> tuple[str, ...]:
        """The covariates that were found to have no effect, and so need no future values."""
        if not self.effects:
            return ()
        # Covariates come first among the columns, for the groups too.
        used = {*self.covariates, *(self.totals.covariates if self.totals else ())}
        covariates = [info.name for info in self.infos if info.kind == "covariate"]
        return tuple(name for at, name in enumerate(covariates) if at not in used)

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

    def completed(self, panel: Panel) -> Panel:
        """With a stand-in for each value of weight 0."""
        return with_stand_ins(panel, self.season, self.stand_in_seasons)

    def start(
        self, panel: Panel, runtime: Runtime, known: Arrays | None = None, *, briefly: bool = False
    ) -> tuple[Origins, Anomalies]:
        """`known` is as for `Effects.remove`. Anomalies that come `briefly` are only for notes."""
        blocks = panel.blocks(_BLOCK_ROWS) if self.effects and not known else [panel]
        sizes = [block.n_series for block in blocks]
        gathered = Gathering(sizes)

        def start_block(at: int) -> Anomalies:
            origins, anomalies = self._start(blocks[at], runtime, known)
            gathered.put(at, origins)
            return anomalies.briefly() if briefly else anomalies

        anomalies = runtime.side_by_side([partial(start_block, at) for at in range(len(blocks))])
        found = gathered.origins()
        is_taken = np.logical_or.reduce([member.takes(found) for member in self.members])
        if (refused := ~is_taken & (found.lengths > 0)).any():
            raise SeriesError(self.members[0].refusal(), panel.keys[refused])
        return found, Anomalies.concat(anomalies, sizes)

    def _start(
        self, panel: Panel, runtime: Runtime, known: Arrays | None
    ) -> tuple[Origins, Anomalies]:
        # With covariates, a pattern in the history says nothing sure of the future.
        longest = 0 if self.covariates else self.reach
        patterns = _kernels.patterns(runtime.runner, panel, longest, *self.pattern_evidence)
        inputs, states = Inputs(panel, panel, panel, panel.lengths, {}, Anomalies.none()), {}
        if self.effects:
            inputs = self.effects.remove(panel, runtime, patterns[:, 0] > 0, known)
            extents = extents_of(panel, runtime)
            is_slow = 1.0 * ((extents[:, 0] == 0) & are_counts(panel, self.reach))
            states["effects"] = inputs.state | {"extents": extents, "is_slow": is_slow}
        views = {view: self.completed(getattr(inputs, view)) for view in get_args(View)}
        for at, member in enumerate(self.members):
            states[f"member_{at}"] = member.summarise(views[member.view], runtime)
        if series_weights := self.blending.series_weights:
            states["blend"] = {"weights": series_weights.of(panel.keys, self.members)}
        states["bounds"] = self.bounding.summarise(panel, runtime)
        if self.distribution is not None:
            observed = inputs._replace(plain=up_to_last_observed(inputs.plain))
            states["distribution"] = self.distribution.summarise(panel, observed, runtime)
        if self.young and isinstance(self.effects, Decomposition):
            states["young"] = self.young.summarise(
                self.effects, panel, inputs.state, inputs.lengths, runtime
            )
            if self.distribution and not self.young.count_noise:
                # Unless its group has counts, a lone whole number is no sign of them.
                states["distribution"]["is_count"] *= (
                    inputs.lengths >= self.distribution.fewest_values
                )
            # A few zeros in a row are no exact pattern.
            is_unsold = ~states["effects"]["extents"].any(axis=1)
            patterns[is_unsold & states["young"]["start"].any(axis=1)] = 0
        origins = Origins(
            _kernels.tails(runtime.runner, views["lagged"], self.reach, self.season),
            inputs.lengths,
            extents_of(inputs.lagged, runtime),
            patterns,
            {f"{owner}/{name}": a for owner, state in states.items() for name, a in state.items()},
        )
        return origins, inputs.anomalies

    def predict(
        self, origins: Origins, future: Future, runtime: Runtime, *, is_point_only: bool
    ) -> tuple[Outlook, Flags]:
        """With the series to report as held. All but the point is zero if `is_point_only`."""
        shape = (len(origins.lengths), future.h)
        outlook = Outlook(*(np.zeros(shape) for _ in Outlook._fields))
        held = np.empty(shape[0], dtype=np.bool_)
        n_kept = sum(math.prod(array.shape[1:]) for array in origins.arrays.values())
        for block in _blocks(*shape, n_kept):
            part = origins.take(block)
            paths, limits_of, noise = self.run(part, future.take(block), runtime)
            found, held[block] = self.blend(part, paths, limits_of(part))
            found = found._replace(noise=noise)
            is_young = self._lean_on_groups(
                part, future.take(block), found.point, limits_of, runtime
            )
            if is_point_only:
                outlook.point[block] = found.point
                continue
            # A handful of values have no range, nor have zeros, so only the floor applies to them.
            fewest = self.distribution.fewest_values if self.distribution else 0
            is_new = ((part.lengths < fewest) | is_young)[:, None] & [False, True]
            if self.distribution:
                is_new[:, 1] |= self.distribution.are_unsold(part)
            if is_new.any():
                extents = np.where(is_new, MAX_MAGNITUDE, part.extents)
                lows, highs, _ = limits_of(replace(part, extents=extents))
                found = found._replace(lows=lows, highs=highs)
            for whole, values in zip(outlook, found, strict=True):
                whole[block] = values
        return outlook, held

    def _lean_on_groups(
        self,
        origins: Origins,
        future: Future,
        point: Floats,
        limits_of: Callable[[Origins], Limits],
        runtime: Runtime,
    ) -> Flags:
        """Moves the young series' forecasts toward their groups', in place, and marks them."""
        if not (self.young and isinstance(self.effects, Decomposition)):
            return np.zeros(len(point), dtype=np.bool_)
        shares = Start.of(origins.states).share
        if (is_young := shares > 0).any():
            states, ahead = origins.take(is_young).states, future.take(is_young)
            of_group = self.young.forecasts(self.effects, states, self.infos, ahead, runtime)
            mixed = point[is_young] + shares[is_young, None] * (of_group - point[is_young])
            is_slow = states["effects/is_slow"][:, None] > 0
            mixed[is_slow & (mixed < self.blending.least_count)] = 0.0
            unbounded = np.where([False, True], MAX_MAGNITUDE, origins.extents)
            lows, highs, _ = limits_of(replace(origins, extents=unbounded))
            point[is_young] = mixed.clip(lows[is_young], highs[is_young])
        return is_young

    def quantiles(
        self, origins: Origins, outlook: Outlook, scores: Sequence[float]
    ) -> list[Floats]:
        """At each of these normal scores."""
        if not scores:
            return []
        if self.distribution is None:
            raise SetarError("this model was fitted without intervals")
        found = [np.empty_like(outlook.point) for _ in scores]
        for block in _blocks(*outlook.point.shape):
            at = self.distribution.quantiles_of(origins.take(block), outlook.take(block))
            for quantile, score in zip(found, scores, strict=True):
                quantile[block] = at(score)
        return found

    def copula(self, wanted: str = "paths") -> Copula:
        """`wanted` says, in an error, what needs it."""
        if self.distribution is None:
            raise SetarError("this model was fitted without intervals")
        return self.distribution.with_paths(wanted)

    def run(self, origins: Origins, future: Future, runtime: Runtime) -> Run:
        """Each member's forecasts, with the effects put back."""
        h, columns, restore = future.h, future.columns, None
        if self.effects:
            state = origins.state_of("effects")
            columns, restore = self.effects.ahead(state, self.infos, future, runtime)
        columns = [c if c.ndim == 2 else np.broadcast_to(c[:, None], (len(c), h)) for c in columns]

        def limits_of(origins: Origins) -> Limits:
            limits = self.bounding.limits(origins, self.infos, columns, h)
            if restore is None:
                return limits
            lows, highs, alarms = limits
            if self.bounding.bounds == "auto":
                # An effect moves the bounds just as far as it moves the forecast.
                lowest, highest = origins.states["effects/extents"].T[:, :, None]
                # What was set aside has still happened, and may again.
                lows, highs = np.minimum(restore(lows), lowest), np.maximum(restore(highs), highest)
                lows = np.maximum(lows, np.where(lowest >= 0, 0.0, -np.inf))
            if (is_closed := restore.is_closed).any():
                shut = np.clip(0.0, lows, highs)
                lows, highs = np.where(is_closed, shut, lows), np.where(is_closed, shut, highs)
            return Limits(lows, highs, alarms)

        # Bounds that the user gave are in the original units, so under effects they wait.
        inner = self.bounding
        if restore and inner.bounds != "auto":
            inner = replace(inner, bounds=None)
        ahead, paths = Ahead(columns, inner.limits(origins, self.infos, columns, h), self.infos), []
        limits = limits_of(origins) if self.blending.holds_each else None
        for at, member in enumerate(self.members):
            values, held = member.forecast(
                origins, origins.state_of(f"member_{at}"), ahead, runtime
            )
            if restore:
                values = restore(values, member.view)
            if limits:
                values = values.clip(limits.lows, limits.highs)
            paths.append(Paths(values, held))
        noise = np.broadcast_to(0.0, (len(origins.lengths), h))
        if future.times:
            noise = sum((each(future.times, columns) for each in self.noise), noise)
        return Run(paths, limits_of, noise)

    def blend(
        self, origins: Origins, paths: Sequence[Paths], limits: Limits
    ) -> tuple[Outlook, Flags]:
        """The forecasts, and the series to report as held."""
        is_wanted = self.distribution is not None and self.distribution.reads_disagreement
        outlook, held = self.blending(
            self.members, origins, paths, limits, wants_disagreement=is_wanted
        )
        return outlook, held & (self.bounding.bounds == "auto")

    def check(self) -> None:
        """For a forecaster from a file."""
        names = [member.name for member in self.members if member.rank == 0]
        require(names and len(set(names)) == len(names), "the list of members")
        require(set(names) <= {trial.name for trial in self.trials}, "a member's name")
        self.blending.check(len(self.members))
        require(self.season >= 1 and min(self.pattern_evidence) >= 1, "the season")
        require(1 <= self.longest_hole <= 4 * MAX_LAG, "the longest hole")
        require(1 <= self.stand_in_seasons <= 100, "the seasons that stand in")
        require(0 <= self.kept_steps < 2**32, "the steps that are kept")
        self.group_settings.check()
        needs_filter = any(isinstance(member, Trend) for member in self.members)
        needs_filter |= bool(self.noise or self.young)
        require(isinstance(self.effects, Decomposition) or not needs_filter, "a member's effects")
        self.bounding.check(self.infos)
        covariates = [at for at, info in enumerate(self.infos) if info.kind == "covariate"]
        require(all(seen.column in covariates for seen in self.seen_ranges), "a column's range")
        if self.effects:
            self.effects.check(self.infos)
        for each in self.noise:
            each.check(self.infos)
        if self.young:
            self.young.check(self.infos)
        for member in self.members:
            member.check(self.infos)
        if self.distribution is None:
            raise ValueError("the intervals are missing")
        self.distribution.check()
        require(self.effects or not self.blending.least_count, "the least count")
        require(self.totals_doubt >= 0 and not (self.totals and self.totals.totals), "the groups")
        if self.totals:
            self.totals.check()
