"""`aftercast forecast`, run as a user runs it. Numbers are those of an engine that is fed directly."""

import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
from rich.console import Console

from aftercast.cli.outlook_table import print_outlooks
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import Request
from aftercast.outlook.result import OutlookColumns
from tests.driving import make_batch, make_engine, seasonal_series


def rows(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def test_the_file_holds_the_engines_outlook_in_the_shortest_text_with_or_without_a_report(
    aftercast, tmp_path
):
    times = {
        "daily": pd.date_range("2024-01-01", periods=200, freq="D").delete([50, 51, 190]),
        "monthly": pd.date_range("2019-01-31", periods=60, freq="ME"),
    }
    frames = [
        pd.DataFrame({"series": name, "ts": ts, "value": seasonal_series(len(ts), 7)})
        for name, ts in times.items()
    ]
    pd.concat(frames).to_csv(tmp_path / "in.csv", index=False)
    command = ("forecast", "in.csv", "--ahead", "90d", "--quantiles", "0.9,0.15", "--out")
    text = aftercast(*command, "-").stdout
    assert text.startswith("series,ts,step,forecast,lower,upper,q0.9,q0.15,mean\n")
    for frame, steps, freq in zip(frames, (90, 3), ("D", "ME"), strict=True):
        name, engine = frame.series[0], make_engine()
        engine.process(make_batch(frame.value, series=name, ts=[t.timestamp() for t in frame.ts]))
        outlook = compute_outlook(engine.copy_of(name), Request(steps, (0.9, 0.15)))
        numbers = np.array(
            [outlook.forecast, outlook.lower, outlook.upper, *outlook.quantiles.values(), outlook.mean]
        ).T
        dates = pd.date_range(frame.ts.max(), periods=steps + 1, freq=freq).strftime("%Y-%m-%dT%H:%M:%SZ")
        assert [list(row.values()) for row in rows(text) if row["series"] == name] == [
            [name, dates[step], str(step), *map(repr, cells)]
            for step, cells in enumerate(numbers.tolist(), 1)
        ]
    assert aftercast(*command, "out.csv", "--report", "out.html").stdout == ""
    assert (tmp_path / "out.csv").read_text() == text
    assert '"q0.15":[' in (tmp_path / "out.html").read_text()


def test_a_series_without_an_outlook_is_named_and_costs_the_others_nothing(aftercast, tmp_path):
    text = "series,ts,value\nuntimed,,1\nuntimed,,2\nwords,2024-01-01,abc\nblank,2024-01-01,NA\n"
    text += "".join(f"fast,2024-01-01T00:00:0{i},1\ngood,2024-01-0{i},{i}\n" for i in range(1, 9))
    done = aftercast(
        "forecast", "-", "--ahead", "2d", "--out", "-", "--report", "r.html", stdin=text, status=1
    )
    assert [(row["series"], row["ts"][:10]) for row in rows(done.stdout)] == [
        ("good", "2024-01-09"),
        ("good", "2024-01-10"),
    ]
    assert "'untimed': ahead: 2d is a duration, but the series' step is not known" in done.stderr
    assert "'fast': ahead: 2d is 172,800 steps of 1s" in done.stderr
    assert "'words', 'blank': no usable rows" in done.stderr
    assert (tmp_path / "r.html").exists()


def test_the_default_distance_follows_the_season_and_an_unknown_time_is_empty(aftercast):
    text = "value\n" + "\n".join(str(i % 20) for i in range(200))
    found = rows(aftercast("forecast", "-", "--season", 20, "--out", "-", stdin=text).stdout)
    assert [(row["ts"], row["step"]) for row in found] == [("", str(step)) for step in range(1, 41)]


def test_times_within_a_second_are_all_spelt_alike(aftercast):
    text = "ts,value\n" + "".join(f"{1_700_000_000_000 + 500 * i},{i}\n" for i in range(10))
    found = rows(aftercast("forecast", "-", "--ahead", "1s", "--out", "-", stdin=text).stdout)
    assert [row["ts"] for row in found] == ["2023-11-14T22:13:25.000Z", "2023-11-14T22:13:25.500Z"]


def test_the_table_is_bounded_and_names_stay_text_there_and_in_spreadsheets(aftercast):
    names = ["=1+1", 'a,"b', "[bold]", "\x1b[31m", *(f"s{i}" for i in range(8))]
    text = io.StringIO()
    csv.writer(text).writerows([("series", "value"), *((name, i % 3) for name in names for i in range(9))])
    printed = aftercast("forecast", "-", "--ahead", 500, stdin=text.getvalue()).stdout
    assert re.findall(r"^s5 +- +(\d+)", printed, re.M) == ["1", "2", "3", "4", "5", "500"]
    assert "s6" not in printed
    assert "every step of 12 series" in printed
    assert {"=1+1", "[bold]", r"\x1b[31m"} <= set(printed.split())
    saved = aftercast("forecast", "-", "--ahead", 1, "--out", "-", stdin=text.getvalue()).stdout
    assert [row["series"] for row in rows(saved)] == ["'=1+1", *names[1:]]


@pytest.mark.parametrize("name", ["cpu", "a_very_long_name_" * 3])
def test_a_narrow_terminal_loses_quantiles_and_no_digits(name):
    x, console = np.array([123.45]), Console(width=80, file=io.StringIO())
    quantiles = {k / 10: x for k in range(1, 10)}
    print_outlooks(
        [OutlookColumns(name, np.array([3_600_000.0]), x, x, x, 0.95, quantiles, np.ones(1, int), x)], console
    )
    printed = console.file.getvalue()
    kept = printed.count("q0.")
    assert re.search(rf"1970-01-01 01:00 +1( +123\.45){{{3 + kept}}}\n", printed)
    assert kept >= 2
    assert f"no room for {10 - kept} more columns" in printed


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["absent.csv", "--ahead", "soon"], 2, "--ahead: expected a whole number of steps, or a duration"),
        (["absent.csv", "--ahead", "10081"], 2, "--ahead: expected from 1 to 10,080 steps"),
        (["absent.csv", "--quantiles", "10,90"], 2, "--quantiles: expected levels from 0.01 to 0.99"),
        (["in.csv", "--out", "./in.csv"], 2, "would overwrite the input"),
        (["absent.csv", "--out", "."], 1, "cannot write .: it is a directory"),
        (["in.csv", "--out", "old.csv"], 1, "no usable rows"),
    ],
)
def test_a_run_that_cannot_work_says_why_and_changes_no_file(aftercast, tmp_path, arguments, status, message):
    for name in ("in.csv", "old.csv"):
        (tmp_path / name).write_text("value\nabc\n")
    assert message in aftercast("forecast", *arguments, status=status).stderr
    assert {path.read_text() for path in tmp_path.glob("*.csv")} == {"value\nabc\n"}


