"""Draw a model's effects."""

from __future__ import annotations

from typing import TYPE_CHECKING

import polars as pl

from polars_setar._api.plot._altair import require_altair
from polars_setar._api.plot.escaping import inline_data, text
from polars_setar._checks import whole_number
from polars_setar._errors import InputError

if TYPE_CHECKING:
    import altair as alt

_UP, _DOWN, _NEUTRAL = "#0b6bcb", "#d9730d", "#9aa4b2"
_LISTS = ("holiday", "recurring day")
_MOST_BARS, _MOST_LABELS, _BAR_PIXELS = 31, 12, 13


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
    table = table.drop_nulls(measure).select("effect", "varies_by", label="value", size=measure)
    if table.is_empty():
        raise InputError("this model has no effects to draw; only AutoSetar looks for them")
    panels = []
    by_effect = table.partition_by("effect", maintain_order=True)
    for rows in sorted(by_effect, key=lambda rows: rows["effect"][0] in _LISTS):
        if is_list := rows["effect"][0] in _LISTS:
            away = (pl.col("size") - neutral).abs()
            rows = rows.filter(away.rank("ordinal", descending=True) <= max_days)
        size = (width, _BAR_PIXELS * rows.height if is_list else height)
        panels.append(_panel(rows, measure, neutral, is_list, size))
    chart: alt.ConcatChart = (
        alt.ConcatChart(concat=panels, columns=n_columns, spacing=28)
        .configure_view(stroke=None)
        .configure_title(anchor="start", fontSize=12, subtitleColor="#5b6573", limit=width)
        .configure_axis(gridColor="#eceff3", labelColor="#5b6573", titleFontWeight="normal")
        # Screen-reader text for marks would paste the user's names into Vega expressions.
        .configure_mark(aria=False)
    )
    return chart


def _panel(
    rows: pl.DataFrame, measure: str, neutral: float, is_list: bool, size: tuple[int, int]
) -> alt.LayerChart:
    import altair as alt

    values = rows.select("label", "size", neutral=neutral).to_dicts()
    shown = rows["label"].gather_every(1 if is_list else -(-rows.height // _MOST_LABELS))
    along, across = (alt.Y, alt.X) if is_list else (alt.X, alt.Y)
    is_crowded = not is_list and sum(map(len, shown)) * 6.5 > size[0]
    axis = alt.Axis(values=text(shown.to_list()), labelAngle=-40 if is_crowded else 0, ticks=False)
    scale = alt.Scale(zero=False)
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
    varies_by = rows["varies_by"][0]
    subtitle = f"the panel's; it varies by {varies_by}" if varies_by else ""
    return alt.LayerChart(
        layer=[marks, rule],
        data=inline_data(values),
        title=alt.TitleParams(text(rows["effect"][0]), subtitle=text(subtitle)),
        width=size[0],
        height=size[1],
    )
