"""A backtest as the job will run: with a gap, foreseen covariates, totals and local times."""

from datetime import date, datetime, time

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_setar as ps
from tests.frame_helpers import refused
from tests.outside_helpers import COLUMNS, MEAN, WIDE, day, shops, spy

pytestmark = [
    pytest.mark.polars,
    pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning"),
]

SALES, CUT = shops(), day(99)
IS_LATER = pl.col("ds") > CUT
FORESEEN = SALES.select("unique_id", "ds", temp=pl.col("temp").reverse())
TREE, NAIVE = ps.SetarTree(lags=7), ps.SeasonalNaive()


def reads_everything(history, future, quantiles):
    past = history.select(pl.selectors.float().sum()).sum_horizontal().item()
    return future.with_columns(forecast=past / 1000 + pl.col("temp") + future["temp"].mean())


GREEDY = ps.External(reads_everything)
MODELS = {
    "auto": ps.AutoSetar(),
    "naive": NAIVE,
    "greedy": GREEDY,
    "blend": ps.Blend({"auto": ps.AutoSetar(), "greedy": GREEDY}),
}


@pytest.mark.parametrize(
    "arguments",
    [
        {"past_covariates": "visits"},
        {"past_covariates": "visits", "missing": "interpolate", "sum_by": "1w"},
        {"model": {"tree": TREE, "forest": ps.SetarForest(lags=7)}},
        {"hierarchy": [[]]},
    ],
)
def test_no_value_after_a_cutoff_moves_any_forecast(arguments):
    # One series has a hole at the cutoff, which a later value could be used to fill.
    holed = SALES.filter((pl.col("unique_id") != "a") | ~pl.col("ds").is_between(day(98), CUT))
    changed = holed.with_columns(
        pl.when(IS_LATER).then(3 * pl.col(name) + 7).otherwise(name).alias(name)
        for name in ("y", "temp", "visits")
    )
    arguments = {"model": MODELS, "cutoffs": CUT, "gap": 2, "level": 80, **COLUMNS, **arguments}
    before, after = (ps.backtest(f, 7, future=FORESEEN, **arguments) for f in (holed, changed))
    assert (before["y"] != after["y"]).all()
    assert_frame_equal(before.drop("y"), after.drop("y"), check_exact=True)


@pytest.mark.parametrize("summing", [{}, {"sum_by": "1w"}, {"hierarchy": [[], ["region"]]}])
def test_a_window_is_what_the_job_would_have_delivered(summing):
    arguments = {"level": 80, "future": FORESEEN, **COLUMNS, **summing}
    # The cutoff is a Tuesday, so a gap of 5 ends with the week.
    found = ps.backtest(SALES, 10, MODELS, cutoffs=CUT, gap=5, **arguments)
    job = ps.fit_forecast(SALES.filter(~IS_LATER), 15, MODELS, **arguments)
    assert_frame_equal(found.drop("cutoff", "y"), job.filter(pl.col("ds") > day(104)))


def test_the_last_window_of_a_gap_ends_with_the_data():
    found = ps.backtest(SALES, 3, NAIVE, gap=4, n_windows=2).filter(unique_id="a")
    assert found["ds"].to_list() == [day(number) for number in range(114, 120)]
    assert found["cutoff"].to_list() == [day(109)] * 3 + [day(112)] * 3
    assert found["y"].to_list() == SALES.filter(unique_id="a")["y"].tail(6).to_list()


def test_each_window_reads_the_latest_rows_that_it_had():
    model, calls = spy()
    issued = pl.DataFrame({"cutoff": [day(97), day(99), day(100), day(101)], "temp": [1, 2, 3, 4]})
    weather = issued.join(SALES.select(pl.col("ds").unique()), how="cross")
    cutoffs = [day(98), day(99), day(100)]
    ps.backtest(SALES, 3, model, cutoffs=cutoffs, future=weather, covariates=["temp", "visits"])
    assert [future["temp"].unique().to_list() for _, future, _ in calls] == [[1], [2], [3]]
    visits = SALES.filter(unique_id="a")["visits"][99:102]
    assert calls[0][1]["visits"].head(3).to_list() == visits.to_list()
    assert calls[2][0]["temp"].tail(1).item() == SALES.filter(unique_id="d")["temp"][100]


