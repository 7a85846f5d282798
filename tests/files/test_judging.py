"""Exports that a rule for each part of a file misreads. Each is built here from known values."""

import gzip
import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from aftercast import Forecaster
from aftercast.cli.notes import note_reading
from aftercast.files import FileError
from aftercast.files.table import Table
from tests.cli.conftest import forecast
from tests.files.building import DAYS, HOURS, csv, known, workbook

MONTHS = list(pd.date_range("2000", periods=240, freq="MS"))
WEEKS = list(pd.date_range("2017-01-02", periods=156, freq="7D"))


def series(times, *names):
    """The n-th of them counts from 5,000·n."""
    return {name: known(times, first=5000 * n)["f"] for n, name in enumerate(names)}


def rows(times, spelling, count=1):
    return [(f"{at:{spelling}}", *(i + 5000 * n for n in range(count))) for i, at in enumerate(times)]


def station():
    prose = "Town (Field)\nPosition 4E 2N, Lat 52.0, 40m high\nGuessed values get a * after their value.\n"
    lines = (
        f"  {at:%Y %-m} {i}{'*' * (i % 7 == 0)} {5000 + i}" + "#  Provisional" * (i > 230)
        for i, at in enumerate(MONTHS)
    )
    return prose + "  yyyy mm tmax sun\n  degC hours\n" + "\n".join(lines)


def stacked_periods():
    longer = [(f"{year}{part}", 7) for part in ("", " Q1", " Q2", " Q3", " Q4") for year in range(1940, 2020)]
    return csv(["Title", "Rate"], [("Release date", "21-04-2021"), *longer, *rows(MONTHS, "%Y %b")])


def merged(table, *ranges):
    book, file = Workbook(), io.BytesIO()
    for row in table:
        book.active.append(row)
    for cells in ranges:
        book.active.merge_cells(cells)
    book.save(file)
    return file.getvalue()


