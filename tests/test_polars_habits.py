"""Selectors for columns, file objects for models, and own days that are not days off."""

import gzip
import io
from datetime import date

import numpy as np
import polars as pl
import polars.selectors as cs
import pytest

import polars_setar as ps
import polars_setar.dask
from tests.simulated import flat, parted, scaled

TREE = ps.SetarTree(lags=2, bounds=None)


@pytest.fixture(scope="module")
def sales():
    random = np.random.default_rng(0)
    columns = {
        "unique_id": np.repeat([1, 2], 60),
        "ds": np.tile(np.arange(60), 2),
        "promo_a": random.integers(0, 3, 120),
        "promo_b": random.random(120),
        "weight": random.integers(1, 3, 120),
        "region": np.repeat(["north", "south"], 60),
    }
    y = 10 + pl.col("promo_a") + 3 * pl.col("promo_b") + random.random(120)
    return pl.DataFrame(columns).with_columns(y=y)


@pytest.mark.parametrize("kind", [pl.DataFrame.clone, pl.DataFrame.lazy, pl.DataFrame.to_pandas])
def test_selectors_give_what_the_names_do(sales, kind):
    named = {"covariates": ["promo_a", "promo_b"], "static": "region", "categorical": "promo_a"}
    picked = {"covariates": cs.numeric(), "static": cs.string(), "categorical": cs.integer()}
    common = {"weight_col": "weight", "future": kind(sales)}
    history = kind(sales.filter(pl.col("ds") < 55))
    found = ps.fit_forecast(history, 5, TREE, **picked, **common).lazy().collect()
    assert found.equals(ps.fit_forecast(history, 5, TREE, **named, **common).lazy().collect())


def test_a_backtest_takes_names_and_selectors_in_one_list(sales):
    found = sales.setar.backtest(3, TREE, covariates=["weight", cs.starts_with("promo_")])
    assert found.equals(sales.setar.backtest(3, TREE, covariates=["weight", "promo_a", "promo_b"]))


def test_a_selector_is_resolved_at_the_fit(sales):
    history = sales.filter(pl.col("ds") < 55)
    fitted = history.setar.fit(TREE, covariates=cs.starts_with("promo_"))
    wider = history.with_columns(promo_c=pl.col("y"))
    assert wider.setar.forecast(fitted, 5, future=sales).equals(fitted.forecast(5, future=sales))


def test_a_selector_that_cannot_be_resolved_is_refused(sales):
    with pytest.raises(ps.InputError, match=r"selector in past_covariates does not fit.*visits"):
        sales.setar.fit(past_covariates=cs.by_name("visits"))
    with pytest.raises(ps.InputError, match="a cluster has many"):
        ps.dask.fit([sales], client=None, covariates=cs.float())


class Trickle(io.RawIOBase):
    """Moves a few bytes at a time and cannot seek, like a socket."""

    def __init__(self):
        self.data = bytearray()

    def readable(self):
        return True

    def writable(self):
        return True

    def write(self, data):
        self.data += data[:7]
        return len(data[:7])

    def read(self, size):
        chunk = bytes(self.data[: min(size, 7)])
        del self.data[: len(chunk)]
        return chunk


def test_a_model_goes_through_file_objects(sales, tmp_path):
    fitted = sales.setar.fit(TREE)
    fitted.save(tmp_path / "model")
    buffer, trickle = io.BytesIO(), Trickle()
    fitted.save(buffer)
    fitted.save(trickle)
    assert buffer.getvalue() == trickle.data == (tmp_path / "model").read_bytes()
    with gzip.open(tmp_path / "model.gz", "wb") as file:
        fitted.save(file)
    buffer.seek(0)
    with gzip.open(tmp_path / "model.gz") as file:
        for source in (buffer, trickle, file):
            assert ps.load(source).forecast(3).equals(fitted.forecast(3))
            assert not source.closed


