import codecs
from datetime import date, datetime, timedelta

import polars as pl
import pytest
from dateutil.relativedelta import relativedelta
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import polars_setar as ps
from tests.shared_data import dataset, shared_file

SAMPLE = """\
# Visitors \u2013 two towns
@relation towns
@attribute series_name string
@attribute start_timestamp date
@attribute town string
@attribute altitude numeric
@frequency quarterly
@horizon 2
@missing true
@equallength false
@data
T1:2020-01-01 00-00-00:Zürich:408:1.5,?,-3e2
T2:2021-10-01 00-00-00:Köln:53:7
"""


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "sample.tsf"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def test_reads_values_times_and_attributes(write):
    expected = pl.DataFrame(
        {
            "unique_id": ["T1", "T1", "T1", "T2"],
            "ds": [date(2020, 1, 1), date(2020, 4, 1), date(2020, 7, 1), date(2021, 10, 1)],
            "y": [1.5, None, -300.0, 7.0],
            "town": ["Zürich"] * 3 + ["Köln"],
            "altitude": [408] * 3 + [53],
        }
    )
    assert_frame_equal(ps.read_tsf(write(SAMPLE)), expected)


def test_reads_the_header(write):
    kinds = {"series_name": "string", "start_timestamp": "date", "town": "string"}
    assert ps.read_tsf_header(write(SAMPLE)) == ps.TsfHeader(
        relation="towns",
        frequency="quarterly",
        horizon=2,
        missing=True,
        equal_length=False,
        attributes=kinds | {"altitude": "numeric"},
    )


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_encodings_and_line_endings_change_nothing(write, encoding, ending):
    expected = ps.read_tsf(write(SAMPLE))
    assert_frame_equal(ps.read_tsf(write(SAMPLE.replace("\n", ending).encode(encoding))), expected)


def test_another_code_page_can_be_named(write):
    path = write(SAMPLE.replace("Köln", "Łódź").encode("cp1250"))
    assert ps.read_tsf(path, encoding="cp1250")["town"][-1] == "Łódź"
    with pytest.raises(ps.InputError, match="line 1: not valid ascii"):
        ps.read_tsf(path, encoding="ascii")
    with pytest.raises(ps.InputError, match="not a text encoding"):
        ps.read_tsf(path, encoding="klingon")


def test_utf16_without_a_mark_is_not_guessed(write):
    path = write(SAMPLE.encode("utf-16-be"))
    with pytest.raises(ps.InputError, match="utf-16-be"):
        ps.read_tsf(path)
    assert ps.read_tsf(path, encoding="utf-16-be").height == 4
    assert ps.read_tsf(write(codecs.BOM_UTF16_BE + path.read_bytes())).height == 4


def test_without_timestamps_or_names_it_counts(write):
    frame = ps.read_tsf(write("@frequency daily\n@data\n4,5\n6\n"))
    assert frame.rows() == [("T1", 0, 4.0), ("T1", 1, 5.0), ("T2", 0, 6.0)]


def test_a_start_without_a_frequency_stays_an_attribute(write):
    frame = ps.read_tsf(write(SAMPLE.replace("@frequency quarterly\n", "")))
    assert frame["ds"].to_list() == [0, 1, 2, 0]
    assert frame["start_timestamp"][-1] == datetime(2021, 10, 1)


