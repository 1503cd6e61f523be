"""Fitted trees as flat arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polars_setar import _kernels
from polars_setar._checks import require
from polars_setar._data.panel import Flags, Floats, Ints


@dataclass(frozen=True)
class Trees:
    """The nodes of all trees end to end, each tree level by level from left to right."""

    sizes: Ints
    """Nodes in each tree. The arrays from `feature` to `error_reduction` have one entry a node."""
    feature: Ints
    """-1 in a leaf."""
    left: Ints
    """The left child's number within the tree; the right child is the next."""
    n_rows: Ints
    threshold: Floats
    sse: Floats
    f_statistic: Floats
    p_value: Floats
    error_reduction: Floats
    coefficients: Floats
    """Leaf after leaf, one for each regressor."""

    @property
    def is_leaf(self) -> Flags:
        return self.feature < 0

    @property
    def roots(self) -> Ints:
        """Where each tree starts."""
        starts: Ints = self.sizes.cumsum() - self.sizes
        return starts

    def depths(self) -> Ints:
        lefts = np.repeat(self.roots, self.sizes) + self.left
        depths = np.zeros(len(lefts), dtype=np.int64)
        level, depth = self.roots, 0
        while len(level):
            depths[level] = depth
            children = lefts[level[self.feature[level] >= 0]]
            level, depth = np.concatenate([children, children + 1]), depth + 1
        return depths

    @classmethod
    def fixed(cls, coefficients: Sequence[float]) -> Trees:
        """One leaf with given coefficients."""
        one_leaf = {"sizes": 1, "feature": -1, "left": -1, "n_rows": 0}
        arrays: dict[str, NDArray[Any]] = {name: np.zeros(1) for name in cls.__dataclass_fields__}
        arrays |= {name: np.array([value], dtype=np.int64) for name, value in one_leaf.items()}
        arrays["coefficients"] = np.array(coefficients, dtype=np.float64)
        return cls(**arrays)

    @classmethod
    def concat(cls, parts: Sequence[Trees]) -> Trees:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def check(self, n_features: int) -> None:
        """For trees from a file."""
        for name, array in vars(self).items():
            per_node = name not in ("sizes", "coefficients")
            is_flat = array.ndim == 1 and (not per_node or len(array) == len(self.feature))
            require(is_flat, f"the shape of the trees' {name}")
        statistics = (self.n_rows, self.sse, self.f_statistic, self.error_reduction)
        is_too_large = np.isinf(self.sse).any() or (self.error_reduction > 1).any()
        require(not is_too_large and all((a >= 0).all() for a in statistics), "a node's statistics")
        _kernels.check_trees(vars(self), n_features)
