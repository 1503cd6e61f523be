"""What a model does not read. The seasonal naive takes the others' arguments, and drops most."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import TypeVar

from polars_setar._data.frames.spec import DataSpec
from polars_setar._models.options import Model, SeasonalNaive

T = TypeVar("T")


def spec_for(model: Model, spec: DataSpec, picking: Collection[str] = ()) -> DataSpec:
    """How this model reads the frame. `picking` are the columns that overrides pick by."""
    if not isinstance(model, SeasonalNaive):
        return spec
    picked = (name for name in spec.static if name in picking)
    static = tuple(dict.fromkeys((*spec.grouped_static, *picked)))
    return replace(
        spec,
        season_length=model.season_length or spec.season_length,
        covariates=(),
        past_covariates=(),
        static=static,
        categorical=tuple(name for name in spec.categorical if name in static),
        calendar=None,
        holidays=None,
        censored_col=None,
    )


def unless_ignored(model: Model, future_or_holidays: T) -> T | None:
    """None for a model that reads neither covariates nor holidays."""
    return None if isinstance(model, SeasonalNaive) else future_or_holidays
