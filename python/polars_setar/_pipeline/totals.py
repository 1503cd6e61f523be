"""The groups of a hierarchy as a panel of their own, which has a model of its own."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polars_setar._data.frames.groups import Groups
from polars_setar._data.frames.ids import offsets_of
from polars_setar._data.panel import ColumnInfo, Floats, Future, Ints, Panel
from polars_setar._errors import InputError
from polars_setar._kernels import series_keys
from polars_setar._limits import MAX_FILLED_ROWS
from polars_setar._models.intervals.outlook import Outlook
from polars_setar._models.origins import Origins
from polars_setar._native.runtime import Runtime
from polars_setar._predict.forecaster import Forecaster
from polars_setar._predict.reconciling import GroupSettings, adjustments


def _is_averaged(info: ColumnInfo) -> bool:
    """A flag becomes the share of the series that have it. Of other categories, the last wins."""
    return info.levels is None or (info.kind == "covariate" and len(info.levels) == 2)


def summed_infos(infos: tuple[ColumnInfo, ...]) -> dict[int, ColumnInfo]:
    return {
        at: replace(info, levels=None) if _is_averaged(info) else info
        for at, info in enumerate(infos)
        if info.kind not in ("static", "past")
    }


def summed_panel(panel: Panel, groups: Groups, settings: GroupSettings) -> Panel:
    """A series counts as zero at a time when it has no value and another of its group has."""
    renumbered, numbers = groups.renumbered()
    return _summed(panel.gather(groups.series), renumbered, settings).gather(numbers)


def _summed(panel: Panel, groups: Groups, settings: GroupSettings) -> Panel:
    """`panel` holds the series of `groups`, in their order."""
    infos = summed_infos(panel.infos)
    assert panel.times is not None, "a hierarchy asks for the times"
    times = panel.times.in_common().compacted()
    time, n_times = times.index.astype(np.int64), len(times.ticks)
    firsts = np.full(len(groups), n_times, dtype=np.int64)
    for membership in groups.membership:
        np.minimum.at(firsts, membership, time[panel.offsets[:-1]])
    offsets = offsets_of(n_times - firsts)
    if offsets[-1] > MAX_FILLED_ROWS:
        raise InputError(
            f"the histories of the {len(groups):,} groups of hierarchy make {offsets[-1]:,} rows, "
            f"above the limit of {MAX_FILLED_ROWS:,}; list fewer groupings, or shorten the history"
        )
    sources = [panel.values, *(panel.columns[at] for at in infos)]
    is_summed = [True, *(_is_averaged(panel.infos[at]) for at in infos)]
    totals, counts = np.zeros((2, len(sources), offsets[-1]))
    for membership in groups.membership:
        slots = time + np.repeat((offsets[:-1] - firsts)[membership], panel.lengths)
        for total, count, source, sums in zip(totals, counts, sources, is_summed, strict=True):
            if sums:
                total += np.bincount(slots, np.nan_to_num(source), len(total))
                count += np.bincount(slots, ~np.isnan(source), len(total))
            else:
                np.fmax.at(total, slots, source)
                count.fill(1.0)
    totals[counts == 0] = np.nan
    totals[0] *= _launch_factors(totals[0], offsets, panel, groups, time - n_times, settings)
    ranks = np.arange(offsets[-1]) - np.repeat(offsets[:-1] - firsts, np.diff(offsets))
    return Panel(
        totals[0],
        offsets,
        series_keys(groups.texts()),
        tuple(infos.values()),
        tuple(totals[1:] / np.maximum(counts[1:], 1)),
        times=replace(times, index=ranks.astype(np.int32)),
    )


def _means(values: Floats, starts: Ints, ends: Ints) -> Floats:
    sums, counts = (np.append(0.0, a.cumsum()) for a in (np.nan_to_num(values), ~np.isnan(values)))
    return np.asarray((sums[ends] - sums[starts]) / np.maximum(counts[ends] - counts[starts], 1))


def _launch_rows(panel: Panel, settings: GroupSettings) -> Ints:
    """Each series' first row, or its first sale if it sells too often to have waited by chance."""
    starts, has_sold = panel.offsets[:-1], panel.values > 0
    sales = np.append(np.flatnonzero(has_sold), len(has_sold))
    firsts = np.minimum(sales[np.searchsorted(sales, starts)], panel.ends)
    ends = np.minimum(firsts + settings.launch_span, panel.ends)
    missed = (firsts - starts) * _means(has_sold.astype(np.float64), firsts, ends)
    is_launch = (missed > settings.missed_sales) & (ends - firsts >= settings.fewest_launch_steps)
    return np.where(is_launch & (_means(panel.values, starts, firsts) == 0), firsts, starts)


