"""Once only, whatever goes wrong around a commit."""

import logging
import threading
import time
import zlib
from contextlib import suppress
from itertools import cycle

import pytest
import redis

from aftercast.driver.driver import Driver
from aftercast.engine.state import snapshot
from aftercast.settings import Settings
from aftercast.stream.connection.errors import Interrupted
from aftercast.stream.connection.link import Link
from aftercast.stream.storage.snapshot_schedule import SnapshotSchedule
from aftercast.stream.worker import lease
from aftercast.stream.worker.commit import Committer
from aftercast.stream.worker.input_reader import InputReader
from aftercast.stream.worker.status import Status
from tests.proxy import Proxy
from tests.servers import wait_for
from tests.stream.support import KEYS, observations, publish, read, unbroken


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]


def contents(db, *keys):
    return [db.dump(key) for key in keys or (KEYS.output, KEYS.latest, KEYS.journal, KEYS.snapshots)]


class Owner:
    """A partition's owner, driven one step at a time."""

    def __init__(self, link):
        settings = Settings(worker={"batch_size": 10})
        self.claim = lease.claim(link, settings, 0, "first")
        self.reader = InputReader(link, settings, self.claim)
        self.committer = Committer(link, settings, self.claim, Driver(settings), SnapshotSchedule(), Status())

    def prepare(self):
        return self.committer.prepare(self.reader.read(more=False), lambda: None)

    def commit(self, commit):
        self.committer.send(commit)
        self.committer.confirm()


@pytest.fixture
def owner(redis_url):
    publish(redis_url, observations(40))
    with Link(redis_url) as link:
        yield Owner(link)


def test_a_former_owner_cannot_commit_or_renew(redis_url, db, owner):
    commit = owner.prepare()
    with Link(redis_url) as link:
        assert lease.claim(link, Settings(), 0, "second") is None
        db.delete(KEYS.lease)
        assert lease.claim(link, Settings(), 0, "second").fence == owner.claim.fence + 1
        assert not lease.renew(link, owner.claim, 10)
        lease.release(link, KEYS, "first")
    with pytest.raises(Interrupted, match="another worker"):
        owner.commit(commit)
    assert contents(db) == [None] * 4
    assert db.get(KEYS.lease) == b"second"


def test_a_commit_cannot_be_repeated_or_overtake_another(db, owner):
    first, _, third = owner.prepare(), owner.prepare(), owner.prepare()
    owner.commit(first)
    before = contents(db)
    for commit in (first, third):
        with pytest.raises(Interrupted, match="previous commit"):
            owner.commit(commit)
    assert contents(db) == before


def test_a_commit_cannot_skip_entries_that_another_consumer_took(db, owner):
    db.xreadgroup("aftercast", "stale", {"observations": ">"}, count=5)
    with pytest.raises(Interrupted, match="another consumer"):
        owner.commit(owner.prepare())
    assert contents(db) == [None] * 4


def test_a_key_of_the_wrong_type_stops_a_commit_before_its_first_write(db, owner):
    db.set("latest", "text")
    with pytest.raises(Interrupted, match='"latest" holds a string'):
        owner.commit(owner.prepare())
    assert not db.exists(KEYS.output, KEYS.journal)


@pytest.mark.parametrize("key", ["forecasts", "rejected", "latest"])
def test_a_key_of_the_wrong_type_stops_the_worker_before_it_writes(db, start_worker, key):
    db.set(key, "text")
    assert f'"{key}" holds a string' in start_worker().failure()
    assert db.keys() == [key.encode()]


@pytest.mark.parametrize("taken", [5, 20])
def test_entries_that_a_stale_reader_swallows_are_served_in_order(db, start_worker, taken):
    entries = observations(20)
    start_worker().ready()
    with db.pipeline() as transaction:
        for entry in entries:
            transaction.xadd("observations", entry)
        transaction.xreadgroup("aftercast", "stale", {"observations": ">"}, count=taken).execute()
    assert read(db, count=20) == unbroken(entries)


def test_moving_the_group_back_repeats_nothing(redis_url, db, start_worker):
    entries = observations(40)
    publish(redis_url, entries[:20])
    start_worker()
    read(db, count=20)
    db.xgroup_setid("observations", "aftercast", "0")
    publish(redis_url, entries[20:])
    assert read(db, count=40) == unbroken(entries)
    assert not db.exists("rejected")


