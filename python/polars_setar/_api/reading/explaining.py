"""Each forecast as its series' level and effects."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_setar._api.reading.choosing import state_of_some
from polars_setar._api.reading.parts import OVERRIDE, RECONCILING, VALUE, part_columns, parts_frame
from polars_setar._api.reading.units import in_units
from polars_setar._data.frames.columns import Frame
from polars_setar._data.frames.output import Request, checked_flag, checked_horizon
from polars_setar._data.frames.overrides import Overrides
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.panel import Flags, Floats, Ints
from polars_setar._models.effects import Parts
from polars_setar._models.wording import FORECAST, LEVEL, giving_way
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.forecasting import future_of, outlooks_of
from polars_setar._pipeline.series import Series
from polars_setar._predict.overriding import overridden


class Question(NamedTuple):
    """The checked arguments of `explain`."""

    h: int
    future: Frame | None
    overrides: Overrides | None
    units: bool

    @classmethod
    def checked(
        cls, spec: DataSpec, h: int, future: Frame | None, overrides: Frame | None, units: bool
    ) -> Question:
        units = checked_flag("units", units)
        grouped = spec.grouped_static if units else ()
        part_columns((*spec.id_col, *grouped, spec.time_col), "explain")
        return cls(checked_horizon(h), future, Overrides.checked(overrides, spec), units)


def explanation(series: Series, question: Question, chosen: Ints, runtime: Runtime) -> pl.DataFrame:
    """`chosen` numbers the series to explain, in order."""
    # In a hierarchy, or with an override of a total, each forecast depends on the others.
    needs_all = bool(series.layout.spec.hierarchy) or question.overrides is not None
    if needs_all or len(chosen) == len(series.state.ids):
        return _explained(series, question, chosen, runtime)

    start = series.start()
    start = start._replace(origins=start.origins.take(chosen))
    notes = replace(series.notes, bits=series.notes.bits[chosen])
    state = state_of_some(series.state, chosen)
    some = series._replace(state=state, notes=notes, start=lambda: start)
    frame = _explained(some, question, np.arange(len(chosen), dtype=np.int64), runtime)
    series.notes.bits[chosen] = notes.bits
    return frame


def _explained(series: Series, question: Question, shown: Ints, runtime: Runtime) -> pl.DataFrame:
    forecaster, h = series.start().forecaster, question.h
    effects, infos = forecaster.effects, forecaster.infos
    n_parts = len(effects.part_names(infos)) + 2 if effects else 2
    request = Request(h, (), (), VALUE, overrides=question.overrides)
    request.check_size(len(shown) * n_parts, len(infos))
    picks = series.picks(request)
    horizon, start, totals = series.plan(request, question.future)
    ahead = future_of(forecaster, horizon)
    own, _ = outlooks_of(start, horizon, None, series.notes, runtime, is_point_only=totals is None)
    point = own.point
    if totals is not None:
        point = totals.outlooks(forecaster, start.origins, own, ahead, runtime)[0].point

    # Among factors, the level takes up what reconciling did.
    explained = own.point if question.units else point
    parts = Parts(explained, {}, np.ones(len(point), dtype=np.bool_))
    if effects:
        parts = effects.parts(start.origins.state_of("effects"), infos, ahead, explained, runtime)
    groups = totals.groups if totals is not None and question.units else None
    if question.units:
        parts = _as_shifts(parts, parts.is_factor)
    if groups is not None:
        parts = _with_part(parts, RECONCILING, point - own.point)
    if picks is not None:
        after = overridden(point, picks)
        parts = _with_override(parts, point, after)
        point = after

    named: dict[str, Floats] = {LEVEL: parts.level, **parts.effects, FORECAST: point}
    ticks, is_factor = horizon.ticks, parts.is_factor
    if groups is not None:
        own_groups = np.unique(groups.membership[:, np.isin(groups.series, shown)])
        shown = np.append(shown, len(point) + own_groups)
        named = {name: np.vstack([each, groups.total(each)]) for name, each in named.items()}
        ticks = np.vstack([ticks, np.tile(ticks[groups.series[0]], (len(groups), 1))])
        is_factor = np.pad(is_factor, (0, len(groups)))
    of_series = shown.repeat(h)
    return parts_frame(
        series.layout,
        series.state.ids,
        of_series,
        ticks[shown].reshape(-1),
        {name: values[shown].reshape(-1) for name, values in named.items()},
        is_factor[of_series],
        groups,
    )


def _as_shifts(parts: Parts, is_turned: Flags) -> Parts:
    """With the factors of these series turned into shifts."""
    is_turned = is_turned & parts.is_factor
    shifts = in_units(parts.level, parts.effects, is_turned[:, None])
    return Parts(parts.level, shifts, parts.is_factor & ~is_turned)


def _with_part(parts: Parts, name: str, values: Floats) -> Parts:
    """A covariate that has the same name gives way."""
    renamed = giving_way(name, parts.effects)
    effects = {renamed if old == name else old: each for old, each in parts.effects.items()}
    return parts._replace(effects=effects | {name: values})


def _with_override(parts: Parts, before: Floats, after: Floats) -> Parts:
    """No factor leads away from zero, so a series with such an override is given in shifts."""
    parts = _as_shifts(parts, ((before == 0) & (after != 0)).any(axis=1))
    ratios = np.divide(after, before, out=np.ones(before.shape), where=before != 0)
    return _with_part(parts, OVERRIDE, np.where(parts.is_factor[:, None], ratios, after - before))
