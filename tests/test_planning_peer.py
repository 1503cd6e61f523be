"""The LightGBM peer of the planning benchmark is a fair one."""

from datetime import date

import polars as pl
import pytest

from benches import planning_peer
from benches.planning import Task
from tests.simulated import panel, scaled


@pytest.mark.filterwarnings("ignore:Mean of empty slice")
def test_the_peer_learns_a_promotion_and_never_sees_the_horizon(monkeypatch):
    pytest.importorskip("lightgbm")
    monkeypatch.setattr(planning_peer, "N_ROWS", 5_000)
    rows = panel(5, 400).with_columns(promo=(pl.col("age") % 11 == 0).cast(pl.Int8))
    rows = scaled(rows, 2, pl.col("promo") == 1)
    info = {"h": 14, "season": 7, "covariates": ["promo"]}
    task = Task.cut("promotions", info, rows, date(2020, 1, 15))

    forecast = planning_peer.careful_lightgbm(task, "US")
    assert (forecast["forecast"] / task.test["mean"] - 1).abs().mean() < 0.05
    changed = Task(task.name, task.info, task.train, task.test.with_columns(y=0.0))
    assert planning_peer.careful_lightgbm(changed, "US").equals(forecast)
