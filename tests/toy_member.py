"""A kind of member that the package does not know: each series' mean plus one pooled step."""

from dataclasses import dataclass

import numpy as np

from polars_setar._models.member import Member, Paths


def series_of(panel):
    return [panel.values[start:end] for start, end in zip(panel.offsets, panel.ends, strict=False)]


def sum_of_deviations(panel, runtime):
    return np.sum([[y[-1] - y.mean(), 1] for y in series_of(panel)], axis=0)


@dataclass(frozen=True)
class ShiftedMean(Member):
    kind = "shifted_mean"

    shift: float

    def describe(self):
        return "the series' mean, shifted"

    def summarise(self, panel, runtime):
        return {"mean": np.array([y.mean() for y in series_of(panel)], dtype=float)}

    def forecast(self, origins, state, ahead, runtime):
        return Paths(np.repeat(state["mean"][:, None] + self.shift, ahead.h, axis=1))


class ShiftedMeanCandidate:
    name, window, view = "toy", 1, "lagged"

    def describe(self):
        return "the series' mean, shifted"

    def fit(self, shards, weight):
        total, count = np.sum(shards.map(sum_of_deviations), axis=0)
        return ShiftedMean(self.name, 0.01 * float(total / count))
