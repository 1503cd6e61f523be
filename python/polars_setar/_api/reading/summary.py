"""What printing a fitted model shows."""

from __future__ import annotations

from dataclasses import fields

import polars as pl

from polars_setar._api.reading.effects import LEFT_OUT, effect_table
from polars_setar._api.reading.tables import Reading, candidates
from polars_setar._api.reading.words import counted
from polars_setar._data.frames.groups import name_of
from polars_setar._models.options import AutoSetar
from polars_setar._pipeline.trained import Trained

_MOST_FEATURES = 3


def summary(trained: Trained) -> str:
    model, reading = trained.model, Reading.of(trained.forecaster)
    n_series, season = len(trained.series.state.ids), trained.forecaster.season
    chosen = (
        f"{field.name}={value!r:.60}"
        for field in fields(model)
        if (value := getattr(model, field.name)) != field.default
    )
    call = f"{type(model).__name__}({', '.join(chosen)})"
    lines = [
        f"{call}, fitted on {n_series:,} series with a season of {season:,}",
        _size_of_trees(reading),
    ]
    hierarchy = trained.layout.spec.hierarchy
    if isinstance(model, AutoSetar):
        gives_means = model.objective == "mean" or bool(hierarchy)
        lines.append("Forecasts: " + ("means, which add up" if gives_means else "medians"))
    if hierarchy:
        lines.append(_hierarchy_in_words(trained))
    importance = reading.feature_importance().filter(pl.col("importance") > 0)
    if importance.height:
        top = importance.sort("importance", descending=True).head(_MOST_FEATURES).rows()
        lines.append("Splits on: " + ", ".join(f"{name} ({share:.0%})" for name, share, _ in top))
    if isinstance(model, AutoSetar):
        kept = candidates(trained.forecaster).filter(pl.col("weight") > 0).select("view", "weight")
        lines.append("Blends: " + ", ".join(f"{name} ({w:.0%})" for name, w in kept.rows()))
        effects = effect_table(trained)
        is_left_out = (
            pl.col("value").eq(LEFT_OUT) & pl.col("factor").is_null() & pl.col("shift").is_null()
        )
        for label, rows in (("Effects", ~is_left_out), ("Left out", is_left_out)):
            if names := effects.filter(rows)["effect"].unique(maintain_order=True).to_list():
                lines.append(f"{label}: {', '.join(names)}")
    elif reading.members:
        lines.append(f"Scale: {reading.members[0].describe()}")
    else:
        lines.append(f"Forecasts: {trained.forecaster.members[0].describe()}")
    return "\n".join(lines)


def _size_of_trees(reading: Reading) -> str:
    if not reading.members:
        return "0 trees"
    trees = counted(reading.nodes["tree"].n_unique(), "tree", "trees")
    leaves = counted(int(reading.nodes["is_leaf"].sum()), "leaf", "leaves")
    regressors = counted(len(reading.wording.names), "regressor", "regressors")
    return f"{trees}, {leaves}, depth {reading.nodes['depth'].max() or 0!s}, {regressors}"


def _hierarchy_in_words(trained: Trained) -> str:
    spec, state = trained.layout.spec, trained.series.state
    groupings = ", ".join(name_of(grouping) for grouping in spec.hierarchy)
    n_groups = len(state.groups(spec, state.has_values))
    return f"Hierarchy: {groupings} ({counted(n_groups, 'group', 'groups')})"
