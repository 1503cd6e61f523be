"""Overrides, parts in units, and totals over a lead time or to date."""

import pickle
from datetime import date

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import polars_setar as ps
from polars_setar._api.reading.units import in_units
from tests.planner import chain, day

pytestmark = pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")
H, N = 14, 160
SALES = chain(closed_on_sundays=True)
SHOPS = SALES["unique_id"].unique(maintain_order=True).to_list()
SCHEMA = {"unique_id": pl.String, "region": pl.String, "ds": pl.Date}
SCHEMA |= dict.fromkeys(["factor", "shift", "value"], pl.Float64)


@pytest.fixture(scope="module")
def fitted():
    return ps.fit(SALES, h=H, static="region", hierarchy=[[], ["region"]])


def changes(*rows):
    return pl.DataFrame(list(rows), schema=SCHEMA)


def random_changes(seed):
    random, rows = np.random.default_rng(seed), []
    for _ in range(8):
        who = [{}, {"region": "north"}, {"unique_id": SHOPS[random.integers(6)]}]
        when = [{}, {"ds": day(N + random.integers(-1, H + 1))}]
        what = [{"factor": random.choice([0, 0.5, 3])}, {"shift": random.normal(0, 80)}]
        what.append({"value": random.uniform(0, 300)})
        rows.append(who[random.integers(3)] | when[random.integers(2)] | what[random.integers(3)])
    return changes(*rows)


def one_by_one(forecast, overrides):
    values = forecast["forecast"].to_numpy().copy()
    for row in overrides.iter_rows(named=True):
        picked = np.ones(len(values), dtype=bool)
        for key in ("unique_id", "region", "ds"):
            if row[key] is not None:
                picked &= (forecast[key] == row[key]).to_numpy()
        if row["factor"] is not None:
            values[picked] *= row["factor"]
        elif picked.any():
            sizes = np.abs(values[picked]) if values[picked].any() else np.ones(picked.sum())
            gap = row["shift"] if row["value"] is None else row["value"] - values[picked].sum()
            values[picked] += gap * sizes / sizes.sum()
    return values


@pytest.mark.parametrize("seed", range(12))
def test_overridden_forecasts_add_up_with_quantiles_in_order(fitted, seed):
    overrides = random_changes(seed)
    found = fitted.forecast(H, quantiles=[0.05, 0.3, 0.7, 0.95], overrides=overrides)
    shops = found.filter(grouping="series")
    expected = one_by_one(fitted.forecast(H).filter(grouping="series"), overrides)
    assert_allclose(shops["forecast"], expected, atol=1e-9)
    for grouping, keys in [("total", ["ds"]), ("region", ["region", "ds"])]:
        summed = shops.group_by(keys).agg(pl.sum("forecast")).sort(keys)
        groups = found.filter(grouping=grouping).sort(keys)
        assert_allclose(groups["forecast"], summed["forecast"], atol=1e-9)
    weekly = fitted.forecast(H, quantiles=[0.05, 0.5, 0.95], overrides=overrides, sum_by=7)
    assert_allclose(
        weekly["forecast"], found["forecast"].to_numpy().reshape(-1, 7).sum(axis=1), atol=1e-9
    )
    for frame in (found, weekly):
        assert (np.diff(frame.select("^forecast-q.*$").to_numpy(), axis=1) >= 0).all()


@pytest.mark.parametrize("seed", range(6))
def test_parts_make_up_the_overridden_forecast(fitted, seed):
    overrides = random_changes(seed)
    forecast = fitted.forecast(H, overrides=overrides)
    parts = fitted.explain(H, overrides=overrides, units=True)
    names = parts["part"].unique(maintain_order=True).to_list()
    assert names[-3:] == ["reconciling", "override", "forecast"]
    assert set(parts["kind"]) == {"shift"}
    table = parts["value"].to_numpy().reshape(-1, len(names))
    assert_allclose(table[:, :-1].sum(axis=1), forecast["forecast"], atol=1e-8)
    assert_frame_equal(parts.filter(part="forecast")[:, :4], forecast[:, :4])

    parts = fitted.explain(H, overrides=overrides)
    table = parts["value"].to_numpy().reshape(6 * H, -1)
    is_factor = (parts.filter(part="forecast")["kind"] == "factor").to_numpy()
    whole = np.where(is_factor, table[:, :-1].prod(axis=1), table[:, :-1].sum(axis=1))
    assert_allclose(whole, forecast["forecast"][: 6 * H], atol=1e-8)


