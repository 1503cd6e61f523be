"""The scales of the numeric columns, and the terms that each covariate is tried in."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from polars_setar import _kernels
from polars_setar._data.panel import ColumnInfo, Floats, Panel
from polars_setar._fit.screening import Screened
from polars_setar._fit.settings import SETTINGS
from polars_setar._models.decomposition.bases import Basis, Harmonics
from polars_setar._models.decomposition.scales import ColumnScale
from polars_setar._models.decomposition.terms import Term
from polars_setar._native.decomposition import LAST_OF_RUN, Input
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards

_SET, _SHRINKAGE = SETTINGS.effects.terms, SETTINGS.effects.shrinkage


class Number(NamedTuple):
    """A numeric column that varies."""

    scale: ColumnScale
    knots: tuple[float, ...]
    """On its scale, strictly inside its range."""
    is_flag: bool
    is_age: bool = False
    """Whether it counts up with the steps, as weeks since launch do."""


class _Sample(NamedTuple):
    values: Floats
    centres: Floats
    """For each value, the mean logarithm of its series."""
    extremes: Floats
    """For each series: its least and its greatest value, and its mean logarithm."""
    moves: Floats
    """For each value, its change from the step before, or NaN."""


def survey_numbers(shards: Shards, n_rows: int) -> list[Number]:
    numeric = [at for at, info in enumerate(shards.infos) if info.levels is None]
    if not numeric:
        return []
    # Odd, so that it keeps step with no season of hours or months.
    every = max(n_rows // _SET.sample_rows, 1) | 1
    by_column = zip(*shards.map(_sample, numeric, every), strict=True)
    samples = (_Sample(*map(np.concatenate, zip(*parts, strict=True))) for parts in by_column)
    found = (_number(at, shards.infos[at], s) for at, s in zip(numeric, samples, strict=True))
    return [number for number in found if number]


def _sample(panel: Panel, runtime: Runtime, columns: Sequence[int], every: int) -> list[_Sample]:
    steps_left = panel.per_row(panel.ends) - np.arange(len(panel.values)) - 1
    rows = np.flatnonzero((steps_left % every == 0) & (steps_left >= 0))
    series = panel.series_of(rows)
    found = []
    for column in columns:
        values = panel.columns[column]
        if panel.is_static[column]:
            found.append(
                _Sample(
                    values, 0 * values, np.column_stack([values, values, 0 * values]), 0 * values
                )
            )
            continue
        centres = panel.means(np.log(np.where((values > 0) & (steps_left >= 0), values, np.nan)))
        ends = _kernels.extents(runtime.runner, panel.of_column(column))[:, :2]
        moves = np.where(rows > panel.offsets[series], values[rows] - values[rows - 1], np.nan)
        found.append(
            _Sample(values[rows], centres[series], np.column_stack([ends, centres]), moves)
        )
    return found


def _number(column: int, info: ColumnInfo, sample: _Sample) -> Number | None:
    # The sample may miss a rare flag, so the range is that of all rows.
    extremes = sample.extremes[np.isfinite(sample.extremes[:, 0])]
    ends, is_known = extremes[:, :2], ~np.isnan(sample.values)
    if not len(ends) or not ends.min() < ends.max():
        return None
    values, centres = sample.values[is_known], sample.centres[is_known]
    is_flag = len(np.unique(np.append(values, ends))) == 2
    moves = sample.moves[~np.isnan(sample.moves)]
    is_age = bool(len(moves) > 1 and moves.min() > 0 and np.ptp(moves) < 1e-6 * moves.min())
    is_log = info.kind != "static" and ends.min() > 0 and not is_age
    is_relative = False
    if is_log:
        values, ends = np.log(values), np.log(ends)
        # Where series differ more than each varies, as prices do, only the change means anything.
        within = np.sort(values - centres).std() if len(values) else 0.0
        is_relative = within > 0 and np.sort(centres).std() > _SET.relative_spread * within
    if is_relative:
        values, ends = values - centres, ends - extremes[:, 2:]
    low, high = float(ends.min()), float(ends.max())
    values = np.sort(np.append(values, [low, high]))
    centre = 0.0 if is_relative else low if is_flag else float(np.median(values))
    # An elasticity and a flag have natural units. Any other number goes by its spread.
    unit = high - low if is_flag else 1.0 if is_log else max(2 * values.std(), (high - low) / 20)
    if not (high - low) > 1e-9 * max(abs(low), abs(high), is_log):
        return None
    low, high = (low - centre) / unit, (high - centre) / unit
    reach = max(_SET.reach * (high - low), _SET.log_reach * is_log / unit)
    scale = ColumnScale(
        column, bool(is_log), bool(is_relative), centre, float(unit), low, high,
        least=max(low - reach, -1e6), most=min(high + reach, 1e6),
    )  # fmt: skip
    return Number(scale, _knots((values - centre) / unit, low, high), is_flag, is_age)


def for_elasticity(column: int, found: Number | None) -> Number:
    """In logarithms and without limits, even for a number that has never changed."""
    low, high = -_SET.log_reach, _SET.log_reach
    if found and found.scale.is_relative:
        low, high = found.scale.low * found.scale.unit, found.scale.high * found.scale.unit
    scale = ColumnScale(column, True, True, 0.0, 1.0, low, high, least=-1e6, most=1e6)
    return Number(scale, (), is_flag=False)


def _knots(values: Floats, low: float, high: float) -> tuple[float, ...]:
    # A value that most rows share, as "no discount" is, must not take all the knots.
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < _SET.fewest_for_a_curve:
        return tuple(distinct[1:-1].tolist())
    thinned = np.repeat(distinct, np.minimum(counts, len(values) // 100 + 1))
    knots = np.unique(np.quantile(thinned, (np.arange(_SET.n_knots) + 0.5) / _SET.n_knots))
    margin = (high - low) / 1000
    return tuple(knots[(low + margin < knots) & (knots < high - margin)].tolist())


@dataclass(frozen=True)
class CovariateTerms:
    infos: tuple[ColumnInfo, ...]
    columns: tuple[int, ...]
    """The covariates that vary, and the parts of the calendar that the user named."""
    numbers: dict[int, Number]
    echoes: tuple[int, ...]
    """The lengths of the means that stand for a number's slow echo."""
    interaction: Basis | None
    """The course of a day, or of a week of days."""
    signs: Mapping[int, int]
    powers: Mapping[int, float]
    """This and `signs` are what the user gave as `elasticities` and `monotone`."""

    def is_price(self, column: int) -> bool:
        """Whether it is like one: positive, and with a usual size of its own in each series."""
        return column in self.numbers and self.numbers[column].scale.is_relative

    def is_age(self, column: int) -> bool:
        return column in self.numbers and self.numbers[column].is_age

    def is_told(self, column: int) -> bool:
        return column in self.signs or column in self.powers

    def is_two_valued(self, column: int) -> bool:
        info = self.infos[column]
        return info.kind == "covariate" and self._is_flag(column) and len(info.levels or ()) <= 2

    def _inputs(self, column: int, lag: int = 0) -> tuple[Input, ...]:
        """A category of two levels is a flag. With more, each is shrunk toward the others."""
        n_levels = len(self.infos[column].levels or ())
        levels = [1] if n_levels == 2 else list(range(n_levels))
        return tuple(Input(column, lag, level=level) for level in levels) or (Input(column, lag),)

    def _is_flag(self, column: int) -> bool:
        return column not in self.numbers or self.numbers[column].is_flag

    def _main(self, inputs: tuple[Input, ...]) -> Term:
        column = inputs[0].column
        term = Term(self.infos[column].name, inputs=inputs, doubt=_SHRINKAGE.doubt)
        if column in self.powers:
            return replace(term, given=self.powers[column], may_vary=False)
        return replace(term, sign=self.signs.get(column, 0))

    def _minor(self, inputs: tuple[Input, ...], basis: Basis | None = None) -> Term:
        return replace(
            self._main(inputs), basis=basis, doubt=_SHRINKAGE.minor_doubt, may_vary=False
        )

    def flags(self) -> Iterator[Term]:
        """These go before the calendar, or the weekday would take the credit for a closure."""
        yield from (self._main(self._inputs(at)) for at in self.columns if self._is_flag(at))

    def slopes(self) -> Iterator[Term]:
        """A number that starts at zero may act in proportion, which takes a logarithm."""
        for column in self.columns:
            if self.is_age(column) and not self.is_told(column):
                yield self._main(self._fading(column))
            elif not self._is_flag(column):
                scale = self.numbers[column].scale
                if (
                    not scale.is_log
                    and abs(scale.original(np.array(scale.low))) < 1e-9 * scale.unit
                ):
                    unit = _SET.least_proportion * (scale.high - scale.low)
                    yield self._main((Input(column, logarithm=(scale.low, unit)),))
                yield self._main(self._inputs(column))

    def details(self, screened: Mapping[int, Screened]) -> Iterator[Term]:
        """Bends, leads, lags, and the course of an effect through the day or the week.

        A price gets only those that the screening shows, since people act on its curve.
        """
        # The first mean starts behind the first lag, which is a term of its own.
        echoes = list(zip(accumulate(self.echoes, initial=2), self.echoes, strict=False))
        for column, found in sorted(screened.items()):
            if self.is_told(column) or self.is_age(column):
                continue
            is_price, number = self.is_price(column), self.numbers.get(column)
            curves = [self._inputs(column)]
            if number and number.knots and (found.bends or not is_price):
                low, high = number.scale.low, number.scale.high
                curves.append(tuple(Input(column, tent=(low, knot, high)) for knot in number.knots))
                yield replace(self._minor(curves[-1]), may_vary=not is_price)
            if self.infos[column].kind != "covariate" or len(curves[0]) > 1:
                continue
            neighbours = [] if is_price else [1, -1]
            for lag in dict.fromkeys([*neighbours, *filter(None, found.lags)]):
                yield self._minor(self._inputs(column, lag))
            if is_price:
                continue
            if self._is_flag(column) and found.run_length >= _SET.shortest_course:
                yield from self._course(curves[0][0], found.run_length)
            for curve in curves:
                for lag, count in () if self._is_flag(column) else echoes:
                    yield self._minor(tuple(replace(each, lag=lag, count=count) for each in curve))
                if self.interaction and (
                    isinstance(self.interaction, Harmonics) or len(curve) == 1
                ):
                    yield self._minor(curve, self.interaction)

    def _course(self, flag: Input, run_length: float) -> Iterator[Term]:
        """The first steps of a flag's run, and its last, may differ from the rest."""
        ages = range(min(int(run_length / 2), _SET.longest_course))
        yield self._minor(tuple(replace(flag, age=age) for age in ages))
        yield self._minor((replace(flag, age=LAST_OF_RUN),))

    def _fading(self, column: int) -> tuple[Input, ...]:
        """Ramps from the lowest age down to zero at ages that halve.

        A line in age could not be told from a trend, so only the course of a launch is estimated.
        """
        low, high = self.numbers[column].scale.low, self.numbers[column].scale.high
        ends = (low + (high - low) / 2**at for at in range(1, _SET.n_halvings + 1))
        return tuple(Input(column, tent=(low - 1e6, low, end)) for end in ends)
