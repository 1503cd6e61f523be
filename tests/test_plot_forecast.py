import json
import sys
from datetime import date, datetime, timedelta, timezone
from xml.etree import ElementTree

import polars as pl
import pytest
import vl_convert

import polars_setar as ps


def frames(times=range(12), ids=("a", "b"), h=3):
    """A history whose values count up, and a forecast of its last h times."""
    rows = pl.DataFrame({"unique_id": ids}).join(
        pl.DataFrame({"ds": times, "y": [float(i) for i in range(len(times))]}),
        how="cross",
        maintain_order="left_right",
    )
    is_ahead = pl.col("y") >= len(times) - h
    forecast = rows.filter(is_ahead).with_columns(forecast=pl.col("y") + 0.5).drop("y")
    return rows.filter(~is_ahead), forecast


def with_intervals(forecast, *levels):
    return forecast.with_columns(
        (pl.col("forecast") + sign * level).alias(f"forecast-{end}-{level}")
        for level in levels
        for end, sign in (("lo", -1), ("hi", 1))
    )


def drawn(chart):
    """For each panel's title, the rows of its actual values and of its forecasts."""
    spec = chart.to_dict()

    def rows(holder):
        data = holder.get("data") or spec["data"]
        return pl.DataFrame(data["values"] if "values" in data else spec["datasets"][data["name"]])

    return {
        panel["title"]: (
            rows(next(layer for layer in panel["layer"] if "data" in layer)),
            rows(panel).filter(anchor=False),
        )
        for panel in spec["concat"]
    }


def rendered(chart):
    return ElementTree.fromstring(vl_convert.vegalite_to_svg(chart.to_dict()))


def texts(svg):
    return {element.text for element in svg.findall(".//{*}text")}


def paths(svg, mark):
    groups = [g for g in svg.findall(".//{*}g") if f"mark-{mark} role-mark" in g.get("class", "")]
    return [path for group in groups for path in group]


def test_draws_history_and_forecast_of_each_series():
    panels = drawn(ps.plot_forecast(*frames()))
    assert list(panels) == ["a", "b"]
    actual, forecast = panels["b"]
    assert actual["value"].to_list() == list(range(9))
    assert forecast.select("time", "value").rows() == [(9, 9.5), (10, 10.5), (11, 11.5)]


def test_bands_are_nested_widest_first():
    history, forecast = frames(ids=["a"])
    chart = ps.plot_forecast(history, with_intervals(forecast, 80, 99.5, 9))
    first = drawn(chart)["a"][1].row(0, named=True)
    assert [first[f"high_{i}"] - first["value"] for i in range(3)] == [99.5, 80, 9]
    svg = rendered(chart)
    assert len({band.get("fill") for band in paths(svg, "area")}) == 3
    assert {"9% interval", "80% interval", "99.5% interval"} <= texts(svg)


def test_a_backtest_has_a_line_for_each_window_over_the_actual_values():
    history, forecast = frames(ids=["a"])
    windows = [forecast.head(2).with_columns(cutoff=8), forecast.tail(2).with_columns(cutoff=9)]
    chart = ps.plot_forecast(history, pl.concat(windows).with_columns(y=pl.col("ds") * 2))
    assert drawn(chart)["a"][0]["value"].to_list()[-4:] == [8, 18, 20, 22]
    assert len(paths(rendered(chart), "line")) == 3


def test_a_large_panel_shows_the_recent_part_of_its_first_series():
    history, forecast = frames(range(500), ids=range(300, 0, -1))
    chart = ps.plot_forecast(history.sample(fraction=1, shuffle=True, seed=0), forecast)
    panels = drawn(chart)
    assert "Showing 6 of 300 series" in texts(rendered(chart))
    assert list(panels) == ["300", "299", "298", "297", "296", "295"]
    assert panels["300"][0]["time"].to_list() == list(range(473, 497))


def test_a_long_horizon_gets_a_third_of_the_panel():
    actual, forecast = drawn(ps.plot_forecast(*frames(range(500), h=40)))["a"]
    assert (actual.height, forecast.height) == (80, 40)


def test_there_is_no_limit_on_rows():
    chart = ps.plot_forecast(*frames(range(6003), ids=["a"]), max_history=10_000)
    assert drawn(chart)["a"][0].height == 6000


def test_history_is_drawn_as_far_as_the_forecast_goes():
    history, forecast = frames(range(20), h=0)[0], frames()[1]
    actual, _ = drawn(ps.plot_forecast(history, forecast, max_history=2))["a"]
    assert actual["time"].to_list() == [7, 8, 9, 10, 11]


def test_lazy_frames_and_ids_of_another_dtype_give_the_same_chart():
    history, forecast = frames()
    other = history.cast({"unique_id": pl.Categorical, "ds": pl.Int16}).lazy()
    assert ps.plot_forecast(other, forecast.lazy()) == ps.plot_forecast(history, forecast)


def test_ids_choose_and_order_the_series():
    history, forecast = frames(ids=[1, 2, 3])
    assert list(drawn(ps.plot_forecast(history, forecast, ids=[3, 1], max_series=1))) == ["3", "1"]
    history, forecast = (frame.with_columns(shop=pl.lit("x")) for frame in (history, forecast))
    chart = ps.plot_forecast(history, forecast, id_col=["shop", "unique_id"], ids=[("x", 2)])
    assert "x / 2" in texts(rendered(chart))


