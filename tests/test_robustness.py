"""Passing disturbances and lasting changes, at several frequencies, alone and in a panel."""

import numpy as np
import polars as pl
import pytest
import vl_convert

import polars_setar as ps
from tests.frame_helpers import warned
from tests.simulated import SEASONS, beside, error, panel, parted, scaled

pytestmark = pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")

# The length of the history, the horizon, and the steps after which a change has surely lasted.
SIZES = {"1q": (48, 4, 6), "1mo": (84, 12, 14), "1d": (300, 14, 36), "1h": (1200, 48, 200)}
AGE, FIRST = pl.col("age"), pl.col("unique_id") == 0


def disturbed(kind, freq, n_series):
    (n, h, lasting), season = SIZES[freq], SEASONS[freq]
    frame, past = panel(n_series, n + h, freq), AGE - h
    if kind in ("halved", "doubled", "stopped"):
        factor = {"halved": 0.5, "doubled": 2, "stopped": 0}[kind]
        return *parted(scaled(frame, factor, FIRST & (past < lasting)), h), h
    factor, when = {
        "last spike": (5, past == 0),
        "recent spike": (5, past == 2),
        "outage": (0, past // season == 1),
        "shock": (0.2, past.is_between(season // 2, season // 2 + 1)),
        "before launch": (0, past >= max(4 * season, 16)),
    }[kind]
    return *parted(scaled(frame, factor, FIRST & when), h), h


@pytest.mark.parametrize("n_series", [1, 12])
@pytest.mark.parametrize("freq", SIZES)
@pytest.mark.parametrize(
    "kind", ["last spike", "recent spike", "outage", "shock", "before launch", "halved", "doubled"]
)
def test_the_forecast_is_at_the_true_level(kind, freq, n_series):
    history, future, h = disturbed(kind, freq, n_series)
    assert error(beside(ps.fit_forecast(history, h), future).filter(FIRST)) < 0.1


@pytest.mark.parametrize("n_series", [1, 12])
@pytest.mark.parametrize("freq", SIZES)
def test_a_stopped_series_stays_stopped_though_another_has_a_return(freq, n_series):
    history, _, h = disturbed("stopped", freq, n_series)
    returned = (pl.col("unique_id") == 5) & (AGE == 30)
    history = history.with_columns(y=pl.when(returned).then(-1).otherwise("y"))
    forecast = ps.fit_forecast(history, h, level=95).filter(FIRST)
    assert forecast["forecast-lo-95"].min() == 0
    assert forecast["forecast"].max() < 0.05 * history.filter(FIRST)["y"][0]


@pytest.mark.parametrize("n_sales", [1, 2])
@pytest.mark.parametrize("freq", SIZES)
def test_a_first_sale_among_steady_sellers_is_a_launch(freq, n_sales):
    n, h, _ = SIZES[freq]
    history, future = parted(scaled(panel(12, n + h, freq), 0, FIRST & (AGE - h >= n_sales)), h)
    rows = beside(ps.fit_forecast(history, h, level=80), future).filter(FIRST)
    # A lone value is repeated, with its place in a season that swings by a quarter.
    assert 0.75 < rows["forecast"].sum() / rows["mean"].sum() < 1.25
    assert (rows["forecast-hi-80"] > 1.05 * rows["forecast-lo-80"]).all()


@pytest.mark.parametrize("n_sold", [20, 30, 40, 50, 60, 80])
@pytest.mark.parametrize("seed", range(3))
def test_a_lone_launch_is_followed_wherever_it_falls_in_the_hold_out(n_sold, seed):
    frame = scaled(panel(1, 400, seed=seed), 0, n_sold <= AGE - 28)
    history, future = parted(frame, 28)
    assert error(beside(ps.fit_forecast(history, 28), future)) < 0.1


def test_a_first_sale_among_slow_movers_is_no_launch():
    sales = 20.0 * (np.random.default_rng(0).random((30, 60)) < 0.08)
    sales[0] = 20.0 * (np.arange(60) == 59)
    history = panel(30, 60, "1mo").with_columns(y=sales.ravel())
    forecast = ps.fit_forecast(history, 6, ps.AutoSetar(objective="mean"))
    assert forecast.filter(FIRST)["forecast"].max() < 5


@pytest.mark.parametrize("freq", ["1mo", "1d"])
def test_a_recovery_from_a_slow_slump_does_not_multiply_the_past(freq):
    n, h, lasting = SIZES[freq]
    past = (AGE - h) / lasting
    slump = 0.02 ** (3.5 - past).clip(0, 1.5).truediv(1.5)
    history, future = parted(scaled(panel(12, n + h, freq), slump, FIRST & (past >= 1)), h)
    assert error(beside(ps.fit_forecast(history, h), future).filter(FIRST)) < 0.25


@pytest.mark.parametrize(("freq", "n"), [("1q", 24), ("1mo", 48), ("1d", 56)])
def test_a_seasonal_series_among_flat_ones_keeps_its_season(freq, n):
    h = SEASONS[freq]
    level = pl.col("mean").mean().over("unique_id")
    mean = pl.when(FIRST).then(3 * pl.col("mean") - 2 * level).otherwise(level)
    frame = panel(300, n + h, freq).with_columns(mean=mean, y=mean * pl.col("luck"))
    history, future = parted(frame, h)
    assert error(beside(ps.fit_forecast(history, h), future).filter(FIRST)) < 0.1


def test_a_series_never_seen_is_cleaned_and_its_anomalies_are_listed_and_drawn(tmp_path):
    history, future, h = disturbed("recent spike", "1d", 12)
    unseen = ps.fit(history.filter(~FIRST), h=h)
    assert error(beside(ps.forecast(history.filter(FIRST), unseen, h), future)) < 0.05
    ps.fit(history, h=h).save(tmp_path / "model")
    fitted, spike = ps.load(tmp_path / "model"), history.filter(FIRST, age=h + 2)
    for found in (fitted.anomalies(), history.lazy().setar.anomalies(unseen).collect()):
        assert found.columns == ["unique_id", "ds", "y", "expected", "kind"]
        assert found.drop("expected").rows() == [(0, spike["ds"][0], spike["y"][0], "spike")]
        assert found["expected"][0] == pytest.approx(spike["mean"][0] / 5, rel=0.1)
    assert "set aside" in fitted.report()["note"][0]
    chart = ps.plot_forecast(history, fitted.forecast(h), anomalies=fitted.anomalies())
    assert "set aside" in vl_convert.vegalite_to_svg(chart.to_json())


def test_robust_false_takes_values_as_they_are():
    history, _, h = disturbed("last spike", "1mo", 1)
    fitted = ps.fit(history, ps.AutoSetar(robust=np.False_), h=h)
    assert fitted.anomalies().is_empty()
    assert fitted.forecast(h)["forecast"].sum() > ps.fit_forecast(history, h)["forecast"].sum()


def test_an_incomplete_last_period_is_noted_and_widens_the_interval():
    history, future = parted(panel(10, 72, "1mo"), 12)
    cut_short = scaled(history, 0.3, FIRST & (AGE == 12))
    fitted, _ = warned("not taken at face value", ps.fit, cut_short, h=12)
    assert "incomplete" in fitted.report()["note"][0]
    rows, usual = (
        beside(f.forecast(12, level=80), future).filter(FIRST)
        for f in (fitted, ps.fit(history, h=12))
    )
    assert error(rows) < 0.05
    assert rows["forecast-lo-80"].sum() < 0.7 * usual["forecast-lo-80"].sum()


@pytest.mark.filterwarnings("error::polars_setar.SetarWarning")
def test_one_upset_series_among_many_and_slow_movers_raise_no_warning():
    history, _, h = disturbed("last spike", "1mo", 60)
    ps.fit_forecast(history, h)
    counts = np.random.default_rng(0).negative_binomial(0.3, 0.3, history.height)
    fitted = ps.fit(history.with_columns(y=counts), ps.AutoSetar(objective="mean"))
    assert (
        fitted.anomalies().filter(pl.col("kind") != "before launch").height < 0.002 * history.height
    )


@pytest.mark.parametrize(("freq", "n"), [("1mo", 40), ("1w", 90), ("1d", 120)])
def test_the_few_sales_of_a_very_slow_mover_are_kept(freq, n):
    frame = panel(300, n, freq)
    counts = np.random.default_rng(0).poisson(2 / n, frame.height)
    fitted = ps.fit(frame.with_columns(y=counts), ps.AutoSetar(objective="mean"), h=6)
    assert fitted.anomalies()["y"].sum() < 0.01 * counts.sum()
    assert fitted.forecast(6)["forecast"].mean() == pytest.approx(2 / n, rel=0.25)


def test_spikes_that_recur_keep_their_share_of_the_mean_and_the_tail():
    frame = panel(40, 528)
    is_spike = np.random.default_rng(3).random(frame.height) < 0.04
    history, future = parted(frame.with_columns(y=pl.col("y") * pl.Series(1 + 5 * is_spike)), 28)
    rows = beside(
        ps.fit_forecast(history, 28, ps.AutoSetar(objective="mean"), quantiles=0.99), future
    )
    assert rows["ratio"].mean() == pytest.approx(1.2, abs=0.04)
    assert (rows["forecast-q-99"] / rows["mean"]).min() > 4


def test_during_a_stock_out_a_return_to_normal_is_within_the_interval():
    history, future = parted(panel(5, 1000, "1h", noise=0.1), 24)
    forecast = ps.fit_forecast(scaled(history, 0, FIRST & (AGE < 96)), 24, level=95)
    rows = beside(forecast, future).filter(FIRST)
    assert (rows["forecast-hi-95"] > rows["mean"]).all()
    assert (rows["forecast-lo-95"] < 0.1 * rows["mean"]).all()


@pytest.mark.parametrize("objective", ["median", "mean"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_last_spike_widens_only_its_own_side_of_the_interval(objective, sign):
    history, future, h = disturbed("last spike", "1d", 6)
    model = ps.AutoSetar(objective=objective)
    forecast = ps.fit_forecast(scaled(history, sign), h, model, level=80)
    rows = beside(forecast, future).filter(FIRST)
    near, far = (sign * rows[f"forecast-{end}-80"] / rows["mean"] for end in ("lo", "hi")[::sign])
    assert near.is_between(0.8, 1).all()
    assert far.min() > 2


def test_a_freak_value_in_the_hold_out_leaves_the_interval_around_the_mean():
    history, future = parted(panel(6, 400), 7)
    history = scaled(history, 1000, FIRST & (AGE == 9))
    forecast = ps.fit_forecast(history, 7, ps.AutoSetar(objective="mean"), level=80)
    rows = beside(forecast, future)
    assert (rows["forecast-lo-80"] / rows["mean"]).is_between(0.8, 1).all()
    assert (rows["forecast-hi-80"] / rows["mean"]).is_between(1, 1.2).all()


@pytest.mark.parametrize("freq", ["1mo", "1d"])
@pytest.mark.parametrize("kind", ["recent spike", "before launch", "halved", "stopped"])
@pytest.mark.parametrize("lowered_by", [1, 3], ids=["around zero", "below zero"])
def test_negative_neighbours_do_not_spoil_a_disturbed_series(kind, freq, lowered_by):
    history, future, h = disturbed(kind, freq, 10)
    usual, level = history.filter(FIRST)["mean"].median(), pl.mean("mean").over("unique_id")
    history = history.with_columns(
        y=pl.col("y") - lowered_by * level * (pl.col("unique_id") > 5),
    )
    history = scaled(history, 20, FIRST & (h + 2 == AGE) & (kind == "recent spike"))
    rows = beside(ps.fit_forecast(history, h), future).filter(FIRST)
    size = rows["mean"].mean() or 0.5 * usual
    assert (rows["forecast"] - rows["mean"]).abs().mean() < 0.1 * size


@pytest.mark.parametrize("freq", ["1d", "1h"])
def test_a_series_never_seen_may_be_open_when_all_the_others_are_closed(freq):
    n, h, _ = SIZES[freq]
    history, future = parted(panel(6, n + h, freq), h)
    time = pl.col("ds").dt
    is_closed = time.weekday() == 7 if freq == "1d" else ~time.hour().is_between(9, 17)
    fitted = ps.fit(scaled(history.filter(~FIRST), 0, is_closed), h=h)
    assert error(beside(ps.forecast(history.filter(FIRST), fitted, h), future)) < 0.05
    assert fitted.forecast(h).filter(is_closed)["forecast"].max() < 1


def test_a_listed_level_shift_differs_from_what_was_expected():
    """The level doubles for good, but from a slump that was deeper than that."""
    step = pl.int_range(400)
    slump = pl.when(step < 300).then(0.1 ** (step / 300)).otherwise(0.2)
    history = panel(1, 400, noise=0.02).with_columns(y=pl.col("y") * slump)
    shifts = ps.fit(history).anomalies().filter(kind="level shift")
    assert ((shifts["y"] / shifts["expected"]).log().abs() > 0.1).all()
