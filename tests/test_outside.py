"""External and Blend, and what Chronos does without its weights."""

import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_setar as ps
from polars_setar._outside.chronos import interpolation_weights
from tests.frame_helpers import refused
from tests.outside_helpers import COLUMNS, MEAN, WIDE, day, mean_so_far, shops, spy

pytestmark = [
    pytest.mark.polars,
    pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning"),
]

SALES = shops()
PAST, PLAN = SALES.filter(pl.col("ds") <= day(99)), SALES.drop("y", "visits")
TREE, NAIVE = ps.SetarTree(lags=7), ps.SeasonalNaive()


def test_a_function_gets_the_users_columns_sorted_by_id():
    model, calls = spy()
    found = ps.fit_forecast(
        PAST, 3, model, future=PLAN, past_covariates="visits", level=80, quantiles=[0.5, 0.1],
        **COLUMNS,
    )  # fmt: skip
    [(history, future, quantiles)] = calls
    assert_frame_equal(history, PAST.sort("unique_id", "ds"), check_column_order=False)
    ahead = PLAN.filter(pl.col("ds").is_between(day(100), day(102)))
    assert_frame_equal(future, ahead.sort("unique_id", "ds"))
    assert quantiles == [0.1, 0.5, 0.9]
    assert found["unique_id"].unique(maintain_order=True).to_list() == ["c", "a", "d", "b"]
    assert found["forecast"][0] == pytest.approx(PAST.filter(unique_id="c")["y"].mean())
    assert found["forecast-lo-80"].null_count() == found.height


def test_quantiles_go_to_their_own_columns_and_a_lazy_call_agrees():
    found = ps.fit_forecast(PAST, 2, WIDE, level=[80, 95], quantiles=0.3)
    distances = found[:, 3:].to_numpy() - found[["forecast"]].to_numpy()
    np.testing.assert_allclose(distances, [[-40, 40, -47.5, 47.5, -20]] * 8)
    lazy = ps.fit_forecast(PAST.lazy(), 2, WIDE, level=[80, 95], quantiles=0.3)
    assert lazy.collect_schema() == found.schema
    assert_frame_equal(lazy.collect(), found)


@pytest.mark.parametrize(("missing", "filled"), [("skip", None), ("zero", 0), ("interpolate", 2)])
def test_the_history_has_a_row_for_every_step(missing, filled):
    model, calls = spy()
    holed = pl.DataFrame({"unique_id": "a", "ds": [0, 1, 3, 4, 5], "y": [None, 1, 3, 4, 5]})
    ps.fit_forecast(holed, 1, model, missing=missing)
    assert calls[0][0]["ds", "y"].rows() == [(1, 1), (2, filled), (3, 3), (4, 4), (5, 5)]


def test_covariates_may_come_as_trailing_rows_or_be_shared():
    model, calls = spy()
    trailing = SALES.with_columns(y=pl.when(pl.col("ds") <= day(99)).then("y"))
    north = pl.DataFrame({"region": "north", "ds": day(100), "temp": -1})
    ps.fit_forecast(trailing, 1, model, future=north, **COLUMNS)
    own = dict(SALES.filter(ds=day(100))["unique_id", "temp"].rows())
    assert calls[0][1]["temp"].to_list() == [-1, own["b"], -1, own["d"]]
    with refused("['temp'] are needed", "2024-04-10 in series 'b'"):
        ps.fit_forecast(PAST, 1, model, future=north, **COLUMNS)


def test_a_series_without_values_has_null_forecasts():
    emptied = PAST.with_columns(y=pl.when(pl.col("unique_id") != "a").then("y"))
    found = ps.fit_forecast(emptied, 1, ps.Blend({"naive": NAIVE, "mean": MEAN}))
    assert found["forecast"].is_null().to_list() == [False, True, False, False]


