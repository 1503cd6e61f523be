"""The structural model: value + offset = level x exp(effects), with disturbances set aside."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from polars_setar import _kernels
from polars_setar._checks import require
from polars_setar._data.panel import Arrays, ColumnInfo, Flags, Floats, Future, Ints, Panel
from polars_setar._models.anomalies import Anomalies
from polars_setar._models.decomposition import findings
from polars_setar._models.decomposition.amounts import Amounts, Preparation
from polars_setar._models.decomposition.changes import Change, ChangePrior, Pattern
from polars_setar._models.decomposition.checks import check_filter
from polars_setar._models.decomposition.closures import Bits, Gate, are_closed, find_closed
from polars_setar._models.decomposition.coefficients import Coefficients
from polars_setar._models.decomposition.late_shifts import LateShifts
from polars_setar._models.decomposition.mix import Mix
from polars_setar._models.decomposition.outages import Outages
from polars_setar._models.decomposition.reading import Reading, as_parts, names_of
from polars_setar._models.decomposition.refitting import follow_changes, follow_late_shifts
from polars_setar._models.decomposition.scales import ColumnScale, carried_forward, scaled
from polars_setar._models.decomposition.table import effect_rows
from polars_setar._models.decomposition.terms import LARGEST_EFFECT, effects_of, moved, regressors
from polars_setar._models.effects import EffectRow, Effects, Inputs, Parts, View
from polars_setar._native.decomposition import LAST_OF_RUN, FilterSettings, Round, SeriesFits, Work
from polars_setar._native.runtime import Runtime


class Factors(NamedTuple):
    """Puts the effects of a horizon back. The arrays are (series, steps)."""

    factors: Floats
    offsets: Floats
    is_closed: Flags
    of_levers: Floats | None
    """The part of the factors that is taken out of the `"whole"` view too."""

    def __call__(self, values: Floats, view: View = "lagged") -> Floats:
        if view == "whole":
            if self.of_levers is None:
                return values
            return (values + self.offsets) * self.of_levers - self.offsets
        return np.where(self.is_closed, 0.0, (values + self.offsets) * self.factors - self.offsets)


def _latest_means(panel: Panel, values: Floats, spans: Ints | int) -> Floats:
    """Of each series' last so many rows, or of all its rows if those are holes."""
    is_late = np.arange(len(values)) >= panel.per_row(panel.ends - spans)
    latest = panel.means(np.where(is_late, values, np.nan))
    return np.asarray(np.nan_to_num(np.where(np.isnan(latest), panel.means(values), latest)))


class Prepared(NamedTuple):
    """The latest rows of a history, since each series' launch, with their columns scaled."""

    panel: Panel
    amounts: Amounts
    centres: Floats
    closed: Bits
    is_closed: Flags
    """For each row. The amounts have a hole there."""
    launches: Ints
    """For each series, the leading zeros that were left out."""
    outages: Ints = np.zeros(0, dtype=np.int64)
    """The rows of runs of zeros that were set aside. The amounts have holes there too."""

    @property
    def footing(self) -> Arrays:
        """What other rows of the same series need, to be prepared alike."""
        _, offsets, sizes = self.amounts
        return {"centres": self.centres, "closed": self.closed, "offset": offsets, "size": sizes}


class Fitted(NamedTuple):
    """Each series, fitted under the shared effects."""

    prepared: Prepared
    fits: SeriesFits
    own: Floats
    changes: list[Change]
    """For each of the model's patterns."""


