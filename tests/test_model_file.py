"""Saved models come back bit for bit, or not at all."""

import copy
import dataclasses
import errno
import hashlib
import json
import os
import pickle
import struct
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from polars_setar._io import model_file
from tests import simulated
from tests.frame_helpers import TREE, days, driven, line, months, noisy, quiet


def switching():
    """Series with two regimes, so that a tree splits."""
    rng = np.random.default_rng(0)
    y = np.zeros(300)
    for t in range(1, len(y)):
        y[t] = (0.9 if y[t - 1] < 0 else -0.8) * y[t - 1] + rng.normal()
    return line(range(300)).with_columns(y=y)


@pytest.fixture(scope="module")
def rich():
    """A model that fills every part of the file."""
    history, future, _ = driven()
    frame = pl.concat([history, future], how="diagonal").cast({"ds": pl.String})
    frame = frame.with_columns(pl.col("y") ** 3, size=pl.col("unique_id").rank("dense"))
    model = ps.SetarForest(lags=2, n_trees=2, scaling="mean")
    return frame.setar.fit(model, covariates=["price", "event"], static="size", calendar=["month"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.setar"


def assert_round_trip(fitted, path):
    fitted.save(path)
    with quiet():
        expected = fitted.forecast(4, level=[80])
        for again in (
            ps.load(str(path)),
            pickle.loads(pickle.dumps(fitted)),
            copy.deepcopy(fitted),
        ):
            assert again.forecast(4, level=[80]).equals(expected)
            assert again.forecast(4, level=[80]).schema == expected.schema
            assert again.report().equals(fitted.report())
            assert again.model == fitted.model
    assert path.read_bytes() in pickle.dumps(ps.load(path))


@pytest.mark.parametrize("model", [ps.SetarTree(lags=[1, 3], bounds=(0, None)), None])
def test_each_kind_of_model_comes_back(model, path):
    nothing = line(days(2), "nothing").with_columns(y=pl.lit(None, pl.Float64))
    with quiet():
        assert_round_trip(pl.concat([noisy(), nothing]).setar.fit(model), path)


def test_covariates_come_back(rich, path):
    assert_round_trip(rich, path)


@pytest.mark.parametrize(
    "ids",
    [
        pl.Series(["é\n", '"'], dtype=pl.Categorical),
        pl.Series(["b", "a"], dtype=pl.Categorical(pl.Categories("shops", physical=pl.UInt8))),
        pl.Series(["b", "a"], dtype=pl.Enum(["c", "b", "a"])),
        pl.Series([2**64 - 1, 0], dtype=pl.UInt64),
        pl.Series([0.1, 1e300]),
        pl.Series([True, False]),
        pl.Series([Decimal("1.50"), Decimal(2)]),
        pl.Series(days(2)),
        pl.Series(days(2, datetime(2024, 1, 1))).dt.replace_time_zone("Asia/Tokyo"),
    ],
    ids=lambda ids: str(ids.dtype),
)
def test_ids_come_back(ids, path):
    frame = noisy(n_series=2).with_columns(unique_id=ids.gather([0] * 60 + [1] * 60))
    assert_round_trip(frame.setar.fit(TREE), path)


@pytest.mark.parametrize(
    "times",
    [
        pl.Series(months(30, datetime(2020, 1, 30, 9))).dt.replace_time_zone("Europe/Berlin"),
        [int(f"{month:%Y%m}") for month in months(30, date(2020, 1, 1))],
        pl.Series(range(30), dtype=pl.Float32),
    ],
)
def test_times_come_back(times, path):
    assert_round_trip(noisy(times, 1).setar.fit(TREE, id_col=None), path)


def test_a_fitted_model_cannot_be_changed(rich):
    with pytest.raises(dataclasses.FrozenInstanceError):
        rich.model = TREE


def sealed(body):
    return body + hashlib.sha256(body).digest()


def parts_of(data):
    (length,) = struct.unpack_from("<Q", data, 16)
    return json.loads(data[24 : 24 + length]), data[24 + length : -32]


def file_of(header, arrays):
    text = json.dumps(header).encode()
    return sealed(
        model_file.MAGIC + struct.pack("<QQ", model_file.VERSION, len(text)) + text + arrays
    )


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda data: b"", "not a polars-setar model"),
        (lambda data: pickle.dumps([1]), "not a polars-setar model"),
        (lambda data: data[:12], "truncated"),
        (lambda data: data[:-1], "checksum"),
        (lambda data: data + b"\n", "checksum"),
        (lambda data: data.replace(b"price", b"prize"), "checksum"),
        (lambda data: sealed(data[:8] + b"\x63" + data[9:-32]), "version 99, newer"),
        (lambda data: sealed(data[:-40]), "not a sound model"),
        (lambda data: sealed(data[:-32] + bytes(8)), "do not end"),
        (lambda data: sealed(data[:16] + struct.pack("<Q", 10**5) + b"[" * 10**5), "not a sound"),
    ],
)
def test_a_damaged_file_is_refused(rich, path, damage, reason):
    rich.save(path)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(ps.ModelFileError, match=f"model.setar.*{reason}"):
        ps.load(path)


