"""Looks for days that recur, and for the run-ups and aftermaths of holidays.

There are too many to make each a term. So forward selection, on the panel's mean remainder, picks
those whose occurrences agree. The shrinkage rule then judges them with all the other terms.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_setar._data.panel import Flags, Floats, Ints, Times
from polars_setar._fit.settings import SETTINGS
from polars_setar._models.decomposition.bases import Spans, SpecialDays
from polars_setar._models.decomposition.days import Anchor, Days, Occurrences

_SET = SETTINGS.effects.days
_CHRISTMAS, _TURN_OF_YEAR = 1225, (*range(1218, 1232), 101, 102, 103)
# The fourth Thursday of November. The day after is Black Friday, in much of the world.
_THANKSGIVING = 1143


class Family(NamedTuple):
    """The same days around each code of an anchor, for each of some ranges of offsets."""

    anchor: Anchor
    ranges: list[tuple[int, int]]
    working_days_only: bool = False
    codes: tuple[int, ...] = ()
    """The only ones that are tried, for days that are widely kept."""


def _has_seen_christmas(times: Times) -> bool:
    """And what followed it. Until then, a lone sighting cannot be told from a change of level."""
    days = Days.of(times)
    dates = days.occurrences("date")
    return bool((days.days[dates.codes == _CHRISTMAS] + max(_SET.spans) <= days.days.max()).any())


def _families(times: Times, is_searched: bool) -> Iterator[Family]:
    longest_step = int(times.n_days.max())
    before = [(-span, -1) for span in _SET.spans]
    after = [(1, span) for span in _SET.spans] + [(0, span - 1) for span in _SET.spans]
    reach = _SET.single_days if longest_step <= 7 else 0
    singles = [(day, day) for day in range(-reach, reach + 1)]
    if times.holidays:
        yield Family("holiday", singles + before + after)
        if longest_step == 1 and times.seconds.any():
            yield Family("holiday", singles, working_days_only=True)
    if not (is_searched and times.seconds.any()):
        return
    if longest_step <= 7 and _has_seen_christmas(times):
        yield Family("date", [(0, 0)], codes=_TURN_OF_YEAR)
        yield Family("date", before + after, codes=(_CHRISTMAS,))
        yield Family("nth weekday", [(0, 0), (1, 1)], codes=(_THANKSGIVING,))
    if longest_step > 1:
        yield Family("Easter", [(-2, 1), (-7, -1), (-14, -1), (1, 7)])
    else:
        yield Family("Easter", [(day, day) for day in range(*_SET.easter_days)])
        yield Family("day of month", [(0, 0)])
        yield Family("date", [(0, 0)], working_days_only=True)
    if longest_step <= 7:
        yield Family("date", [(0, 0)])
        yield Family("nth weekday", [(0, 0)])


@dataclass(frozen=True)
class Candidates:
    """The arrays list each period that each occurrence of each candidate touches."""

    families: list[Family]
    keys: Ints
    """A row for each candidate: its family, its range and its code."""
    of_occurrences: Ints
    """The candidate of each occurrence."""
    occurrences: Ints
    periods: Ints
    shares: Floats

    @classmethod
    def of(cls, times: Times, families: list[Family], period_of_day: Ints) -> Candidates:
        days, n_periods = Days.of(times), int(period_of_day.max()) + 1
        keys, of_occurrences, cells = [], [], []
        n_candidates = n_occurrences = 0
        for number, family in enumerate(families):
            found = days.occurrences(family.anchor)
            if family.codes:
                found = Occurrences(*(each[np.isin(found.codes, family.codes)] for each in found))
            codes, code_of = np.unique(found.codes, return_inverse=True)
            firsts, lasts = np.array(family.ranges).T
            range_of = np.repeat(np.arange(len(firsts)), lasts - firsts + 1)
            offsets = np.concatenate([np.arange(first, last + 1) for first, last in family.ranges])
            places = days.find(found.keys[:, None] + offsets)
            is_in = (found.earliest[:, None] <= offsets) & (offsets <= found.latest[:, None])
            is_in &= places >= 0
            if family.working_days_only:
                is_in &= days.is_usually_worked[places]
            anchors, columns = np.nonzero(is_in)
            occurrences = n_occurrences + anchors * len(firsts) + range_of[columns]
            cells.append(occurrences * n_periods + period_of_day[places[is_in]])
            own = n_candidates + code_of[:, None] * len(firsts) + np.arange(len(firsts))
            of_occurrences.append(own.reshape(-1))
            code_at, range_at = np.indices((len(codes), len(firsts))).reshape(2, -1)
            keys.append(np.column_stack([0 * code_at + number, range_at, codes[code_at]]))
            n_candidates, n_occurrences = n_candidates + len(code_at), n_occurrences + own.size
        distinct, n_days = np.unique(np.concatenate(cells), return_counts=True)
        occurrences, periods = np.divmod(distinct, n_periods)
        shares = n_days / np.bincount(period_of_day)[periods]
        return cls(
            families, np.vstack(keys), np.concatenate(of_occurrences), occurrences, periods, shares
        )

    def basis(self, candidate: int, times: Times) -> SpecialDays:
        family_at, range_at, code = self.keys[candidate].tolist()
        anchor, ranges, working_days_only, _ = self.families[family_at]
        if anchor == "holiday" and times.holidays:
            code = times.holidays.names[code]
        first, last = ranges[range_at]
        return SpecialDays(anchor, code, first, last, working_days_only)

    def fewest_sightings(self) -> Ints:
        """One is enough for a holiday that the user named, or that is widely kept."""
        is_named = np.array([f.anchor == "holiday" or bool(f.codes) for f in self.families])
        return np.where(is_named[self.keys[:, 0]], 1, 2)


def with_neighbours(days: SpecialDays) -> SpecialDays | Spans:
    """The search sees only roughly how long a run-up or aftermath is, so the fit gets a choice."""
    if days.anchor == "Easter" or days.first == days.last:
        return days
    at = _SET.spans.index(days.last - days.first + 1)
    lengths = _SET.spans[max(at - 1, 0) : at + 2]
    if days.last < 0:
        return Spans(tuple(replace(days, first=-length) for length in lengths))
    return Spans(tuple(replace(days, last=days.first + length - 1) for length in lengths))


def special_days(
    times: Times, sums: Floats, weights: Floats, is_searched: bool
) -> list[SpecialDays]:
    """`sums` and `weights` give the panel's mean log remainder at each time."""
    families = list(_families(times, is_searched)) if len(times.ticks) else []
    if not families:
        return []
    days = Days.of(times)
    # A period is a day, or a step if that is longer.
    starts, period_of_time = np.unique(days.starts, return_inverse=True)
    period_of_day = np.searchsorted(starts, np.arange(len(days.keys)), side="right") - 1
    totals = np.bincount(period_of_time, weights)
    means = np.bincount(period_of_time, sums) / np.where(totals > 0, totals, np.nan)
    if np.isfinite(means).sum() < _SET.fewest_periods:
        return []
    candidates = Candidates.of(times, families, period_of_day)
    period_days = len(days.keys) / len(starts)
    deviations = np.array([_from_median(means, span / period_days) for span in _SET.baseline_days])
    chosen = _forward_selection(candidates, deviations, totals > 0)
    return [candidates.basis(candidate, times) for candidate in chosen]


