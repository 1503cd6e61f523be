"""One shard on its worker. All that it holds can be rebuilt from its source and the layout."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import polars as pl

from polars_setar import _kernels
from polars_setar._cluster.sources import Source, fingerprint_of, read_columns
from polars_setar._data.frames.history import History, prepare
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.rows import Rows, read_rows
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.panel import Panel
from polars_setar._data.time.timeline import Timeline
from polars_setar._errors import InputError
from polars_setar._models.effects import Effects
from polars_setar._models.options import Model
from polars_setar._native.runtime import Runtime
from polars_setar._pipeline.censoring import with_demand
from polars_setar._pipeline.needs import ModelNeeds


class PanelLayout(NamedTuple):
    """What every shard must be laid out by, so that together they make one panel."""

    model: Model
    layout: Layout
    latest: int
    """The time of the whole panel's last value."""
    longest_hole: int | None = None
    """That of the model's forecaster, if it is trained already."""
    pilot: Effects | None = None
    """The effects of a first fit, by which the second estimates censored demand."""


class Derivation(NamedTuple):
    """One `Shards.derive`. It travels with every task, so that a new worker can repeat it."""

    token: int
    task: Callable[..., Panel]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]


@dataclass
class Growing:
    """A shard's side of one `grow`."""

    number: int
    panel: Panel
    shard: _kernels.Shard
    n_commands: int = 0


class WorkerShard:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.schema: dict[str, pl.DataType] = {}
        self.growing: Growing | None = None
        self.forecast: pl.DataFrame | None = None
        self._rows: Rows | None = None
        self._read_like: Timeline | None = None
        self._own: History | None = None
        self._history: History | None = None
        self._demand: tuple[bool, Panel] | None = None
        self._derived: list[tuple[int, Panel]] = []

    def read(self, spec: DataSpec) -> pl.DataFrame | None:
        columns = read_columns(self.source.table, spec)
        fingerprint = fingerprint_of(columns)
        if self.source.fingerprint not in (None, fingerprint):
            raise InputError(
                "its rows changed between two reads; a source must stay as it is until the call "
                "ends, so write a plan that samples or sums floats to Parquet first"
            )
        self.source = replace(self.source, fingerprint=fingerprint)
        self.schema = {} if columns is None else dict(columns.schema)
        return columns

    def place(
        self, columns: pl.DataFrame, spec: DataSpec, like: Timeline | None, whose: str
    ) -> Rows:
        self._rows, self._read_like = read_rows(columns, spec, like, whose), like
        return self._rows

    def rows(self, spec: DataSpec, timeline: Timeline) -> Rows:
        """The rows of a shard that has some, read again only if they lie on another timeline."""
        if self._rows is not None and timeline in (self._rows.timeline, self._read_like):
            return self._rows
        self._rows = None
        columns = self.read(spec)
        assert columns is not None, "the fingerprint tells an empty table from any other"
        return self.place(columns, spec, timeline, "the other sources'")

    def own_history(self, agreed: PanelLayout) -> History:
        """With the category levels that this shard has itself."""
        if self._own is None:
            self._own = self._prepared(agreed, None)
        return self._own

    def training_history(self, agreed: PanelLayout) -> History:
        if self._history is None:
            history = self.own_history(agreed)
            if history.layout.infos != agreed.layout.infos:
                # The notes on what training skips are made only where levels are learnt.
                history = replace(self._prepared(agreed, agreed.layout), notes=history.notes)
            self._history, self._own, self._rows = history, None, None
        return self._history

    def panel(self, agreed: PanelLayout, steps: Sequence[Derivation], runtime: Runtime) -> Panel:
        """Only the latest chain of derived panels is kept."""
        has_pilot = agreed.pilot is not None
        if self._demand is None or self._demand[0] != has_pilot:
            history = with_demand(self.training_history(agreed), agreed.pilot, runtime)
            self._demand, self._derived = (has_pilot, history.panel), []
        panel = self._demand[1]
        for at, (token, task, args, kwargs) in enumerate(steps):
            if at >= len(self._derived) or self._derived[at][0] != token:
                del self._derived[at:]
                self._derived.append((token, task(panel, runtime, *args, **kwargs)))
            panel = self._derived[at][1]
        return panel

    def take_history(self, agreed: PanelLayout) -> History:
        """For a model that is trained already. The rows are given up, to make room."""
        history = self._prepared(agreed, agreed.layout)
        self._rows = None
        return history

    def _prepared(self, agreed: PanelLayout, learnt: Layout | None) -> History:
        rows = self.rows(agreed.layout.spec, agreed.layout.timeline)
        needs = ModelNeeds(agreed.model, agreed.longest_hole)
        return prepare(rows, needs, learnt, rows.steps_until(agreed.latest))