STORES = [(name, at, value) for name, pairs in series(DAYS[:20], "n", "s").items() for at, value in pairs]
BY_DAY = sorted((at, name, value) for name, at, value in STORES)
EXPORTS = {
    "a heading in a comment": (
        csv(["# STN,YYYYMMDD,  TG,  RH"], rows(DAYS, "  999,%Y%m%d", 2)),
        series(DAYS, "TG", "RH"),
    ),
    "long comments": ("# a note, 2\n" * 300 + csv(["when,load"], rows(HOURS, "%F %T")), known(HOURS)),
    "a remark among the rows": (
        csv(["When,Sold"], [*rows(DAYS, "%F")[:4], [""], ["Note,till replaced"], *rows(DAYS, "%F")[4:]]),
        known(DAYS),
    ),
    "no times in their column": (csv(["ts,n"], [("", i) for i in range(4)]), known([None] * 4)),
    "digits as a number": (csv(["STN,Tag8,TG"], rows(DAYS, "999,%Y%m%d.0")), known(DAYS)),
    "date and hour in digits": (
        "# ---,,\n"
        + csv(["Channel,Date + hour,Users"], [("a", *row) for row in rows(HOURS, "%Y%m%d%H")[::-1]]),
        known(HOURS, "a"),
    ),
    "comments and no header": (
        "# These values stand for each month\n#  decimal monthly\n"
        + csv(
            [], [(at.year, at.month, at.year + (at.month - 0.5) / 12, i) for i, at in enumerate(MONTHS)], " "
        ),
        known(MONTHS),
    ),
    "prose, flags and remarks": (station(), series(MONTHS, "tmax", "sun")),
    "months without a heading": (
        "Table: 1\n;;Prices;Rate;Change\n;;2015=100;in (%);in (%)\n"
        + csv([], rows(MONTHS, "%Y;%B", 3), ";")
        + "___\nmade up",
        series(MONTHS, "Prices", "Rate", "Change"),
    ),
    "a year only above its months": (
        re.sub(r"\d{4},(?!Jan)", ",", csv(["Jahr,Monat,Umsatz"], rows(MONTHS, "%Y,%B"))),
        known(MONTHS),
    ),
    "years, quarters and months": (stacked_periods(), known(MONTHS)),
    "months, then years": (
        csv([",Mkt"], [*rows(MONTHS, "%Y%m"), [""], [",Mkt"], *rows(MONTHS[::12], "%Y")]),
        known(MONTHS),
    ),
    "letters after values": (
        csv(
            ["unit,geo", *(f"{at:%Y-%m} " for at in MONTHS), "2020-01"],
            [["NR,AA", *(f"{i} {['', '', '', '', 'e', 'p', 'b', 's'][i % 8]}" for i in range(240)), ": c"]],
            "\t",
        ),
        known(MONTHS, "NR,AA"),
    ),
    "months across, then totals": (
        workbook(
            [
                ["Sales: 2000"],
                ["Code", "Kind"],
                ["", "", *(f"{at:%b. %Y}" for at in MONTHS[:8]), "Sep. 2000(p)", "CY CUM", "PY CUM"],
                ["", "NOT ADJUSTED"],
                *(["", name, *range(5000 * n, 5000 * n + 9), 7, 8] for n, name in enumerate("ab")),
            ]
        ),
        series(MONTHS[:9], "a", "b"),
    ),
    "months under years": (
        csv(["", 2000, *[""] * 11, 2001], [["", *(f"{at:%b}" for at in MONTHS[:24])], ["a", *range(24)]]),
        known(MONTHS[:24], "a"),
    ),
    "months by years": (
        csv(["Month,2000,2001,2002"], [(f"{at:%b}", i, i + 12, i + 24) for i, at in enumerate(MONTHS[:12])]),
        known(MONTHS[:36]),
    ),
    "a summary above the table": (
        'Description,,Amt.\nOpening,,"5"\nIn,,"3"\nOut,,"-4"\nClosing,,"4"\n\n'
        + csv(["Date,Description,Amount"], rows(DAYS[:4], "%m/%d/%Y,Shop")),
        known(DAYS[:4]),
    ),
    "a date that never changes": (
        csv(["Extracted,Week ending,Units"], rows(DAYS, "2025-06-01,%F")),
        known(DAYS),
    ),
    "hours without a header": (csv([], rows(HOURS, "%F,%-H")), known(HOURS)),
    "merged dates": (
        merged([["date", "store", "sales"], *BY_DAY], *(f"A{n}:A{n + 1}" for n in range(2, 42, 2))),
        series(DAYS[:20], "n", "s"),
    ),
    "merged names": (
        merged([["store", "date", "sales"], *STORES], "A2:A21", "A22:A41"),
        series(DAYS[:20], "n", "s"),
    ),
    "late values": (
        csv(["date,sales"], [(at, "") for at in pd.date_range("2018", periods=2000)] + rows(DAYS, "%F")),
        known(DAYS),
    ),
    "more facts than rows": (
        csv(["Fact,Size"], [(f"fact {i}", i) for i in range(40)])
        + csv(["\ndate,value"], rows(DAYS[:3], "%F")),
        known(DAYS[:3]),
    ),
    "no heading at either end": (
        csv([",,a,b,c,"], [(*row, "") for row in rows(MONTHS, "%Y,%B", 3)]),
        series(MONTHS, *"abc"),
    ),
    "one named month": (csv(["Year,Month,Day,n"], rows(DAYS[:9], "%Y,%b,%-d")), known(DAYS[:9])),
    "overlapping seasons": (
        csv(
            ["SEAS YR TOTAL"],
            [("DJFMAMJJASONDJ"[i % 12 :][:3], at.year, i) for i, at in enumerate(MONTHS)],
            " ",
        ),
        known(MONTHS),
    ),
    "halves of years": (
        csv(["Year,Half,Price"], [(at.year, f"H{i % 2 + 1}", i) for i, at in enumerate(MONTHS[::6])]),
        known(MONTHS[::6]),
    ),
    "a month after a point": (csv(["Period,Jobs"], rows(MONTHS[2::3], "%Y.%m")), known(MONTHS[2::3])),
    "a quarter after a point": (
        csv(["Period,Jobs"], [(f"{at.year}.{at.quarter}", i) for i, at in enumerate(MONTHS[::3])]),
        known(MONTHS[::3]),
    ),
    "a logger's units and records": (
        csv(
            ["TIMESTAMP,RECORD,Batt,Air\nTS,RN,Volts,Deg C"],
            [(at, 400 + i, i, 5000 + i) for at, i in rows(HOURS, "%F %T")],
        ),
        series(HOURS, "Batt", "Air"),
    ),
    "units that all differ": (
        csv([",Prices,Rate\n,2015=100,in\xa0(%)"], rows(MONTHS, "%Y-%m", 2)),
        series(MONTHS, "Prices", "Rate"),
    ),
    "the hour on another clock": (
        csv(["start,OPR_HR,MW"], [(at, (at.hour + 17) % 24 + 1, i) for i, at in enumerate(HOURS)]),
        known(HOURS),
    ),
    "names after the times": (
        csv(
            ["Sum", *(f"{at:%b %Y}" for at in MONTHS[:9])],
            [(36 + n, *range(5000 * n, 5000 * n + 9), "ab"[n]) for n in (0, 1)],
        ),
        series(MONTHS[:9], "a", "b"),
    ),
    "a month's code beside its name": (
        csv(["Table,Zeit,Code,Label,Prices"], rows(MONTHS, "61111,%Y,MONAT%m,%B")),
        known(MONTHS),
    ),
    "months and minutes under one heading": (
        csv(["#YY MM DD hh mm WSPD"], rows(HOURS, "%Y %m %d %H 50"), " "),
        known([at.replace(minute=50) for at in HOURS]),
    ),
    "a code for missing": (csv(["date,T"], [*rows(DAYS[:-1], "%F"), (DAYS[-1], -999)]), known(DAYS[:-1])),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_gives_the_series_that_it_was_built_from(read, export):
    content, expected = EXPORTS[export]
    assert list(read(content).values()) == list(expected.values())
    assert len(expected) == 1 or list(read(content)) == list(expected)


@pytest.mark.parametrize("seed", range(4))
def test_numbers_that_only_have_the_range_of_a_time_stay_values(read, seed):
    rng = np.random.default_rng(seed)
    hours, years = rng.integers(0, 24, 300).tolist(), rng.integers(1990, 2020, 300).tolist()
    found = read(csv(["day,a,b"], zip(DAYS, hours, years, strict=False)))
    assert [[value for _, value in pairs] for pairs in found.values()] == [hours, years]
    assert list(read(csv(["a,b"], zip(hours, years, strict=True)))) == ["a", "b"]
    assert len(read(csv(["n"], [[2000 + i] for i in range(30)]))["f"]) == 30


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("level", "rise"), [(1800, 1), (40_000, 3)], ids=["years", "Excel dates"])
def test_measurements_that_rise_through_the_range_of_a_time_stay_values(read, seed, level, rise):
    rng = np.random.default_rng(seed)
    table = [(level + rise * i + rng.integers(4), name, i) for name in "abcd" for i in range(30)]
    assert len(read(csv(["count,shop,x"], table[::-1] if seed else table))) == 8


