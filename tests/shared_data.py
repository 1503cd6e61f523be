"""The public datasets and reference results, which are kept beside the checkout.

Every read goes through `shared_file`, which skips the test if the folder is absent.
"""

import json
import os
from pathlib import Path

import polars as pl
import pytest

_BESIDE_THE_CHECKOUT = Path(__file__).resolve().parents[2] / "shared"


def _folder():
    return Path(os.environ.get("POLARS_SETAR_SHARED") or _BESIDE_THE_CHECKOUT)


def has_shared(part):
    """Whether there is a "data" or a "reference" folder."""
    return (_folder() / part).is_dir()


def shared_file(part, name):
    """A file that is missing from a folder that exists is an error, and no reason to skip."""
    if not has_shared(part):
        pytest.skip(f"needs {_folder() / part}, which is not part of the repository")
    return _folder() / part / name


def dataset(name):
    """The whole frame, and its entry in datasets.json."""
    info = json.loads(shared_file("data", "datasets.json").read_text())[name]
    return pl.read_parquet(shared_file("data", f"{name}.parquet")), info


def train_test(frame, h):
    """Hold out the last h rows of each series."""
    is_test = pl.int_range(pl.len()).reverse().over("unique_id") < h
    return frame.filter(~is_test), frame.filter(is_test)
