"""Other libraries' frames, keywords and habits."""

from datetime import date, datetime, timedelta, timezone

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import polars_setar as ps
from polars_setar.sklearn import SetarTreeRegressor
from tests.frame_helpers import (
    POOLED,
    TREE,
    assert_close,
    days,
    driven,
    line,
    noisy,
    refused,
    shuffled,
    warned,
)
from tests.simulated import times


def through_duckdb(frame):
    return duckdb.from_arrow(frame.to_arrow())


@pytest.mark.parametrize("convert", [pl.DataFrame.to_pandas, pl.DataFrame.to_arrow, through_duckdb])
def test_frames_with_an_arrow_stream_give_polars_frames(convert):
    history, future, _ = driven()
    options = {"covariates": ["price", "event"]}
    expected = ps.fit_forecast(history, 4, POOLED, future=future, **options)
    fitted = ps.fit(convert(history), POOLED, **options)
    for found in (
        ps.fit_forecast(convert(history), 4, POOLED, future=convert(future), **options),
        ps.forecast(convert(history), fitted, 4, future=convert(future)),
        fitted.forecast(4, future=convert(future)),
    ):
        assert found.cast({"ds": pl.Date}).equals(expected)
    tested = ps.backtest(history, 2, POOLED)
    scores = ps.evaluate(convert(tested), history=convert(history))
    assert scores["mase"].equals(ps.evaluate(tested, history=history)["mase"])


def test_a_single_column_is_no_frame():
    with refused("frame, a ChunkedArray", "single column"):
        ps.fit(noisy().to_arrow()["y"])


@pytest.mark.parametrize(
    ("theirs", "ours"), [("X_df", "future"), ("static_features", "static"), ("horizon", "h")]
)
def test_a_keyword_of_mlforecast_is_translated(theirs, ours):
    with pytest.raises(TypeError, match=f"'{theirs}'; here it is called '{ours}'"):
        noisy().setar.fit_forecast(**{theirs: 1})


@pytest.mark.parametrize(("on", "index"), [("unique_id", "ds"), ("ds", "unique_id")])
def test_a_wide_frame_is_told_to_unpivot(on, index):
    with refused(f"unpivot(index=['{index}'], variable_name='{on}', value_name='y')"):
        ps.fit_forecast(noisy().pivot(on, index=index), 1)


def test_a_long_frame_with_other_names_is_told_to_name_its_columns():
    frame = noisy().select(shop="unique_id", day=pl.col("ds").cast(str), units="y", price=1.0)
    with pytest.raises(ps.InputError, match="Name your own columns with id_col") as caught:
        ps.fit_forecast(frame, 1)
    assert "unpivot" not in str(caught.value)


def test_slips_between_one_call_and_the_next_are_told_what_to_pass():
    frame, naive = noisy(), ps.SeasonalNaive()
    fitted = ps.fit(frame, naive)
    with refused("pass those names as alias"):
        ps.evaluate(ps.backtest(frame, 1, {"naive": naive}), history=frame)
    with refused("'id_col'; a fitted model remembers it"):
        ps.forecast(frame, fitted, 1, id_col="unique_id")
    with refused("'covariates'; a fitted model remembers it"):
        fitted.forecast(1, covariates=["price"])
    with refused("for a horizon, pass h=7"):
        ps.fit(frame, 7)
    with refused("must be a FittedModel", "got a frame"):
        ps.plot_effects(fitted.effects())


def test_jittered_times_are_told_to_round():
    late = np.random.default_rng(0).integers(-20, 20, 50).tolist()
    stamps = [
        datetime(2024, 1, 1) + timedelta(minutes=15 * i, seconds=s) for i, s in enumerate(late)
    ]
    with refused('dt.round("15m")'):
        ps.fit_forecast(line(stamps), 1)