def test_zeros_before_the_time_are_a_series(read):
    assert list(read(csv(["rain,date,sun"], rows(DAYS, "0,%F")))) == ["rain", "sun"]
    assert list(read(csv(["sun,seats,date"], [(i + 5, 80, at) for at, i in rows(DAYS, "%F")]))) == [
        "sun",
        "seats",
    ]


@pytest.mark.parametrize("heading", ["qty", "Unit price", "order_count"])
def test_a_heading_of_amounts_keeps_a_constant_or_an_even_rise_as_values(read, heading):
    assert list(read(csv([f"{heading},date,sun"], rows(DAYS, "1,%F")))) == [heading, "sun"]
    rising = [(1990 + i, i % 7) for i in range(30)]
    assert list(read(csv([f"{heading},sun"], rising))) == [heading, "sun"]
    assert read(csv(["sales_year,sun"], rising))["f"][0][0].year == 1990


def test_a_frames_row_numbers_go_by_their_heading_but_a_files_temperature_is_read(read):
    frame = pd.DataFrame({"date": DAYS[:9], "t": np.sin(np.arange(9)), "sold": 5.0})
    assert set(Forecaster().update_frame(frame).series) == {"sold"}
    assert list(read(frame.to_csv(index=False))) == ["t", "sold"]


