"""The panel's effects, as a frame."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from polars_setar._api.reading.words import giving_way, number
from polars_setar._auto.terms import SEARCHED
from polars_setar._data.panel import ColumnInfo, Floats
from polars_setar._models.direct import DirectTrees
from polars_setar._models.effects import Effects, Term
from polars_setar._pipeline.trained import Trained
from polars_setar._predict.forecaster import Forecaster

LEFT_OUT, IN_TREES = "left out", "in the trees"
_SCHEMA = {"effect": str, "value": str, "factor": float, "shift": float, "varies_by": str}

Row = tuple[str, str, float | None, str | None]


def effect_table(trained: Trained) -> pl.DataFrame:
    forecaster, rows = trained.forecaster, []
    if effects := forecaster.effects:
        units = trained.series.origins.states["effects/unit"]
        unit = float(np.median(units[units > 0])) if (units > 0).any() else 1.0
        is_factor = effects.settings.mode == "factor"
        terms, infos = _joined(effects), forecaster.infos
        named = zip(terms, names_of(terms, infos), strict=True)
        listed = [row for term, name in named for row in _rows(term, name, effects, infos)]
        for effect, value, deviation, varies_by in [*listed, *_other_covariates(forecaster)]:
            factor = shift = None
            if deviation is not None:
                factor, shift = (
                    (round(1 + deviation, 5), None) if is_factor else (None, unit * deviation)
                )
            rows.append((effect, value, factor, shift, varies_by))
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def _joined(effects: Effects) -> list[Term]:
    """A coarse curve and the finer one that corrects it are one effect to a reader."""
    terms: list[Term] = []
    for term in effects.terms:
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
            pooled = term.pooled + under + term.pooled * under * (effects.settings.mode == "factor")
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


def _rows(term: Term, name: str, effects: Effects, infos: Sequence[ColumnInfo]) -> Iterator[Row]:
    deviations, levels = term.pooled, range(len(term.pooled))
    if term.cycle:
        is_list = term.cycle.part in SEARCHED
        labels = [term.cycle.label(level) for level in levels]
    else:
        info = infos[term.column or 0]
        is_list = info.kind == "holiday"
        labels = [info.label(level) for level in levels] if info.levels else _knots(term, effects)
        if info.kind == "covariate" and (info.levels or len(levels) == 2):
            deviations = _from_first_open_level(deviations, effects)
    by = [infos[group.column].name for group in term.groups] + ["series"] * bool(len(term.spread))
    for label, deviation in zip(labels, deviations.tolist(), strict=True):
        if deviation or not is_list:
            yield name, label, deviation, ", ".join(dict.fromkeys(by)) or None


def _from_first_open_level(deviations: Floats, effects: Effects) -> Floats:
    if effects.settings.mode == "shift":
        return deviations - float(deviations[0])
    is_open = 1 + deviations > effects.settings.closed_below
    return (1 + deviations) / float(1 + deviations[is_open.argmax()]) - 1


def _knots(term: Term, effects: Effects) -> list[str]:
    scale = next(scale for scale in effects.scales if scale.column == term.column)
    values = scale.centre + scale.spread * term.knots
    values[np.abs(values) < 1e-9 * scale.spread] = 0.0
    return [f"{v:.3g} x usual" if scale.is_relative else number(v) for v in values.tolist()]


def _other_covariates(forecaster: Forecaster) -> Iterator[Row]:
    in_effects = forecaster.effects.columns if forecaster.effects else frozenset()
    in_trees = {at for m in forecaster.members if isinstance(m, DirectTrees) for at in m.columns}
    for at, info in enumerate(forecaster.infos):
        if info.kind in ("covariate", "past") and at not in in_effects:
            yield info.name, IN_TREES if at in in_trees else LEFT_OUT, None, None
