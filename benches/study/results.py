"""The cached forecasts, scored, with the saved figures of other cells and the paper's figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from tqdm import tqdm

import polars_setar as ps
from benches.study import measured, paper
from benches.study.cells import Cell
from benches.study.contenders import CONTENDERS, GROUPS
from benches.study.measured import Key, Record
from benches.study.two_regime import Values

MAIN_MODELS = ("auto", "forest", "tree")


def score(cell: Cell) -> pl.DataFrame:
    """msMAPE and MASE of each series. MASE is null where the in-sample scale is zero."""
    panel = cell.panel
    forecast = pl.read_parquet(cell.forecast_file)
    if panel.setting.rounded:
        forecast = forecast.with_columns(pl.col("forecast").round())
    scores = ps.evaluate(
        forecast, panel.test, history=panel.train, season_length=panel.setting.season
    )
    mase = pl.col("mase")
    return scores.select("unique_id", "msmape", pl.when(mase.is_finite()).then(mase))


@dataclass(frozen=True)
class Rival:
    model: str
    value: float
    quoted: bool


class Results:
    """A cell's figures come from the cache if it finished there, and otherwise from `saved`."""

    def __init__(self, cells: Sequence[Cell], saved: Mapping[Key, Record]) -> None:
        self.panels = {cell.panel.setting.key: cell.panel for cell in cells}
        self.records: dict[tuple[str, str], Record | None] = {}
        self.to_save = dict(saved)
        self._scores: dict[tuple[str, str], pl.DataFrame] = {}
        for cell in tqdm(cells, "scoring", unit="cell", disable=None, leave=False):
            key = Key(cell.panel.setting.key, cell.panel.fingerprint, cell.contender.key)
            record = saved.get(key)
            cached = self._from_cache(cell)
            if cached is not None and (cached.figures or record is None or not record.figures):
                record = cached
                # A failure is tried again, and often means only that a library is missing.
                if cached.status != "failed":
                    self.to_save[key] = cached
            self.records[key.dataset, key.model] = record

    def _from_cache(self, cell: Cell) -> Record | None:
        outcome = cell.outcome()
        if outcome is None:
            return None
        figures = {}
        if outcome.status == "done":
            scores = score(cell).sort("unique_id")
            self._scores[cell.panel.setting.key, cell.contender.key] = scores
            errors = pl.col("msmape", "mase")
            figures = scores.select(
                errors.mean().name.prefix("mean_"),
                errors.median().name.prefix("median_"),
                seconds=round(outcome.seconds, 4),
            ).row(0, named=True)
        return Record(
            outcome.status, measured.rounded(figures), outcome.processor, outcome.versions
        )

    def is_cached(self, dataset: str, model: str) -> bool:
        """Whether the error of each series is known, and not only the summary figures."""
        return (dataset, model) in self._scores

    def measured(self, dataset: str, model: str, figure: str) -> float | None:
        """One of the four metrics, or `seconds`."""
        record = self.records.get((dataset, model))
        return None if record is None else record.figures.get(figure)

    def published(self, dataset: str, model: str, figure: str) -> float | None:
        figures = paper.published(dataset, CONTENDERS[model].paper_key)
        if figure == "seconds" and "minutes" in figures:
            return 60 * figures["minutes"]
        return figures.get(figure)

    def comparable(self, dataset: str, model: str, figure: str) -> float | None:
        """The paper's figure, if it was measured on the same series."""
        return self.published(dataset, model, figure) if self.panels[dataset].comparable else None

    def best_baseline(self, dataset: str, metric: str) -> Rival | None:
        """Counts the paper's figures as well as ours, since it tuned baselines that we do not."""
        rivals = [
            Rival(model, value, quoted)
            for quoted, source in ((False, self.measured), (True, self.comparable))
            for model in GROUPS["baselines"]
            if (value := source(dataset, model, metric)) is not None
        ]
        return min(rivals, key=lambda rival: rival.value, default=None)

    def msmape_by_series(self, datasets: Sequence[str], models: Sequence[str]) -> Values:
        """A row for each series, a column for each model."""
        by_dataset = [
            np.column_stack([self._scores[dataset, model]["msmape"] for model in models])
            for dataset in datasets
        ]
        # Models that agree up to rounding error, as a one-leaf tree and pooled regression do, tie.
        return np.vstack(by_dataset).round(8)
