"""The one estimator. It alternates between the effects that series share, and each series' own."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, get_args

import numpy as np

from polars_setar import _kernels
from polars_setar._data.panel import Flags, Floats
from polars_setar._fit.decomposition import priors, tasks
from polars_setar._fit.decomposition.calendar_terms import season_terms
from polars_setar._fit.decomposition.common_times import merged_times
from polars_setar._fit.decomposition.day_search import special_days, with_neighbours
from polars_setar._fit.decomposition.proposal import Proposal
from polars_setar._fit.decomposition.shared import (
    SharedSums,
    Trial,
    given_coefficients,
    merged,
    standard_errors,
)
from polars_setar._fit.decomposition.watching import find_gates, with_patterns
from polars_setar._fit.frequency import SeasonalPeriods
from polars_setar._fit.holdout import KnownSeries
from polars_setar._fit.screening import Screened, screen
from polars_setar._fit.season import find_period
from polars_setar._fit.settings import SETTINGS
from polars_setar._models.decomposition.bases import DayShare
from polars_setar._models.decomposition.coefficients import Coefficients, Grouping
from polars_setar._models.decomposition.model import Decomposition
from polars_setar._models.decomposition.terms import HOLIDAY, RECURRING_DAY, Term, columns_of, moved
from polars_setar._models.effects import View
from polars_setar._native.decomposition import Round, TimeSums
from polars_setar._native.shards import Shards, without_end

_SET, _SHRINKAGE = SETTINGS.effects, SETTINGS.effects.shrinkage
_EFFECTS = {"holiday": HOLIDAY, "day of month": "day of month"}
# With a slow level and no disturbances. An effect that is not yet fitted would pass for either,
# and that of a closed day takes two steps of the link to reach zero.
_PLAIN = Round(own_effects=True, dynamics=False, disturbances=False)


class Decomposed(NamedTuple):
    effects: Decomposition
    known: KnownSeries
    views: dict[View, Shards]
    fitted: Shards
    """The panel, which keeps each series' fit."""
    flags: list[int]
    """The covariates of two values that have an effect."""
    leverage: float
    """The share of a row's own noise that its series' own effects have fitted, on average."""

    def without_end(self, steps: int) -> Decomposed:
        views = {view: each.derive(without_end, steps) for view, each in self.views.items()}
        return self._replace(views=views)


def decompose(shards: Shards, proposal: Proposal) -> Decomposed:
    fit = _Fit(shards, proposal)
    fit.fit_panel()
    fit.fit_series(_PLAIN, concludes=True)
    fit.set_outages_aside()
    if fit.search():
        fit.fit_panel()
        fit.fit_series(_PLAIN)
    fit.fit_panel()
    fit.fit_series(proposal.whole_round)
    fit.drop_idle_details()
    # Only now do the shared effects see each series' dynamics. Under a slow level, the wandering of
    # a random walk passes for a season.
    fit.fit_panel()
    fit.fit_groups()
    fit.fit_series(proposal.whole_round, concludes=True)
    effects = fit.finished()
    if fit.n_series >= _SET.many_series:
        effects = _with_shortcuts(effects, proposal.calendar.periods)
    fit.fitted_with = replace(fit.fitted_with, levers=effects.levers)
    known = KnownSeries.concat(fit.shards.map(tasks.known, fit.fitted_with, effects))
    inputs = fit.shards.derive(tasks.with_inputs, fit.fitted_with)
    keys = _keys_by_size(known)
    views = {view: inputs.derive(tasks.viewed, view, keys) for view in get_args(View)}
    flags = list(filter(proposal.covariates.is_two_valued, sorted(effects.columns)))
    leverage = float(fit.evidence.leverages.sum()) / max(fit.n_series, 1)
    return Decomposed(effects, known, views, fit.shards, flags, leverage)


def _keys_by_size(known: KnownSeries) -> KnownSeries:
    """Trees draw rows by a series' key. With one from its rank, its name cannot matter."""
    order = np.lexsort((known.keys, -known.state["size"]))
    keys = _kernels.series_keys([str(rank) for rank in range(len(order))])
    return KnownSeries(known.keys[order], {"key": keys})


