"""Odd names, encodings and sizes in a .tsf file."""

from datetime import date, datetime, timedelta

import pytest

import polars_setar as ps
from tests.frame_helpers import refused

pytestmark = pytest.mark.polars


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "odd.tsf").write_bytes(text.encode())
        return ps.read_tsf(tmp_path / "odd.tsf", **options)

    return read


@pytest.mark.parametrize("name", ["*", "^.*$", "^a.*$"])
@pytest.mark.parametrize("at", range(3))
def test_an_attribute_may_be_named_like_a_pattern(read, name, at):
    names = ["shop", "start", "size"]
    names[at] = name
    header = "@attribute {} string\n@attribute {} date\n@attribute {} numeric\n".format(*names)
    frame = read(header + "@frequency daily\n@data\na:2024-01-01:7:1.5")
    assert frame.columns == ["unique_id", "ds", "y", names[2]]
    assert frame.rows() == [("a", date(2024, 1, 1), 1.5, 7)]


def test_the_start_may_be_named_unique_id(read):
    frame = read("@attribute unique_id date\n@frequency daily\n@data\n2024-01-01:3")
    assert frame.rows() == [("T1", date(2024, 1, 1), 3.0)]


@pytest.mark.parametrize("frequency", ["9999_weeks", "9999_months"])
def test_times_past_any_calendar_are_refused(read, frequency):
    with refused("line 4", "'T1' runs for over 200,000 years"):
        read(f"@attribute start date\n@frequency {frequency}\n@data\n2024-01-01:{'1,' * 4000}1")


def test_hours_add_up_over_centuries(read):
    frame = read(f"@attribute start date\n@frequency 9999_hours\n@data\n2024-01-01:{'1,' * 400}1")
    assert frame["ds"][-1] == datetime(2024, 1, 1) + timedelta(hours=400 * 9999)


def test_a_bad_value_is_named_even_past_the_year_9999(read):
    with refused("line 4", "value 2 is 'x'"):
        read("@attribute start date\n@frequency yearly\n@data\n9999-01-01:1,x")


@pytest.mark.parametrize("encoding", ["idna", "punycode", "undefined", "hex", "\0", 5])
def test_what_is_no_encoding_of_files_is_refused(read, encoding):
    with refused("is not a text encoding"):
        read("@data\n1,2", encoding=encoding)


def test_half_a_character_is_refused(read):
    with refused("line 2", "not valid utf-7"):
        read("@data\n+2AA-", encoding="utf-7")


def test_long_runs_of_zeros_and_carriage_returns_are_read(read):
    assert read(f"@horizon {'0' * 5000}1" + "\r" * 200_000 + "@data\r1,2")["y"].to_list() == [1, 2]


def test_attributes_count_toward_the_limit_on_cells(read, monkeypatch):
    monkeypatch.setattr("polars_setar._data.frames.output.MAX_CELLS", 11)
    with refused("3 rows of 4", "limit"):
        read("@attribute size numeric\n@data\n7:1,2,3")