def test_parts_of_a_year_or_a_day_do_not_become_series_unasked(read):
    fiscal = [(f"{2000 + i // 12}/{i // 12 + 1:02}", f"{at:%B}", i) for i, at in enumerate(MONTHS[3:63])]
    content = csv(["Financial year,Month,n"], fiscal)
    with pytest.raises(
        FileError, match=r"--time-column 0 --series-column 0 --value-column n.*--series-column Month"
    ):
        read(content)
    assert read(content, time_column=["0"], series_column=["0"], value_column=["n"]) == known([None] * 60)
    assert len(read(content, series_column=["Month"])) == 12
    content = csv([], [(at.date(), *range(24 * day + 50, 24 * day + 74)) for day, at in enumerate(DAYS[:3])])
    with pytest.raises(FileError, match=r"each day has 24 values.*add a header.*--header-line 0"):
        read(content)
    assert read(csv(["day", *(f"{hour}:00" for hour in range(24))], []) + content) == known(HOURS, first=50)
    assert len(read(content, header_line=0)) == 24


def test_other_sheets_and_names_that_look_alike_are_pointed_out(tmp_path, capsys):
    book = Workbook()
    for row in [
        ("date", "series", "value"),
        ("2020-01-01", "north.", "1"),
        *((at, "North", str(i)) for at, i in rows(DAYS[:9], "%F")),
    ]:
        book.active.append(row)
    later = book.create_sheet("2025")
    later["A1"] = later["A2"] = 1
    book.save(tmp_path / "f.xlsx")
    note_reading(Table(tmp_path / "f.xlsx"))
    told = capsys.readouterr().err
    assert "the sheet 'Sheet' alone (--sheet reads another: '2025')" in told
    assert "'north.' and 'North' are separate series" in told


def test_a_series_of_years_is_kept_beside_one_of_months(read):
    table = [("y", *row) for row in rows(MONTHS[::12], "%Y")] + [("m", *row) for row in rows(MONTHS, "%Y-%m")]
    assert read(csv(["series,date,value"], table)) == known(MONTHS[::12], "y") | known(MONTHS, "m")


def test_the_first_of_several_tables_is_read_and_the_others_can_be(run, tmp_path):
    tables = (
        csv([f"Nth day,{name}"], [(f"{i:04}", n) for i in range(28)]) for name, n in (("a", 7), ("b", 9))
    )
    (tmp_path / "f.csv").write_text("\n# \n".join(tables))
    first, told = forecast(run, "f.csv", "--ahead", 1)
    assert "only the first table is read. For the next, give --header-line 32" in told
    second, _ = forecast(run, "f.csv", "--ahead", 1, "--header-line", 32)
    assert (first.forecast.tolist(), second.forecast.tolist()) == ([7], [9])


def orders():
    for number in range(120):
        at = f"{DAYS[number // 4]:%F} {number % 4 + 9}:15:00"
        yield f"#{1000 + number}", at, 5 + number % 2 * 10, at, 1, f"Item {number % 17}"
        yield f"#{1000 + number}", "", "", at, 1, f"Item {number % 13 + 20}"


def payments():
    rng = np.random.default_rng(0)
    return ((at.date(), f"Shop {n}", 10) for at in DAYS[:60] for n in rng.choice(20, 4, replace=False))


@pytest.mark.parametrize(
    "content",
    [
        csv(["Name,Paid at,Total,Created at,Quantity,Lineitem"], orders()),
        csv(["Date,Payee,Amount"], payments()),
    ],
    ids=["orders", "payments"],
)
def test_events_are_refused_with_flags_that_add_them_up(run, tmp_path, content):
    (tmp_path / "f.csv").write_text(content)
    told = run("forecast", "f.csv", status=1).stderr
    assert content.splitlines()[1].replace(",", " | ") in told
    flags = shlex.split(re.search(r"Add them up with --sum \w+ (.*), or name", told)[1])
    assert forecast(run, "f.csv", "--ahead", 1, "--sum", "1d", *flags)[0].forecast.tolist() == [40]


