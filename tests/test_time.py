"""Every kind of time column continues on its own grid, in its own type and spelling."""

from datetime import date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from polars_setar._data.time.grid import Grid
from tests.frame_helpers import (
    POOLED,
    assert_close,
    assert_same,
    days,
    line,
    months,
    noisy,
    quiet,
    refused,
    warned,
    weekdays,
)

BERLIN = ZoneInfo("Europe/Berlin")


def assert_continues(times, h=4, **data):
    """A line on all but the last `h` times is forecast on exactly those."""
    whole = line(times)
    result = whole.head(-h).setar.fit_forecast(h, POOLED, **data)
    assert result["ds"].dtype == whole["ds"].dtype
    assert result["ds"].equals(whole["ds"].tail(h))
    assert_close(result["forecast"], whole["y"].tail(h))


def hours(n, start, zone="UTC", every=1):
    utc = [start.replace(tzinfo=timezone.utc) + timedelta(hours=every * i) for i in range(n)]
    return pl.Series(utc).dt.convert_time_zone(zone)


def last_business_days(n):
    ends = months(n, date(2023, 1, 31), day=31)
    return [end - timedelta(days=max(end.weekday() - 4, 0)) for end in ends]


GRIDS = {
    "month ends": months(18, date(2022, 12, 31), day=31),
    "month ends from a February": months(19, date(2022, 12, 31), day=31),
    "quarter ends": months(14, date(2020, 3, 31), 3, day=31),
    "the 15th": months(14, date(2023, 1, 15)),
    "the 30th through a February": months(18, date(2022, 1, 30)),
    "last business days": last_business_days(20),
    "first business days": [weekdays(1, first)[0] for first in months(20, date(2023, 1, 1))],
    "month ends at six": months(18, datetime(2022, 12, 31, 18), day=31),
    "Mondays": days(14, date(2024, 1, 1), 7),
    "Thursdays": days(14, date(2024, 1, 4), 7),
    "four weeks": days(14, date(2023, 2, 1), 28),
    "365 days": days(14, date(2001, 1, 1), 365),
    "years": months(14, date(1960, 7, 1), 12),
    "ends of February": months(14, date(2011, 2, 28), 12, day=31),
    "business days": weekdays(23),
    "integers": list(range(-35, 63, 7)),
    "small integers": pl.Series(range(14), dtype=pl.UInt8),
    "wide integers": pl.Series(range(14), dtype=pl.Int128),
    "years as floats": [float(year) for year in range(2000, 2014)],
    "India": hours(30, datetime(2024, 3, 1, 0, 30), "Asia/Kolkata"),
    "hours into spring": hours(26, datetime(2024, 3, 30, 1), "Europe/Berlin"),
    "hours into autumn": hours(26, datetime(2024, 10, 26, 1), "Europe/Berlin"),
    "hours past autumn": hours(40, datetime(2024, 10, 26, 1), "Europe/Berlin"),
    "days into spring": days(14, datetime(2024, 3, 20, tzinfo=BERLIN)),
    "days past autumn": days(24, datetime(2024, 10, 20, 9, tzinfo=BERLIN)),
    "months in a zone": months(18, datetime(2023, 1, 1, tzinfo=BERLIN)),
    "24 hours across a change": hours(24, datetime(2024, 3, 20), "Europe/Berlin", 24),
    **{
        f"Datetime in {unit}": pl.Series(days(14, datetime(2024, 1, 1))).cast(pl.Datetime(unit))
        for unit in ("ms", "us", "ns")
    },
    "dates as integers": [int(f"{day:%Y%m%d}") for day in days(43, date(2024, 1, 20))],
    "months as integers": [int(f"{day:%Y%m}") for day in months(26, date(2022, 1, 1))],
    "weeks as integers": [int(f"{day:%G%V}") for day in days(64, date(2020, 11, 2), 7)],
    "integers that only look like months": list(range(202401, 202415)),
    "integers as text": [str(number) for number in range(5, 19)],
    "dates as digits": [f"{day:%Y%m%d}" for day in days(43, date(2024, 1, 20))],
}


@pytest.mark.parametrize("times", GRIDS.values(), ids=GRIDS)
def test_the_grid_is_inferred_and_continued(times):
    assert_continues(times)


