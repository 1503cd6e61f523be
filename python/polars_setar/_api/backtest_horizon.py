"""What is known over one window of a backtest: its covariates, and afterwards its values."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from polars_setar._data.frames.history import History, encode, encode_rows
from polars_setar._data.frames.horizon import Horizon, complete_horizon
from polars_setar._data.frames.rows import Rows
from polars_setar._data.frames.slots import is_given
from polars_setar._data.panel import ColumnInfo, Flags, Floats, Ints
from polars_setar._errors import InputError
from polars_setar._outside.foreseen import Foreseen
from polars_setar._outside.frames import latest_rows


@dataclass(frozen=True, eq=False)
class Ahead:
    """The steps after each series' cutoff, those of a gap included."""

    rows: Rows
    cutoff: Ints
    ticks: Ints
    """(series, steps)."""
    foreseen: Foreseen | None
    sources: Ints
    """The row of `future` for each step, or -1. It is empty without `future`."""

    @classmethod
    def of(cls, rows: Rows, cutoff: Ints, n_steps: int, foreseen: Foreseen | None) -> Ahead:
        steps = cutoff[:, None] + np.arange(1, n_steps + 1, dtype=np.int64)
        ticks = rows.timeline.times(rows.anchors.take(np.s_[:, None]), steps)
        sources = np.zeros((len(cutoff), 0), dtype=np.int64)
        if foreseen is not None:
            sources = foreseen.rows_for(np.arange(len(cutoff)), ticks)
        return cls(rows, cutoff, ticks, foreseen, sources)

    def actual_values(self) -> Floats:
        """NaN for those that are unknown."""
        rows, h = self.rows, self.ticks.shape[1]
        actual = np.full(self.ticks.shape, np.nan)
        if rows.spec.missing == "zero":
            # An absent row is a zero only as far as the data goes.
            steps_left = rows.steps_until(rows.latest) - self.cutoff
            actual[np.arange(h) < steps_left[:, None]] = 0.0
        ahead = rows.steps - rows.spread(self.cutoff + 1)
        inside = np.flatnonzero((ahead >= 0) & (ahead < h) & rows.has_value)
        values = rows.values[inside]
        if rows.weights is not None:
            values = np.where(rows.weights[inside] > 0, values, np.nan)
        actual[rows.series_of(inside), ahead[inside]] = values
        return actual

    def censored(self) -> Flags:
        """Which of the actual values are only lower bounds."""
        rows, flags = self.rows, np.zeros(self.ticks.shape, dtype=np.bool_)
        if rows.censored is not None:
            ahead = rows.steps - rows.spread(self.cutoff + 1)
            is_inside = (ahead >= 0) & (ahead < self.ticks.shape[1])
            marked = np.flatnonzero(is_inside & rows.has_value & rows.censored)
            flags[rows.series_of(marked), ahead[marked]] = True
        return flags

    def check_foreseen(self, is_scored: Flags) -> None:
        """`future` must reach each series' last step that is scored."""
        if self.foreseen is not None:
            is_needed = np.logical_or.accumulate(is_scored[:, ::-1], axis=1)[:, ::-1]
            is_lacking, series = is_needed & (self.sources < 0), np.arange(len(self.cutoff))
            self.foreseen.refuse_lacking(is_lacking, series, self.ticks, self.cutoff)

    def covariates(self, series: Ints) -> dict[str, pl.Series]:
        """For these series, in the user's data types. Absent rows repeat the one before."""
        rows, h, found = self.rows, self.ticks.shape[1], {}
        steps = (self.cutoff[series, None] + np.arange(1, h + 1)).reshape(-1)
        for name in rows.spec.covariates:
            if self.foreseen is not None and name in self.foreseen.covariates:
                sources = pl.Series(self._carried()[series].reshape(-1))
                found[name] = self.foreseen.covariates[name].gather(sources.set(sources < 0, None))
            else:
                column = rows.features[name]
                usable = rows.has_value | is_given(column)
                found[name] = column.gather(latest_rows(rows, series.repeat(h), steps, usable))
        return found

    def horizon(self, history: History, lead: Ints, taking_part: Flags) -> tuple[Horizon, Flags]:
        """From the end of each history, `lead` steps before the cutoff; and which series have
        all their covariates."""
        layout = history.layout
        steps = np.arange(1, int(lead.max()) + self.ticks.shape[1] + 1, dtype=np.int64)
        ticks = layout.timeline.times(history.state.anchors.take(np.s_[:, None]), steps)
        covariates = self._encoded(history, lead, taking_part)
        horizon = complete_horizon(layout, history.state, ticks, covariates, history.notes)
        complete = np.ones(len(ticks), dtype=np.bool_)
        for column in horizon.columns:
            complete &= ~np.isnan(column).reshape(len(ticks), -1).any(axis=1)
        columns = [np.nan_to_num(column) for column in horizon.columns]

        def beyond() -> list[Floats]:
            # As in a forecast, a fault in the step after the window only leaves it unknown.
            with suppress(InputError):
                longer = Ahead.of(self.rows, self.cutoff, self.ticks.shape[1] + 1, self.foreseen)
                return [column[:, -1] for column in longer._encoded(history, lead, taking_part)]
            return []

        return replace(horizon, columns=columns, beyond=beyond), complete

    def _encoded(self, history: History, lead: Ints, taking_part: Flags) -> list[Floats]:
        """Each covariate, from the end of each history. Absent rows repeat the one before."""
        rows, covariates = self.rows, []
        lengths = lead + self.ticks.shape[1]
        shape = (len(lead), int(lengths.max()))
        for info in history.layout.infos_of("covariate"):
            ahead = rows.steps - rows.spread(history.ends + 1)
            usable = rows.has_value | is_given(rows.features[info.name])
            chosen = np.flatnonzero(usable & (ahead < rows.spread(lengths)))
            source = np.zeros(shape, dtype=np.int64)
            np.maximum.at(source, (rows.series_of(chosen), np.maximum(ahead[chosen], 0)), chosen)
            source = np.maximum.accumulate(source[taking_part], axis=1)
            column = np.zeros(shape)
            column[taking_part] = encode_rows(rows, info, source.reshape(-1)).reshape(source.shape)
            self._foresee(column, info, lead, taking_part)
            covariates.append(column)
        return covariates

    def _foresee(self, column: Floats, info: ColumnInfo, lead: Ints, taking_part: Flags) -> None:
        """Write what was foreseen over the steps of `column` that come after the cutoff."""
        if self.foreseen is None or info.name not in self.foreseen.covariates:
            return
        after_cutoff = np.arange(column.shape[1]) - lead[:, None]
        steps = after_cutoff.clip(0, self.ticks.shape[1] - 1)
        sources = np.take_along_axis(self._carried(), steps, axis=1)
        is_given_here = (after_cutoff >= 0) & (sources >= 0) & taking_part[:, None]
        if len(chosen := sources[is_given_here]):
            given = self.foreseen.covariates[info.name].gather(chosen)
            column[is_given_here] = encode(given, info, lambda at: f"row {chosen[at]} of future")

    def _carried(self) -> Ints:
        """`sources`, with the last row repeated where `future` stops at the end of the data."""
        places = np.where(self.sources >= 0, np.arange(self.sources.shape[1]), 0)
        return np.take_along_axis(self.sources, np.maximum.accumulate(places, axis=1), axis=1)
