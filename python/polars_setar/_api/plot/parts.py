"""Draw the parts of a forecast or of a history."""

from __future__ import annotations

from typing import TYPE_CHECKING

import polars as pl

from polars_setar._api.calls import public
from polars_setar._api.plot._altair import require_altair
from polars_setar._api.plot.escaping import inline_data, plain_text, text
from polars_setar._api.plot.panels import in_a_grid
from polars_setar._api.plot.time_axis import on_one_axis, with_breaks
from polars_setar._api.reading.parts import FACTOR, FITTED, KIND, PART, RESIDUAL, VALUE
from polars_setar._data.dtypes import as_key, is_label
from polars_setar._data.frames.columns import fetch, schema_of
from polars_setar._data.frames.groups import GROUPING
from polars_setar._data.frames.ids import group
from polars_setar._errors import InputError
from polars_setar._models.wording import FORECAST, LEVEL

if TYPE_CHECKING:
    import altair as alt

_ACTUAL = "actual"
_COLOURS = {_ACTUAL: "#9aa4b2", FORECAST: "#0b6bcb", FITTED: "#0b6bcb", LEVEL: "#d9730d"}
_EFFECT_COLOUR, _NEUTRAL_COLOUR = "#1f2630", "#c5ccd6"
_MOST_SERIES, _MOST_MARKS = 3, 40
# In pixels.
_WHOLE_WIDTH, _LEAST_WIDTH, _TOP_HEIGHT, _HEIGHT = 720, 320, 150, 60
# An effect that never gets this share of the shared axis away from neutral would be a flat line.
_LEAST_VISIBLE = 0.01


