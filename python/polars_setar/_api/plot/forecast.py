"""Draw series with their forecasts and intervals."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import polars as pl

from polars_setar._api.calls import public
from polars_setar._api.flattening import Flattening
from polars_setar._api.plot._altair import require_altair
from polars_setar._api.plot.escaping import inline_data, literal, plain_text, text
from polars_setar._api.plot.forecast_data import Names, Shown, as_totals, filled, select_shown
from polars_setar._api.plot.panels import MODEL_COLOURS, in_a_grid
from polars_setar._api.plot.time_axis import with_breaks
from polars_setar._api.scoring.forecasts import checked_aliases
from polars_setar._checks import one_of, whole_number
from polars_setar._data.frames.columns import schema_of
from polars_setar._data.frames.groups import GROUPING, SERIES, Hierarchy, checked_groupings
from polars_setar._data.frames.output import N_STEPS
from polars_setar._data.frames.slots import FILLING
from polars_setar._data.frames.spec import DataSpec, Missing
from polars_setar._data.time.grid import Freq
from polars_setar._data.time.sum_by import checked_sum_by
from polars_setar._errors import InputError

if TYPE_CHECKING:
    import altair as alt

_ACTUAL_COLOUR = "#39424e"
_SET_ASIDE, _ANOMALY_COLOUR = "set aside", "#d9730d"
_BAND_LIGHTNESS = (88, 76)
_MOST_MARKS = 12
_PIXELS_PER_TICK = 90


@public
def plot_forecast(
    history: pl.DataFrame | pl.LazyFrame,
    forecast: pl.DataFrame | pl.LazyFrame,
    *,
    ids: Iterable[object] | str | int | None = None,
    max_series: int = 6,
    max_history: int | None = None,
    id_col: str | Sequence[str] | None = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
    alias: str | Sequence[str] = "forecast",
    freq: Freq = None,
    missing: Missing = "skip",
    hierarchy: Hierarchy = None,
    anomalies: pl.DataFrame | pl.LazyFrame | None = None,
    sum_by: str | int | None = None,
    n_columns: int = 2,
    width: int = 400,
    height: int = 170,
) -> alt.ConcatChart:
    """Draw the recent history, forecast and interval bands of a few series, a panel each.

    Needs the `plot` extra.

    Parameters
    ----------
    history
        The observed values. Any that the forecast covers are drawn too, for comparison.
    forecast
        What `fit_forecast`, `forecast` or `backtest` returned. A backtest gets a line for each
        window, and every interval in the frame gets a band.
    ids
        The series to draw, as tuples if there are several id columns.
    max_series
        Without `ids`, how many of the forecast's first series to draw. The chart says how many
        there are in all.
    max_history
        How many values to draw before the forecast; by default two horizons, and at least 24.
    id_col, time_col, target_col
        The column names, as given when forecasting.
    alias
        The forecast column, or a list of them to compare models. Only the first gets its bands.
    freq, missing
        As given when forecasting. A policy that fills gaps, such as "zero", draws them filled.
    hierarchy
        As given when forecasting. Groups are then drawn first, and `ids` can name one by its
        title, such as "total" or "store=CA_1".
    anomalies
        What `FittedModel.anomalies` returned. Those values are ringed.
    sum_by
        As given when forecasting. The history is then summed in the same way. A part of a period
        would look like a fall, so only whole ones are drawn, if the forecast has any.
    n_columns, width, height
        The panels in a row, and the size of each in pixels.

    Returns
    -------
    An Altair chart. A notebook shows it, and its `save` method writes it to a file.

    Examples
    --------
    >>> history = pl.DataFrame({"ds": [1, 2, 3], "y": [4.0, 6.0, 5.0]})
    >>> forecast = pl.DataFrame({"ds": [4, 5], "forecast": [5.5, 5.2]})
    >>> plot_forecast(history, forecast, id_col=None)
    alt.ConcatChart(...)
    """
    require_altair()
    aliases = checked_aliases(alias)
    if target_col in aliases:
        raise InputError(f"alias and target_col must differ, but both are {target_col!r}")
    id_cols = (
        [] if id_col is None else list(id_col) if isinstance(id_col, list | tuple) else [id_col]
    )
    names = Names([str(name) for name in id_cols], time_col, target_col, aliases[0], aliases[1:])
    max_series = whole_number("max_series", max_series, 1)
    if max_history is not None:
        max_history = whole_number("max_history", max_history, 0, 2**31)
    n_columns = whole_number("n_columns", n_columns, 1)
    width, height = whole_number("width", width, 1), whole_number("height", height, 1)

    one_of("missing", missing, get_args(Missing))
    if groupings := checked_groupings(hierarchy):
        spec = DataSpec.checked(id_col, time_col, target_col, freq, None, missing=missing)
        flat, names = Flattening(spec, groupings), replace(names, ids=[GROUPING])
        flat.check(forecast)
        rows = forecast.lazy().collect()
        history = flat.summed(history, "history", rows)
        is_series = rows.get_column(GROUPING).cast(pl.String) == SERIES
        forecast = rows.with_columns(flat.ids(rows)).sort(pl.lit(is_series), maintain_order=True)
        if anomalies is not None:
            marked = anomalies.lazy().collect().with_columns(pl.lit(SERIES).alias(GROUPING))
            anomalies = marked.with_columns(replace(flat, groupings=()).ids(marked))
        if isinstance(ids, list | tuple):
            ids = [
                " / ".join(map(str, one)) if isinstance(one, tuple | list) else one for one in ids
            ]
    elif missing in FILLING:
        history = filled(
            history, DataSpec.checked(id_col, time_col, target_col, freq, None, missing=missing)
        )
    if sum_by is not None or N_STEPS in schema_of(forecast, "forecast"):
        spec = DataSpec.checked(names.ids or None, time_col, target_col, freq, None)
        history, forecast = as_totals(history, forecast, spec, names.alias, checked_sum_by(sum_by))
        anomalies = anomalies if sum_by is None else None
    shown = select_shown(history, forecast, anomalies, names, ids, max_series, max_history)
    panels = [_panel(shown, series, names, width, height) for series in range(len(shown.titles))]
    what = "series and groups" if groupings else "series"
    caption = f"Showing {len(panels):,} of {shown.n_series:,} {what}"
    return in_a_grid(panels, n_columns, width, caption if shown.n_series > 1 else None)


def _band_name(level: str, names: Names) -> str:
    return f"{level}% interval" + (f" of {names.alias}" if names.others else "")


def _colours(shown: Shown, names: Names) -> dict[str, str]:
    lightness = np.linspace(*_BAND_LIGHTNESS, len(shown.levels))
    bands = [
        (_band_name(level, names), f"hsl(210, 80%, {light:.0f}%)")
        for level, light in zip(shown.levels, lightness, strict=True)
    ]
    rings = [(_SET_ASIDE, _ANOMALY_COLOUR)] * (not shown.anomalies.is_empty())
    return {
        names.target: _ACTUAL_COLOUR,
        **dict(zip((names.alias, *names.others), cycle(MODEL_COLOURS))),
        **dict(bands[::-1] + rings),
    }


def _inline(rows: pl.DataFrame) -> dict[str, Any]:
    time = pl.col("time")
    if rows["time"].dtype == pl.Datetime:
        label = time.dt.to_string("%Y-%m-%d %H:%M:%S").str.strip_suffix(" 00:00:00")
        rows = rows.with_columns(time=time.dt.epoch("ms"), label=label)
    else:
        rows = rows.with_columns(label=time.cast(pl.String))
    return inline_data(rows.drop("series").to_dicts())


def _time_channel(times: pl.Series, title: str, width: int) -> alt.X:
    import altair as alt

    n_ticks = max(2, width // _PIXELS_PER_TICK)
    axis = partial(alt.Axis, title=title, grid=False, tickCount=n_ticks, labelSeparation=6)
    if times.dtype == pl.Datetime:
        # A UTC scale shows the times as they are, wherever the chart is opened.
        return alt.X("time:T", scale=alt.Scale(type="utc"), axis=axis())
    return alt.X(
        "time:Q", scale=alt.Scale(zero=False, nice=False), axis=axis(format="d", tickMinStep=1)
    )


def _panel(shown: Shown, series: int, names: Names, width: int, height: int) -> alt.LayerChart:
    import altair as alt

    actual_rows = with_breaks(shown.actual.filter(series=series), "series")
    forecast_rows = shown.forecast.filter(series=series)
    colours = _colours(shown, names)
    x = _time_channel(forecast_rows["time"], plain_text(names.time), width)

    def y(field: str) -> alt.Y:
        return alt.Y(f"{field}:Q", title=plain_text(names.target), scale=alt.Scale(zero=False))

    def layer(role: str, data: Any = alt.Undefined) -> alt.Chart:
        scale = alt.Scale(domain=[text(name) for name in colours], range=list(colours.values()))
        chart: alt.Chart = alt.Chart(data).transform_calculate(role=literal(role))
        return chart.encode(x=x, color=alt.Color("role:N", scale=scale, title=None))

    layers = [
        layer(_band_name(level, names))
        .mark_area(opacity=0.75)
        .encode(y=y(f"low_{i}"), y2=f"high_{i}:Q", detail="window:N")
        for i, level in enumerate(shown.levels)
    ]
    past = layer(names.target, _inline(actual_rows)).encode(y=y("value"))
    path = layer(names.alias).encode(y=y("value"), detail="window:N")
    when = alt.Tooltip("label:N", title="time")
    ends = [
        alt.Tooltip(f"{end}_{i}:Q", title=f"{level}% {end}", format=",.5~r")
        for i, level in enumerate(shown.levels)
        for end in ("low", "high")
    ]
    is_short = forecast_rows.filter(anchor=False).height <= _MOST_MARKS
    if forecast_rows["window"].n_unique() <= _MOST_MARKS:
        cutoffs = alt.Chart().transform_filter("datum.anchor").encode(x=x)
        layers.append(cutoffs.mark_rule(color="#9aa4b2", strokeDash=[3, 3]))
    layers += [
        layer(name)
        .mark_line(strokeWidth=1.25, strokeJoin="round", opacity=0.75)
        .encode(y=y(f"other_{i}"), detail="window:N")
        for i, name in enumerate(names.others)
    ]
    layers += [
        past.mark_line(strokeWidth=1.25, strokeJoin="round"),
        # Actual values show through a forecast that lies on them.
        path.mark_line(strokeWidth=1.75, strokeJoin="round", opacity=0.75),
        # Points carry the tooltips, and show a value that has no neighbour to draw a line to.
        past.mark_circle(size=3, opacity=1).encode(
            tooltip=[when, alt.Tooltip("value:Q", title="actual", format=",.5~r")]
        ),
        path.transform_filter("!datum.anchor")
        .mark_circle(size=22 if is_short else 4, opacity=1)
        .encode(tooltip=[when, alt.Tooltip("value:Q", title="forecast", format=",.5~r"), *ends]),
    ]
    if (marked := shown.anomalies.filter(series=series)).height:
        rings = layer(_SET_ASIDE, _inline(marked)).mark_point(size=60, opacity=1)
        layers.append(rings.encode(y=y("value"), tooltip=[when, "kind:N"]))
    title = text(shown.titles[series])
    return alt.LayerChart(
        layer=layers,
        data=_inline(forecast_rows),
        title=title if isinstance(title, str) else alt.TitleParams(title),
        width=width,
        height=height,
    )