DAILY, MONTHLY = days(43, date(2024, 1, 20)), months(26, date(2022, 1, 1))
QUARTERLY, WEEKLY = months(14, date(2020, 1, 1), 3), days(20, date(2020, 9, 7), 7)
HOURLY = [datetime(2024, 3, 1) + timedelta(hours=i) for i in range(38)]
SPELLINGS = [
    *([f"{day:{p}}" for day in DAILY] for p in ("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%m/%d/%y")),
    *([f"{day:{p}}" for day in DAILY] for p in ("%d %b %Y", "%d-%b-%y", "%B %d, %Y")),
    [f"{day.month}/{day.day}/{day.year}" for day in DAILY],
    [f"{day.day}/{day.month}/{day.year}" for day in DAILY],
    *([f"{day:{p}}" for day in MONTHLY] for p in ("%Y-%m", "%b %Y", "%Y %b", "%B %Y", "%b-%y")),
    *([f"{day:{p}}" for day in MONTHLY] for p in ("%m/%Y", "%YM%m", "%d.%m.%Y", "%m/%d/%Y")),
    [f"{day:%Y %b}".upper() for day in MONTHLY],
    [f"{day.month}/1/{day.year}" for day in MONTHLY],
    *([p.format(d.year, d.month // 3 + 1) for d in QUARTERLY] for p in ("{}Q{}", "{} Q{}")),
    [f"Q{day.month // 3 + 1} {day.year}" for day in QUARTERLY],
    *([f"{day:{p}}" for day in WEEKLY] for p in ("%G-W%V", "%G W%V")),
    *([f"{t:%Y-%m-%dT%H:%M:%S}{end}" for t in HOURLY] for end in ("", "Z", "+05:30", ".000Z")),
    *([f"{t:{p}}" for t in HOURLY] for p in ("%Y-%m-%d %H:%M", "%Y-%m-%d %I:%M:%S %p")),
    [f"{t.month}/{t.day}/{t.year} {t.hour}:00" for t in (t + timedelta(11) for t in HOURLY)],
]


@pytest.mark.parametrize("texts", SPELLINGS, ids=lambda texts: texts[0])
def test_text_is_written_back_in_its_spelling(texts):
    assert_continues(texts)


def test_text_may_be_padded_or_categorical():
    texts = [f"{day}" for day in days(14)]
    assert_continues(pl.Series(texts, dtype=pl.Categorical))
    for times in ([f" {text}\t" for text in texts], pl.Series(texts, dtype=pl.Enum(texts))):
        assert line(times).setar.fit_forecast(1, POOLED)["ds"].to_list() == ["2024-01-15"]


def test_text_with_changing_offsets_keeps_the_latest():
    hourly = [t.isoformat() for t in hours(40, datetime(2024, 10, 26, 1), "Europe/Berlin")]
    assert_continues(hourly)
    assert_continues([t.isoformat() for t in days(24, datetime(2024, 3, 20, tzinfo=BERLIN))])


def test_day_or_month_first_can_need_freq():
    frame = line([f"01/{month:02}/2024" for month in range(1, 11)])
    with refused("day first or month first", "freq", "'ds'"):
        frame.setar.fit_forecast(3, POOLED)
    assert frame.setar.fit_forecast(3, POOLED, freq="1mo")["ds"][-1] == "01/01/2025"
    assert frame.setar.fit_forecast(3, POOLED, freq="1d")["ds"][-1] == "01/13/2024"


def test_a_mistyped_day_does_not_swap_day_and_month():
    texts = [f"{month:%d/%m/%Y}".replace("01/05/2022", "02/05/2022") for month in MONTHLY]
    with refused("irregular", "02/05/2022"):
        line(texts).setar.fit(POOLED)


@pytest.mark.parametrize("bad", ["Total", "2024-02-30", "24-01-05", "05/01/2024"])
def test_text_that_is_no_date_is_quoted(bad):
    with refused(repr(bad), "'ds'"):
        line([*map(str, days(10)), bad]).setar.fit_forecast(1, POOLED)


def test_freq_says_whether_integers_are_dates():
    assert_continues([int(f"{day:%Y%m}") for day in months(14, date(2024, 1, 1))], freq="1mo")
    assert_continues(list(range(2000, 2014)), freq="1y", calendar=["year"])
    with quiet():
        plain = line([*range(202301, 202313), *range(202401, 202413)])
        assert plain.setar.fit_forecast(1, POOLED, freq=1)["ds"].item() == 202413


def test_holidays_are_gaps_in_business_days():
    whole = line(weekdays(44))
    history = whole.head(40).filter(~pl.col("ds").is_in([date(2024, 1, 15), date(2024, 2, 2)]))
    fitted, _ = warned("gaps", history.setar.fit, POOLED)
    assert fitted.report()["n_missing"].item() == 2
    assert fitted.forecast(4)["ds"].equals(whole["ds"].tail(4))
    assert_close(fitted.forecast(4)["forecast"], whole["y"].tail(4))


def test_one_saturday_does_not_make_business_days_daily():
    with refused("1bd", "2024-01-06", "pass freq"):
        line(sorted([*weekdays(60), date(2024, 1, 6)])).setar.fit(POOLED)


def test_a_day_without_a_midnight_starts_at_one():
    local = pl.datetime_range(datetime(2018, 10, 20), datetime(2018, 11, 20), "1d", eager=True)
    skipped = local.dt.replace_time_zone("America/Sao_Paulo", non_existent="null")
    times = skipped.fill_null(skipped.shift() + timedelta(hours=24))
    assert times.dt.hour().sum() == 1
    assert_continues(times)
    assert_continues(times.head(18))


def test_calendar_parts_are_in_local_time():
    times = hours(24 * 9, datetime(2024, 3, 22), "Europe/Berlin")
    whole = line(times).with_columns(y=(pl.col("ds").dt.hour() == 9) * 7.0)
    later = pl.concat([whole, line(hours(24, datetime(2024, 3, 31), "Europe/Berlin"))])
    result = whole.setar.fit_forecast(24, POOLED, calendar=["hour"])
    assert_close(result["forecast"], (later["ds"].tail(24).dt.hour() == 9) * 7.0)


def test_naive_local_hours_get_a_hint_about_zones():
    times = hours(40, datetime(2024, 10, 26, 1), "Europe/Berlin").dt.replace_time_zone(None)
    with refused("duplicate", "2024-10-27 02:00:00", "time zone"):
        line(times).setar.fit_forecast(1, POOLED)


def test_each_series_continues_from_its_own_end_and_anchor():
    frame = pl.concat(
        [
            line(months(12, date(2023, 1, 31), day=31), "ends"),
            line(months(8, date(2022, 7, 30)), "30th"),
            line(months(9, date(2021, 1, 5)), "5th"),
            line(months(4, date(2023, 1, 31), day=31), "more ends"),
        ]
    )
    expected = [date(2024, 1, 31), date(2023, 3, 30), date(2021, 10, 5), date(2023, 5, 31)]
    assert frame.setar.fit_forecast(1, POOLED)["ds"].to_list() == expected


@pytest.mark.parametrize(("day", "expected"), [(30, date(2024, 5, 30)), (31, date(2024, 5, 31))])
def test_a_lone_april_30th_follows_the_panel(day, expected):
    frame = pl.concat([line(months(12, date(2023, 1, day))), line([date(2024, 4, 30)], "new")])
    with quiet():
        assert frame.setar.fit_forecast(1, POOLED)["ds"][-1] == expected


@pytest.mark.parametrize(
    ("times", "freq", "mention"),
    [
        (months(14, datetime(2023, 1, 1)), "1m", "spacing is 1mo"),
        (months(14, date(2023, 1, 1)), "1m", "spacing is 1mo"),
        (days(14), "1h", "spacing is 1d"),
        (days(14), "1w", "spacing is 1d"),
        (days(14), "1bd", "2024-01-06"),
        (days(14), 1, "spacing is 1d"),
        (days(14, every=7), "1d", "spacing is 1w"),
        (days(14), "1mo", "spacing is 1d"),
        (list(range(14)), "1d", "spacing is 1"),
        (list(range(0, 42, 3)), 2, "spacing is 3"),
    ],
)
def test_a_freq_that_contradicts_the_data(times, freq, mention):
    with refused(f"freq={freq!r}", mention):
        line(times).setar.fit_forecast(1, POOLED, freq=freq)


@pytest.mark.parametrize("freq", ["1d", "24h", "12h720m", timedelta(days=1)])
def test_spellings_of_a_day(freq):
    assert_continues(days(14), freq=freq)


@pytest.mark.parametrize(
    ("freq", "mention"), [("MS", "'1mo'"), ("W-MON", "'1w'"), ("0d", "at least 1"), (1.5, "1.5")]
)
def test_a_malformed_freq(freq, mention):
    with refused("freq", mention):
        line(days(14)).lazy().setar.fit_forecast(1, freq=freq)


@pytest.mark.parametrize(
    ("freq", "season"),
    {
        **{"1y": 1, "1q": 4, "1mo": 12, "1w": 52, "2w": 1, "1d": 7, "1bd": 5, "6h": 1, "5h": 1},
        **{"1h": 24, "30m": 48, "15m": 96, "10m": 6, "1m": 60, "1s": 60, "100ms": 10, 3: 1},
    }.items(),
)
def test_the_season_follows_the_frequency(freq, season):
    assert Grid.parse(freq).season == season


def test_event_times_are_refused():
    seconds = [0, 17, 130, 131, 905, 1000, 1777, 2400, 2461, 5000]
    with refused("irregular", "series 'a'", "2024-01-01 00:00:17", "group_by_dynamic"):
        line([datetime(2024, 1, 1) + timedelta(seconds=s) for s in seconds]).setar.fit(POOLED)


@pytest.mark.parametrize("times", [days(30, every=7), months(30, date(2023, 1, 1))])
def test_one_time_off_the_grid_is_shown(times):
    odd = times[11] + timedelta(days=1)
    with refused("irregular", str(odd)):
        line([*times[:11], odd, *times[12:]]).setar.fit(POOLED)


def test_null_repeated_and_fractional_times_are_refused():
    with refused("'ds' is null", "row 10", "drop_nulls"):
        line([*days(10), None]).setar.fit(POOLED)
    with refused("duplicate", "2024-01-03 in series 'a'", "group_by_dynamic"):
        line([*days(10), date(2024, 1, 3)]).setar.fit(POOLED)
    with refused("whole numbers", "2000.25"):
        line([2000 + quarter / 4 for quarter in range(10)]).setar.fit(POOLED)


def test_single_rows_cannot_show_a_frequency():
    with refused("pass freq"):
        line(days(1)).setar.fit(POOLED)


@pytest.mark.parametrize("dtype", [pl.Date, pl.Datetime("ns")])
def test_a_stray_date_is_a_gap_or_an_error(dtype):
    tidy = noisy().cast({"ds": dtype})
    stray = line([date(1700, 5, 6)], "11").cast({"ds": dtype})
    frame = pl.concat([tidy, stray])
    result, warning = warned("gaps", frame.setar.fit_forecast, 3, POOLED)
    assert_close(result["forecast"], tidy.setar.fit_forecast(3, POOLED)["forecast"], 1e-9)
    assert warning.report["n_missing"].item() == (date(2024, 1, 1) - date(1700, 5, 7)).days
    for missing in ("zero", "forward", "interpolate"):
        with refused("stray", "1700-05-06", "series '11'"):
            frame.setar.fit(POOLED, missing=missing)


def test_a_stray_date_in_another_series_is_not_filled_up_to():
    with refused("stray", "2204-01-01"):
        pl.concat([noisy(), line([date(2204, 1, 1)], "typo")]).setar.fit(POOLED, missing="zero")


@pytest.mark.parametrize(
    "times",
    [
        pl.Series(range(110, 125), dtype=pl.Int8),
        pl.Series(days(14, datetime(2262, 3, 25))).cast(pl.Datetime("ns")),
        [f"{day}" for day in days(14, date(9999, 12, 15))],
    ],
)
def test_times_never_wrap_around(times):
    with refused("h=10", "can hold"):
        line(times).setar.fit_forecast(10, POOLED)


def test_a_model_takes_the_same_grid_in_another_type():
    frame = noisy()
    fitted = frame.setar.fit(POOLED, calendar=["weekday"])
    for dtype in (pl.String, pl.Datetime("ms")):
        result = frame.cast({"ds": dtype}).setar.forecast(fitted, 3)
        assert_same(result, fitted.forecast(3).cast({"ds": dtype}))
    with refused("the model's freq='1d'", "spacing is 1w"):
        noisy(days(20, every=7)).setar.forecast(fitted, 3)
    with refused("the model's freq='1d'"):
        noisy(range(20)).setar.forecast(fitted, 3)
