"""Parts that multiply, as parts that add."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from polars_setar._data.panel import Flags, Floats


def in_units(level: Floats, effects: Mapping[str, Floats], is_factor: Flags) -> dict[str, Floats]:
    """Each factor as a shift, by the logarithmic mean Divisia index. Shifts stay as they are.

    With y = level x f_1 x .. x f_k, the factor f_i adds L ln f_i, where L is the logarithmic mean
    (y - level) / ln(y / level). These sum to y - level, whatever the order of the factors. Where
    some are zero, they share the whole drop, which is that formula's limit.
    """
    if not effects:
        return {}
    given = np.array(list(effects.values()))
    factors = np.where(is_factor, given, 1.0)
    is_zero = factors == 0
    logarithms = np.log(np.where(is_zero, 1.0, factors))
    total = logarithms.sum(axis=0)
    growth = np.divide(np.expm1(total), total, out=np.ones(total.shape), where=total != 0)
    shifts = level * growth * logarithms

    n_zeros = is_zero.sum(axis=0)
    drops = np.where(is_zero, -level / np.maximum(n_zeros, 1), 0.0)
    shifts = np.where(n_zeros > 0, drops, shifts)
    return dict(zip(effects, np.where(is_factor, shifts, given), strict=True))
