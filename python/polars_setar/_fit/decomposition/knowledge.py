"""What the user says of a covariate: the direction of its effect, or its elasticity."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from polars_setar._data.panel import ColumnInfo, Panel
from polars_setar._errors import InputError
from polars_setar._models.options import AutoSetar
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards

T = TypeVar("T")


def by_column(
    option: str, named: Mapping[str, T] | None, infos: Sequence[ColumnInfo]
) -> dict[int, T]:
    covariates = {info.name: at for at, info in enumerate(infos) if info.kind == "covariate"}
    for name in named or {}:
        if name not in covariates:
            raise InputError(
                f"{option} names {name!r}, which is not in covariates; those are {list(covariates)}"
            )
    return {covariates[name]: value for name, value in (named or {}).items()}


def check_knowledge(model: AutoSetar, shards: Shards) -> None:
    infos = shards.infos
    for column in by_column("monotone", model.monotone, infos):
        if len(infos[column].levels or ()) > 2:
            raise InputError(
                f"monotone needs a number or a flag, but {infos[column].name!r} is a category"
            )
    for column in by_column("elasticities", model.elasticities, infos):
        name = infos[column].name
        if infos[column].levels is not None:
            raise InputError(f"elasticities needs a number, but {name!r} is a category")
        if (lowest := min(shards.map(_lowest, column))) <= 0:
            raise InputError(f"elasticities needs {name!r} to be above zero, but it has {lowest:g}")


def _lowest(panel: Panel, _: Runtime, column: int) -> float:
    return float(np.fmin.reduce(panel.columns[column], initial=np.inf))
