"""The filter's disturbances, in the words that `anomalies()` uses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from polars_setar._data.panel import Floats, Ints, Panel
from polars_setar._models.anomalies import KINDS, Anomalies
from polars_setar._models.decomposition.amounts import Amounts
from polars_setar._models.decomposition.changes import Change, Pattern
from polars_setar._native.decomposition import SeriesFits


def disturbances(
    panel: Panel,
    amounts: Amounts,
    fits: SeriesFits,
    least_change: float,
    longest_episode: int,
    set_aside: Ints,
) -> Anomalies:
    """Those that changed a value or a level by more than `least_change`, in logarithms.

    The rows that were `set_aside` before the fit are listed by `outages`.
    """
    kinds = np.full(len(panel.values), -1, dtype=np.int8)
    expected = amounts.panel.values - fits.outliers

    outliers = np.flatnonzero(fits.outliers)
    outliers = outliers[np.abs(fits.outliers[outliers]) > least_change * np.abs(expected[outliers])]
    kinds[outliers] = np.where(
        fits.outliers[outliers] > 0, KINDS.index("spike"), KINDS.index("dip")
    )
    kinds[np.intersect1d(outliers, panel.ends - 1)] = KINDS.index("unsettled")

    shifted = np.flatnonzero(np.abs(fits.shifts) > least_change) + 1
    sizes, series = fits.shifts[shifted - 1], panel.series_of(shifted)
    kinds[shifted] = KINDS.index("level shift")
    expected[shifted] = _at_earlier_level(fits, shifted, shifted)
    # A shift that the level has since drifted back from moves no earlier value.
    kinds[shifted[fits.since[shifted - 1] == fits.since[shifted]]] = -1
    # Two shifts that soon cancel are one passing episode, as is an outage of any length.
    cancels = np.abs(sizes[:-1] + sizes[1:]) < np.abs(sizes[:-1]) / 2
    last_end = 0
    for at in np.flatnonzero(cancels & (series[:-1] == series[1:])):
        episode = np.arange(shifted[at], shifted[at + 1])
        is_passing = len(episode) <= longest_episode or not (panel.values[episode] > 0).any()
        if shifted[at] > last_end and is_passing:
            last_end = shifted[at + 1]
            kinds[episode], kinds[last_end] = KINDS.index("spike" if sizes[at] > 0 else "dip"), -1
            expected[episode] = _at_earlier_level(fits, episode, shifted[at : at + 1])
    kinds[(kinds == KINDS.index("dip")) & (panel.values == 0)] = KINDS.index("outage")

    kinds[set_aside] = -1
    rows = np.flatnonzero((kinds >= 0) & ~np.isnan(panel.values))
    series = panel.series_of(rows)
    in_units = expected[rows] * amounts.sizes[series] - amounts.offsets[series]
    return Anomalies.at(panel, rows, np.nan_to_num(in_units), kinds[rows].astype(np.int64))


def outages(panel: Panel, amounts: Amounts, fits: SeriesFits, rows: Ints) -> Anomalies:
    """Each is expected at the level of its series' first value after it."""
    rows = rows[panel.values[rows] == 0]
    if not len(rows):
        return Anomalies.none()
    known = np.flatnonzero(~np.isnan(amounts.panel.values))
    following = known[known.searchsorted(rows)]
    levels = fits.remainder[following] / np.exp(fits.since[following])
    series = panel.series_of(rows)
    expected = levels * fits.factors[rows] * amounts.sizes[series] - amounts.offsets[series]
    return Anomalies.at(panel, rows, expected, np.full(len(rows), KINDS.index("outage")))


def changes(
    panel: Panel, patterns: Sequence[Pattern], found: Sequence[Change], least_change: float
) -> Iterator[Anomalies]:
    """Those that are likelier than not, each by its first value in the slot that changed most."""
    for pattern, change in zip(patterns, found, strict=True):
        steps = change.after - change.before
        is_listed = (change.probability > 0.5) & (np.abs(steps).max(axis=1) > least_change)
        if not is_listed.any():
            continue
        part, steps = panel.take(is_listed), steps[is_listed]
        assert part.times is not None, "a model with effects asks for the times"
        times = part.times.steps[part.times.index]
        slots = np.abs(steps).argmax(axis=1)
        is_new = pattern.slots(times, part.columns) == part.per_row(slots)
        is_new &= (times >= part.per_row(change.first_step[is_listed])) & ~np.isnan(part.values)
        rows = np.flatnonzero(is_new)
        series, firsts = np.unique(part.series_of(rows), return_index=True)
        rows = rows[firsts]
        kinds = np.full(len(rows), KINDS.index("new pattern"))
        listed = Anomalies.at(part, rows, np.full(len(rows), np.nan), kinds)
        yield replace(listed, series=np.flatnonzero(is_listed)[series])


def before_launch(raw: Panel, launches: Ints) -> Anomalies:
    rows = np.arange(launches.sum()) + np.repeat(
        raw.offsets[:-1] + launches - launches.cumsum(), launches
    )
    rows = rows[~np.isnan(raw.values[rows])]
    kinds = np.full(len(rows), KINDS.index("before launch"), dtype=np.int64)
    return Anomalies.at(raw, rows, np.full(len(rows), np.nan), kinds)


def _at_earlier_level(fits: SeriesFits, rows: Ints, shifted: Ints) -> Floats:
    """The amounts of these rows, had the level not shifted just before the rows `shifted`."""
    return np.asarray(fits.remainder[rows] * fits.factors[rows] / np.exp(fits.since[shifted - 1]))
