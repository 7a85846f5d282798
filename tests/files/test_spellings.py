"""Files as people save them give the entries of the clean file."""

import gzip
import os
from datetime import datetime
from pathlib import Path

import pytest
from openpyxl import Workbook

from aftercast.files import FileError
from aftercast.files.hints import Hints
from aftercast.files.table import Table

CLEAN = "ts,value\n2024-01-30,1234.5\n2024-01-31,-2\n2024-02-01,3\n"
SALES = ["sales 2024-01-30 1234.5", "sales 2024-01-31 -2", "sales 2024-02-01 3"]
TWO = ["a 2024-01-01 1", "b 2024-01-01 2", "a 2024-01-02 3", "b 2024-01-02 4"]


def texts(table):
    return [b" ".join(entry[1::2]).decode() for _, entry in table]


@pytest.fixture
def table(tmp_path):
    def table(content, **hints):
        path = tmp_path / "sales.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Table(path, Hints(**hints))

    return table


FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-16-le", "utf-16-be", "utf-32", "utf-32-le")},
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "  "),
    "a heading over nothing": CLEAN.replace("ts,value", "Day,Sold,Planned"),
    "bars": CLEAN.replace(",", "|"),
    "declared": "sep=^\n" + CLEAN.replace(",", "^"),
    "german": "Umsatz, netto\nDatum;Umsatz\n30.01.2024;1.234,5 €\n31.01.2024;-2\n01.02.2024;3\nSumme;1.235,5",
    "accounts": 'Day,Sales\n1/30/24,"$1,234.5"\n1/31/24,(2)\n2/1/24,3\n,"1,235.5"\n',
    "no header": CLEAN.removeprefix("ts,value\n"),
    "no header, commas": "2024-01-30;1234,5\n2024-01-31;-2\n2024-02-01;3\n",
    "any header": CLEAN.replace("ts,value", "When,How much"),
    "half a header": CLEAN.replace("ts,value", ",0"),
    "prophet": CLEAN.replace("ts,value", "DS,Y"),
    "titles": "Sales\nExported,2025-01-01\nStation,12\n\n" + CLEAN + "Source: ours, theirs, others\n",
    "titles, any header": "Sales\nStation,12\n" + CLEAN.replace("ts,value", "Day,Sold"),
    "comments": "# one, 2\n" + CLEAN.replace("-2\n", "-2\n# two, three, 4\n"),
    "units": CLEAN.replace("value\n", "value\n,kg\n"),
    "header again": CLEAN.replace("-2\n", "-2\nts,value\n"),
    "empty column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "row numbers": ",date,sold\n0,2024-01-30,1234.5\n1,2024-01-31,-2\n2,2024-02-01,3\n",
    "newest first": "ts,value\n2024-02-01,3\n2024-01-31,-2\n2024-01-30,1234.5\n",
    "three columns": "Year,Month,Day,Sold\n2024,1,30,1234.5\n2024,1,31,-2\n2024,2,1,3\n",
    "across": "2024-01-30,2024-01-31,2024-02-01\n1234.5,-2,3\n",
    "json lines": '{"ts":"2024-01-30","y":1234.5}\n\n{"y":-2,"ts":"2024-01-31"}\n{"ts":"2024-02-01","y":"3"}',
    "json": '[\n{"ts":"2024-01-30","y":1234.5},{"y":-2,"ts":"2024-01-31"},\n{"ts":"2024-02-01","y":3}]',
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_entries(table, form):
    assert texts(table(FORMS[form])) == SALES


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("1990", "1990-01-01"),
        ("1990.25", "1990-04-01"),
        ("199003", "1990-03-01"),
        ("20240131", "2024-01-31"),
        ("45322.5", "2024-01-31T12:00:00"),
        ("1700000000", "1700000000"),
        ("7", "7"),
        ("1990Q2", "1990-04-01"),
        ("q4 1990", "1990-10-01"),
        ("1990M03", "1990-03-01"),
        ("3/1990", "1990-03-01"),
        ("2024-W05", "2024-01-29"),
        ("Mar-90", "1990-03-01"),
        ("1990 March", "1990-03-01"),
        ("31-Jan-24", "2024-01-31"),
        ("Wednesday, January 3rd, 2024", "2024-01-03"),
        ("3. März 2024", "2024-03-03"),
        ("2024年1月3日", "2024-01-03"),
        ("2024/1/3 9:05", "2024-01-03T09:05:00"),
        ("1/31/2024 12:30 AM", "2024-01-31T00:30:00"),
        ("1/31/2024 3 pm", "2024-01-31T15:00:00"),
        ("31.01.2024 24:00", "2024-02-01"),
        ("Wed, 31 Jan 2024 09:30:00 +0530", "2024-01-31T09:30:00+05:30"),
        ("Wed Jan 31 09:30:00 UTC 2024", "2024-01-31T09:30:00+00:00"),
        ("2024-01-31T09:30:00.25-0500", "2024-01-31T09:30:00.250000-05:00"),
    ],
)
def test_a_date_is_read_as_it_was_meant(table, written, meant):
    assert texts(table(f'ts,value\n"{written}",1\n')) == [f"sales {meant} 1"]


