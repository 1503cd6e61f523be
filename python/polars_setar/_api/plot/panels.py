"""The look that charts of several panels share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import altair as alt

MODEL_COLOURS = (
    "#0b6bcb", "#d9730d", "#2a9d6f", "#8e5bc7", "#c9436b", "#737e8d", "#b59a00", "#1f2630",
)  # fmt: skip


def in_a_grid(
    panels: Sequence[alt.Chart | alt.LayerChart | alt.VConcatChart],
    n_columns: int,
    width: int,
    caption: str | None,
) -> alt.ConcatChart:
    """`caption` stands above the panels, and must hold no text of the user's."""
    import altair as alt

    chart: alt.ConcatChart = (
        alt.ConcatChart(concat=panels, columns=n_columns, spacing=24)
        .configure_view(stroke=None)
        .configure_title(anchor="start", frame="group", fontSize=12, limit=width)
        .configure_axis(
            gridColor="#eceff3",
            domainColor="#c5ccd6",
            tickColor="#c5ccd6",
            labelColor="#5b6573",
            titleColor="#5b6573",
            titleFontWeight="normal",
        )
        .configure_legend(orient="top", labelFontSize=12, symbolType="square", symbolOpacity=1)
        # Screen-reader text for marks would paste the user's names into Vega expressions.
        .configure_mark(aria=False)
    )
    if caption:
        chart = chart.properties(title=alt.Title(caption, color="#5b6573", fontWeight="normal"))
    return chart
