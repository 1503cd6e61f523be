"""A model file with a valid checksum and an absurd field is refused by `load`, or works."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from tests.edited_files import edits_of, extreme_whole_numbers, is_loaded
from tests.frame_helpers import quiet
from tests.simulated import panel, parted, scaled

ID, AGE = pl.col("unique_id"), pl.col("age")


def shops():
    """With promotions, prices, a fair in one region, a spike and a launch."""
    random = np.random.default_rng(0)
    rows = panel(6, 200).with_columns(region=pl.format("r{}", ID % 2), promo=AGE % 11 == 1)
    rows = rows.with_columns(price=random.uniform(1, 2, rows.height), visits=AGE % 5 * 1.0)
    rows = scaled(scaled(rows, 1 / pl.col("price")), 2, pl.col("promo"))
    return scaled(scaled(rows, 9, (ID == 0) & (AGE == 60)), 0, (ID == 1) & (AGE > 120))


FAIRS = pl.DataFrame(
    {"ds": [date(2019, month, 9) for month in (2, 4, 6)], "holiday": "Fair", "region": "r0"}
)
COLUMNS = {"covariates": ["promo", "price"], "static": "region", "holidays": FAIRS}
MODELS = {
    "auto": (None, COLUMNS | {"past_covariates": "visits"}),
    "hierarchy": (ps.SetarForest(lags=2, n_trees=2), COLUMNS | {"hierarchy": [[], ["region"]]}),
}


def saved(name, path):
    """The file's bytes, and the history and future that it can forecast."""
    (model, options), (history, future) = MODELS[name], parted(shops(), 3)
    with quiet():
        ps.fit(history, model, h=7, **options).save(path)
    return path.read_bytes(), history, future


def share_loaded(edits, path, history, future):
    outcomes = []
    for what, edited in edits:
        path.write_bytes(edited)
        try:
            outcomes.append(is_loaded(path, history, future))
        except Exception as error:
            raise AssertionError(f"the model fails after the edit {what}") from error
    return np.mean(outcomes)


@pytest.mark.parametrize("name", MODELS)
def test_a_random_edit_of_each_field_and_array_is_refused_or_works(name, tmp_path):
    data, history, future = saved(name, path := tmp_path / "model.setar")
    edits = next(edits_of(data, np.random.default_rng(0)))
    assert 0 < share_loaded(edits, path, history, future) < 1


@pytest.mark.parametrize("name", MODELS)
def test_each_whole_number_at_an_extreme_is_refused_or_works(name, tmp_path):
    data, history, future = saved(name, path := tmp_path / "model.setar")
    assert 0 < share_loaded(extreme_whole_numbers(data), path, history, future) < 1
