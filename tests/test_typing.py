import ast
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from polars_setar import _kernels

ROOT = Path(__file__).resolve().parents[1]
SCRIPT = ROOT / "examples" / "typed.py"


def test_a_users_script_passes_mypy_strict_and_runs():
    command = [sys.executable, "-m", "mypy", "--strict", SCRIPT]
    checked = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout
    assert runpy.run_path(str(SCRIPT))["scores"]["mae"].max() == pytest.approx(0, abs=1e-9)


def test_the_stub_names_all_that_the_extension_has():
    stub = ast.parse((ROOT / "python" / "polars_setar" / "_kernels" / "__init__.pyi").read_text())
    declared = {n.name for n in stub.body if isinstance(n, ast.FunctionDef | ast.ClassDef)}
    assert declared | {"VERSION"} == {name for name in vars(_kernels) if not name.startswith("_")}
