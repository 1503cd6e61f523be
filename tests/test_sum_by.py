"""Calendar totals, against sums of the steps and of sample paths."""

from datetime import datetime

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from tests.frame_helpers import TREE, assert_same, days, line, noisy, refused, shuffled
from tests.shops import shops

pytestmark = [pytest.mark.polars, pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")]

ROWS = shops(200, lift=0)
MEANS = ps.AutoSetar(objective="mean")


def summed(steps, period, *keys):
    start = pl.col("ds").dt.truncate(period)
    sums = pl.len().cast(pl.Int64).alias("n_steps"), pl.col("forecast").sum()
    return steps.group_by("unique_id", *keys, start, maintain_order=True).agg(*sums)


def assert_sums(found, expected):
    assert found.select(expected.columns[:-1]).equals(expected.drop("forecast"))
    np.testing.assert_allclose(found["forecast"], expected["forecast"], rtol=1e-12)


@pytest.mark.parametrize("period", ["1d", "1w", "1mo", "1q"])
def test_totals_are_sums_of_steps_wherever_a_series_ends(period):
    rows = pl.concat([noisy(), line(days(45))])
    expected = summed(ps.fit_forecast(rows, 40, TREE), period)
    found = ps.fit_forecast(rows.lazy(), 40, TREE, sum_by=period, level=80)
    assert found.collect_schema() == found.collect().schema
    assert_sums(found.collect(), expected)


def test_a_day_when_the_clocks_change_has_its_own_number_of_hours():
    ends = datetime(2024, 3, 25), datetime(2024, 3, 29, 23)
    hours = pl.datetime_range(*ends, "1h", time_zone="Europe/Berlin", eager=True)
    found = ps.fit_forecast(line(hours), 48, TREE, sum_by="1d")
    assert found["n_steps"].to_list() == [24, 23, 1]


@pytest.mark.parametrize("model", [MEANS, TREE])
def test_intervals_are_those_of_summed_paths(model):
    fitted = ps.fit(ROWS, model, h=28)
    found = fitted.forecast(28, sum_by="1mo", level=80)
    totals = summed(fitted.sample_paths(28, 4000), "1mo", "path")
    ends = [pl.col("forecast").quantile(q).alias(e) for e, q in (("lo", 0.1), ("hi", 0.9))]
    naive = totals.group_by("unique_id", "ds", maintain_order=True).agg(ends)
    for end in ("lo", "hi"):
        gaps = (found[f"forecast-{end}-80"] - naive[end]) / (naive["hi"] - naive["lo"])
        assert gaps.abs().max() < 0.06


def test_autosetar_gives_means_whatever_the_order_of_the_rows():
    found = ps.fit_forecast(shuffled(ROWS), 14, {"a": None, "b": TREE}, sum_by="1w", level=80)
    expected = ps.fit_forecast(ROWS, 14, {"a": MEANS, "b": TREE}, sum_by="1w", level=80)
    assert_same(found, expected)


def test_the_groups_of_a_hierarchy_are_summed_too():
    fitted = ps.fit(ROWS, h=14, static="region", hierarchy=[[], ["region"]])
    found = fitted.forecast(14, sum_by="1w", level=80)
    assert_sums(found, summed(fitted.forecast(14), "1w", "region", "grouping"))
    assert (found["forecast-lo-80"] < found["forecast"]).all()
    assert (found["forecast"] < found["forecast-hi-80"]).all()


def test_what_cannot_be_summed_is_refused():
    with refused('objective="mean"'):
        ps.fit_forecast(ROWS, 7, ps.AutoSetar(objective="median"), sum_by="1w")
    with refused('objective="mean"'):
        ps.fit(noisy(), h=7).forecast(7, sum_by="1w")
    with refused("needs dates"):
        ps.fit_forecast(line(range(30)), 7, TREE, sum_by="1w")
    with refused("shorter than a step", '"mo" months'):
        ps.fit_forecast(noisy(), 7, TREE, sum_by="1m")
    with refused("limit of 100 years"):
        ps.fit_forecast(noisy(), 7, TREE, sum_by="999y")
    for period in ("month", 7.5, True, "1bd", "0d"):
        with refused("sum_by must be a Polars duration"):
            ps.fit_forecast(noisy(), 7, TREE, sum_by=period)
    with refused("sum_by adds a column named 'n_steps'"):
        ps.fit_forecast(noisy().rename({"ds": "n_steps"}), 7, TREE, sum_by="1w", time_col="n_steps")