@public
def plot_parts(parts: pl.DataFrame | pl.LazyFrame) -> alt.ConcatChart:
    """Draw what `explain` or `decompose` returned. Needs the `plot` extra.

    Each of the first three series has a column of panels. The top one has the level, with the
    forecast or with the fitted and actual values. The effects follow, largest first and on one
    axis, and then any residual. To draw other series or times, filter the frame or pass `ids` to
    the call that made it.
    """
    require_altair()
    import altair as alt

    rows, n_series = _read(parts)
    each_series = rows.partition_by("series", maintain_order=True)
    width = max(_WHOLE_WIDTH // len(each_series), _LEAST_WIDTH)
    columns = [
        alt.VConcatChart(vconcat=_panels(one, width), spacing=10).resolve_scale(x="shared")
        for one in each_series
    ]
    caption = None
    if len(columns) < n_series:
        caption = f"Showing the first {len(columns)} of {n_series:,} series"
    return in_a_grid(columns, _MOST_SERIES, width, caption)


def _read(parts: pl.DataFrame | pl.LazyFrame) -> tuple[pl.DataFrame, int]:
    """The first series' rows under fixed names, and the number of series in all."""
    names = list(schema_of(parts, "parts"))
    keys = names[: names.index(PART)] if PART in names else []
    kinds = [name for name in names[len(keys) :] if name.startswith(KIND)]
    if not keys or not kinds or VALUE not in names:
        raise InputError(
            "parts must be what explain or decompose returned: any ids, the time, 'part', 'value' "
            f"and 'kind', in that order. Its columns are {names[:12]}"
        )
    columns = fetch(parts, [*keys, PART, VALUE, kinds[0]])
    *id_names, time_name = keys
    n_rows = len(columns[PART])
    if not n_rows:
        raise InputError("parts has no rows")
    if not columns[VALUE].dtype.is_numeric():
        raise InputError(f"'value' in parts must hold numbers, but is {columns[VALUE].dtype}")
    if GROUPING in id_names:
        # A group has nulls in the columns that it is summed over.
        for name in id_names:
            if is_label(columns[name].dtype) and columns[name].has_nulls():
                columns[name] = as_key(columns[name]).fill_null("all")
    for name in (*keys, PART, kinds[0]):
        if not is_label(columns[name].dtype) or columns[name].has_nulls():
            raise InputError(f"{name!r} in parts must hold labels or times, with no nulls")

    grouping = group(tuple(id_names), [columns[name] for name in id_names], n_rows)
    values = columns[VALUE].cast(pl.Float64)
    rows = pl.DataFrame(
        {
            "series": grouping.series_of_rows(),
            "time": columns[time_name],
            "part": as_key(columns[PART]),
            "value": values.set(~values.is_finite().fill_null(False), None),
            "is_factor": as_key(columns[kinds[0]]) == FACTOR,
        }
    ).filter(pl.col("series") < _MOST_SERIES)
    if rows.select("series", "time", "part").is_duplicated().any():
        raise InputError("parts has several rows for one series, time and part; keep its ids")
    id_texts = [as_key(column) for column in grouping.ids.columns]
    n_shown = min(len(grouping.ids), _MOST_SERIES)
    labels = pl.Series([" / ".join(ids[at] for ids in id_texts) for at in range(n_shown)])
    rows = on_one_axis(rows, rows.clear(), repr(time_name))[0]
    return rows.with_columns(label=labels.gather(rows["series"])), len(grouping.ids)


def _panels(rows: pl.DataFrame, width: int) -> list[alt.Chart | alt.LayerChart]:
    """Of one series."""
    by_part = {each["part"][0]: each for each in rows.partition_by("part", maintain_order=True)}
    # In an explanation, "fitted" and "residual" can only be the user's covariates.
    is_history = FORECAST not in by_part
    residuals = by_part.pop(RESIDUAL, None) if is_history else None
    in_units = (FITTED if is_history else FORECAST, LEVEL)
    lines = {name: by_part.pop(name) for name in in_units if name in by_part}
    if residuals is not None and FITTED in lines:
        both = lines[FITTED].join(residuals.select("time", residual="value"), on="time")
        actual = both.with_columns(value=pl.col("value") + pl.col("residual"), part=pl.lit(_ACTUAL))
        lines = {_ACTUAL: actual.drop("residual"), **lines}

    neutral, measure = (1.0, "factor") if rows["is_factor"][0] else (0.0, "shift")
    ranges = {name: _range(each["value"], neutral) for name, each in by_part.items()}
    low = min((ends[0] for ends in ranges.values()), default=neutral)
    high = max((ends[1] for ends in ranges.values()), default=neutral)
    sizes = {name: ends[1] - ends[0] for name, ends in ranges.items()}
    visible = [name for name in sizes if sizes[name] > _LEAST_VISIBLE * (high - low)]
    hidden = [name for name in sizes if name not in visible]

    note = f"Too small to see here: {', '.join(hidden)}" if hidden else ""
    top_rows = pl.concat([rows.clear(), *lines.values()])
    panels: list[alt.Chart | alt.LayerChart] = [_top(top_rows, rows["label"][0], note, width)]
    for name in sorted(visible, key=lambda name: -sizes[name]):
        panels.append(_strip(by_part[name], f"{name} ({measure})", neutral, (low, high), width))
    if residuals is not None:
        panels.append(_strip(residuals, RESIDUAL, 0.0, _range(residuals["value"], 0.0), width))
    return panels


def _range(values: pl.Series, neutral: float) -> tuple[float, float]:
    known = values.drop_nulls().to_numpy()
    return float(known.min(initial=neutral)), float(known.max(initial=neutral))


def _line(rows: pl.DataFrame) -> alt.Chart:
    import altair as alt

    rows = with_breaks(rows, "part")
    time: alt.X
    if rows["time"].dtype == pl.Datetime:
        # The local clock is passed as UTC, so that the viewer's own zone cannot move it.
        rows = rows.with_columns(pl.col("time").dt.epoch("ms"))
        axis = alt.Axis(title=None, grid=False, tickCount=6)
        time = alt.X("time:T", axis=axis, scale=alt.Scale(type="utc"))
    else:
        axis = alt.Axis(title=None, grid=False, format="d", tickMinStep=1, tickCount=6)
        time = alt.X("time:Q", axis=axis, scale=alt.Scale(zero=False, nice=False))
    has_marks = rows["time"].n_unique() <= _MOST_MARKS
    chart: alt.Chart = (
        alt.Chart(inline_data(rows.select("time", "part", "value").to_dicts()))
        .mark_line(strokeWidth=1.5 if has_marks else 1, point=has_marks and {"size": 14})
        .encode(x=time, tooltip=["part:N", alt.Tooltip("value:Q", format=",.4~r")])
    )
    return chart


def _top(rows: pl.DataFrame, label: str, note: str, width: int) -> alt.Chart:
    import altair as alt

    names = rows["part"].unique(maintain_order=True).to_list()
    colours = alt.Scale(domain=names, range=[_COLOURS[name] for name in names])
    title = alt.Title(text(label), subtitle=plain_text(note), subtitleColor="#5b6573")
    chart: alt.Chart = (
        _line(rows)
        .encode(
            y=alt.Y("value:Q", title=None, scale=alt.Scale(zero=False)),
            color=alt.Color("part:N", title=None, scale=colours),
        )
        .properties(title=title, width=width, height=_TOP_HEIGHT)
    )
    return chart


def _strip(
    rows: pl.DataFrame, title: str, neutral: float, ends: tuple[float, float], width: int
) -> alt.LayerChart:
    import altair as alt

    y = alt.Y("value:Q", scale=alt.Scale(domain=list(ends)), axis=alt.Axis(title=None, tickCount=3))
    rule = alt.Chart({"values": [{"value": neutral}]}).mark_rule(color=_NEUTRAL_COLOUR).encode(y=y)
    line = _line(rows).encode(y=y, color=alt.value(_EFFECT_COLOUR))
    heading = alt.Title(text(title), fontWeight="normal")
    return alt.LayerChart(layer=[rule, line], title=heading, width=width, height=_HEIGHT)
