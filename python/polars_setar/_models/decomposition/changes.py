"""Change points in a series' pattern: new opening hours, a moved season, a promotion that now works
differently.

The latest rows are cut into blocks, such as weeks, and each block into slots, such as weekdays. A
change is a step in what the effects leave of some slots. Its time and kind are averaged by their
marginal likelihood, with "no change" as a strong prior. This is Bayesian model averaging.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polars_setar._checks import require
from polars_setar._data.panel import ColumnInfo, Floats, Ints, Panel
from polars_setar._limits import MAX_LAG
from polars_setar._models.decomposition.terms import Term

# No slot is multiplied by less. The link cannot tell this from zero.
_LEAST_RATIO = 1e-3


@dataclass(frozen=True)
class ChangePrior:
    """`_fit/settings.py` gives the values and reasons."""

    probability: float
    broad_deviation: float
    narrow_deviation: float
    narrow_share: float
    least_amount: float
    pooled_blocks: float
    least_probability: float

    def check(self) -> None:
        shares = (self.probability, self.narrow_share, self.least_probability)
        require(all(0 < share < 1 for share in shares), "the prior of a change")
        sizes = (self.broad_deviation, self.narrow_deviation, self.least_amount, self.pooled_blocks)
        require(all(1e-6 < size < 1e6 for size in sizes), "the prior of a change")


class Change(NamedTuple):
    """A row for each series. One with no change has zeros."""

    probability: Floats
    first_step: Ints
    """The first under the new pattern, at the likeliest time."""
    before: Floats
    after: Floats
    """This and `before` are (series, slots): the logarithms that are added to the effects."""

    def take(self, series: Ints) -> Change:
        probability, first_step, before, after = self
        return Change(probability[series], first_step[series], before[series], after[series])


@dataclass(frozen=True)
class Pattern:
    """A block of effects that may change."""

    effect: str
    """The name of a season's terms."""
    block: int
    """In steps."""
    column: int | None
    """For a flag, whose slots are off and on. Otherwise each step of a block is a slot."""
    ages: tuple[int, ...]
    """In blocks: the times that are tried. Twice the last of them is how many blocks are read."""

    @property
    def n_slots(self) -> int:
        return self.block if self.column is None else 2

    @property
    def is_sound(self) -> bool:
        return 2 <= self.block <= MAX_LAG

    def is_of(self, term: Term) -> bool:
        if term.inputs:
            return term.inputs[0].column == self.column and term.inputs[0].lag == 0
        return self.column is None and term.effect == self.effect

    def slots(self, steps: Ints, columns: Sequence[Floats]) -> Ints:
        if self.column is None:
            return np.asarray(steps % self.block)
        return (columns[self.column] > 0.5).astype(np.int64)

    def logarithms(self, change: Change, panel: Panel) -> Floats:
        """What the change adds to each row's effects."""
        steps = _steps_of(panel)
        series = panel.per_row(np.arange(panel.n_series))
        slots = self.slots(steps, panel.columns)
        is_after = steps >= change.first_step[series]
        return np.asarray(
            np.where(is_after, change.after[series, slots], change.before[series, slots])
        )

    def find(self, amounts: Panel, factors: Floats, prior: ChangePrior) -> Change:
        """`factors` has each row's effects so far."""
        n_series = amounts.n_series
        before, after = np.zeros((2, n_series, self.n_slots))
        found = Change(np.zeros(n_series), np.zeros(n_series, dtype=np.int64), before, after)
        longest = int(amounts.lengths.max(initial=0)) // self.block
        ages = np.array([age for age in self.ages if age + self.ages[0] <= longest])
        if not len(ages):
            return found
        cells = self._cells(amounts, factors, min(2 * self.ages[-1], longest))
        chances, shares = _posterior(_residuals(cells, prior), ages, prior)

        changed = np.flatnonzero(chances.sum(axis=0) > prior.least_probability)
        chances, shares = chances[:, changed], shares[:, :, changed]
        cells = _Cells(*(each[:, :, changed] for each in cells))
        last_steps = _steps_of(amounts, amounts.ends[changed] - 1)
        found.probability[changed] = chances.sum(axis=0)
        found.first_step[changed] = last_steps + 1 - ages[chances.argmax(axis=0)] * self.block
        # The cells' slots count back from each series' last step.
        slots = np.tile(np.arange(self.n_slots), (len(changed), 1))
        if self.column is None:
            slots = (last_steps[:, None] - slots) % self.block
        weights = chances[:, None] * shares
        for table, ratios in zip((after, before), _ratios(cells, ages), strict=True):
            mean_ratio = 1 + (weights * (ratios - 1)).sum(axis=0)
            table[changed[:, None], slots] = np.log(mean_ratio.clip(_LEAST_RATIO)).T
        return found

    def _cells(self, amounts: Panel, factors: Floats, n_blocks: int) -> _Cells:
        rows = amounts.ends - 1 - np.arange(n_blocks * self.block)[:, None]
        is_known = rows >= amounts.offsets[:-1]
        values = amounts.values.take(rows, mode="clip")
        is_known &= values >= 0
        values[~is_known] = 0.0
        shape = (n_blocks, self.block, amounts.n_series)
        of_rows = (values, factors.take(rows, mode="clip") * is_known, is_known.astype(np.float64))
        cells = _Cells(*(each.reshape(shape) for each in of_rows))
        if self.column is None:
            return cells.with_trend()
        is_on = amounts.columns[self.column].take(rows, mode="clip").reshape(shape) > 0.5
        by_slot = ([(each * is_in).sum(axis=1) for is_in in (~is_on, is_on)] for each in cells)
        return _Cells(*(np.stack(each, axis=1) for each in by_slot))

    def check(self, infos: Sequence[ColumnInfo]) -> None:
        require(self.is_sound and 1 <= len(self.ages) <= 32, "a pattern")
        require(sorted(self.ages) == list(self.ages), "a pattern's ages")
        require(2 <= self.ages[0] <= self.ages[-1] <= 100, "a pattern's ages")
        covariates = [at for at, info in enumerate(infos) if info.kind == "covariate"]
        require(self.column in (None, *covariates), "a pattern's column")


