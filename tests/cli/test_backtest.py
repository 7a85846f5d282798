"""`aftercast backtest`, run as a user runs it."""

import csv
import io
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.servers import COMMAND, environment


def rows(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def test_the_score_table_agrees_with_the_output_file(aftercast, tmp_path):
    values = np.random.default_rng(1).normal(size=2500).cumsum()
    (tmp_path / "walk.csv").write_text("value\n" + "\n".join(map(repr, values.tolist())))
    printed = aftercast("backtest", "walk.csv", "--out", "out.csv").stdout
    out = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    assert out["value"].tolist() == values.tolist()

    errors = values[1:] - out["forecast"][:-1]
    lower, upper = out["lower"][:-1], out["upper"][:-1]
    inside = ((lower <= values[1:]) & (values[1:] <= upper))[~np.isnan(lower)]
    (line,) = [line for line in printed.splitlines() if line.startswith("walk")]
    _, count, mae, rmse, mase, coverage = line.split()
    assert count == "2,500"
    assert float(mae) == pytest.approx(np.abs(errors).mean(), rel=1e-4)
    assert float(rmse) == pytest.approx(np.sqrt((errors**2).mean()), rel=1e-4)
    assert float(mase) == pytest.approx(np.abs(errors).mean() / np.abs(np.diff(values)).mean(), abs=0.005)
    assert coverage == f"{inside.mean():.1%}"


def keys_of(node):
    if isinstance(node, dict):
        return set(node).union(*map(keys_of, node.values()))
    return set().union(*map(keys_of, node)) if isinstance(node, list) else set()


def test_shadow_rules_horizons_and_alerts_are_reported_and_every_json_key_is_documented(aftercast, tmp_path):
    (tmp_path / "a.toml").write_text('[[profile]]\nshadow = [{ kind = "mean" }]\ntolerance = { mae = 2 }')
    text = "value\n" + "\n".join(str(i % 3 * (1 if i < 40 else 100)) for i in range(60))
    command = ("backtest", "-", "--config", "a.toml", "--horizon", 2, "--season", 1)
    report = json.loads(aftercast(*command, "--json", stdin=text).stdout, parse_constant=pytest.fail)
    first, second = report["series"][0]["horizons"]
    assert [(s["role"], s["n"]) for s in second["scores"][:2]] == [("published", 58), ("shadow", 58)]
    assert [(a["state"], a["n"], a["ts"]) for a in report["alerts"]["entries"]] == [("over", 41, None)]
    page = (Path(__file__).parents[2] / "docs" / "evaluation.md").read_text()
    assert keys_of(report) - set(re.findall(r"`(\w+)`", page)) == set()

    printed = aftercast(*command, stdin=text).stdout
    assert re.search(rf"mean \(shadow\) +100.0% +{first['scores'][1]['mase']:.3f}", printed)
    assert "stdin: over at observation 41" in printed
    assert "MASE: mean absolute scaled error" in printed
    assert "AFTER: aggregated forecasting" in printed


def test_the_outlook_is_scored_for_the_first_series_or_with_ahead_for_all_that_can_have_it(aftercast):
    text = "series,ts,value\n" + "".join(f"untimed,,{day % 3}\n" for day in range(16))
    text += "".join(f"s{i},2024-01-{day:02},{day % 7}\n" for i in range(31) for day in range(1, 17))
    assert "Outlooks from 240 origins in 30 of 32 series" in aftercast("backtest", "-", stdin=text).stdout
    done = aftercast("backtest", "-", "--ahead", "5d", "--json", stdin=text)
    outlook = json.loads(done.stdout)["outlook"]
    assert (outlook["overall"]["series"], outlook["overall"]["origins"]) == (31, 31 * 8)
    assert [(d["first"], d["last"]) for d in outlook["overall"]["distances"]] == [(1, 1), (2, 3), (4, 5)]
    assert "step is not known" in outlook["series"][0]["problem"]
    assert "'untimed': ahead: 5d is a duration" in done.stderr


def test_the_season_flag_reaches_the_models(aftercast):
    text = "value\n" + "\n".join(str(1 + i % 12) for i in range(240))
    last = rows(aftercast("backtest", "-", "--season", 12, "--out", "-", stdin=text).stdout)[-1]
    assert (last["series"], float(last["forecast"])) == ("stdin", pytest.approx(1, abs=0.1))


def test_rejected_rows_are_reported_by_reason_and_line_and_the_series_goes_on(aftercast):
    lines = ["ts,value", "2024-01-02,1", "2024-01-02,2", "2024-01-01,3", "2999-01-01,4", "soon,5"]
    lines += ["2024-01-03,abc"] * 7 + ["2024-01-03,6"]
    done = aftercast("backtest", "-", "--out", "-", stdin="\n".join(lines))
    assert [(row["n"], row["value"]) for row in rows(done.stdout)] == [
        ("1", "3.0"),
        ("2", "1.0"),
        ("3", "6.0"),
    ]
    for expected in (
        "10 rows rejected",
        "duplicate: 1 row. Line 3",
        "out of time order, now sorted",
        "future: 1 row. Line 5",
        "bad_ts: 1 row. Line 6",
        "bad_value: 7 rows. Line 7: value 'abc'",
        "also lines 8, 9, 10, 11, ...",
    ):
        assert expected in done.stderr


def test_series_names_stay_text_in_the_table_and_in_spreadsheets(aftercast, tmp_path):
    plain = ["<script>", 'a"b\n{c}', "a\rb", "[bold]", ":smile:", "温度", "\x1b[31m", "-5"]
    formulas = ["=1+1", "+a", "-a", "@a", "'=1"]
    with (tmp_path / "in.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("series", "value"), *((name, -1.5) for name in plain + formulas)])
    printed = aftercast("backtest", "in.csv", "--out", "out.csv").stdout
    out = rows((tmp_path / "out.csv").read_bytes().decode())
    assert [row["series"] for row in out] == plain + ["'" + name for name in formulas]
    assert {row["value"] for row in out} == {"-1.5"}
    assert {"=1+1", r'a"b\n{c}', "[bold]", ":smile:", "温度", r"\x1b[31m"} <= set(printed.split())


def test_the_table_is_capped_and_ignored_columns_are_named(aftercast):
    text = "series,date,value\n" + "".join(f"s{i},x,1\n" for i in range(100))
    done = aftercast("backtest", "-", stdin=text)
    assert "s19" in done.stdout
    assert "s20" not in done.stdout
    assert "and 80 more" in done.stdout
    assert "all 100 series" in done.stdout
    assert "ignoring 1 column: 'date'" in done.stderr


def test_a_file_as_a_spreadsheet_saves_it_gives_the_clean_result_and_says_how_it_was_read(aftercast):
    clean = aftercast("backtest", "-", "--out", "-", stdin="ts,value\n1990-07-01,1234.5\n1991-07-01,7\n")
    saved = "Report;\nWhen;Sales\n01/07/1992;n/a\n01/07/1991;7\n01/07/1990;1.234,5\nTotal;1.241,5\n"
    assert "--day-first or --month-first" in aftercast("backtest", "-", stdin=saved, status=1).stderr
    done = aftercast("backtest", "-", "--out", "-", "--day-first", stdin=saved)
    assert done.stdout == clean.stdout
    assert "Reading" not in clean.stderr
    for told in ("semicolons", "decimal commas", "sorted", "1 missing value, on line 3", "on line 6"):
        assert told in done.stderr


@pytest.mark.parametrize("flag", ["--decimal", "--separator", "--encoding"])
def test_a_file_flag_that_makes_no_sense_is_misuse(aftercast, flag):
    assert f"{flag} xy" in aftercast("backtest", "-", flag, "xy", stdin="1\n", status=2).stderr


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["absent.csv"], 1, "cannot read absent.csv: No such file"),
        (["in.csv", "--out", "./in.csv"], 2, "would overwrite the input"),
        (["in.csv", "--out", "no/out.csv"], 1, "cannot write no/out.csv"),
        (["in.csv", "--season", "0"], 2, "--season 0"),
        (["in.csv", "--horizon", "101"], 2, "--horizon 101"),
        (["absent.csv", "--ahead", "0"], 2, "--ahead: expected from 1 to 10,080 steps"),
        (["in.csv", "--json", "--out", "-"], 2, "both need standard output"),
        (["in.csv"], 1, "no usable rows"),
    ],
)
def test_a_run_that_cannot_work_says_why_and_leaves_the_input(
    aftercast, tmp_path, arguments, status, message
):
    (tmp_path / "in.csv").write_text("value\nabc\n")
    assert message in aftercast("backtest", *arguments, status=status).stderr
    assert (tmp_path / "in.csv").read_text() == "value\nabc\n"


