"""Each named effect, measured from the baseline that a reader expects.

A cycle averages 1 over a turn. A covariate is 1 at its usual value, and a holiday is measured
against the same day without it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polars_setar._data.panel import ColumnInfo, Flags, Floats, Panel, Times
from polars_setar._models.decomposition.coefficients import Coefficients
from polars_setar._models.decomposition.scales import ColumnScale
from polars_setar._models.decomposition.terms import HOLIDAY, Term, effects_of, moved, regressors
from polars_setar._models.decomposition.turns import one_turn, times_of
from polars_setar._models.effects import Parts
from polars_setar._models.wording import FORECAST, LEVEL, giving_way
from polars_setar._native.runtime import Runtime

# A value whose factor is this far below another's means "closed", and is no baseline.
_CLOSED_LOGARITHM = 3.0
_N_SHOWN = 9


def names_of(terms: Sequence[Term], infos: Sequence[ColumnInfo]) -> list[str]:
    """Each term's name. A user's column gives way to the names that the package uses."""
    taken = {LEVEL, FORECAST, *(term.effect for term in terms if not term.inputs)}
    renamed: dict[tuple[int, str], str] = {}
    for column, suffix in sorted({_column_and_lags(t) for t in terms if t.inputs}, key=_lags_first):
        renamed[column, suffix] = giving_way(infos[column].name + suffix, taken)
        taken.add(renamed[column, suffix])
    return [renamed[_column_and_lags(term)] if term.inputs else term.effect for term in terms]


def _column_and_lags(term: Term) -> tuple[int, str]:
    first = term.inputs[0]
    if first.count > 1:
        return first.column, f"[{1 - first.lag - first.count}..{-first.lag}]"
    return first.column, f"[{-first.lag:+}]" if first.lag else ""


def _lags_first(key: tuple[int, str]) -> tuple[bool, int, str]:
    return not key[1], *key


@dataclass(frozen=True)
class Reading:
    coefficients: Coefficients
    scales: tuple[ColumnScale, ...]
    step_days: float
    has_days_off: bool
    infos: tuple[ColumnInfo, ...]
    runtime: Runtime

    @cached_property
    def effects(self) -> dict[str, list[Term]]:
        found: dict[str, list[Term]] = {}
        terms = self.coefficients.terms
        for term, name in zip(terms, names_of(terms, self.infos), strict=True):
            found.setdefault(name, []).append(term)
        return found

    def part_of(self, coefficients: Floats, terms: Sequence[Term]) -> Floats:
        return moved(coefficients, self.coefficients.terms, terms)

    def at_times(self, terms: Sequence[Term], times: Times, coefficients: Floats) -> Floats:
        """(series, times), for terms of the calendar."""
        table = regressors(terms, times).calendar
        return np.asarray(np.einsum("sc,tc->st", self.part_of(coefficients, terms), table))

    def usual(self, terms: Sequence[Term], coefficients: Floats) -> Floats:
        """For each series, the logarithm of a cycle's mean factor. Zero for other terms."""
        if (turn := one_turn(terms, self.step_days)) is None:
            return np.zeros(len(coefficients))
        logs = self.at_times(terms, turn.times, coefficients)
        return np.asarray(np.logaddexp.reduce(logs, axis=1) - np.log(logs.shape[1]))

    def values_of(self, terms: Sequence[Term]) -> tuple[Floats, list[str]]:
        """The values at which a covariate is shown, on its scale, and their labels."""
        column = terms[0].inputs[0].column
        if levels := self.infos[column].levels:
            numbers = range(len(levels))
            return np.array(numbers, dtype=np.float64), [
                self.infos[column].label(n) for n in numbers
            ]
        scale = next(scale for scale in self.scales if scale.column == column)
        values = np.array([0.0, 1.0])
        if (scale.low, scale.high) != (0, 1):
            values = np.linspace(scale.low, scale.high, _N_SHOWN)
            values[np.abs(values).argmin()] = 0.0
        return values, [scale.label(value) for value in values]

    def at_values(self, terms: Sequence[Term], values: Floats, coefficients: Floats) -> Floats:
        """For each row of `coefficients`, the effect of a covariate that stays at its value."""
        terms = [term for term in terms if not term.basis]
        n_rows, times = len(values), times_of(np.zeros(1, dtype=np.int64), 1)
        columns = [values if info.kind == "static" else values[:, None] for info in self.infos]
        panel = Panel.of_rows(np.zeros((n_rows, 1)), self.infos, columns)
        panel = replace(panel, times=replace(times, index=np.zeros(n_rows, dtype=np.int32)))
        return effects_of(terms, panel, self.part_of(coefficients, terms), self.runtime)

    def pooled_at(self, terms: Sequence[Term], values: Floats) -> Floats:
        return self.at_values(terms, values, np.tile(self.coefficients.pooled, (len(values), 1)))

    def baseline_value(self, terms: Sequence[Term]) -> float:
        """The usual value of a number, or the first level of a category, unless that is closed."""
        values, _ = self.values_of(terms)
        logs = self.pooled_at(terms, values)
        is_open = logs > logs.max() - _CLOSED_LOGARITHM
        return float(values[is_open][np.abs(values[is_open]).argmin()])

    def parts(self, panel: Panel, coefficients: Floats) -> Iterator[tuple[str, Floats]]:
        """Each effect's logarithm, for each row of the panel."""
        ordinary = replace(panel, times=panel.times and panel.times.ordinary())

        def effect(terms: Sequence[Term], of: Panel) -> Floats:
            return effects_of(terms, of, self.part_of(coefficients, terms), self.runtime)

        for name, terms in self.effects.items():
            if terms[0].inputs:
                values = np.full(panel.n_series, self.baseline_value(terms))
                baseline = self.at_values(terms, values, coefficients)
                yield name, effect(terms, panel) - panel.per_row(baseline)
            elif name == HOLIDAY:
                calendar = [term for term in self.coefficients.terms if not term.inputs]
                yield name, effect(calendar, panel) - effect(calendar, ordinary)
            else:
                seen = ordinary if HOLIDAY in self.effects else panel
                yield name, effect(terms, seen) - panel.per_row(self.usual(terms, coefficients))


def as_parts(forecast: Floats, logs: dict[str, Floats], offsets: Floats, is_closed: Flags) -> Parts:
    """Factors, or for a series with an offset, shifts.

    A shift is the effect's logarithm times the logarithmic mean of the lifted forecast and the
    lifted level, so that the shifts add up exactly.
    """
    is_factor, lifted = offsets == 0, forecast + offsets[:, None]
    total = sum(logs.values(), np.zeros(forecast.shape))
    level = lifted * np.exp(-total)
    slope = level * np.divide(np.expm1(total), total, out=np.ones(total.shape), where=total != 0)
    factors = np.exp(np.array(list(logs.values())).reshape(len(logs), *forecast.shape))
    if logs:
        # A closure is put down to the lowest factor, and leaves the level of the other steps.
        is_shut = is_closed & (forecast == 0) & (factors.min(axis=0) < np.exp(-_CLOSED_LOGARITHM))
        factors[is_shut & (factors == factors.min(axis=0))] = 0.0
        n_open = np.maximum((~is_shut).sum(axis=1, keepdims=True), 1)
        level = np.where(is_shut, (level * ~is_shut).sum(axis=1, keepdims=True) / n_open, level)
    effects = {
        name: np.where(is_factor[:, None], factor, slope * log)
        for (name, log), factor in zip(logs.items(), factors, strict=True)
    }
    return Parts(level - offsets[:, None], effects, is_factor)