def test_a_standby_takes_over_when_the_owner_stops(redis_url, db, start_worker):
    entries = observations(600)
    first = start_worker(worker={"lease": 3600}).ready()
    second = start_worker(worker={"lease": 0.3}).ready()
    publish(redis_url, entries[:300])
    read(db, count=300)
    first.stop()
    publish(redis_url, entries[300:])
    assert read(db, count=600) == unbroken(entries)
    second.stop()
    assert (first.status.accepted, second.status.accepted) == (300, 300)


def test_a_slow_batch_keeps_its_lease_and_shows_as_lag(db, start_worker, monkeypatch):
    gate, process = threading.Event(), Driver.process
    monkeypatch.setattr(Driver, "process", lambda *arguments: gate.wait() and process(*arguments))
    live = start_worker(worker={"lease": 0.3}).ready()
    db.xadd("observations", {"series": "a", "value": "1"})
    try:
        wait_for(lambda: live.status.lag[0] > 0.7)
        wait_for(lambda: db.exists(KEYS.lease), 5)
    finally:
        gate.set()
    read(db, count=1)
    wait_for(lambda: live.status.lag == {0: 0})
    assert db.hget(KEYS.state, "fence") == b"1"


def test_a_lost_reply_repeats_nothing_and_drops_nothing(redis_url, db, start_worker):
    entries = observations(1000)
    publish(redis_url, entries)
    every_third = cycle([False, False, True])
    with Proxy(int(redis_url.rpartition(":")[2]), lose=every_third.__next__) as proxy:
        live = start_worker(proxy.url, worker={"batch_size": 100})
        read(db, count=1000)
        live.stop()
    assert int(db.hget(KEYS.state, "fence")) >= 4
    assert read(db) == unbroken(entries)
    assert not db.exists("rejected")


def test_a_flushed_script_cache_goes_unnoticed(redis_url, db, start_worker, caplog):
    start_worker()
    for count, entry in enumerate(observations(3), 1):
        publish(redis_url, [entry])
        read(db, count=count)
        db.script_flush()
    assert warnings(caplog) == []


def test_an_idle_stream_logs_nothing(redis_url, start_worker, caplog):
    start_worker(f"{redis_url}?socket_timeout=0.5").ready()
    time.sleep(1)
    assert warnings(caplog) == []


@pytest.mark.parametrize("pending", [False, True])
def test_trimmed_entries_are_counted_as_lost(redis_url, db, start_worker, caplog, pending):
    entries = observations(100)
    publish(redis_url, entries[:20])
    live = start_worker()
    read(db, count=20)
    live.stop()
    publish(redis_url, entries[20:])
    if pending:
        db.xreadgroup("aftercast", "dead", {"observations": ">"}, count=50)
    db.xtrim("observations", maxlen=50, approximate=False)
    live = start_worker(worker={"batch_size": 10})
    wait_for(lambda: live.status.accepted == 50)
    assert live.status.lost == 30
    assert read(db) == unbroken(entries[:20] + entries[50:])
    assert [message[:15] for message in warnings(caplog)] == ["Lost 30 entries"]


def test_entries_trimmed_before_the_first_start_are_not_lost(redis_url, db, start_worker):
    publish(redis_url, observations(30))
    db.xtrim("observations", maxlen=10, approximate=False)
    live = start_worker()
    wait_for(lambda: live.status.accepted == 10)
    assert live.status.lost == 0


def test_a_deleted_stream_gets_its_group_again_with_one_warning(redis_url, db, start_worker, caplog):
    entries = observations(60)
    publish(redis_url, entries[:30])
    live = start_worker()
    read(db, count=30)
    db.delete("observations")
    publish(redis_url, entries[30:])
    assert read(db, count=60) == unbroken(entries)
    assert (len(warnings(caplog)), live.status.lost) == (1, 0)


def test_redis_coming_back_empty_gives_one_warning(start_server, start_worker, caplog):
    server = start_server()
    publish(server.url, observations(30))
    live = start_worker(server.url)
    wait_for(lambda: live.status.accepted == 30)
    server.stop()
    wait_for(lambda: "Cannot use Redis" in live.status.not_ready)
    server.start()
    publish(server.url, observations(30))
    wait_for(lambda: live.status.accepted == 60)
    live.ready()
    assert (len(warnings(caplog)), live.status.reconnects) == (1, 1)


