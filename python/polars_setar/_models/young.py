"""A young series starts from its group, and its own values take over as they come.

Its level has a gamma prior from the group's levels. With values of variance a m + b m^2 around a
mean m, the posterior mean is Buhlmann's credibility estimate.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polars_setar._checks import require
from polars_setar._data.panel import Arrays, ColumnInfo, Floats, Future, Ints, Panel
from polars_setar._models.decomposition.model import Decomposition
from polars_setar._native.runtime import Runtime

# In spans. An older series has under 3% left of its group, and is left to its own model.
_OLDEST = 2.5
# Steps before its last sale, over which a series that has stopped is measured.
_LIVING_STEPS = 56
# A series whose level is below this share of its mean has stopped.
STOPPED_BELOW = 0.05


class Start(NamedTuple):
    """For each series. All are zero for one that is not young."""

    share: Floats
    """That of its forecast which comes from here."""
    level: Floats
    """The posterior mean, under the effects that it shares."""
    size: Floats
    deviation: Floats
    """This and `size` are of a value under the usual effects, with the level's own doubt."""

    @classmethod
    def of(cls, states: Arrays) -> Start:
        return cls(*states["young/start"].T)


@dataclass(frozen=True)
class GroupPrior:
    span: float
    """The age, in steps, at which a series' own model has half of the weight. Zero for no prior."""
    column: int | None
    """The static category that makes the groups."""
    means: tuple[float, ...]
    shapes: tuple[float, ...]
    """This and `means` are of the levels of each group, and last of the panel."""
    count_noise: float
    relative_noise: float
    """The b of the variance, as `count_noise` is its a."""
    usual_factor: float

    def summarise(
        self, effects: Decomposition, raw: Panel, state: Arrays, lengths: Ints, runtime: Runtime
    ) -> Arrays:
        """`state` and `lengths` are what the effects found."""
        start = np.zeros((raw.n_series, len(Start._fields)))
        young = np.flatnonzero(
            (lengths > 0) & (lengths < _OLDEST * self.span) & (state["offset"] == 0)
        )
        if len(young):
            rows = raw.windows(young, raw.ends[young], lengths[young])
            start[young] = np.column_stack(self._start(effects, rows, runtime))
        return {"start": start, "living_size": _living_sizes(raw, state)}

    def _start(self, effects: Decomposition, raw: Panel, runtime: Runtime) -> Start:
        """level = (shape + w x sum of values) / (shape / mean + w x sum of factors).

        w = 1 / (a + b x level x factor) is what a value is worth beside a Poisson count.
        """
        panel = effects.prepare(raw, runtime, np.ones(raw.n_series, dtype=np.bool_)).panel
        factors = np.exp(effects.shared_effects(panel, runtime))
        n_values = panel.means(1.0 * ~np.isnan(panel.values)) * panel.lengths
        values = np.nan_to_num(panel.means(panel.values)) * n_values
        exposure = panel.means(np.where(np.isnan(panel.values), 0.0, factors)) * panel.lengths

        groups = np.full(raw.n_series, -1)
        if self.column is not None:
            groups = raw.columns[self.column].astype(np.int64)
        means, shapes = np.array(self.means)[groups], np.array(self.shapes)[groups]
        # The noise goes by a first guess at the level, in which the prior is worth one value.
        guess = (values.clip(0) + means * self.usual_factor) / (exposure + self.usual_factor)
        guess = np.where(values > 0, np.minimum(guess, values / exposure.clip(1e-12)), guess)
        worth = 1 / (self.count_noise + self.relative_noise * guess * self.usual_factor)
        shapes, rates = shapes + worth * values.clip(0), shapes / means + worth * exposure
        level = shapes / rates

        size = level * self.usual_factor
        variance = self.count_noise * size + size**2 * (self.relative_noise + 1 / shapes)
        share = (1 / (1 + (panel.lengths / self.span) ** 4)) * (values >= 0)
        return Start(share, level, size, np.sqrt(variance))

    def forecasts(
        self,
        effects: Decomposition,
        states: Arrays,
        infos: tuple[ColumnInfo, ...],
        future: Future,
        runtime: Runtime,
    ) -> Floats:
        """The level times the shared effects. `states` are those of the young series' origins."""
        state = {name.removeprefix("effects/"): a for name, a in states.items()}
        ones = np.ones(len(state["own"]))
        shared = {"own": 0 * state["own"], "is_fitted": ones, "mean_factor": ones}
        shared["highest_factor"] = np.maximum(self.usual_factor, ones) * effects.largest_rise
        restore = effects.ahead(state | shared, infos, future, runtime)[1]
        return restore(Start.of(states).level[:, None])

    def check(self, infos: Sequence[ColumnInfo]) -> None:
        static = [at for at, info in enumerate(infos) if info.kind == "static" and info.levels]
        require(self.column in (None, *static), "the groups of young series")
        n_groups = 0 if self.column is None else len(infos[self.column].levels or ())
        require(len(self.means) == len(self.shapes) == n_groups + 1, "the number of groups")
        positive = (*self.means, *self.shapes, self.relative_noise, self.usual_factor)
        require(min(positive) > 0 and self.count_noise >= 0, "the prior of young series")
        require(0 <= self.span <= 1000, "the span of young series")


def _living_sizes(raw: Panel, state: Arrays) -> Floats:
    """For a series that has stopped, its mean up to its last sale. Zero for any other."""
    sizes = np.zeros(raw.n_series)
    has_stopped = state["level"] < STOPPED_BELOW * state["size"]
    if has_stopped.any():
        part = raw.gather(np.flatnonzero(has_stopped))
        last_sales = part.maxima(np.where(part.values > 0, np.arange(len(part.values)), 0.0))
        ends = np.maximum(last_sales.astype(np.int64), part.offsets[:-1]) + 1
        living = part.windows(np.arange(part.n_series), ends, _LIVING_STEPS)
        sizes[has_stopped] = np.nan_to_num(living.means(living.values)).clip(0)
    return sizes