def test_an_odd_last_value_is_named_and_until_leaves_it_out(aftercast, tmp_path):
    months = pd.date_range("2022-01-01", periods=42, freq="MS")
    frame = pd.DataFrame({"ts": months, "sound": seasonal_series(42, 12), "cut": seasonal_series(42, 12, 1)})
    frame.loc[41, "cut"] *= 0.3
    frame.to_csv(tmp_path / "in.csv", index=False)
    frame[:-1].to_csv(tmp_path / "shorter.csv", index=False)
    warned = aftercast("forecast", "in.csv").stderr
    assert "warning: the last value of 1 series is odd" in warned
    until = re.search(r"'cut': [\d.]+ is far below .*--until (\S+) leaves it out", warned)[1]
    for command in ("forecast", "backtest"):
        cut = aftercast(command, "in.csv", "--until", until, "--out", "-")
        assert cut.stdout == aftercast(command, "shorter.csv", "--out", "-").stdout
        assert "--until leaves out 2 of 84 values" in cut.stderr
        assert "odd" not in cut.stderr


def test_until_is_on_the_series_own_clock_unless_it_has_an_offset(aftercast, tmp_path):
    hours = pd.date_range("2025-01-01", periods=30, freq="h", tz="UTC")
    pd.DataFrame({"ts": hours, "value": seasonal_series(30, 24)}).to_csv(tmp_path / "in.csv", index=False)
    for until, left_out in (("2025-01-02", 15), ("2025-01-02T00:00Z", 6)):
        done = aftercast("forecast", "in.csv", "--timezone", "Asia/Tokyo", "--until", until)
        assert f"leaves out {left_out} of 30" in done.stderr


@pytest.mark.parametrize(
    ("text", "until", "status", "message"),
    [
        ("ts,value\n2025-01-01,1\n2025-01-02,2\n", "June", 2, "--until 'June' "),
        ("ts,value\n2025-01-01,1\n2025-01-02,2\n", "2024-01", 1, "no value before 2024-01-01T00:00:00"),
        ("value\n1\n2\n", "2025-01-01", 1, "--until needs times"),
    ],
)
def test_an_until_that_cannot_be_honoured_is_refused(aftercast, text, until, status, message):
    assert message in aftercast("forecast", "-", "--until", until, stdin=text, status=status).stderr


def test_a_period_that_was_found_is_named(aftercast, tmp_path):
    hours = pd.date_range("2025-01-01", periods=200, freq="h")
    pd.DataFrame({"ts": hours, "value": seasonal_series(200, 5)}).to_csv(tmp_path / "in.csv", index=False)
    assert "Found in 'in': a period of 5 steps (5h)." in aftercast("forecast", "in.csv").stderr
    assert '"season":5,"period":5,"period_span":"5h"' in aftercast("backtest", "in.csv", "--json").stdout
    assert "Found" not in aftercast("forecast", "in.csv", "--season", "24").stderr
