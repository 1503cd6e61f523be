"""Series with no history, against the known series that they borrow from."""

import polars as pl
import pytest

import polars_setar as ps
from tests.frame_helpers import TREE, assert_close, assert_same, days, refused, shuffled, warned
from tests.shops import PROMOTED, shops

pytestmark = [pytest.mark.polars, pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")]

ROWS = shops(134, n_shops=24)
HISTORY = ROWS.filter(pl.col("ds") < days(121)[-1])
PLAN = ROWS.select("region", "ds", "promo").unique()
NEW = pl.DataFrame({"unique_id": ["n", "m"], "region": ["north", "south"]})
NORTH = pl.col("unique_id").is_in([f"s{shop}" for shop in range(0, 24, 2)])
MEANS = ps.AutoSetar(objective="mean")


@pytest.fixture(scope="module")
def fitted():
    return ps.fit(HISTORY, MEANS, h=14, **PROMOTED)


def test_a_new_series_is_the_mean_of_its_group_and_changes_no_other(fitted):
    known = fitted.forecast(14, future=PLAN, level=80)
    found = fitted.forecast(14, future=PLAN, level=80, new_series=NEW.to_pandas())
    assert found.head(known.height).equals(known)
    expected = known.filter(NORTH).group_by("ds", maintain_order=True).agg(pl.mean("forecast"))
    assert found.filter(unique_id="n")["ds"].equals(expected["ds"])
    assert_close(found.filter(unique_id="n")["forecast"], expected["forecast"], 1e-9)


@pytest.mark.parametrize("sum_by", [None, "1w"])
def test_its_intervals_are_those_of_its_groups_paths_and_of_its_own(fitted, sum_by):
    found = fitted.forecast(14, future=PLAN, level=80, new_series=NEW, sum_by=sum_by)
    found = found.filter(unique_id="n")
    paths = fitted.sample_paths(14, 2000, future=PLAN, new_series=NEW)
    period = pl.col("ds").dt.truncate(sum_by or "1d")
    sums = paths.group_by("unique_id", "path", period).agg(pl.sum("forecast"))
    for drawn in (sums.filter(NORTH), sums.filter(unique_id="n")):
        is_inside = pl.col("forecast").is_between("forecast-lo-80", "forecast-hi-80")
        covered = drawn.join(found.drop("forecast"), on="ds").select(is_inside.mean()).item()
        assert abs(covered - 0.8) < 0.03


def test_it_has_its_own_covariates(fitted):
    new = pl.DataFrame({"unique_id": ["on", "off"], "region": "north"})
    frame = pl.concat(
        [
            fitted.future_frame(7),
            new.join(fitted.future_frame(7)[["ds"]].unique(), how="cross").drop("region"),
        ]
    )
    found = fitted.forecast(
        7, future=frame.with_columns(promo=pl.col("unique_id") == "on"), new_series=new
    )
    lift = found.filter(unique_id="on")["forecast"] / found.filter(unique_id="off")["forecast"]
    assert_close(lift, [1.3] * 7, 0.05)


def test_with_like_it_follows_that_series(fitted):
    new = pl.DataFrame({"unique_id": ["n"], "like": ["s3"]})
    found = fitted.forecast(14, future=PLAN, level=80, new_series=new)
    follower, followed = found.filter(unique_id="n"), found.filter(unique_id="s3")
    assert follower["ds"].equals(followed["ds"])
    assert_close(follower[:, 2:].to_numpy(), followed[:, 2:].to_numpy(), 1e-12)


def test_a_series_that_has_ended_is_followed_on_the_right_weekdays():
    is_gone = (pl.col("unique_id") == "s0") & (pl.col("ds") > days(110)[-1])
    history = shops(120, lift=0).filter(~is_gone)
    new = pl.DataFrame({"shop": ["s0"], "item": ["new"]}).with_columns(
        like=pl.struct(item=pl.lit("old"))
    )
    rows = history.rename({"unique_id": "shop"}).with_columns(item=pl.lit("old"))
    found = ps.fit_forecast(rows, 7, id_col=["shop", "item"], new_series=new).filter(item="new")
    truth = shops(127, lift=0).filter(unique_id="s0").tail(7)
    assert found["ds"].equals(truth["ds"])
    assert (found["forecast"] / truth["demand"] - 1).abs().max() < 0.08


def test_the_order_of_rows_does_not_matter_and_plans_are_lazy(fitted):
    options = {"future": PLAN, "level": 80}
    found = ps.forecast(
        shuffled(HISTORY).lazy(), fitted, 7, new_series=NEW.reverse().lazy(), **options
    )
    assert_same(found.collect(), fitted.forecast(7, new_series=NEW, **options))


def test_new_series_join_the_groups_of_a_hierarchy():
    new = NEW.with_columns(region=pl.Series(["north", "west"]))
    options = {"static": "region", "hierarchy": [[], ["region"]], "level": 80}
    found, _ = warned(
        "'region' was ignored", ps.fit_forecast, HISTORY, 7, new_series=new, **options
    )
    series = found.filter(grouping="series")
    sums = series.group_by("region", "ds", maintain_order=True).agg(pl.sum("forecast"))
    assert_close(found.filter(grouping="region")["forecast"], sums["forecast"], 1e-8)
    west = found.filter(region="west")["forecast-hi-80"]
    assert_close(west[:7], west[7:], 1e-8)
    assert (found["forecast-lo-80"] < found["forecast-hi-80"]).all()


def test_bad_new_series_are_named(fitted):
    for new, *mentions in [
        (NEW.with_columns(like=pl.lit("nobody")), "series 'n' is like series 'nobody'"),
        (NEW.with_columns(unique_id=pl.Series(["n", "s1"])), "'s1'", "already has"),
        (pl.concat([NEW, NEW]), "duplicate rows for series 'n'"),
        (NEW.drop("region"), "new_series has no column 'region'"),
        (NEW.with_columns(unique_id=None), "has a null"),
    ]:
        with refused(*mentions):
            fitted.forecast(7, future=PLAN, new_series=new)
    with refused("rows are missing", "series 'n'"):
        fitted.forecast(7, future=ROWS, new_series=NEW)
    with refused("new_series needs AutoSetar"):
        ps.fit_forecast(HISTORY, 7, TREE, new_series=NEW)
