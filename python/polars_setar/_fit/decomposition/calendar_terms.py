"""The terms of the calendar that are looked for, given the frequency and the history."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from polars_setar._data.frames.holidays import Holidays
from polars_setar._data.panel import Ints, Times
from polars_setar._data.time.clock import weekday
from polars_setar._fit.frequency import SeasonalPeriods
from polars_setar._fit.settings import SETTINGS
from polars_setar._models.decomposition.bases import (
    Basis,
    Cycle,
    DayKind,
    DayShare,
    EarlierYears,
    Harmonics,
    PeriodLength,
    Product,
    SpecialDays,
    Weekdays,
)
from polars_setar._models.decomposition.days import LAST, YEAR_DAYS
from polars_setar._models.decomposition.terms import HOLIDAY, Term

_SET, _SHRINKAGE = SETTINGS.effects.terms, SETTINGS.effects.shrinkage
_MONTH_DAYS = YEAR_DAYS / 12
_SATURDAY = Weekdays((5,))
_AROUND_THE_WEEKEND = Weekdays((0, 4, 5, 6))


def bands(cycle: Cycle, most: int, period: float = 0.0) -> list[Harmonics]:
    """In octaves, so that a smooth season needs few parameters and a sharp one gets more."""
    most = min(most, _SET.most_harmonics)
    firsts = (2**octave for octave in range(most.bit_length()))
    return [Harmonics(cycle, first, min(2 * first - 1, most), period) for first in firsts]


def main(effect: str, basis: Basis, *, is_season: bool = False) -> Term:
    return Term(effect, basis, doubt=_SHRINKAGE.doubt, is_season=is_season)


def minor(effect: str, basis: Basis) -> Term:
    return Term(effect, basis, doubt=_SHRINKAGE.minor_doubt)


def _after_a_cycle(term: Term, period: float) -> Term:
    return replace(term, least_age=_SET.least_cycles * period)


def _days_of(basis: DayShare, times: Times) -> Ints:
    """The first days of the times that have any such day, in order."""
    return np.unique(times.first_days[basis.columns(times)[:, 0] > 0])


def season_terms(period: float, name: str) -> list[Term]:
    found = bands("season", int(period // 2), period)
    return [_after_a_cycle(main(name, band, is_season=True), period) for band in found]


@dataclass(frozen=True)
class CalendarTerms:
    periods: SeasonalPeriods
    length: int
    """Of a typical series."""
    is_searched: bool
    """Unless the user has named the parts of the calendar."""
    holidays: Holidays | None

    def _covers(self, steps: float) -> bool:
        return steps > 1 and self.length >= _SET.least_cycles * steps

    @property
    def _is_natural(self) -> bool:
        return self.periods.period == self.periods.natural

    @property
    def has_clock(self) -> bool:
        return 0 < self.periods.step_days < 1 and self.periods.period > 1

    @property
    def day_shape(self) -> Harmonics:
        """The few harmonics by which something else may change the course of a day."""
        return Harmonics("time of day", 1, min(_SET.interaction_harmonics, self._day_harmonics))

    @property
    def interaction(self) -> Basis | None:
        """That by which the effect of a covariate may vary."""
        if self.has_clock:
            return self.day_shape
        return Weekdays() if self.periods.step_days == 1 and self.periods.period > 1 else None

    @property
    def _day_harmonics(self) -> int:
        return max(int(0.5 / self.periods.step_days), 1)

    def seasons(self) -> Iterator[Term]:
        """The cycles that take credit first."""
        periods = self.periods
        if not self._is_natural and self._covers(periods.period):
            yield from season_terms(periods.period, "season")
            if not periods.step_days and self._covers(periods.week / 2):
                yield from season_terms(periods.week, "week")
        if 0 < periods.step_days <= 1 and periods.period > 1:
            yield from self._week()
        yield from (term for term, is_smooth in self._year() if is_smooth)

    def _week(self) -> Iterator[Term]:
        """A day off comes before the weekdays, so that a holiday is like a weekend by default."""
        day_off, n_days = DayShare("day off"), self.length * self.periods.step_days
        if self.has_clock and n_days >= _SET.least_cycles:
            for band in bands("time of day", self._day_harmonics):
                yield main("time of day", band, is_season=True)
        if n_days < 7 * _SET.least_cycles:
            return
        name = "time of week" if self.has_clock else "weekday"
        yield main(name, day_off, is_season=True)
        if self.has_clock:
            # Weekdays change at midnight, which a series that moves smoothly does not.
            yield minor(name, Harmonics("time of week", 1, _SET.smooth_harmonics))
        yield main(name, Weekdays(), is_season=True)
        if self.has_clock:
            for band in bands("time of day", min(self._day_harmonics, 12)):
                yield main(name, Product(day_off, band), is_season=True)
                yield minor(name, Product(_SATURDAY, band))
            yield minor(name, Product(_AROUND_THE_WEEKEND, self.day_shape))

    def _year(self) -> Iterator[tuple[Term, bool]]:
        """Each with whether it is smooth."""
        periods = self.periods
        is_main = self._is_natural and periods.step_days > 1
        is_wanted = is_main or (self.is_searched and periods.period > 1)
        if not (is_wanted and self._covers(periods.year)):
            return
        is_monthly = periods.step_days % _MONTH_DAYS < 1e-6
        name = "month" if is_monthly else "week of year" if is_main else "time of year"
        most = min(periods.frequency.year_harmonics, periods.year // 2)
        for band in bands("month" if is_monthly else "time of year", most):
            term = main(name, band, is_season=True)
            yield _after_a_cycle(term, periods.year), band.last <= _SET.smooth_harmonics

    def day_types(self, times: Times) -> Iterator[Term]:
        """Each named holiday adds to the effect that all have, and so is shrunk toward that."""
        step_days = self.periods.step_days
        if step_days > YEAR_DAYS / 2:
            return
        is_coarse = step_days > 1
        if is_coarse and (step_days % 7 or self.holidays) and self.is_searched:
            yield main("working days", DayShare("day off"))
            if step_days % 7:
                yield main("working days", PeriodLength(step_days))
                yield minor("working days", Weekdays())
        if not self.holidays:
            return
        yield main(HOLIDAY, DayShare("holiday"))
        if 0 < step_days <= 1:
            on_working_day = DayShare("holiday on a working day")
            yield main(HOLIDAY, on_working_day)
            sightings = np.bincount(weekday(_days_of(DayShare("holiday"), times)), minlength=7)
            if weekdays := np.flatnonzero(sightings >= _SET.fewest_sightings).tolist():
                yield main(HOLIDAY, Product(DayShare("holiday"), Weekdays(tuple(weekdays))))
            kinds: tuple[DayKind, ...] = (
                "worked weekend", "bridge day", "day before a holiday", "day after a holiday"
            )  # fmt: skip
            yield from (main(HOLIDAY, DayShare(kind)) for kind in kinds)
            if self.has_clock:
                for band in bands("time of day", min(self._day_harmonics, 12)):
                    yield minor(HOLIDAY, Product(on_working_day, band))
                yield minor(HOLIDAY, Product(DayShare("day before a holiday"), self.day_shape))

    def named_holiday(self, name: str, earliest: int, latest: int) -> Iterator[Term]:
        """`earliest` and `latest` are the window that the user gave it, or zeros."""
        is_own = self.holidays is not None and name in self.holidays.own_names
        yield main(HOLIDAY, DayShare("own day" if is_own else "holiday", name))
        if earliest < 0:
            yield main(HOLIDAY, SpecialDays("holiday", name, earliest, -1))
        if latest > 0:
            yield main(HOLIDAY, SpecialDays("holiday", name, 1, latest))

    def drift_of(self, name: str, times: Times) -> Iterator[Term]:
        """A named event may drift from year to year, which draws it toward its latest years."""
        days = _days_of(DayShare("holiday", name), times)
        starts = days[1:][np.diff(days) > YEAR_DAYS / 2].tolist()
        # The share of a longer step that a holiday takes differs by year, and would pass for drift.
        if len(starts) + 1 >= _SET.fewest_sightings and self.periods.step_days <= 1:
            basis = EarlierYears(name, tuple(starts[-_SET.most_drifts :]))
            yield replace(minor(HOLIDAY, basis), may_vary=False)

    def details(self) -> Iterator[Term]:
        """The sharp curves, which get what holidays and covariates leave."""
        step_days = self.periods.step_days
        yield from (term for term, is_smooth in self._year() if not is_smooth)
        if not self.is_searched or not 0 < step_days <= 7:
            return
        n_days = self.length * step_days
        if self.has_clock and n_days > YEAR_DAYS / 3:
            yield minor("time of day", Product(self.day_shape, Harmonics("time of year", 1, 1)))
        if not self.has_clock and n_days > 4 * _MONTH_DAYS:
            name = "day of month" if step_days == 1 else "time of month"
            if step_days == 1:
                # No curve can follow it through months of different lengths.
                yield minor(name, SpecialDays("day of month", LAST))
            for band in bands("time of month", int(_MONTH_DAYS / step_days / 2)):
                yield minor(name, band)
