"""Counts the hand-set numbers that a new fit of AutoSetar reads.

python -m benches.tuned_numbers [PACKAGE_FOLDER]

A number counts if it is the default of a class's field, or part of a named constant, in the code of
a fit or of the parts that it saves. That covers the settings and the table of frequencies.
"""

from __future__ import annotations

import ast
import sys
from pathlib import Path

from benches.tables import print_table

PACKAGE = Path(__file__).resolve().parents[1] / "python" / "polars_setar"
# Up to 0.3, the code of a fit was in `_auto`.
FOLDERS = ("_fit", "_auto", "_models", "_predict", "_pipeline")
OF_A_FIT = ("_fit", "_auto", "_predict/calibration", "_predict/holdout", "_predict/dependence")
# These hold the paper's options, or facts of the calendar.
NOT_TUNED = ("options.py", "paper.py", "matrix.py", "days.py", "turns.py", "table.py")


def count(path: Path) -> int:
    module = ast.parse(path.read_text(encoding="utf-8"))
    classes = [node for node in module.body if isinstance(node, ast.ClassDef)]
    statements = [node for scope in (module, *classes) for node in scope.body]
    assigned = [
        node.value
        for node in statements
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value
    ]
    return sum(
        isinstance(node, ast.Constant) and type(node.value) in (int, float)
        for value in assigned
        for node in ast.walk(value)
    )


def main() -> None:
    package = Path(sys.argv[1]) if sys.argv[1:] else PACKAGE
    paths = [path for folder in FOLDERS for path in sorted((package / folder).rglob("*.py"))]
    counts = {str(p.relative_to(package)): count(p) for p in paths if p.name not in NOT_TUNED}
    rows: list[dict[str, object]] = [
        {"file": name, "numbers": n} for name, n in counts.items() if n
    ]
    of_fit = sum(n for name, n in counts.items() if name.startswith(OF_A_FIT))
    rows += [{"file": "those of a fit", "numbers": of_fit}]
    print_table(
        [*rows, {"file": "with the saved parts' defaults", "numbers": sum(counts.values())}]
    )


if __name__ == "__main__":
    main()
