"""Seeded random panels: untidy twins, an independent calendar, and naive twins of fast paths."""

import json
import pickle
from datetime import date, datetime, timedelta, timezone
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

import polars_setar as ps
from polars_setar._data.dtypes import factorize
from polars_setar._data.frames.history import prepare
from polars_setar._data.frames.layout import Layout
from polars_setar._data.frames.rows import read_rows
from polars_setar._data.frames.spec import DataSpec
from polars_setar._data.frames.state import SeriesState
from polars_setar._data.time.calendar import PARTS, Calendar
from polars_setar._data.time.formats import TimeFormat
from polars_setar._data.time.grid import Grid
from polars_setar._data.time.placing import _BLOCK, even_spacing
from polars_setar._data.time.timeline import Timeline
from polars_setar._pipeline.needs import ModelNeeds
from tests.frame_helpers import (
    POLICIES,
    POOLED,
    TREE,
    assert_same,
    days,
    driven,
    line,
    months,
    noisy,
    quiet,
    refused,
    shuffled,
    weekdays,
)

ZONES = ["Europe/Berlin", "America/New_York", "Asia/Kolkata", "Australia/Lord_Howe"]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def random_times(rng, n):
    start = date(1950, 1, 1) + timedelta(days=int(rng.integers(30_000)))
    moment = datetime(int(rng.integers(2010, 2030)), pick(rng, [3, 10]), 1 + start.day % 28, 6)
    zone, kind = ZoneInfo(pick(rng, ZONES)), rng.integers(7)
    if kind == 0:
        return days(n, start, pick(rng, [1, 2, 7, 14]))
    if kind == 1:
        return weekdays(n, start)
    if kind == 2:
        return months(n, start, pick(rng, [1, 2, 3, 12]), day=pick(rng, [1, 15, 28, 29, 30, 31]))
    if kind == 3:
        return days(n, moment.replace(tzinfo=zone), pick(rng, [1, 7]))
    if kind == 4:
        return months(n, moment.replace(tzinfo=zone), day=pick(rng, [1, 31]))
    if kind == 5:
        step = timedelta(minutes=pick(rng, [1, 15, 60, 360]))
        utc = [moment.replace(tzinfo=timezone.utc) + i * step for i in range(n)]
        return pl.Series(utc).dt.convert_time_zone(zone.key)
    return list(range(-50, 10**6, int(rng.integers(1, 1000))))[:n]


@pytest.mark.parametrize("seed", range(100))
def test_future_times_agree_with_an_independent_calendar(seed):
    rng = np.random.default_rng(seed)
    times, h = pl.Series(random_times(rng, 90)), 20
    # Enough series, now and then, for the lookup tables to be used.
    spans = [(rng.integers(20), rng.integers(55, 70)) for _ in range(pick(rng, [1, 3, 60]))]
    frames = []
    for name, (first, stop) in enumerate(spans):
        absent = np.isin(np.arange(stop - first), rng.integers(1, 30, pick(rng, [0, 2])))
        frames.append(line(times[first:stop], name).filter(~absent))
    with quiet():
        result = pl.concat(frames).setar.fit_forecast(h, POOLED)
    assert result["ds"].equals(pl.concat(times[stop : stop + h] for _, stop in spans))


@pytest.mark.parametrize("seed", range(30))
def test_an_untidy_twin_gives_equal_forecasts(seed):
    rng = np.random.default_rng(seed)
    times = pick(rng, [days(50), weekdays(50), months(50, date(2019, 1, 31), day=31)])
    tidy = noisy(times, pick(rng, [3, 30, 150]), seed)
    tidy = tidy.with_columns((pl.col("y") * 8).round(), kind=pl.col("unique_id").str.tail(1))
    tidy = tidy.filter(rng.random(tidy.height) > pick(rng, [0, 0.05]))
    options = {"missing": pick(rng, POLICIES), "static": ["kind"], "calendar": ["quarter"]}
    model = pick(rng, [TREE, ps.SetarForest(lags=3, n_trees=2)])

    spelling = pick(rng, ["%Y-%m-%d", "%d.%m.%Y", "%-m/%-d/%Y", "%Y%m%d"])
    retyped = [
        pl.col("unique_id").cast(pick(rng, [pl.Int64, pl.Categorical, pl.String])),
        pick(rng, [pl.col("ds").dt.to_string(spelling), pl.col("ds").cast(pl.Datetime("ns"))]),
    ]
    twin = pick(rng, [shuffled(tidy, seed), tidy.sort("ds"), tidy.reverse()]).with_columns(
        *retyped,
        pl.col("y").cast(pick(rng, [pl.Float32, pl.Int32, pl.String])),
        pl.col("kind").cast(pl.Categorical),
    )
    twin = pl.concat(twin.iter_slices(97), rechunk=False)
    with quiet():
        expected = tidy.setar.fit_forecast(5, model, level=80, **options).with_columns(retyped)
        assert_same(twin.setar.fit_forecast(5, model, level=80, **options), expected)


def naive_slots(rows, latest, missing, reach):
    """(value, covariate) for each slot of one series, from {time: (value, covariate)}."""
    valued = sorted(t for t, (y, _) in rows.items() if y is not None)
    slots = []
    for t in range(valued[0], (latest if missing == "zero" else valued[-1]) + 1) if valued else []:
        y, x = rows.get(t, (None, None))
        if y is None:
            before = max(v for v in valued if v < t)
            if missing == "skip" and t - before > reach + 1:
                continue
            x = slots[-1][1] if x is None or missing == "skip" else x
            line_through = np.interp(t, valued, [rows[v][0] for v in valued])
            y = {"zero": 0, "forward": rows[before][0], "interpolate": line_through}.get(missing)
        slots.append((y, x))
    return slots


