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


def test_empty_cells_are_absent_fields(read):
    assert [entry for _, entry in read("series,ts,value,f.a\ns,,1,\ns,,,2\ns,5,3,\n,,1\n")] == [
        {b"series": b"s", b"value": b"1"},
        {b"series": b"s", b"f.a": b"2"},
        {b"series": b"s", b"ts": b"5", b"value": b"3"},
        {b"series": b"", b"value": b"1"},
    ]


def test_line_numbers_count_blank_lines_and_breaks_inside_cells(read):
    rows = read('series,value\n\n"a""b\n{c}",1\nd,2\n')
    assert [(line, entry[b"series"]) for line, entry in rows] == [(3, b'a"b\n{c}'), (5, b"d")]


def test_a_stray_byte_in_utf8_reaches_the_parser_unchanged(read):
    content = "series,value\nZürich,1\n".encode() + b"caf\xe9,2\n"
    assert [entry[b"series"] for _, entry in read(content)] == ["Zürich".encode(), b"caf\xe9"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,note\n2024-01-01,x", r"line 1: no column .* \(found 'date', 'note'\).*--value-column"),
        ("value,Value\n1,2", "'value' appears twice"),
        ("ts,value\n1,2\n2,1,234.5", "line 3: 3 cells, but the header has 2"),
        ("value\n1,5\n2,5\n", "--separator"),
        ('series,value\na,1\n"b,2\nc,3', "line 3: not valid .* quotes"),
        ('series,value\n"a,1\n"b",2\nc,3', "line 2: not valid .* quotes"),
        ("value\n" + "1" * (2**20 + 1), "line 2: longer than 1,048,576"),
        (gzip.compress(CLEAN.encode())[:-9], "cannot read"),
        (CLEAN.encode("utf-16")[:-1], "not in the encoding that it declares"),
        (b"PK\x03\x04 and no more", "not a sound xlsx file"),
        (b"\xd0\xcf\x11\xe0", "save it as CSV or xlsx"),
        ('{"value": 1}\n{"value": \n', "line 2: cannot read this JSON"),
        ("d,v\n01/07/1990,1\n01/07/1991,2", "line 2: '01/07/1990' may be 1 July 1990 or 7 Jan.*--day-first"),
        ("d,v\n13/01/1990,1\n01/14/1990,2", "line 2 has the day first .* line 3 does not"),
        ("d,v\n" + "".join(f"Jul-{y % 100:02},1\n" for y in range(1875, 1973)), "century .* four digits"),
        ("ts;value\n1990;987\n1991;1.234", r"line 3: '1.234' may be 1.234 or 1234.*--decimal"),
        ("ts\tvalue\n1990\t1,234", r"line 2: '1,234' may be 1234 or 1.234.*--decimal"),
        ("date,a,b,v\n2024-01-01,x,p,1\n2024-01-01,y,q,2", "times repeat.*'a', 'b'.*--series-column"),
    ],
    ids=range(19),
)
def test_a_file_that_could_be_misread_is_refused_with_the_cause(read, content, message):
    with pytest.raises(FileError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("text", "sizes"),
    [
        ("series,value,f.mine\na,1,\nb,NA,2\na,3,\n", {"a": 2, "b": 0}),
        ("ts,a,b\n2024-01-01,1,2\n2024-01-02,,3\n2024-01-03,4,5\n,5,10\n", {"a": 2, "b": 3}),
        ("ts,town,value\n2024-01-01,a,1\n2024-01-01,b,2\n2024-01-02,a,3\n", {"a": 2, "b": 1}),
    ],
)
def test_each_series_values_are_counted_under_the_name_that_its_entries_have(tmp_path, text, sizes):
    (tmp_path / "in.csv").write_text(text)
    assert Table(tmp_path / "in.csv").sizes == sizes


def test_a_long_file_with_outside_forecasts_may_bring_a_new_series_after_its_first_block(read):
    rows = [f"early,{1_700_000_000 + 60 * n},1,2\n" for n in range(100_000)]
    entries = read("series,ts,value,f.planner\n" + "".join(rows) + "late,1700000000,3,4\n")
    assert (len(entries), entries[-1][1][b"series"]) == (100_001, b"late")
