"""Writes and reads the samples. `python -m tests.samples.records` adds any that are missing.

They are of the format that the imported `polars_setar` writes, and none is ever rewritten.
"""

import json
import lzma
import struct
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

import polars_setar as ps
from tests.samples.cases import cases_of, given_by

FOLDER = Path(__file__).parents[1] / "model_files"
DIGITS = 11
"""A hundred times finer than the tests compare."""


def model_path(version, name):
    return FOLDER / f"format_{version}" / f"{name}.setar.xz"


def record_path(version, name):
    return FOLDER / f"format_{version}" / f"{name}.json.xz"


def read_model_file(version, name):
    return lzma.decompress(model_path(version, name).read_bytes())


def load_model(version, name):
    with TemporaryDirectory() as folder:
        path = Path(folder, "model.setar")
        path.write_bytes(read_model_file(version, name))
        return ps.load(path)


def file_of(fitted):
    with TemporaryDirectory() as folder:
        path = Path(folder, "model.setar")
        fitted.save(path)
        return path.read_bytes()


def read_record(version, name):
    return json.loads(lzma.decompress(record_path(version, name).read_bytes()))


def write_record(version, name, given):
    rounded = {key: [_rounded(value) for value in values] for key, values in given.items()}
    text = json.dumps(rounded, separators=(",", ":"))
    record_path(version, name).write_bytes(lzma.compress(text.encode()))


def _rounded(value):
    return float(f"{value:.{DIGITS}g}") if isinstance(value, float) else value


def written_version():
    line = pl.DataFrame({"ds": range(20), "y": range(20)})
    saved = file_of(ps.fit(line, ps.SetarTree(lags=2), id_col=None))
    return struct.unpack_from("<Q", saved, 8)[0]


def add_samples():
    version = written_version()
    for name, case in cases_of(version).items():
        path = model_path(version, name)
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(lzma.compress(file_of(case.fit())))
            write_record(version, name, given_by(load_model(version, name), case, version))


if __name__ == "__main__":
    add_samples()
