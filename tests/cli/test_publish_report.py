"""What `publish` says of its rows. Expected counts and lines follow from how each file is made."""

import re
import subprocess

import pytest
from typer.testing import CliRunner

from aftercast.cli import app
from aftercast.cli.commands import publish as command
from aftercast.stream.client import outcomes
from aftercast.stream.client.stream_client import StreamClient
from tests.servers import COMMAND, environment, wait_for
from tests.stream.admin.test_check import ACL, PAGE, login
from tests.stream.support import KEYS, publish

NAIVE = [{"models": [{"kind": "naive"}]}]
LIVE = 2000
CURE = "To put history under series that are already live, run this again with --backfill."


@pytest.fixture
def send(tmp_path, redis_url):
    """Publishes `series,ts,value` rows, the first on line 2, and gives the lines of standard error."""

    def send(rows, config="", url=redis_url, status=0):
        file, settings = tmp_path / "rows.csv", tmp_path / "settings.toml"
        file.write_text("\n".join(["series,ts,value", *(f"{s},{10**9 + t},{v}" for s, t, v in rows)]))
        settings.write_text(config)
        arguments = ["publish", str(file), "--redis", url, "--config", str(settings)]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert (result.exit_code, result.stdout) == (status, f"Sent {len(rows):,} rows to observations.\n")
        return [line for line in result.stderr.splitlines() if not line.startswith(("Reading", "Waiting"))]

    return send


@pytest.fixture
def go_live(redis_url, start_worker):
    """Starts a worker whose series have a value at the time `LIVE`."""

    def go_live(names, **streams):
        publish(
            redis_url, [{"series": s, "ts": str(10**9 + LIVE), "value": "1"} for s in names], streams=streams
        )
        live = start_worker(streams=streams, profile=NAIVE).ready()
        wait_for(lambda: live.status.accepted == len(names))
        return live

    return go_live


@pytest.fixture
def after_each_batch(monkeypatch):
    """Runs an action when a batch has been sent, with the number of rows so far."""

    def install(action):
        publish_batch, sent = StreamClient.publish_batch, []

        def hooked(self, entries):
            added = publish_batch(self, entries)
            sent.extend(entries)
            action(len(sent))
            return added

        monkeypatch.setattr(StreamClient, "publish_batch", hooked)

    return install


def test_history_under_a_live_series_is_reported_with_its_cure(send, go_live):
    go_live("a")
    assert send([("a", t, 1) for t in range(1500)]) == [
        "The worker accepted 0 rows and rejected 1,500.",
        "warning: 1,500 rows rejected:",
        "  late: 1,500 rows. Line 2: ts: before the series' last observation, at 2001-09-09T02:20:00Z",
        "    also lines 3, 4, 5, 6, ...",
        CURE,
    ]


@pytest.mark.parametrize("partitions", [1, 4])
def test_each_row_of_a_mix_is_reported_once(send, go_live, partitions):
    go_live("abcdef", partitions=partitions)
    rows = [(s, t, 1) for t in (LIVE - 1, LIVE, LIVE + 1) for s in "abcdef"] + [("a", LIVE + 2, "abc")]
    said = send(rows, f"streams.partitions = {partitions}")
    assert [line.partition(": ts")[0].partition(": value")[0] for line in said] == [
        "The worker accepted 6 rows and rejected 13.",
        "warning: 13 rows rejected:",
        "  late: 6 rows. Line 2",
        "    also lines 3, 4, 5, 6, ...",
        "  duplicate: 6 rows. Line 8",
        "    also lines 9, 10, 11, 12, ...",
        "  bad_value: 1 row. Line 20",
        CURE,
    ]


def test_a_file_of_only_bad_rows_is_reported_and_fails(send, go_live):
    go_live("a")
    said = send([("a", LIVE + 1, 1e200), ("a", LIVE + 2, 1e200)], status=1)
    assert said[0] == "The worker accepted 0 rows and rejected 2."
    assert said[-1].endswith("has no usable rows")


def test_another_producers_rejections_are_not_counted(send, go_live, after_each_batch, db, monkeypatch):
    live = go_live("a")
    monkeypatch.setattr(command, "_BATCH_SIZE", 10)

    def interfere(_):
        db.xadd("observations", {"series": "a", "ts": 10**9, "value": 1})
        db.xadd("rejected", {"not": "a rejection"})

    after_each_batch(interfere)
    assert send([("a", LIVE + 1 + t, 1) for t in range(50)]) == [
        "The worker accepted 50 rows and rejected 0."
    ]
    wait_for(lambda: live.status.rejected["late"] == 5)


