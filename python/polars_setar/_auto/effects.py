"""Estimates the shared effects by backfitting, from sums that merge across shards."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from polars_setar import _kernels
from polars_setar._auto.settings import SETTINGS
from polars_setar._auto.shrinking import Estimates, spread_of
from polars_setar._auto.terms import SEARCHED, is_widely_kept
from polars_setar._data.panel import Flags, Floats, Panel
from polars_setar._models.effects import Effects, GroupDeviations, Term
from polars_setar._models.scales import scaled
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards
from polars_setar._native.stats import PanelStats

_SET = SETTINGS.effects


def with_scaled_columns(panel: Panel, runtime: Runtime, effects: Effects) -> Panel:
    return scaled(panel, effects.scales, runtime)[0]


def _cleaned(panel: Panel, runtime: Runtime, effects: Effects) -> Panel:
    return effects.remove(panel, runtime).cleaned


def _sums(
    panel: Panel, runtime: Runtime, effects: Effects, wanted: list[int], by: tuple[int, int] | None
) -> list[Floats]:
    return _kernels.effect_sums(runtime.runner, panel, effects.native(panel), wanted, by)


def _moments(panel: Panel, runtime: Runtime, effects: Effects) -> list[Floats]:
    return _kernels.effect_moments(runtime.runner, panel, effects.native(panel))


@dataclass
class Backfit:
    """Holds every term that is looked for. Those that find nothing stay at zero."""

    base: Effects
    terms: list[Term]
    n_series: int
    asked_for: frozenset[int]
    """Columns that the user named as parts of the calendar, and that need no evidence."""
    _shards: Shards = field(init=False)
    _date_noise: float | None = None
    """That of the days of the month, which shows what the series share on any one date."""

    @property
    def effects(self) -> Effects:
        return replace(self.base, terms=tuple(term for term in self.terms if not term.is_idle))

    def first_fit(self, shards: Shards, n_sweeps: int) -> Effects:
        """Good enough to choose members by, and to tell an effect from a disturbance."""
        self._use(shards)
        self._find_closures()
        for _ in range(n_sweeps):
            self._sweep()
        self._settle_covariates()
        self._measure_spreads()
        return self.effects

    def final_fit(self, shards: Shards, stats: PanelStats) -> Effects:
        """On more of the data, without its disturbances, and for each group."""
        self.n_series = len(stats.keys)
        self._use(shards.derive(_cleaned, self.effects) if self.base.robustness else shards)
        self._sweep()
        self._settle_covariates()
        self._fit_groups()
        self._measure_spreads()
        return self.effects

    def _settle_covariates(self) -> None:
        """They go with the calendar and with each other, so it takes longer to share out credit."""
        is_used = any(self._is_covariate(term) and term.pooled.any() for term in self.terms)
        for _ in range(_SET.covariate_sweeps - 1 if is_used else 0):
            self._sweep(search=False)

    def _use(self, shards: Shards) -> None:
        self._shards = shards.derive(with_scaled_columns, self.base) if self.base.scales else shards

    def _is_covariate(self, term: Term) -> bool:
        return term.column is not None and self._shards.infos[term.column].kind == "covariate"

    def _estimates(self, wanted: Sequence[int], by: int | None = None) -> list[Estimates]:
        """In one pass over the rows."""
        if not wanted:
            return []
        used = [at for at, t in enumerate(self.terms) if at in wanted or t.pooled.any() or t.groups]
        effects = replace(self.base, terms=tuple(self.terms[at] for at in used))
        groups = None if by is None else (by, len(self._shards.infos[by].levels or ()))
        parts = self._shards.map(_sums, effects, [used.index(at) for at in wanted], groups)
        is_factor = self.base.settings.mode == "factor"
        return [
            Estimates.of(
                np.sum(sums, axis=0), self.terms[at].pooled[None] * (by is None), is_factor
            )
            for at, sums in zip(wanted, zip(*parts, strict=True), strict=True)
        ]

    def _held(self, deviations: Floats) -> Floats:
        settings = self.base.settings
        return (
            deviations.clip(settings.least_factor - 1) if settings.mode == "factor" else deviations
        )

    def _set(self, at: int, pooled: Floats) -> None:
        self.terms[at] = replace(self.terms[at], pooled=self._held(pooled))

    def _find_closures(self) -> None:
        """A covariate that says "closed" goes first, or the weekday would take the credit."""
        flags = [at for at, t in enumerate(self.terms) if self._is_covariate(t) and t.lag == 0]
        if self.base.settings.mode == "factor":
            closing = [
                (float((found.precision * (found.mean < -0.99)).sum()), at, found.mean[0])
                for at, found in zip(flags, self._estimates(flags), strict=True)
            ]
            weight, at, mean = max(closing, key=lambda each: each[0], default=(0, 0, np.zeros(0)))
            if weight > _SET.level_evidence:
                self._set(at, mean)

    def _sweep(self, *, search: bool = True) -> None:
        cycles = [at for at, term in enumerate(self.terms) if term.cycle]
        searched = [
            at for at in cycles if (cycle := self.terms[at].cycle) and cycle.part in SEARCHED
        ]
        yearly = [at for at in cycles if self._is_yearly_curve(self.terms[at])]
        for at in (at for at in cycles if at not in searched + yearly):
            self._update_cycle(at)
        covariates = [at for at, term in enumerate(self.terms) if self._is_covariate(term)]
        # Before the year's curves, which would otherwise take part of the credit for Christmas.
        days = [
            at for at, t in enumerate(self.terms) if t.column is not None and at not in covariates
        ]
        for at in days:
            self._update_calendar_column(at)
        for at in yearly:
            self._update_cycle(at)
        waiting = [at for at in covariates if search and not self.terms[at].pooled.any()]
        scores = dict(zip(waiting, map(self._evidence, self._estimates(waiting)), strict=True))
        promising = sorted((at for at in scores if scores[at] > 1), key=lambda at: -scores[at])
        active = [at for at in covariates if self.terms[at].pooled.any()]
        # Leads and lags come last, so that they only get what the covariate itself leaves.
        promising.sort(key=lambda at: self.terms[at].lag != 0)
        for at in [*active, *promising][: _SET.most_covariate_terms]:
            self._update_covariate(at)
        for at in days if active or promising else ():
            self._update_calendar_column(at)
        # They overlap, so once one has moved, the sums of the others are out of date.
        is_stale, searched = False, searched * search
        for at, found in zip(searched, self._estimates(searched), strict=True):
            before = self.terms[at].pooled
            if is_stale and (before.any() or self._searched_days(at, found).any()):
                (found,) = self._estimates([at])
            self._set(at, self._searched_days(at, found))
            is_stale |= bool((self.terms[at].pooled != before).any())

    def _is_yearly_curve(self, term: Term) -> bool:
        return bool(term.cycle and term.cycle.part == "time of year" and not term.is_seasonal)

    def _update_cycle(self, at: int) -> None:
        (found,), cycle = self._estimates([at]), self.terms[at].cycle
        assert cycle is not None
        noise = found.noise(self._date_noise or 1.0)
        if cycle.part in ("day of month", "time of month"):
            self._date_noise = found.noise(1.0)
        pooled = found.shrunk(
            noise, _SET.level_evidence, is_dense=True, seen_once=self._trusts_once(self.terms[at])
        )[0]
        # With no cycle seen twice there is no telling a season from whatever else happened.
        self._set(at, pooled * (found.freedom > 0))

    def _trusts_once(self, term: Term) -> bool:
        """A peak of the season that many series have shown once is more likely than a shock."""
        return term.is_seasonal and self.n_series >= _SET.fewest_witnesses

    def _noise(self, found: Estimates) -> float:
        usual = self._date_noise or 1.0
        return max(found.noise(usual), 0.5 * usual)

    def _evidence(self, found: Estimates) -> float:
        """Over 1 for a covariate that has earned its place."""
        noise = self._noise(found)
        once = np.where(found.n_folds == 1, found.mean**2 * found.precision / noise, 0.0)
        is_flag = found.mean.shape[1] <= 2 or (found.mean < -0.99).any()
        return max(
            found.carry_over(noise) / _SET.covariate_evidence,
            is_flag * once.max() / _SET.lone_evidence,
        )

    def _update_covariate(self, at: int) -> None:
        (found,) = self._estimates([at])
        is_closing = (self.terms[at].pooled < -0.99).any()
        pooled = found.shrunk(self._noise(found), _SET.level_evidence, is_dense=True)[0]
        if self.base.settings.mode == "factor":
            is_closed = (found.mean[0] < -0.999) & (found.precision[0] > _SET.level_evidence)
            pooled[is_closed] = -1.0
        self._set(at, pooled * (is_closing or self._evidence(found) > 1))

    def _update_calendar_column(self, at: int) -> None:
        (found,) = self._estimates([at])
        if self.terms[at].column in self.asked_for:
            return self._set(
                at, found.shrunk(found.noise(1.0), _SET.level_evidence, is_dense=True)[0]
            )
        noise = self._date_noise or max(self.n_series / 10, 1.0)
        mean, strength = found.mean[0], (found.mean**2 * found.precision)[0] / noise
        pooled = mean * (
            1 - (_SET.holiday_evidence / np.maximum(strength, _SET.holiday_evidence)) ** 1.5
        )
        # An ordinary day is the reference.
        pooled[0] = 0.0
        self._set(at, pooled)

    def _searched_days(self, at: int, found: Estimates) -> Floats:
        cycle = self.terms[at].cycle
        assert cycle is not None
        seen_once: Flags | bool = self.n_series >= _SET.fewest_witnesses and is_widely_kept(cycle)
        noise = self._date_noise or found.noise(1.0)
        evidence = _SET.search_evidence if cycle.n_levels > 100 else _SET.level_evidence
        days: Floats = found.shrunk(noise, evidence, is_dense=False, seen_once=seen_once)[0]
        return days

    def _may_differ(self, term: Term) -> bool:
        """Whether it is worth asking if groups or series have their own version of a term."""
        if term.cycle and term.cycle.part not in (*SEARCHED, "day of month", "time of month"):
            return True
        return bool(term.pooled.any()) or (self._is_covariate(term) and term.lag == 0)

    def _fit_groups(self) -> None:
        counts = {
            at: len(info.levels)
            for at, info in enumerate(self._shards.infos)
            if info.kind == "static" and info.levels and 1 < len(info.levels) <= _SET.most_groups
        }
        wanted = [at for at, term in enumerate(self.terms) if self._may_differ(term)]
        # Terms that overlap, as two curves of the year do, must not be updated from the same pass.
        batches: list[list[int]] = [[], [], []]
        for at in wanted:
            term = self.terms[at]
            is_coarse = term.cycle and (
                term.cycle.n_levels <= 12 or term.cycle.part == "time of day"
            )
            if term.cycle is None or term.cycle.part in SEARCHED:
                batches[2] += [at] * bool(term.pooled.any())
            else:
                batches[0 if is_coarse else 1].append(at)
        useful = [column for column in counts if 2 * counts[column] <= self.n_series]
        for column in sorted(useful, key=lambda column: -counts[column])[: _SET.most_groupings]:
            usual = 1.0
            for batch in batches:
                for at, found in zip(batch, self._estimates(batch, column), strict=True):
                    term, noise = self.terms[at], found.noise(usual)
                    usual = min(noise, usual) if usual > 1 else noise
                    deviations = found.shrunk(
                        noise,
                        _SET.search_evidence,
                        is_dense=True,
                        seen_once=self._trusts_once(term),
                    )
                    deviations = self._held(deviations * self._special_levels(term))
                    if deviations.any() and (found.freedom or not term.cycle):
                        groups = (*term.groups, GroupDeviations(column, deviations))
                        self.terms[at] = replace(term, groups=groups)

    def _special_levels(self, term: Term) -> Flags:
        """Of a list of days, only those that the panel marks can differ between its series."""
        is_holiday = term.column is not None and self._shards.infos[term.column].kind == "holiday"
        if is_holiday or (term.cycle and term.cycle.part in SEARCHED):
            special: Flags = term.pooled != 0
            return special
        return np.ones(len(term.pooled), dtype=np.bool_)

    def _measure_spreads(self) -> None:
        def trial(term: Term) -> Term:
            # A first guess, wide enough for the season to be found before the rest is measured.
            guess = np.full(len(term.pooled), 0.1 if term.is_seasonal or term.marks_closed else 0.0)
            spread = term.spread if len(term.spread) else guess
            # A level with no spread at all would not be looked at.
            return replace(term, spread=np.maximum(spread, 1e-12) * self._special_levels(term))

        wanted = [at for at, term in enumerate(self.terms) if self._may_differ(term)]
        if self.n_series > 1 and wanted:
            used = [at for at, term in enumerate(self.terms) if at in wanted or not term.is_idle]
            terms = tuple(trial(self.terms[at]) if at in wanted else self.terms[at] for at in used)
            parts = self._shards.map(_moments, replace(self.base, terms=terms))
            for at, moments in zip(used, zip(*parts, strict=True), strict=True):
                if at in wanted:
                    self._set_spread(at, np.sum(moments, axis=0))
        for at, term in enumerate(self.terms):
            # Any series may turn out to be closed, open or seasonal where the others are not.
            is_shut = term.cycle and term.pooled.min() < self.base.settings.closed_below - 1
            may_differ = term.marks_closed or (term.is_seasonal and self.n_series > 1)
            if (may_differ or is_shut) and not len(term.spread):
                self.terms[at] = replace(term, spread=np.zeros(len(term.pooled)))

    def _set_spread(self, at: int, moments: Floats) -> None:
        term = self.terms[at]
        is_special = self._special_levels(term)
        counts, precisions, squares, between, freedom = (moments * is_special[:, None]).T
        noise = max((between.sum() + 20.0) / (freedom.sum() + 20.0), 1e-9)
        spread = spread_of(counts, precisions, squares / noise) / noise * is_special
        excess = squares.sum() / noise / max(counts.sum(), 1)
        least = 1.5 if self._is_covariate(term) and not term.pooled.any() else _SET.least_spread
        is_real = excess > least + 2 * np.sqrt(2 / max(counts.sum(), 1)) * (
            least > _SET.least_spread
        )
        is_real &= bool(freedom.sum()) or not is_special.all()
        self.terms[at] = replace(term, spread=spread if is_real else np.zeros(0))
