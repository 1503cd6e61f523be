"""The panel's effects, as a frame."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import polars as pl

from polars_setar._api.reading.decomposing import structural_model
from polars_setar._data.frames.output import reserve
from polars_setar._data.panel import ColumnInfo
from polars_setar._errors import InputError
from polars_setar._models.direct import DirectTrees
from polars_setar._models.effects import EffectRow
from polars_setar._models.options import AutoSetar
from polars_setar._pipeline.trained import Trained
from polars_setar._predict.forecaster import Forecaster

LEFT_OUT, IN_TREES = "left out", "in the trees"
_SCHEMA = {
    "effect": str,
    "value": str,
    "factor": float,
    "shift": float,
    "varies_by": str,
    "std_error": float,
}


def effect_table(trained: Trained) -> pl.DataFrame:
    forecaster, rows = trained.forecaster, []
    if effects := forecaster.effects:
        state = trained.series.origins.state_of("effects")
        rows = effects.rows(state, forecaster.infos, trained.series.state.static)
        rows += _other_covariates(forecaster)
    return pl.DataFrame([tuple(row) for row in rows], _SCHEMA, orient="row")


def effect_table_by(trained: Trained, by: object) -> pl.DataFrame:
    """Each group's version. A model that has no effects has no rows, as without `by`."""
    forecaster, series = trained.forecaster, trained.series
    static = [info for info in forecaster.infos if info.kind == "static"]
    column = _column_to_group_by(static, by)
    info, groups = static[column], series.state.static[column]
    reserve(_SCHEMA, [info.name], "effects")
    labels: list[str | None] = []
    rows: list[EffectRow] = []
    if isinstance(trained.model, AutoSetar):
        model = structural_model(trained, "effects(by=...)")
        for level, label in enumerate(info.levels or ()):
            if not len(members := np.flatnonzero(groups == level)):
                continue
            state = series.origins.take(members).state_of("effects")
            of_group = model.rows(state, forecaster.infos, series.state.static[:, members])
            # The errors are those of the panel's effects, and a group's own are less sure.
            of_group = [row._replace(std_error=None) if row.varies_by else row for row in of_group]
            of_group += _other_covariates(forecaster)
            rows += of_group
            labels += [label] * len(of_group)
    table = pl.DataFrame([tuple(row) for row in rows], _SCHEMA, orient="row")
    return pl.DataFrame([pl.Series(info.name, labels, pl.String), *table])


def _column_to_group_by(static: list[ColumnInfo], by: object) -> int:
    names = [info.name for info in static]
    if not isinstance(by, str) or by not in names:
        known = f"its static columns are {names}" if names else "it has none"
        raise InputError(f"by must name one static column of the model, got {by!r:.80}; {known}")
    if static[names.index(by)].levels is None:
        raise InputError(
            f"by needs groups, but {by!r} was read as a number; list it in categorical and refit"
        )
    return names.index(by)


def _other_covariates(forecaster: Forecaster) -> Iterator[EffectRow]:
    in_effects = forecaster.effects.columns if forecaster.effects else frozenset()
    in_trees = {at for m in forecaster.members if isinstance(m, DirectTrees) for at in m.columns}
    for at, info in enumerate(forecaster.infos):
        if info.kind in ("covariate", "past") and at not in in_effects:
            yield EffectRow(info.name, IN_TREES if at in in_trees else LEFT_OUT, None, None, None)
