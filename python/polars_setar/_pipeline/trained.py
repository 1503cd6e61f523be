"""A forecaster together with the end of each training series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polars_setar._data.frames.history import History
from polars_setar._data.frames.ids import Ids
from polars_setar._data.frames.kept import KeptRows, first_kept_slots
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.notes import Counts, Note, Notes
from polars_setar._data.frames.state import SeriesState
from polars_setar._data.frames.to_date import LatestRows
from polars_setar._data.panel import Ints
from polars_setar._models.anomalies import Anomalies
from polars_setar._models.options import Model
from polars_setar._models.origins import Origins
from polars_setar._native.runtime import Runtime
from polars_setar._predict.forecaster import Forecaster
from polars_setar._predict.past import Past


class SeriesReport(NamedTuple):
    """What there is to say about some series, for the report and the one warning."""

    ids: Ids
    counts: Counts
    notes: Notes

    @classmethod
    def concat(cls, parts: Sequence[SeriesReport]) -> SeriesReport:
        ids = Ids.concat([part.ids for part in parts])
        notes = Notes(np.concatenate([part.notes.bits for part in parts]))
        for part in parts:
            for note, details in part.notes.details.items():
                for detail in details:
                    notes.add(note, np.zeros(0, dtype=np.int64), detail)
        # No shard can see that one of its ids resembles another shard's.
        notes.add(Note.LOOKALIKE, ids.lookalikes())
        return cls(ids, Counts.concat([part.counts for part in parts]), notes)

    def warn(self) -> None:
        self.notes.warn(self.ids, lambda: self.counts)


class Start(NamedTuple):
    """All that forecasting needs of a history."""

    forecaster: Forecaster
    origins: Origins
    group_origins: Origins | None


class Memory(NamedTuple):
    """What an update goes on from: each series' latest rows, and a summary of those before."""

    rows: KeptRows
    past: Past

    @classmethod
    def of(cls, history: History, forecaster: Forecaster, runtime: Runtime) -> Memory:
        firsts = first_kept_slots(history.panel, forecaster.kept_steps)
        return cls(
            KeptRows.of(history, firsts), Past.of(forecaster, history.panel, firsts, runtime)
        )

    def latest_rows(self) -> LatestRows:
        return LatestRows(self.rows, self.past.lengths > 0)

    @classmethod
    def concat(cls, parts: Sequence[Memory]) -> Memory:
        rows, pasts = zip(*parts, strict=True)
        return cls(KeptRows.concat(rows), Past.concat(pasts))


class SeriesEnds(NamedTuple):
    origins: Origins
    state: SeriesState
    report: SeriesReport
    anomalies: Anomalies
    group_origins: Origins | None = None
    memory: Memory | None = None
    """None for a model from a file of format 1 or 2."""
    steps_since_fit: Ints | None = None
    """How far updates have taken each series. None before the first."""

    @classmethod
    def concat(cls, parts: Sequence[SeriesEnds]) -> SeriesEnds:
        origins, states, reports, anomalies, _, memories, _ = zip(*parts, strict=True)
        return cls(
            Origins.concat(origins),
            SeriesState.concat(states),
            SeriesReport.concat(reports),
            Anomalies.concat(anomalies, [len(state.ids) for state in states]),
            memory=Memory.concat(memories),
        )


@dataclass(frozen=True, eq=False)
class Trained:
    """All that a model file holds."""

    model: Model
    layout: Layout
    forecaster: Forecaster
    series: SeriesEnds