class _Cells(NamedTuple):
    """Sums of the shape (blocks, slots, series), the latest block first."""

    amounts: Floats
    factors: Floats
    counts: Floats

    @property
    def levels(self) -> Floats:
        """For each block, its amounts over its factors."""
        return _divided(self.amounts.sum(axis=1), self.factors.sum(axis=1))[:, None]

    def with_trend(self) -> _Cells:
        """With the growth between blocks among the factors. A turn would pass for a new pattern."""
        levels = self.levels
        growth = _divided(np.gradient(levels, axis=0), levels).clip(-1, 1)
        n_slots = self.factors.shape[1]
        places = (np.arange(n_slots)[:, None] - (n_slots - 1) / 2) / n_slots
        return self._replace(factors=self.factors * (1 + growth * places))


class _Residuals(NamedTuple):
    values: Floats
    is_known: Floats


def _steps_of(panel: Panel, rows: Ints | slice = slice(None)) -> Ints:
    assert panel.times is not None, "a model with effects asks for the times"
    return panel.times.steps[panel.times.index.reshape(-1)[rows]]


def _divided(one: Floats, other: Floats) -> Floats:
    """Zero where `other` is."""
    return one / np.where(other > 0, other, np.inf)


def _split_sums(values: Floats, ages: Ints) -> tuple[Floats, Floats]:
    """For each age, the sums over the blocks since then, and over those before."""
    since = np.empty((len(ages), *values.shape[1:]))
    running, first = np.zeros(values.shape[1:]), 0
    for at, age in enumerate(ages):
        running = running + values[first:age].sum(axis=0)
        since[at], first = running, age
    return since, running + values[first:].sum(axis=0) - since


def _residuals(cells: _Cells, prior: ChangePrior) -> _Residuals:
    """log((amount / its block's level + c) / (factor + c)), where c keeps a zero finite."""
    levels = cells.levels
    is_known = (cells.counts > 0) & (levels > 0)
    usual = _divided(cells.factors.sum(axis=(0, 1)), cells.counts.sum(axis=(0, 1)))
    least = prior.least_amount * usual * cells.counts + ~is_known
    ratios = (cells.amounts * _divided(np.ones(1), levels) + least) / (cells.factors + least)
    return _Residuals(np.log(ratios) * is_known, is_known.astype(np.float64))