@pytest.mark.parametrize(
    ("spoil", "mention"),
    [
        (lambda f: f.filter(pl.col("unique_id") != "b"), "no row for 2024-04-10 in series 'b'"),
        (lambda f: f.clear(), "no row for 2024-04-10 in series 'a'"),
        (lambda f: pl.concat([f, f]), "more than one row for 2024-04-10 in series 'a'"),
        (lambda f: f.with_columns(forecast=None), "no value for 2024-04-10 in series 'a'"),
        (lambda f: f.with_columns(forecast=np.nan), "no value for 2024-04-10 in series 'a'"),
        (lambda f: f.with_columns(forecast=np.inf), "2024-04-10 in series 'a'"),
        (lambda f: f.drop("forecast"), "no column 'forecast'"),
        (lambda f: f.with_columns(**{"forecast-q-10": 1}), "no column 'forecast-q-90'"),
        (lambda f: f["forecast"].to_list(), "must return a frame, got list"),
    ],
)
def test_a_faulty_result_is_named(spoil, mention):
    model = ps.External(lambda *arguments: spoil(mean_so_far(*arguments)))
    with refused("'today'", "the cutoff 2024-04-09", mention):
        ps.fit_forecast(PAST, 2, {"today": model}, level=80)


def test_a_result_may_be_lazy_or_of_pandas():
    for convert in (pl.DataFrame.lazy, pl.DataFrame.to_pandas):
        model = ps.External(lambda *given, convert=convert: convert(mean_so_far(*given)))
        assert_frame_equal(ps.fit_forecast(PAST, 2, model), ps.fit_forecast(PAST, 2, MEAN))


def test_an_exception_comes_with_the_name_and_the_cutoff():
    broken = ps.External(lambda history, future, quantiles: 1 / 0)
    blend = ps.Blend({"naive": NAIVE, "today": broken})
    with pytest.raises(ps.SetarError, match="'today' failed at the cutoff 2024-03-01") as caught:
        ps.backtest(SALES, 3, blend, cutoffs=day(60))
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize("call", [ps.fit_forecast, ps.backtest])
def test_a_blend_is_the_weighted_mean_and_borrows_distances(call):
    members = {"tree": TREE, "wide": WIDE, "mean": MEAN}
    blend = ps.Blend(members, {"tree": 1, "wide": 3, "mean": 4})
    nested = ps.Blend({"blend": blend, "tree": TREE})
    found = call(SALES, 5, members | {"blend": blend, "nested": nested}, level=80)
    assert_frame_equal(found.select("^tree.*$"), call(SALES, 5, {"tree": TREE}, level=80)[:, -3:])
    point = (found["tree"] + 3 * found["wide"] + 4 * found["mean"]) / 8
    np.testing.assert_allclose(found["blend"], point)
    above = (found["tree-hi-80"] - found["tree"] + 3 * 40) / 4
    np.testing.assert_allclose(found["blend-hi-80"], point + above)
    np.testing.assert_allclose(found["nested"], (point + found["tree"]) / 2)


def test_a_model_runs_once_however_often_it_is_named_and_never_at_weight_zero():
    (model, calls), (idle, idle_calls) = spy(), spy()
    blend = ps.Blend({"today": model, "idle": idle}, {"today": 1, "idle": 0})
    ps.backtest(SALES, 3, {"today": model, "blend": blend}, n_windows=2, refit=False)
    assert (len(calls), len(idle_calls)) == (2, 0)


@pytest.mark.parametrize(
    "summing",
    [
        {"hierarchy": [[], ["region"]]},
        {"sum_by": "1w"},
        {"hierarchy": [[]], "sum_by": "1mo", "to_date": True},
    ],
)
def test_a_summed_blend_overrides_its_first_model(summing):
    ours = ps.AutoSetar(objective="mean")
    hierarchy = summing.get("hierarchy")
    steps = ps.fit_forecast(PAST, 9, {"a": ours, "b": MEAN}, static="region", hierarchy=hierarchy)
    values = steps.drop_nulls("unique_id").select(
        "unique_id", "ds", value=(pl.col("a") + pl.col("b")) / 2
    )
    arguments = {"level": 80, "static": "region", **summing}
    found = ps.fit_forecast(PAST, 9, ps.Blend({"a": ps.AutoSetar(), "b": MEAN}), **arguments)
    assert_frame_equal(found, ps.fit_forecast(PAST, 9, ours, overrides=values, **arguments))


