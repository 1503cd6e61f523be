"""The panel's effects, in a planner's words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from polars_setar._data.panel import Floats, Listing
from polars_setar._models.decomposition.bases import DayShare, Spans, SpecialDays
from polars_setar._models.decomposition.days import DAY, LAST
from polars_setar._models.decomposition.reading import Reading
from polars_setar._models.decomposition.terms import HOLIDAY, Term
from polars_setar._models.decomposition.turns import SPRING_MONDAY, one_turn, through_days, times_of
from polars_setar._models.effects import EffectRow
from polars_setar._models.wording import MONTHS, WEEKDAYS

_WEDNESDAY, _SUNDAY = SPRING_MONDAY + 2, SPRING_MONDAY + 6
_ORDINALS = {LAST: "last", 1: "first", 2: "second", 3: "third", 4: "fourth", 5: "fifth"}

Sized = Iterator[tuple[str, float]]
"""Labels, each with the logarithm of its factor."""


def effect_rows(reading: Reading, closed_below: float, level: float | None) -> list[EffectRow]:
    """With a `level`, they are the shifts that the factors make at that level."""
    rows = []
    for name, terms in reading.effects.items():
        varies_by = _varies_by(reading, terms)
        for label, logarithm in _sizes(reading, terms):
            factor = float(np.exp(np.clip(logarithm, -100, 100)))
            if level is None:
                shown = round(factor, 5) if factor >= closed_below else 0.0
                rows.append(EffectRow(name, label, shown, None, varies_by))
            else:
                rows.append(EffectRow(name, label, None, level * (factor - 1), varies_by))
    return rows


def _varies_by(reading: Reading, terms: Sequence[Term]) -> str | None:
    coefficients = reading.coefficients
    groupings = (g for g in coefficients.groupings if reading.part_of(g.coefficients, terms).any())
    names = [reading.infos[grouping.column].name for grouping in groupings]
    if any(coefficients.has_own[coefficients.terms.index(term)] for term in terms):
        names.append("series")
    return ", ".join(names) or None


def _sizes(reading: Reading, terms: Sequence[Term]) -> Sized:
    pooled = reading.coefficients.pooled[None]
    if terms[0].inputs:
        values, labels = reading.values_of(terms)
        baseline = reading.pooled_at(terms, np.array([reading.baseline_value(terms)]))
        yield from zip(labels, reading.pooled_at(terms, values) - baseline, strict=True)
    elif turn := one_turn(terms, reading.step_days):
        logs = reading.at_times(terms, turn.times, pooled)[0] - reading.usual(terms, pooled)
        by_label = dict(zip(turn.labels, logs, strict=True))
        yield from (
            sorted(by_label.items()) if terms[0].effect == "working days" else by_label.items()
        )
    else:
        yield from _days(reading, terms)


def _days(reading: Reading, terms: Sequence[Term]) -> Sized:
    """In a longer step, the factor is that of the whole week or month that holds the days."""
    n_days = max(round(reading.step_days), 1)
    if terms[0].effect == HOLIDAY:
        yield "any holiday", _holiday(reading, "", _WEDNESDAY)
        if 0 < reading.step_days <= 1:
            yield "any holiday at the weekend", _holiday(reading, "", _SUNDAY)
    for term in terms:
        basis, size = term.basis, float(reading.part_of(reading.coefficients.pooled, [term])[0])
        if isinstance(basis, SpecialDays):
            yield _label(basis), size * min((basis.last - basis.first + 1) / n_days, 1)
        elif isinstance(basis, Spans):
            yield from _stretches(
                basis, reading.part_of(reading.coefficients.pooled, [term]), n_days
            )
        elif isinstance(basis, DayShare) and basis.name is not None:
            yield basis.name, _holiday(reading, basis.name, _WEDNESDAY)
        elif isinstance(basis, DayShare) and not basis.day_kind.startswith("holiday"):
            yield basis.day_kind, size / n_days


def _stretches(spans: Spans, sizes: Floats, n_days: int) -> Sized:
    """The spans overlap, so each stretch between their ends is shown with all that cover it."""
    ends = sorted({end for part in spans.parts for end in (part.first, part.last + 1)})
    for first, end in pairwise(ends):
        size = sum(
            s
            for part, s in zip(spans.parts, sizes, strict=True)
            if part.first <= first <= part.last
        )
        stretch = replace(spans.parts[0], first=first, last=end - 1)
        yield _label(stretch), size * min((end - first) / n_days, 1)


def _holiday(reading: Reading, name: str, day: int) -> float:
    """The logarithm of the day's total with this holiday, over that without."""
    times = through_days(day, 1, reading.step_days)
    if reading.step_days > 1:
        times = times_of(np.array([SPRING_MONDAY * DAY]), min(round(reading.step_days), 366))
    one, none = np.zeros(1, dtype=np.int64), np.zeros(0, dtype=np.int64)
    terms = [term for term in reading.coefficients.terms if not term.inputs]
    listing = Listing(
        names=(name,), days=one + day, name_of=one, variants=one - 1, starts_run=one == 0,
        earliest=one, latest=one, are_days_off=reading.has_days_off,
        weekends=none, worked_days=none,
    )  # fmt: skip
    times, pooled = replace(times, holidays=listing), reading.coefficients.pooled[None]
    with_it, without = (reading.at_times(terms, t, pooled)[0] for t in (times, times.ordinary()))
    return float(np.logaddexp.reduce(with_it) - np.logaddexp.reduce(without))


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
