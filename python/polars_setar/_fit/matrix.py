"""Trees on a plain matrix, which the kernels see as one series with covariates and no lags."""

from __future__ import annotations

import numpy as np

from polars_setar import _kernels
from polars_setar._data.panel import ColumnInfo, Floats, Panel
from polars_setar._errors import InputError
from polars_setar._fit.paper import paper_growth, warn_if_slow
from polars_setar._limits import MAX_MAGNITUDE, MAX_ROWS, MAX_WEIGHT
from polars_setar._models.options import SetarForest, SetarTree
from polars_setar._models.recursive import RecursionInputs, RecursiveTrees
from polars_setar._native.design import INTERCEPT, Design, Feature, TargetTransform
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import LocalShards
from polars_setar._native.stats import check_width
from polars_setar._native.trees import Trees

_MOST_REPEATED_CELLS = 10_000_000


def _design(n_columns: int, intercept: bool) -> Design:
    columns = tuple(Feature("numeric", column=at) for at in range(n_columns))
    return Design(TargetTransform(), columns + (INTERCEPT,) * intercept)


def matrix_member(n_columns: int, intercept: bool, trees: Trees) -> RecursiveTrees:
    return RecursiveTrees("matrix", trees, _design(n_columns, intercept))


def _counted_rows(
    rows: Floats, target: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats | None]:
    """Without the rows of weight 0, which must not set a threshold either."""
    if not 0 <= weights.min() <= weights.max() <= MAX_WEIGHT:
        wrong = weights.min() if weights.min() < 0 else weights.max()
        raise InputError(f"sample_weight must lie between 0 and {MAX_WEIGHT:g}, got {wrong:g}")
    if not weights.any():
        raise InputError("sample_weight is zero in every row; at least one weight must be above")
    # Weighted sums are those of repeats only up to rounding, which decides between exact fits, and
    # a quantile grid takes no weights. So rows are really repeated where that is affordable.
    is_whole = not (weights % 1).any()
    if is_whole and weights.sum() * rows.shape[1] <= _MOST_REPEATED_CELLS:
        repeats = weights.astype(np.int64)
        return rows.repeat(repeats, axis=0), target.repeat(repeats), None
    kept = weights > 0
    return rows[kept], target[kept], None if (weights[kept] == 1).all() else weights[kept]


def fit_matrix(
    model: SetarTree | SetarForest,
    rows: Floats,
    target: Floats,
    weights: Floats | None,
    allowed: set[int],
    runtime: Runtime,
) -> Trees:
    """A row of weight w counts as w rows, in its leaf's fit and in the stopping rules."""
    if weights is not None:
        rows, target, weights = _counted_rows(rows, target, weights)
    n_rows, n_columns = rows.shape
    design = _design(n_columns, model.intercept)
    check_width(design)
    growth = paper_growth(model, design, allowed)
    warn_if_slow(growth, n_rows)
    if n_rows > MAX_ROWS:
        raise InputError(f"X has {n_rows:,} rows, above the limit of {MAX_ROWS:,}")
    target = np.require(target, np.float64, ["C", "A"])
    for name, values in (("X", rows), ("y", target)):
        if not -MAX_MAGNITUDE <= values.min() <= values.max() <= MAX_MAGNITUDE:
            raise InputError(f"{name} must hold finite values, no larger than {MAX_MAGNITUDE:g}")
    panel = Panel(
        values=target,
        offsets=np.array([0, n_rows], dtype=np.int64),
        keys=np.zeros(1, dtype=np.uint64),
        infos=(ColumnInfo("", "covariate"),) * n_columns,
        columns=tuple(np.require(rows.T, requirements=["C", "A"])),
        weights=weights,
        weights_are_repeats=True,
    )
    return LocalShards(panel, runtime).grow(design, growth)


def predict_matrix(member: RecursiveTrees, rows: Floats, runtime: Runtime) -> Floats:
    """Each row is a series of its own, forecast for one step."""
    rows = np.require(rows, requirements="A")

    def repeated(*values: float) -> Floats:
        return np.broadcast_to(np.array(values, dtype=np.float64), (len(rows), len(values)))

    origins = RecursionInputs(
        tails=np.zeros((len(rows), 0)),
        lengths=np.zeros(len(rows), dtype=np.int64),
        scales=repeated(0.0, 1.0, 0.0),
        future=[column[:, None] for column in rows.T],
        column_sizes=repeated(*[0.0] * rows.shape[1]),
        lows=repeated(-np.inf),
        highs=repeated(np.inf),
        alarms=repeated(-np.inf),
    )
    paths, _ = _kernels.forecast(runtime.runner, member.design, vars(member.trees), origins)
    return paths[:, 0]
