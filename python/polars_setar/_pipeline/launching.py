"""Forecasts of new series: each is a draw from among its donors."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from polars_setar._data.frames.columns import Frame
from polars_setar._data.frames.groups import Groups
from polars_setar._data.frames.new_series import check_new_series
from polars_setar._data.frames.output import Request
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.panel import Floats, Ints
from polars_setar._data.time.sum_by import Periods
from polars_setar._errors import InputError
from polars_setar._models.decomposition.model import Decomposition
from polars_setar._models.options import AutoSetar, Model
from polars_setar._pipeline.donors import Borrowed
from polars_setar._pipeline.summing import requested
from polars_setar._predict.forecaster import Forecaster
from polars_setar._predict.sums import quantiles_of_sums

# Paths times steps that are worked out at a time.
_BLOCK_CELLS = 2**18


def check_can_lend(
    new_series: Frame | None, model: Model, spec: DataSpec, forecaster: Forecaster | None = None
) -> None:
    if new_series is None:
        return
    if not isinstance(model, AutoSetar):
        raise InputError(
            f"new_series needs AutoSetar: a {type(model).__name__} forecasts from a series' own "
            "last values, and a new series has none"
        )
    if forecaster is not None and not isinstance(forecaster.effects, Decomposition):
        raise InputError(
            "this model comes from a file of format 1 or 2; refit it to use new_series"
        )
    check_new_series(new_series, spec)


def mixed_forecasts(
    forecaster: Forecaster,
    parts: Iterable[Borrowed],
    request: Request,
    periods: Periods,
    wants_mean: bool,
) -> list[Floats]:
    """An array of (new series, periods) for each of `request.names`.

    A series' distribution is F = (F_1 + .. + F_K) / K over its K donors, so its intervals hold the
    doubt about its size too. Its forecast is the mean of theirs, or for medians their median.
    """
    found = np.empty((len(request.names), *periods.starts.shape))
    for part in parts:
        n_cases, h = len(part.outlook.point) // part.n_donors, request.h
        # All new series start together, so they have the same periods.
        own = periods.take(np.zeros(n_cases, dtype=np.int64))
        if part.n_donors == 1:
            columns = requested(forecaster, part.origins, part.outlook, request, own)
        else:
            points = part.outlook.point.reshape(n_cases, part.n_donors, h)
            columns = [own.sums(points.mean(axis=1) if wants_mean else np.median(points, axis=1))]
            if scores := request.scores:
                distribution = forecaster.copula()
                columns += list(
                    quantiles_of_sums(
                        distribution, part.origins, part.outlook, own, scores, part.n_donors
                    )
                )
        found[:, part.series] = np.array(columns)[:, part.cases]
    return list(found)


def mixed_paths(
    forecaster: Forecaster, parts: Iterable[Borrowed], scores: Floats, chances: Floats
) -> Floats:
    """From normal scores of (new series, paths, steps) to values.

    A path follows one donor throughout, which its entry of `chances`, from 0 to 1, picks.
    """
    distribution, values = forecaster.copula(), np.empty_like(scores)
    n_paths, h = scores.shape[1:]
    per_block = max(_BLOCK_CELLS // h, 1)
    for part in parts:
        donors = (chances[part.series] * part.n_donors).astype(np.int64)
        rows = (part.cases[:, None] * part.n_donors + donors).reshape(-1)
        drawn = scores[part.series].reshape(-1, h)
        for start in range(0, len(rows), per_block):
            block = np.s_[start : start + per_block]
            origins, outlook = part.origins.take(rows[block]), part.outlook.take(rows[block])
            drawn[block] = distribution.values_at(origins, outlook)(drawn[block])
        values[part.series] = drawn.reshape(-1, n_paths, h)
    return values


def with_new_members(
    groups: Groups, numbers: Ints, of_old_groups: list[Floats], of_new: list[Floats]
) -> list[Floats]:
    """The groups' forecasts once the new series, which come last, have joined.

    `numbers` is each group's place among the old ones, or -1. The forecasts add up. A quantile's
    distances d from them add as those of independent errors do: d |d| is the sum of d_i |d_i|.
    """
    n_known = int(groups.series.max()) + 1 - len(of_new[0])

    def total(of_groups: Floats, of_series: Floats) -> Floats:
        joined = groups.total(np.pad(of_series, ((n_known, 0), (0, 0))))
        return joined + np.where(numbers[:, None] >= 0, of_groups[numbers], 0.0)

    def signed_square(distance: Floats) -> Floats:
        return np.asarray(distance * np.abs(distance))

    point = total(of_old_groups[0], of_new[0])
    found = [point]
    for old, new in zip(of_old_groups[1:], of_new[1:], strict=True):
        squares = total(signed_square(old - of_old_groups[0]), signed_square(new - of_new[0]))
        found.append(point + np.sign(squares) * np.sqrt(np.abs(squares)))
    return found