@pytest.mark.parametrize("form", ["01/{month:02}/{year}", "{month}/1/{year}"])
def test_even_spacing_settles_whether_the_day_is_first(table, form):
    months = [(year, month) for year in (1956, 1957) for month in range(1, 13)]
    content = "".join(form.format(year=year, month=month) + ",1\n" for year, month in months)
    assert texts(table(content)) == [f"sales {year}-{month:02}-01 1" for year, month in months]


def test_the_last_row_of_a_long_file_can_settle_the_first(table):
    content = "series;ts;value\n" + "".join(f"s{i};01/02/2024;1.234\n" for i in range(500))
    assert texts(table(content + "z;01/13/2024;0,5\n"))[0] == "s0 2024-01-02 1234"


def beside(others):
    return "ts\tvalue\tother\n" + "".join(f"202{i}-01-01\t183.057\t{cell}\n" for i, cell in enumerate(others))


@pytest.mark.parametrize("others", [("868.395", "1.773.525"), ("3", "", "12,5")])
def test_no_decimal_point_is_guessed_beside_a_column_that_cannot_have_one(table, others):
    with pytest.raises(FileError, match=r"may be 183\.057 or 183057"):
        table(beside(others))
    assert texts(table(beside(others), decimal=","))[0] == "sales 2020-01-01 183057"


@pytest.mark.parametrize("other", ["1,773,525", "192.168.100.101", "01.02.2024", "1.2.3", "red, small", ".."])
def test_other_columns_with_points_and_commas_leave_the_guess_alone(table, other):
    assert texts(table(beside([other, other])))[0] == "sales 2020-01-01 183.057"


def test_flags_settle_what_the_file_does_not(table):
    content = "a:b:c:d\n01/02/2024:Łódź:1.234:9\n".encode("cp1250")
    named = {"time_column": ["A"], "series_column": ["2"], "value_column": ["c"]}
    read = table(content, day_first=False, decimal=",", separator=":", encoding="cp1250", **named)
    assert texts(read) == ["Łódź 2024-01-02 1234"]


@pytest.mark.parametrize(
    ("name", "encoding"), [("Café Zürich", "cp1252"), ("Продажи в Москве за месяц", "cp1251")]
)
def test_a_code_page_is_detected_and_named(table, name, encoding):
    read = table(f"series,value\n{name},1\n".encode(encoding))
    assert texts(read) == [f"{name} 1"]
    assert encoding in read.found[0]


@pytest.mark.parametrize(
    "content",
    [
        "unique_id,ds,y\na,2024-01-01,1\nb,2024-01-01,2\na,2024-01-02,3\nb,2024-01-02,4",
        "Shop,Day,Sold\na,2024-01-01,1\nb,2024-01-01,2\na,2024-01-02,3\nb,2024-01-02,4",
        "Date,a,b\n2024-01-01,1,2\n2024-01-02,3,4",
        "Date,a,b\n2024-01-02,3,4\n2024-01-01,1,2",
    ],
)
def test_long_and_wide_tables_give_the_same_series(table, content):
    assert texts(table(content)) == TWO


