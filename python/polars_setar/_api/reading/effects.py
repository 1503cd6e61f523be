"""The panel's effects, as a frame."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from polars_setar._models.direct import DirectTrees
from polars_setar._models.effects import EffectRow
from polars_setar._pipeline.trained import Trained
from polars_setar._predict.forecaster import Forecaster

LEFT_OUT, IN_TREES = "left out", "in the trees"
_SCHEMA = {"effect": str, "value": str, "factor": float, "shift": float, "varies_by": str}


def effect_table(trained: Trained) -> pl.DataFrame:
    forecaster, rows = trained.forecaster, []
    if effects := forecaster.effects:
        rows = effects.rows(trained.series.origins.state_of("effects"), forecaster.infos)
        rows += _other_covariates(forecaster)
    return pl.DataFrame([tuple(row) for row in rows], _SCHEMA, orient="row")


def _other_covariates(forecaster: Forecaster) -> Iterator[EffectRow]:
    in_effects = forecaster.effects.columns if forecaster.effects else frozenset()
    in_trees = {at for m in forecaster.members if isinstance(m, DirectTrees) for at in m.columns}
    for at, info in enumerate(forecaster.infos):
        if info.kind in ("covariate", "past") and at not in in_effects:
            yield EffectRow(info.name, IN_TREES if at in in_trees else LEFT_OUT, None, None, None)
