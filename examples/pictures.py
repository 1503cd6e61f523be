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
    readme = run_page("../README.md")
    forecast = ps.plot_forecast(
        readme["sales"],
        readme["forecast"],
        hierarchy=[[]],
        ids=["total", 1, 5, 20],
        max_history=42,
        height=130,
    )
    forecast.save(DOCS / "images" / "forecast.png", scale_factor=1.5)
    effects = ps.plot_effects(
        run_page("tutorial.md")["fitted"], max_days=10, n_columns=3, width=250
    )
    effects.save(DOCS / "images" / "effects.png", scale_factor=1.5)
    tree = run_page("reading-a-model.md")["fitted"].plot_tree()
    tree.save(DOCS / "images" / "tree.png", scale_factor=1.5)