class _Fit:
    def __init__(self, shards: Shards, proposal: Proposal) -> None:
        self.proposal = proposal
        self.runtime = shards.runtime
        self.model = self.fitted_with = proposal.model
        self.shards = shards.derive(tasks.begin, self.model)
        # Whether the panel's effects have changed since the series were fitted.
        self.is_stale = False
        self.times, self.places = merged_times(self.shards.map(tasks.distinct_times))
        self.evidence = self._series_evidence()
        self.own_columns = self._columns_that_differ()
        # For each column, of the panel's coefficients.
        self.degrees_of_freedom = np.zeros(0)
        # The posterior precision matrix of those coefficients.
        self.precision = np.zeros((0, 0))
        # For each term, the log Bayes factor of the shared effect, and that of the series' own.
        self.shared_evidence = self.own_evidence = np.zeros(0)
        self._use(proposal.terms(self.times, None, {}))

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.model.coefficients.terms

    @property
    def n_series(self) -> int:
        return len(self.evidence.keys)

    @property
    def usual_variance(self) -> float:
        return float(np.median(self.evidence.variances)) if self.n_series else 1.0

    @property
    def is_shared(self) -> Flags:
        """For each column, whether all series have the same value of it at a time."""
        own = self.own_columns
        return columns_of(
            self.terms, [not (t.inputs and t.inputs[0].column in own) for t in self.terms]
        )

    def _set(self, coefficients: Coefficients) -> None:
        self.model = replace(self.model, coefficients=coefficients)

    def _use(self, terms: list[Term]) -> None:
        # A lone series is its panel, and so has nothing of its own to add.
        weights = priors.first_weights([_SHRINKAGE.minor_doubt])[0] * (self.n_series > 1)
        known = self.model.coefficients
        self.degrees_of_freedom = moved(self.degrees_of_freedom, known.terms, terms)
        self.shared_evidence = self.own_evidence = np.zeros(len(terms))
        own = dict(zip(known.terms, known.own_weights, strict=True))
        table = np.array([own.get(term, weights * term.may_vary) for term in terms])
        pooled, table = moved(known.pooled, known.terms, terms), table.reshape(-1, len(weights))
        is_given, given = given_coefficients(terms)
        pooled[is_given] = given
        self._set(replace(known, terms=tuple(terms), pooled=pooled, own_weights=table))

    def drop_idle_details(self) -> None:
        """Minor terms that show nothing by now are not worth the time of further rounds."""
        doubts = np.array([term.doubt for term in self.terms])
        # Among hundreds of days, some have chance spikes in a few series. So a searched term must
        # also overcome its prior odds.
        is_searched = doubts >= _SHRINKAGE.searched_doubt
        hurdles = _SHRINKAGE.least_own_evidence + is_searched * np.log(doubts / (1 - doubts))
        shared = self.shared_evidence - is_searched * _SHRINKAGE.least_evidence
        evidence = np.maximum(shared, self.own_evidence - hurdles)
        is_kept = doubts <= _SHRINKAGE.doubt
        is_kept |= evidence > 0
        self.is_stale = True
        self._use([term for term, kept in zip(self.terms, is_kept, strict=True) if kept])

    def _columns_that_differ(self) -> set[int]:
        """The covariates whose changes differ between the series at one time."""
        columns = self.proposal.covariates.columns
        sums = self._summed(self.shards.map(tasks.change_sums, columns))
        counts, changes, squares = sums.transpose(1, 0, 2)
        within = (squares - changes**2 / np.maximum(counts, 1)).sum(axis=1)
        differs = within > _SHRINKAGE.least_within_share * squares.sum(axis=1)
        return {column for column, it_differs in zip(columns, differs, strict=True) if it_differs}

    def _summed(self, parts: list[Floats]) -> Floats:
        """From each shard's sums for its own times, which are on the last axis."""
        total = np.zeros((*parts[0].shape[:-1], len(self.times.ticks)))
        for part, places in zip(parts, self.places, strict=True):
            np.add.at(total.T, places, part.T)
        return total

    def _series_evidence(self) -> tasks.SeriesEvidence:
        parts = self.shards.map(tasks.series_evidence, self.fitted_with)
        keys, *rest = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(keys, kind="stable")
        return tasks.SeriesEvidence(keys[order], *(each[order] for each in rest))

    def _sums(self, by: int | None) -> list[TimeSums]:
        parts = self.shards.map(tasks.time_sums, self.model, self.usual_variance, by, self.is_stale)
        n_times = len(self.times.ticks)
        return [merged(each, self.places, n_times) for each in zip(*parts, strict=True)]

    def fit_panel(self) -> None:
        """Feasible generalised least squares: the variances and the effects in turn, until both
        settle. Effects that are not yet fitted pass for common shocks, so one pass is too timid."""
        if not self.terms:
            return
        (sums,), weights = self._sums(None), priors.weights_of(self.terms)
        current = self.model.coefficients.pooled
        trial = Trial(current, self.degrees_of_freedom)
        shared = SharedSums.of(sums, self.times, current, self.is_shared, self.runtime)
        for _ in range(_SHRINKAGE.most_passes):
            regression = shared.regression(trial, self.runtime)
            shrunk = regression.shrunk_around_given(self.terms, weights, self.runtime)
            step = shrunk.coefficients - trial.coefficients
            trial = Trial.of(self.terms, shrunk)
            if regression.squares_of(step) < _SHRINKAGE.settled * shrunk.noise * len(sums.weights):
                break
        self._set(replace(self.model.coefficients, pooled=trial.coefficients))
        self.degrees_of_freedom = trial.degrees_of_freedom
        self.precision = regression.precision(self.terms, weights, shrunk)
        self.shared_evidence = priors.log_bayes_factors(shrunk.log_likelihoods[None], weights)

    def fit_groups(self) -> None:
        """The finest grouping first, each on what the earlier ones leave."""
        counts = {
            at: len(info.levels)
            for at, info in enumerate(self.shards.infos)
            if info.kind == "static" and info.levels
        }
        most = min(_SHRINKAGE.most_groups, self.n_series // 2)
        useful = [at for at in counts if 1 < counts[at] <= most and self.terms]
        for column in sorted(useful, key=lambda at: -counts[at])[: _SHRINKAGE.most_groupings]:
            self._fit_grouping(column)

    def _fit_grouping(self, column: int) -> None:
        terms, coefficients, runtime = self.terms, self.model.coefficients, self.runtime
        none = np.zeros(coefficients.width)
        nothing = Trial(none, none)
        regressions = [
            SharedSums.of(s, self.times, none, self.is_shared, runtime).regression(nothing, runtime)
            for s in self._sums(column)
        ]
        first = priors.first_weights([_SHRINKAGE.minor_doubt] * len(terms))
        first[[not term.may_vary for term in terms], 1:] = 1e-300
        found = np.array(
            [each.shrunk(terms, first, runtime).log_likelihoods for each in regressions]
        )
        weights = priors.mixture_weights(found, first, _SHRINKAGE.prior_series)
        evidence = priors.log_bayes_factors(found, weights)
        table = np.array(
            [each.shrunk(terms, weights, runtime).coefficients for each in regressions]
        )
        table *= columns_of(terms, evidence > _SHRINKAGE.least_own_evidence)
        self.shared_evidence = np.maximum(self.shared_evidence, evidence)
        groupings = (*coefficients.groupings, Grouping(column, table))
        self._set(replace(coefficients, groupings=groupings))

    def fit_series(self, round: Round, *, concludes: bool = False) -> None:
        """And from all of them, the priors of their own effects and of their dynamics."""
        self.fitted_with, self.is_stale = self.model, False
        self.shards = self.shards.derive(tasks.refit, self.model, round, concludes)
        self.evidence = evidence = self._series_evidence()
        settings, coefficients = self.model.settings, self.model.coefficients
        if round.dynamics:
            flat = np.exp(self.proposal.model.settings.log_priors)
            found = priors.mixture_weights(
                evidence.dynamics_log_likelihoods, flat, _SET.filter.prior_series
            )
            settings = replace(settings, log_priors=tuple(np.log(found).tolist()))
        self.own_evidence = np.zeros(len(self.terms))
        if (has_own := coefficients.has_own).any():
            first = priors.first_weights([_SHRINKAGE.minor_doubt] * int(has_own.sum()))
            found, weights = evidence.own_log_likelihoods, coefficients.own_weights.copy()
            weights[has_own] = priors.mixture_weights(found, first, _SHRINKAGE.prior_series)
            self.own_evidence[has_own] = priors.log_bayes_factors(found, weights[has_own])
            coefficients = replace(coefficients, own_weights=weights)
        self.model = replace(self.model, settings=settings, coefficients=coefficients)

    def set_outages_aside(self) -> None:
        """An item that is back on the shelf at a new price would teach a huge elasticity."""
        covariates, model = self.proposal.covariates, self.model
        if model.outages and any(map(covariates.is_price, covariates.columns)):
            model = replace(model, outages=replace(model.outages, least_selling=0.0))
        self.shards = self.shards.derive(tasks.without_outages, model)

    def search(self) -> bool:
        """Adds the days, the season and the covariates' details that the remainder shows.

        Returns whether those may include a closure. That takes one more step of the link, or its
        zeros would be set aside as dips.
        """
        calendar = self.proposal.calendar
        sums = self._summed(self.shards.map(tasks.remainder_sums, self.usual_variance))
        remainder = self.shards.derive(tasks.remainder)
        found = []
        periods = calendar.periods
        if periods.frequency.name != "years" and (periods.step_days or calendar.holidays):
            for days in special_days(self.times, sums[0], sums[1], calendar.is_searched):
                effect = _EFFECTS.get(days.anchor, RECURRING_DAY)
                found.append(Term(effect, with_neighbours(days), doubt=_SHRINKAGE.searched_doubt))
        if periods.period > 1 and calendar.is_searched:
            month = periods.year / 12 if periods.year > 24 else 0
            known = [p for p in (periods.period, periods.week, month, periods.year) if p > 1]
            if (period := find_period(remainder, known)) > 1:
                found += season_terms(period, f"season of {period:.4g} steps")
        self._use(self.proposal.terms(self.times, found, self._worth_details(remainder)))
        halfway_to_zero = np.log(_SET.days.least_level) / 2
        return bool(found) and bool((sums[0] < halfway_to_zero * sums[1]).any())

    def _worth_details(self, remainder: Shards) -> dict[int, Screened]:
        """The covariates that get bends, lags and interactions.

        Those cost twenty times its slope. So they go to the few covariates with most evidence of
        any effect, and to any other whose slope leaves something over.
        """
        columns = self.proposal.covariates.columns
        screened = screen(remainder, columns, self.proposal.calendar.periods.season)
        evidence = {column: screened[column].evidence for column in columns}
        log_factors = np.maximum(self.shared_evidence, self.own_evidence).clip(0)
        for term, log_factor in zip(self.terms, log_factors, strict=True):
            for each in term.inputs[:1]:
                evidence[each.column] = max(evidence[each.column], np.sqrt(2 * log_factor))
        strongest = sorted(columns, key=lambda column: -evidence[column])[: _SET.terms.n_detailed]
        return {
            column: found
            for column, found in screened.items()
            if column in strongest or found.evidence > _SET.terms.lag_evidence
        }

    def finished(self) -> Decomposition:
        model, covariates = self._pruned(), self.proposal.covariates
        flags = [column for column in covariates.columns if covariates.is_two_valued(column)]
        gates = tuple(find_gates(self.shards, flags))
        is_lever = (covariates.is_price, covariates.is_age, covariates.is_told)
        levers = tuple(at for at in sorted(model.columns) if any(test(at) for test in is_lever))
        model = replace(model, gates=gates, levers=levers)
        fixed = {*levers, *(gate.column for gate in gates)}
        free = [column for column in flags if column not in fixed]
        return (
            with_patterns(model, self.proposal.calendar.periods, free) if model.is_robust else model
        )

    def _pruned(self) -> Decomposition:
        """Without the terms that nothing speaks for.

        A series that training never saw may still have a season of its own.
        """
        coefficients = self.model.coefficients
        is_season = np.array([term.is_season for term in self.terms], dtype=bool)
        has_own = self.own_evidence > _SHRINKAGE.least_own_evidence
        weights: Floats = coefficients.own_weights * (has_own | is_season)[:, None]
        if self.n_series < 2:
            weights = priors.first_weights([_SHRINKAGE.searched_doubt]) * is_season[:, None]
        is_kept = has_own | is_season | (self.shared_evidence > _SHRINKAGE.least_evidence)
        # Holidays that are just like weekends need no term, but a reader looks for their rows.
        is_kept |= np.array([term.basis == DayShare("holiday") for term in self.terms], dtype=bool)
        is_kept |= np.array([bool(term.given) for term in self.terms], dtype=bool)
        kept = replace(coefficients, own_weights=weights).only(is_kept)
        columns = columns_of(self.terms, is_kept)
        errors = standard_errors(self.precision[np.ix_(columns, columns)])
        errors[:, given_coefficients(kept.terms)[0]] = 0.0
        return replace(self.model, coefficients=replace(kept, errors=errors))


def _with_shortcuts(model: Decomposition, periods: SeasonalPeriods) -> Decomposition:
    """What a panel of many series has taught makes the fit of each one cheaper.

    It starts from the panel's typical dynamics, so most series settle in one round. And the shared
    effects hold the long history, so its own come from its last few years.
    """
    first, second = model.rounds
    history = max(_SET.own_years * periods.year, _SET.own_steps, round(8 * periods.period))
    return replace(
        model,
        preparation=replace(model.preparation, history=min(history, model.preparation.history)),
        settings=replace(model.settings, neutral=priors.typical_dynamics(model.settings)),
        rounds=(first, replace(second, least_own_size=_SET.least_own_size)),
    )
