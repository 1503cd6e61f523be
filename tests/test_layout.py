"""What import-linter cannot see: circles in Rust, and imports hidden in functions."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import polars_setar as ps

ROOT = Path(__file__).resolve().parents[1]
SOURCE = ROOT / "src"


def code_of(path):
    return re.sub(r"//.*", "", path.read_text().partition("#[cfg(test)]\nmod tests {")[0])


def test_a_rust_stage_uses_only_those_before_it():
    stages = re.findall(r"mod (\w+);", code_of(SOURCE / "lib.rs"))
    assert sorted(stages) == sorted(path.name for path in SOURCE.iterdir() if path.is_dir())
    for path in SOURCE.glob("*/*.rs"):
        used = set(re.findall(r"crate::(\w+|\{)", code_of(path)))
        assert used <= set(stages[: stages.index(path.parent.name)]), path


def test_the_files_of_a_rust_stage_form_no_circle():
    for folder in filter(Path.is_dir, SOURCE.iterdir()):
        files = {
            path.stem: path for path in folder.glob("*.rs") if path.stem not in ("mod", "tests")
        }
        uses = {name: set(re.findall(r"super::(\w+|\{)", code_of(p))) for name, p in files.items()}
        assert set(TopologicalSorter(uses).static_order()) == set(files), folder


def test_each_rust_stage_has_tests_beside_it():
    for folder in filter(Path.is_dir, SOURCE.iterdir()):
        has_tests = any("#[test]" in path.read_text() for path in folder.glob("*.rs"))
        assert has_tests or folder.name == "python", folder


def test_the_package_imports_itself_only_at_the_top_of_a_file():
    for path in (ROOT / "python").rglob("*.py"):
        module = ast.parse(path.read_text(encoding="utf-8"))
        for node in ast.walk(module):
            if isinstance(node, ast.Import | ast.ImportFrom) and node not in module.body:
                assert "polars_setar" not in ast.unparse(node), path


def test_the_version_is_that_of_the_crate():
    manifest = (ROOT / "Cargo.toml").read_text(encoding="utf-8")
    assert ps.__version__ == re.search(r'^version = "(.+)"', manifest, re.MULTILINE)[1]
