"""Draw the scores that `evaluate` gives.

As in the other charts, the user's names are looked up once, and appear again only as labels.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import polars as pl

from polars_setar._api.calls import public
from polars_setar._api.evaluate import MODEL
from polars_setar._api.plot._altair import require_altair
from polars_setar._api.plot.escaping import inline_data, plain_text, text
from polars_setar._api.plot.panels import MODEL_COLOURS, in_a_grid
from polars_setar._api.scoring.by import STEP
from polars_setar._api.scoring.metrics import COVERAGE_PREFIX, METRICS
from polars_setar._data.dtypes import as_key
from polars_setar._data.frames.columns import check_labels, fetch, schema_of
from polars_setar._data.frames.ids import group
from polars_setar._data.frames.output import CUTOFF
from polars_setar._errors import InputError

if TYPE_CHECKING:
    import altair as alt

_SHARES = ("wape", "mape", COVERAGE_PREFIX)
_MOST_GROUPS_AS_BARS, _MOST_GROUPS_AS_LINES = 20, 6
_MOST_MARKS = 30
# In pixels.
_WIDTH, _HEIGHT, _BAR = 360, 170, 16


@public
def plot_scores(scores: pl.DataFrame | pl.LazyFrame) -> alt.ConcatChart:
    """Draw what `evaluate` returned, with a panel for each metric and a colour for each model.

    Scores by `step`, or by `cutoff` alone, are drawn as lines, and any others as bars. Of many
    groups the first 20 get bars, or the first 6 get lines, and the chart says so. Sort or filter
    the frame to choose them. Needs the `plot` extra.

    Examples
    --------
    >>> plot_scores(pl.DataFrame({"model": ["setar", "naive"], "wape": [0.08, 0.13]}))
    alt.ConcatChart(...)
    """
    require_altair()
    columns = fetch(scores, list(schema_of(scores, "scores")))
    metrics = [name for name, column in columns.items() if _is_metric(name, column)]
    if not metrics:
        raise InputError(
            f"scores has no metric to draw, such as 'mae'; it has {list(columns)!r:.200}. Pass "
            "what evaluate returned"
        )
    if columns[metrics[0]].is_empty():
        raise InputError("scores has no rows")
    keys = [name for name in columns if name not in metrics and name != MODEL]
    along = STEP if STEP in keys else CUTOFF if keys == [CUTOFF] else None
    grouped_by = [name for name in keys if name != along]

    rows = _labelled_rows(columns, metrics, grouped_by, along)
    n_groups = rows["number"].n_unique()
    n_shown = min(n_groups, _MOST_GROUPS_AS_LINES if along else _MOST_GROUPS_AS_BARS)
    rows = rows.filter(pl.col("number") < n_shown)
    if along:
        parts = rows.partition_by("number", maintain_order=True)
        panels = [_lines(part, metric, along) for part in parts for metric in metrics]
    else:
        panels = [_bars(rows, metric, grouped_by) for metric in metrics]
    caption = f"Showing the first {n_shown} of {n_groups:,} groups" if n_shown < n_groups else None
    return in_a_grid(panels, 2, _WIDTH, caption)


def _is_metric(name: str, column: pl.Series) -> bool:
    has_name = name in METRICS or name.startswith(COVERAGE_PREFIX)
    return has_name and column.dtype.is_numeric()


def _labelled_rows(
    columns: dict[str, pl.Series], metrics: list[str], grouped_by: list[str], along: str | None
) -> pl.DataFrame:
    """The metrics, with `model`, `group`, the `number` of the group, and `position` on a line."""
    n_rows = len(columns[metrics[0]])

    def label(names: list[str]) -> pl.Series:
        joined = pl.Series([""]).new_from_index(0, n_rows)
        for at, name in enumerate(names):
            check_labels(columns[name].dtype, f"{name!r} in scores")
            joined = joined + (" / " if at else "") + as_key(columns[name]).fill_null("null")
        return joined

    groups = label(grouped_by)
    rows = pl.DataFrame(
        {
            "model": label([MODEL] if MODEL in columns else []),
            "group": groups,
            "number": group(("group",), [groups], n_rows).series_of_rows(),
            "position": label([along] if along else []),
        }
    )
    if rows.is_duplicated().any():
        raise InputError(
            "scores has several rows for one model and group; keep the columns that tell them "
            "apart, or pool them with evaluate's by"
        )
    for metric in metrics:
        values = columns[metric].cast(pl.Float64)
        rows = rows.with_columns(values.set(~values.is_finite(), None).alias(metric))
    if along and (columns[along].dtype.is_numeric() or columns[along].dtype.is_temporal()):
        rows = rows.sort(pl.lit(columns[along]), maintain_order=True)
    if along == STEP and columns[STEP].dtype.is_integer():
        rows = rows.cast({"position": pl.Int64}, strict=False)
    return rows


def _base(rows: pl.DataFrame, metric: str, title: str) -> alt.Chart:
    import altair as alt

    values = rows.select("model", "group", "position").with_columns(value=rows[metric])
    has_models = (rows["model"] != "").any()
    colour = alt.Color(
        "model:N",
        sort=None,
        title=None,
        scale=alt.Scale(range=list(MODEL_COLOURS)),
        legend=alt.Undefined if has_models else None,
    )
    tooltip = [alt.Tooltip(f"{name}:N") for name in ("model", "group") if (rows[name] != "").any()]
    tooltip.append(alt.Tooltip("value:Q", format=",.4~r"))
    chart: alt.Chart = alt.Chart(
        inline_data(values.to_dicts()), title=alt.Title(text(title)), width=_WIDTH
    ).encode(color=colour, tooltip=tooltip)
    return chart


def _value_axis(metric: str) -> alt.Axis:
    import altair as alt

    number_format = "~%" if metric.startswith(_SHARES) else alt.Undefined
    return alt.Axis(title=None, tickCount=5, format=number_format)


def _lines(rows: pl.DataFrame, metric: str, along: str) -> alt.Chart:
    import altair as alt

    if rows["position"].dtype.is_integer():
        axis = alt.Axis(title=along, grid=False, format="d", tickMinStep=1)
        x = alt.X("position:Q", axis=axis, scale=alt.Scale(zero=False, nice=False))
    else:
        axis = alt.Axis(title=along, labelAngle=0, labelOverlap=True, labelSeparation=6)
        x = alt.X("position:O", axis=axis, sort=None)
    group_label = rows["group"][0]
    title = f"{metric}: {group_label}" if group_label else metric
    point_size = 30 if rows["position"].n_unique() <= _MOST_MARKS else 6
    chart: alt.Chart = (
        _base(rows, metric, title)
        .mark_line(strokeWidth=1.75, point=alt.OverlayMarkDef(size=point_size))
        .encode(x=x, y=alt.Y("value:Q", axis=_value_axis(metric)))
        .properties(height=_HEIGHT)
    )
    return chart


def _bars(rows: pl.DataFrame, metric: str, grouped_by: list[str]) -> alt.Chart:
    import altair as alt

    bars = (
        _base(rows, metric, metric).mark_bar().encode(x=alt.X("value:Q", axis=_value_axis(metric)))
    )
    if grouped_by:
        y = alt.Y("group:N", sort=None, title=plain_text(" / ".join(grouped_by)))
        bars = bars.encode(y=y, yOffset=alt.YOffset("model:N", sort=None))
    else:
        bars = bars.encode(y=alt.Y("model:N", sort=None, title=None))
    chart: alt.Chart = bars.properties(height=_BAR * (rows.height + 1))
    return chart
