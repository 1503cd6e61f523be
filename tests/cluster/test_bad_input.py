"""What a cluster refuses, and how the error names the source."""

import polars as pl
import pytest

import polars_setar as ps
import polars_setar.dask as psd
from polars_setar import _kernels
from tests.cluster.helpers import FEATURES, FUTURE, HISTORY, H, split
from tests.frame_helpers import (
    TREE,
    days,
    line,
    noisy,
    quiet,
    refused,
    with_value,
)


def test_a_hierarchy_is_refused_by_name(client, tmp_path):
    with refused("cannot forecast a hierarchy"):
        psd.fit(split(HISTORY, 2), client=client, hierarchy=[[]])
    with refused("cannot forecast a hierarchy"):
        psd.forecast(
            split(HISTORY, 2),
            ps.fit(HISTORY, TREE, hierarchy=[[]]),
            H,
            client=client,
            output=tmp_path,
        )


def test_a_worker_of_another_version_is_refused(client, monkeypatch):
    monkeypatch.setattr(_kernels, "VERSION", "9.9.9")
    with pytest.raises(ps.SetarError, match=r"polars-setar 9\.9\.9, but the worker .* has version"):
        psd.fit(split(HISTORY, 2), TREE, client=client)


@pytest.mark.parametrize(
    ("sources", "arguments", "mentions"),
    [
        ([noisy(), line(days(9)), line(days(9), "12")], {}, ["'12'", "sources[0] and sources[2]"]),
        ([line(days(9))] * 2, {"id_col": None}, ["more than one source"]),
        ([noisy(), line(days(9, every=7))], {}, ["sources[1]", "other sources' freq='1d'"]),
        ([noisy(), line(range(9))], {}, ["'ds' is Date in sources[0] but Int64 in sources[1]"]),
        ([noisy(), line(days(9)).drop("y")], {}, ["sources[1]", "no column 'y'"]),
        ([noisy(), line(days(9) * 2)], {}, ["sources[1]", "duplicate times", "series 'a'"]),
        ([line(days(1))], {}, ["cannot be inferred"]),
        ([noisy(), "absent.parquet"], {}, ["absent.parquet", "cannot read"]),
        ([noisy(), __file__], {}, ["test_bad_input.py", "cannot read"]),
        ([noisy().clear()], {}, ["no rows"]),
        ([with_value(noisy(), pl.lit(True), None)], {}, ["null in every row"]),
        ([noisy(), line(days(9), first=-1)], {"model": ps.SetarTree(transform="log")}, ["'a'"]),
        (
            [noisy().with_columns(size=1), line(days(9)).with_columns(size=pl.lit("big"))],
            {"static": "size"},
            ["'size' is Int32 in sources[0] but String in sources[1]"],
        ),
        ("sales.parquet", {}, ["must be a list"]),
        ([], {}, ["sources is empty"]),
        ([3], {}, ["sources[0] must be a Parquet path"]),
        ([noisy()], {"client": None}, ["distributed.Client"]),
    ],
)
def test_bad_input_is_named(client, sources, arguments, mentions):
    with refused(*mentions):
        psd.fit(sources, **{"model": TREE, "client": client} | arguments)


def test_a_refused_forecast_leaves_the_folder_as_it_was(client, tmp_path):
    sources, futures = split(HISTORY, 3), split(FUTURE, 3)
    fitted = ps.fit(HISTORY, TREE, **FEATURES)

    def forecast(sources, future, h=H, output=tmp_path):
        with quiet():
            return psd.forecast(sources, fitted, h, client=client, output=output, future=future)

    paths = forecast(sources, futures)
    before = {path: path.read_bytes() for path in paths}
    with refused("sources[2]", "are missing"):
        forecast(sources, [*futures[:2], futures[0]], h=2)
    with refused("forecast-00002.parquet", "would not replace"):
        forecast(sources[:2], FUTURE)
    with refused("more than one source"):
        forecast([*sources[:2], sources[0]], FUTURE)
    with refused("2 tables for 3 sources"):
        forecast(sources, futures[:2])
    with refused("cannot read future"):
        forecast(sources, tmp_path / "absent.parquet")
    with refused("is a file"):
        forecast(sources, FUTURE, output=paths[0])
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert pl.read_parquet(forecast(sources, FUTURE, h=2)).height == 2 * 21


def test_the_extra_is_named_when_dask_is_absent(monkeypatch):
    monkeypatch.setattr(psd, "find_spec", lambda name: None)
    with pytest.raises(ModuleNotFoundError, match=r"polars-setar\[dask\]"):
        psd.fit([noisy()], client=None)
