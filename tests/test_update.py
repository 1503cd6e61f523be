"""`update`, against the forecast that the whole history gives with the same model."""

import lzma
import pickle
import warnings
from datetime import date, datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from tests.frame_helpers import (
    POLICIES,
    TREE,
    at,
    days,
    line,
    months,
    noisy,
    quiet,
    refused,
    shuffled,
    warned,
    with_value,
)
from tests.shops import PROMOTED, shops

pytestmark = [pytest.mark.polars, pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")]

DAYS = days(420)
ROWS = shops(420)
PLAN = ROWS.select("region", "ds", "promo").unique()


def until(rows, day):
    return rows.filter(pl.col("ds") <= DAYS[day])


def nightly(fitted, rows, first, last):
    """With the size of each night's file."""
    sizes = []
    for day in DAYS[first : last + 1]:
        saved = pickle.dumps(fitted.update(shuffled(rows.filter(ds=day))))
        fitted = pickle.loads(saved)
        sizes.append(len(saved))
    return fitted, sizes


def assert_as_whole(updated, whole, fitted, tolerance=0.0, **options):
    found = updated.forecast(7, level=80, **options)
    expected = ps.forecast(whole, fitted, 7, level=80, **options)
    keys = [name for name in found.columns if not name.startswith("forecast")]
    found, expected = found.sort(keys), expected.sort(keys)
    assert found.select(keys).equals(expected.select(keys))
    np.testing.assert_allclose(found.drop(keys), expected.drop(keys), rtol=tolerance)


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [
        (ps.SetarTree(lags=7), 0),
        (ps.SetarForest(lags=7, n_trees=3), 0),
        (ps.SeasonalNaive(), 0),
        (ps.SetarTree(lags=7, scaling="mean", intercept=True), 1e-12),
        (ps.SetarTree(lags=7, scaling="center"), 1e-12),
        (ps.SetarTree(lags=7, scaling="window_mean", transform="log", difference=7), 1e-12),
        (ps.AutoSetar(), 0.01),
    ],
)
def test_fourteen_nights_give_the_forecast_of_the_whole_history(model, tolerance):
    fitted = ps.fit(until(ROWS, 398), model, h=7, **PROMOTED)
    updated, sizes = nightly(fitted, ROWS, 399, 412)
    assert_as_whole(updated, until(ROWS, 412), fitted, tolerance, future=PLAN)
    assert max(sizes) <= 1.005 * len(pickle.dumps(fitted))
    assert updated.report()["n_values"].to_list() == [413] * 8


def test_a_large_panel_keeps_less_and_holds_its_own_effects(monkeypatch):
    monkeypatch.setattr("polars_setar._fit.keeping._MOST_WHOLE_ROWS", 0)
    rows, last = shops(814, n_shops=4), days(800)[-1]
    fitted = ps.fit(rows.filter(pl.col("ds") <= last), h=7, **PROMOTED)
    updated = fitted.update(rows.filter(pl.col("ds") > last))
    assert updated._trained.series.memory.rows.lengths.max() < 800
    assert_as_whole(updated, rows, fitted, 0.01, future=shops(821, n_shops=4))


@pytest.mark.parametrize("missing", POLICIES)
@pytest.mark.parametrize("first", [30, 390])
def test_gaps_nulls_and_weights_are_treated_as_in_the_whole_history(missing, first):
    random = np.random.default_rng(first)
    rows = ROWS.with_columns(
        y=pl.when(pl.Series(random.random(ROWS.height) > 0.05)).then("y"),
        w=random.choice([0.0, 0.5, 1.0], ROWS.height, p=[0.05, 0.15, 0.8]),
    ).filter(random.random(ROWS.height) > 0.1, ~at("s1", *DAYS[first - 15 : first - 3]))
    options = {"missing": missing, "weight_col": "w", "calendar": ["weekday"]}
    fitted = ps.fit(until(rows, first), TREE, **options, **PROMOTED)
    updated, _ = nightly(fitted, rows, first + 1, first + 8)
    whole = until(rows, first + 8)
    assert_as_whole(updated, whole, fitted, 1e-12, future=PLAN)
    counts = ["n_values", "n_missing"]
    assert updated.report()[counts].equals(ps.fit(whole, TREE, **options).report()[counts])