@pytest.mark.parametrize("flags", [[], ["--out", "-"]])
def test_the_report_is_written_though_no_one_reads_the_output(tmp_path, flags):
    (tmp_path / "in.csv").write_text("value\n" + "1\n2\n" * 20)
    command = [*COMMAND, "backtest", "in.csv", "--report", "r.html", *flags]
    with subprocess.Popen(command, cwd=tmp_path, env=environment(), stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 0
    assert "</html>" in (tmp_path / "r.html").read_text()


def test_the_advice_for_events_and_for_an_unused_forecast_works(aftercast, tmp_path):
    events = "day,amount\n" + "".join(f"2024-01-{1 + i // 3:02},{i}.5\n" for i in range(30))
    advice = aftercast("backtest", "-", stdin=events, status=1).stderr
    done = aftercast("backtest", "-", *re.search(r"--sum \w+", advice)[0].split(), "--out", "-", stdin=events)
    assert done.stdout.splitlines()[1].split(",")[2] == "4.5"

    planned = "value,f.plan\n1,1\n2,2\n3,3\n"
    advice = re.search("models = .*", aftercast("backtest", "-", stdin=planned).stderr)[0]
    for encoding in ("utf-8-sig", "utf-16"):
        (tmp_path / "a.toml").write_text(f"[[profile]]\n{advice}", encoding)
        done = aftercast("backtest", "-", "--config", "a.toml", stdin=planned)
        assert ("plan" in done.stdout, "no model uses" in done.stderr) == (True, False)


OUT_OF_MEMORY = """
from aftercast.cli import main
from aftercast.engine.state.block_pool import BlockPool

def take(pool, real=BlockPool.take):
    if pool._taken == 2:
        raise MemoryError
    return real(pool)

BlockPool.take = take
main()
"""


def test_running_out_of_memory_says_what_the_series_need():
    command = [sys.executable, "-c", OUT_OF_MEMORY, "backtest", "-"]
    done = subprocess.run(
        command, input="a,b,c\n1,2,3\n4,5,6\n", capture_output=True, text=True, env=environment()
    )
    assert done.returncode == 1
    assert re.search(r"out of memory.* 3 series, and each takes about \d+ kB", done.stderr)
