"""Effects of the calendar and the covariates, which the members of a blend then need not learn.

They are taken out of each history, together with its disturbances, and put back on the forecast.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polars_setar import _kernels
from polars_setar._checks import require
from polars_setar._data.panel import Arrays, ColumnInfo, Flags, Floats, Future, Ints, Panel, Times
from polars_setar._limits import MAX_LAG, MAX_MAGNITUDE
from polars_setar._models.anomalies import Anomalies, Robustness
from polars_setar._models.cycles import DAY, Cycle
from polars_setar._models.scales import ColumnScale, scaled
from polars_setar._native.runtime import Runtime

FOLDS = 4


def _nothing() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True)
class GroupDeviations:
    column: int
    deviations: Floats
    """(groups, levels)."""


@dataclass(frozen=True)
class Term:
    """One effect, of a cycle or of a column. A deviation d is a factor of 1 + d, or a shift."""

    pooled: Floats
    """The panel's deviation at each level."""
    window: int
    """The width of the moving level that it is measured against."""
    cycle: Cycle | None = None
    column: int | None = None
    lag: int = 0
    knots: Floats = field(default_factory=_nothing)
    """For a numeric column, once scaled."""
    groups: tuple[GroupDeviations, ...] = ()
    spread: Floats = field(default_factory=_nothing)
    """How far series differ at each level, in units of their noise. Empty if they do not."""
    decay: float = 1.0
    """What a row's weight in a series' own deviation keeps with each step of age."""
    is_seasonal: bool = False
    """Whether recursive trees are left to learn it from their lags."""
    marks_closed: bool = False

    @property
    def is_idle(self) -> bool:
        return not (self.pooled.any() or self.groups or len(self.spread))

    def folds(self, times: Times, is_yearly: bool) -> NDArray[np.uint8]:
        key = ("folds", self.cycle or is_yearly or self.window)
        if key not in times.memo:
            if self.cycle or is_yearly:
                turns = (self.cycle or Cycle("date", 366)).turns(times)
            else:
                # Blocks of time, dealt out so that no fold keeps step with a regular promotion.
                blocks = times.steps // max(self.window // 2, 1)
                turns = blocks + blocks // 5 + blocks // 23
            times.memo[key] = (turns % FOLDS).astype(np.uint8)
        folds: NDArray[np.uint8] = times.memo[key]
        return folds


@dataclass(frozen=True)
class EffectSettings:
    mode: Literal["factor", "shift"]
    history: int
    """How many of a series' latest steps are looked at."""
    least_noise: float = 0.01
    """As a share of the level, so that no series outweighs all the others."""
    closed_below: float = 0.2
    """A row whose factor is lower says more about its noise than about the level."""
    least_factor: float = 1e-6
    most_opposite: float = 0.1
    """Factors do not apply to a series with more of its size on the other side of zero."""
    closed_holes: int = 3
    closed_share: float = 0.1
    """A time of the week is closed if it ends in that many holes, and has had a value at most this
    share as often as its series has."""
    open_evidence: float = 10.0
    """The sales, in units of the noise, that show a series to be open when its panel is closed."""
    large_deviation: float = 0.05
    """A series is fitted again while its own effect of a column grows by more than this."""
    own_season: float = 2.0
    """The multiple of its noise from which a series' own season is believed in any panel."""
    scant_freedom: float = 10.0
    """That multiple is doubled where the noise has only this many degrees of freedom."""


class Inputs(NamedTuple):
    """A panel as members see it."""

    seasonal: Panel
    plain: Panel
    """Without its season too, and with holes wherever nothing is known of the level."""
    cleaned: Panel
    """With all its effects, but without its disturbances."""
    state: Arrays
    anomalies: Anomalies

    def lengths_since_launch(self) -> Ints:
        panel, launched = self.cleaned, self.anomalies.series_with("before launch")
        lengths = panel.lengths
        if len(launched):
            rows = np.append(np.flatnonzero(~np.isnan(panel.values)), len(panel.values))
            firsts = rows[rows.searchsorted(panel.offsets[launched])]
            lengths[launched] = np.maximum(panel.ends[launched] - firsts, 1)
        return lengths


