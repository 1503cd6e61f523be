"""From any model, blends included, to its forecasts. A model that is named twice runs once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from polars_setar._data.frames.output import Request
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.panel import Floats, Ints
from polars_setar._errors import InputError
from polars_setar._models.options import Model
from polars_setar._native.runtime import Runtime
from polars_setar._outside.blend import Blend, blended, weights_of
from polars_setar._outside.chronos import Chronos
from polars_setar._outside.task import OutsideModel, Prediction, Task
from polars_setar._pipeline.steps import checked_model
from polars_setar._pipeline.summing import summable

AnyModel = Model | OutsideModel | Blend


def is_summed(spec: DataSpec, request: Request) -> bool:
    return bool(spec.hierarchy) or request.sum_by is not None


def checked_any(model: object, spec: DataSpec, request: Request) -> AnyModel:
    """The model to run for this request. Whatever is to be summed forecasts means."""
    if isinstance(model, Blend):
        return _checked_blend(model, spec, request)
    if isinstance(model, OutsideModel) and spec.censored_col is not None:
        raise InputError(
            f"censored_col needs AutoSetar: {type(model).__name__} would take sales for demand"
        )
    if isinstance(model, Chronos) and is_summed(spec, request):
        if model.objective == "median":
            raise InputError(
                'a hierarchy or sum_by cannot have Chronos(objective="median"), since medians do '
                'not add up; use "mean"'
            )
        return replace(model, objective="mean")
    if isinstance(model, OutsideModel):
        return model
    if isinstance(model, type) and issubclass(model, OutsideModel | Blend):
        raise InputError(f"model is the class {model.__name__}; call it, as in {model.__name__}()")
    if callable(model) and not isinstance(model, type):
        raise InputError("model is a function; wrap it, as in External(function)")
    return summable(checked_model(model, spec), request)


def _checked_blend(blend: Blend, spec: DataSpec, request: Request) -> Blend:
    name, first = next(iter(blend.models.items()))
    if is_summed(spec, request) and not isinstance(first, Model):
        raise InputError(
            "with a hierarchy or sum_by, the first model of a Blend gives the totals, and must be "
            f"an AutoSetar, a SetarTree, a SetarForest or a SeasonalNaive; {name!r} is none of them"
        )
    models = {}
    for name, model in blend.models.items():
        try:
            models[name] = checked_any(model, spec, request)
        except InputError as error:
            raise InputError(f"for {name!r} in the Blend, {error}") from None
    return replace(blend, models=models)


def leaves_of(model: AnyModel) -> list[Model | OutsideModel]:
    """The models that have to run for this one."""
    if not isinstance(model, Blend):
        return [model]
    return [leaf for name in weights_of(model) for leaf in leaves_of(model.models[name])]


def shares_of(request: Request) -> list[float]:
    """The share below each of the request's columns after the first."""
    ends = [0.5 + side * level / 200 for level in request.levels for side in (-1, 1)]
    return [min(max(round(share, 10), 1e-10), 1 - 1e-10) for share in (*ends, *request.quantiles)]


@dataclass
class Resolver:
    """Forecasts at one cutoff, for `request.h` steps, with quantiles in the request's order."""

    request: Request
    own: Callable[[Model], list[Floats]]
    """The columns of one of this package's models, step by step."""
    task: Callable[[], tuple[Task, Ints]]
    """It comes with its series, among all `n_series`. Its horizon may start earlier, by a gap."""
    n_series: int
    runtime: Runtime
    _found: list[tuple[AnyModel, Prediction]] = field(default_factory=list)

    def columns(self, model: AnyModel, name: str) -> list[Floats]:
        """An array of (series, steps) for each of the request's names. NaN is a null."""
        point, quantiles = self.prediction(model, name)
        if quantiles is None:
            return [point, *(np.full(point.shape, np.nan) for _ in self.request.scores)]
        return [point, *quantiles]

    def prediction(self, model: AnyModel, name: str) -> Prediction:
        for known, prediction in self._found:
            if known == model:
                return prediction
        if isinstance(model, Blend):
            prediction = self._of_blend(model)
        elif isinstance(model, OutsideModel):
            prediction = self._of_outside(model, name)
        else:
            point, *quantiles = self.own(model)
            prediction = Prediction(point, np.array(quantiles) if quantiles else None)
        self._found.append((model, prediction))
        return prediction

    def _of_blend(self, blend: Blend) -> Prediction:
        weights = weights_of(blend)
        parts = [self.prediction(blend.models[name], name) for name in weights]
        return blended(parts, list(weights.values()))

    def _of_outside(self, model: OutsideModel, name: str) -> Prediction:
        (task, series), h = self.task(), self.request.h
        point, quantiles = model._predict(task, name, self.runtime)
        columns = [point]
        if quantiles is not None:
            columns += [quantiles[task.shares.index(share)] for share in shares_of(self.request)]
        values = np.full((len(columns), self.n_series, h), np.nan)
        values[:, series] = np.array(columns)[:, :, -h:]
        return Prediction(values[0], values[1:] if len(columns) > 1 else None)
