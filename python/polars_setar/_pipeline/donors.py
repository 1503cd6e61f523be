"""The known series that a new one borrows its forecasts from, and what they foretell for it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polars_setar._data.frames.horizon import Horizon, complete_horizon
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.new_series import NewSeries
from polars_setar._data.frames.notes import Notes
from polars_setar._data.frames.state import SeriesState
from polars_setar._data.panel import Flags, Floats, Future, Ints, Panel
from polars_setar._kernels import series_keys
from polars_setar._models.decomposition.model import Decomposition
from polars_setar._models.intervals.outlook import Outlook
from polars_setar._models.origins import Origins
from polars_setar._native.runtime import Runtime
from polars_setar._predict.forecaster import Forecaster

# A larger group is represented by this many series, evenly spread over its sizes.
_MOST_DONORS = 250
# Donors times steps that are forecast at a time, which bounds the memory.
_BLOCK_CELLS = 2**19


class Borrowed(NamedTuple):
    """Forecasts for some new series. Those with the same donors and horizon share a case."""

    series: Ints
    cases: Ints
    """For each of those series, its case."""
    n_donors: int
    origins: Origins
    """A row for each donor of each case."""
    outlook: Outlook


class Lender(NamedTuple):
    """The known series."""

    layout: Layout
    state: SeriesState
    forecaster: Forecaster
    origins: Origins

    def lend(
        self, new: NewSeries, horizon: Horizon, notes: Notes, runtime: Runtime
    ) -> Iterator[Borrowed]:
        """Each donor is forecast over the new series' horizon, with the new series' covariates."""
        is_on_sale = horizon.ticks >= new.launches[:, None]
        for part in self._lend(new, horizon, notes, runtime):
            yield part if is_on_sale[part.series].all() else _from_launch(part, is_on_sale)

    def _lend(
        self, new: NewSeries, horizon: Horizon, notes: Notes, runtime: Runtime
    ) -> Iterator[Borrowed]:
        future = self._future(new.state, horizon, 0)
        for series, donors in self._groups(new, notes):
            yield from self._forecast(series, np.tile(donors, (len(series), 1)), future, 0, runtime)

        # One that ended earlier is first forecast up to the same point of its season.
        followers = np.flatnonzero(new.like >= 0)
        followed, ratios = self._stand_ins(new.like[followers])
        behind = self.layout.timeline.steps_until(
            self.state.anchors.take(followed), horizon.ticks[followers, 0]
        )
        leads = (behind - 1).clip(0) % self.forecaster.season
        for lead in np.unique(leads).tolist():
            longer, has_it = self._future(new.state, horizon, lead), leads == lead
            for ratio in np.unique(ratios[has_it]).tolist():
                rows = has_it & (ratios == ratio)
                parts = self._forecast(
                    followers[rows], followed[rows, None], longer, lead, runtime, is_like=True
                )
                yield from (part if ratio == 1 else _times(part, ratio) for part in parts)

    @property
    def _living_sizes(self) -> Floats:
        """Of the series that have stopped, and zero for the others. Format 3 kept none."""
        return self.origins.states.get("young/living_size", np.zeros(len(self.origins.lengths)))

    def _are_current(self) -> Flags:
        """The series that run to the panel's end and, unless none does, still sell."""
        state = self.state
        ends = self.layout.timeline.times(state.anchors, np.zeros(1, dtype=np.int64))
        is_current: Flags = state.has_values & (ends == ends[state.has_values].max())
        is_alive = is_current & (self._living_sizes == 0)
        if self.forecaster.young:
            is_alive &= self.origins.states["effects/extents"].any(axis=1)
        return is_alive if is_alive.any() else is_current

    def _stand_ins(self, followed: Ints) -> tuple[Ints, Floats]:
        """A series that has stopped has no forecast to lend. The current one that is nearest to its
        size while it lived stands in, times the ratio of their sizes."""
        followed, ratios = followed.copy(), np.ones(len(followed))
        sizes = self.origins.states["effects/level"]
        alive = np.flatnonzero(self._are_current() & (self._living_sizes == 0) & (sizes > 0))
        stopped = np.flatnonzero(self._living_sizes[followed] > 0)
        if len(alive) and len(stopped):
            alive = alive[np.argsort(sizes[alive], kind="stable")]
            wanted = self._living_sizes[followed[stopped]]
            borders = np.sqrt(sizes[alive[1:]] * sizes[alive[:-1]])
            followed[stopped] = alive[borders.searchsorted(wanted)]
            ratios[stopped] = wanted / sizes[followed[stopped]]
        return followed, ratios

    def _groups(self, new: NewSeries, notes: Notes) -> Iterator[tuple[Ints, Ints]]:
        """New series without a `like` that have the same static values, and their donors."""
        state, infos = self.state, self.layout.infos_of("static")
        is_current = self._are_current()
        sizes = self.origins.tails.mean(axis=1)
        by_size = np.lexsort((series_keys(state.ids.texts()), sizes))
        # Categories first, since a number is seldom shared.
        order = sorted(range(len(infos)), key=lambda at: infos[at].levels is None)

        unnamed = np.flatnonzero(new.like < 0)
        if not len(unnamed):
            return
        kinds, kind_of = _distinct_rows(new.state.static[:, unnamed].T)
        for kind, first in enumerate(unnamed[kinds]):
            is_donor: Flags = is_current
            for at in order:
                is_alike = is_donor & (state.static[at] == new.state.static[at, first])
                if infos[at].levels is None and self.forecaster.young:
                    is_alike = _nearest(state.static[at], new.state.static[at, first], is_donor)
                if is_alike.any():
                    is_donor = is_alike
                elif infos[at].levels is not None:
                    remark = (
                        f"some of new_series share their static values with no current series, so "
                        f"{infos[at].name!r} was ignored for them"
                    )
                    notes.remarks += [remark] if remark not in notes.remarks else []
            donors = by_size[is_donor[by_size]]
            n_donors = min(len(donors), _MOST_DONORS)
            picks = ((np.arange(n_donors) + 0.5) * len(donors) / n_donors).astype(np.int64)
            yield unnamed[kind_of == kind], donors[picks]

    def _future(self, state: SeriesState, horizon: Horizon, lead: int) -> Future:
        """With `lead` more steps in front, which have the covariates of the first."""
        layout, h = self.layout, horizon.ticks.shape[1]
        beyond = horizon.beyond()
        if lead:
            steps = np.arange(1 - lead, h + 1, dtype=np.int64)
            ticks = layout.timeline.times(state.anchors.take(np.s_[:, None]), steps)
            covariates = horizon.columns[: len(layout.spec.covariates)]
            covariates = [np.pad(column, ((0, 0), (lead, 0)), "edge") for column in covariates]
            horizon = complete_horizon(layout, state, ticks, covariates, Notes.none(len(ticks)))
        return Future(h + lead, horizon.columns, horizon.times(), beyond)

    def _forecast(
        self,
        series: Ints,
        donors: Ints,
        future: Future,
        lead: int,
        runtime: Runtime,
        *,
        is_like: bool = False,
    ) -> Iterator[Borrowed]:
        """`donors` has a row for each of the new series."""
        own, n_donors = future.take(series), donors.shape[1]
        assert own.times is not None, "AutoSetar asks for the times"
        varying = [column for column in own.columns if column.ndim == 2]
        firsts, case_of = _distinct_rows(
            np.column_stack([donors[:, 0], own.times.index, *varying, *own.beyond])
        )
        per_block = max(_BLOCK_CELLS // (n_donors * future.h), 1)
        static = [at for at, info in enumerate(self.layout.infos) if info.kind == "static"]
        for start in range(0, len(firsts), per_block):
            cases = firsts[start : start + per_block]
            rows, ahead = donors[cases].reshape(-1), own.take(cases.repeat(n_donors))
            columns = list(ahead.columns)
            for at, values in zip(static, self.state.static, strict=True):
                columns[at] = values[rows]
            ahead, origins = ahead._replace(columns=columns), self.origins.take(rows)
            if not is_like:
                origins = self._centred(origins, ahead)
            outlook = self.forecaster.predict(origins, ahead, runtime, is_point_only=False)[0]
            is_here = (case_of >= start) & (case_of < start + per_block)
            outlook = outlook.take(np.s_[:, lead:])
            yield Borrowed(series[is_here], case_of[is_here] - start, n_donors, origins, outlook)

    def _centred(self, origins: Origins, future: Future) -> Origins:
        """A price acts relative to its usual size, which for a new item is its own planned mean."""
        effects = self.forecaster.effects
        assert isinstance(effects, Decomposition), "check_can_lend refuses any other"
        planned = Panel.of_rows(
            np.zeros((len(origins.lengths), future.h)), self.layout.infos, future.columns
        )
        centres = origins.states["effects/centres"].copy()
        for at, scale in enumerate(effects.scales):
            if scale.is_relative and self.layout.infos[scale.column].kind == "covariate":
                centres[:, at] = scale.centres(planned)
        return replace(origins, states=origins.states | {"effects/centres": centres})


def _nearest(values: Floats, wanted: float, is_donor: Flags) -> Flags:
    """The k nearest neighbours among n donors, with their ties, where k is half the root of n.

    Positive numbers, such as areas, are compared by their ratio.
    """
    is_donor = is_donor & ~np.isnan(values)
    if np.isnan(wanted) or not is_donor.any():
        return np.zeros(len(values), dtype=np.bool_)
    known = values[is_donor]
    is_positive = wanted > 0 and known.min() > 0
    distances = np.abs(np.log(known / wanted) if is_positive else known - wanted)
    k = math.ceil(math.sqrt(len(known)) / 2)
    is_donor[is_donor] = distances <= np.sort(distances)[k - 1]
    return is_donor


def _times(part: Borrowed, ratio: float) -> Borrowed:
    """As if the donors were this many times as large."""
    point, disagreement, lows, highs, noise = part.outlook
    outlook = Outlook(ratio * point, ratio * disagreement, ratio * lows, ratio * highs, noise)
    states = dict(part.origins.states)
    for name in states.keys() & {"distribution/record", "distribution/fall", "distribution/rise"}:
        states[name] = ratio * states[name]
    return part._replace(origins=replace(part.origins, states=states), outlook=outlook)


def _from_launch(part: Borrowed, is_on_sale: Flags) -> Borrowed:
    """With nothing before each series' launch, which also parts the cases."""
    is_on_sale = is_on_sale[part.series]
    firsts, cases = _distinct_rows(np.column_stack([part.cases, is_on_sale]))
    rows = (part.cases[firsts, None] * part.n_donors + np.arange(part.n_donors)).reshape(-1)
    is_open = is_on_sale[firsts].repeat(part.n_donors, axis=0)
    outlook = Outlook(*(np.where(is_open, each, 0.0) for each in part.outlook.take(rows)))
    return Borrowed(part.series, cases, part.n_donors, part.origins.take(rows), outlook)


def _distinct_rows(table: Floats) -> tuple[Ints, Ints]:
    """The first row of each kind, and each row's kind. NaN equals NaN."""
    filled = np.column_stack([np.zeros(len(table)), np.nan_to_num(table, nan=np.inf)])
    _, firsts, kinds = np.unique(filled, axis=0, return_index=True, return_inverse=True)
    return firsts, kinds.reshape(-1)
