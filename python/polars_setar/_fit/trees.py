"""How AutoSetar grows a tree, on rows of either kind."""

from __future__ import annotations

from collections.abc import Sequence

from polars_setar._fit.settings import SETTINGS, TreeShape
from polars_setar._native.design import Bag, Growth, Thresholds, TreePlan, draw


def growth_of(
    shape: TreeShape,
    width: int,
    split_features: tuple[int, ...],
    seeds: Sequence[int],
    fraction: float,
    tolerance: float | None,
) -> Growth:
    """A tree for each seed. A `tolerance` sets Huber weights: lower aims nearer the median."""

    def plan(seed: int, max_depth: int) -> TreePlan:
        return TreePlan(
            bag=Bag(seed, fraction, SETTINGS.chunk_rows),
            features=tuple(range(width)),
            split_features=split_features,
            significance=0.05,
            significance_divider=2.0,
            error_threshold=shape.error_threshold,
            max_depth=max_depth,
            min_samples_leaf=shape.rows_for_a_regressor * width,
        )

    return Growth(
        trees=tuple(plan(seed, shape.max_depth) for seed in seeds),
        grid=Thresholds("quantile", SETTINGS.n_thresholds, SETTINGS.quantile_rows),
        shrinkage=shape.shrinkage * width,
        warmups=tuple(
            plan(draw(seeds[0], at), 0) for at in range(SETTINGS.n_warmups if tolerance else 0)
        ),
        tolerance=tolerance or 1.0,
    )