def test_absent_rows_are_drawn_as_the_model_filled_them():
    history, forecast = frames()
    sparse = history.filter((pl.col("unique_id") == "a") | pl.col("ds").is_in([2, 5]))
    actual, _ = drawn(ps.plot_forecast(sparse, forecast, missing="zero"))["b"]
    assert actual["value"].to_list() == [2, 0, 0, 5, 0, 0, 0]


def test_one_series_needs_no_id():
    history, forecast = (frame.drop("unique_id") for frame in frames(ids=["a"]))
    assert len(paths(rendered(ps.plot_forecast(history, forecast, id_col=None)), "line")) == 2


def test_values_that_are_missing_or_infinite_leave_gaps():
    history, forecast = frames(ids=["a"])
    history = history.with_columns(pl.col("y").replace({2.0: float("nan"), 5.0: float("inf")}))
    chart = ps.plot_forecast(history, forecast)
    assert drawn(chart)["a"][0]["value"].is_null().arg_true().to_list() == [2, 5]
    json.dumps(chart.to_dict(), allow_nan=False)


QUARTERS = [date(2021 + i // 4, 1 + 3 * (i % 4), 1) for i in range(12)]


@pytest.mark.parametrize(
    "spell",
    [
        lambda day: day,
        lambda day: datetime(day.year, day.month, day.day),
        lambda day: day.isoformat(),
        lambda day: f"{day:%b %Y}",
        lambda day: f"{day.year}Q{day.month // 3 + 1}",
        lambda day: f"{day:%d/%m/%Y}",
        lambda day: f"{day:%m/%d/%Y}",
        lambda day: int(f"{day:%Y%m%d}"),
    ],
)
def test_dates_are_placed_in_time_however_they_are_spelt(spell):
    history, forecast = frames([spell(day) for day in QUARTERS])
    actual, ahead = drawn(ps.plot_forecast(history.reverse(), forecast))["a"]
    assert [*actual["label"], *ahead["label"]] == [day.isoformat() for day in QUARTERS]


def test_zoned_times_show_the_local_clock():
    start = datetime(2024, 1, 1, tzinfo=timezone.utc)
    history, forecast = frames([start + timedelta(hours=i) for i in range(12)])
    history = history.with_columns(pl.col("ds").dt.convert_time_zone("Asia/Kolkata"))
    actual, ahead = drawn(ps.plot_forecast(history, forecast))["a"]
    assert (actual["label"][0], ahead["label"][0]) == ("2024-01-01 05:30:00", "2024-01-01 14:30:00")


@pytest.mark.parametrize("name", ["a.b", "a[0]", "a:Q", 'it\'s "x" \\', "^a.*$", "*", "time"])
def test_names_and_ids_stay_text(name):
    history, forecast = frames(ids=[name])
    id_col, time_col, alias = f"id {name}", f"when {name}", f"{name} ahead"
    history.columns = [id_col, time_col, name]
    forecast = with_intervals(forecast, 80)
    forecast.columns = [id_col, time_col, alias, f"{alias}-lo-80", f"{alias}-hi-80"]
    chart = ps.plot_forecast(
        history, forecast, ids=name, id_col=id_col, time_col=time_col, target_col=name, alias=alias
    )
    svg = rendered(chart)
    assert {name, time_col, alias} <= texts(svg)
    assert [line.get("d").count("L") for line in paths(svg, "line")] == [8, 3]


def test_several_models_get_a_line_each_and_the_first_its_band():
    history, forecast = frames(ids=["a"])
    forecast = with_intervals(forecast, 80).with_columns((pl.col("forecast") - 3).alias("na.ive"))
    chart = ps.plot_forecast(history, forecast, alias=["forecast", "na.ive"])
    assert drawn(chart)["a"][1]["other_0"].to_list() == [6.5, 7.5, 8.5]
    svg = rendered(chart)
    assert len({line.get("stroke") for line in paths(svg, "line")}) == 3
    assert len(paths(svg, "area")) == 1
    assert {"forecast", "na.ive", "80% interval of forecast"} <= texts(svg)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target_col": "yy"}, "history has no column 'yy' .* did you mean 'y'"),
        ({"alias": "model"}, r"forecast has no column 'model' \(alias\)"),
        ({"alias": ["forecast", "model"]}, "no column 'model' .* pass those names as alias"),
        ({"alias": []}, "alias is empty"),
        ({"alias": "y"}, "must differ"),
        ({"ids": ["a", "z"]}, "no series 'z'; its first are a, b"),
        ({"ids": []}, "at least one series"),
        ({"ids": ["a"], "id_col": None}, "id_col is None"),
        ({"max_series": 0}, "max_series must be at least 1"),
        ({"history": {"y": [1]}}, "history must be a Polars DataFrame or LazyFrame, got dict"),
        ({"history": frames(ids=["z"])[0]}, "history has no rows for the series"),
        ({"history": frames(QUARTERS)[0]}, "ds is Date in history but Int64 in forecast"),
        ({"forecast": frames()[1].clear()}, "forecast has no rows"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    history, forecast = frames()
    with pytest.raises(ps.InputError, match=message):
        ps.plot_forecast(**{"history": history, "forecast": forecast, **options})


def test_without_altair_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "altair", None)
    with pytest.raises(ImportError, match=r"polars-setar\[plot\]"):
        ps.plot_forecast(*frames())
