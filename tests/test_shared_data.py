"""The tests must pass in a fresh clone, which has no datasets beside it."""

import re
from pathlib import Path

import pytest

from tests.shared_data import dataset, shared_file


def test_reading_an_absent_folder_skips_and_says_why(tmp_path, monkeypatch):
    monkeypatch.setenv("POLARS_SETAR_SHARED", str(tmp_path))
    with pytest.raises(pytest.skip.Exception, match="data, which is not part of the repository"):
        dataset("hospital")
    with pytest.raises(pytest.skip.Exception, match="reference, which is not part"):
        shared_file("reference", "peers.json")


def test_a_file_that_the_folder_lacks_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setenv("POLARS_SETAR_SHARED", str(tmp_path))
    (tmp_path / "data").mkdir()
    with pytest.raises(FileNotFoundError):
        dataset("hospital")


def test_no_test_or_example_finds_the_folder_by_itself():
    root = Path(__file__).resolve().parents[1]
    paths = [*root.glob("tests/**/*.py"), *root.glob("examples/*.py")]
    names_the_folder = re.compile(r'/ "shared"|\.\./shared|benches\.datasets')
    found = {path.name for path in paths if names_the_folder.search(path.read_text("utf-8"))}
    assert found - {Path(__file__).name} == {"shared_data.py"}
