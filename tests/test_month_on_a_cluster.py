"""Overrides, totals to date and sell-outs on Dask, against the same on one machine."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_setar as ps
import polars_setar.dask as psd
from tests.clusters import local_cluster
from tests.frame_helpers import refused
from tests.planner import capped, chain, day

pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")


def test_a_cluster_gives_what_one_machine_does(tmp_path):
    rows = capped(chain(n_days=170)).sort("region", maintain_order=True)
    history, nights = rows.filter(pl.col("ds") < day(160)), rows.filter(pl.col("ds") >= day(160))
    sources = history.partition_by("region", maintain_order=True)
    model = ps.AutoSetar(objective="mean")
    data = {"static": "region", "censored_col": "sold_out"}
    overrides = pl.from_dicts(
        [
            {"region": "south", "factor": 1.5},
            {"unique_id": "s0", "shift": 100.0},
            {"unique_id": "new", "value": 70.0},
        ]
    )
    asked = {"level": 80, "sum_by": "1mo", "to_date": True, "overrides": overrides}
    asked["new_series"] = pl.DataFrame({"unique_id": "new", "region": "north"})
    local = ps.fit(history, model, **data)
    with local_cluster(n_workers=2) as client:
        fitted = psd.fit(sources, model, client=client, **data)
        where = {"client": client, "output": tmp_path / "out"}
        with refused("names unique_id='s9', which no series has"):
            unknown = pl.DataFrame({"unique_id": "s9", "factor": 2})
            psd.forecast(sources, fitted, 7, overrides=unknown, **where)
        with refused("row 0 of overrides shares a shift between series"):
            shared = pl.DataFrame({"region": "north", "shift": 2})
            psd.forecast(sources, fitted, 7, overrides=shared, **where)
        assert not where["output"].exists()
        files = psd.forecast(sources, fitted, 28, **where, **asked)
    assert_frame_equal(pl.read_parquet(files), local.forecast(28, **asked))
    assert_frame_equal(fitted.update(nights).monitor(), local.update(nights).monitor())
