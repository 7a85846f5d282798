"""Reset and expiry. Expected counts come from the rule as docs/state.md words it."""

import random
import time

import pytest

from aftercast.settings import Settings
from aftercast.stream.worker import expiry
from tests.servers import wait_for
from tests.stream.admin.support import SMALL, describe, export, load, reset
from tests.stream.support import KEYS, observations, publish, read, unbroken


@pytest.mark.parametrize("running", [True, False])
@pytest.mark.parametrize("restart", [True, False])
def test_a_reset_series_starts_over_once(redis_url, db, start_worker, running, restart):
    entries = observations(400, series=3)
    worker = start_worker(worker={"batch_size": 20})
    publish(redis_url, entries[:200])
    read(db, count=200)
    if not running:
        worker.stop()
    assert not reset(redis_url, "absent")
    assert reset(redis_url, "s1")
    assert set(db.hkeys("latest")) == {b"s0", b"s2"}
    assert describe(redis_url, "s1") is None
    if restart or not running:
        worker.stop()
        worker = start_worker().ready()
    assert sorted(worker.status.engines[0].names()) == ["s0", "s2"]
    publish(redis_url, entries[200:210])
    read(db, count=210)
    assert worker.status.reconnects == 0
    if restart:
        worker.stop()
        start_worker()
    publish(redis_url, entries[210:])
    kept = [entry for entry in entries[:200] if entry["series"] != "s1"]
    assert read(db, count=400)[200:] == unbroken(kept + entries[200:])[len(kept) :]


def test_a_request_left_for_a_dead_worker_is_carried_out_by_the_next(redis_url, db, start_worker):
    worker = start_worker()
    publish(redis_url, observations(20, series=2))
    read(db, count=20)
    worker.stop()
    db.hset(KEYS.state, "reset", "token s1")
    start_worker()
    wait_for(lambda: not db.hexists(KEYS.state, "reset"))
    assert db.hkeys("latest") == [b"s0"]


@pytest.mark.parametrize(("batch_size", "sweep", "restarts"), [(1, 1000, 3), (1000, 1000, 0), (7, 0, 6)])
def test_expiry_depends_on_entry_ids_alone(db, start_worker, monkeypatch, batch_size, sweep, restarts):
    monkeypatch.setattr(expiry, "SWEEP", sweep)
    rng, now, hour = random.Random(1), 10**12, 3_600_000
    entries, lives, last = [], [], {}
    for step in range(420):
        now += rng.choice([0, 1, 2]) * hour
        series, late = f"s{rng.randrange(5)}", rng.random() < 0.2
        seen, life, _ = last.get(series, (0, None, 0))
        if now - seen > 6 * hour:
            life, late = f"life{step}", False
        entry = {"series": series, "ts": str(10**9 + (0 if late else 60 * step)), "value": str(rng.random())}
        entries.append((f"{now}-{step}", entry))
        if not late:
            last[series] = now, life, step
            lives.append(entry | {"series": life})
    tables = {"profile": SMALL, "horizon": 2, "worker": {"expire_after": "6h", "batch_size": batch_size}}
    size = len(entries) // (restarts + 1)
    for start in range(0, len(entries), size):
        for entry_id, entry in entries[start : start + size]:
            db.xadd("observations", entry, id=entry_id)
        worker = start_worker(**tables)
        wait_for(lambda: db.xlen("forecasts") + db.xlen("rejected") == db.xlen("observations"))
        worker.stop()
    expected = unbroken(lives, Settings(**tables))
    assert len({entry["series"] for entry in lives}) > 50
    assert [e | {b"series": b""} for e in read(db)] == [e | {b"series": b""} for e in expected]
    if sweep:
        assert set(db.hkeys("latest")) == {s.encode() for s in last if now - last[s][0] <= 6 * hour}


def test_idle_series_leave_nothing_behind_while_the_stream_is_idle(redis_url, db, start_worker):
    worker = start_worker(worker={"expire_after": "1s"}).ready()
    started = time.monotonic()
    publish(redis_url, observations(300))
    read(db, count=300)
    wait_for(lambda: not db.exists("latest"))
    assert time.monotonic() - started >= 1
    assert len(worker.status.engines[0]) == 0
    assert not db.exists(KEYS.snapshots)
    publish(redis_url, observations(1))
    assert read(db, count=301)[-1][b"n"] == b"1"


def test_a_backlog_older_than_the_limit_expires_nothing(db, start_worker):
    entries = observations(100, series=2)
    for step, entry in enumerate(entries):
        db.xadd("observations", entry, id=f"{12 * 10**11 + 1000 * step}-0")
    start_worker(worker={"expire_after": "1m", "batch_size": 3})
    assert read(db, count=100) == unbroken(entries)


def test_idleness_is_kept_through_an_export_and_counted_from_before_expiry_was_set(
    redis_url, db, start_worker, tmp_path
):
    for step in range(64):
        db.xadd("observations", {"series": "ab"[step % 2], "value": step}, id=f"{10**12}-{step}")
    worker = start_worker()
    read(db, count=64)
    worker.stop()
    export(redis_url, tmp_path / "file")
    load(redis_url, tmp_path / "file", replace=True)
    db.xadd("observations", {"series": "a", "value": 1}, id=f"{10**12 + 60_000}-0")
    db.xadd("observations", {"series": "b", "value": 1}, id=f"{10**12 + 60_001}-0")
    start_worker(worker={"expire_after": "1m"})
    assert [entry[b"n"] for entry in read(db, count=66)[64:]] == [b"33", b"1"]


@pytest.mark.parametrize(("batch_size", "sweep"), [(1, 1000), (1000, 1000), (7, 0), (50, 1)])
def test_at_max_series_a_new_series_is_accepted_whenever_another_is_idle(
    db, start_worker, monkeypatch, batch_size, sweep
):
    monkeypatch.setattr(expiry, "SWEEP", sweep)
    rng, now, seen, expected = random.Random(2), 10**12, {}, []
    for step in range(400):
        now += rng.choice([0, 1, 2]) * 1000
        series = f"s{rng.randrange(9)}"
        db.xadd("observations", {"series": series, "value": 1}, id=f"{now}-{step}")
        seen = {name: time for name, time in seen.items() if now - time <= 5000}
        if series in seen or len(seen) < 3:
            seen[series] = now
        else:
            expected.append(f"{now}-{step}".encode())
    start_worker(profile=SMALL, max_series=3, worker={"expire_after": 5, "batch_size": batch_size})
    wait_for(lambda: db.xlen("forecasts") + db.xlen("rejected") == 400)
    assert [rejection[b"id"] for rejection in read(db, "rejected")] == expected
