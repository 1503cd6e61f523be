"""Chronos-2, through its makers' package. PyTorch is imported only when a forecast is made."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache, partial
from importlib import import_module
from math import ceil
from statistics import NormalDist
from typing import Any, Literal

import numpy as np
import polars as pl

from polars_setar._checks import one_of
from polars_setar._data.frames.columns import fetch, to_numbers
from polars_setar._data.panel import Floats
from polars_setar._errors import InputError, SetarError
from polars_setar._native.runtime import Runtime
from polars_setar._outside.task import OutsideModel, Prediction, Task

# Targets and covariates in a batch, as behind the model's published scores.
_BATCH_SIZE = 100
# The mean is the average of this many evenly spaced quantiles.
_INTEGRATION_POINTS = 2000


@dataclass(frozen=True)
class Chronos(OutsideModel):
    """The pretrained model Chronos-2, for `fit_forecast`, `backtest` or a `Blend`.

    It needs `pip install "polars-setar[chronos]"`. It reads the target, `covariates` and
    `past_covariates`. The series of a batch see each other, and batches go by sorted id.

    Parameters
    ----------
    model
        A name on the Hugging Face hub, or a folder that holds the weights.
    objective
        "median", or "mean" for the integral of its quantiles. None is the median, but the mean
        with a `hierarchy` or `sum_by`.
    device
        Where PyTorch runs it, such as "cuda" or "mps".
    """

    model: str | os.PathLike[str] = "amazon/chronos-2"
    _: KW_ONLY
    objective: Literal["mean", "median"] | None = None
    device: str = "cpu"

    def __post_init__(self) -> None:
        if not isinstance(self.model, str | os.PathLike) or not os.fspath(self.model):
            raise InputError(f"model must be a name on the hub or a folder, got {self.model!r:.80}")
        one_of("objective", self.objective, [None, "mean", "median"])
        if not isinstance(self.device, str):
            raise InputError(f'device must be text such as "cpu" or "cuda", got {self.device!r}')

    def _predict(self, task: Task, name: str, runtime: Runtime) -> Prediction:
        pipeline = _pipeline(os.fspath(self.model), self.device)
        levels = list(pipeline.quantiles)
        to_point = interpolation_weights(levels, [0.5])
        if self.objective == "mean":
            midpoints = (np.arange(_INTEGRATION_POINTS) + 0.5) / _INTEGRATION_POINTS
            to_point = interpolation_weights(levels, midpoints.tolist()).mean(axis=0, keepdims=True)
        weights = np.vstack([to_point, interpolation_weights(levels, task.shares)])

        def forecast(batch: range) -> Floats:
            found = _own_quantiles(pipeline, task, batch)
            return np.asarray(np.einsum("kl,shl->ksh", weights, found))

        n_series = len(task.ids)
        size = ceil(_BATCH_SIZE / (1 + len(task.spec.covariates) + len(task.spec.past_covariates)))
        batches = [range(at, min(at + size, n_series)) for at in range(0, n_series, size)]
        values = np.hstack(runtime.in_turn([partial(forecast, batch) for batch in batches]))
        if (is_bad := ~np.isfinite(values).all(axis=(0, 2))).any():
            raise InputError(
                f"the model {name!r} has no finite forecast at {task.cutoff} for "
                f"{task.ids.describe_some(np.flatnonzero(is_bad))}; it works in 32-bit floats, so "
                "scale very large values down"
            )
        return Prediction(values[0], values[1:])


def interpolation_weights(levels: Sequence[float], shares: Sequence[float]) -> Floats:
    """(shares, levels): how the quantiles at `shares` follow from those at `levels`.

    The quantile function is taken to be linear in the normal score between two levels, and to go
    on in the same line beyond the first and the last.
    """
    known = np.array([NormalDist().inv_cdf(level) for level in levels])
    wanted = np.array([NormalDist().inv_cdf(share) for share in shares])
    below = (np.searchsorted(known, wanted) - 1).clip(0, len(known) - 2)
    along = (wanted - known[below]) / (known[below + 1] - known[below])
    weights = np.zeros((len(wanted), len(known)))
    weights[np.arange(len(wanted)), below] = 1 - along
    weights[np.arange(len(wanted)), below + 1] = along
    return weights


@lru_cache(maxsize=2)
def _pipeline(model: str, device: str) -> Any:
    try:
        pipeline_class = import_module("chronos").Chronos2Pipeline
    except (ImportError, AttributeError) as error:
        raise ImportError(
            'Chronos needs chronos-forecasting 3.0 or later: pip install "polars-setar[chronos]"'
        ) from error
    try:
        return pipeline_class.from_pretrained(model, device_map=device)
    except Exception as error:
        raise SetarError(
            f"the weights of Chronos-2 could not be loaded from {model!r} onto the device "
            f"{device!r}. Check both names. Without access to the Hugging Face hub, run `hf "
            "download amazon/chronos-2 --local-dir FOLDER` on a machine that has it, and pass "
            f"Chronos(FOLDER). The cause was {type(error).__name__}: {error}"
        ) from error


def _own_quantiles(pipeline: Any, task: Task, batch: range) -> Floats:
    """(series, steps, levels), sorted so that the quantiles do not cross."""
    inputs = [_input(task, series, pipeline.model_context_length) for series in batch]
    found, _ = pipeline.predict_quantiles(
        inputs,
        prediction_length=task.ticks.shape[1],
        quantile_levels=list(pipeline.quantiles),
        batch_size=_BATCH_SIZE,
        cross_learning=True,
    )
    return np.sort(np.array([each[0].float().numpy() for each in found], dtype=np.float64))


def _input(task: Task, series: int, longest: int) -> dict[str, Any]:
    """One series as the pipeline takes it, with no more history than it reads."""
    spec, h = task.spec, task.ticks.shape[1]
    end = int(task.offsets[series + 1])
    start = max(int(task.offsets[series]), end - longest)
    past = fetch(task.history[start:end], [*spec.covariates, *spec.past_covariates])
    ahead = fetch(task.future.slice(series * h, h), spec.covariates)

    def values(name: str, column: pl.Series) -> np.ndarray[Any, Any]:
        if spec.is_category(name, column.dtype) and column.dtype != pl.Boolean:
            return column.cast(pl.String).fill_null("").to_numpy().astype(str)
        numbers, _ = to_numbers(column, repr(name), lambda _: task.ids.describe(series))
        return numbers.astype(np.float32)

    return {
        "target": values(spec.target_col, task.history.get_column(spec.target_col)[start:end]),
        "past_covariates": {name: values(name, column) for name, column in past.items()},
        "future_covariates": {name: values(name, column) for name, column in ahead.items()},
    }
