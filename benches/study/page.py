"""Fill in the page of results, keeping the notes that were written into it by hand."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from string import Template

from benches.study import chart, measured, tables
from benches.study.cells import Cell
from benches.study.results import Results

_NOTES = re.compile(r"<!-- notes on (\w+): .*? -->\n(.*?)<!-- end of notes -->", re.DOTALL)


def _subsets(results: Results) -> str:
    return "".join(
        f"- {panel.setting.title} has {panel.test['unique_id'].n_unique():,} series here and "
        f"{panel.setting.n_series:,} in the paper, so its figures are not comparable with the "
        "paper's. On this dataset, the chart and the lists above use only our own figures.\n"
        for panel in results.panels.values()
        if not panel.comparable
    )


def write(cells: Sequence[Cell], path: Path, measured_file: Path) -> None:
    results = Results(cells, measured.read(measured_file))
    measured.write(results.to_save, measured_file)
    image = Path("images", f"{path.stem}.svg")
    chart.save(results, path.parent / image)
    kept = dict(_NOTES.findall(path.read_text(encoding="utf-8"))) if path.exists() else {}
    notes = {
        f"notes_on_{topic}": f"<!-- notes on {topic}: edit here; the study keeps this part -->\n"
        f"{kept.get(topic, '')}<!-- end of notes -->"
        for topic in ("differences", "losses")
    }
    template = Path(__file__).with_name("page_template.md").read_text(encoding="utf-8")
    text = Template(template).substitute(
        **notes,
        **{f: tables.by_model_and_dataset(results, f) for f in measured.FIGURES},
        chart=image.as_posix(),
        differences=tables.differences(results),
        losses=tables.losses(results),
        forest_sizes=tables.forest_sizes(results),
        rank_tests=tables.rank_tests(results),
        coverage=tables.coverage(results),
        subsets=_subsets(results),
        processors=tables.processors(results),
    )
    path.write_text(text, encoding="utf-8")