def _launch_factors(
    totals: Floats, offsets: Ints, panel: Panel, groups: Groups, ages: Ints, settings: GroupSettings
) -> Floats:
    """Brings each group's past up to its present members, so that a launch is no jump in it.

    `ages` counts from the common end back to each row.
    """
    starts = _launch_rows(panel, settings)
    span = settings.launch_span
    first_sales = _means(panel.values, starts, np.minimum(starts + span, panel.ends))
    slots = offsets[1:][groups.membership] + ages[starts]
    added = np.bincount(slots.reshape(-1), np.tile(first_sales, len(slots)), len(totals))
    launches = np.flatnonzero(added > 0)
    group = np.searchsorted(offsets, launches, side="right") - 1
    before = _means(totals, np.maximum(launches - span, offsets[group]), launches)
    if settings.compares_same_steps:
        ends = np.minimum(launches + span, offsets[group + 1])
        others = _means(totals, launches, ends) - added[launches]
        before = np.where((before > 0) & (others > 0), others, before)
    steps = np.zeros(len(totals))
    steps[launches] = np.log1p(added[launches] / np.where(before > 0, before, np.inf))
    so_far = steps.cumsum()
    later = np.repeat(so_far[offsets[1:] - 1], np.diff(offsets)) - so_far
    return np.asarray(np.exp(later.clip(max=settings.largest_log_growth)))


class Totals(NamedTuple):
    """The groups of one call."""

    groups: Groups
    origins: Origins | None
    steps: Ints
    """For each series, which steps of its horizon make up the groups' horizon."""

    def outlooks(
        self,
        forecaster: Forecaster,
        origins: Origins,
        outlook: Outlook,
        future: Future,
        runtime: Runtime,
    ) -> tuple[Outlook, Outlook]:
        """The series' outlook once it is reconciled, and the groups'."""
        groups, settings = self.groups, forecaster.group_settings
        point, lows, highs = map(self._aligned, (outlook.point, outlook.lows, outlook.highs))
        summed = groups.total(point)
        own = Outlook(summed, summed, summed, summed, noise=np.zeros(summed.shape))
        if forecaster.totals and self.origins:
            ahead = self._future(forecaster.infos, future)
            own, _ = forecaster.totals.predict(self.origins, ahead, runtime, is_point_only=False)
        if forecaster.totals_doubt:
            # In proportion to the forecast, so that a closed day stays at zero.
            lowest, highest = origins.extents.T[:, :, None]
            is_amount = lowest >= -settings.most_negative * highest
            variances = np.where(is_amount, np.abs(point), highest - lowest)
            moves = adjustments(
                groups, point, variances, own.point, forecaster.totals_doubt, settings
            )
            point = (point + moves).clip(lows, highs)
            outlook = outlook._replace(point=outlook.point.copy())
            np.put_along_axis(outlook.point, self.steps, point, axis=1)
        total = groups.total(point)
        # The groups' errors were measured around their own forecast. A reconciled one does as
        # well, but a plain sum is the more doubtful the further it lies from it.
        apart = 0.0 if forecaster.totals_doubt else settings.gap_share * np.abs(total - own.point)
        disagreement = own.disagreement + apart
        lows, highs = groups.total(lows), groups.total(highs)
        return outlook, Outlook(total, disagreement, lows, highs, own.noise)

    def _aligned(self, values: Floats) -> Floats:
        return np.take_along_axis(values, self.steps, axis=1)

    def _future(self, infos: tuple[ColumnInfo, ...], future: Future) -> Future:
        groups, columns, h = self.groups, [], self.steps.shape[1]
        counts = np.bincount(groups.membership.reshape(-1))[:, None]
        for at in summed_infos(infos):
            column = self._aligned(future.columns[at])
            is_averaged = _is_averaged(infos[at])
            columns.append(
                groups.total(column) / counts if is_averaged else groups.reduce(np.maximum, column)
            )
        first = groups.series[0]
        rows = np.broadcast_to(self.steps[first], (len(groups), h))
        return Future(h, columns, future.times and future.times.in_common().take((first, rows)))
