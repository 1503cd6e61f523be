"""A sample of each model file format must keep opening, whole.

The samples in model_files/ are never rewritten. For a new format, add its own with
`python -m tests.test_saved_formats`.
"""

import json
import pickle
import struct
from pathlib import Path

import polars as pl
import pytest

import polars_setar as ps
from polars_setar._io import model_file
from tests.frame_helpers import driven, quiet
from tests.simulated import panel, scaled

FOLDER = Path(__file__).with_name("model_files")
SAMPLES = sorted(FOLDER.glob("*.setar"))


def shown_by(fitted):
    with quiet():
        frames = {"forecast": fitted.forecast(4, level=[80]), "report": fitted.report()}
    for name in ("splits", "leaves", "coefficients", "candidates", "effects", "anomalies"):
        frames[name] = getattr(fitted, name)().head(12)
    return {
        f"{name}/{column.name}": (
            column.cast(str) if column.dtype.is_temporal() else column
        ).to_list()
        for name, frame in frames.items()
        for column in frame
    }


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_a_sample_shows_and_forecasts_what_it_did(path):
    fitted = ps.load(path)
    for again in (fitted, pickle.loads(pickle.dumps(fitted))):
        shown = shown_by(again)
        for name, expected in json.loads(path.with_suffix(".json").read_text()).items():
            close = [pytest.approx(v, rel=1e-9) if isinstance(v, float) else v for v in expected]
            assert shown[name] == close, name


def test_a_pickle_of_format_1_opens():
    old = pickle.loads((FOLDER / "v1_pickled.pickle").read_bytes())
    assert shown_by(old["fitted"]) == shown_by(ps.load(FOLDER / "v1_tree_columns.setar"))
    assert old["options"] == [ps.SetarTree(lags=3), ps.SetarForest(n_trees=2), ps.AutoSetar(seed=1)]


def test_no_default_stands_in_for_a_setting_that_a_file_lacks(tmp_path):
    path = tmp_path / "model.setar"
    ps.load(SAMPLES[0]).save(path)
    _, header, arrays = model_file.unpack(path.read_bytes())
    del header["forecaster"]["bounding"]["margin"]
    path.write_bytes(model_file.pack(header, arrays))
    with pytest.raises(ps.ModelFileError, match="'margin' is missing"):
        ps.load(path)


def test_every_format_has_a_sample():
    versions = {struct.unpack_from("<Q", path.read_bytes(), 8)[0] for path in SAMPLES}
    assert versions == set(range(1, model_file.VERSION + 1))


def add_samples():
    history, future, _ = driven(n=120)
    frame = pl.concat([history, future], how="diagonal")
    frame = frame.with_columns(pl.col("y") ** 3, size=pl.col("unique_id").rank("dense"))
    forest = ps.SetarForest(lags=2, n_trees=2, max_depth=2, scaling="mean", transform="sqrt")
    driven_by = {"covariates": ["price", "event"], "static": "size"}
    shops = panel(3, 450).with_columns(
        town=pl.col("unique_id") > 0, visits=pl.col("luck").shift(-2)
    )
    shops = scaled(shops, 6, (pl.col("ds").dt.ordinal_day() == 359) | (pl.col("age") == 9))
    planned = {
        "static": "town",
        "hierarchy": [[], ["town"]],
        "holidays": "US",
        "past_covariates": "visits",
    }
    for name, (rows, model, options) in {
        "forest": (frame, forest, driven_by),
        "auto": (frame, ps.AutoSetar(), driven_by),
        "planning": (shops, ps.AutoSetar(), planned),
    }.items():
        path = FOLDER / f"v{model_file.VERSION}_{name}.setar"
        if not path.exists():
            fitted = ps.fit(rows, model, h=4, **options)
            fitted.save(path)
            path.with_suffix(".json").write_text(json.dumps(shown_by(fitted)) + "\n")


if __name__ == "__main__":
    add_samples()