def _from_median(means: Floats, span: float) -> Floats:
    width = max(round(span), _SET.fewest_periods) | 1
    medians = pl.Series(means).fill_nan(None).rolling_median(width, min_samples=1, center=True)
    return np.asarray(np.nan_to_num(means - medians.to_numpy()))


def _forward_selection(candidates: Candidates, deviations: Floats, is_known: Flags) -> list[int]:
    """By the t statistic of a candidate's occurrences, whose variance leans on that of all periods.

    `deviations` has a row for single periods and one for spans, and loses what is explained.
    """
    occurrences, periods = candidates.occurrences, candidates.periods
    shares, owners = candidates.shares * is_known[periods], candidates.of_occurrences

    def by_occurrence(values: Floats) -> Floats:
        return np.bincount(occurrences, values, len(owners)).astype(np.float64, copy=False)

    def by_candidate(values: Floats) -> Floats:
        return np.bincount(owners, values, len(candidates.keys)).astype(np.float64, copy=False)

    sizes, n_periods = by_occurrence(shares**2), by_occurrence(np.sign(shares))
    baselines = (by_occurrence(shares) > 1).astype(np.int64)[occurrences]
    # Neighbouring periods share their luck, so a span is worth the root of its length.
    informations = sizes / np.sqrt(np.maximum(n_periods, 1))
    information, n_seen = by_candidate(informations), by_candidate(np.sign(sizes))
    is_open = n_seen >= candidates.fewest_sightings()
    chosen: list[int] = []
    while is_open.any() and len(chosen) < _SET.most_days:
        # The mean absolute deviation of a normal variable is 0.8 of its standard deviation.
        variance = (np.abs(deviations[0, is_known]).mean() / 0.8) ** 2 + 1e-8
        each = by_occurrence(shares * deviations[baselines, periods]) / np.where(
            sizes > 0, sizes, 1
        )
        effects = by_candidate(informations * each) / np.where(information > 0, information, 1)
        misfits = by_candidate(informations * (each - effects[owners]) ** 2)
        variances = np.maximum((misfits + variance) / np.maximum(n_seen, 1), variance)
        explained = effects**2 * information
        is_telling = is_open & (explained > _SET.evidence * variances)
        if not is_telling.any():
            break
        # Days that are the same in this history tie, and the earlier family is the likelier rule.
        best = int(np.argmax(is_telling & (explained >= (1 - 1e-9) * explained[is_telling].max())))
        cells = owners[occurrences] == best
        deviations -= np.bincount(periods[cells], effects[best] * shares[cells], len(is_known))
        is_open[best] = False
        chosen.append(best)
    return chosen
