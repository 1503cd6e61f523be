"""Forecasts as a request wants them: step by step, or summed into calendar periods."""

from __future__ import annotations

from dataclasses import replace

from polars_setar._data.frames.output import Request
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.panel import Floats
from polars_setar._data.time.sum_by import Periods, check_period
from polars_setar._errors import InputError
from polars_setar._models.intervals.outlook import Outlook
from polars_setar._models.options import AutoSetar, Model
from polars_setar._models.origins import Origins
from polars_setar._pipeline.trained import Trained
from polars_setar._predict.forecaster import Forecaster
from polars_setar._predict.overriding import Change
from polars_setar._predict.sums import quantiles_of_sums

_MEDIANS = (
    "sum_by adds forecasts up, but those of this AutoSetar are medians, whose sum runs low; fit "
    'it with objective="mean"'
)


def summable(model: Model, request: Request) -> Model:
    """The model to train for this request."""
    if request.sum_by is None or not isinstance(model, AutoSetar):
        return model
    if model.objective == "median":
        raise InputError(_MEDIANS)
    return replace(model, objective="mean")


def gives_medians(model: Model, spec: DataSpec) -> bool:
    """Whether it is an `AutoSetar` that aims for them."""
    return isinstance(model, AutoSetar) and model.objective != "mean" and not spec.hierarchy


def check_summable(trained: Trained, request: Request) -> None:
    if request.sum_by is None:
        return
    check_period(request.sum_by, trained.layout.timeline)
    if request.to_date and trained.series.memory is None:
        raise InputError("this model comes from a file of format 1 or 2; refit it to use to_date")
    if gives_medians(trained.model, trained.layout.spec):
        raise InputError(_MEDIANS)
    if request.scores:
        trained.forecaster.copula("the intervals of sums")


def requested(
    forecaster: Forecaster,
    origins: Origins,
    outlook: Outlook,
    request: Request,
    periods: Periods,
    change: Change | None = None,
) -> list[Floats]:
    """An array of (series, periods) for each of `request.names`."""
    scores = request.scores
    point = outlook.point if change is None else change.after
    if change is not None and scores:
        change = change.with_medians(*forecaster.quantiles(origins, outlook, [0.0]))
    if request.sum_by is None:
        quantiles = forecaster.quantiles(origins, outlook, scores)
        return [point, *(quantiles if change is None else map(change.applied_to, quantiles))]
    totals = periods.sums(point)
    if not scores:
        return [totals]
    copula = forecaster.copula()
    return [totals, *quantiles_of_sums(copula, origins, outlook, periods, scores, change=change)]