def test_parts_in_units_ignore_order_and_give_a_zero_the_whole_drop():
    level = np.array([100.0, 100.0, 100.0])
    factors = {"promo": np.array([2.0, 2.0, 0.5]), "open": np.array([2.0, 0.0, 2.0])}
    shifts = in_units(level, factors, np.ones(3, dtype=bool))
    assert_allclose(shifts["promo"], [150, 0, -100 * np.log(2)])
    assert_allclose(shifts["open"], [150, -100, 100 * np.log(2)])


def test_chosen_series_come_with_their_own_groups(fitted):
    parts = fitted.explain(1, units=True, ids="s0").filter(part="forecast")
    assert parts.select("region", "grouping").rows() == [
        ("north", "series"),
        (None, "total"),
        ("north", "region"),
    ]


def test_history_in_units_sums_to_what_was_fitted(fitted):
    parts = ps.decompose(SALES, fitted, ids="s1", units=True).filter(pl.col("ds") > day(0))
    table = parts["value"].to_numpy().reshape(N - 1, -1)
    assert_allclose(table[:, :-2].sum(axis=1), table[:, -2], atol=1e-8)


def test_groups_can_be_drawn(fitted):
    pytest.importorskip("altair")
    parts = fitted.explain(H, units=True).filter(pl.col("grouping") != "series")
    assert "all / north / region" in ps.plot_parts(parts).to_json()


def test_paths_and_quantiles_are_scaled_or_moved_from_zero(fitted):
    overrides = changes({"ds": day(N + 1), "factor": 2.0}, {"ds": day(N), "value": 60.0})
    before = fitted.sample_paths(2, 5)["forecast"].to_numpy().reshape(-1, 2)
    after = fitted.sample_paths(2, 5, overrides=overrides)["forecast"].to_numpy().reshape(-1, 2)
    assert_allclose(after, before * [1, 2] + [10, 0])
    doubled = fitted.forecast(H, level=80, sum_by=7, overrides=changes({"factor": 2.0}))
    plain = fitted.forecast(H, level=80, sum_by=7)
    assert_allclose(doubled["forecast-hi-80"], 2 * plain["forecast-hi-80"])


def test_a_series_that_goes_below_zero_keeps_the_width_of_its_interval():
    frame = chain(2).with_columns(pl.col("y") - 50)
    arguments = {"model": ps.SetarTree(lags=7), "level": 80}
    before = ps.fit_forecast(frame, 3, **arguments)
    after = ps.fit_forecast(frame, 3, overrides=changes({"factor": 3.0}), **arguments)
    width = pl.col("forecast-hi-80") - pl.col("forecast-lo-80")
    assert_allclose(after["forecast"], 3 * before["forecast"])
    assert_frame_equal(after.select(width), before.select(width))


def test_a_new_series_takes_its_share(fitted):
    new = pl.DataFrame({"unique_id": "s9", "region": "north"})
    overrides = changes({"region": "north", "ds": day(N + 1), "value": 1000.0})
    found = fitted.forecast(2, level=80, new_series=new, overrides=overrides)
    north = found.filter(region="north", ds=day(N + 1))
    assert_allclose(north.filter(grouping="region")["forecast"], 1000)
    assert 100 < north.filter(unique_id="s9")["forecast"].item() < 400


def test_lazy_and_reloaded_calls_agree(fitted):
    overrides = random_changes(0)
    arguments = {"level": 80, "sum_by": "1mo", "to_date": True}
    expected = fitted.forecast(H, overrides=overrides, **arguments)
    lazy = ps.forecast(SALES.lazy(), fitted, H, overrides=overrides.lazy(), **arguments)
    assert_frame_equal(lazy.collect(), expected)
    reloaded = pickle.loads(pickle.dumps(fitted))
    assert_frame_equal(reloaded.forecast(H, overrides=overrides, **arguments), expected)
    parts = ps.explain(SALES.lazy(), fitted, H, overrides=overrides, units=True)
    assert_frame_equal(parts.collect(), fitted.explain(H, overrides=overrides, units=True))
    assert_frame_equal(fitted.forecast(H, overrides=changes()), fitted.forecast(H))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (changes({"factor": 1}, {"unique_id": "s7", "factor": 2}), "row 1 .* unique_id='s7'"),
        (changes({"region": "west", "ds": day(0), "shift": 2}), "region='west'"),
        (changes({"unique_id": "s0", "region": "south", "shift": 2}), "no series has"),
        (changes({"factor": 2, "value": 3}), "row 0 .* 'factor' and 'value'"),
        (changes({"region": "north"}), "row 0 .* has none"),
        (changes({"shift": float("inf")}), "'shift' is inf in row 0"),
        (changes({"value": float("nan")}), "'value' is nan in row 0"),
        (changes({"factor": -1}), "negative"),
        (pl.DataFrame({"region": "north"}), "needs a column 'factor'"),
        (pl.DataFrame({"Region": "north", "factor": 2}), "did you mean 'region'"),
        ({"factor": 2}, "overrides must be a Polars"),
    ],
)
def test_bad_overrides_are_named(fitted, overrides, message):
    with pytest.raises(ps.InputError, match=message):
        fitted.forecast(H, overrides=overrides)


