"""Brings the content of an older model file up to the current format.

A migration spells out, as literals, each number that its release had in code.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from polars_setar._data.panel import Arrays
from polars_setar._native.design import TargetTransform

_TREE_ARRAYS = (
    *("sizes", "feature", "left", "n_rows", "threshold", "sse"),
    *("f_statistic", "p_value", "error_reduction", "coefficients"),
)


def migrate(version: int, header: dict[str, Any], arrays: Arrays) -> None:
    """In place."""
    for step in [_from_format_1][version - 1 :]:
        step(header, arrays)


def _from_format_1(header: dict[str, Any], arrays: Arrays) -> None:
    header["layout"]["spec"] |= {"past_covariates": [], "holidays": None, "hierarchy": []}
    old = header["forecaster"]
    is_auto, never_negative = bool(old["trials"]), old["panel_range"]["never_negative"]
    members = [
        _recursive_trees(at, member, is_auto and never_negative)
        for at, member in enumerate(old["members"])
    ]
    weights = [member["weight"] for member in old["members"]]
    scales, sizes = arrays.pop("origins/scales"), arrays.pop("origins/column_sizes")
    for name in ("series", "ticks", "kinds"):
        arrays[f"anomalies/{name}"] = np.zeros(0, dtype=np.int64)
    arrays["anomalies/values"] = arrays["anomalies/expected"] = np.zeros(0)
    used = set()
    for at, member in enumerate(members):
        features = member["design"]["features"]
        used |= {feature["column"] for feature in features} - {None}
        has_relative = any(feature["kind"] == "relative" for feature in features)
        arrays[f"origins/member_{at}/scales"] = np.ascontiguousarray(scales[:, at])
        arrays[f"origins/member_{at}/column_sizes"] = sizes if has_relative else sizes[:, :0]
    arrays["origins/bounds/extents"] = arrays.pop("origins/covariate_extents")
    arrays["origins/bounds/levels"] = arrays.pop("origins/covariate_levels")
    arrays["origins/distribution/sizes"] = arrays.pop("origins/sizes")
    trials = old["trials"] or [[members[0]["name"], _scale_in_words(old["members"][0]), None]]
    if is_auto:
        members.append({"class": "exact_pattern", "name": "exact_pattern", "longest": 60})
        members.append({"class": "last_value", "name": "last_value"})
        weights += [1.0, 1.0]
    watched = [at for at in sorted(used) if old["columns"][at]["kind"] == "covariate"]
    header["forecaster"] = {
        "infos": old["columns"],
        "season": old["season"],
        "bounding": {
            "bounds": old["bounds"],
            **old["panel_range"],
            "watched": watched if old["bounds"] == "auto" else [],
            "margin": 1.0,
            "news_margin": 1.0,
        },
        "members": members,
        "weights": weights,
        "distribution": {
            "class": "error_table",
            "season": old["season"],
            **old["calibration"],
            "quantiles": "forecaster/error_quantiles",
            "fewest_values": 4,
            "seasonal_pairs": 8,
            "height_share": 0.6,
            "most_height": 5.0,
            "shortest_span": 28,
            "span_weights": [0.5, 0.4, 0.1],
            "stopped_steps": [10, 28],
        },
        "trials": [{"name": name, "scale": scale, "score": score} for name, scale, score in trials],
        "effects": None,
        "seen_ranges": [],
        "shortfall": 0.0,
        "held_share": 0.5 if is_auto else 0.0,
        "totals": None,
        "totals_doubt": 0.0,
        "least_count": 0.0,
        "pattern_evidence": [3, 8],
    }


def _transform(member: dict[str, Any]) -> dict[str, Any]:
    view = dict(member["view"])
    return {"link": view.pop("transform"), **view, "window_floor_share": 0.05}


def _scale_in_words(member: dict[str, Any]) -> str:
    return TargetTransform(**_transform(member)).describe()


def _recursive_trees(at: int, member: dict[str, Any], is_positive: bool) -> dict[str, Any]:
    transform = _transform(member)
    keeps_level = transform["difference"] == 0 and transform["window"] == "none"
    return {
        "class": "recursive_trees",
        "name": member["name"],
        "trees": {name: f"forecaster/member_{at}_{name}" for name in _TREE_ARRAYS},
        "design": {"transform": transform, "features": [_feature(*f) for f in member["features"]]},
        "positive_only": is_positive and keeps_level,
    }


def _feature(kind: str, first: int, second: int) -> dict[str, Any]:
    own = {
        "lag": {"lag": first},
        "mean": {"stride": first, "count": second},
        "intercept": {},
    }.get(kind, {"column": first, "level": second})
    return {"kind": kind, "lag": 0, "stride": 0, "count": 0, "column": None, "level": 0} | own