def test_a_correction_leaves_no_trace_and_new_ids_join():
    known = until(ROWS, 400).filter(pl.col("unique_id") != "s7")
    fitted = ps.fit(with_value(known, at("s0", DAYS[394]), 1e6), TREE, static="region")
    news = until(ROWS, 401).filter(at("s0", DAYS[394]) | (pl.col("unique_id") == "s7"))
    assert_as_whole(fitted.update(news.lazy()), pl.concat([known, news]).unique(), fitted)


def test_rows_of_future_covariates_are_kept_until_their_values_come():
    planned = with_value(ROWS, pl.col("ds") > DAYS[400], None)
    fitted = ps.fit(planned, TREE, **PROMOTED)
    updated = fitted.update(ROWS.filter(ds=DAYS[401]).drop("region").to_pandas())
    assert_as_whole(updated, with_value(ROWS, pl.col("ds") > DAYS[401], None), fitted)


def test_a_hierarchy_goes_on_and_gains_a_group():
    is_new = pl.col("unique_id") == "s7"
    rows = with_value(ROWS, is_new, "west", "region").filter(~is_new | (pl.col("ds") > DAYS[380]))
    options = {"static": "region", "hierarchy": [["region"]]}
    fitted = ps.fit(until(rows, 400).filter(~is_new), h=7, **options)
    news = until(rows, 403).filter(is_new | (pl.col("ds") > DAYS[400]))
    assert_as_whole(fitted.update(news), until(rows, 403), fitted, 0.01)


def test_month_ends_and_the_types_of_ids_are_kept():
    ends = months(30, date(2020, 1, 31), day=31)
    rows = noisy(ends).with_columns(pl.col("unique_id").cast(pl.Enum(["10", "11", "12", "13"])))
    updated = ps.fit(rows, TREE).update(line([date(2022, 6, 30)], name="new"))
    found = updated.forecast(1)
    assert found["ds"].to_list() == [date(2022, 7, 31)] * 5
    assert found["unique_id"].dtype == pl.Enum(["10", "11", "12", "13", "new"])


def test_bad_rows_are_named_and_change_nothing():
    fitted = ps.fit(until(ROWS, 99).with_columns(w=1), TREE, static="region", weight_col="w")
    saved, day = pickle.dumps(fitted), ROWS.filter(ds=DAYS[100])
    for rows, *mentions in [
        (pl.concat([day, day.head(1)]), "duplicate", "'s0'"),
        (day.with_columns(ds=datetime(2024, 4, 10, 12)), "off the time grid"),
        (ROWS.filter(ds=DAYS[92]).with_columns(y=1.0), "too old to correct", "from 2024-04-03 on"),
        (day.with_columns(w=-1), "negative"),
        (day.with_columns(region=pl.lit("north")), "'region' changes to 'north'", "'s1'"),
        (line([DAYS[100]], name="new"), "no column 'region'", "new series 'new'"),
    ]:
        with refused(*mentions):
            fitted.update(rows)
    assert pickle.dumps(fitted) == saved
    with refused("off the time grid", "1w"):
        ps.fit(line(days(30, every=7)), TREE).update(line([days(212)[-1]]))
    with refused('missing="error"'):
        ps.fit(line(days(30)), TREE, missing="error").update(line([DAYS[31]]))


def test_a_gap_is_warned_of_once():
    fitted = ps.fit(noisy(), TREE)
    updated, _ = warned("gaps", fitted.update, line([DAYS[62]], name="10"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert updated.update(line([DAYS[63]], name="10")).report()["n_missing"][0] == 2


def test_a_few_new_rows_are_not_taken_for_a_history_in_silence():
    with quiet():
        fitted = ps.fit(until(ROWS, 99), h=7)
    found, _ = warned("fitted.update", ps.forecast, ROWS.filter(ds=DAYS[100]), fitted, 7)
    assert found.height == 56


def test_a_file_of_an_earlier_format_must_be_refitted(tmp_path):
    sample, path = Path(__file__).parent / "model_files/format_2/chaos.setar.xz", tmp_path / "old"
    path.write_bytes(lzma.decompress(sample.read_bytes()))
    with refused("refit"):
        pickle.loads(pickle.dumps(ps.load(path))).update(ROWS)
