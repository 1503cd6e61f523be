"""What the established series say of a young one: the spread of their levels, and their noise."""

from __future__ import annotations

import numpy as np

from polars_setar._data.panel import Floats, Panel
from polars_setar._fit.decomposition.fit import Decomposed
from polars_setar._fit.decomposition.priors import typical_dynamics
from polars_setar._fit.decomposition.tasks import Progress
from polars_setar._fit.settings import SETTINGS
from polars_setar._models.young import GroupPrior
from polars_setar._native.runtime import Runtime

_SET = SETTINGS.young
_NO_PRIOR = GroupPrior(0.0, None, (1.0,), (1.0,), 0.0, 1.0, 1.0)


def group_prior(decomposed: Decomposed, typical_length: int) -> GroupPrior:
    """By the method of moments, from the latest values of the series that still sell.

    A plain mean is good for about as many steps as the filter remembers, which is 2 / its gain.
    """
    gain = max(1 - typical_dynamics(decomposed.effects.settings).noise, 1e-6)
    span = min(2 / gain, _SET.longest_span, _SET.span_share * typical_length)
    infos = decomposed.fitted.infos
    categories = [at for at, info in enumerate(infos) if info.kind == "static" and info.levels]
    table = np.concatenate(decomposed.fitted.map(_latest_moments, categories))
    table = table[table[:, 0] > 0]
    if len(table) < _SET.fewest_series:
        return _NO_PRIOR
    # Sorted, so that they round alike in whatever order the series come.
    levels, factors, variances, are_counts, *groups = table[np.lexsort(table.T)].T
    sizes = levels * factors
    count_noise = float(min(np.median(variances / sizes), 1.0)) if are_counts.mean() > 0.5 else 0.0
    relative_noise = max(float(np.median((variances - count_noise * sizes) / sizes**2)), 1e-6)

    # The category that leaves the least spread of levels makes the groups.
    column, members = None, []
    least_spread = np.log(levels).var()
    for at, labels in zip(categories, groups, strict=True):
        parts = [levels[labels == level] for level in range(len(infos[at].levels or ()))]
        parts = [part if len(part) >= _SET.fewest_series else levels for part in parts]
        spreads = np.array([np.log(part).var() for part in parts])
        if (spread := spreads[labels.astype(np.int64)].mean()) < least_spread:
            column, members, least_spread = at, parts, spread
    members.append(levels)
    means = tuple(float(part.mean()) for part in members)
    spreads = np.array([(part / part.mean()).var(ddof=1) for part in members])
    shapes = (1 / spreads.clip(1e-3)).clip(_SET.least_shape)
    usual_factor = float(np.median(factors))
    return GroupPrior(
        span, column, means, tuple(shapes.tolist()), count_noise, relative_noise, usual_factor
    )


def _latest_moments(panel: Panel, _: Runtime, categories: list[int]) -> Floats:
    """For each series: its level, its mean factor, its variance, 1 for counts, and its groups."""
    prepared, _fits, shared = panel.kept_as(Progress)
    values = panel.tails(panel.values, _SET.latest_steps)
    is_known = ~np.isnan(values)
    factors = np.where(is_known, np.exp(panel.tails(shared, _SET.latest_steps)), 0.0)
    values, n_values = np.nan_to_num(values), is_known.sum(axis=1).clip(1)
    levels = values.sum(axis=1) / factors.sum(axis=1).clip(1e-300)
    levels *= (prepared.amounts.offsets == 0) & (n_values > _SET.fewest_series)
    variances = ((values - levels[:, None] * factors) ** 2).sum(axis=1) / n_values
    are_counts = (values == values.round()).all(axis=1)
    moments = (levels, factors.sum(axis=1) / n_values, variances, are_counts)
    return np.column_stack([*moments, *(panel.columns[at] for at in categories)])
