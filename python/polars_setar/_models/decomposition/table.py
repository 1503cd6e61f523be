"""The panel's effects, in a planner's words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, repeat

import numpy as np

from polars_setar._data.panel import Floats, Listing
from polars_setar._models.decomposition.bases import DayShare, EarlierYears, Spans, SpecialDays
from polars_setar._models.decomposition.days import DAY, LAST
from polars_setar._models.decomposition.mix import Mix
from polars_setar._models.decomposition.reading import Reading
from polars_setar._models.decomposition.terms import HOLIDAY, Term
from polars_setar._models.decomposition.turns import SPRING_MONDAY, one_turn, through_days, times_of
from polars_setar._models.effects import EffectRow
from polars_setar._models.wording import MONTHS, WEEKDAYS

_WEDNESDAY, _SUNDAY = SPRING_MONDAY + 2, SPRING_MONDAY + 6
_ORDINALS = {LAST: "last", 1: "first", 2: "second", 3: "third", 4: "fourth", 5: "fifth"}

Sized = Iterator[tuple[str, Floats]]
"""Labels, each with the logarithm of its factor for each series."""


def effect_rows(
    reading: Reading, mix: Mix, closed_below: float, level: float | None
) -> list[EffectRow]:
    """What each effect does to the series' total. With a `level`, the shift that it makes there."""
    rows = []
    for name, terms in reading.effects.items():
        varies_by = _varies_by(reading, terms)
        sizes = _sizes(reading, terms, mix.coefficients)
        for (label, logarithms), error in zip(sizes, _errors(reading, terms), strict=False):
            factor = mix.factor(logarithms)
            if level is None:
                shown = round(factor, 5) if factor >= closed_below else 0.0
                rows.append(
                    EffectRow(name, label, shown, None, varies_by, error if shown else None)
                )
            else:
                error = error and abs(level) * factor * error
                rows.append(EffectRow(name, label, None, level * (factor - 1), varies_by, error))
    return rows


def _errors(reading: Reading, terms: Sequence[Term]) -> Iterator[float | None]:
    """Each row's standard error, in logarithms, by the delta method.

    Each row of `errors` is added to the panel's coefficients in turn. The variance is the sum of
    the squared moves of the effect. A baseline, or an effect that the user gave, has none.
    """
    pooled, errors = reading.coefficients.pooled, reading.coefficients.errors
    if errors is None:
        yield from repeat(None)
        return
    for _, logarithms in _sizes(reading, terms, np.vstack([pooled, pooled + errors])):
        error = float(np.sqrt(((logarithms[1:] - logarithms[0]) ** 2).sum()))
        yield error if error > 1e-12 else None


def _varies_by(reading: Reading, terms: Sequence[Term]) -> str | None:
    coefficients = reading.coefficients
    groupings = (g for g in coefficients.groupings if reading.part_of(g.coefficients, terms).any())
    names = [reading.infos[grouping.column].name for grouping in groupings]
    if any(coefficients.has_own[coefficients.terms.index(term)] for term in terms):
        names.append("series")
    return ", ".join(names) or None


def _sizes(reading: Reading, terms: Sequence[Term], coefficients: Floats) -> Sized:
    if terms[0].inputs:

        def at(value: float) -> Floats:
            return reading.at_values(terms, np.full(len(coefficients), value), coefficients)

        baseline = at(reading.baseline_value(terms))
        for value, label in zip(*reading.values_of(terms), strict=True):
            yield label, at(value) - baseline
    elif turn := one_turn(terms, reading.step_days):
        usual = reading.usual(terms, coefficients)
        logs = reading.at_times(terms, turn.times, coefficients) - usual[:, None]
        by_label = dict(zip(turn.labels, logs.T, strict=True))
        for label in sorted(by_label) if terms[0].effect == "working days" else by_label:
            yield label, by_label[label]
    else:
        yield from _days(reading, terms, coefficients)


