"""The calls that take a frame's forecasts, or its history, apart."""

from __future__ import annotations

import polars as pl

from polars_setar._api.calls import public
from polars_setar._api.fitted import FittedModel, checked_fitted
from polars_setar._api.forecasting import history_for
from polars_setar._api.reading.choosing import Choice
from polars_setar._api.reading.decomposing import decomposition, structural_model
from polars_setar._api.reading.explaining import Question, explanation
from polars_setar._api.reading.parts import part_columns
from polars_setar._data.frames.columns import schema_of
from polars_setar._data.frames.future import check_future
from polars_setar._data.frames.holidays import HolidaysLike
from polars_setar._data.frames.lazy import FrameT, apply
from polars_setar._data.frames.output import checked_flag
from polars_setar._fit.histories import series_of
from polars_setar._pipeline.ignoring import unless_ignored
from polars_setar._pipeline.steps import Resources, counts_of, with_holidays


@public
def explain(
    frame: FrameT,
    fitted: FittedModel,
    h: int,
    *,
    future: pl.DataFrame | pl.LazyFrame | None = None,
    holidays: HolidaysLike = None,
    overrides: pl.DataFrame | pl.LazyFrame | None = None,
    ids: object = None,
    units: bool = False,
    n_threads: int | None = None,
) -> FrameT:
    """The forecasts of a frame's series in parts, as `FittedModel.explain` gives those of its own.

    Examples
    --------
    >>> import polars_setar as ps
    >>> line = pl.DataFrame({"ds": range(20), "y": range(20)})
    >>> fitted = ps.fit(line, ps.SeasonalNaive(), id_col=None)
    >>> ps.explain(line.head(10), fitted, 1).rows()
    [(10, 'level', 9.0, 'factor'), (10, 'forecast', 9.0, 'factor')]
    """
    trained, resources = checked_fitted(fitted), Resources(n_threads, False)
    future, holidays = unless_ignored(fitted.model, future), unless_ignored(fitted.model, holidays)
    layout, remarks = with_holidays(trained.layout, holidays)
    spec = layout.spec
    question = Question.checked(spec, h, future, overrides, units)
    keys = spec.check_schema(schema_of(frame))
    if question.units:
        keys = spec.output_keys(schema_of(frame), keys)
    schema = keys | part_columns(keys, "explain")
    check_future(future, spec, trained.forecaster.left_out)
    choice = Choice.checked(ids, spec.id_col)

    def compute(data: pl.DataFrame) -> pl.DataFrame:
        with resources.runtime() as runtime:
            history = history_for(data, trained, layout)
            history.notes.remarks += remarks
            chosen = choice.among(history.state.ids, "the frame")
            series, counts = series_of(history, fitted.model, trained.forecaster, h, True, runtime)
            parts = explanation(series, question, chosen, runtime)
            history.notes.warn(history.state.ids, counts)
            return parts

    return apply(frame, spec.columns_in(schema_of(frame)), schema, compute)


@public
def decompose(
    frame: FrameT,
    fitted: FittedModel,
    *,
    ids: object = None,
    units: bool = False,
    n_threads: int | None = None,
) -> FrameT:
    """A frame's history in parts: the ids, the time, `part`, `value` and `kind`. `AutoSetar` only.

    The parts are the "level", each effect, "fitted" and "residual". "fitted" is the level times the
    effects where `kind` is "factor", and their sum where it is "shift". "residual" is the target
    less "fitted". `ids` and `units` are as for `FittedModel.explain`.

    The level is predicted from earlier values alone, so a series' first row has none. The sizes of
    the effects, and how fast the level adapts, are estimated from the whole history.

    Examples
    --------
    >>> import polars_setar as ps
    >>> line = pl.DataFrame({"ds": range(20), "y": range(0, 40, 2)})
    >>> parts = ps.decompose(line, ps.fit(line, id_col=None))
    >>> parts.filter(ds=19).select("part", "value").rows()
    [('level', 38.0), ('fitted', 38.0), ('residual', 0.0)]
    """
    trained, resources = checked_fitted(fitted), Resources(n_threads, False)
    model, spec = structural_model(trained, "decompose"), trained.layout.spec
    keys = spec.check_schema(schema_of(frame))
    schema = keys | part_columns(keys, "decompose")
    units = checked_flag("units", units)
    choice = Choice.checked(ids, spec.id_col)

    def compute(data: pl.DataFrame) -> pl.DataFrame:
        with resources.runtime() as runtime:
            history, forecaster = history_for(data, trained, trained.layout), trained.forecaster
            chosen = choice.among(history.state.ids, "the frame")
            parts = decomposition(history, forecaster, model, chosen, units, runtime)
            history.notes.warn(history.state.ids, lambda: counts_of(history, forecaster, runtime))
            return parts

    return apply(frame, spec.columns_in(schema_of(frame)), schema, compute)