def test_future_need_not_run_past_the_data():
    found = ps.backtest(
        SALES, 9, {"t": TREE, "g": GREEDY}, cutoffs=day(117), future=FORESEEN, **COLUMNS
    )
    assert found.height == 8
    assert not found["t"].has_nulls()


def test_totals_sum_the_target_and_leave_out_a_period_with_a_hole():
    holed = SALES.filter(
        (pl.col("unique_id") != "a") | ~pl.col("ds").is_in([day(98), day(99), day(107)])
    )
    arguments = {"cutoffs": CUT, "gap": 1, "hierarchy": [[]], "level": 80}
    models = {"tree": TREE, "wide": WIDE, "blend": ps.Blend({"tree": TREE, "mean": MEAN})}
    steps = ps.backtest(holed, 10, models, **arguments).filter(grouping="series")
    lazy = ps.backtest(holed.lazy(), 10, models, sum_by=4, **arguments)
    found = lazy.collect()
    assert lazy.collect_schema() == found.schema
    starts = pl.lit(day(101)) + pl.duration(days=(pl.col("ds") - day(101)).dt.total_days() // 4 * 4)
    expected = steps.group_by("unique_id", ds=starts, maintain_order=True).agg(
        pl.sum("y", *models), n_steps=pl.len().cast(pl.Int64)
    )
    expected = expected.filter(pl.col("n_steps") != 3)
    assert_frame_equal(found.filter(grouping="series")[expected.columns], expected)
    totals = expected.group_by("ds").agg(pl.sum("y", *models), pl.max("n_steps")).sort("ds")
    assert_frame_equal(found.filter(grouping="total")[totals.columns], totals)
    for name in ("tree", "blend"):
        assert found[name].is_between(found[f"{name}-lo-80"], found[f"{name}-hi-80"]).all()


def test_a_backtest_forecasts_demand_and_says_which_rows_were_censored():
    cap = pl.col("y").quantile(0.7).over("unique_id")
    sold = SALES.with_columns(y=pl.min_horizontal("y", cap), out=pl.col("y") > cap)
    arguments = {"cutoffs": CUT, "gap": 1, "censored_col": "out", **COLUMNS}
    found = ps.backtest(sold, 6, **arguments)
    flags = found.drop("out").join(sold, on=["unique_id", "ds"], maintain_order="left")["out"]
    assert found["out"].to_list() == flags.to_list()
    job = ps.fit_forecast(sold.filter(~IS_LATER), 7, censored_col="out", future=sold, **COLUMNS)
    assert_frame_equal(found[job.columns], job.filter(pl.col("ds") > day(100)))

    lazy = ps.backtest(sold.lazy(), 6, hierarchy=[[]], sum_by=2, **arguments)
    totals, in_pairs = lazy.collect(), flags.to_numpy().reshape(4, 3, 2).any(axis=2)
    assert lazy.collect_schema() == totals.schema
    assert totals["out"].to_list() == [*in_pairs.flat, *in_pairs.any(axis=0)]
    assert totals["n_steps"].unique().to_list() == [2]
    with refused("censored_col needs AutoSetar"):
        ps.backtest(sold, 6, MEAN, **arguments)


def ramp(times):
    return pl.DataFrame({"unique_id": "a", "ds": times, "y": np.arange(len(times))})


def cutoffs_of(frame, h, **arguments):
    return ps.backtest(frame, h, NAIVE, **arguments)["cutoff"].unique().sort()


@pytest.mark.parametrize("last", [datetime(2024, 4, 3, 23), datetime(2024, 10, 30, 23)])
def test_cutoffs_keep_their_local_time_through_a_clock_change(last):
    hours = pl.datetime_range(
        datetime(2024, 3, 1), last, "1h", time_zone="Europe/Berlin", eager=True
    )
    cutoffs = cutoffs_of(ramp(hours), 24, gap=14, step="1d", n_windows=5)
    assert cutoffs.dt.time().to_list() == [time(9)] * 5
    assert cutoffs.dt.date().diff().dt.total_days().to_list() == [None, 1, 1, 1, 1]
    assert cutoffs_of(ramp(hours), 24, gap=14, step="24h", n_windows=5).dt.time().n_unique() == 2


def test_a_step_of_months_goes_from_month_end_to_month_end():
    days = pl.date_range(date(2023, 1, 1), date(2024, 5, 31), eager=True)
    ends = [date(2024, 2, 29), date(2024, 3, 31), date(2024, 4, 30)]
    assert cutoffs_of(ramp(days), 31, step="1mo").to_list() == ends
    assert cutoffs_of(ramp(days.dt.month_end().unique().sort()), 1, step="1mo").to_list() == ends


@pytest.mark.parametrize(
    ("arguments", "mention"),
    [
        ({"gap": -1}, "gap must be at least 0"),
        ({"gap": 200}, "too short for n_windows=3, h=3, gap=200"),
        ({"step": "daily"}, "step must be a whole number, or a Polars duration"),
        ({"step": "1h"}, "does not suit data with steps of 1d"),
        ({"step": "90y"}, "over 100 years"),
        ({"future": FORESEEN}, "covariates names no column"),
        ({"future": FORESEEN.drop("temp"), **COLUMNS}, "none of the covariates ['temp']"),
        ({"future": pl.concat([FORESEEN] * 2), **COLUMNS}, "future has duplicate rows"),
        (
            {
                "future": FORESEEN.filter(pl.col("ds") > day(100)),
                "cutoffs": CUT,
                "gap": 1,
                **COLUMNS,
            },
            "no row for 2024-04-10 in series 'c', as foreseen at the cutoff 2024-04-09",
        ),
        (
            {"future": FORESEEN.with_columns(cutoff=day(100)), "cutoffs": CUT, **COLUMNS},
            "no row for 2024-04-10",
        ),
    ],
)
def test_bad_arguments_are_named(arguments, mention):
    with refused(mention):
        ps.backtest(SALES, 3, TREE, **arguments)


@pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")
@pytest.mark.parametrize("is_foreseen", [False, True])
def test_the_last_step_sees_a_covariate_that_acts_early(is_foreseen):
    random = np.random.default_rng(0)
    promo = random.random(301) < 0.15
    promo[-6:] = [False, False, False, True, False, False]
    y = 30 * (1 + promo[:-1]) * (1 + 0.6 * promo[1:]) + random.normal(0, 0.5, 300)
    rows = pl.DataFrame({"unique_id": 0, "ds": range(300), "promo": promo[:-1], "y": y})
    future = rows.drop("y") if is_foreseen else None
    found = ps.backtest(rows, 3, cutoffs=[294], covariates="promo", future=future)
    expected = ps.fit_forecast(rows.head(295), 3, covariates="promo", future=rows)
    assert found["forecast"].to_list() == pytest.approx(expected["forecast"].to_list())
    assert found["forecast"][-1] == pytest.approx(48, rel=0.1)
    if is_foreseen:
        repeated_after = pl.concat([future, future.filter(ds=298)])
        found = ps.backtest(rows, 3, cutoffs=[294], covariates="promo", future=repeated_after)
        assert found["forecast"][-1] == pytest.approx(30, rel=0.1)


def test_a_window_with_a_gap_is_drawn_from_its_cutoff():
    line = pl.DataFrame({"unique_id": 0, "ds": range(30), "y": range(30)})
    windows = ps.backtest(line, 3, ps.SeasonalNaive(), gap=5, n_windows=1)
    drawn = ps.plot_forecast(line, windows).to_dict()["datasets"].values()
    assert [row["time"] for rows in drawn for row in rows if row.get("anchor")] == [21]


@pytest.mark.filterwarnings("ignore::polars_setar.SetarWarning")
def test_a_group_is_scored_on_the_series_of_its_own_window():
    old = pl.DataFrame({"unique_id": "old", "ds": range(40), "y": 10})
    rows = pl.concat([old, old.tail(11).with_columns(unique_id=pl.lit("new"))])
    windows = ps.backtest(rows, 7, ps.SeasonalNaive(), n_windows=2, hierarchy=[[]])
    scores = ps.evaluate(windows, rows, hierarchy=[[]], by="grouping", metrics="mae")
    assert scores["mae"].to_list() == [0, 0]