@dataclass(frozen=True)
class Decomposition(Effects):
    """`_fit/settings.py` gives the values and reasons of the plain numbers."""

    kind = "decomposition"

    step_days: float
    """Zero if the time has no calendar."""
    has_days_off: bool
    """Whether its holidays are those of a country."""
    preparation: Preparation
    scales: tuple[ColumnScale, ...]
    coefficients: Coefficients
    settings: FilterSettings
    rounds: tuple[Round, ...]
    closed_below: float
    largest_rise: float
    least_anomaly: float
    far_share: float
    slope_caution: float
    longest_episode: int
    """In steps. Two shifts that cancel within this are listed as one run of spikes or dips."""
    outages: Outages | None = None
    patterns: tuple[Pattern, ...] = ()
    change_prior: ChangePrior | None = None
    late_shifts: LateShifts | None = None
    gates: tuple[Gate, ...] = ()
    levers: tuple[int, ...] = ()
    """The columns, such as a price, that act through their effect alone. No member sees them."""

    @property
    def columns(self) -> frozenset[int]:
        read = {each.column for term in self.coefficients.terms for each in term.inputs}
        return frozenset(read | {gate.column for gate in self.gates})

    @property
    def looks_ahead(self) -> bool:
        inputs = (each for term in self.coefficients.terms for each in term.inputs)
        return any(each.lag < 0 or each.age == LAST_OF_RUN for each in inputs)

    @property
    def is_robust(self) -> bool:
        return any(each.disturbances for each in self.rounds)

    @cached_property
    def _memory(self) -> int:
        """The rows of the covariates before a horizon that its effects read."""
        inputs = (each for term in self.coefficients.terms for each in term.inputs)
        return max([0, *(each.memory for each in inputs)])

    def prepare(
        self, raw: Panel, runtime: Runtime, exempt: Flags, known: Arrays | None = None
    ) -> Prepared:
        launches = self.preparation.launches(raw, runtime) * ~exempt
        latest = self.preparation.latest(raw, launches)
        panel, centres = scaled(latest, self.scales, known["centres"] if known else None)
        closings = self.preparation.closings
        closed = known["closed"] if known else find_closed(closings, panel, runtime)
        closed = closed * ~exempt[:, None]
        open_rows, is_closed = panel, np.zeros(len(panel.values), dtype=np.bool_)
        if closed.any() and panel.times:
            series = panel.per_row(np.arange(panel.n_series))
            is_closed = are_closed(closings, closed, series, panel.times)
            open_rows = replace(panel, values=np.where(is_closed, np.nan, panel.values))
        amounts = self.preparation.amounts(open_rows, exempt, known)
        return Prepared(panel, amounts, centres, closed, is_closed, launches)

    def remove(
        self, raw: Panel, runtime: Runtime, exempt: Flags | None = None, known: Arrays | None = None
    ) -> Inputs:
        exempt = np.zeros(raw.n_series, dtype=np.bool_) if exempt is None else exempt
        fitted = self.fit_all(self.prepare(raw, runtime, exempt, known), runtime, known)
        prepared, fits, own, changes = fitted
        inputs = self.inputs(prepared, fits, own, runtime)
        of_changes = {f"change_{at}": change.after for at, change in enumerate(changes)}
        panel, amounts = prepared.panel, prepared.amounts
        found = [
            findings.before_launch(raw, prepared.launches),
            findings.disturbances(
                panel, amounts, fits, self.least_anomaly, self.longest_episode, prepared.outages
            ),
            findings.outages(panel, amounts, fits, prepared.outages),
            *findings.changes(panel, self.patterns, changes, self.least_anomaly),
        ]
        return inputs._replace(
            lengths=raw.lengths - prepared.launches,
            state=inputs.state | of_changes,
            anomalies=Anomalies.merge(found),
        )

    def fit_all(
        self,
        prepared: Prepared,
        runtime: Runtime,
        known: Arrays | None = None,
        *,
        goes_on: bool = False,
    ) -> Fitted:
        """`known` is as for `remove`."""
        panel, coefficients = prepared.amounts.panel, self.coefficients
        own = known["own"] if known else np.zeros((panel.n_series, coefficients.n_own))
        given = self.effects_of(panel, coefficients.of_series(panel.columns, own), runtime)
        prepared = self.without_outages(prepared, given, runtime)
        panel = prepared.amounts.panel
        rounds = tuple(replace(r, own_effects=r.own_effects and not known) for r in self.rounds)
        fits = self.fit_series(panel, given, rounds, runtime, goes_on=goes_on)
        own = own if known else self.own_of(fits)
        changes = follow_changes(self, panel, fits, runtime)
        follow_late_shifts(self, panel, fits, runtime)
        return Fitted(prepared, fits, own, changes)

    def without_outages(self, prepared: Prepared, effects: Floats, runtime: Runtime) -> Prepared:
        """`effects` has what is known for each row, so that an expected zero is no outage."""
        amounts = prepared.amounts.panel
        if self.outages is None or not len(rows := self.outages.find(amounts, effects, runtime)):
            return prepared
        values = amounts.values.copy()
        values[rows] = np.nan
        with_holes = prepared.amounts._replace(panel=replace(amounts, values=values))
        return prepared._replace(amounts=with_holes, outages=rows)

    def own_of(self, fits: SeriesFits) -> Floats:
        return fits.own.reshape(len(fits.level), self.coefficients.n_own)

    def fit_series(
        self,
        amounts: Panel,
        given: Floats,
        rounds: Sequence[Round],
        runtime: Runtime,
        *,
        estimates: tuple[Floats, Floats] | None = None,
        goes_on: bool = False,
        concludes: bool = True,
    ) -> SeriesFits:
        """`given` has each row's known effects, and `estimates` those of a fit to go on from.

        Only a fit that `goes_on` returns its estimates, and one that `concludes` its remainder.
        """
        assert amounts.times is not None, "a model with effects asks for the times"
        terms, prior = self.coefficients.own_terms, self.coefficients.own_prior
        work = Work(amounts, regressors(terms, amounts.times), given, estimates, self.settings)
        ages = [term.least_age for term in terms]
        found = _kernels.fit_series(
            runtime.runner, work, prior, ages, tuple(rounds), (goes_on, concludes)
        )
        return SeriesFits(**found)

    def effects_of(self, panel: Panel, coefficients: Floats, runtime: Runtime) -> Floats:
        """For each row, in logarithms, from each series' coefficients."""
        return effects_of(self.coefficients.terms, panel, coefficients, runtime)

    def shared_effects(self, panel: Panel, runtime: Runtime) -> Floats:
        """The same for those of the panel and its groups alone."""
        no_own = np.zeros((panel.n_series, self.coefficients.n_own))
        return self.effects_of(panel, self.coefficients.of_series(panel.columns, no_own), runtime)

    def _lever_factors(self, panel: Panel, coefficients: Floats, runtime: Runtime) -> Floats:
        terms = self.coefficients.terms
        own = [term for term in terms if term.inputs and term.inputs[0].column in self.levers]
        return np.exp(effects_of(own, panel, moved(coefficients, terms, own), runtime))

    def inputs(self, prepared: Prepared, fits: SeriesFits, own: Floats, runtime: Runtime) -> Inputs:
        """The members' views, in the units of the values, and what a forecast needs later."""
        panel, (amounts, offsets, sizes) = prepared.panel, prepared.amounts
        own = np.ascontiguousarray(own)
        factors = np.where(np.isnan(amounts.values), np.nan, fits.factors)
        # Factors are brought to a mean of 1, so that the remainder has the size of the values.
        mean_factor = np.nan_to_num(panel.means(factors), nan=1.0)
        plain = fits.remainder * panel.per_row(sizes * mean_factor)
        whole = panel.values - np.nan_to_num(fits.outliers) * panel.per_row(sizes)
        whole[prepared.outages] = np.nan
        if self.levers:
            coefficients = self.coefficients.of_series(panel.columns, own) * (sizes > 0)[:, None]
            of_levers = self._lever_factors(panel, coefficients, runtime)
            whole = (whole + panel.per_row(offsets)) / of_levers - panel.per_row(offsets)
        if offsets.any():
            plain -= panel.per_row(offsets)
        if not sizes.all():
            np.copyto(plain, panel.values, where=panel.per_row(sizes == 0))
        level = sizes * mean_factor * np.exp(fits.level.clip(-LARGEST_EFFECT, LARGEST_EFFECT))
        level = np.minimum(level, self.largest_rise * np.nan_to_num(panel.maxima(plain) + offsets))
        # The filter is Gaussian, and the rarer a series' sales, the more a plain mean is trusted.
        sales, span = np.sign(amounts.values.clip(0)), self.settings.likelihood_span
        selling = np.where(sizes > 0, _latest_means(panel, sales, span), 1.0)
        if (selling < 1).any():
            spans = np.ceil(self.settings.starting_window / selling.clip(1e-9)).astype(np.int64)
            level = selling * level + (1 - selling) * (_latest_means(panel, plain, spans) + offsets)
        # The link leaves a trace of a series that has stopped.
        has_stopped = (level < self.closed_below * sizes) & (offsets == 0)
        has_stopped &= panel.tails(panel.values, 1)[:, 0] == 0
        if has_stopped.any():
            is_trace = plain < panel.per_row(self.closed_below * sizes * has_stopped)
            plain[is_trace] = whole[is_trace] = 0.0
        filled = plain
        if prepared.is_closed.any() or len(prepared.outages):
            is_filled = prepared.is_closed.copy()
            is_filled[prepared.outages] = True
            filled = np.where(is_filled, carried_forward(plain, panel), plain)

        lower, upper = np.sort([fits.if_lasting, fits.if_passing], axis=0)
        # The slope is drawn to zero by its own standard error.
        evidence = fits.slope**2 / (fits.slope_variance + 1e-200)
        trust = evidence / (evidence + self.slope_caution + 1e-300)
        state = prepared.footing | {
            "own": own,
            "is_fitted": 1.0 * (sizes > 0),
            "mean_factor": mean_factor,
            "highest_factor": np.nan_to_num(panel.maxima(factors)) / mean_factor,
            "level": level * ~has_stopped,
            "slope": fits.slope * trust * selling,
            "slope_evidence": evidence * selling,
            "last_slope": fits.slope * selling,
            "transient": fits.transient * selling,
            "persistence": fits.persistence,
            "fall": level * (1 - lower).clip(0),
            "rise": level * (upper - 1).clip(0),
            "upset": np.abs(fits.if_lasting - 1),
        }
        for at, gate in enumerate(self.gates):
            state[f"gate_{at}"] = 1.0 * gate.explains(panel, prepared.is_closed)
        for column in sorted(self.columns):
            state[f"column_{column}"] = panel.tails(panel.columns[column], self._memory)
        return Inputs(
            whole=replace(panel, values=whole),
            lagged=replace(panel, values=filled),
            plain=replace(panel, values=plain),
            lengths=panel.lengths,
            state=state,
            anomalies=Anomalies.none(),
        )

    def _horizon(
        self, state: Arrays, infos: tuple[ColumnInfo, ...], future: Future
    ) -> tuple[list[Floats], Panel]:
        """The scaled columns, and a panel of them that has the rows before and after too."""
        assert future.times is not None, "a model with effects asks for the times"
        columns, memory = list(future.columns), self._memory
        following = [future.following(at) for at in range(len(columns))]
        for scale, centres in zip(self.scales, state["centres"].T, strict=True):
            at = scale.column
            if columns[at].ndim == 1:
                columns[at] = scale.apply(columns[at], centres)
            else:
                columns[at] = scale.apply(columns[at], centres[:, None])
                following[at] = scale.apply(following[at], centres[:, None])
        longer = list(columns)
        for at, column in enumerate(columns):
            if column.ndim == 2:
                before = state.get(f"column_{at}", np.zeros((len(column), memory)))
                before = np.where(np.isnan(before), column[:, :1], before)
                longer[at] = np.hstack([before, column, following[at]])
        index = np.pad(future.times.index, ((0, 0), (memory, 1)), "edge")
        panel = Panel.of_rows(np.zeros(index.shape), infos, longer)
        return columns, replace(panel, times=replace(future.times, index=index))

    def _steps_of(self, effects: Floats, h: int) -> Floats:
        """(series, steps), from the rows of a horizon's panel."""
        return effects.reshape(-1, self._memory + h + 1)[:, self._memory : -1]

    def ahead(
        self, state: Arrays, infos: tuple[ColumnInfo, ...], future: Future, runtime: Runtime
    ) -> tuple[list[Floats], Factors]:
        columns, horizon = self._horizon(state, infos, future)
        coefficients = self.coefficients.of_series(horizon.columns, state["own"])
        logs = self._steps_of(self.effects_of(horizon, coefficients, runtime), future.h)
        whole = np.exp(sum(self._changes_ahead(state, columns, future), logs))
        whole /= state["mean_factor"][:, None]
        whole = np.minimum(whole, self.largest_rise * state["highest_factor"][:, None].clip(1))

        is_fitted, offsets = state["is_fitted"][:, None] > 0, state["offset"][:, None]
        is_closed = is_fitted & (offsets == 0) & (whole < self.closed_below)
        if future.times:
            series = np.arange(len(whole))[:, None]
            closings = self.preparation.closings
            is_closed_time = are_closed(closings, state["closed"], series, future.times)
            # Where a flag has marked a series' closed times so far, the plan says which are next.
            for at, gate in enumerate(self.gates):
                is_planned = state[f"gate_{at}"][:, None] > 0
                is_closed_time = np.where(is_planned, gate.is_shut(columns), is_closed_time)
            is_closed |= is_closed_time
        for gate in self.gates:
            is_closed |= is_fitted & gate.is_shut(columns)
        of_levers = None
        if self.levers:
            of_levers = self._lever_factors(horizon, coefficients * is_fitted, runtime)
            of_levers = self._steps_of(of_levers, future.h)
        return columns, Factors(np.where(is_fitted, whole, 1.0), offsets, is_closed, of_levers)

    def _changes_ahead(self, state: Arrays, columns: list[Floats], future: Future) -> list[Floats]:
        """For each pattern, what its change adds to each step's effects."""
        assert future.times is not None, "a model with effects asks for the times"
        steps = future.times.steps[future.times.index]
        return [
            np.take_along_axis(state[f"change_{at}"], pattern.slots(steps, columns), axis=1)
            for at, pattern in enumerate(self.patterns)
        ]

    def name_of(self, pattern: Pattern, infos: Sequence[ColumnInfo]) -> str:
        """The part that a change in this pattern is shown in."""
        terms = self.coefficients.terms
        by_term = zip(terms, names_of(terms, infos), strict=True)
        return next(name for term, name in by_term if pattern.is_of(term))

    def part_names(self, infos: Sequence[ColumnInfo]) -> list[str]:
        return list(dict.fromkeys(names_of(self.coefficients.terms, infos)))

    def parts(
        self,
        state: Arrays,
        infos: tuple[ColumnInfo, ...],
        future: Future,
        forecast: Floats,
        runtime: Runtime,
    ) -> Parts:
        columns, horizon = self._horizon(state, infos, future)
        coefficients = self.coefficients.of_series(horizon.columns, state["own"])
        coefficients *= state["is_fitted"][:, None]
        found = Reading(
            self.coefficients, self.scales, self.step_days, self.has_days_off, infos, runtime
        )
        logs = {n: self._steps_of(each, future.h) for n, each in found.parts(horizon, coefficients)}
        changes = self._changes_ahead(state, columns, future)
        for pattern, added in zip(self.patterns, changes, strict=True):
            logs[self.name_of(pattern, infos)] += added
        is_closed = self.ahead(state, infos, future, runtime)[1].is_closed
        return as_parts(forecast, logs, state["offset"], is_closed)

    def rows(self, state: Arrays, infos: Sequence[ColumnInfo], static: Floats) -> list[EffectRow]:
        found = Reading(
            self.coefficients,
            self.scales,
            self.step_days,
            self.has_days_off,
            tuple(infos),
            Runtime(1, False),
        )
        is_fitted = state["is_fitted"] > 0
        # Most series have the one form or the other, and the table takes that.
        are_shifts = is_fitted.any() and np.median(state["offset"][is_fitted]) > 0
        level = float(np.median(state["level"][is_fitted])) if are_shifts else None
        mix = Mix.of(self.coefficients, state, infos, static)
        return effect_rows(found, mix, self.closed_below, level)

    def is_closed(self, state: Arrays) -> Flags:
        return np.asarray(state["closed"].any(axis=1))

    def far_values(
        self, state: Arrays, infos: Sequence[ColumnInfo], columns: Sequence[Floats]
    ) -> Iterator[tuple[Flags, str]]:
        for scale, centres in zip(self.scales, state["centres"].T, strict=True):
            if scale.column not in self.columns or infos[scale.column].kind != "covariate":
                continue
            values = scale.unheld(columns[scale.column], centres[:, None])
            beyond = np.fmax(scale.low - values, values - scale.high)
            if (is_far := beyond > self.far_share * (scale.high - scale.low)).any():
                farthest = values[is_far][beyond[is_far].argmax()]
                detail = scale.far_value(infos[scale.column].name, farthest)
                yield np.asarray(is_far.any(axis=1)), detail

    def check(self, infos: Sequence[ColumnInfo]) -> None:
        self.preparation.check()
        for scale in self.scales:
            scale.check(infos)
        self.coefficients.check(infos)
        check_filter(self.settings)
        require(self.columns <= set(range(len(infos))), "a column")
        numeric = {at for at in self.columns if infos[at].levels is None}
        require(numeric <= {scale.column for scale in self.scales}, "a column's scale")
        require(self.step_days == 0 or 1 / 1441 < self.step_days < 1e12, "the length of a step")
        require(self.longest_episode >= 0, "the longest episode")
        if self.outages:
            self.outages.check()
        require(bool(self.patterns) == bool(self.change_prior), "the prior of a change")
        if self.change_prior:
            self.change_prior.check()
        if self.late_shifts:
            self.late_shifts.check()
        for pattern in self.patterns:
            pattern.check(infos)
            require(any(map(pattern.is_of, self.coefficients.terms)), "a pattern's terms")
        covariates = {at for at, info in enumerate(infos) if info.kind == "covariate"}
        require({*self.levers, *(g.column for g in self.gates)} <= covariates, "a column's role")
        require(len(self.rounds) <= 20, "the number of rounds")
        require(0 <= self.closed_below < 1 <= self.largest_rise <= 1e6, "a limit of the effects")
        shares = (self.least_anomaly, self.far_share, self.slope_caution)
        require(0 <= min(shares) <= max(shares) <= 1e6, "a setting of the effects")