def test_a_bad_file_object_is_refused(sales, tmp_path):
    fitted, buffer = sales.setar.fit(TREE), io.BytesIO()
    fitted.save(buffer)
    with pytest.raises(ps.ModelFileError, match=r"the BytesIO: .*seek\(0\)"):
        ps.load(buffer)
    with pytest.raises(ps.ModelFileError, match="truncated"):
        ps.load(io.BytesIO(buffer.getvalue()[:-1]))
    with pytest.raises(ps.ModelFileError, match="not a polars-setar model"):
        ps.load(io.BytesIO(b"ds,y\n" * 100))
    with pytest.raises(ps.InputError, match="wrap bytes in"):
        ps.load(buffer.getvalue())
    with pytest.raises(ps.InputError, match="mode 'wb'"):
        fitted.save(io.StringIO())
    with (tmp_path / "model").open("wb") as file, pytest.raises(ps.InputError, match="mode 'rb'"):
        ps.load(file)


def test_own_days_beside_a_country_are_not_days_off(tmp_path):
    """Days off are quiet. One fair is in the history, and a market only in the horizon."""
    import holidays

    fair, market = [date(2020, 3, 11), date(2020, 12, 9)], date(2020, 12, 16)
    public = list(holidays.country_holidays("US", years=[2019, 2020, 2021]))
    ds = pl.col("ds")
    rows = scaled(flat(6, 735), 0.3, (ds.dt.weekday() > 5) | ds.is_in(public))
    history, future = parted(scaled(rows, 2, ds.is_in(fair)), 28)
    own = pl.DataFrame({"ds": [*fair, market], "holiday": ["Fair", "Fair", "Market"]})
    history.setar.fit(h=28, holidays=["US", own]).save(tmp_path / "model")
    fitted = ps.load(tmp_path / "model")
    with pytest.warns(ps.SetarWarning, match="nothing to learn from"):
        forecast = fitted.forecast(28)
    days = forecast.join(future, ["unique_id", "ds"]).filter(ds.is_in([*fair, market]))
    assert (days["forecast"] / days["mean"]).to_list() == pytest.approx([1] * 12, abs=0.1)
    assert fitted.effects().filter(value="Fair")["factor"].item() == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(
    "covariates",
    [
        pl.col("^promo_.*$"),
        pl.col("promo_a", "promo_b"),
        pl.Series(["promo_a", "promo_b"]),
        dict.fromkeys(["promo_a", "promo_b"]).keys(),
        ["promo_a", pl.col(pl.Float64)],
    ],
)
def test_columns_may_be_picked_in_any_of_polars_ways(sales, covariates):
    found = ps.backtest(sales, 3, TREE, covariates=covariates, categorical=cs.integer())
    named = {"covariates": ["promo_a", "promo_b"], "categorical": "promo_a"}
    assert found.equals(ps.backtest(sales, 3, TREE, **named))


def test_a_selector_leaves_out_a_pandas_index_and_what_another_argument_names(sales):
    shuffled = sales.to_pandas().sort_values("y")
    fitted = ps.fit(shuffled, covariates=cs.numeric(), past_covariates=pl.col("weight"))
    assert fitted._trained.layout.spec.covariates == ("promo_a", "promo_b")


def test_an_expression_that_computes_is_refused(sales):
    with pytest.raises(ps.InputError, match="computes a new one"):
        ps.fit(sales, covariates=pl.col("promo_b").log())


def test_a_file_object_that_fails_is_named(sales):
    fitted, buffer = sales.setar.fit(TREE), io.BytesIO()
    with gzip.open(buffer, "wb") as file:
        fitted.save(file)
    with (
        pytest.raises(ps.ModelFileError, match="archive"),
        gzip.open(io.BytesIO(buffer.getvalue()[:-20])) as file,
    ):
        ps.load(file)
    full = Trickle()
    full.write = lambda data: 0
    with pytest.raises(ps.ModelFileError, match="took only 0"):
        fitted.save(full)
    buffer.close()
    with pytest.raises(ps.InputError, match="is closed"):
        fitted.save(buffer)


def test_a_list_of_holidays_may_hold_a_table_with_no_events_yet():
    history = parted(flat(2, 60), 7)[0]
    none = pl.DataFrame(schema={"ds": pl.Date, "holiday": pl.String})
    found = ps.fit_forecast(history, 7, ps.SeasonalNaive(), holidays=["US", none])
    assert found.equals(ps.fit_forecast(history, 7, ps.SeasonalNaive(), holidays="US"))