def test_an_outside_model_is_summed_without_intervals():
    found = ps.fit_forecast(PAST, 4, WIDE, hierarchy=[[]], sum_by=2, level=80)
    total = 2 * PAST["y"].sum() / 100
    assert found.filter(grouping="total")["forecast"].to_list() == pytest.approx([total] * 2)
    assert found["forecast-hi-80"].null_count() == found.height


def test_overrides_come_after_the_blend():
    blend = ps.Blend({"tree": TREE, "wide": WIDE})
    north = pl.DataFrame({"region": "north", "factor": 2.0})
    plain = ps.fit_forecast(PAST, 2, blend, static="region", level=80)
    found = ps.fit_forecast(PAST, 2, blend, static="region", level=80, overrides=north)
    ratios = found[:, 2:].to_numpy() / plain[:, 2:].to_numpy()
    np.testing.assert_allclose(ratios, [[2] * 3] * 4 + [[1] * 3] * 4)


@pytest.mark.parametrize(
    ("call", "mention"),
    [
        (lambda: ps.External(3), "External takes a function"),
        (lambda: ps.Blend([TREE, MEAN]), "a dict that names its models"),
        (lambda: ps.Blend({"a": mean_so_far}), "'a', in Blend, must be a model"),
        (lambda: ps.Blend({"a": TREE}, {"b": 1}), "a number for each of ['a']"),
        (lambda: ps.Blend({"a": TREE}, {"a": -1}), "the weight of 'a' must be at least 0"),
        (lambda: ps.Blend({"a": TREE}, {"a": 0}), "all 0"),
        (lambda: ps.Chronos(objective="mode"), "objective must be one of"),
        (lambda: ps.Chronos(None), "a name on the hub or a folder"),
        (lambda: ps.fit(PAST, MEAN), "External"),
        (lambda: ps.fit_forecast(PAST, 2, mean_so_far), "External(function)"),
        (lambda: ps.fit_forecast(PAST, 2, ps.Chronos), "as in Chronos()"),
        (lambda: ps.fit_forecast(PAST, 2, MEAN, new_series=PAST), "new_series needs AutoSetar"),
        (lambda: ps.backtest(PAST, 2, ps.Chronos(objective="median"), sum_by=2), "do not add up"),
        (lambda: ps.backtest(PAST, 2, ps.Blend({"m": MEAN}), sum_by=2), "'m' is none of them"),
    ],
)
def test_bad_arguments_are_named(call, mention):
    with refused(mention):
        call()


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "chronos", None)
    with pytest.raises(ImportError, match=r'pip install "polars-setar\[chronos\]"'):
        ps.fit_forecast(PAST, 2, ps.Chronos("never loaded"))


def test_nothing_imports_pytorch_before_a_forecast():
    code = (
        "import sys, polars_setar as ps; ps.Chronos(); print({'torch', 'chronos'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_interpolated_quantiles_are_exact_for_a_normal_distribution():
    from scipy.stats import norm

    levels, shares = [0.01, 0.1, 0.5, 0.9, 0.99], [0.001, 0.1, 0.33, 0.9995]
    found = interpolation_weights(levels, shares) @ norm.ppf(levels, 5, 2)
    np.testing.assert_allclose(found, norm.ppf(shares, 5, 2))


def answering(**columns):
    return ps.External(lambda history, future, quantiles: future.with_columns(**columns))


def test_crossed_quantiles_are_sorted_and_misnamed_ones_are_refused():
    crossed = answering(forecast=5, **{"forecast-q-10": 9, "forecast-q-90": 1})
    assert ps.fit_forecast(shops(), 1, crossed, level=80).row(0)[2:] == (5, 1, 9)
    misnamed = answering(forecast=5, **{"forecast-lo-80": 1, "forecast-hi-80": 9})
    with pytest.raises(ps.InputError, match="no column 'forecast-q-10'"):
        ps.fit_forecast(shops(), 1, misnamed, level=80)


def test_borrowed_distances_do_not_take_an_amount_below_zero():
    wide = answering(forecast=10, **{"forecast-q-10": 1, "forecast-q-90": 19})
    blend = ps.Blend({"wide": wide, "low": answering(forecast=0)})
    assert ps.fit_forecast(shops(), 1, blend, level=80).row(0)[2:] == (5, 0, 14)