def _posterior(residuals: _Residuals, ages: Ints, prior: ChangePrior) -> tuple[Floats, Floats]:
    """The chance of a change at each age, and given that, the share of each slot's that is real.

    A slot's step d is its mean residual since, less that before. With the variance v from Welch's
    formula, a normal prior of variance s has the Bayes factor
    sqrt(v / (v + s)) exp(d^2 s / (2 v (v + s))). A broad change moves every slot a little, and a
    narrow one moves a few by much. The shapes are (ages, series) and (ages, slots, series).
    """
    values, is_known = residuals
    n_since, n_before = _split_sums(is_known, ages)
    since, before = _split_sums(values, ages)
    squares_since, squares_before = _split_sums(values**2, ages)
    is_seen = (n_since >= ages[0]) & (n_before >= ages[0])
    n_since, n_before = n_since.clip(2), n_before.clip(2)
    steps = (since / n_since - before / n_before) * is_seen
    # A slot that grows raises its block's level, and so seems to lower all the others.
    ranked = np.sort(steps, axis=1)
    n_slots = steps.shape[1]
    steps -= (ranked[:, n_slots // 2] + ranked[:, (n_slots - 1) // 2])[:, None] / 2

    squares_since -= since**2 / n_since
    squares = (squares_since + squares_before - before**2 / n_before) * is_seen
    degrees = (n_since + n_before - 2) * is_seen
    pooled = _divided(squares.sum(axis=1), degrees.sum(axis=1))[:, None] + 1e-6
    noise = (squares + prior.pooled_blocks * pooled) / (degrees + prior.pooled_blocks)
    # One spike since the change would otherwise pass for a step.
    variances = np.maximum(noise, squares_since / (n_since - 1)) / n_since + noise / n_before
    persistence, independent_share = _dependence(residuals, pooled)
    variances *= (1 + persistence) / (1 - persistence)

    def evidence(deviation: float) -> tuple[Floats, Floats]:
        kept = deviation**2 / (deviation**2 + variances) * is_seen
        return (np.log1p(-kept) + kept * steps**2 / variances) / 2, kept

    broad, broad_kept = evidence(prior.broad_deviation)
    moved, narrow_kept = evidence(prior.narrow_deviation)
    moved += np.log(prior.narrow_share)
    odds = np.exp(np.minimum(np.log1p(-prior.narrow_share) - moved, 50))
    narrow = moved + np.log1p(odds)

    worth = independent_share * (n_slots - 1) / n_slots
    logs = np.stack([broad.sum(axis=1), narrow.sum(axis=1)]) * worth
    logs += np.log(prior.probability / (1 - prior.probability) / (2 * len(ages)))
    highest = logs.max(axis=(0, 1)).clip(0)
    weights = np.exp(logs - highest)
    of_broad, of_narrow = weights / (weights.sum(axis=(0, 1)) + np.exp(-highest))
    chances = of_broad + of_narrow
    shares = of_broad[:, None] * broad_kept + of_narrow[:, None] * narrow_kept / (1 + odds)
    return chances, _divided(shares, chances[:, None])


def _dependence(residuals: _Residuals, variances: Floats) -> tuple[Floats, Floats]:
    """Weather and slow drifts make residuals alike, so that they hold less evidence.

    Returns their correlation from block to block, by Durbin and Watson's statistic, and the share
    (1 - r^2) / (1 + r^2) of the slots that count, where r is the correlation of neighbours.
    """
    values, is_known = residuals
    is_paired = is_known[1:] * is_known[:-1]
    moves = np.diff(values, axis=0) * is_paired
    squares = np.einsum("bps,bps->s", moves, moves)
    persistence = 1 - _divided(squares, is_paired.sum(axis=(0, 1))) / (2 * variances)
    alike = _divided(np.einsum("bps,bps->s", moves[:, 1:], moves[:, :-1]), squares).clip(0, 1)
    return persistence.clip(0, 0.9), (1 - alike**2) / (1 + alike**2)


def _ratios(cells: _Cells, ages: Ints) -> list[Floats]:
    """Each slot's amounts over what its effects expect: since each age, and before it.

    They are measured against the median slot, since the level takes what all have in common.
    """
    expected = cells.factors * cells.levels
    found = []
    for amounts, means in zip(
        _split_sums(cells.amounts, ages), _split_sums(expected, ages), strict=True
    ):
        ratios = np.where(means > 0, _divided(amounts, means), 1.0)
        usual = np.median(ratios, axis=1, keepdims=True)
        found.append(ratios / np.where(usual > 0, usual, 1.0))
    return found
