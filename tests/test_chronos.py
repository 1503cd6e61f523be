"""The real weights of Chronos-2. `make test-chronos` installs the extra and runs these."""

import os

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_setar as ps
from polars_setar._outside.chronos import _pipeline
from tests.outside_helpers import day, shops

pytestmark = [
    pytest.mark.skipif(
        not os.environ.get("POLARS_SETAR_TEST_CHRONOS"), reason="run by make test-chronos"
    ),
    pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning"),
]

SALES = shops().with_columns(
    sky=pl.when(pl.col("temp") > 15).then(pl.lit("sun")).otherwise(pl.lit("rain"))
)
IS_LATER = pl.col("ds") > day(99)
PAST = SALES.filter(~IS_LATER)
CHRONOS = ps.Chronos()


def test_it_equals_the_makers_call_with_holes_and_both_kinds_of_covariate():
    is_hole = pl.col("ds").is_between(day(50), day(55))
    holed = PAST.with_columns(y=pl.when(~is_hole).then("y"))
    found = ps.fit_forecast(
        holed, 7, CHRONOS, level=80, covariates=["temp", "sky"], past_covariates="visits",
        future=SALES,
    ).sort("unique_id", "ds")  # fmt: skip

    def arrays(frame, *names):
        return {n: np.array(frame[n].to_list(), dtype=str if n == "sky" else "f4") for n in names}

    inputs = []
    for name in "abcd":
        past, ahead = holed.filter(unique_id=name), SALES.filter(IS_LATER, unique_id=name).head(7)
        inputs.append(
            {
                "target": arrays(past, "y")["y"],
                "past_covariates": arrays(past, "temp", "sky", "visits"),
                "future_covariates": arrays(ahead, "temp", "sky"),
            }
        )
    pipeline = _pipeline("amazon/chronos-2", "cpu")
    expected, _ = pipeline.predict_quantiles(inputs, 7, [0.5, 0.1, 0.9], cross_learning=True)
    np.testing.assert_allclose(found[:, 2:], np.vstack([each[0] for each in expected]), rtol=1e-5)


def test_batches_do_not_depend_on_the_order_of_rows():
    rng = np.random.default_rng(0)
    ids = np.arange(105).repeat(12)
    many = pl.DataFrame({"unique_id": ids, "ds": np.tile(np.arange(12), 105)})
    many = many.with_columns(y=1000 * (ids + 1) + rng.normal(size=len(ids)))
    found = ps.fit_forecast(many, 1, CHRONOS)
    np.testing.assert_allclose(found["forecast"], 1000 * np.arange(1, 106), atol=5)
    shuffled = ps.fit_forecast(many.sample(fraction=1, shuffle=True, seed=1), 1, CHRONOS)
    assert_frame_equal(shuffled.sort("unique_id"), found, check_exact=True)


def test_any_quantile_and_a_horizon_beyond_the_models_own():
    shares = [0.001, 0.01, 0.333, 0.99, 0.999]
    found = ps.fit_forecast(PAST.filter(unique_id="a"), 1030, CHRONOS, quantiles=shares)
    assert found.height == 1030
    assert (np.diff(found[:, 3:].to_numpy()) > 0).all()


def test_the_mean_of_skewed_values_lies_above_the_median():
    values = np.random.default_rng(0).exponential(10, 400)
    skewed = pl.DataFrame({"unique_id": "a", "ds": np.arange(400), "y": values})
    found = ps.fit_forecast(skewed, 4, {"median": CHRONOS, "mean": ps.Chronos(objective="mean")})
    assert found["mean"].mean() == pytest.approx(values.mean(), rel=0.1)
    assert found["median"].mean() == pytest.approx(np.median(values), rel=0.1)
    total = ps.fit_forecast(skewed, 4, CHRONOS, sum_by=4)
    assert total["forecast"].item() == pytest.approx(found["mean"].sum())


def test_no_value_after_a_cutoff_moves_it_and_the_weights_load_once():
    changed = SALES.with_columns(
        pl.when(IS_LATER).then(3 * pl.col(name)).otherwise(name).alias(name)
        for name in ("y", "temp", "visits")
    )
    models = {"chronos": CHRONOS, "blend": ps.Blend({"setar": ps.AutoSetar(), "c": ps.Chronos()})}
    arguments = {"covariates": "temp", "past_covariates": "visits", "future": SALES, "level": 80}
    before = ps.backtest(SALES, 5, models, cutoffs=day(99), gap=2, **arguments)
    n_loads = _pipeline.cache_info().misses
    after = ps.backtest(changed, 5, models, cutoffs=day(99), gap=2, **arguments)
    assert_frame_equal(before.drop("y"), after.drop("y"), check_exact=True)
    assert _pipeline.cache_info().misses == n_loads


def test_weights_load_from_a_folder_and_an_empty_one_says_what_to_do(tmp_path):
    with pytest.raises(ps.SetarError, match=r"could not be loaded.*Chronos\(FOLDER\)"):
        ps.fit_forecast(PAST, 2, ps.Chronos(tmp_path))
    _pipeline("amazon/chronos-2", "cpu").save_pretrained(tmp_path)
    assert_frame_equal(
        ps.fit_forecast(PAST, 2, ps.Chronos(tmp_path)), ps.fit_forecast(PAST, 2, CHRONOS)
    )


def test_it_shows_progress(capsys):
    ps.fit_forecast(PAST, 2, CHRONOS, progress=True)
    assert "100%" in capsys.readouterr().err