def test_years_across_the_columns_give_a_series_a_row(table):
    read = table("Land,1990,1991,1992\na,1,..,3\nb,4,5,6\n")
    assert texts(read)[:3] == ["a 1990-01-01 1", "a 1992-01-01 3", "b 1990-01-01 4"]


def test_a_grid_of_years_by_months_is_one_series(table):
    header = "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Total\n"
    read = table(header + "1990," + ",".join(map(str, range(1, 13))) + ",78\n")
    assert texts(read) == [f"sales 1990-{month:02}-01 {month}" for month in range(1, 13)]


def test_values_that_look_like_years_and_names_that_look_like_totals_stay_data(table):
    assert texts(table("a,b\n1600,1\n1900,2\n1700,3\n"))[::2] == ["a 1600", "a 1900", "a 1700"]
    assert texts(table("series,value\na,1\nb,2\nmean load,3\n"))[-1] == "mean load 3"


def test_a_date_and_a_time_of_day_are_joined(table):
    read = table("Date,Time,Load\n31/01/2024,9:30 PM,1\n31/01/2024,10:30 PM,2\n")
    assert texts(read) == ["sales 2024-01-31T21:30:00 1", "sales 2024-01-31T22:30:00 2"]


def test_rows_keep_their_order_when_each_series_is_in_order(table):
    read = table("series,ts,value\na,2024-05,1\na,2024-06,2\nb,2024-01,3\n")
    assert (texts(read), read.found) == (["a 2024-05 1", "a 2024-06 2", "b 2024-01 3"], [])


def test_order_goes_by_the_moment_and_not_by_the_text(table):
    read = table("ts,value\n2024-01-01T09:00:00-05:00,2\n2024-01-01T10:00:00-01:00,1\n")
    assert [entry[-1] for _, entry in read] == [b"1", b"2"]


def test_missing_values_are_skipped_and_counted_but_other_text_is_left_to_be_rejected(table):
    cells = ["1", "", "NA", "#N/A", "#DIV/0!", "null", "about 2"]
    read = table("ts,value\n" + "".join(f"2024-01-0{day},{cell}\n" for day, cell in enumerate(cells, 1)))
    assert texts(read) == ["sales 2024-01-01 1", "sales 2024-01-07 about 2"]
    assert (read.missing.count, read.missing.first_line) == (5, 3)


def test_a_workbook_is_read_from_its_first_sheet_with_numbers_or_the_one_named(tmp_path):
    book, path = Workbook(), tmp_path / "sales.xlsx"
    book.active.append(["Read me"])
    sheet = book.create_sheet("Data")
    for row in (["Report"], [], ["Day", "Sold"], [datetime(2024, 1, 30), 1.234], ["31 Jan 2024", "2,5"]):
        sheet.append(row)
    sheet.append([datetime(2024, 2, 1), 3])
    book.create_sheet("Other").append([datetime(2020, 1, 1, 6), 7])
    book.save(path)
    assert texts(Table(path)) == ["sales 2024-01-30 1.234", "sales 2024-01-31 2.5", "sales 2024-02-01 3"]
    assert texts(Table(path, Hints(sheet="other"))) == ["sales 2020-01-01T06:00:00 7"]
    with pytest.raises(FileError, match="no sheet 'x'; it has 'Sheet', 'Data', 'Other'"):
        Table(path, Hints(sheet="x"))


def test_an_open_pipe_is_followed_and_nothing_later_is_guessed_at():
    reader, writer = os.pipe()
    os.write(writer, b"ts;value\n2024-01-02;1\n2024-01")
    read = Table(Path(f"/dev/fd/{reader}"), before_wait=lambda: None)
    os.write(writer, b"-03;1,234\n")
    os.close(writer)
    assert [entry[3::2] for _, entry in read] == [[b"2024-01-02", b"1"], [b"2024-01-03", b"1,234"]]
    os.close(reader)


def test_an_open_pipe_must_show_whether_the_day_is_first():
    reader, writer = os.pipe()
    os.write(writer, b"01/01/2024,1\n")
    with pytest.raises(FileError, match="--day-first"):
        Table(Path(f"/dev/fd/{reader}"), before_wait=lambda: None)
    os.close(writer)
    os.close(reader)
