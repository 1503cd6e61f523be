"""The known series that a new one borrows its forecasts from, and what they foretell for it."""

from __future__ import annotations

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
        future = self._future(new.state, horizon, 0)
        for series, donors in self._groups(new, notes):
            yield from self._forecast(series, np.tile(donors, (len(series), 1)), future, 0, runtime)

        # One that ended earlier is first forecast up to the same point of its season.
        followers = np.flatnonzero(new.like >= 0)
        followed = new.like[followers]
        behind = self.layout.timeline.steps_until(
            self.state.anchors.take(followed), horizon.ticks[followers, 0]
        )
        leads = (behind - 1).clip(0) % self.forecaster.season
        for lead in np.unique(leads).tolist():
            longer, has_it = self._future(new.state, horizon, lead), leads == lead
            yield from self._forecast(
                followers[has_it], followed[has_it, None], longer, lead, runtime, is_like=True
            )

    def _groups(self, new: NewSeries, notes: Notes) -> Iterator[tuple[Ints, Ints]]:
        """New series without a `like` that have the same static values, and their donors."""
        state, infos = self.state, self.layout.infos_of("static")
        ends = self.layout.timeline.times(state.anchors, np.zeros(1, dtype=np.int64))
        is_current = state.has_values & (ends == ends[state.has_values].max())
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


def _distinct_rows(table: Floats) -> tuple[Ints, Ints]:
    """The first row of each kind, and each row's kind. NaN equals NaN."""
    filled = np.column_stack([np.zeros(len(table)), np.nan_to_num(table, nan=np.inf)])
    _, firsts, kinds = np.unique(filled, axis=0, return_index=True, return_inverse=True)
    return firsts, kinds.reshape(-1)