def test_a_full_server_is_drained(redis_url, db, start_worker):
    entries = observations(500)
    publish(redis_url, entries)
    db.config_set("maxmemory", 1)
    start_worker(worker={"batch_size": 100})
    assert read(db, count=500) == unbroken(entries)


def test_a_server_that_fills_up_under_load_gets_whole_commits_and_goes_on_once_there_is_room(
    redis_url, db, start_worker, caplog
):
    entries, taken = observations(3000), 0
    start_worker().ready()
    db.config_set("maxmemory", db.info("memory")["used_memory"] + 200_000)
    with suppress(redis.OutOfMemoryError):
        for entry in entries:
            db.xadd("observations", entry)
            taken += 1
    assert 0 < taken < len(entries)
    assert read(db, count=taken) == unbroken(entries[:taken])
    assert db.xpending("observations", "aftercast")["pending"] == 0
    db.config_set("maxmemory", 0)
    publish(redis_url, entries[taken:])
    assert read(db, count=len(entries)) == unbroken(entries)
    assert warnings(caplog) == []


def test_attempts_to_reach_a_dead_server_are_spaced_ever_wider(start_server, start_worker, caplog):
    caplog.set_level(logging.DEBUG, "aftercast")
    server = start_server()
    start_worker(server.url).ready()
    server.stop()

    def attempts():
        return [record.created for record in caplog.records if "Cannot use Redis" in record.getMessage()]

    wait_for(lambda: len(attempts()) >= 6)
    assert attempts()[5] - attempts()[0] > 0.7  # At least half of 50 + 100 + 200 + 400 + 800 ms.


@pytest.fixture
def stored(redis_url, db, start_worker):
    """The first 500 of these entries have been served, by a worker that has stopped."""
    entries = observations(900)
    publish(redis_url, entries[:500])
    live = start_worker(worker={"batch_size": 10})
    read(db, count=500)
    live.stop()
    assert db.hlen(KEYS.snapshots) == 7
    return entries


@pytest.mark.parametrize("byte", [0, 100])
def test_a_damaged_snapshot_is_set_aside_and_its_series_starts_again(
    redis_url, db, start_worker, stored, caplog, byte
):
    broken = bytearray(db.hget(KEYS.snapshots, "s0"))
    broken[byte] ^= 1
    db.hset(KEYS.snapshots, "s0", bytes(broken))
    # The second start must not bring back the series' past from the journal.
    for start, end, damaged in ((500, 510, 1), (510, 900, 0)):
        publish(redis_url, stored[start:end])
        live = start_worker().ready()
        read(db, count=end)
        wait_for(lambda live=live, damaged=damaged: live.status.damaged_snapshots == damaged)
        live.stop()
    survivors = [entry for entry in stored[:500] if entry["series"] != "s0"]
    assert read(db)[500:] == unbroken(survivors + stored[500:])[-400:]
    assert db.hget(KEYS.damaged, "s0") == broken
    (warning,) = warnings(caplog)
    assert "'s0' starts again" in warning


@pytest.mark.parametrize("part", ["state", "journal", "snapshot"])
def test_newer_state_stops_the_worker_with_nothing_overwritten(
    redis_url, db, start_worker, stored, monkeypatch, part
):
    db.hset(KEYS.snapshots, "s0", "damaged")
    if part == "state":
        db.hset(KEYS.state, "format", 2)
    elif part == "snapshot":
        older = snapshot.current_version() - 1
        monkeypatch.setattr(snapshot, "current_version", lambda: older)
    else:
        record = zlib.crc32(b"\x04").to_bytes(4, "little") + b"\x04"
        db.xadd(KEYS.journal, {"batch": record}, id=f"{db.hincrby(KEYS.state, 'sequence')}-0")
    publish(redis_url, stored[500:])
    before = contents(db)
    assert "newer" in start_worker().failure()
    assert contents(db) == before


def test_a_missing_journal_record_is_reported(db, start_worker, stored, caplog):
    db.xdel(KEYS.journal, db.xrevrange(KEYS.journal, count=1)[0][0])
    start_worker().ready()
    (warning,) = warnings(caplog)
    assert "damaged or missing" in warning


def test_snapshots_without_their_state_key_stop_the_worker(db, start_worker, stored):
    db.delete(KEYS.state)
    assert "is gone" in start_worker().failure()
