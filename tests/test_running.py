"""Bad arguments, limits, Ctrl-C, threads and processes."""

import multiprocessing
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from operator import methodcaller

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from polars_setar._data.panel import Panel
from polars_setar._native.runtime import Runtime
from polars_setar._native.shards import LocalShards
from polars_setar._native.stats import PanelStats
from tests.frame_helpers import TREE, noisy, refused


@pytest.mark.parametrize(
    ("arguments", "mention"),
    [
        ({"h": 0}, "h must be at least 1"),
        ({"h": 2.5}, "whole number"),
        ({"level": 0.95}, "did you mean 95?"),
        ({"level": [80, 100]}, "below 100"),
        ({"level": "80"}, "'80'"),
        ({"missing": "zeros"}, "did you mean 'zero'?"),
        ({"model": ps.SetarTree}, "SetarTree()"),
        ({"model": "tree"}, "'tree'"),
        ({"alias": ""}, "alias"),
        ({"season_length": 0}, "season_length"),
        ({"n_threads": 0}, "n_threads"),
        ({"freq": "1h"}, "whole days"),
        ({"id_col": "shop"}, "id_col=None"),
        ({"future": {"price": [1]}}, "Polars DataFrame"),
    ],
)
def test_bad_arguments_are_refused_before_a_plan_runs(arguments, mention):
    with refused(mention):
        noisy().lazy().setar.fit_forecast(**{"h": 1} | arguments)


def test_bad_frames_and_models():
    for empty in (noisy().clear(), noisy().clear(3)):
        with refused("no rows"):
            empty.setar.fit_forecast(1)
    with refused("got dict", "Arrow stream"):
        ps.fit_forecast(noisy().to_dict(), 1)
    with refused("FittedModel", "fit_forecast"):
        noisy().setar.forecast(TREE, 1)
    with refused("call forecast"):
        noisy().setar.fit_forecast(1, noisy().setar.fit(TREE))
    with refused("align", "'panel'"):
        noisy().setar.backtest(1, align="panels")


def run_script(script, *arguments):
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


JUST_PAST_THE_LIMITS = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2 * 2**30, 2 * 2**30))
import numpy as np, polars as pl, polars_setar as ps
from polars_setar._limits import *