@pytest.mark.parametrize(
    ("content", "cause", "flags", "times"),
    [
        (
            csv(["time,G"], rows(HOURS, "%Y%m%d:%H%M")),
            "seems to hold times",
            {"time_format": "%Y%m%d:%H%M"},
            HOURS,
        ),
        (
            csv(["YearWeek,Cases"], rows(DAYS[2::7], "%G%V")),
            "--time-format",
            {"time_format": "%G%V"},
            DAYS[2::7],
        ),
        (
            csv(["Period,Sales"], [(f"{at.year}K{at.quarter}", i) for i, at in enumerate(MONTHS[::3])]),
            "seems to hold times",
            {"time_format": "%YK%q"},
            MONTHS[::3],
        ),
        (
            csv(["År,Månad,Antal"], rows(MONTHS, "%Y,%-m")),
            "part of the time, or name the series. For the first, give --time-column 'År' --time-column",
            {"time_column": ["År", "Månad"]},
            MONTHS,
        ),
        (
            csv(["Anno,Trimestre,n"], [(at.year, at.quarter, i) for i, at in enumerate(MONTHS[::3])]),
            "give --time-column Anno --time-column Trimestre",
            {"time_column": ["Anno", "Trimestre"]},
            MONTHS[::3],
        ),
        (
            csv(["År,Vecka,n"], rows(WEEKS, "%G,%-V")),
            "part of the time",
            {"time_column": ["År", "Vecka"]},
            WEEKS,
        ),
        (
            csv(["Dag,Kwartier,n"], [(DAYS[i // 96].date(), i % 96 + 1, i) for i in range(480)]),
            "part of the time",
            {"time_column": ["Dag", "Kwartier"]},
            pd.date_range(DAYS[0], periods=480, freq="15min"),
        ),
        (
            csv(["who", *(f"m{at:%Y_%m}x" for at in MONTHS)], [["f", *range(240)]]),
            "run across line 1",
            {"time_format": "m%Y_%mx"},
            MONTHS,
        ),
        (
            "A note.\n" * 300 + csv(["when,load"], rows(HOURS, "%F %T")),
            "--header-line",
            {"header_line": 301},
            HOURS,
        ),
        (
            csv(["Date,a,,Day,b"], [(at, 1, "", DAYS[i], i) for i, at in enumerate(DAYS[20:])]),
            "second table .* --time-column Day --value-column b",
            {"time_column": ["Day"], "value_column": ["b"]},
            DAYS[:-20],
        ),
    ],
    ids=range(10),
)
def test_an_unclear_table_is_refused_and_flags_read_it(read, content, cause, flags, times):
    with pytest.raises(FileError, match=rf"(?s)({cause}).*The first rows"):
        read(content)
    assert read(content, **flags) == known(times)


def test_flags_can_say_that_there_is_no_header_or_no_time(read):
    assert read("Sales\n" + csv([], rows(DAYS, "%F")), header_line=0) == known(DAYS)
    assert read(csv(["date,n"], rows(DAYS, "%F")), time_column=["0"]) == known([None] * len(DAYS))


def test_what_is_lost_is_counted_in_values(run, tmp_path):
    table = [("a", *["<1"] * 3, *range(37)), ("b", "", *range(39))]
    (tmp_path / "f.csv").write_text(csv(["who", *(at.date() for at in DAYS[:40])], table))
    told = forecast(run, "f.csv", "--ahead", 1)[1]
    assert "bad_value: 3 values. Line 2: value '<1'" in told
    assert "skipped 1 missing value, on line 3" in told


@pytest.mark.parametrize(
    "table",
    [
        [(at, "<1" if i % 3 else i) for i, at in enumerate(DAYS[:30])],
        [(at.replace(year=2190) if i % 3 else at, i) for i, at in enumerate(DAYS[:30])],
    ],
    ids=["bad values", "future times"],
)
def test_a_run_that_loses_most_of_a_file_fails(run, tmp_path, table):
    (tmp_path / "f.csv").write_text(csv(["ts,value"], table))
    assert re.search("20 (of the 30|rows)", run("forecast", "f.csv", status=1).stderr)


def test_endless_blanks_are_refused_but_a_sheets_empty_rows_are_not(read, monkeypatch):
    table = csv(["date,n"], rows(DAYS, "%F")).encode()
    assert read(gzip.compress(b"\n" * 200_000 + table + b",\r\n" * 2**20, 1)) == known(DAYS)
    monkeypatch.setattr("aftercast.files.formats.lines.MAX_BLANKS", 2**21)
    with pytest.raises(FileError, match="blank lines take more than 2,097,152 characters"):
        read(gzip.compress(table + b"\n" * 2**22, 1) + b"not even gzip, and never reached")


def test_a_count_that_starts_among_the_years_and_leaves_them_stays_a_value(read):
    assert list(read(csv(["x,members"], [(i % 7, 1990 + i) for i in range(300)]))) == ["x", "members"]


@pytest.mark.parametrize("spelling", ["%d.%m.%Y", "%Y%m%d"])
def test_a_count_among_the_years_does_not_displace_dates(read, spelling):
    table = [(i % 7, 2000 + i, f"{at:{spelling}}", shop) for i, at in enumerate(DAYS[:12]) for shop in "ab"]
    assert [at for at, _ in read(csv(["x,members,when,shop"], table))["a/x"]] == DAYS[:12]


def test_a_count_and_twelve_numbered_shops_do_not_displace_dates(read):
    table = [(at.date(), shop, 2000 + i, i % 7) for i, at in enumerate(DAYS[:12]) for shop in range(1, 13)]
    assert [at for at, _ in read(csv([], table))["1/column 4"]] == DAYS[:12]


def test_a_first_row_that_lacks_a_cell_is_no_header(read):
    content = "  mean 1.50 0.25 0.75\n" + csv([], [(i, "mean", i / 8, 0.5, i / 4) for i in range(1, 20)], " ")
    with pytest.raises(FileError, match=r"no header and no dates. Give --value-column"):
        read(content)


def test_a_second_table_may_have_a_heading_of_two_lines(read):
    tables = (csv([f"Nth day,{name}"], [(f"{i:04}", i) for i in range(28)]) for name in ("a", '"b\nc"'))
    assert read("\n# \n".join(tables)) == known([None] * 28)


def test_the_flags_for_events_with_several_columns_of_words_work_at_once(run, tmp_path):
    table = [(at.date(), "ab"[i % 2], "Card", 10 + n) for i, at in enumerate(DAYS[:30]) for n in range(3)]
    (tmp_path / "f.csv").write_text(csv(["Date,Payee,Kind,Amount"], table))
    told = run("forecast", "f.csv", status=1).stderr
    flags = shlex.split(re.search(r"add them up with (.*), or another", told)[1])
    assert forecast(run, "f.csv", "--ahead", 1, *flags)[0].forecast.tolist() == [33]


def test_months_that_run_over_the_turn_of_a_year_need_both_years(read):
    def grid(label):
        years = [(label(2000 + n), *range(12 * n, 12 * n + 12)) for n in range(5)]
        return csv(["Year", *(f"{at:%b}" for at in MONTHS[3:15])], years)

    with pytest.raises(FileError, match=r"f.csv: its months start with 'Apr'.*as in 2000/2001"):
        read(grid(str))
    assert read(grid(lambda year: f"{year}/{year + 1}")) == known(MONTHS[3:63])
    assert read(grid(lambda year: f"{year}-{year % 100 + 1:02}")) == known(MONTHS[3:63])


def test_repeated_times_point_to_a_last_column_of_numbers_that_may_name_series(read):
    content = csv(["date,n,line"], [(at, i + 5000 * n, n) for n in (0, 1) for at, i in rows(DAYS, "%F")])
    with pytest.raises(FileError, match="a column of numbers names the series, give it with --series-column"):
        read(content)
    assert read(content, series_column=["line"]) == series(DAYS, "0", "1")
