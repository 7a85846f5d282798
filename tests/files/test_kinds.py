"""Other tools' exports. Each file is built here from known values, which its reading must give back."""

import bz2
import io
import json
import lzma
import zipfile
from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from aftercast.files import FileError
from aftercast.files.table import Table
from tests.files.building import DAYS, HOURS, START, csv, known, workbook


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return file.getvalue()


LATER = [at + timedelta(seconds=7 + 11 * index % 5) for index, at in enumerate(HOURS)]
TWO = known(HOURS, "a") | known(LATER, "b", 5000)
TWO_ROWS = [(name, value, at) for name, pairs in TWO.items() for at, value in pairs]


@pytest.mark.parametrize("heading", ["entity_id", "Raum"])
@pytest.mark.parametrize("order", [lambda row: 0, lambda row: row[2], lambda row: -row[2].timestamp()])
def test_sensors_whose_times_never_meet_are_told_apart(read, heading, order):
    assert read(csv([heading, "state", "last_changed"], sorted(TWO_ROWS, key=order))) == TWO


def test_sensors_of_one_level_are_told_apart_by_their_steady_steps(read):
    both = known(HOURS, "a") | known([at + timedelta(minutes=7) for at in HOURS], "b")
    rows = sorted((at, name, value) for name, pairs in both.items() for at, value in pairs)
    assert read(csv(["when", "where", "level"], rows)) == both


@pytest.mark.parametrize(
    ("heading", "word"),
    [
        ("Wochentag", lambda at: f"{at:%A}"),
        ("Source", lambda at: "Estimated" if at.day % 7 == 3 else "Real"),
        ("Sky", lambda at: ["sun", "rain", "fog"][at.toordinal() ** 2 % 11 % 3]),
        ("Phase", lambda at: f"{at:%Y}-H{at.month // 7 + 1}x"),
    ],
)
def test_a_column_that_only_describes_the_rows_does_not_split_the_series(read, heading, word):
    assert read(csv(["date", heading, "sold"], [(at, word(at), i) for i, at in enumerate(DAYS)])) == known(
        DAYS
    )


