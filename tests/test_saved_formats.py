"""A sample of each model file format must keep opening, and giving what it gave.

The samples in model_files/ are never rewritten. For a new format, add its own with
`python -m tests.samples.records`.
"""

import json
import pickle

import pytest

import polars_setar as ps
from polars_setar._io import model_file
from tests.frame_helpers import quiet
from tests.samples import records
from tests.samples.cases import cases_of, given_by

FOLDER = records.FOLDER
# Those whose tables are recorded, and in a folder for each format those whose forecasts are.
SAMPLES = sorted(FOLDER.glob("*.setar"))
PINNED = [
    (int(path.parent.name.removeprefix("format_")), path.name.removesuffix(".setar.xz"))
    for path in sorted(FOLDER.glob("format_*/*.setar.xz"))
]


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


def assert_as_recorded(given, record):
    for name, expected in record.items():
        close = [pytest.approx(v, rel=1e-9) if isinstance(v, float) else v for v in expected]
        assert given[name] == close, name


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_a_sample_shows_and_forecasts_what_it_did(path):
    fitted = ps.load(path)
    for again in (fitted, pickle.loads(pickle.dumps(fitted))):
        assert_as_recorded(shown_by(again), json.loads(path.with_suffix(".json").read_text()))


@pytest.mark.parametrize(("version", "name"), PINNED)
def test_a_sample_gives_what_its_release_gave(version, name):
    fitted = records.load_model(version, name)
    # A pickle holds the current format, so this also shows that saving again loses nothing.
    saved_again = pickle.loads(pickle.dumps(fitted))
    given = given_by(saved_again, cases_of(version)[name], version)
    assert_as_recorded(given, records.read_record(version, name))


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


@pytest.mark.parametrize("version", range(1, model_file.VERSION + 1))
def test_every_format_has_a_sample_of_every_case(version):
    assert {name for pinned, name in PINNED if pinned == version} == set(cases_of(version))


def test_the_samples_of_format_2_cover_every_member_mode_and_disturbance():
    members, modes, disturbances = set(), set(), set()
    for name in cases_of(2):
        _, header, _ = model_file.unpack(records.read_model_file(2, name))
        forecaster = header["forecaster"]
        members |= {member["class"] for member in forecaster["members"]}
        if forecaster["effects"]:
            modes.add(forecaster["effects"]["settings"]["mode"])
        disturbances |= set(records.read_record(2, name)["new/anomalies/kind"])
    assert members == {
        *("recursive_trees", "direct_trees", "smoothing", "seasonal_average"),
        *("exact_pattern", "last_value"),
    }
    assert modes == {"factor", "shift"}
    assert disturbances == {"spike", "dip", "outage", "before launch", "unsettled", "level shift"}
