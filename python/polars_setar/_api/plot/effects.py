"""Draw a model's effects."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, NamedTuple

import polars as pl

from polars_setar._api.plot._altair import require_altair
from polars_setar._api.plot.escaping import inline_data, plain_text, text
from polars_setar._checks import whole_number
from polars_setar._errors import InputError
from polars_setar._models.wording import MONTHS

if TYPE_CHECKING:
    import altair as alt

_UP, _DOWN, _NEUTRAL = "#0b6bcb", "#d9730d", "#9aa4b2"
_LISTS = ("holiday", "recurring day")
_MOST_BARS, _MOST_LABELS, _BAR_PIXELS = 31, 12, 13
_YEARS = ("time of year", "week of year", "month")
_MONTHS = [month[:3] for month in MONTHS]
# An effect that never gets this share of the axis away from neutral would be an empty panel.
_LEAST_VISIBLE = 0.01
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
    names = set(table["effect"])
    table = table.drop_nulls(measure).select("effect", "varies_by", label="value", size=measure)
    if table.is_empty():
        raise InputError("this model has no effects to draw; only AutoSetar looks for them")
    sizes = table["size"].to_numpy()
    axis = _SharedAxis(measure, neutral, sizes.min(initial=neutral), sizes.max(initial=neutral))
    table = table.with_columns(distance=(pl.col("size") - neutral).abs())
    is_visible = pl.col("distance").max().over("effect") > _LEAST_VISIBLE * (axis.high - axis.low)
    hidden = table.filter(~is_visible)["effect"].unique(maintain_order=True).to_list()
    if len(hidden) == table["effect"].n_unique():
        hidden = []

    panels = []
    by_effect = table.filter(~pl.col("effect").is_in(hidden)).partition_by("effect")
    for rows in sorted(by_effect, key=lambda rows: rows["effect"][0] in _LISTS):
        notes = _lag_in_words(rows["effect"][0], names)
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


def _lag_in_words(effect: str, effects: set[str]) -> list[str]:
    """What the brackets of `price[-1]` mean. A column of the user's may be named so too."""
    match = _LAGGED.fullmatch(effect)
    if not match or match["column"] not in effects:
        return []
    column, first = match["column"], int(match["first"])
    if match["last"]:
        return [f"the mean of {column}, {-int(match['last'])} to {-first} steps earlier"]
    steps = "1 step" if abs(first) == 1 else f"{abs(first)} steps"
    return [f"{column}, {steps} {'later' if first > 0 else 'earlier'}"]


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
    values = rows.select("label", "size", neutral=neutral).to_dicts()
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
    return alt.LayerChart(
        layer=[marks, rule],
        data=inline_data(values),
        title=alt.TitleParams(text(rows["effect"][0]), subtitle=[*map(plain_text, notes)] or ""),
        width=size[0],
        height=size[1],
    )
