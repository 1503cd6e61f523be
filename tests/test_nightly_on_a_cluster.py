"""Weights, updates, shared plans, new items and totals on Dask, against the same on one machine."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_setar as ps
import polars_setar.dask as psd
from tests.clusters import local_cluster
from tests.frame_helpers import TREE, at, days, refused
from tests.shops import PROMOTED, shops

pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")


def test_a_cluster_gives_what_one_machine_does(tmp_path):
    dates = days(320)
    weight = pl.when(at("s0", *dates[290:])).then(0).when(at("s2", *dates[:99])).then(3)
    rows = shops(320).with_columns(w=weight).sort("region", maintain_order=True)
    history, night = rows.filter(pl.col("ds") < dates[300]), rows.filter(ds=dates[300])
    sources = history.partition_by("region", maintain_order=True)
    asked = {"future": rows.select("region", "ds", "promo").unique(), "level": 80, "sum_by": "1w"}
    local = ps.fit(history, TREE, weight_col="w", **PROMOTED)
    with local_cluster(n_workers=2) as client:
        fitted = psd.fit(sources, TREE, client=client, weight_col="w", **PROMOTED)
        files = psd.forecast(sources, fitted, 14, client=client, output=tmp_path / "out", **asked)
        with refused("no column 'weight' (weight_col)"):
            psd.fit(sources, TREE, client=client, weight_col="weight")
        with refused("new_series needs AutoSetar"):
            psd.forecast(sources, fitted, 7, client=client, output=tmp_path, new_series=night)
    assert_frame_equal(pl.read_parquet(files), local.forecast(14, **asked))
    assert_frame_equal(*(each.update(night).forecast(14, **asked) for each in (fitted, local)))


def test_new_series_borrow_from_every_source(tmp_path):
    rows = shops(134).sort("region", maintain_order=True)
    history = rows.filter(pl.col("ds") < days(134)[120])
    sources = history.partition_by("region", maintain_order=True)
    new = history.head(1).select("region", unique_id=pl.lit("a"), like=pl.lit(None, pl.String))
    new = pl.concat([new, new.with_columns(unique_id=pl.lit("b"), like=pl.lit("s0"))])
    plan = rows.select("region", "ds", "promo").unique()
    asked = {"future": plan, "level": 80, "new_series": new}
    fitted = ps.fit(history, h=14, **PROMOTED)
    with local_cluster(n_workers=2) as client:
        where = {"client": client, "output": tmp_path / "out"}
        with refused("which the history already has"):
            psd.forecast(sources, fitted, 14, **where, future=plan, new_series=history.head(1))
        assert not where["output"].exists()
        files = psd.forecast(sources, fitted, 14, **where, **asked)
    assert_frame_equal(pl.read_parquet(files), fitted.forecast(14, **asked))