class Restoring(NamedTuple):
    """Puts the effects of a horizon back. The arrays are (series, steps)."""

    season: Floats
    other: Floats
    is_factor: bool

    def __call__(self, values: Floats, *, with_season: bool = False) -> Floats:
        for effect in (self.season, self.other)[not with_season :]:
            values = values * effect if self.is_factor else values + effect
        return values


@dataclass(frozen=True)
class Effects:
    settings: EffectSettings
    terms: tuple[Term, ...] = ()
    scales: tuple[ColumnScale, ...] = ()
    robustness: Robustness | None = None
    keeps_share: bool = False
    """Whether disturbances that recur are added back, evenly, as an expected value needs."""

    @property
    def columns(self) -> frozenset[int]:
        return frozenset(term.column for term in self.terms if term.column is not None)

    @property
    def _lagged(self) -> list[int]:
        return sorted({t.column for t in self.terms if t.column is not None and t.lag > 0})

    @property
    def _longest_lag(self) -> int:
        return max([0, *(term.lag for term in self.terms)])

    def native(self, panel: Panel) -> SimpleNamespace:
        """As the kernels read them, for a panel whose columns are scaled."""
        times = panel.times
        assert times is not None, "a model with effects asks for the times"
        terms = []
        for term in self.terms:
            is_holiday = term.column is not None and panel.infos[term.column].kind == "holiday"
            arrays = {
                "positions": term.cycle.positions(times) if term.cycle else term.knots,
                "folds": term.folds(times, is_holiday and bool((times.seconds // DAY).any())),
                "groups": [(g.column, g.deviations.reshape(-1)) for g in term.groups],
            }
            terms.append(SimpleNamespace(**vars(term) | arrays))
        return SimpleNamespace(settings=self.settings, terms=terms, times=times.index.reshape(-1))

    def remove(
        self, raw: Panel, runtime: Runtime, exempt: Flags | None = None, known: Arrays | None = None
    ) -> Inputs:
        """Series that are `exempt` pass unchanged.

        `known` is the state that an earlier history left, whose own effects are then kept.
        """
        panel, sizes = scaled(raw, self.scales, runtime, known["sizes"] if known else None)
        n_series = panel.n_series
        exempt = np.zeros(n_series, dtype=np.bool_) if exempt is None else exempt
        native = self.native(panel)
        own = np.column_stack([known["unit"], known["own"]]).reshape(-1) if known else None
        found = _kernels.remove_effects(runtime.runner, panel, native, self.robustness, exempt, own)
        width = sum(len(term.spread) for term in self.terms)
        state = {"own": found["own"].reshape(n_series, width), "sizes": sizes}
        summary = found["summary"].reshape(n_series, 5).T
        state |= zip(("unit", "lift", "fall", "rise", "upset"), summary, strict=True)
        for column in self._lagged:
            state[f"column_{column}"] = panel.tails(panel.columns[column], self._longest_lag)
        seasonal, plain = (replace(panel, values=found[name]) for name in ("seasonal", "plain"))
        anomalies = Anomalies.at(raw, found["rows"], found["expected"], found["kinds"])
        return Inputs(seasonal, plain, replace(raw, values=found["cleaned"]), state, anomalies)

    def is_closed(self, state: Arrays) -> Flags:
        """Whether each series has times of the week that are forecast as closed."""
        marks = [np.full(len(term.spread), term.marks_closed) for term in self.terms]
        own = state["own"][:, np.concatenate([*marks, np.zeros(0, dtype=np.bool_)])]
        closed: Flags = (own == self.settings.least_factor - 1).any(axis=1)
        return closed

    def ahead(
        self, state: Arrays, infos: tuple[ColumnInfo, ...], future: Future, runtime: Runtime
    ) -> tuple[list[Floats], Restoring]:
        """The scaled columns of a horizon, and its effects."""
        columns, n_series = list(future.columns), len(state["unit"])
        for scale, sizes in zip(self.scales, state["sizes"].T, strict=True):
            values = columns[scale.column]
            columns[scale.column] = scale.apply(
                values, sizes[:, None] if values.ndim == 2 else sizes
            )
        lag, times = self._longest_lag, future.times
        assert times is not None, "a model with effects asks for the times"
        unknown = np.full((n_series, lag), np.nan)
        longer = [
            np.hstack([state.get(f"column_{at}", unknown), column]) if column.ndim == 2 else column
            for at, column in enumerate(columns)
        ]
        panel = replace(
            Panel.of_rows(np.zeros((n_series, lag + future.h)), infos, longer),
            times=replace(times, index=np.pad(times.index, ((0, 0), (lag, 0)), "edge")),
        )
        whole = replace(self, settings=replace(self.settings, history=lag + future.h))
        own = np.ascontiguousarray(state["own"]).reshape(-1)
        season, other = (
            effect.reshape(n_series, lag + future.h)[:, lag:]
            for effect in _kernels.row_effects(runtime.runner, panel, whole.native(panel), own)
        )
        unit, lift = state["unit"][:, None], state["lift"][:, None] * self.keeps_share
        if self.settings.mode == "shift":
            return columns, Restoring(unit * season, unit * (other + lift), is_factor=False)
        other = other * (1 + lift)
        # What is left of a closed day's factor is only there to be divided by.
        other[season * other < 100 * self.settings.least_factor] = 0.0
        season, other = (np.where(unit == 0, 1.0, effect) for effect in (season, other))
        return columns, Restoring(season, other, is_factor=True)

    def only(self, wanted: Sequence[bool], state: Arrays) -> tuple[Effects, Arrays]:
        """With the other terms doing nothing, and a state to match."""
        terms = (
            term if is_wanted else replace(term, pooled=0 * term.pooled, groups=())
            for term, is_wanted in zip(self.terms, wanted, strict=True)
        )
        own = state["own"] * np.repeat(wanted, [len(term.spread) for term in self.terms])
        return replace(self, terms=tuple(terms), keeps_share=False), state | {"own": own}

    def check(self, infos: Sequence[ColumnInfo]) -> None:
        require(min(list(vars(self.settings).values())[1:]) > 0, "a setting of the effects")
        for scale in self.scales:
            require(scale.column in range(len(infos)) and scale.spread > 0, "a column's scale")
            require(not scale.is_relative or infos[scale.column].kind != "static", "a scale")
        for term in self.terms:
            n_levels = len(term.pooled)
            tables = [term.pooled, term.knots, term.spread]
            require(all(table.ndim == 1 for table in tables), "an effect's shape")
            tables += [group.deviations for group in term.groups]
            require(all((np.abs(table) < MAX_MAGNITUDE).all() for table in tables), "an effect")
            require((term.cycle is None) != (term.column is None), "an effect's input")
            require(abs(term.lag) <= MAX_LAG and 0 < term.decay <= 1, "an effect's lag")
            if term.cycle:
                require(term.cycle.n_levels == n_levels, "an effect's levels")
                require(max(abs(term.cycle.period), abs(term.cycle.origin)) < 2**40, "a cycle")
            elif term.column is not None:
                require(term.column in range(len(infos)), "an effect's column")
                require(
                    len(infos[term.column].levels or term.knots) == n_levels, "an effect's levels"
                )
                is_scaled = term.column in [scale.column for scale in self.scales]
                require(is_scaled == bool(len(term.knots)), "an effect's knots")
            for group in term.groups:
                require(group.column in range(len(infos)), "a group's column")
                shape = (len(infos[group.column].levels or ()), n_levels)
                require(group.deviations.shape == shape, "a group's effects")
