"""A term is a block of regressors whose coefficients share one prior variance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from polars_setar import _kernels
from polars_setar._checks import require
from polars_setar._data.panel import ColumnInfo, Flags, Floats, Panel, Times
from polars_setar._limits import MAX_LAG, MAX_REGRESSORS
from polars_setar._models.decomposition.bases import Basis
from polars_setar._native.decomposition import Input, Regressors
from polars_setar._native.runtime import Runtime

HOLIDAY, RECURRING_DAY = "holiday", "recurring day"
# Far inside what a float holds, so that a value times a factor is still finite.
LARGEST_EFFECT = 30.0
_STRETCH_ROWS = 1024


@dataclass(frozen=True)
class Term:
    """Its columns are those of the basis, or the inputs, or each input times each of the basis."""

    effect: str
    """What a reader knows it by. The terms of a covariate go by their column's name."""
    basis: Basis | None = None
    inputs: tuple[Input, ...] = ()
    doubt: float = 0.5
    """The prior probability that it has no effect at all."""
    is_season: bool = False
    """Whether it is kept in any case, since a series that comes later may have one of its own."""
    may_vary: bool = True
    """Whether groups and series may have versions of their own."""
    least_age: float = 0.0
    """In steps. A younger series has not seen a whole cycle, and borrows the others' version."""
    given: float | None = None
    """The coefficient of its one column, if the user gave that."""
    sign: int = 0
    """If 1 or -1, no series' coefficient has the other sign."""

    @property
    def width(self) -> int:
        return max(len(self.inputs), 1) * (self.basis.width if self.basis else 1)

    def check(self, infos: Sequence[ColumnInfo]) -> None:
        require(self.basis or self.inputs, "a term")
        if self.basis:
            self.basis.check()
        require(self.width <= MAX_REGRESSORS, "a term's width")
        require(self.sign in (-1, 0, 1), "a term's sign")
        for each in self.inputs:
            require(each.column in range(len(infos)), "a term's column")
            require(infos[each.column].kind in ("covariate", "calendar"), "a term's column")
            require(-1 <= each.lag <= MAX_LAG and 1 <= each.count <= MAX_LAG, "a term's lag")
            n_levels = len(infos[each.column].levels or ())
            require(each.level in (range(n_levels) if n_levels else [None]), "a term's level")
            require(not each.tent or each.tent[0] < each.tent[1] < each.tent[2], "a term's knots")
            require(not each.logarithm or each.logarithm[1] > 0, "a term's logarithm")
            require(each.age is None or -1 <= each.age <= MAX_LAG, "a term's age")
            require(each.multiplier is None, "a term's input")


def column_ranges(terms: Sequence[Term]) -> list[tuple[int, int]]:
    """Where each term's columns lie: the calendar's come first, and then the covariates'."""
    order = sorted(range(len(terms)), key=lambda at: bool(terms[at].inputs))
    ends = dict(zip(order, accumulate(terms[at].width for at in order), strict=True))
    return [(ends[at] - term.width, ends[at]) for at, term in enumerate(terms)]


def columns_of(terms: Sequence[Term], is_wanted: Sequence[bool] | Flags) -> Flags:
    """Marks the columns of the wanted terms."""
    is_marked = np.zeros(sum(term.width for term in terms), dtype=np.bool_)
    for (start, end), is_term_wanted in zip(column_ranges(terms), is_wanted, strict=True):
        is_marked[start:end] = is_term_wanted
    return is_marked


def moved(values: Floats, terms: Sequence[Term], others: Sequence[Term]) -> Floats:
    """From the columns of some terms to those of others. A term that is new has zeros."""
    ranges = dict(zip(terms, column_ranges(terms), strict=True))
    found = np.zeros((*values.shape[:-1], sum(term.width for term in others)))
    for term, (start, end) in zip(others, column_ranges(others), strict=True):
        if term in ranges:
            found[..., start:end] = values[..., slice(*ranges[term])]
    return found


def regressors(terms: Sequence[Term], times: Times) -> Regressors:
    bases = [term.basis for term in terms if term.basis and not term.inputs]
    n_calendar = sum(basis.width for basis in bases)
    inputs: list[Input] = []
    first_columns: dict[Basis, int] = {}
    for term in terms:
        if not (term.inputs and term.basis):
            inputs += term.inputs
            continue
        if term.basis not in first_columns:
            first_columns[term.basis] = sum(basis.width for basis in bases)
            bases.append(term.basis)
        first = first_columns[term.basis]
        multipliers = range(first, first + term.basis.width)
        inputs += [replace(each, multiplier=at) for each in term.inputs for at in multipliers]

    # Tables are large, so only the latest two are kept: a round uses that of all terms, and that
    # of the terms which a series may have its own version of.
    tables = times.memo.setdefault(Regressors, {})
    if (table := tables.pop(tuple(bases), None)) is None:
        table = _side_by_side([basis.columns(times) for basis in bases], len(times.ticks))
    times.memo[Regressors] = dict(list(tables.items())[-1:]) | {tuple(bases): table}
    return Regressors(table, n_calendar, times.index.reshape(-1), tuple(inputs))


def effects_of(
    terms: Sequence[Term], panel: Panel, coefficients: Floats, runtime: Runtime
) -> Floats:
    """For each row, in logarithms. `coefficients` is (series, columns)."""
    assert panel.times is not None, "a model with effects asks for the times"
    if not coefficients.any():
        return np.zeros(len(panel.values))
    effects = _kernels.sum_effects(
        runtime.runner, panel, regressors(terms, panel.times), coefficients
    )
    return effects.clip(-LARGEST_EFFECT, LARGEST_EFFECT, out=effects)


def _side_by_side(blocks: Sequence[Floats], n_rows: int) -> Floats:
    """A stretch of rows at a time, since whole narrow columns would each sweep the cache."""
    table = np.empty((n_rows, sum(block.shape[1] for block in blocks)))
    for start in range(0, n_rows, _STRETCH_ROWS) if blocks else ():
        rows = slice(start, start + _STRETCH_ROWS)
        np.concatenate([block[rows] for block in blocks], axis=1, out=table[rows])
    return table
