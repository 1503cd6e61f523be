"""The weighted mean of any models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from polars_setar._checks import real_number
from polars_setar._errors import InputError
from polars_setar._models.options import Model
from polars_setar._outside.task import OutsideModel, Prediction


@dataclass(frozen=True)
class Blend:
    """The weighted mean of several models' forecasts, and of their quantiles.

    Parameters
    ----------
    models
        A dict of any models, by name. With a `hierarchy` or `sum_by`, the blended series override
        those of the first, which gives the intervals and so must be one of this package's own.
    weights
        A number from 0 up for each name. Only their ratios matter, and by default they are equal.

    Examples
    --------
    >>> import polars as pl
    >>> import polars_setar as ps
    >>> zero = ps.External(lambda history, future, quantiles: future.with_columns(forecast=0))
    >>> blend = ps.Blend({"naive": ps.SeasonalNaive(), "zero": zero}, {"naive": 3, "zero": 1})
    >>> flat = pl.DataFrame({"ds": range(5), "y": [8] * 5})
    >>> ps.fit_forecast(flat, 1, blend, id_col=None).rows()
    [(5, 6.0)]
    """

    models: Mapping[str, Model | OutsideModel | Blend]
    weights: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.models, Mapping) or not self.models:
            raise InputError(
                'Blend takes a dict that names its models, as in {"setar": AutoSetar(), '
                f'"chronos": Chronos()}}, got {self.models!r:.80}'
            )
        for name, model in self.models.items():
            if not isinstance(name, str) or not name:
                raise InputError(f"a model's name must be text, got {name!r:.80}")
            if not isinstance(model, Model | OutsideModel | Blend):
                raise InputError(
                    f"{name!r}, in Blend, must be a model such as AutoSetar(), Chronos() or "
                    f"External(function), got {model!r:.80}"
                )
        object.__setattr__(self, "models", dict(self.models))
        if self.weights is not None:
            object.__setattr__(self, "weights", _checked_weights(self.weights, list(self.models)))


def _checked_weights(weights: object, names: list[str]) -> dict[str, float]:
    if not isinstance(weights, Mapping) or set(weights) != set(names):
        raise InputError(
            f"weights must be a dict with a number for each of {names}, got {weights!r:.80}"
        )
    checked = {name: real_number(f"the weight of {name!r}", weights[name], 0) for name in names}
    if not any(checked.values()):
        raise InputError("the weights are all 0; at least one model must count")
    return checked


def weights_of(blend: Blend) -> dict[str, float]:
    """Those of the models that count. The largest is 1, so that no sum of them overflows."""
    weights = blend.weights or dict.fromkeys(blend.models, 1.0)
    largest = max(weights.values())
    return {name: weight / largest for name, weight in weights.items() if weight > 0}


def blended(parts: Sequence[Prediction], weights: Sequence[float]) -> Prediction:
    """The point is f = sum w_i f_i / sum w_i, and a quantile is f + sum w_i (q_i - f_i) / sum w_i.

    The second sums run over the models that have quantiles. If all do, that is the weighted mean
    of their quantiles, or Vincentization. Borrowed distances stop at zero, unless a model's own
    forecast or quantile is below it.
    """
    point = np.average([part.point for part in parts], axis=0, weights=weights)
    distances, their_weights = [], []
    for part, weight in zip(parts, weights, strict=True):
        if part.quantiles is not None:
            distances.append(part.quantiles - part.point)
            their_weights.append(weight)
    if not distances:
        return Prediction(point, None)
    quantiles = point + np.average(distances, axis=0, weights=their_weights)
    lowest = [p.point if p.quantiles is None else p.quantiles.min(axis=0) for p in parts]
    is_amount = (np.min(lowest, axis=0) >= 0) & (point >= 0)
    return Prediction(point, np.where(is_amount, quantiles.clip(0), quantiles))
