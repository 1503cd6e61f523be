"""The structural model before it has learnt anything: its terms, scales and priors."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from polars_setar import _kernels
from polars_setar._data.frames.layout import Layout
from polars_setar._data.panel import Floats, Panel, Times
from polars_setar._fit.decomposition.calendar_terms import CalendarTerms
from polars_setar._fit.decomposition.covariate_terms import (
    CovariateTerms,
    for_elasticity,
    survey_numbers,
)
from polars_setar._fit.decomposition.knowledge import by_column
from polars_setar._fit.decomposition.priors import VARIANCES, candidate_dynamics
from polars_setar._fit.frequency import SeasonalPeriods
from polars_setar._fit.screening import Screened
from polars_setar._fit.settings import SETTINGS
from polars_setar._limits import MAX_HOLIDAY_WINDOW
from polars_setar._models.decomposition.amounts import Preparation
from polars_setar._models.decomposition.bases import DayShare
from polars_setar._models.decomposition.closures import Closing
from polars_setar._models.decomposition.coefficients import Coefficients
from polars_setar._models.decomposition.days import YEAR_DAYS
from polars_setar._models.decomposition.model import Decomposition
from polars_setar._models.decomposition.outages import Outages
from polars_setar._models.decomposition.terms import Term
from polars_setar._models.options import AutoSetar
from polars_setar._native.decomposition import FilterSettings, Round
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards
from polars_setar._native.stats import PanelStats

_SET = SETTINGS.effects


@dataclass(frozen=True)
class Proposal:
    model: Decomposition
    """With no terms yet."""
    calendar: CalendarTerms
    covariates: CovariateTerms

    @classmethod
    def of(
        cls, shards: Shards, layout: Layout, periods: SeasonalPeriods, options: AutoSetar
    ) -> Proposal:
        robust = options.robust
        stats, spec, infos = PanelStats.of(shards), layout.spec, shards.infos
        length = stats.typical_length
        calendar = CalendarTerms(periods, length, spec.calendar is None, spec.holidays)
        numbers = {n.scale.column: n for n in survey_numbers(shards, int(stats.lengths.sum()))}
        signs = by_column("monotone", options.monotone, infos)
        powers = by_column("elasticities", options.elasticities, infos)
        numbers |= {column: for_elasticity(column, numbers.get(column)) for column in powers}
        kinds = ("covariate", "calendar") if spec.calendar else ("covariate",)
        columns = tuple(
            at
            for at, info in enumerate(infos)
            if info.kind in kinds and (len(info.levels or ()) > 1 or at in numbers)
        )
        nothing = np.zeros((0, len(VARIANCES)))
        model = Decomposition(
            step_days=periods.step_days,
            has_days_off=bool(spec.holidays and spec.holidays.days_off),
            preparation=_preparation(shards, periods, robust),
            scales=tuple(number.scale for number in numbers.values()),
            coefficients=Coefficients(
                (),
                np.zeros(0),
                (),
                VARIANCES,
                nothing,
                _SET.shrinkage.own_sweeps,
                _SET.shrinkage.own_noise_share,
            ),
            settings=_filter_settings(periods, length),
            rounds=(Round(own_effects=True, dynamics=True, disturbances=robust),) * 2,
            closed_below=_SET.closed_below,
            largest_rise=_SET.largest_rise,
            least_anomaly=_SET.least_anomaly,
            far_share=_SET.terms.far_share,
            slope_caution=_SET.filter.slope_caution,
            longest_episode=round(_SET.filter.doubt_settlings * periods.frequency.settling),
            outages=_outages(periods) if robust else None,
        )
        echoes, interaction = periods.frequency.echoes, calendar.interaction
        covariates = CovariateTerms(infos, columns, numbers, echoes, interaction, signs, powers)
        return cls(model, calendar, covariates)

    @property
    def whole_round(self) -> Round:
        return self.model.rounds[0]

    def terms(
        self, times: Times, found: Sequence[Term] | None, screened: Mapping[int, Screened]
    ) -> list[Term]:
        """In the order in which they take credit, with those that a search has `found`.

        `screened` lists the covariates that are worth their details.
        """
        calendar, covariates = self.calendar, self.covariates
        days = [*self._named_holidays(times), *(found or ())]
        if calendar.periods.step_days > 7:
            # In a month a holiday's own day is little, and would only stand in for its run-up.
            days = [] if found is None else [*found, *self._named_holidays(times)]
        listed = [
            *covariates.flags(),
            *calendar.seasons(),
            *covariates.slopes(),
            *calendar.day_types(times),
            *days,
            *calendar.details(),
            *covariates.details(screened),
        ]
        # A term that the history never shows has nothing to learn from.
        shown = (t for t in listed if t.inputs or (t.basis and t.basis.columns(times).any()))
        return list(dict.fromkeys(shown))

    def _named_holidays(self, times: Times) -> list[Term]:
        listing = times.holidays
        terms: list[Term] = []
        if listing is None or self.calendar.periods.frequency.name == "years":
            return []
        for code, name in enumerate(listing.names):
            if DayShare("holiday", name).columns(times).any():
                own = listing.take(listing.name_of == code)
                earliest = own.earliest[own.earliest > -MAX_HOLIDAY_WINDOW].min(initial=0)
                latest = own.latest[own.latest < MAX_HOLIDAY_WINDOW].max(initial=0)
                terms += self.calendar.named_holiday(name, int(earliest), int(latest))
                terms += self.calendar.drift_of(name, times)
        return terms


def _preparation(shards: Shards, periods: SeasonalPeriods, robust: bool) -> Preparation:
    gaps = np.concatenate(shards.map(_mean_gaps))
    return Preparation(
        history=periods.history,
        offset_multiple=_SET.offset_multiple,
        offset_size=_SET.offset_size,
        offset_ramp=_SET.offset_ramp,
        offset_quantile=_SET.offset_quantile,
        launch_gaps=_SET.launch_gaps if robust else 0.0,
        usual_gap=float(np.median(gaps)) if len(gaps) else 0.0,
        closings=tuple(_closings(periods)),
        light_power=_SET.light_power,
    )


def _closings(periods: SeasonalPeriods) -> Iterator[Closing]:
    """Absent rows count for the week, where they are the usual way to record closed hours."""
    shares = (_SET.open_share, _SET.false_share)
    if 0 < periods.step_days <= 1:
        yield Closing("week", round(7 / periods.step_days), _SET.closed_weeks, True, *shares)
    if periods.step_days >= 1 and periods.year and periods.period > 1:
        n_slots = round(YEAR_DAYS / periods.step_days)
        yield Closing("year", n_slots, _SET.closed_years, False, *shares)


def _outages(periods: SeasonalPeriods) -> Outages:
    cycles = {periods.period, periods.week, periods.year / 12, periods.year}
    longer_than_a_step = sorted(float(cycle) for cycle in cycles if cycle > 1)
    return Outages(_SET.outage_chance, _SET.outage_selling, tuple(longer_than_a_step))


def _mean_gaps(panel: Panel, runtime: Runtime) -> Floats:
    """Between the sales of each series that has any."""
    _, n_zeros, n_sales, _ = _kernels.zero_runs(runtime.runner, panel).T
    return np.asarray(n_zeros[n_sales > 0] / n_sales[n_sales > 0])


def _filter_settings(periods: SeasonalPeriods, length: int) -> FilterSettings:
    priors, (*candidates, neutral) = _SET.filter, candidate_dynamics(periods.frequency)
    span = int(np.clip(priors.likelihood_cycles * periods.period, *priors.likelihood_spans))
    return FilterSettings(
        candidates=tuple(candidates),
        log_priors=(-float(np.log(len(candidates))),) * len(candidates),
        neutral=neutral,
        likelihood_span=span,
        likelihood_power=priors.likelihood_power,
        slope_deviation=priors.slope_deviation / length,
        least_deviation=priors.least_deviation,
        half_life=float(max(periods.frequency.half_life, 5 * periods.period)),
        huber=priors.huber,
        poisson_share=priors.poisson_share,
        quiet_share=priors.quiet_share,
        most_quietness=priors.most_quietness,
        zero_amount=priors.zero_amount,
        least_mean=priors.least_mean,
        least_sale_mean=priors.least_sale_mean,
        rare_selling=priors.rare_selling,
        least_step=priors.least_step,
        starting_window=priors.starting_window,
        starting_weight=priors.starting_weight,
        informative_excess=priors.informative_excess,
        thresholds=(priors.threshold, priors.shift_threshold, priors.threshold),
        steepness=priors.steepness,
        least_disturbance=priors.least_disturbance,
        rare_count=priors.rare_count,
        rare_share=priors.rare_share,
        largest_rare_share=priors.largest_rare_share,
        most_passes=priors.most_passes,
        settling=float(periods.frequency.settling),
        turn_settlings=priors.turn_settlings,
        doubt_settlings=priors.doubt_settlings,
        persistence_power=priors.persistence_power,
        selling_share=_SET.terms.selling_share,
        least_own_share=_SET.shrinkage.least_own_share,
        least_own_evidence=_SET.shrinkage.least_own_evidence,
    )
