"""What training needs to know about the whole panel before it grows anything."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polars_setar import _kernels
from polars_setar._data.panel import Floats, Ints, Keys, Panel
from polars_setar._errors import InputError, NoRowsError
from polars_setar._limits import MAX_REGRESSORS
from polars_setar._native.design import Design, Feature
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards


@dataclass(frozen=True)
class PanelStats:
    """One entry for each series that has a value, in the order of their keys."""

    keys: Keys
    lengths: Ints
    """Steps from the first value to the last, holes included."""
    n_values: Ints
    lows: Floats
    highs: Floats

    @property
    def typical_length(self) -> int:
        """That of the series that a typical row belongs to."""
        lengths = np.sort(self.lengths)
        return int(lengths[np.searchsorted(lengths.cumsum(), lengths.sum() / 2)])

    @classmethod
    def of(cls, shards: Shards) -> PanelStats:
        parts = zip(*shards.map(_series_stats), strict=True)
        keys, lengths, extents = (np.concatenate(part) for part in parts)
        order = np.flatnonzero(lengths > 0)
        if len(order) == 0:
            raise InputError("the target has no value in any series")
        order = order[np.argsort(keys[order], kind="stable")]
        lows, highs, n_values = extents[order].T
        return cls(keys[order], lengths[order], n_values.astype(np.int64), lows, highs)


def _series_stats(panel: Panel, runtime: Runtime) -> tuple[Keys, Ints, Floats]:
    return panel.keys, panel.lengths, _kernels.extents(runtime.runner, panel)


def count_windows(panel: Panel, runtime: Runtime, design: Design) -> Ints:
    return _kernels.count_windows(runtime.runner, panel, design)


def count_rows(shards: Shards, design: Design) -> int:
    return sum(int(part.sum()) for part in shards.map(count_windows, design))


def covariate_features(shards: Shards, lagged: Design) -> tuple[Feature, ...]:
    """The covariates' regressors, less those that are constant or a copy on `lagged`'s rows."""
    if not shards.infos:
        return ()
    features = []
    seen = {0}
    by_column = zip(*shards.map(_column_stats, lagged), strict=True)
    for column, (info, parts) in enumerate(zip(shards.infos, by_column, strict=True)):
        ranges, prints = zip(*parts, strict=True)
        lowest, highest = min(low for low, _ in ranges), max(high for _, high in ranges)
        if not lowest < highest:
            continue
        merged = [sum(each) % 2**64 for each in zip(*prints, strict=True)]
        if info.levels is None:
            candidates = [(Feature("numeric", column=column), merged[0])]
        else:
            present = [(level, each) for level, each in enumerate(merged) if each != 0]
            candidates = [
                (Feature("indicator", column=column, level=at), each) for at, each in present[1:]
            ]
        for feature, fingerprint in candidates:
            if fingerprint not in seen:
                seen.add(fingerprint)
                features.append(feature)
    return tuple(features)


def _column_stats(
    panel: Panel, runtime: Runtime, lagged: Design
) -> list[tuple[tuple[float, float], list[int]]]:
    n_levels = [None if info.levels is None else len(info.levels) for info in panel.infos]
    return _kernels.survey_columns(runtime.runner, panel, lagged, n_levels)


def check_width(design: Design) -> None:
    if len(design.features) > MAX_REGRESSORS:
        n_lags = sum(feature.kind == "lag" for feature in design.features)
        raise InputError(
            f"the model would have {len(design.features):,} regressors ({n_lags:,} lags, and one "
            f"for each numeric covariate and category level), above the limit of "
            f"{MAX_REGRESSORS:,}; use fewer lags, covariates or levels"
        )


def no_rows_error(shards: Shards, stats: PanelStats, design: Design) -> NoRowsError:
    """Why a design has no training row."""
    longest = int(stats.lengths.max())
    if longest <= design.window:
        advice = "use fewer lags, or lags=None" if longest > 1 else "give more history"
        return NoRowsError(
            f"every series is too short: a training row needs {design.window + 1} values, and the "
            f"longest series has {int(stats.n_values.max())}; {advice}"
        )
    columns = sorted({f.column for f in design.features if f.column is not None})
    names = [shards.infos[column].name for column in columns]
    also = f", or a null in one of {names}" if names else ""
    return NoRowsError(
        f"no series has a complete window of {design.window + 1} values: each has a gap{also}; "
        'use fewer lags, or fill the gaps with missing="zero", "forward" or "interpolate"'
    )
