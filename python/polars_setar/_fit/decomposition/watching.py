"""What a fitted decomposition watches for: patterns that may change, and flags that close."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace

import numpy as np

from polars_setar._data.panel import Floats, Panel
from polars_setar._fit.frequency import SeasonalPeriods
from polars_setar._fit.settings import SETTINGS
from polars_setar._models.decomposition.changes import ChangePrior, Pattern
from polars_setar._models.decomposition.closures import Gate
from polars_setar._models.decomposition.late_shifts import LateShifts
from polars_setar._models.decomposition.model import Decomposition
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards

_SET = SETTINGS.effects.changes


def with_patterns(
    model: Decomposition, periods: SeasonalPeriods, flags: Sequence[int]
) -> Decomposition:
    """The level, the season, the week and each flag that has an effect."""
    terms = model.coefficients.terms
    is_yearly = periods.step_days > 1
    if 0 < periods.step_days <= 1 and periods.season > 1:
        prior_of_shift = (_SET.probability, _SET.shift_deviation)
        shifts = LateShifts(periods.season, _SET.ages[1], _SET.ages[-1], *prior_of_shift)
        model = replace(model, late_shifts=shifts)
    ages = _SET.ages if is_yearly else _SET.ages[1:]
    seasons = [term.effect for term in terms if term.is_season]
    patterns = []
    if seasons and periods.season == periods.period > 1:
        patterns.append(Pattern(seasons[0], periods.season, None, ages))
    if weeks := [name for name in seasons if name in ("time of week", "week")]:
        patterns.append(Pattern(weeks[0], periods.week, None, ages))
    block = max(periods.season * (1 if is_yearly else _SET.flag_cycles), _SET.ages[-1])
    patterns += [Pattern("", block, column, _SET.ages) for column in flags]
    found = tuple(each for each in patterns if each.is_sound and any(map(each.is_of, terms)))
    prior = ChangePrior(*(getattr(_SET, field.name) for field in fields(ChangePrior)))
    return replace(model, patterns=found, change_prior=prior) if found else model


def find_gates(scaled: Shards, flags: Sequence[int]) -> Iterator[Gate]:
    """The flags at one of whose values there is hardly ever a sale."""
    if not flags:
        return
    counts = np.sum(scaled.map(_count_sales, flags), axis=0)
    for column, (n_rows, n_sales) in zip(flags, counts, strict=True):
        selling = n_sales / n_rows.clip(1)
        if n_rows.all() and selling.min() < SETTINGS.effects.closed_below * selling.max():
            yield Gate(column, shuts_when_on=bool(selling.argmin()))


def _count_sales(panel: Panel, _: Runtime, flags: Sequence[int]) -> Floats:
    """(flags, rows or sales, off or on)."""
    kinds = (~np.isnan(panel.values), np.abs(panel.values) > 0)
    found = np.zeros((len(flags), 2, 2))
    for at, column in enumerate(flags):
        is_on = panel.columns[column] > 0.5
        found[at] = [[(kind & ~is_on).sum(), (kind & is_on).sum()] for kind in kinds]
    return found
