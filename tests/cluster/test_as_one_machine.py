"""Fitting and forecasting on real worker processes, against the same on one machine."""

import pickle
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_setar as ps
import polars_setar.dask as psd
from polars_setar._cluster import shards
from polars_setar._fit import auto as training
from polars_setar._fit import sampling
from tests.cluster.helpers import (
    FEATURES,
    FOREST,
    FUTURE,
    HISTORY,
    H,
    assert_agree,
    assert_as_local,
    split,
    watching_rounds,
    written,
)
from tests.frame_helpers import (
    TREE,
    at,
    days,
    line,
    months,
    noisy,
    quiet,
    warned,
    with_value,
)
from tests.shared_data import dataset, train_test
from tests.simulated import beside, panel, parted, scaled
from tests.toy_member import ShiftedMeanCandidate


def test_the_seasonal_naive_is_as_on_one_machine(client, tmp_path):
    parts, model = split(HISTORY, 2), ps.SeasonalNaive(season_length=5)
    assert_as_local(client, parts, model, holidays="US", **FEATURES)
    fitted = ps.fit(HISTORY, model, **FEATURES)
    paths = psd.forecast(parts, fitted, H, client=client, output=tmp_path, future=FUTURE)
    assert_agree(pl.read_parquet(paths), fitted.forecast(H))


@pytest.mark.parametrize("n_shards", [1, 2, 7])
@pytest.mark.parametrize("model", [TREE, FOREST], ids=["tree", "forest"])
@pytest.mark.parametrize("data", [{}, FEATURES], ids=["plain", "covariates"])
def test_forecasts_equal_those_of_one_machine(client, tmp_path, n_shards, model, data):
    sources = written(split(HISTORY, n_shards), tmp_path)
    ahead = {"level": [80], "future": FUTURE if data else None}
    with quiet():
        local = ps.fit(HISTORY, model, **data)
        expected = local.forecast(H, **ahead)
        pooled = ps.fit(HISTORY, ps.SetarTree(lags=3, max_depth=0), **data).forecast(H, **ahead)
        fitted = psd.fit(sources, model, client=client, **data)
        paths = psd.forecast(sources, fitted, H, client=client, output=tmp_path / "out", **ahead)
        assert_agree(fitted.forecast(H, **ahead), expected)
    assert (pooled["forecast"] - expected["forecast"]).abs().max() > 0.1
    assert_agree(pl.read_parquet(paths), expected)
    assert sorted((tmp_path / "out").iterdir()) == paths
    assert_frame_equal(fitted.report(), local.report())


@pytest.mark.parametrize(
    "options",
    [
        {"grid": "quantile", "intercept": True},
        {"scaling": "center", "difference": 1},
        {"scaling": "window_center", "lags": None},
    ],
    ids=str,
)
def test_options_work_as_on_one_machine(client, options):
    model = ps.SetarTree(**{"lags": 3} | options)
    assert_as_local(client, [part.collect() for part in split(HISTORY, 3)], model)


def mase_ratio(client, train, test, model, h):
    """The cluster's mean MASE over that of one machine."""
    with quiet():
        fits = psd.fit(split(train, 2), model, client=client, h=h), ps.fit(train, model, h=h)
        remote, local = (
            ps.evaluate(fitted.forecast(h), test, history=train)["mase"].mean() for fitted in fits
        )
    return remote / local


