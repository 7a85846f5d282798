"""`publish --backfill` and resets by glob. Expected output is one engine's, given everything in order."""

import json

import pytest
from typer.testing import CliRunner

from aftercast.cli import app
from aftercast.stream.admin import backfill
from aftercast.stream.admin import reset as resetting
from aftercast.stream.storage.requests import MARK
from tests.servers import wait_for
from tests.stream.admin.support import describe, reset
from tests.stream.support import KEYS, observations, publish, read, unbroken

ENTRIES = observations(1500, series=5)


@pytest.fixture
def run_backfill(tmp_path, redis_url):
    def run(entries, config="", status=0):
        file, settings = tmp_path / "history.csv", tmp_path / "settings.toml"
        file.write_text("\n".join(["series,ts,value", *(",".join(entry.values()) for entry in entries)]))
        settings.write_text(config)
        arguments = ["publish", str(file), "--backfill", "--redis", redis_url, "--config", str(settings)]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        return result

    return run


@pytest.mark.parametrize("restart", [False, True])
def test_history_goes_under_live_series_with_no_output_and_lasts(
    redis_url, db, start_worker, run_backfill, monkeypatch, restart
):
    monkeypatch.setattr(backfill, "PAGE_SERIES", 2)
    worker, expected = start_worker().ready(), unbroken(ENTRIES)
    publish(redis_url, ENTRIES[1000:1300])
    read(db, count=300)
    run_backfill(ENTRIES[:400])  # As if it had been interrupted.
    for _ in range(2):
        assert (
            run_backfill(ENTRIES[:1000]).stdout
            == "Backfilled 5 series: accepted 1,000 rows and rejected 0.\n"
        )
    assert (db.xlen("forecasts"), db.xlen("observations"), db.xlen("rejected")) == (300, 300, 0)
    last = expected[1299]
    latest = json.loads(db.hget("latest", last[b"series"]), parse_int=str, parse_float=str)
    assert latest == {name.decode(): value.decode() for name, value in last.items()}
    if restart:
        worker.stop()
        start_worker()
    publish(redis_url, ENTRIES[1300:])
    assert read(db, count=500)[300:] == expected[1300:]


def test_rejected_and_surplus_rows_are_accounted_for(db, start_worker, run_backfill, monkeypatch):
    monkeypatch.setattr("aftercast.cli.backfilling.MAX_ROWS", 3)
    start_worker(profile=[{"match": "a*"}], streams={"partitions": 2}).ready()
    rows = [("a", 1, 1), ("a", 2, 1), ("a", 3, "x"), ("a", 4, 1), ("a", 4, 2), ("b", 1, 1), ("a2", 1, 1)]
    entries = [{"series": series, "ts": str(10**9 + ts), "value": str(value)} for series, ts, value in rows]
    result = run_backfill(entries, "[streams]\npartitions = 2")
    assert result.stdout == "Backfilled 2 series: accepted 3 rows and rejected 3.\n"
    for text in (
        "bad_value: 1 row. Line 4",
        "duplicate: 1 row. Line 6",
        "no_profile: 1 row. Line 7",
        "left out 1 row",
    ):
        assert text in result.stderr


def test_a_backfilled_series_does_not_count_as_idle(redis_url, db, start_worker, run_backfill):
    start_worker(worker={"expire_after": "1h"}).ready()
    run_backfill(ENTRIES[:1000])
    publish(redis_url, ENTRIES[1000:1001])
    assert read(db, count=1) == unbroken(ENTRIES[:1001])[1000:]


def test_with_no_worker_it_says_so_and_leaves_nothing(db, run_backfill, monkeypatch):
    monkeypatch.setattr("aftercast.stream.admin.asking.VACANT_SECONDS", 0)
    assert "No worker is serving 'observations'" in run_backfill(ENTRIES[:10], status=1).stderr
    assert db.keys() == []


@pytest.mark.parametrize("body", [b"", b"\x92\x91\x01\x90", b"\x92\x90\x91\x92\xa1a\xc4\x01x"])
def test_a_damaged_request_is_dropped_and_the_worker_goes_on(redis_url, db, start_worker, body):
    worker = start_worker().ready()
    db.hset(KEYS.state, "reset", b"token " + MARK + body)
    wait_for(lambda: not db.hexists(KEYS.state, "reset"))
    publish(redis_url, ENTRIES[:3])
    assert (len(read(db, count=3)), worker.status.reconnects) == (3, 0)


@pytest.mark.parametrize("running", [True, False])
def test_reset_takes_a_glob_unless_a_series_has_that_very_name(
    redis_url, db, start_worker, monkeypatch, running
):
    monkeypatch.setattr(resetting, "PAGE", 2)
    tables = {"profile": [{"match": "web.waits", "grace": 60}, {}]}
    worker = start_worker(**tables)
    names = ["web.waits", "web.a", "web.b", "web.c", "web.d", "db.1", "db.[1]"]
    publish(redis_url, [{"series": name, "ts": str(10**9), "value": "1"} for name in names])
    read(db, count=6)
    if not running:
        worker.stop()
    assert reset(redis_url, "db.[1]") == ["db.[1]"]
    assert reset(redis_url, "web.*") == sorted(names[:5])
    assert reset(redis_url, "web.*") == []
    assert db.hkeys("latest") == [b"db.1"]
    assert [name for name in names if describe(redis_url, name, **tables)] == ["db.1"]
