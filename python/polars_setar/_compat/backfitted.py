"""The effects of format 2: tables of factors or shifts, with a scan for disturbances."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from polars_setar import _kernels
from polars_setar._checks import require
from polars_setar._compat import reading
from polars_setar._compat.cycles import DAY
from polars_setar._compat.robustness import Robustness
from polars_setar._compat.scales import ColumnScale, scaled
from polars_setar._compat.terms import EffectSettings, Term
from polars_setar._data.panel import Arrays, ColumnInfo, Flags, Floats, Future, Ints, Panel
from polars_setar._limits import MAX_LAG, MAX_MAGNITUDE
from polars_setar._models.anomalies import Anomalies
from polars_setar._models.effects import EffectRow, Effects, Inputs, Parts, View
from polars_setar._models.wording import FORECAST, LEVEL
from polars_setar._native.runtime import Runtime

# Of the range of a relative covariate, whose curve is flat beyond it.
_FAR_SHARE = 0.75


def _lengths_since_launch(cleaned: Panel, anomalies: Anomalies) -> Ints:
    lengths, launched = cleaned.lengths, anomalies.series_with("before launch")
    if len(launched):
        rows = np.append(np.flatnonzero(~np.isnan(cleaned.values)), len(cleaned.values))
        firsts = rows[rows.searchsorted(cleaned.offsets[launched])]
        lengths[launched] = np.maximum(cleaned.ends[launched] - firsts, 1)
    return lengths


class Restoring(NamedTuple):
    """Puts the effects of a horizon back. The arrays are (series, steps)."""

    season: Floats
    other: Floats
    is_factor: bool

    def __call__(self, values: Floats, view: View = "lagged") -> Floats:
        for effect in (self.season, self.other) if view == "plain" else (self.other,):
            values = values * effect if self.is_factor else values + effect
        return values

    @property
    def is_closed(self) -> Flags:
        return np.asarray((self.other == 0) & self.is_factor)


@dataclass(frozen=True)
class BackfittedEffects(Effects):
    kind = "backfitted"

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
        lengths = _lengths_since_launch(replace(raw, values=found["cleaned"]), anomalies)
        return Inputs(panel, plain, seasonal, lengths, state, anomalies)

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

    def only(self, wanted: Sequence[bool], state: Arrays) -> tuple[BackfittedEffects, Arrays]:
        """With the other terms doing nothing, and a state to match."""
        terms = (
            term if is_wanted else replace(term, pooled=0 * term.pooled, groups=())
            for term, is_wanted in zip(self.terms, wanted, strict=True)
        )
        own = state["own"] * np.repeat(wanted, [len(term.spread) for term in self.terms])
        return replace(self, terms=tuple(terms), keeps_share=False), state | {"own": own}

    def part_names(self, infos: Sequence[ColumnInfo]) -> list[str]:
        return list(dict.fromkeys(reading.names_of(self.terms, infos, [LEVEL, FORECAST])))

    def parts(
        self,
        state: Arrays,
        infos: tuple[ColumnInfo, ...],
        future: Future,
        forecast: Floats,
        runtime: Runtime,
    ) -> Parts:
        names = reading.names_of(self.terms, infos, [LEVEL, FORECAST])
        level, parts, is_factor = forecast, {}, self.settings.mode == "factor"
        for name in dict.fromkeys(names):
            alone, own_state = self.only([other == name for other in names], state)
            restore = alone.ahead(own_state, infos, future, runtime)[1]
            parts[name] = part = restore(np.full(level.shape, 1.0 * is_factor), "plain")
            level = level / np.where(part > 0, part, np.nan) if is_factor else level - part
        return Parts(level, parts, np.full(len(level), is_factor))

    def rows(self, state: Arrays, infos: Sequence[ColumnInfo], static: Floats) -> list[EffectRow]:
        return reading.effect_rows(self.terms, self.settings, self.scales, state["unit"], infos)

    def far_values(
        self, state: Arrays, infos: Sequence[ColumnInfo], columns: Sequence[Floats]
    ) -> Iterator[tuple[Flags, str]]:
        for scale, sizes in zip(self.scales, state["sizes"].T, strict=True):
            if scale.is_relative and scale.column in self.columns:
                ratios = columns[scale.column] / np.where(sizes > 0, sizes, np.nan)[:, None]
                beyond = np.fmax(scale.low - ratios, ratios - scale.high)
                if (is_far := beyond > _FAR_SHARE * (scale.high - scale.low)).any():
                    name, farthest = (
                        infos[scale.column].name,
                        ratios[is_far][beyond[is_far].argmax()],
                    )
                    detail = (
                        f"{name!r} reaches {farthest:.2g} times its usual size, and was from "
                        f"{scale.low:.2g} to {scale.high:.2g} times"
                    )
                    yield np.asarray(is_far.any(axis=1)), detail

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
