"""Repeat the experiments of the SETAR-Tree paper, and write the page of results."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from benches.study import page, panels
from benches.study.cells import ROOT, Cell
from benches.study.contenders import CONTENDERS, GROUPS

PAGE = ROOT / "benches" / "study" / "results.md"
MEASURED = ROOT / "benches" / "study" / "measured.csv"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benches.study", description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, help="holds the authors' .tsf files, or Parquet files")
    for option, choices in ("--models", [*GROUPS, *CONTENDERS]), ("--datasets", panels.SETTINGS):
        listed = f"run only these of: {', '.join(choices)}"
        add(option, nargs="+", choices=choices, default=list(choices), metavar="NAME", help=listed)
    add("--redo", action="store_true", help="run the chosen cells even if they are cached")
    add("--budget", type=float, default=180, help="CPU seconds a cell (default: %(default)s)")
    add("--cache", type=Path, default=ROOT / ".study", help="default: .study")
    add("--page", type=Path, default=PAGE, help="the page to write")
    add(
        "--measured",
        type=Path,
        help="the CSV file of figures, read and updated with the page (default: "
        "benches/study/measured.csv, or for another --page, a file of the same name beside it)",
    )
    only = parser.add_mutually_exclusive_group().add_argument
    only("--no-page", action="store_true", help="run cells, and leave the page as it is")
    only("--page-only", action="store_true", help="write the page, and run nothing")
    return parser


def measured_file_of(page_file: Path) -> Path:
    """Only the committed page reads and updates the committed figures unasked."""
    return MEASURED if page_file.resolve() == PAGE else page_file.with_suffix(".csv")


def _run(cells: list[Cell], files: dict[str, Path], budget: float) -> int:
    """Run the cells, cheapest first, and count the failures."""
    n_failed = 0
    with tqdm(sorted(cells, key=lambda cell: cell.cost), unit="cell", disable=None) as progress:
        for cell in progress:
            progress.set_description(cell.name)
            outcome = cell.run(files[cell.panel.setting.key], budget)
            detail = f"{outcome.seconds:.2f} s" if outcome.status == "done" else outcome.message
            progress.write(f"{cell.name}: {outcome.status} {detail}".strip(), file=sys.stderr)
            n_failed += outcome.status == "failed"
    return n_failed


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(argv)
    found = {key: panels.find_file(s, options.folder) for key, s in panels.SETTINGS.items()}
    files = {key: path for key, path in found.items() if path is not None}
    if not files.keys() & options.datasets:
        wanted = panels.SETTINGS[options.datasets[0]]
        parser.error(
            f"{options.folder} holds none of the datasets; expected files such as "
            f"{wanted.covariate_tsf or wanted.tsf}.tsf or {wanted.parquet}.parquet"
        )
    if absent := [key for key in options.datasets if key not in files]:
        print(f"Not in {options.folder}, so left out: {', '.join(absent)}", file=sys.stderr)

    cells = [
        Cell(panel, contender, options.cache)
        for panel in (panels.load(panels.SETTINGS[key], path) for key, path in files.items())
        for contender in CONTENDERS.values()
        if contender.runs_on(panel.setting)
    ]
    models = {key for name in options.models for key in GROUPS.get(name, [name])}
    pending = [
        cell
        for cell in cells
        if cell.contender.key in models
        and cell.panel.setting.key in options.datasets
        and (options.redo or not cell.is_settled(options.budget))
    ]
    n_failed = 0 if options.page_only else _run(pending, files, options.budget)
    if not options.no_page:
        measured_file = options.measured or measured_file_of(options.page)
        page.write(cells, options.page, measured_file)
        print(f"Wrote {options.page} and {measured_file}", file=sys.stderr)
    return 1 if n_failed else 0


if __name__ == "__main__":
    sys.exit(main())