def test_ids_that_differ_only_by_case_are_pointed_out():
    frame = pl.concat([line(days(20), name) for name in ("Oslo", "oslo", "Bergen")])
    _, warning = warned("spaces or case", ps.fit_forecast, frame, 1, POOLED)
    assert warning.report["unique_id"].to_list() == ["Oslo", "oslo"]


@pytest.mark.parametrize(
    "texts",
    [
        ["999.5", "1,000.25", "1,234,567"],
        ["999,5", "1.000,25", "1.234.567"],
        ["999,5", "1\u202f000,25", "1 234 567"],
        ["999.5", "1'000.25", "1'234'567"],
    ],
)
def test_unmistakable_thousands_separators_are_read(texts):
    frame = pl.DataFrame({"unique_id": "a", "ds": range(4), "y": ["1", *texts]})
    assert ps.embed(frame, 1)["y"].to_list() == [999.5, 1000.25, 1234567]


@pytest.mark.parametrize("texts", [["1,234", "999"], ["1,23,456", "1.5"], ["1,234.5", "1,5"]])
def test_doubtful_separators_are_refused(texts):
    with refused("not plainly a number"):
        ps.embed(pl.DataFrame({"unique_id": "a", "ds": range(2), "y": texts}), 1)


def test_datetime_ids_and_categories_match_across_units():
    history, future, _ = driven()
    stamps = [
        pl.datetime(2020, 1, pl.col(c).rank("dense"), 6).alias(c) for c in ("unique_id", "event")
    ]
    whole = pl.concat([history, future], how="diagonal").with_columns(stamps)
    options = {"covariates": "event", "categorical": "event"}
    fitted = ps.fit(whole.drop_nulls("y"), POOLED, **options)
    finer = whole.with_columns(pl.col("unique_id", "event").dt.cast_time_unit("ns"))
    assert fitted.forecast(4, future=finer).equals(fitted.forecast(4, future=whole))


def test_a_tsf_file_may_have_any_count_of_minutes_other_tags_and_nan(tmp_path):
    path = tmp_path / "log.tsf"
    path.write_text(
        "@source a meter\n@attribute start date\n@frequency 5_minutes\n"
        "@data\n2024-01-01 00-00-00:1,NaN,3\n"
    )
    frame = ps.read_tsf(path)
    assert frame["y"].to_list() == [1, None, 3]
    assert frame["ds"].dt.minute().to_list() == [0, 5, 10]


def test_numpy_booleans_are_options():
    assert ps.SetarTree(intercept=np.True_) == ps.SetarTree(intercept=True)
    assert ps.backtest(noisy(), 1, TREE, refit=np.False_, progress=np.False_).height == 12


def test_misaligned_arrays_are_read():
    frame = noisy()
    values = np.frombuffer(b"\0" + frame["y"].to_numpy().tobytes(), offset=1)
    assert not values.flags.aligned
    moved = frame.with_columns(y=pl.Series(values))
    assert ps.fit_forecast(moved, 2, TREE).equals(ps.fit_forecast(frame, 2, TREE))
    rows = values[:, None]
    assert SetarTreeRegressor().fit(rows, values).predict(rows) == pytest.approx(values)


@pytest.mark.parametrize("model", [TREE, None], ids=["tree", "auto"])
@pytest.mark.parametrize("unit", ["ms", "ns"])
def test_times_are_right_where_integers_default_to_32_bits(monkeypatch, unit, model):
    """As with NumPy 1 on Windows."""
    frame = noisy(times(400, "1h").cast(pl.Datetime(unit, "Europe/Oslo")))
    alone = frame.head(400)

    def results():
        options = {"calendar": ["weekday"], "level": 80}
        return [
            ps.fit_forecast(frame, 700, model, **options),
            ps.backtest(shuffled(frame), 3, model, n_windows=2, **options),
            ps.fit_forecast(alone, 3, model, id_col=None),
        ]

    def narrowed(make):
        def made(*arguments, **options):
            array = make(*arguments, **options)
            is_plain = not any(isinstance(a, np.ndarray | np.generic | type) for a in arguments)
            is_default = is_plain and "dtype" not in options and array.dtype == np.int64
            return array.astype(np.int32) if is_default and (abs(array) < 2**31).all() else array

        return made

    expected = results()
    for name in ("arange", "array", "full"):
        monkeypatch.setattr(np, name, narrowed(getattr(np, name)))
    assert all(found.equals(wanted) for found, wanted in zip(results(), expected, strict=True))


