"""Draw a model's effects."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from polars_setar._api.plot._altair import require_altair
from polars_setar._api.plot.escaping import inline_data, plain_text, text
from polars_setar._checks import whole_number
from polars_setar._errors import InputError
from polars_setar._models.wording import MONTHS

if TYPE_CHECKING:
    import altair as alt

_UP, _DOWN, _NEUTRAL = "#0b6bcb", "#d9730d", "#9aa4b2"
_ERROR = "#1f2933"
_LISTS = ("holiday", "recurring day")
_MOST_BARS, _MOST_LABELS, _BAR_PIXELS = 31, 12, 13
_YEARS = ("time of year", "week of year", "month")
_MONTHS = [month[:3] for month in MONTHS]
# An effect that never gets this share of the axis away from neutral would be an empty panel.
_LEAST_VISIBLE = 0.01
_SCORE_OF_95 = 1.96
# A wider interval would stretch the shared axis until no effect could be seen.
_WIDEST_LOGARITHM = 0.7
_LAGGED = re.compile(r"(?P<column>.+)\[(?P<first>[+-]\d{1,9})(\.\.(?P<last>-\d{1,9}))?\]")


class _SharedAxis(NamedTuple):
    measure: str
    neutral: float
    low: float
    high: float


def draw_effects(
    table: pl.DataFrame, max_days: int, n_columns: int, width: int, height: int
) -> alt.ConcatChart:
    require_altair()
    import altair as alt

    max_days, n_columns = (
        whole_number("max_days", max_days, 1),
        whole_number("n_columns", n_columns, 1),
    )
    width, height = whole_number("width", width, 1), whole_number("height", height, 1)
    measure, neutral = ("factor", 1.0) if table["factor"].count() else ("shift", 0.0)
    table = _with_ranges(_with_lags_joined(table.drop_nulls(measure), measure), measure)
    if table.is_empty():
        raise InputError("this model has no effects to draw; only AutoSetar looks for them")
    sizes = np.concatenate(
        [table[name].drop_nulls().to_numpy() for name in ("size", "low", "high")]
    )
    axis = _SharedAxis(measure, neutral, sizes.min(initial=neutral), sizes.max(initial=neutral))
    table = table.with_columns(distance=(pl.col("size") - neutral).abs())
    is_visible = pl.col("distance").max().over("effect") > _LEAST_VISIBLE * (axis.high - axis.low)
    hidden = table.filter(~is_visible)["effect"].unique(maintain_order=True).to_list()
    if len(hidden) == table["effect"].n_unique():
        hidden = []

    panels = []
    by_effect = table.filter(~pl.col("effect").is_in(hidden)).partition_by("effect")
    for rows in sorted(by_effect, key=lambda rows: rows["effect"][0] in _LISTS):
        notes = ["with its lags, if it stays at the value"] if rows["has_lags"].any() else []
        if varies_by := rows["varies_by"][0]:
            notes.append(f"for the total; it varies by {varies_by}")
        if is_list := rows["effect"][0] in _LISTS:
            if rows.height > max_days:
                notes.append(f"the {max_days} largest of {rows.height}; max_days shows more")
            rows = rows.sort("distance", descending=True, maintain_order=True).head(max_days)
        else:
            rows = _from_january(rows)
        size = (width, _BAR_PIXELS * rows.height if is_list else height)
        panels.append(_panel(rows, axis, notes, is_list, size))
    chart: alt.ConcatChart = (
        alt.ConcatChart(concat=panels, columns=n_columns, spacing=28)
        .configure_view(stroke=None)
        .configure_title(anchor="start", fontSize=12, subtitleColor="#5b6573", limit=width)
        .configure_axis(gridColor="#eceff3", labelColor="#5b6573", titleFontWeight="normal")
        # Screen-reader text for marks would paste the user's names into Vega expressions.
        .configure_mark(aria=False)
    )
    if hidden:
        caption = text(f"Too small to see here: {', '.join(hidden)}")
        title = alt.Title(caption, color="#5b6573", fontWeight="normal", limit=width * n_columns)
        chart = chart.properties(title=title)
    return chart


def _with_lags_joined(table: pl.DataFrame, measure: str) -> pl.DataFrame:
    """A covariate and its lags as one effect. Their errors are added as independent ones are."""
    values = dict(table.group_by("effect").agg("value").iter_rows())
    owners = {}
    for name, labels in values.items():
        # A column of the user's may be named as a lag is, but then has other values.
        match = _LAGGED.fullmatch(name)
        if match and values.get(match["column"]) == labels:
            owners[name] = match["column"]
    size, error = pl.col(measure), pl.col("std_error")
    return (
        table.with_columns(owner=pl.col("effect").replace(owners))
        .with_columns(repeat=pl.int_range(pl.len()).over("effect", "value"))
        .group_by("owner", "value", "repeat", maintain_order=True)
        .agg(
            pl.col("varies_by").drop_nulls().first(),
            has_lags=pl.len() > 1,
            size=size.product() if measure == "factor" else size.sum(),
            error=pl.when(error.count() > 0).then(error.pow(2).sum().sqrt()),
        )
        .rename({"owner": "effect", "value": "label"})
    )


def _with_ranges(table: pl.DataFrame, measure: str) -> pl.DataFrame:
    """The 95% interval of each effect."""
    size, reach = pl.col("size"), _SCORE_OF_95 * pl.col("error")
    if measure == "shift":
        return table.with_columns(low=size - reach, high=size + reach)
    reach = reach.clip(upper_bound=_WIDEST_LOGARITHM)
    return table.with_columns(low=size * (-reach).exp(), high=size * reach.exp())


def _from_january(rows: pl.DataFrame) -> pl.DataFrame:
    """A file of format 2 may start the year in any month."""
    months = rows["label"].str.slice(0, 3)
    if rows["effect"][0] not in _YEARS or not months.is_in(_MONTHS).all():
        return rows
    day = rows["label"].str.extract(r"(\d+)").cast(pl.Int64, strict=False)
    month = months.replace_strict(_MONTHS, list(range(12)))
    return rows.sort(pl.lit(month), pl.lit(day), maintain_order=True)


def _panel(
    rows: pl.DataFrame, shared: _SharedAxis, notes: list[str], is_list: bool, size: tuple[int, int]
) -> alt.LayerChart:
    import altair as alt

    measure, neutral = shared.measure, shared.neutral
    values = rows.select("label", "size", "low", "high", neutral=neutral).to_dicts()
    shown = rows["label"].gather_every(1 if is_list else -(-rows.height // _MOST_LABELS))
    along, across = (alt.Y, alt.X) if is_list else (alt.X, alt.Y)
    is_crowded = not is_list and sum(map(len, shown)) * 6.5 > size[0]
    axis = alt.Axis(
        values=text(shown.to_list()),
        labelAngle=-40 if is_crowded else 0,
        labelLimit=260,
        ticks=False,
    )
    scale = alt.Scale(domain=[float(shared.low), float(shared.high)], zero=False, nice=True)
    chart = alt.Chart().encode(
        along("label:N", sort=None, title=None, axis=axis),
        across("size:Q", title=measure, scale=scale),
        tooltip=[alt.Tooltip("label:N", title="value"), alt.Tooltip("size:Q", title=measure)],
    )
    if rows.height > _MOST_BARS and not is_list:
        marks = chart.mark_line(color=_UP, strokeWidth=1.75)
    else:
        colour = alt.condition("datum.size < datum.neutral", alt.value(_DOWN), alt.value(_UP))
        marks = chart.mark_bar().encode((alt.X2 if is_list else alt.Y2)("neutral:Q"), color=colour)
    rule = (
        alt.Chart()
        .mark_rule(color=_NEUTRAL)
        .encode(across("mean(neutral):Q", title=measure, scale=scale))
    )
    ranges = chart.mark_rule(color=_ERROR, opacity=0.6).encode(
        across("low:Q", title=measure, scale=scale), (alt.X2 if is_list else alt.Y2)("high:Q")
    )
    return alt.LayerChart(
        layer=[marks, rule, ranges] if rows["low"].count() else [marks, rule],
        data=inline_data(values),
        title=alt.TitleParams(text(rows["effect"][0]), subtitle=[*map(plain_text, notes)] or ""),
        width=size[0],
        height=size[1],
    )
