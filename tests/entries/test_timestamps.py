"""Reading `ts`. Expected seconds are from GNU date: `date -u -d TEXT +%s`."""

import calendar

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aftercast.entries.timestamps import format_time, parse_timestamp, parse_timestamps

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)


@pytest.mark.parametrize(
    ("text", "seconds", "micros"),
    [
        ("2023-11-14T22:13:20Z", 1_700_000_000, 0),
        ("2023-11-14 22:13:20", 1_700_000_000, 0),
        ("2023-11-14t22:13:20z", 1_700_000_000, 0),
        ("2023-11-14 22:13:20 UTC", 1_700_000_000, 0),
        ("20231114T221320Z", 1_700_000_000, 0),
        ("2023-11-15T03:43:20+05:30", 1_700_000_000, 0),
        ("2023-11-14 14:13:20 -0800", 1_700_000_000, 0),
        ("2023-11-14T22:13:20.25", 1_700_000_000, 250_000),
        ("2023-11-14T22:13:20,123456789Z", 1_700_000_000, 123_456),
        ("2023-11-14T22:13", 1_699_999_980, 0),
        ("2023-11-14", 1_699_920_000, 0),
        ("2023-W46-2", 1_699_920_000, 0),
        ("2023-11", 1_698_796_800, 0),
        ("1875-07-01", -2_982_268_800, 0),
        ("1969-12-31T23:59:59.5", -1, 500_000),
        ("0", 0, 0),
        ("-1.5", -2, 500_000),
        ("1.7e9", 1_700_000_000, 0),
        ("1700000000", 1_700_000_000, 0),
        ("0001700000000", 1_700_000_000, 0),
        ("1700000000.000001", 1_700_000_000, 1),
        ("1700000000123", 1_700_000_000, 123_000),
        ("1700000000123456", 1_700_000_000, 123_456),
        ("1700000000123456999", 1_700_000_000, 123_456),
        ("-2982268800000", -2_982_268_800, 0),
    ],
)
def test_times_are_read_to_the_microsecond(text, seconds, micros):
    expected = seconds * 10**6 + micros
    assert parse_timestamp(text.encode()) == expected
    assert parse_timestamps([text.encode()] * 2).tolist() == [expected] * 2


@pytest.mark.parametrize(("unit", "micros"), [("s", 5 * 10**9), ("ms", 5 * 10**6), ("us", 5000), ("ns", 5)])
def test_a_stated_unit_overrides_the_magnitude(unit, micros):
    assert parse_timestamp(b"5000", unit) == micros
    assert parse_timestamps([b"5000"], unit).tolist() == [micros]


@pytest.mark.parametrize(
    "text",
    [
        *("01/02/2024", "2023-02-29", "2023-13", "0000-01-01", "2023-11-14T25:00", "2023-11-14T10:00:61"),
        *("2023-11-14+02:00", "2023-11-14T10.5", "1_700_000_000", "1e999", "nan", "NaT", ".", "9" * 5000),
    ],
)
def test_what_is_no_time_or_could_be_misread_is_refused(text):
    with pytest.raises(ValueError, match=r"^is "):
        parse_timestamp(text.encode())
    with pytest.raises(ValueError):  # noqa: PT011
        parse_timestamps([text.encode()])


@seeded
@given(st.lists(st.datetimes(), min_size=1, max_size=4), st.sampled_from(["", "Z"]))
def test_iso_times_agree_with_the_calendar_module(moments, zone):
    column = [(moment.isoformat(timespec="microseconds") + zone).encode() for moment in moments]
    expected = [calendar.timegm(moment.timetuple()) * 10**6 + moment.microsecond for moment in moments]
    assert [parse_timestamp(cell) for cell in column] == expected
    assert parse_timestamps(column).tolist() == list(map(float, expected))


@seeded
@given(
    st.lists(st.from_regex(rb"[0-9]{10}\.[0-9]{0,9}", fullmatch=True), min_size=1)
    | st.lists(st.from_regex(rb"[01][0-9]{12}", fullmatch=True), min_size=1)
    | st.lists(st.from_regex(rb"19[0-9]{2}-01-31T10:00[+-]0[05]:[03]0", fullmatch=True), min_size=1)
)
def test_a_column_is_read_as_its_cells_are(column):
    assert parse_timestamps(column).tolist() == [float(parse_timestamp(cell)) for cell in column]


def test_times_are_shown_in_utc():
    shown = [format_time(millis) for millis in (1.7e12, -500, float("nan"), 1e30)]
    assert shown == ["2023-11-14T22:13:20Z", "1969-12-31T23:59:59.500Z", "-", "-"]