@pytest.mark.parametrize("odd", [["x", 1] * 120, 1j, [object()] * 240, [2**70] * 240])
def test_an_odd_pandas_column_matters_only_if_it_is_named(odd):
    frame = noisy().to_pandas().assign(note=odd)
    expected, fitted = ps.fit_forecast(frame.drop(columns="note"), 2, TREE), ps.fit(frame, TREE)
    twice = pd.concat([frame, frame["note"]], axis=1)
    assert ps.fit_forecast(twice, 2, TREE).equals(expected)
    assert ps.forecast(frame, fitted, 2).equals(expected)
    with refused("column 'note'", "cannot be read"):
        ps.fit(frame, TREE, covariates=iter(["note"]))
    with refused("2 columns named 'note'"):
        ps.fit(twice, TREE, covariates=pd.Index(["note"]))


def test_odd_arrow_and_duckdb_columns_are_not_read(capfd):
    table, expected = noisy().to_arrow(), ps.fit_forecast(noisy(), 2, TREE)
    wide = table["y"].cast(pa.decimal256(50, 3))
    relation = duckdb.from_arrow(table).select("*, union_value(n := 1) u, interval 1 month i")
    for frame in (table.append_column("note", wide), relation):
        assert ps.fit_forecast(frame, 2, TREE).equals(expected)
    assert_close(
        ps.fit_forecast(table.set_column(2, "y", wide), 2, TREE)["forecast"], expected["forecast"]
    )
    assert "panic" not in capfd.readouterr().err


def test_a_pandas_frame_gets_the_hints_that_a_polars_one_does():
    with refused("Did you mean 'Y'?"):
        ps.fit(noisy().rename({"y": "Y"}).to_pandas())
    with refused("unpivot(index=['ds']"):
        ps.fit(noisy().pivot("unique_id", index="ds").to_pandas())


def test_a_named_pandas_index_is_read():
    frame = noisy().to_pandas()
    indexed = frame.set_index(["unique_id", "ds"])
    assert ps.fit_forecast(indexed, 2, TREE).equals(ps.fit_forecast(frame, 2, TREE))


def next_time(times):
    frame = pd.DataFrame({"ds": times, "y": np.arange(len(times))})
    return ps.fit_forecast(frame, 1, POOLED, id_col=None)["ds"].item()


@pytest.mark.parametrize(
    ("freq", "expected"),
    [
        ("h", datetime(2024, 1, 1, 12)),
        ("D", date(2024, 1, 13)),
        ("W", date(2024, 3, 25)),
        ("M", date(2025, 1, 1)),
        ("Q-NOV", date(2026, 12, 1)),
        ("Y", date(2036, 1, 1)),
    ],
)
def test_a_pandas_period_stands_for_its_start(freq, expected):
    assert next_time(pd.period_range("2024-01-01", periods=12, freq=freq)) == expected


@pytest.mark.parametrize("minutes", [330, 345, 570, -210, -30, 60])
@pytest.mark.parametrize("freq", ["h", "D", "MS"])
def test_times_at_a_fixed_offset_go_on_at_that_offset(minutes, freq):
    zone = timezone(timedelta(minutes=minutes))
    times = pd.date_range("2024-01-01", periods=13, freq=freq, tz=zone)
    assert pd.Timestamp(next_time(times[:-1])).isoformat() == times[-1].isoformat()