def test_more_rejections_than_the_stream_keeps_are_followed(send, go_live, after_each_batch, db, monkeypatch):
    live = go_live("a", max_length=200)
    monkeypatch.setattr(command, "_BATCH_SIZE", 200)
    monkeypatch.setattr(outcomes, "POLL_SECONDS", 0)
    monkeypatch.setattr(outcomes, "POLL_SECONDS_EACH", 0)
    after_each_batch(lambda sent: wait_for(lambda: live.status.rejected["late"] == sent))
    assert send([("a", t, 1) for t in range(1000)])[0] == "The worker accepted 0 rows and rejected 1,000."
    assert db.xlen("rejected") < 1000


def test_rows_whose_rejections_were_trimmed_are_not_called_accepted(send, go_live, after_each_batch, db):
    live = go_live("a", max_length=10)
    after_each_batch(lambda sent: wait_for(lambda: live.status.rejected["late"] == sent))
    said = send([("a", t, 1) for t in range(950)])
    kept = db.xlen("rejected")
    assert said[0] == f"The worker accepted at least 0 rows and rejected at least {kept}."
    assert said[2].startswith(f"  late: at least {kept} rows. Line {952 - kept}:")
    assert said[4].startswith(f"warning: the outcome of {950 - kept} rows is unknown")


def test_a_silent_pipe_keeps_following(go_live, redis_url, db):
    go_live("a")
    with subprocess.Popen(
        [*COMMAND, "publish", "-", "--redis", redis_url],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        env=environment(),
    ) as process:
        print(f"series,ts,value\na,{10**9},1", file=process.stdin, flush=True)
        wait_for(lambda: db.xlen("rejected"))

        def looks():
            return db.info("commandstats")["cmdstat_exists"]["calls"]

        # By the start of the second look from now, a whole one has seen the rejection.
        before = looks()
        wait_for(lambda: looks() >= before + 2, 20)
        db.xtrim("rejected", 0, approximate=False)
        said = process.communicate(f"a,{10**9 + LIVE + 1},1\n", timeout=60)[1]
    assert "The worker accepted 1 row and rejected 1." in said


def test_without_a_worker_the_rows_wait_and_the_bad_ones_are_foreseen(send):
    said = send([("a", 1, 1), ("a", 2, "abc")])
    assert said[0] == "warning: 1 row will be rejected by the worker:"
    assert said[2:] == ["No worker is serving, so 2 rows will wait in the stream."]


def test_a_value_that_is_only_counted_is_not_foreseen_as_bad(send):
    config = '[[profile]]\nstep = "1m"\nbucket = "count"'
    said = send([("a", t, 1) for t in range(5)] + [("a", 5, "abc")], config)
    assert said == ["No worker is serving, so 6 rows will wait in the stream."]


def test_a_worker_that_stops_leaves_rows_not_yet_judged(send, go_live, after_each_batch, monkeypatch):
    live = go_live("a")
    monkeypatch.setattr(command, "_BATCH_SIZE", 3)
    monkeypatch.setattr(outcomes, "HANDOVER_SECONDS", 0)
    after_each_batch(lambda _: wait_for(lambda: live.status.rejected["bad_value"]) and live.stop())
    said = send([("a", LIVE + 1 + t, value) for t, value in enumerate([1, "abc", 1, 1, "abc"])])
    assert said[0] == "The worker accepted 2 rows and rejected 1."
    assert said[3:] == [
        "warning: the worker stopped, with 2 rows not yet judged and still in the stream.",
        "warning: 1 of those will be rejected for a bad field.",
    ]


def test_a_worker_that_makes_no_progress_is_not_waited_for(send, db, monkeypatch):
    monkeypatch.setattr(outcomes, "STALL_SECONDS", 0.1)
    db.set(KEYS.lease, "hung")
    (said,) = send([("a", 1, 1), ("a", 2, 1)])
    assert re.fullmatch(r"warning: the worker made no progress for .+ s, with 2 rows not yet judged\.", said)


def test_a_producer_needs_the_documented_additions_only_for_the_report(send, go_live, redis_url, db):
    live = go_live("a")
    db.execute_command(*ACL[1].split())
    url, rows = login(redis_url, "producer"), [("a", 1, 1), ("a", 2, 1)]
    assert send(rows, url=url) == [
        "The outcome of 2 rows could not be read: this Redis user lacks the permissions."
    ]
    wait_for(lambda: live.status.rejected["late"] == 2)
    rules = re.search(r"^\| The report of `publish` \| `(.+?)`", PAGE, re.M)[1].replace("\\", "")
    db.execute_command("ACL", "SETUSER", "producer", *rules.split())
    assert send(rows, url=url)[0] == "The worker accepted 0 rows and rejected 2."
