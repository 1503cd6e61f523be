"""Redraws the manual's pictures from its own examples: python examples/pictures.py"""

import os
import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars_setar as ps

DOCS = Path(__file__).resolve().parents[1] / "docs"


def run_page(name: str) -> dict[str, Any]:
    """The variables that a page's examples leave."""
    page = (DOCS / name).read_text(encoding="utf-8")
    variables: dict[str, Any] = {}
    with TemporaryDirectory() as folder:
        os.chdir(folder)
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), variables)
        os.chdir(DOCS)
    return variables


if __name__ == "__main__":
    tutorial, reading = run_page("tutorial.md"), run_page("reading-a-model.md")
    charts = {
        "forecast": ps.plot_forecast(
            tutorial["tourism"], tutorial["forecast"], max_series=4, height=130
        ),
        "scores": ps.plot_scores(tutorial["by_step"]),
        "parts": ps.plot_parts(tutorial["parts"]),
        "effects": ps.plot_effects(reading["casualties"], n_columns=3, width=250),
        "tree": reading["fitted"].plot_tree(),
    }
    for name, chart in charts.items():
        chart.save(DOCS / "images" / f"{name}.png", scale_factor=1.5)