@pytest.mark.parametrize("missing", POLICIES)
@pytest.mark.parametrize("seed", range(10))
def test_the_panel_equals_one_built_row_by_row(seed, missing):
    rng = np.random.default_rng(seed)
    series = {}
    for name in range(6):
        nulls = pick(rng, [0, 0.3, 0.3, 1]) if name else 0
        series[name] = {
            int(t): tuple(None if rng.random() < p else rng.normal() for p in (nulls, 0.3))
            for t in rng.choice(40, pick(rng, [1, 8, 35]), replace=False)
        }
    records = [(name, t, *row) for name, rows in series.items() for t, row in rows.items()]
    schema = {"unique_id": pl.Int64, "ds": pl.Int64, "y": pl.Float64, "x": pl.Float64}
    frame = pl.DataFrame(records, schema, orient="row")
    spec = DataSpec.checked(freq=1, covariates="x", missing=missing)
    panel = prepare(read_rows(frame, spec), ModelNeeds(TREE)).panel

    latest = frame.drop_nulls("y")["ds"].max()
    for rows, (start, stop) in zip(series.values(), pairwise(panel.offsets), strict=True):
        expected = naive_slots(rows, latest, missing, ModelNeeds(TREE).longest_reach(1))
        found = np.column_stack([panel.values[start:stop], panel.columns[0][start:stop]])
        np.testing.assert_allclose(found, np.array(expected, float).reshape(-1, 2), atol=1e-12)


@pytest.mark.parametrize("row", [1, _BLOCK - 1, _BLOCK, _BLOCK + 1, 2 * _BLOCK, 2 * _BLOCK + 4])
def test_spacing_is_checked_across_blocks(row):
    ticks = 3 * np.arange(2 * _BLOCK + 5)
    assert even_spacing(ticks, np.array([0, len(ticks)])) == 3
    ticks[row:] += 3
    assert even_spacing(ticks, np.array([0, len(ticks)])) is None
    assert even_spacing(ticks, np.array([0, row, len(ticks)])) == 3


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical, pl.Float32, pl.Boolean])
@pytest.mark.parametrize(("n_rows", "n_kinds"), [(0, 1), (1, 1), (999, 1), (999, 3), (999, 400)])
def test_factorizing_loses_nothing(n_rows, n_kinds, dtype):
    numbers = pl.Series(np.random.default_rng(0).integers(n_kinds, size=n_rows))
    for column in (numbers, numbers.replace(0, None)):
        column = column.cast(pl.String if dtype == pl.Categorical else dtype).cast(dtype)
        distinct, index = factorize(column)
        assert distinct.gather(index).equals(column)
        assert len(distinct) == len(set(column))


def test_a_large_frame_in_chunks_equals_the_same_in_one():
    whole = noisy(range(500), 401).rechunk()
    chunked = pl.concat(whole.iter_slices(30_000), rechunk=False)
    assert chunked.setar.embed(2).equals(whole.setar.embed(2))


@pytest.mark.parametrize("n_series", [1, 50])
@pytest.mark.parametrize("zone", [None, "Asia/Kathmandu", "America/New_York"])
def test_calendar_parts_equal_those_of_polars(zone, n_series):
    times = pl.datetime_range(date(1968, 12, 1), date(1972, 2, 1), "1577m", eager=True)
    times = pl.concat([times] * n_series).cast(pl.Datetime("us", zone))
    calendar = Calendar(
        times.to_physical().to_numpy(), Timeline(TimeFormat(times.dtype), Grid.parse("1m"))
    )
    for info in calendar.learn(PARTS):
        expected = getattr(times.dt, info.name.replace("day_of_year", "ordinal_day"))()
        if info.levels is not None:
            assert info.levels == tuple(expected.unique().sort().cast(pl.String))
            expected = expected.rank("dense") - 1
        assert calendar.column(info).tolist() == expected.to_list()


def test_shards_merge_to_what_the_whole_frame_gives():
    history, future, _ = driven()
    whole = pl.concat([history, future], how="diagonal").filter(
        (pl.col("unique_id") != "a") | (pl.col("ds").dt.weekday() < 6) & (pl.col("event") != "fair")
    )
    spec = DataSpec.checked(covariates="event", static="unique_id", calendar="weekday")
    shards = whole.partition_by("unique_id")
    timeline = Timeline.merge([read_rows(shard, spec).timeline for shard in shards])
    rows = [read_rows(shard, spec, timeline) for shard in shards]
    layout = Layout.merge([prepare(part, ModelNeeds(TREE)).layout for part in rows])
    states = [
        pickle.loads(pickle.dumps(prepare(part, ModelNeeds(TREE), layout).state)) for part in rows
    ]

    expected = prepare(read_rows(whole, spec), ModelNeeds(TREE))
    assert Layout.from_json(json.loads(json.dumps(layout.to_json()))) == expected.layout
    np.testing.assert_equal(SeriesState.concat(states).dump(), expected.state.dump())
    with refused("series 'a' is in more than one"):
        SeriesState.concat([*states, states[0]])