def test_a_time_between_two_steps_is_refused():
    weekly = pl.DataFrame({"ds": [day(7 * week) for week in range(9)], "y": range(9)})
    overrides = pl.DataFrame({"ds": [day(65)], "factor": 2})
    with pytest.raises(ps.InputError, match="between two steps"):
        ps.fit_forecast(weekly, 3, ps.SeasonalNaive(), id_col=None, overrides=overrides)


def test_a_number_of_steps_is_counted_from_the_first_forecast():
    line = pl.DataFrame({"ds": range(20), "y": range(20)})
    found = ps.fit_forecast(line, 5, ps.SetarTree(lags=2), id_col=None, sum_by=3)
    assert found.select("ds", "n_steps").rows() == [(20, 3), (23, 2)]
    assert_allclose(found["forecast"], [63, 47])


def test_to_date_adds_the_month_so_far(fitted):
    rest = fitted.forecast(30, level=80, sum_by="1mo").filter(grouping="total")
    whole = fitted.forecast(30, level=80, sum_by="1mo", to_date=True).filter(grouping="total")
    so_far = SALES.filter(pl.col("ds") >= date(2024, 6, 1))["y"].sum()
    assert whole["n_steps"].to_list() == [30, 8]
    for name in ("forecast", "forecast-lo-80"):
        assert_allclose(whole[name] - rest[name], [so_far, 0])


def test_to_date_says_what_it_lacks(fitted):
    for sum_by in (None, 7):
        with pytest.raises(ps.InputError, match="to_date completes a calendar period"):
            fitted.forecast(H, sum_by=sum_by, to_date=True)
    sales = chain(1, 340)
    tree = ps.fit(sales, ps.SetarTree(lags=2))
    with pytest.raises(ps.InputError, match="since 2024-01-01, but the model keeps only"):
        tree.forecast(H, sum_by="1y", to_date=True)
    assert set(ps.forecast(sales, tree, H, sum_by="1y", to_date=True)["n_steps"]) == {340 + H}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"date": day(N)}, "'date'; did you mean 'ds'"),
        ({"shop": "s1", "ds": day(N)}, "'shop'; did you mean 'unique_id'"),
        ({"area": "north"}, "'area'; did you mean 'region'"),
        ({"unique_id": "s1", "when": "2024-06-10"}, "'when'; did you mean 'ds'"),
        ({"size": 3}, "cannot pick forecasts by 'size'"),
    ],
)
def test_a_misnamed_key_does_not_change_every_forecast(overrides, message):
    overrides = pl.DataFrame(overrides | {"factor": 2})
    with pytest.raises(ps.InputError, match=message):
        ps.fit_forecast(SALES.with_columns(size=3), H, static="region", overrides=overrides)


def test_a_note_beside_an_override_is_ignored(fitted):
    plain = pl.DataFrame({"region": "north", "ds": day(N), "factor": 2})
    noted = plain.with_columns(reason=pl.lit("a fair"), entered=day(0))
    assert fitted.forecast(H, overrides=noted).equals(fitted.forecast(H, overrides=plain))


