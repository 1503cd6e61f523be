"""A series' coefficients are the panel's, plus those of each of its groups, plus its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from polars_setar._checks import require
from polars_setar._data.panel import ColumnInfo, Flags, Floats
from polars_setar._models.decomposition.terms import Term, column_ranges, columns_of
from polars_setar._native.decomposition import Prior

_LARGEST = 1e6


@dataclass(frozen=True)
class Grouping:
    column: int
    """A static category."""
    coefficients: Floats
    """(groups, columns)."""


@dataclass(frozen=True)
class Coefficients:
    terms: tuple[Term, ...]
    pooled: Floats
    groupings: tuple[Grouping, ...]
    variances: Floats
    """The grid of prior variances, the first of which is zero."""
    own_weights: Floats
    """(terms, variances): the prior of a series' own coefficients. Zeros if it has none."""
    most_sweeps: int
    first_noise_share: float
    errors: Floats | None = None
    """(draws, columns). The sum of their outer products is the covariance of `pooled`."""

    @property
    def width(self) -> int:
        return len(self.pooled)

    @cached_property
    def has_own(self) -> Flags:
        """For each term."""
        return np.asarray(self.own_weights.any(axis=1))

    @cached_property
    def own_columns(self) -> Flags:
        return columns_of(self.terms, self.has_own)

    @property
    def n_own(self) -> int:
        return int(self.own_columns.sum())

    @cached_property
    def own_terms(self) -> tuple[Term, ...]:
        """Those that a series may have its own version of."""
        return tuple(compress(self.terms, self.has_own))

    @property
    def own_prior(self) -> Prior:
        return Prior(
            self.variances,
            column_ranges(self.own_terms),
            np.log(self.own_weights[self.has_own]),
            self.most_sweeps,
            self.first_noise_share,
        )

    def of_series(self, columns: Sequence[Floats], own: Floats) -> Floats:
        """(series, columns). A series of a group that was never seen has the panel's."""
        found = np.tile(self.pooled, (len(own), 1))
        for grouping in self.groupings:
            groups = columns[grouping.column].astype(np.int64)
            found[groups >= 0] += grouping.coefficients[groups[groups >= 0]]
        found[:, self.own_columns] += own
        return self.within_signs(found)

    def within_signs(self, table: Floats) -> Floats:
        """In place. A coefficient that has the forbidden sign becomes zero."""
        for term, (start, end) in self._signed:
            table[:, start:end] *= table[:, start:end] * term.sign > 0
        return table

    @cached_property
    def _signed(self) -> list[tuple[Term, tuple[int, int]]]:
        return [
            each for each in zip(self.terms, column_ranges(self.terms), strict=True) if each[0].sign
        ]

    def only(self, is_kept: Flags) -> Coefficients:
        """With these terms alone."""
        columns = columns_of(self.terms, is_kept)
        groupings = (Grouping(g.column, g.coefficients[:, columns].copy()) for g in self.groupings)
        return replace(
            self,
            terms=tuple(self.terms[at] for at in np.flatnonzero(is_kept)),
            pooled=self.pooled[columns],
            groupings=tuple(each for each in groupings if each.coefficients.any()),
            own_weights=self.own_weights[is_kept],
        )

    def check(self, infos: Sequence[ColumnInfo]) -> None:
        for term in self.terms:
            term.check(infos)
        width = sum(term.width for term in self.terms)
        require(self.pooled.shape == (width,), "the number of coefficients")
        for grouping in self.groupings:
            require(grouping.column in range(len(infos)), "a group's column")
            info = infos[grouping.column]
            require(info.kind == "static" and info.levels, "a group's column")
            shape = (len(info.levels or ()), width)
            require(grouping.coefficients.shape == shape, "a group's coefficients")
        tables = [self.pooled, *(grouping.coefficients for grouping in self.groupings)]
        require(all((np.abs(table) < _LARGEST).all() for table in tables), "a coefficient")
        if self.errors is not None:
            require(self.errors.ndim == 2 and self.errors.shape[1] == width, "the errors' shape")
            require((np.abs(self.errors) < _LARGEST).all(), "a standard error")
        variances, weights = self.variances, self.own_weights
        require(variances.ndim == 1 and len(variances), "the prior variances")
        require(((variances >= 0) & (variances < _LARGEST)).all(), "a prior variance")
        require(weights.shape == (len(self.terms), len(variances)), "the prior's shape")
        require(((weights > 0) & (weights <= 1))[self.has_own].all(), "a prior weight")
        require(1 <= self.most_sweeps <= 10_000, "the number of sweeps")
        require(0 < self.first_noise_share <= 1, "the first noise")