def _days(reading: Reading, terms: Sequence[Term], coefficients: Floats) -> Sized:
    """In a longer step, the factor is that of the whole week or month that holds the days."""
    n_days = max(round(reading.step_days), 1)
    if terms[0].effect == HOLIDAY:
        yield "any holiday", _holiday(reading, "", _WEDNESDAY, coefficients)
        if 0 < reading.step_days <= 1:
            yield "any holiday at the weekend", _holiday(reading, "", _SUNDAY, coefficients)
    for term in terms:
        basis, sizes = term.basis, reading.part_of(coefficients, [term])
        if isinstance(basis, SpecialDays):
            yield _label(basis), sizes[:, 0] * min((basis.last - basis.first + 1) / n_days, 1)
        elif isinstance(basis, Spans):
            yield from _stretches(basis, sizes, n_days)
        elif isinstance(basis, DayShare) and basis.name is not None:
            is_own = basis.day_kind == "own day"
            yield basis.name, _holiday(reading, basis.name, _WEDNESDAY, coefficients, is_own)
        elif isinstance(basis, DayShare) and not basis.day_kind.startswith("holiday"):
            yield basis.day_kind, sizes[:, 0] / n_days


def _stretches(spans: Spans, sizes: Floats, n_days: int) -> Sized:
    """The spans overlap, so each stretch between their ends is shown with all that cover it."""
    ends = sorted({end for part in spans.parts for end in (part.first, part.last + 1)})
    for first, end in pairwise(ends):
        covers = [part.first <= first <= part.last for part in spans.parts]
        size = sizes[:, covers].sum(axis=1)
        stretch = replace(spans.parts[0], first=first, last=end - 1)
        yield _label(stretch), size * min((end - first) / n_days, 1)


def _holiday(
    reading: Reading, name: str, day: int, coefficients: Floats, is_own: bool = False
) -> Floats:
    """The logarithm of the day's total with this holiday, over that without."""
    times = through_days(day, 1, reading.step_days)
    if reading.step_days > 1:
        times = times_of(np.array([SPRING_MONDAY * DAY]), min(round(reading.step_days), 366))
    one, none = np.zeros(1, dtype=np.int64), np.zeros(0, dtype=np.int64)
    terms = [term for term in reading.coefficients.terms if not term.inputs]
    terms = [term for term in terms if not isinstance(term.basis, EarlierYears)]
    listing = Listing(
        names=(name,), days=one + day, name_of=one, variants=one - 1, starts_run=one == 0,
        earliest=one, latest=one, are_days_off=reading.has_days_off,
        weekends=none, worked_days=none, own_names=(name,) if is_own else (),
    )  # fmt: skip
    times = replace(times, holidays=listing)
    with_it = np.logaddexp.reduce(reading.at_times(terms, times, coefficients), axis=1)
    without = np.logaddexp.reduce(reading.at_times(terms, times.ordinary(), coefficients), axis=1)
    return np.asarray(with_it - without)


def _label(days: SpecialDays) -> str:
    name, first, last = _anchor(days), days.first, days.last
    if first == last == 0:
        text = name
    elif first == last:
        distance = "1 day" if abs(first) == 1 else f"{abs(first)} days"
        text = f"{distance} {'after' if first > 0 else 'before'} {name}"
    elif last == -1:
        text = f"the {-first} days before {name}"
    elif first == 1:
        text = f"the {last} days after {name}"
    elif first == 0:
        text = f"the {last + 1} days from {name}"
    elif first > 0:
        text = f"{first} to {last} days after {name}"
    elif last < 0:
        text = f"{-last} to {-first} days before {name}"
    else:
        text = f"the {last - first + 1} days around {name}"
    return f"{text}, on a working day" if days.working_days_only else text


def _anchor(days: SpecialDays) -> str:
    if isinstance(days.code, str):
        return days.code
    month, rest = divmod(days.code, 100)
    if days.anchor == "date":
        return f"{MONTHS[month - 1][:3]} {rest}"
    if days.anchor == "nth weekday":
        nth, weekday = divmod(rest, 10)
        return f"{_ORDINALS.get(nth)} {WEEKDAYS[weekday % 7]} of {MONTHS[month - 1]}"
    return days.anchor