@pytest.mark.parametrize("objective", ["median", "mean"])
def test_auto_setar_is_the_same_to_rounding(client, objective, monkeypatch):
    # So that both sides also have to agree on a sample of the series.
    small = replace(sampling.SETTINGS, sample_rows=3000)
    monkeypatch.setattr(sampling, "SETTINGS", small)
    frame, random = panel(12, 420), np.random.default_rng(1)
    price, visits = random.uniform(1, 2, (2, frame.height))
    frame = frame.with_columns(
        price=price, visits=visits, town=pl.format("t{}", pl.col("unique_id") // 5)
    )
    frame = scaled(frame, pl.col("visits").shift(H).fill_null(1.5) / pl.col("price"))
    frame = scaled(
        frame,
        0.1,
        (pl.col("ds").dt.ordinal_day() == 359) | (pl.col("age") == 17 + pl.col("unique_id")),
    )
    history, future = parted(frame, H)
    data = {
        "covariates": "price",
        "past_covariates": "visits",
        "static": "town",
        "holidays": "US",
        "h": H,
    }
    model = ps.AutoSetar(objective=objective)
    with quiet():
        local, remote = (
            ps.fit(history, model, **data),
            psd.fit(split(history, 3), model, client=client, **data),
        )
    assert local.anomalies().height > 0
    for show in (
        lambda fitted: fitted.forecast(H, future=future, level=80, quantiles=0.99),
        lambda fitted: fitted.sample_paths(H, 3, future=future),
        *(
            getattr(ps.FittedModel, name)
            for name in ("effects", "anomalies", "candidates", "report")
        ),
    ):
        assert_frame_equal(show(remote), show(local), rel_tol=1e-9, abs_tol=1e-9)


def assert_auto_setar_as_local(client, history, **data):
    """Returns the cluster's model."""
    with quiet():
        local = ps.fit(history, h=H, **data)
        remote = psd.fit(split(history, 2), client=client, h=H, **data)
        for show in (lambda fitted: fitted.forecast(H, level=80), ps.FittedModel.effects):
            assert_frame_equal(show(remote), show(local), rel_tol=1e-9, abs_tol=1e-9)
    return remote


def test_a_quarterly_panel_of_uneven_series_is_the_same_to_rounding(client):
    number, age = pl.col("unique_id"), pl.col("age")
    rows = scaled(panel(15, 44, "1q"), (age * (number - 7) / 300).exp())
    rows = scaled(rows, 4, age == 3 * number + 1).filter(age < 44 - 2 * number)
    assert_auto_setar_as_local(client, rows)


def test_holidays_that_only_some_shards_have_are_the_same_to_rounding(client):
    rows = panel(9, 300 + H).with_columns(store=pl.format("s{}", pl.col("unique_id") // 2))
    dates = rows.filter(pl.col("age") % 70 == 2)["ds"].unique().sort()
    fairs = pl.DataFrame({"store": ["s1", "s4"]}).join(dates.to_frame(), how="cross")
    is_fair = pl.col("ds").is_in(dates.to_list()) & pl.col("store").is_in(["s1", "s4"])
    history, future = parted(scaled(rows, 2, is_fair), H)
    fitted = assert_auto_setar_as_local(
        client, history, static="store", holidays=fairs.with_columns(holiday=pl.lit("Fair"))
    )
    assert beside(fitted.forecast(H), future)["ratio"].is_between(0.85, 1.15).all()


def test_hive_folders_give_their_columns(client, tmp_path):
    for (region,), part in HISTORY.group_by("region"):
        (tmp_path / f"region={region}").mkdir()
        part.drop("region").write_parquet(tmp_path / f"region={region}" / "part.parquet")
    remote = psd.fit(sorted(tmp_path.glob("*/part.parquet")), TREE, client=client, static="region")
    local = ps.fit(HISTORY, TREE, static="region")
    assert_agree(
        remote.forecast(H).sort("unique_id", "ds"), local.forecast(H).sort("unique_id", "ds")
    )


def test_an_ill_conditioned_panel_is_as_accurate(client):
    frame, info = dataset("mackey_glass")
    # Its trees grow with its rows, and take a gigabyte of messages on the whole panel.
    frame = split(frame, 4)[0].collect()
    model = ps.SetarTree(lags=info["lags"])
    ratio = mase_ratio(client, *train_test(frame, info["h"]), model, info["h"])
    assert ratio == pytest.approx(1, abs=0.05)


def test_a_member_from_outside_is_scored_blended_saved_and_run_on_shards(
    client, tmp_path, monkeypatch
):
    toy = [*training.CANDIDATES, lambda task: [ShiftedMeanCandidate()]]
    monkeypatch.setattr(training, "CANDIDATES", toy)
    frame = noisy(days(40), n_series=30)
    frame = frame.with_columns(y=np.random.default_rng(0).normal(20, 1, frame.height))
    local, fitted = ps.fit(frame), psd.fit(split(frame, 2), client=client)
    shown = fitted.candidates().row(by_predicate=pl.col("view") == "toy", named=True)
    assert shown["score"] < 1
    assert 0 < shown["weight"] < 1
    paths = psd.forecast(split(frame, 2), fitted, H, client=client, output=tmp_path)
    assert_agree(pl.read_parquet(paths), local.forecast(H))
    assert_agree(pickle.loads(pickle.dumps(fitted)).forecast(H), local.forecast(H))


def test_the_model_saves_and_loads(client, tmp_path):
    labelled = HISTORY.with_columns(pl.col("unique_id", "event").cast(pl.Categorical))
    fitted = psd.fit(split(labelled, 2), TREE, client=client, n_threads=2, **FEATURES)
    fitted.save(tmp_path / "model.setar")
    with quiet():
        loaded = ps.load(tmp_path / "model.setar").forecast(H, future=FUTURE)
        assert_frame_equal(loaded, fitted.forecast(H, future=FUTURE), check_exact=True)


def test_replies_are_bounded_and_do_not_grow_with_the_rows(client, monkeypatch):
    def fit(frame, model):
        with watching_rounds() as sizes:
            return psd.fit(split(frame, 2), model, client=client), max(sizes)

    pooled = ps.SetarTree(lags=3, max_depth=1)
    _, small = fit(noisy(days(1000), n_series=20), pooled)
    _, large = fit(noisy(days(1000), n_series=200), pooled)
    assert large == pytest.approx(small, rel=0.02)

    forest = ps.SetarForest(lags=3, n_trees=17, max_depth=1)
    whole, largest = fit(HISTORY, forest)
    monkeypatch.setattr(shards, "REPLY_BYTES", largest // 2)
    in_parts, bounded = fit(HISTORY, forest)
    assert bounded <= largest // 2
    assert pickle.dumps(in_parts) == pickle.dumps(whole)


def test_empty_and_all_null_shards_are_fine(client, tmp_path):
    history = with_value(HISTORY, pl.col("unique_id") == "s0", None)
    is_null = pl.col("unique_id") == "s0"
    sources = [history.clear(), history.filter(is_null), pl.DataFrame(), history.filter(~is_null)]
    ahead = {"client": client, "output": tmp_path, "future": FUTURE}
    with quiet():
        local = ps.fit(history, TREE, **FEATURES)
        fitted = psd.fit(sources, TREE, client=client, **FEATURES)
        paths = psd.forecast(sources, fitted, H, **ahead)
        assert_agree(pl.read_parquet(paths), local.forecast(H, future=FUTURE))
    assert [path.name for path in paths] == ["forecast-00001.parquet", "forecast-00003.parquet"]
    assert_frame_equal(fitted.report(), local.report())


@pytest.mark.parametrize(
    ("times", "odd"),
    [
        (days(60), days(1)),
        (days(60), days(2, every=3)),
        (range(0, 300, 5), [10]),
        (months(60, date(2020, 1, 30)), [date(2020, 4, 30), date(2020, 6, 30)]),
        ([str(day) for day in days(60)], ["2024-01-05"]),
    ],
    ids=["one row", "sparse", "one number", "month ends", "text"],
)
def test_a_shard_takes_the_frequency_of_the_others(client, times, odd):
    assert_as_local(client, [line(odd), noisy(times)])


def test_zeros_are_filled_to_the_latest_time_of_any_shard(client, tmp_path):
    parts = [line(days(40)), noisy()]
    assert_as_local(client, parts, missing="zero")
    with quiet():
        fitted = ps.fit(pl.concat(parts), TREE, missing="zero")
        paths = psd.forecast(parts, fitted, H, client=client, output=tmp_path)
        assert_agree(pl.read_parquet(paths), fitted.forecast(H))


def test_the_one_warning_is_that_of_one_machine(client):
    untidy = with_value(HISTORY, at("s1", days(30)[-1]), None)
    untidy = with_value(untidy, at("s2", days(9)[-1]) | at("s19", days(9)[-1]), None, "price")
    untidy = with_value(untidy, pl.col("unique_id") == "s20", "s0 ", "unique_id")
    _, local = warned("null covariate", ps.fit, untidy, TREE, **FEATURES)
    _, remote = warned("null covariate", psd.fit, split(untidy, 3), TREE, client=client, **FEATURES)
    assert str(remote) == str(local)
    assert_frame_equal(remote.report, local.report)