def test_a_cycle_in_a_tree_is_refused(path):
    switching().setar.fit(ps.SetarTree(lags=1)).save(path)
    _, header, arrays = model_file.unpack(path.read_bytes())
    lefts = arrays["forecaster/members/0/trees/left"].copy()
    assert lefts[0] == 1
    lefts[0] = 0
    path.write_bytes(model_file.pack(header, arrays | {"forecaster/members/0/trees/left": lefts}))
    with pytest.raises(ps.ModelFileError, match="cycle"):
        ps.load(path)


def loads_soundly(path, data):
    """False if the file is refused; otherwise the model must work, or say why it cannot."""
    path.write_bytes(data)
    try:
        fitted = ps.load(path)
    except ps.ModelFileError:
        return False
    n_series = fitted.report().height
    assert fitted.leaves().height > fitted.splits().height
    assert fitted.effects().width == 6
    assert repr(fitted).startswith(type(fitted.model).__name__)
    try:
        with quiet():
            result = fitted.forecast(3, level=80)
    except ps.InputError:
        return True
    assert result.height == 3 * n_series
    assert not result["forecast"].is_nan().any()
    return True


def places_in(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places_in(node[key])


def test_an_edited_header_loads_soundly_or_is_refused(rich, path):
    rich.save(path)
    header, arrays = parts_of(path.read_bytes())
    assert loads_soundly(path, file_of(header, arrays))
    junk = [None, True, -1, 0, 1, 7, 2**40, 10**30, 0.5, float("nan"), "", "x", "%", [], [0], {}]
    junk += ["Date", "month", "ns", "%Y%q%q", ["Datetime", "us", "Mars/Olympus"]]
    rng, outcomes = np.random.default_rng(0), []
    # The regressors and trials of a blend are hundreds of entries of the same few kinds.
    places = {}
    for node, key in places_in(header):
        places.setdefault((str(list(node)) if isinstance(node, dict) else id(node), key), node)
    for (_, key), node in places.items():
        original = node[key]
        for choice in rng.choice(len(junk), 4, replace=False):
            node[key] = junk[choice]
            outcomes.append(loads_soundly(path, file_of(header, arrays)))
        node[key] = original
    assert 0 < np.mean(outcomes) < 0.5


@pytest.mark.parametrize("which", ["rich", "tree"])
def test_edited_arrays_load_soundly_or_are_refused(rich, path, which):
    """Small whole numbers, written all over the nodes, make cycles in the tree among the rest."""
    (rich if which == "rich" else switching().setar.fit(ps.SetarTree(lags=1))).save(path)
    header, arrays = parts_of(path.read_bytes())
    junk = [struct.pack("<q", n) for n in (0, 1, 2, -1, 99, 2**40, 2**63 - 1, -(2**63))]
    junk += [struct.pack("<d", x) for x in (0.5, -3, 1e308, np.inf, np.nan)]
    rng, outcomes = np.random.default_rng(0), []
    for word in rng.integers(len(arrays) // 8, size=300):
        edited = arrays[: 8 * word] + junk[rng.integers(len(junk))] + arrays[8 * word + 8 :]
        outcomes.append(loads_soundly(path, file_of(header, edited)))
    assert 0 < np.mean(outcomes) < 1


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_save_leaves_the_previous_file(rich, path, monkeypatch, step):
    noisy().setar.fit(TREE).save(path)
    before = path.read_bytes()

    def disk_full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, step, disk_full)
    with pytest.raises(OSError, match=r"No space.*model\.setar"):
        rich.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_saving_over_a_private_file_keeps_it_private(rich, path):
    path.touch(mode=0o600)
    rich.save(path)
    assert path.stat().st_mode & 0o777 == 0o600


def test_paths_that_are_no_file(rich, path):
    with pytest.raises(FileNotFoundError):
        ps.load(path)
    with pytest.raises(FileNotFoundError, match=r"model\.setar"):
        rich.save(path.parent / "absent" / path.name)
    with pytest.raises(ps.ModelFileError, match="not a regular file"):
        ps.load(path.parent)


def test_a_file_holds_the_latest_values_once(tmp_path):
    history = simulated.panel(80, 700)
    fitted = ps.fit(history, h=14)
    fitted.save(tmp_path / "model")
    assert (tmp_path / "model").stat().st_size < 1.2 * history["y"].estimated_size()
    loaded = ps.load(tmp_path / "model")._trained.series.origins.arrays
    for name, array in fitted._trained.series.origins.arrays.items():
        assert loaded[name].tobytes() == array.tobytes(), name
