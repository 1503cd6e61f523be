"""What AutoSetar settles before it fits a member: its sample, and which effects to look for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polars_setar._auto.covariates import Lagged, scales_and_knots, telling_lags
from polars_setar._auto.effects import Backfit
from polars_setar._auto.rhythm import Rhythm
from polars_setar._auto.settings import SETTINGS
from polars_setar._auto.terms import calendar_terms, column_term, season_terms
from polars_setar._data.frames.layout import Layout
from polars_setar._data.panel import Ints, Keys, Panel
from polars_setar._models.anomalies import Robustness
from polars_setar._models.cycles import DAY
from polars_setar._models.effects import Effects, EffectSettings
from polars_setar._models.options import AutoSetar
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import Shards
from polars_setar._native.stats import PanelStats

_SET = SETTINGS.effects
_LAG_SEARCH_ROWS = 100_000


def _history(rhythm: Rhythm) -> int:
    return max(_SET.history, 30 * rhythm.season)


def sample_of(
    shards: Shards, stats: PanelStats, rhythm: Rhythm, n_rows: int, wants_mean: bool
) -> tuple[Shards, PanelStats]:
    """The latest part of as many series as training has use for."""
    preference = SETTINGS.size_preference * wants_mean
    sample = _some_series(shards, stats, _history(rhythm), n_rows, preference)
    return sample, stats if sample is shards else PanelStats.of(sample)


def _some_series(
    shards: Shards, stats: PanelStats, steps: int, n_rows: int, preference: float = 0.0
) -> Shards:
    """Keys are hashes, so they order the series at random, and alike on every cluster."""
    lengths = np.minimum(stats.lengths, steps)
    if lengths.sum() <= n_rows and stats.lengths.max() <= steps:
        return shards
    # From the low bits, since the hold-out picks among these series by the high ones.
    chance = (stats.keys % np.uint64(2**32) + 1.0) / 2**32
    ranges = stats.highs - stats.lows
    sizes = ranges.clip(*np.quantile(ranges, [0.1, 0.99])) + 1e-300
    order = np.argsort(chance / sizes**preference, kind="stable")
    chosen = order[: np.searchsorted(lengths[order].cumsum(), n_rows) + 1]
    return shards.derive(_listed, stats.keys[chosen], steps)


def _listed(panel: Panel, _: Runtime, keys: Keys, steps: int) -> Panel:
    series = np.flatnonzero(np.isin(panel.keys, keys))
    return panel.windows(series, panel.ends[series], steps)


def without_effects(panel: Panel, runtime: Runtime, effects: Effects) -> Panel:
    """All but the season, which `without_season` then takes out at no cost."""
    inputs = effects.remove(panel, runtime)
    return replace(inputs.seasonal, plain=inputs.plain.values)


def without_season(panel: Panel, _: Runtime) -> Panel:
    assert panel.plain is not None, "the other effects are out"
    return replace(panel, values=panel.plain, plain=None)


def _signs_and_day(panel: Panel, _: Runtime) -> Ints:
    """Before the end: values on their series' rarer side of zero, the others, the latest day."""
    assert panel.times is not None, "AutoSetar asks for the times"
    widths = np.diff(panel.offsets)
    values = panel.values * (np.arange(len(panel.values)) < np.repeat(panel.ends, widths))
    counts = [
        np.diff(np.flatnonzero(side).searchsorted(panel.offsets))
        for side in (values < 0, values > 0)
    ]
    lasts = panel.times.seconds[panel.times.index[panel.ends[panel.lengths > 0] - 1]]
    rarer, others = np.sort(counts, axis=0).sum(axis=1)
    return np.array([rarer, others, lasts.max(initial=-(2**62)) // DAY], dtype=np.int64)


def _starts(panel: Panel, _: Runtime, silence: int, span: int) -> Ints:
    """Of the sales after a silence: how many began a span that mostly sold, and how many not."""
    sales = np.flatnonzero(np.abs(panel.values) > 0)
    rows = sales[np.diff(sales, prepend=-1) > silence]
    series = panel.offsets.searchsorted(rows, side="right") - 1
    rows = rows[(rows - silence >= panel.offsets[series]) & (rows + span <= panel.ends[series])]
    lasted = 2 * (sales.searchsorted(rows + span) - sales.searchsorted(rows)) > span
    return np.array([lasted.sum(), (~lasted).sum()], dtype=np.int64)


def _robustness(shards: Shards, stats: PanelStats, rhythm: Rhythm) -> Robustness:
    year, reference = rhythm.year // rhythm.season * rhythm.season, max(rhythm.lasting // 2, 4)
    cycles = dict.fromkeys([rhythm.season, rhythm.week, year, rhythm.year])
    lasted, faded = np.sum(shards.map(_starts, rhythm.lasting, reference), axis=0)
    is_telling = (stats.highs > stats.lows).sum() >= _SET.series_for_a_launch
    starts_last = bool(is_telling and lasted >= _SET.launch_odds * faded)
    return Robustness(rhythm.lasting, reference, tuple(c for c in cycles if c > 0), starts_last)


def effect_search(
    model: AutoSetar, shards: Shards, stats: PanelStats, layout: Layout, rhythm: Rhythm
) -> Backfit:
    infos, length = shards.infos, stats.typical_length
    found = np.array(shards.map(_signs_and_day))
    is_signed = found[:, 0].sum() > _SET.most_crossing * found[:, :2].sum()
    scales, knots = scales_and_knots(shards, int(stats.lengths.sum()))
    base = Effects(
        EffectSettings("shift" if is_signed else "factor", _history(rhythm)),
        scales=tuple(scales),
        robustness=_robustness(shards, stats, rhythm) if model.robust else None,
        keeps_share=model.objective == "mean",
    )
    terms = season_terms(
        rhythm, length, int(found[:, 2].max()), layout.timeline.format.clock.shifts
    )
    usable = [at for at, info in enumerate(infos) if info.levels or at in knots]
    asked_for = [at for at in usable if infos[at].kind == "calendar" and layout.spec.calendar]
    if layout.spec.calendar is None:
        terms += calendar_terms(rhythm, length)
    covariates = [at for at in usable if infos[at].kind == "covariate"]
    further = _lags_of(shards, stats, covariates, rhythm.season)
    wanted = [(at, 0) for at in usable if infos[at].kind == "holiday" or at in asked_for]
    wanted += [(at, lag) for at in covariates for lag in dict.fromkeys([0, 1, -1, *further[at]])]
    terms += [column_term(column, lag, infos, knots, rhythm) for column, lag in wanted]
    return Backfit(base, terms, len(stats.keys), frozenset(asked_for))


def _lags_of(
    shards: Shards, stats: PanelStats, columns: list[int], span: int
) -> dict[int, list[int]]:
    if not columns:
        return {}
    sample = _some_series(shards, stats, _LAG_SEARCH_ROWS, _LAG_SEARCH_ROWS)
    longest = min(max(2 * span, 24), _SET.most_lag, stats.typical_length // 4)
    found = telling_lags(sample, columns, longest)
    return {column: lags[: _SET.most_lags] for column, lags in found.items()}


def leading_columns(shards: Shards, effects: Effects, rhythm: Rhythm, h: int) -> tuple[Lagged, ...]:
    scaled = {scale.column for scale in effects.scales}
    past = [at for at, info in enumerate(shards.infos) if info.kind == "past" and at in scaled]
    if not past:
        return ()
    plain = shards.derive(without_effects, effects).derive(without_season)
    found = _lags_of(plain, PanelStats.of(shards), past, max(rhythm.season, h))
    return tuple(Lagged(column, lag) for column, lags in found.items() for lag in lags if lag)