@pytest.mark.parametrize("when", [date(2024, 3, 31), "2024-03-31"])
def test_a_date_picks_every_hour_of_its_day(when):
    hours = pl.datetime_range(
        date(2024, 3, 20), date(2024, 3, 30), "1h", time_zone="Europe/Berlin", eager=True
    )
    load = pl.DataFrame({"ds": hours, "y": 10.0})
    overrides = pl.DataFrame({"ds": [when], "value": 460})
    found = ps.fit_forecast(load, 60, ps.SeasonalNaive(), id_col=None, overrides=overrides)
    expected = pl.when(pl.col("ds").dt.day() == 31).then(20).otherwise(10)
    assert_allclose(found["forecast"], found.select(expected).to_series())


@pytest.mark.parametrize("objective", ["mean", "median"])
def test_an_order_lifts_every_path_of_a_slow_mover_and_a_recall_stops_them(objective):
    fitted = ps.fit(chain(size=0.2), ps.AutoSetar(objective=objective), h=H)
    order = changes({"unique_id": "s0", "ds": day(N), "shift": 50.0})
    found = fitted.forecast(H, quantiles=[0.05, 0.99], overrides=order).row(0, named=True)
    assert 49 < found["forecast-q-5"] < found["forecast-q-99"] < 56
    paths = fitted.sample_paths(1, overrides=order).filter(unique_id="s0")["forecast"]
    assert paths.is_between(49, 58).all()
    recalled = fitted.forecast(H, quantiles=0.99, overrides=changes({"factor": 0.0}))
    assert set(recalled["forecast-q-99"]) == {0}
    if objective == "mean":
        stock = fitted.forecast(H, quantiles=0.95, sum_by=H, overrides=order)["forecast-q-95"][0]
        assert stock == pytest.approx(
            fitted.forecast(H, quantiles=0.95, sum_by=H)["forecast-q-95"][0] + 50
        )


def test_a_group_to_date_lacks_the_steps_of_a_late_series():
    is_old = pl.col("ds") < day(N - 3)
    fitted = ps.fit(SALES.filter(is_old), h=H, static="region", hierarchy=[["region"]])
    fitted = fitted.update(SALES.filter(~is_old, pl.col("unique_id") != "s0"))
    june = fitted.forecast(22, sum_by="1mo", to_date=True).filter(grouping="region")
    assert dict(june.select("region", "n_steps").rows()) == {"north": 27, "south": 30}


def test_the_seasonal_naive_picks_by_a_static_column_or_says_that_it_cannot():
    naive, north = ps.SeasonalNaive(), pl.DataFrame({"region": "north", "factor": 0})
    found = ps.fit_forecast(SALES, 2, naive, static="region", overrides=north)
    assert found.filter(pl.col("forecast") > 0)["unique_id"].to_list() == SHOPS[1::2]
    with pytest.warns(ps.SetarWarning, match="every series, and 'region' is ignored"):
        ps.fit(SALES, naive, static="region").forecast(2, overrides=north)


def test_an_order_lifts_the_quantiles_of_a_slow_new_item_and_of_an_outside_model():
    sales, model = chain(size=0.2), ps.AutoSetar(objective="mean")
    order = changes({"unique_id": "new", "ds": day(N), "shift": 50.0})
    given = {"level": 80, "overrides": order, "new_series": pl.DataFrame({"unique_id": ["new"]})}
    for sum_by in (None, 3):
        found = ps.fit_forecast(sales, 3, model, sum_by=sum_by, **given).filter(unique_id="new")
        assert 49 < found["forecast-lo-80"][0] < found["forecast-hi-80"][0] < 54

    columns = {"forecast": 0.2, "forecast-q-10": 0, "forecast-q-90": 1}
    outside = ps.External(lambda history, future, quantiles: future.with_columns(**columns))
    order = changes({"unique_id": "s0", "shift": 50.0})
    found = ps.fit_forecast(sales, 1, outside, level=80, overrides=order)
    assert found.row(0)[2:] == pytest.approx((50.2, 50, 51))


@pytest.mark.filterwarnings("error::polars_setar.SetarWarning")
def test_a_value_with_the_date_of_a_total_is_warned_of(fitted):
    with pytest.warns(ps.SetarWarning, match="row 0 of overrides is for one step"):
        fitted.forecast(H, sum_by=7, overrides=changes({"ds": day(N + 7), "value": 900.0}))
    others = [{"ds": day(N + 8), "value": 90.0}, {"ds": day(N + 7), "shift": 9.0}, {"value": 900.0}]
    found = fitted.forecast(H, sum_by=7, overrides=changes(*others))
    assert found.filter(grouping="total")["forecast"].sum() == pytest.approx(900)
