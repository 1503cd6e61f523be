"""The effects of format 2, in words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from polars_setar._compat.scales import ColumnScale
from polars_setar._compat.terms import EffectSettings, Term
from polars_setar._data.panel import ColumnInfo, Floats
from polars_setar._models.effects import EffectRow
from polars_setar._models.wording import giving_way, number

SEARCHED = ("days from Easter", "weeks from Easter", "nth weekday", "date")


def effect_rows(
    terms: Sequence[Term],
    settings: EffectSettings,
    scales: Sequence[ColumnScale],
    units: Floats,
    infos: Sequence[ColumnInfo],
) -> list[EffectRow]:
    unit = float(np.median(units[units > 0])) if (units > 0).any() else 1.0
    terms, rows = _joined(terms, settings), []
    for term, name in zip(terms, names_of(terms, infos), strict=True):
        for label, deviation, varies_by in _rows(term, settings, scales, infos):
            if settings.mode == "factor":
                rows.append(EffectRow(name, label, round(1 + deviation, 5), None, varies_by))
            else:
                rows.append(EffectRow(name, label, None, unit * deviation, varies_by))
    return rows


def _joined(fitted: Sequence[Term], settings: EffectSettings) -> list[Term]:
    """A coarse curve and the finer one that corrects it are one effect to a reader."""
    terms: list[Term] = []
    for term in fitted:
        coarse = terms[-1] if terms else term
        cycles = term.cycle, coarse.cycle
        if (
            terms
            and cycles[0]
            and cycles[1]
            and cycles[0].part == cycles[1].part
            and cycles[1].is_smooth
        ):
            at, knots = (np.linspace(0, 1, len(t.pooled), endpoint=False) for t in (term, coarse))
            under = np.interp(at, knots, terms.pop().pooled, period=1)
            pooled = term.pooled + under + term.pooled * under * (settings.mode == "factor")
            spread = term.spread if len(term.spread) else coarse.spread
            term = replace(term, pooled=pooled, groups=term.groups + coarse.groups, spread=spread)
        terms.append(term)
    return terms


def names_of(
    terms: Sequence[Term], infos: Sequence[ColumnInfo], reserved: Sequence[str] = ()
) -> list[str]:
    """Each term's name. A user's column gives way to `reserved` and to any other effect's name."""
    names = [_name_of(term, infos) for term in terms]
    users = {at for at, info in enumerate(infos) if info.kind not in ("calendar", "holiday")}
    columns = [term.column if term.column in users and not term.lag else None for term in terms]
    taken = {*reserved, *(name for name, at in zip(names, columns, strict=True) if at is None)}
    renamed: dict[int | None, str] = {}
    for at in sorted({at for at in columns if at is not None}):
        renamed[at] = giving_way(infos[at].name, taken | set(renamed.values()))
    return [renamed.get(at, name) for name, at in zip(names, columns, strict=True)]


def _name_of(term: Term, infos: Sequence[ColumnInfo]) -> str:
    if term.cycle:
        return "recurring day" if term.cycle.part in SEARCHED else term.cycle.part
    return infos[term.column or 0].name + (f"[{-term.lag:+}]" if term.lag else "")


def _rows(
    term: Term, settings: EffectSettings, scales: Sequence[ColumnScale], infos: Sequence[ColumnInfo]
) -> Iterator[tuple[str, float, str | None]]:
    deviations, levels = term.pooled, range(len(term.pooled))
    if term.cycle:
        is_list = term.cycle.part in SEARCHED
        labels = [term.cycle.label(level) for level in levels]
    else:
        info = infos[term.column or 0]
        is_list = info.kind == "holiday"
        labels = [info.label(level) for level in levels] if info.levels else _knots(term, scales)
        if info.kind == "covariate" and (info.levels or len(levels) == 2):
            deviations = _from_first_open_level(deviations, settings)
    by = [infos[group.column].name for group in term.groups] + ["series"] * bool(len(term.spread))
    for label, deviation in zip(labels, deviations.tolist(), strict=True):
        if deviation or not is_list:
            yield label, deviation, ", ".join(dict.fromkeys(by)) or None


def _from_first_open_level(deviations: Floats, settings: EffectSettings) -> Floats:
    if settings.mode == "shift":
        return deviations - float(deviations[0])
    is_open = 1 + deviations > settings.closed_below
    return (1 + deviations) / float(1 + deviations[is_open.argmax()]) - 1


def _knots(term: Term, scales: Sequence[ColumnScale]) -> list[str]:
    scale = next(scale for scale in scales if scale.column == term.column)
    values = scale.centre + scale.spread * term.knots
    values[np.abs(values) < 1e-9 * scale.spread] = 0.0
    return [f"{v:.3g} x usual" if scale.is_relative else number(v) for v in values.tolist()]
