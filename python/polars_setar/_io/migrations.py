"""Brings the content of an older model file up to the current format.

A migration spells out, as literals, each number that its release had in code.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from polars_setar._checks import whole_number
from polars_setar._data.panel import Arrays
from polars_setar._native.design import TargetTransform

# In nanoseconds.
_SECOND = 10**9
_MINUTE, _HOUR, _DAY = 60 * _SECOND, 3600 * _SECOND, 86_400 * _SECOND
_TREE_ARRAYS = (
    *("sizes", "feature", "left", "n_rows", "threshold", "sse"),
    *("f_statistic", "p_value", "error_reduction", "coefficients"),
)


def migrate(version: int, header: dict[str, Any], arrays: Arrays) -> None:
    """In place."""
    for step in [_from_format_1, _from_format_2, _from_format_3][version - 1 :]:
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
    if header["model"]["type"] == "AutoSetar":
        header["forecaster"]["longest_hole"] = _auto_hole_of_format_1(header)


def _auto_hole_of_format_1(header: dict[str, Any]) -> int:
    """AutoSetar kept as much of a hole as the lags and means of any candidate could reach."""
    lags, season = header["model"]["options"]["lags"], _season_of(header["layout"])
    # Without a season it looked for one, of up to 60 steps.
    seasons = range(1, 61) if season == 1 else [season if season <= 2500 else 1]
    return max(max(_last_lag(lags or 1), _cycles_averaged(s) * s) + s for s in seasons)


def _cycles_averaged(season: int) -> int:
    """By the longest mean of format 1's AutoSetar."""
    if season in (24, 48, 96, 144, 288, 1440):
        return min(21, 20_000 // season)
    for longest_season, n_cycles in [(1, 48), (4, 6), (7, 26), (12, 8)]:
        if season <= longest_season:
            return n_cycles
    return 3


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


def _from_format_2(header: dict[str, Any], arrays: Arrays) -> None:
    forecaster, season = header["forecaster"], _season_of(header["layout"])
    header["layout"]["spec"]["weight_col"] = None
    auto_hole = max(2100, min(28 * season, 20_000))
    if header["model"]["type"] == "AutoSetar":
        # A file that began in format 1 has its own by now.
        forecaster.setdefault("longest_hole", auto_hole)
    else:
        forecaster["longest_hole"] = _paper_hole(header["model"]["options"], season)
    _add_settings_of_format_2(forecaster)
    if holidays := header["layout"]["spec"]["holidays"]:
        holidays |= {"windows": [], "days_off": None, "n_of_country": 0}
    if totals := forecaster["totals"]:
        totals["longest_hole"] = auto_hole
        _add_settings_of_format_2(totals)


def _add_settings_of_format_2(forecaster: dict[str, Any]) -> None:
    if forecaster["effects"]:
        forecaster["effects"]["class"] = "backfitted"
    forecaster |= {
        "holds_each": False,
        "stray_settings": [1.0, 0],
        "series_weights": None,
        "mature_length": 0,
        "stand_in_seasons": 4,
        "kept_steps": 0,
        "holds_own_effects": False,
    }
    forecaster["group_settings"] = {
        "launch_span": 28,
        "compares_same_steps": False,
        "missed_sales": 12.0,
        "fewest_launch_steps": 3,
        "largest_log_growth": 20.0,
        "most_negative": 0.1,
        "gap_share": 0.25,
        "most_iterations": 200,
        "tolerance": 1e-11,
    }
    for member in forecaster["members"]:
        if member["class"] == "smoothing":
            member["fewest_for_a_drift"] = 4
            member["least_retention"] = 0.001
            member["keeps_gaps"] = False
        elif member["class"] == "direct_trees":
            member["design"]["least_unit"] = 1e-12
    distribution = forecaster["distribution"]
    if distribution["class"] == "error_table":
        return
    distribution["furthest_score"] = 3.5
    distribution["size_share"] = 0.5
    distribution["mean_matching"] = {
        "clearance": 4.0,
        "n_rounds": 5,
        "score_stride": 2,
        "ramp_slope": 4.0,
        "ratio_limits": [0.4, 2.5],
        "damping": 0.6,
    }
    distribution["scale"] |= {
        "span_counts": [4, 16],
        "far_distances": 8,
        "recent_size_share": 0.5,
        "prior_pairs": 8,
        "far_prior_distances": 2,
        "size_pairs": 10,
        "least_recent": 0.2,
        "least_disagreement": 1.0,
        "usual_disagreement": 0.25,
        "disagreement_power": 0.6,
        "central_step": 0.7,
    }


def _paper_hole(options: dict[str, Any], season: int) -> int:
    """A tree or forest kept as much of a hole as its lags could reach."""
    rule_of_thumb = min(max(10, math.ceil(1.25 * season)), 1000)
    return _last_lag(options["lags"] or rule_of_thumb) + int(options["difference"] or 0)


def _last_lag(lags: int | list[int]) -> int:
    return lags if isinstance(lags, int) else max(lags)


def _season_of(layout: dict[str, Any]) -> int:
    """The user's, or else the one that formats 1 and 2 took from the frequency."""
    if given := layout["spec"]["season_length"]:
        return whole_number("season_length", given, 1)
    grid = layout["timeline"]["grid"]
    unit, step = grid["unit"], whole_number("the frequency's step", grid["step"], 1)
    if marks := grid.get("marks"):
        return len(marks) * (12 if unit == "month_days" else 4)
    if unit in ("month", "business", "number"):
        cycle = {"month": 12, "business": 5 if step == 1 else 1, "number": 1}[unit]
        return 1 if cycle % step else cycle // step
    nanoseconds = step * _DAY if unit == "day" else step
    if nanoseconds > _HOUR:
        return {_DAY: 7, 7 * _DAY: 52}.get(nanoseconds, 1)
    if nanoseconds >= 15 * _MINUTE:
        cycle = _DAY
    else:
        cycle = min(span for span in (10**3, 10**6, _SECOND, _MINUTE, _HOUR) if span > nanoseconds)
    return 1 if cycle % nanoseconds else cycle // nanoseconds


def _from_format_3(header: dict[str, Any], arrays: Arrays) -> None:
    header["patches"] = {}
    _add_settings_of_format_3(header["forecaster"])
    if totals := header["forecaster"]["totals"]:
        _add_settings_of_format_3(totals)


def _add_settings_of_format_3(forecaster: dict[str, Any]) -> None:
    effects, distribution = forecaster["effects"], forecaster["distribution"]
    if effects and effects["class"] == "decomposition":
        effects["longest_episode"] = 2**32
        effects |= {
            "outages": None,
            "late_shifts": None,
            "patterns": [],
            "change_prior": None,
            "gates": [],
            "levers": [],
        }
        effects["preparation"]["light_power"] = 1.0
        effects["coefficients"]["errors"] = None
        for term in effects["coefficients"]["terms"]:
            term |= {"given": None, "sign": 0}
            for each in term["inputs"]:
                each["age"] = None
        for each in effects["rounds"]:
            each["least_own_size"] = 0.0
    if distribution["class"] == "distribution":
        distribution["counts_runs"] = distribution["widens_unobserved"] = False
        distribution["dependence"]["smoothing"] = 0.0
        distribution["scale"]["coefficients"] += [0.0, 0.0]
    forecaster |= {"noise": [], "young": None}
    of_blend = (
        "weights",
        "holds_each",
        "held_share",
        "least_count",
        "stray_settings",
        "mature_length",
        "series_weights",
    )
    forecaster["blending"] = {name: forecaster.pop(name) for name in of_blend}
