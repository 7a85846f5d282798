"""`publish`, `watch` and `show` on a real server."""

import csv
import io
import json
import os
import pty
import select
import signal
import subprocess
from contextlib import ExitStack

import pytest

from tests.servers import COMMAND, environment, wait_for

NAMES = ["=1+1", "<script>", 'a"b\n{c}', "[bold]", "温度"]


@pytest.fixture
def start(redis_url):
    with ExitStack() as stack:

        def start(*arguments, stdout=subprocess.PIPE):
            process = subprocess.Popen(
                [*COMMAND, *arguments, "--redis", redis_url],
                stdin=subprocess.PIPE,
                stdout=stdout,
                stderr=subprocess.PIPE,
                encoding="utf-8",
                env=environment(TERM="xterm"),
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


def entries(db, stream):
    return [{k.decode(): v.decode() for k, v in fields.items()} for _, fields in db.xrange(stream)]


def test_a_published_file_gives_the_text_of_its_backtest(aftercast, tmp_path, start_run, redis_url, db):
    lines = [f"{2000 + i // 12}-{1 + i % 12:02},{i % 12 * 1.1 + i / 7}" for i in range(60)]
    (tmp_path / "sales.csv").write_text("\n".join(["ts,value", *lines]))
    start_run(redis_url).ready()
    assert "Sent 60 rows" in aftercast("publish", "sales.csv", "--redis", redis_url).stdout
    offline = aftercast("backtest", "sales.csv", "--out", "-").stdout
    wait_for(lambda: db.xlen("forecasts") == 60)
    live = entries(db, "forecasts")
    assert live == list(csv.DictReader(io.StringIO(offline)))

    shown = aftercast("show", "sales", "--redis", redis_url).stdout
    assert f"{float(live[-1]['forecast']):.6g} for 2005-01-01" in shown
    assert "MASE: mean absolute scaled error" in shown
    assert "AFTER: aggregated forecasting" in shown
    models = [line for line in shown.split("──\n")[-1].splitlines() if "%" in line]
    assert models[0].startswith(live[-1]["leader"])
    assert "no series named 'other'" in aftercast("show", "other", "--redis", redis_url, status=1).stderr


def test_each_bad_entry_yields_one_rejection_and_the_series_goes_on(start_run, redis_url, db):
    bad = [({"series": "a", "value": text}, "bad_value") for text in ("nan", "inf", "", "abc", b"\xff")]
    bad += [({"series": "a", "value": "1e999"}, "out_of_range"), ({"value": "1"}, "no_series")]
    times = {"soon": "bad_ts", "2024-01-02": "duplicate", "2024-01-01": "late", "2999-01-01": "future"}
    bad += [({"series": "a", "value": "1", "ts": ts}, reason) for ts, reason in times.items()]
    db.xadd("observations", {"series": "a", "value": "1", "ts": "2024-01-02"})
    expected = [(db.xadd("observations", entry), reason) for entry, reason in bad]
    db.xadd("observations", {"series": "a", "value": "2", "ts": "2024-01-03"})
    start_run(redis_url).ready()
    wait_for(lambda: db.xlen("forecasts") == 2)
    assert [(entry[b"id"], entry[b"reason"].decode()) for _, entry in db.xrange("rejected")] == expected
    assert [entry["n"] for entry in entries(db, "forecasts")] == ["1", "2"]


def test_series_names_stay_text_in_keys_and_on_the_terminal(aftercast, start_run, redis_url, db):
    for name in NAMES:
        db.xadd("observations", {"series": name, "value": 1})
    start_run(redis_url).ready()
    wait_for(lambda: db.xlen("forecasts") == len(NAMES))
    assert [json.loads(db.hget("latest", name))["series"] for name in NAMES] == NAMES
    for name, shown in (('a"b\n{c}', r'a"b\n{c}'), ("[bold]", "[bold]")):
        assert aftercast("show", name, "--redis", redis_url).stdout.split()[:2] == ["series", shown]


def test_a_faulty_file_is_not_half_sent(aftercast, tmp_path, redis_url, db):
    (tmp_path / "a.csv").write_text("value\n" + "1\n" * 3000 + "1,234\n")
    assert "line 3002" in aftercast("publish", "a.csv", "--redis", redis_url, status=1).stderr
    assert db.xlen("observations") == 0


def test_publish_sends_bad_rows_too_and_warns_of_them(aftercast, redis_url, db):
    done = aftercast("publish", "-", "--redis", redis_url, stdin="value\n1\nabc\n")
    assert "bad_value: 1 row. Line 3" in done.stderr
    assert entries(db, "observations") == [{"series": "stdin", "value": text} for text in ("1", "abc")]


def test_rows_from_a_slow_pipe_are_sent_as_they_come(start, db):
    process = start("publish", "-")
    print("value\n1", file=process.stdin, flush=True)
    wait_for(lambda: db.xlen("observations") == 1)
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 130


@pytest.mark.parametrize("command", [["publish", "-"], ["watch"], ["show", "a"]])
def test_without_a_server_the_way_to_one_is_named(aftercast, command):
    assert "--redis" in aftercast(*command, status=1).stderr


def test_piped_watch_prints_a_line_for_each_new_matching_entry(start, db):
    db.xadd("forecasts", {"series": "a-old", "value": 0})
    process = start("watch", "a*")
    assert process.stdout.readline().split("\t")[:3] == ["series", "ts", "value"]
    for name in ("b", 'a"b\n{c}\t\x1b[2J'):
        db.xadd("forecasts", {"series": name, "ts": 5, "value": 1.5})
    assert process.stdout.readline().split("\t")[:3] == [r'a"b\n{c}\t\x1b[2J', "5", "1.5"]
    process.send_signal(signal.SIGINT)
    assert (process.wait(30), process.stderr.read()) == (0, "")


def test_watch_ends_quietly_when_its_reader_does(start, db):
    process = start("watch")
    process.stdout.readline()
    process.stdout.close()
    db.xadd("forecasts", {"series": "a"})
    assert (process.wait(30), process.stderr.read()) == (0, "")


def test_watch_on_a_terminal_draws_a_table_and_restores_the_cursor(start, db):
    db.xadd("forecasts", {"series": "[bold]\x1b[2J", "n": 3, "forecast": 41.123456789})
    ours, theirs = pty.openpty()
    screen = bytearray()

    def shows(text):
        if select.select([ours], [], [], 0.1)[0]:
            screen.extend(os.read(ours, 65_536))
        return text in screen

    process = start("watch", "--from-start", stdout=theirs)
    wait_for(lambda: shows(b"41.1235"))
    process.send_signal(signal.SIGINT)
    wait_for(lambda: shows(b"\x1b[?25h"))
    assert process.wait(30) == 0
    assert rb"[bold]\x1b[2J" in screen
    os.close(ours)
    os.close(theirs)


def test_show_gives_the_shadow_rules_and_the_tolerance(aftercast, tmp_path, start_run, redis_url, db):
    config = (
        '[[profile]]\nmodels = [{ kind = "naive" }]\nshadow = [{ kind = "mean" }]\ntolerance = { mae = 2 }'
    )
    (tmp_path / "a.toml").write_text(config)
    start_run(redis_url, config).ready()
    for n in range(12):
        db.xadd("observations", {"series": "a", "value": 3 * n})
    wait_for(lambda: db.xlen("forecasts") == 12)
    shown = aftercast("show", "a", "--redis", redis_url, "--config", "a.toml").stdout
    lines = [" ".join(line.split()) for line in shown.splitlines()]
    assert {"tolerance MAE 2: over", "mean 33 3 3"} <= set(lines)