def panel(n_series, length, **columns):
    rows = np.arange(n_series * length)
    keys = {"unique_id": rows // length, "ds": rows % length}
    return pl.DataFrame({**keys, "y": rows % 7, **columns})

def huge_file():
    with open(sys.argv[1], "wb") as file:
        file.truncate(MAX_MODEL_FILE_BYTES + 1)
    ps.load(sys.argv[1])

def sparse():
    ends = pl.when(ds=2).then(5_002).otherwise("ds")
    frame = panel(MAX_FILLED_ROWS // 5_000 + 1, 3).with_columns(ds=ends)
    frame.setar.fit(freq=1, missing="zero")

def wide():
    rows = np.arange(4_000)
    frame = panel(1, 4_000, a=rows % 500, b=rows // 8, c=rows % 3)
    frame.setar.fit(ps.SetarTree(lags=1), covariates=list("abc"), categorical=list("abc"))

small, tree = panel(2, 30), ps.SetarTree(lags=2)
kinds = panel(1, 600, kind=np.arange(600) % (MAX_CATEGORY_LEVELS + 1))
for limit, attempt in [
    (MAX_HORIZON, lambda: small.setar.fit_forecast(MAX_HORIZON + 1)),
    (MAX_HORIZON, lambda: small.setar.fit(h=MAX_HORIZON + 1)),
    (MAX_REGRESSORS, lambda: ps.SetarTree(lags=MAX_REGRESSORS + 1)),
    (MAX_REGRESSORS, wide),
    (MAX_LAG, lambda: small.setar.embed([MAX_LAG + 1])),
    (MAX_LAG, lambda: small.setar.fit(season_length=MAX_LAG + 1)),
    (MAX_TREES, lambda: ps.SetarForest(n_trees=MAX_TREES + 1)),
    (MAX_CATEGORY_LEVELS, lambda: kinds.setar.fit(covariates="kind", categorical="kind")),
    (MAX_INTERVAL_LEVELS, lambda: small.setar.fit_forecast(1, level=np.linspace(1, 99, 101))),
    (MAX_BACKTEST_WINDOWS, lambda: small.setar.backtest(1, n_windows=MAX_BACKTEST_WINDOWS + 1)),
    (MAX_FILLED_ROWS, sparse),
    (MAX_FORECAST_ROWS, lambda: panel(1_001, 9).setar.fit_forecast(100_000)),
    (MAX_FORECAST_ROWS, lambda: panel(1_001, 9).setar.fit(tree).forecast(100_000)),
    (MAX_CELLS, lambda: panel(715, 9).setar.fit_forecast(100_000, level=[50, 80, 95])),
    (MAX_CELLS, lambda: panel(1, 501_000).setar.embed(999)),
    (MAX_MODEL_FILE_BYTES, huge_file),
]:
    try:
        attempt()
        print("accepted", limit)
    except ps.SetarError as error:
        print("refused" if f"limit of {limit:,}" in str(error) else error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the memory cap")
def test_each_limit_is_refused_within_2_gb(tmp_path):
    assert run_script(JUST_PAST_THE_LIMITS, str(tmp_path / "huge")) == ["refused"] * 16


INTERRUPTED_FITS = """
import os, signal, threading, time
# A shell's background job ignores SIGINT, and Python then installs no handler.
# It must be there before Polars, which adds its own on top.
signal.signal(signal.SIGINT, signal.default_int_handler)
import numpy as np, polars as pl, polars_setar as ps

rows = np.arange(400_000)
noise = np.random.default_rng(0).normal(size=len(rows))
frame = pl.DataFrame({"unique_id": rows // 1000, "ds": rows % 1000, "y": noise})
slow = ps.SetarForest(lags=100, n_trees=1000, stopping="error_reduction", error_threshold=0)
quick = lambda: frame.head(99).lazy().setar.fit_forecast(2, ps.SetarTree(lags=2)).collect()
expected, plan = quick(), frame.lazy().setar.fit_forecast(5, slow)
joined = frame.lazy().sort("y").join(plan, on="unique_id")

def press():
    global pressed
    pressed = time.monotonic()
    os.kill(os.getpid(), signal.SIGINT)

for fit in (
    lambda: frame.setar.fit(slow),
    lambda: plan.collect(engine="in-memory"),
    lambda: plan.collect(engine="streaming"),
    lambda: joined.collect(engine="in-memory"),
    lambda: joined.collect(engine="streaming"),
):
    threading.Timer(0.5, press).start()
    try:
        try:
            fit()
        finally:
            # After any query that it stops, Polars leaves Python to raise the interrupt again.
            time.sleep(0)
    except KeyboardInterrupt:
        print(time.monotonic() - pressed, quick().equals(expected), flush=True)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_fit_and_the_next_call_works():
    outcomes = [outcome.split() for outcome in run_script(INTERRUPTED_FITS)]
    assert [works for _, works in outcomes] == ["True"] * 5
    assert max(float(delay) for delay, _ in outcomes) < 1


def test_one_model_serves_many_threads():
    frame = noisy(n_series=50)
    fitted = frame.setar.fit(ps.SetarForest(lags=3), calendar=["weekday"])
    expected = fitted.forecast(5, level=80)
    jobs = [
        lambda: fitted.forecast(5, level=80),
        lambda: frame.setar.forecast(fitted, 5, level=80),
        lambda: frame.lazy().setar.forecast(fitted, 5, level=80).collect(),
    ]
    with ThreadPoolExecutor(6) as pool:
        assert all(result.equals(expected) for result in pool.map(lambda job: job(), jobs * 8))


def test_a_model_works_in_a_spawned_process():
    fitted, forecast = noisy().setar.fit(TREE), methodcaller("forecast", 5, level=80)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(forecast, fitted).result().equals(forecast(fitted))


@pytest.mark.parametrize("model", [TREE, ps.AutoSetar()])
def test_a_bar_is_shown_when_asked_for(model, capfd):
    noisy().setar.fit_forecast(3, model, progress=True)
    printed = capfd.readouterr()
    assert (printed.out, "Fitting: 100%" in printed.err) == ("", True)


def test_a_run_that_is_not_interactive_prints_nothing(capfd):
    assert noisy().setar.fit_forecast(3, TREE).schema["forecast"] == pl.Float64
    assert capfd.readouterr() == ("", "")


def test_jobs_side_by_side_overlap_keep_their_order_and_stop_on_ctrl_c():
    runtime, meeting = Runtime(2), threading.Barrier(2, timeout=30)
    jobs = [lambda at=at: (meeting.wait(), at)[1] for at in range(4)]
    assert runtime.side_by_side(jobs) == [0, 1, 2, 3]

    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        runtime.side_by_side([interrupt, int])
    with pytest.raises(KeyboardInterrupt):
        PanelStats.of(LocalShards(Panel.of_rows(np.ones((1, 3)), (), []), runtime))
