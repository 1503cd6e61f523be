"""A model file with a valid checksum and an absurd field is refused by `load`, or works."""

from datetime import date, timedelta
from itertools import islice

import numpy as np
import polars as pl
import pytest
from dateutil.easter import easter

import polars_setar as ps
from polars_setar._io import model_file
from polars_setar._models.decomposition.bases import Basis
from tests.edited_files import edits_of, extreme_whole_numbers, is_loaded, places_in, value_at
from tests.frame_helpers import quiet
from tests.simulated import flat, panel, parted, scaled

ID, DS, AGE = pl.col("unique_id"), pl.col("ds"), pl.col("age")


def shops():
    """With promotions, prices, a fair in one region, a spike and a launch."""
    random = np.random.default_rng(0)
    rows = panel(6, 200).with_columns(region=pl.format("r{}", ID % 2), promo=AGE % 11 == 1)
    rows = rows.with_columns(price=random.uniform(1, 2, rows.height), visits=AGE % 5 * 1.0)
    rows = scaled(scaled(rows, 1 / pl.col("price")), 2, pl.col("promo"))
    rows = scaled(rows, 1.6, (DS.dt.weekday() == 6) & (ID % 2 == 0))
    rows = scaled(rows, DS.dt.weekday() / 3, DS.is_in(FAIRS["ds"].to_list()) & (ID % 2 == 0))
    return scaled(scaled(rows, 9, (ID == 0) & (AGE == 60)), 0, (ID == 1) & (AGE > 120))


def offices():
    """Monthly sums of working days, with a rush before each Easter, and a curved response."""
    easters = [easter(year) for year in range(2012, 2020)]
    rush = [day - timedelta(ahead) for day in easters for ahead in range(3, 24)]
    days = scaled(flat(4, 2922, noise=0.01, start=date(2012, 1, 1)), 0.2, DS.dt.weekday() > 5)
    days = scaled(scaled(days, 3, DS.is_in(rush)), 1 + 0.2 * (DS.dt.month() * np.pi / 6).sin())
    rows = days.group_by(ID, DS.dt.truncate("1mo"), maintain_order=True).agg(pl.sum("mean", "y"))
    spend = np.random.default_rng(0).uniform(-1, 9, rows.height).clip(0)
    rows = rows.with_columns(age=pl.int_range(pl.len()).reverse().over(ID), spend=spend)
    return scaled(rows, (0.1 + pl.col("spend")) ** 0.2 * (1 + (pl.col("spend") - 4).abs() / 9))


def shifts():
    """Two shifts a day, and a yearly sale that has grown."""
    times = pl.datetime_range(date(2016, 1, 1), date(2019, 7, 1), "12h", eager=True)
    means = 100 + 50 * (DS.dt.hour() > 0)
    means *= 1 + DS.dt.date().is_in(SALES["ds"].to_list()) * (DS.dt.year() - 2015)
    noise = np.random.default_rng(0).normal(1, 0.02, len(times))
    rows = pl.DataFrame({"unique_id": 0, "ds": times, "age": np.arange(len(times))[::-1]})
    return rows.with_columns(mean=means, y=means * pl.Series(noise))


SALES = pl.DataFrame({"ds": [date(year, 6, 9) for year in range(2016, 2021)], "holiday": "Sale"})
FAIRS = pl.DataFrame(
    {"ds": [date(2019, month, 9) for month in range(1, 8)], "holiday": "Fair", "region": "r0"}
).with_columns(lower_window=-2, upper_window=1)
COLUMNS = {"covariates": ["promo", "price"], "static": "region", "holidays": FAIRS}
MODELS = {
    "auto": (shops, None, COLUMNS | {"past_covariates": "visits"}),
    "country": (offices, None, {"covariates": "spend", "holidays": "DE"}),
    "clock": (shifts, None, {"holidays": SALES, "season_length": 2}),
    "hierarchy": (
        shops,
        ps.SetarForest(lags=2, n_trees=2),
        COLUMNS | {"hierarchy": [[], ["region"]]},
    ),
}


def saved(name, path):
    """The file's bytes, and the history and future that it can forecast."""
    rows, model, options = MODELS[name]
    history, future = parted(rows(), 3)
    with quiet():
        ps.fit(history, model, h=7, **options).save(path)
    return path.read_bytes(), history, future


def part_of(edits, name):
    """The models have most fields in common, so to save time each takes another part of them."""
    return islice(edits, list(MODELS).index(name), None, len(MODELS))


def share_loaded(edits, path, history, future):
    outcomes = []
    for what, edited in edits:
        path.write_bytes(edited)
        try:
            outcomes.append(is_loaded(path, history, future))
        except Exception as error:
            raise AssertionError(f"the model fails after the edit {what}") from error
    return np.mean(outcomes)


def test_the_edited_models_hold_each_part_of_the_structural_model(tmp_path):
    held = set()
    for name in MODELS:
        header = model_file.unpack(saved(name, tmp_path / "model.setar")[0])[1]
        for path in places_in(header):
            if value := value_at(header, path):
                held.add(value if path[-1] == "class" else path[-1])
    parts = {"days_off", "windows", "closings", "groupings", "tent", "logarithm"}
    assert (parts | {basis.kind for basis in Basis.__subclasses__()}) - held == set()


@pytest.mark.parametrize("name", MODELS)
def test_random_edits_of_fields_and_arrays_are_refused_or_work(name, tmp_path):
    data, history, future = saved(name, path := tmp_path / "model.setar")
    edits = part_of(next(edits_of(data, np.random.default_rng(0))), name)
    assert 0 < share_loaded(edits, path, history, future) < 1


@pytest.mark.parametrize("name", MODELS)
def test_whole_numbers_at_an_extreme_are_refused_or_work(name, tmp_path):
    data, history, future = saved(name, path := tmp_path / "model.setar")
    assert 0 < share_loaded(part_of(extreme_whole_numbers(data), name), path, history, future) < 1


def test_each_setting_of_the_filter_below_one_is_refused_or_works(tmp_path):
    data, history, future = saved("country", path := tmp_path / "model.setar")

    def edits():
        for name, value in model_file.unpack(data)[1]["forecaster"]["effects"]["settings"].items():
            if isinstance(value, float) and value >= 1:
                _, header, arrays = model_file.unpack(data)
                header["forecaster"]["effects"]["settings"][name] = 0.5
                yield f"{name} = 0.5", model_file.pack(header, arrays)

    assert 0 < share_loaded(edits(), path, history, future) < 1
