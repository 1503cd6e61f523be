"""What a model does not read. The seasonal naive takes the others' arguments, and drops most."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

from polars_setar._data.frames.spec import DataSpec
from polars_setar._models.options import Model, SeasonalNaive

T = TypeVar("T")


def spec_for(model: Model, spec: DataSpec) -> DataSpec:
    """How this model reads the frame."""
    if not isinstance(model, SeasonalNaive):
        return spec
    return replace(
        spec,
        season_length=model.season_length or spec.season_length,
        covariates=(),
        past_covariates=(),
        static=spec.grouped_static,
        categorical=tuple(name for name in spec.categorical if name in spec.grouped_static),
        calendar=None,
        holidays=None,
        censored_col=None,
    )


def unless_ignored(model: Model, future_or_holidays: T) -> T | None:
    """None for a model that reads neither covariates nor holidays."""
    return None if isinstance(model, SeasonalNaive) else future_or_holidays