def test_an_export_of_entities_may_begin_with_a_switch_and_have_them_one_after_another(tmp_path):
    rows = [("door", ["on", "off"][i % 2], at) for i, at in enumerate(DAYS[:300])]
    rows += [("ab"[i // 60], i, at) for i, at in enumerate(DAYS[300:])]
    (tmp_path / "f.csv").write_text(csv(["entity_id", "state", "last_changed"], rows))
    assert Table(tmp_path / "f.csv").sizes == {"door": 0, "a": 60, "b": 60}


def test_row_numbers_are_not_forecast_and_epoch_times_are_found_in_any_column(read):
    rows = [(i + 1, i, 1_705_104_000 + 3600 * i) for i in range(72)]
    assert read(csv(["instant", "load", "clock"], rows)) == known(HOURS)


def test_names_without_times_are_found_too(read):
    rows = [(town, first + step) for town, first in (("Oslo", 0), ("Rome", 100)) for step in range(20)]
    assert read(csv(["town", "temp"], rows)) == known([None] * 20, "Oslo") | known([None] * 20, "Rome", 100)


def influx():
    header = ",result,table,_start,_stop,_time,_value,_field,_measurement,region\n"
    text = "#group,false,false,true,true,false,false,true,true,true\n#default,_result,,,,,,,,\n"
    for table, (field, region) in enumerate((f, r) for f in ("idle", "user") for r in ("eu", "us")):
        rows = (
            f",,{table},{START},{HOURS[-1]},{at},{table + i},{field},cpu,{region}\n"
            for i, at in enumerate(HOURS)
        )
        text += header + "".join(rows) + "\n"
    return text


def test_an_influxdb_export_has_a_series_for_each_field_and_tag(read):
    names = ["idle/eu", "idle/us", "user/eu", "user/us"]
    assert read(influx()) == {name: known(HOURS, first=i)["f"] for i, name in enumerate(names)}


def test_flags_that_would_drop_rows_are_refused_with_flags_that_do_not(read):
    with pytest.raises(FileError, match=r"50% of the rows.*give --series-column 8 --series-column 10,"):
        read(influx(), series_column=["_field"])
    assert read(influx(), series_column=["8", "10"]) == read(influx())


def test_numbers_can_name_series(read):
    rows = [(dept, at, dept + i + 0.5) for dept in (1, 2, 3) for i, at in enumerate(DAYS[:30])]
    found = read(csv(["Dept", "Date", "Weekly_Sales"], rows))
    assert found == {str(dept): known(DAYS[:30], first=dept + 0.5)["f"] for dept in (1, 2, 3)}


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Meter", 17),
        ("MPAN", 1200034),
        ("Contract", "000123"),
        ("Ref", 88123456),
        ("lat", 51.5),
        ("user_id", 4),
    ],
)
def test_an_identifier_is_not_forecast(read, heading, cell):
    assert read(csv([heading, "time", "kWh"], [(cell, at, i) for i, at in enumerate(HOURS)])) == known(HOURS)


@pytest.mark.parametrize(
    "header",
    [[f"V{i}" for i in range(1, 32)], ["id", *(f"d_{i}" for i in range(1, 31))], ["", *range(30)], []],
)
def test_a_row_for_each_series(read, header):
    rows = [["H1", *[7] * 30], ["H2", *range(100, 120), *[""] * 10], ["H3", *range(30)]]
    assert read(csv(header, rows)) == {"H1": [(None, 7)] * 30} | known([None] * 20, "H2", 100) | known(
        [None] * 30, "H3"
    )


def test_numbered_columns_beside_times_or_steps_are_a_series_each(read):
    header = [f"s{i}" for i in range(1, 25)]
    assert list(read(csv(["date", *header], [(at, *range(24)) for at in DAYS[:3]]))) == header
    assert list(read(csv(["label", *header], [(f"Week {i}", *range(24)) for i in range(5)]))) == header


@pytest.mark.parametrize(
    "heading",
    [
        lambda h: f"{h:02}:00-{h + 1:02}:00",
        lambda h: f"{h}:00",
        lambda h: f"{time(h):%I %p}",
        lambda h: f"H{h + 1}",
        lambda h: f"Hour {h}",
        lambda h: h + 1,
    ],
)
def test_a_grid_of_days_by_hours_is_one_series(read, heading):
    rows = [(f"{at:%d/%m/%Y}", *range(24 * day, 24 * day + 24), 9999) for day, at in enumerate(DAYS[:3])]
    assert read(csv(["Day", *map(heading, range(24)), "Total"], rows)) == known(HOURS)


def test_other_grids(read):
    hours_by_days = [(f"{h:02}:00", h, 24 + h, 48 + h) for h in range(24)]
    assert read(csv(["", *(at.date() for at in DAYS[:3])], hours_by_days)) == known(HOURS)
    sheet = [
        ["Date", *map(time, range(24))],
        *([at, *range(24 * d, 24 * d + 24)] for d, at in enumerate(DAYS[:3])),
    ]
    assert read(workbook(sheet)) == known(HOURS)
    meters = [(m, at.date(), *range(24 * d, 24 * d + 24)) for m in (7, 8) for d, at in enumerate(DAYS[:3])]
    ends = [f"{h % 24}:00" for h in range(1, 25)]
    ended = [at + timedelta(hours=1) for at in HOURS]
    assert read(csv(["Customer", "date", *ends], meters)) == known(ended, "7") | known(ended, "8")
    months = [(2023, 2, *range(28), "", "", ""), (2023, 3, *range(28, 59))]
    assert read(csv(["Year", "Month", *range(1, 32)], months)) == known(pd.date_range("2023-02", periods=59))
    quarters = csv(["", "Q1", "Q2", "Q3", "Q4"], [(2020, 0, 1, 2, 3), (2021, 4, 5, 6, 7)])
    assert read(quarters) == known(pd.date_range("2020", periods=8, freq="QS"))


@pytest.mark.parametrize(
    ("header", "spelling", "times"),
    [
        ("YEAR,DOY", "%Y,%j", DAYS),
        ("year,day", "%Y,%-j", DAYS),
        ("YEAR,MO,DY,HR", "%Y,%-m,%-d,%-H", HOURS),
        ("Day,Month,Year", "%-d,%b,%Y", DAYS),
        ("Year,DOY,Hour", "%Y,%-j,%-H", HOURS),
        ("Year,Week", "%G,%-V", [at + timedelta(days=2) for at in DAYS[::7]]),
        ("Date,Hour", "%Y%m%d,%-H", HOURS),
        ("Date,Time", "%F,%H%M", HOURS),
        ("Year,Månad,Day", "%Y,%-m,%-d", DAYS),
        ("Date,Interval", "%d.%m.%Y,%H:00 - %H:59", HOURS),
        ("When", "%Y-%j", DAYS),
        ("date", "%Y%j", DAYS),
        ("Year,Period", "%Y,M%m", pd.date_range("2020", periods=30, freq="MS")),
    ],
)
def test_a_time_in_parts(read, header, spelling, times):
    assert read(csv([header, "T2M"], [(f"{at:{spelling}}", i) for i, at in enumerate(times)])) == known(times)


def test_flags_read_a_day_of_the_year_and_a_days_numbered_periods_are_times(read):
    rows = [(f"{at:%Y,%-j}", i) for i, at in enumerate(DAYS)]
    assert read(csv(["a,b,c"], rows), time_column=["a", "b"]) == known(DAYS)
    halves = pd.date_range(START, periods=240, freq="30min")
    rows = [(at.date(), i % 48 + 1, i) for i, at in enumerate(halves)]
    assert read(csv(["SETTLEMENT_DATE", "SETTLEMENT_PERIOD", "ND"], rows)) == known(halves)


@pytest.mark.parametrize(
    ("spelling", "times"),
    [
        ("{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}", HOURS),
        ("{0:%d/%m/%Y %H:%M:%S} - {1:%d/%m/%Y %H:%M:%S} (CET)", HOURS),
        ("{0:%Y-%m-%d %H:%M}-{1:%H:%M}", HOURS),
        ("{0:%Y-%m-%d %H:%M} – {1:%H:%M}", HOURS),
        ("{0:%Y-%m-%dT%H:%M}Z/{1:%Y-%m-%dT%H:%M}Z", HOURS),
        ("{0:%Y-%m-%d}/{1:%Y-%m-%d}", DAYS[::7]),
        ("{0:%m/%d/%Y} to {1:%m/%d/%Y}", DAYS[::7]),
        ('"{0:%b %d} - {1:%b %d, %Y}"', DAYS[::7]),
        ("{0:%Y}/{1:%y}", [datetime(year, 1, 1) for year in range(1995, 2020)]),
        ("{0:%Y}-{1:%y}", [datetime(year, 1, 1) for year in range(2005, 2020)]),
    ],
)
def test_a_range_of_times_stands_for_its_start(read, spelling, times):
    rows = [(spelling.format(*times[i : i + 2]), i) for i in range(len(times) - 1)]
    assert read(csv(["MTU", "Load"], rows)) == known(times[:-1])


def test_an_offset_is_not_taken_for_a_range(read):
    rows = [(f"{at - timedelta(hours=5):%Y-%m-%d %H:%M}-05:00", i) for i, at in enumerate(HOURS)]
    assert read(csv(["ts", "value"], rows)) == known(HOURS)


@pytest.mark.parametrize(
    ("heading", "cells", "numbers"),
    [
        ("x", ["11.40 °C", "-2 °C"], [11.4, -2]),
        ("x", ["800", "1.05 K", "2.3 Mil"], [800, 1050, 2.3e6]),
        ("x", ["1.05 K", "2 K"], [1050, 2000]),
        ("Temperature", ["293.1 K", "290 K"], [293.1, 290]),
        ("x", ["850 ms", "12 ms"], [850, 12]),
        ("x", ["850 ms", "1.2 s", "2 mins"], [0.85, 1.2, 120]),
        ("x", ["512 MiB", "1.5 GiB", "0 B"], [2**29, 1.5 * 2**30, 0]),
        ("x", ["800 W", "1.2 kW"], [800, 1200]),
        ("x", ["950 req/s", "1.05K req/s"], [950, 1050]),
        ("x", ["$55K", "$900.5M", "$1.2B"], [55e3, 900.5e6, 1.2e9]),
        ("x", ["3 parcels", "14 parcels"], [3, 14]),
        ("x", ["1,5 kWh", "2,25 kWh"], [1.5, 2.25]),
    ],
)
def test_units_are_dropped_or_converted(read, heading, cells, numbers):
    found = read(csv(["Time", heading], zip(HOURS, cells, strict=False), ";"))
    assert [value for _, value in found["f"]] == numbers


def test_each_series_may_have_its_own_unit_but_only_one(read):
    rows = [
        (at, name, f"{i} {unit}") for i, at in enumerate(HOURS) for name, unit in (("t", "°C"), ("p", "hPa"))
    ]
    assert read(csv(["time", "sensor", "reading"], rows)) == known(HOURS, "t") | known(HOURS, "p")
    with pytest.raises(FileError, match="line 3: 'f' has numbers in '°F' and in '°C'"):
        read(csv(["time", "reading"], zip(HOURS, ["1 °C", "2 °F"], strict=False)))


def test_dates_above_the_header_are_not_the_table(read):
    above = [
        ["General data"],
        [],
        ["Site", "X1"],
        ["From", START],
        ["To", HOURS[-1]],
        ["Interval", "15 min"],
        [],
    ]
    rows = [["000001234", f"{at:%Y/%m/%d}", f"{at:%H:%M}", i, "Real"] for i, at in enumerate(HOURS)]
    table = [*above, ["Meter", "Date", "Hour", "Use (kW)", "State"], *rows]
    assert read(workbook(table)) == read(csv([], table)) == known(HOURS)


def test_an_answer_of_prometheus_has_a_series_for_each_label_set(read):
    values = [[(at - datetime(1970, 1, 1)).total_seconds(), str(i)] for i, at in enumerate(HOURS)]
    result = [
        {"metric": {"job": 'a"b', "__name__": "up"}, "values": [*values, [2e9, "NaN"], [3e9, "+Inf"]]},
        {"metric": {}, "values": values},
    ]
    answer = {"status": "success", "data": {"resultType": "matrix", "result": result}}
    expected = known(HOURS, 'up{job="a\\"b"}') | known(HOURS, "value")
    assert read(json.dumps(answer)) == read(json.dumps(answer, indent=2)) == expected


FRAME = pd.DataFrame({"when": HOURS, "load": np.arange(72.0)})
TEXT = FRAME.to_csv(index=False)
COLUMNS = FRAME.astype({"when": str}).to_dict("list")


@pytest.mark.parametrize(
    "content",
    [
        FRAME.to_parquet(),
        FRAME.set_index("when").tz_localize("UTC").tz_convert("Asia/Tokyo").to_parquet(),
        FRAME.set_index("when").rename_axis(None).to_period("h").astype("float32").to_parquet(),
        zipped(f_csv=TEXT, README_txt="1,2"),
        zipped(f_parquet=FRAME.to_parquet()),
        zipped(f_xlsx=workbook([["when", "load"], *zip(HOURS, range(72), strict=True)])),
        bz2.compress(TEXT.encode()),
        lzma.compress(TEXT.encode()),
        json.dumps({"latitude": 52.5, "hourly": COLUMNS}),
        json.dumps({"data": json.loads(FRAME.to_json(orient="records", date_format="iso"))}, indent=1),
        FRAME.to_json(orient="split", date_format="iso"),
    ],
    ids=range(11),
)
def test_containers(read, content):
    assert read(content) == known(HOURS)


def test_a_heading_may_appear_twice(read):
    rows = [(at, i, at, 9 + i) for i, at in enumerate(HOURS)]
    assert read(csv(["Time", "cpu", "Time", "cpu"], rows)) == known(HOURS, "cpu (column 2)") | known(
        HOURS, "cpu (column 4)", 9
    )
    shifted = csv(
        ["Time", "a", "Time", "b"],
        [(at, i, later, 9 + i) for i, (at, later) in enumerate(zip(HOURS, LATER, strict=True))],
    )
    with pytest.raises(FileError, match=r"'Time' appears twice, as columns 1 and 3.*--time-column 1"):
        read(shifted)
    assert read(shifted, time_column=["3"], value_column=["b"]) == known(LATER, first=9)


def far_cell():
    book, file = Workbook(), io.BytesIO()
    book.active["A1"] = book.active["ZZ120000"] = 1
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            csv(["date", "amount"], [(DAYS[i // 3], i + 0.5) for i in range(30)]),
            r"lines 2 and 3.*67%.*--sum 1d",
        ),
        (
            csv(["date", "n"], [(at, i if i % 2 else "<5") for i, at in enumerate(DAYS)]),
            "210 of the 420 values.*'<5' on line 2",
        ),
        (
            csv(["date", "n"], [(at if i < 250 else f"week {i}", i) for i, at in enumerate(DAYS)]),
            "170 of the 420 times",
        ),
        (csv(["date", *"abcde"], [(START, 1, 2, 3, 4, 5)]), "each of its 5 series has a single value"),
        (zipped(a_csv=TEXT, b_csv=TEXT), "zip archive of 'a.csv', 'b.csv'; name one with --sheet"),
        (FRAME.to_parquet()[:-20], "not a sound Parquet file"),
        (
            '{"status": "error", "errorType": "bad_data", "error": "parse error"}',
            "error from Prometheus: parse error",
        ),
        ('{\n"a": {"b": 1}}', "holds no list of objects"),
        ("1," * 100_000 + "1", "100,001 columns, and the limit is 100,000"),
        (far_cell(), "needs over 2 GiB"),
    ],
    ids=range(10),
)
def test_a_reading_that_would_lose_much_stops_with_its_cause(read, content, message):
    with pytest.raises(FileError, match=message):
        read(content)


def test_a_file_of_an_archive_can_be_named(read):
    assert read(zipped(a_csv="x\n1", b_csv=TEXT), sheet="b.csv") == known(HOURS, "b")


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("seed", range(3))
def test_chunks_and_sorted_runs_of_any_size_give_the_same_lines_and_entries(
    tmp_path, monkeypatch, ending, seed
):
    rng, lines, expected = np.random.default_rng(seed), ["series,ts,value"], []
    for step in rng.permutation(600).tolist():
        name = rng.choice(["a", "b", "c,d", f"e{ending}f"], p=[0.45, 0.45, 0.08, 0.02])
        lines += [["", "# note", ",,"][step % 3]] * (rng.random() < 0.03)
        line = ending.join(lines).count(ending) + 2
        lines.append(f'"{name}",{10**9 + step // 2},{step}')
        expected.append(
            (line, [b"series", name.encode(), b"ts", b"%d" % (10**9 + step // 2), b"value", b"%d" % step])
        )
    (tmp_path / "f.csv").write_bytes(ending.join(lines).encode())
    monkeypatch.setattr("aftercast.files.formats.lines._CHUNK_BYTES", int(rng.integers(50, 400)))
    monkeypatch.setattr("aftercast.files.order.RUN_ROWS", 70)
    monkeypatch.setattr("aftercast.files.order.MERGED_ROWS", 9)
    assert list(Table(tmp_path / "f.csv", whole=lambda _: False)) == sorted(
        expected, key=lambda one: one[1][3]
    )