@pytest.mark.parametrize(
    ("frequency", "start", "expected"),
    [
        ("monthly", "2023-01-31", [date(2023, 2, 28), date(2023, 3, 31)]),
        ("monthly", "2023-01-30", [date(2023, 2, 28), date(2023, 3, 30)]),
        ("quarterly", "2023-09-30", [date(2023, 12, 31), date(2024, 3, 31)]),
        ("yearly", "2023-02-28", [date(2024, 2, 28), date(2025, 2, 28)]),
        ("hourly", "2023-01-01", [datetime(2023, 1, 1, 1), datetime(2023, 1, 1, 2)]),
        ("daily", "1750-01-01 12-00-00", [datetime(1750, 1, 2, 12), datetime(1750, 1, 3, 12)]),
    ],
)
def test_times_step_from_the_start(write, frequency, start, expected):
    path = write(f"@attribute start date\n@frequency {frequency}\n@data\n{start}:1,2,3")
    assert ps.read_tsf(path)["ds"].to_list()[1:] == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("@relation", "relation", "line 2: expected a # comment"),
        ("town string", "town text", "line 5: @attribute takes"),
        ("town string", "series_name string", "line 5: each attribute needs"),
        ("town string", "y string", "line 11: the attribute 'y' clashes"),
        ("quarterly", "often", "line 7: @frequency must be one of"),
        ("@horizon 2", "@horizon 0", "line 8: @horizon must be"),
        ("@horizon 2", "@frequency daily", "line 8: @frequency contradicts"),
        ("@missing true", "@missing maybe", "line 9: @missing must be"),
        ("@data\n", "", "line 11: expected a # comment"),
        (SAMPLE[SAMPLE.index("@data") :], "", "line 11: the file ends with no @data"),
        (SAMPLE[SAMPLE.index("T1:") :], "", "line 11: no series"),
        (":Köln", "", "line 13: expected 5 fields .* found 4"),
        ("2021-10-01", "2021-02-30", "line 13: start_timestamp must be a date"),
        ("2021-10-01", "01-10-21", "line 13: start_timestamp must be a date"),
        (":53:", ":high:", "line 13: altitude must be a number, got 'high'"),
        ("T2", "T1", "line 13: 'T1' appears twice"),
        ("T2", "", "line 13: the series has no name"),
        (":7", ":", "line 13: 'T2' has no values"),
        (",?,", ",,", "line 12: value 2 is ''"),
        ("-3e2", "inf", "line 12: value 3 is 'inf'"),
        ("-3e2", "{0}", r"line 12: value 3 is '\{0\}'"),
    ],
)
def test_a_malformed_file_is_reported_by_line(write, old, new, message):
    with pytest.raises(ps.InputError, match=f"sample.tsf: {message}"):
        ps.read_tsf(write(SAMPLE.replace(old, new)))


STEPS = {
    "4_seconds": timedelta(seconds=4),
    "half_hourly": timedelta(minutes=30),
    "daily": timedelta(days=1),
    "weekly": timedelta(weeks=1),
    "monthly": relativedelta(months=1),
    "yearly": relativedelta(years=1),
}
names = st.text("abcXYZ019_-.é€", min_size=1, max_size=6)
starts = st.datetimes(datetime(1700, 1, 1), datetime(2200, 1, 1)).map(
    lambda start: start.replace(day=min(start.day, 27), microsecond=0)
)
values = st.lists(st.none() | st.floats(allow_nan=False, allow_infinity=False), min_size=1)


@seed(0)
@settings(deadline=None, database=None)
@given(
    panel=st.dictionaries(names, st.tuples(starts, values), min_size=1, max_size=4),
    frequency=st.sampled_from(list(STEPS)),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n", " \n# note\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_panel_survives_being_written_and_read(
    tmp_path_factory, panel, frequency, ending, encoding
):
    lines = ["@attribute n string", "@attribute t date", f"@frequency {frequency}", "@data"]
    expected = []
    for name, (start, ys) in panel.items():
        text = ",".join("?" if y is None else repr(y) for y in ys)
        lines.append(f"{name}:{start:%Y-%m-%d %H-%M-%S}:{text}")
        expected += [(name, start + STEPS[frequency] * i, y) for i, y in enumerate(ys)]
    path = tmp_path_factory.getbasetemp() / "written.tsf"
    path.write_bytes(ending.join(lines).encode(encoding))
    assert ps.read_tsf(path).cast({"ds": pl.Datetime("us")}).rows() == expected


@seed(0)
@settings(deadline=None, database=None, max_examples=300)
@given(at=st.integers(0, len(SAMPLE)), n_removed=st.integers(0, 9), added=st.binary(max_size=3))
def test_a_damaged_file_is_read_or_reported_by_line(tmp_path_factory, at, n_removed, added):
    content = SAMPLE.encode()
    path = tmp_path_factory.getbasetemp() / "damaged.tsf"
    path.write_bytes(content[:at] + added + content[at + n_removed :])
    try:
        outcome = ",".join(ps.read_tsf(path).columns[:3])
    except ps.InputError as error:
        outcome = str(error)
    assert outcome == "unique_id,ds,y" or outcome.startswith(f"{path}: line ")


@pytest.mark.parametrize("name", ["chaotic_logistic", "tourism_quarterly"])
def test_published_files_match_their_parquet_copies(name):
    frame = ps.read_tsf(shared_file("data", f"tsf/{name}_dataset.tsf"))
    assert_frame_equal(frame, dataset(name)[0], check_dtypes=False)


def test_a_published_file_in_a_legacy_encoding():
    path = shared_file("data", "tsf/m4_hourly_dataset.tsf")
    frame, header = ps.read_tsf(path), ps.read_tsf_header(path)
    assert (header.frequency, header.horizon) == ("hourly", 48)
    assert frame.row(1) == ("T1", datetime(2015, 7, 1, 13), 586.0)
    assert frame["y"].sort().equals(dataset("m4_hourly")[0]["y"].sort())
