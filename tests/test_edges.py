"""Servers, odd paths, extreme values, exact fits and awkward names."""

import os
import re
import subprocess
import sys
from datetime import date

import numpy as np
import polars as pl
import pytest
import vl_convert

import polars_setar as ps
from tests.frame_helpers import TREE, days, line, weekdays
from tests.simulated import flat, median_over_seeds, scaled

pytestmark = pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")

AGE, IS_FIRST = pl.col("age"), pl.col("unique_id") == 0

A_THREAD_FOR_EACH_REQUEST = """
import threading
def forecast(n_threads):
    import polars as pl, polars_setar as ps
    sales = pl.DataFrame({"unique_id": "tea", "ds": range(56), "y": [2, 3, 2, 5, 4, 8, 0] * 8})
    print(ps.fit(sales, h=3, n_threads=n_threads).forecast(3).height)
for job in (lambda: __import__("polars_setar"), lambda: forecast(1), lambda: forecast(2)):
    thread = threading.Thread(target=job)
    thread.start()
    thread.join()
"""

WORKERS_IN_THE_CALLING_PROCESS = """
import numpy as np, polars as pl, polars_setar as ps, polars_setar.dask
from distributed import Client, LocalCluster
rows = pl.DataFrame({"unique_id": 0, "ds": range(200), "y": np.sin(np.arange(200)) + 5})
cluster = LocalCluster(
    n_workers=1, threads_per_worker=2, processes=False, host="127.0.0.1", protocol="tcp://",
    dashboard_address=None,
    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
)
with cluster, Client(cluster) as client:
    print(ps.dask.fit([rows], ps.SetarTree(lags=2), client=client, n_threads=1).forecast(3).height)
"""


def printed_by(code):
    command = [sys.executable, "-W", "ignore", "-c", code]
    return subprocess.check_output(command, text=True, timeout=100).split()


def test_the_thread_that_imported_the_package_may_end():
    assert printed_by(A_THREAD_FOR_EACH_REQUEST) == ["3", "3"]


def test_workers_may_share_the_process_and_its_one_thread():
    assert printed_by(WORKERS_IN_THE_CALLING_PROCESS) == ["3"]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes")
def test_save_refuses_a_pipe_and_leaves_it(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with pytest.raises(ps.ModelFileError, match="not a regular file"):
        ps.fit(line(range(20)), TREE).save(pipe)
    assert pipe.is_fifo()


@pytest.mark.parametrize("n_steps", [12, 40, 100, 250])
def test_one_old_plateau_does_not_widen_the_intervals(n_steps):
    def upper_end(seed):
        rows = flat(6, 730, noise=0.03, seed=seed)
        is_high = AGE.is_between(300, 300 + n_steps) | AGE.is_in([100, 650])
        history = scaled(rows, 2, IS_FIRST & is_high)
        found = ps.fit_forecast(history, 7, quantiles=[0.985])
        return found["forecast-q-98.5"][0] / rows["mean"][0]

    assert median_over_seeds(upper_end, n_seeds=3) < 1.15


def test_a_long_plateau_is_listed_as_two_shifts():
    history = scaled(flat(6, 730, noise=0.03), 2, IS_FIRST & AGE.is_between(300, 400))
    assert ps.fit(history).anomalies().filter(IS_FIRST)["kind"].to_list() == ["level shift"] * 2


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("objective", ["mean", "median"])
@pytest.mark.parametrize("tiny", [1e-300, 1e-200, 1e-99])
def test_huge_values_after_tiny_ones_are_forecast(objective, tiny):
    for seed in range(3):
        y = tiny * np.random.default_rng(seed).random(80)
        y[[-9, -2]] = 1e99
        history = pl.DataFrame({"ds": range(80), "y": y})
        found = ps.fit_forecast(history, 7, ps.AutoSetar(objective=objective), id_col=None)
        assert found["forecast"].is_finite().all()


def test_instruction_sets_agree_where_several_splits_fit_exactly(monkeypatch):
    step = np.arange(200)
    for seed in range(20):
        random = np.random.default_rng(seed)
        noisy = random.poisson(100 + 30 * np.sin(step * np.pi / 12))
        y = [noisy * (1.0 + 20 * (random.random(200) < 0.03)), step % 24 + 1.0]
        rows = pl.concat(pl.DataFrame({"unique_id": i, "ds": step, "y": y[i]}) for i in (0, 1))
        found = []
        for name in ("", "portable"):
            monkeypatch.setenv("POLARS_SETAR_SIMD", name)
            found.append(ps.fit_forecast(rows, 2, ps.SetarTree(lags=30, scaling="window_mean")))
        np.testing.assert_allclose(*(each["forecast"] for each in found), atol=1e-4, rtol=1e-6)


def drawn(chart):
    return vl_convert.vegalite_to_svg(chart.to_dict()).replace("\u2060", "")


@pytest.mark.parametrize("name", ["constructor", "toString", "__proto__", "^a.*$", "<b>promo</b>"])
def test_any_name_is_drawn_in_any_role(name):
    shown = ">" + name.replace("<", "&lt;").replace(">", "&gt;")
    rows = flat(2, 120).with_columns(promo=AGE % 11 == 10, unique_id=pl.format("s{}", "unique_id"))
    rows = scaled(scaled(rows, 2, pl.col("promo")), 2, pl.col("ds").dt.weekday() > 5)

    history = rows.with_columns(unique_id=pl.lit(name)).head(120)
    assert shown in drawn(ps.plot_forecast(history, ps.fit_forecast(history, 3, TREE)))
    forecast = ps.fit_forecast(rows, 3, TREE, alias=name)
    assert shown in drawn(ps.plot_forecast(rows, forecast, alias=name))
    fitted = ps.fit(rows.rename({"unique_id": name}), id_col=name)
    assert ">s0<" in drawn(ps.plot_parts(fitted.explain(3)))

    fitted = ps.fit(rows.rename({"promo": name}), covariates=[name])
    assert shown in drawn(ps.plot_effects(fitted))
    idle = pl.DataFrame({"ds": fitted.future_frame(7)["ds"].unique(), name: False})
    assert f"see here: {shown[1:]}" in drawn(ps.plot_parts(fitted.explain(7, future=idle)))


@pytest.mark.parametrize(
    ("times", "n_pieces"),
    [
        (days(30), 1),
        (weekdays(30), 1),
        ([*days(10), *days(10, date(2024, 3, 1))], 2),
        ([*range(9), *range(10, 20)], 2),
    ],
)
def test_a_line_is_broken_at_a_gap(times, n_pieces):
    history = line(times)
    svg = drawn(ps.plot_forecast(history, ps.fit_forecast(history, 3, TREE)))
    assert re.search(r'mark-line[^>]*><path[^>]* d="([^"]*)"', svg)[1].count("M") == n_pieces
