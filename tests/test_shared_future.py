"""A `future` that several series share, or that lacks what the model does not need."""

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from tests.frame_helpers import TREE, days, refused, shuffled
from tests.shops import PROMOTED, shops

pytestmark = [pytest.mark.polars, pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")]

ROWS = shops(207)
HISTORY, PLAN = ROWS.filter(pl.col("ds") <= days(200)[-1]), ROWS.drop("y")


@pytest.fixture(scope="module")
def tree():
    return ps.fit(HISTORY, TREE, **PROMOTED)


def test_a_row_holds_for_every_series_with_its_static_values(tree):
    by_region = shuffled(PLAN.select("region", "ds", "promo").unique())
    assert tree.forecast(7, future=by_region.lazy()).equals(tree.forecast(7, future=PLAN))


def test_a_row_without_labels_holds_for_all(tree):
    chain = PLAN.filter(unique_id="s0").select("ds", "promo")
    crossed = tree.future_frame(7).join(chain, on="ds")
    assert tree.forecast(7, future=chain).equals(tree.forecast(7, future=crossed))


def test_part_of_an_id_is_enough():
    options = {"id_col": ["region", "unique_id"], "covariates": "promo"}
    by_region = PLAN.select("region", "ds", "promo").unique()
    shared = ps.fit_forecast(HISTORY, 7, TREE, future=by_region, **options)
    assert shared.equals(ps.fit_forecast(HISTORY, 7, TREE, future=PLAN, **options))


def test_the_future_frame_has_the_forecasts_keys(tree):
    assert tree.future_frame(7).equals(tree.forecast(7, future=PLAN).drop("forecast"))


def test_a_shared_plan_must_be_complete_and_unambiguous(tree):
    with refused("duplicate rows", "no column 'unique_id'"):
        tree.forecast(7, future=PLAN.drop("unique_id"))
    with refused("rows are missing", "'s1'"):
        tree.forecast(7, future=PLAN.filter(unique_id="s0").drop("unique_id"))


def test_a_covariate_that_was_left_out_is_not_needed():
    rows = ROWS.with_columns(noise=np.random.default_rng(1).normal(size=ROWS.height))
    history = rows.filter(pl.col("ds") <= days(200)[-1])
    fitted = ps.fit(history, h=7, covariates=["promo", "noise"])
    assert fitted.effects().filter(effect="noise")["value"].to_list() == ["left out"]
    expected = fitted.forecast(7, future=rows)
    assert fitted.forecast(7, future=PLAN).equals(expected)
    assert ps.forecast(history, fitted, 7, future=PLAN).equals(expected)
    with refused("no column 'promo'"):
        fitted.forecast(7, future=rows.drop("promo"))
