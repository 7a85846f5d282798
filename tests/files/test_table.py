"""Reading CSV files as entries."""

import gzip

import pytest

from aftercast.files import FileError
from aftercast.files.table import Table

CLEAN = "series,ts,value\n温度,2024-01-01,1.5\n温度,2024-01-02,-2\n"


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "sales.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return [(line, dict(zip(entry[::2], entry[1::2], strict=True))) for line, entry in Table(path)]

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n\n,,\n"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("series,ts,value", '"Series", TS ,VALUE'),
        CLEAN.rstrip(),
    ],
)
def test_harmless_differences_change_no_entry(read, content):
    assert [entry for _, entry in read(content)] == [
        {b"series": "温度".encode(), b"ts": b"2024-01-01", b"value": b"1.5"},
        {b"series": "温度".encode(), b"ts": b"2024-01-02", b"value": b"-2"},
    ]


def test_a_file_without_a_series_column_is_one_series_named_after_it(read):
    assert read("value\n1\n") == [(2, {b"series": b"sales", b"value": b"1"})]


def test_empty_cells_are_absent_fields_unless_that_would_hide_a_fault(read):
    assert [entry for _, entry in read("series,ts,value,f.a\ns,,1,\ns,,,2\ns,5,,\n,,1\n")] == [
        {b"series": b"s", b"value": b"1"},
        {b"series": b"s", b"f.a": b"2"},
        {b"series": b"s", b"ts": b"5", b"value": b""},
        {b"series": b"", b"value": b"1"},
    ]


def test_line_numbers_count_blank_lines_and_breaks_inside_cells(read):
    rows = read('series,value\n\n"a""b\n{c}",1\nd,2\n')
    assert [(line, entry[b"series"]) for line, entry in rows] == [(3, b'a"b\n{c}'), (5, b"d")]


def test_a_byte_that_is_not_utf8_reaches_the_parser_unchanged(read):
    assert [entry[b"series"] for _, entry in read(b"series,value\ncaf\xe9,1\nb,2\n")] == [b"caf\xe9", b"b"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,sales\n1,2", r"line 1: no column is named value \(found 'date', 'sales'\)"),
        ("ts;value\n1;2", "separated by semicolons"),
        ("value,Value\n1,2", "'value' appears twice"),
        ("ts,value\n1,2\n2,1,234.5", "line 3: 3 cells, but the header has 2"),
        ('series,value\na,1\n"b,2\nc,3', "line 3: not valid .* quotes"),
        ("value\n" + "1" * (2**20 + 1), "line 2: longer than 1,048,576"),
        (gzip.compress(CLEAN.encode()), "gzip"),
        (CLEAN.encode("utf-16-le"), "not UTF-8"),
        (CLEAN.encode("utf-16")[:-1], "not in the encoding that it declares"),
    ],
    ids=range(10),
)
def test_a_file_that_could_be_misread_is_refused_with_the_cause(read, content, message):
    with pytest.raises(FileError, match=message):
        read(content)
