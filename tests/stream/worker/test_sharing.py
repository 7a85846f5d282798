"""Interchangeable workers share the partitions. Long leases prove that nothing waited for one to run out."""

import zlib
from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from aftercast.stream.worker import supervisor as worker_module
from aftercast.stream.worker.sharing import fair_share
from tests.servers import wait_for
from tests.stream.support import KEYS, observations, publish, read, unbroken

ROLL = "aftercast:observations:aftercast:workers"


def tables(partitions, lease=3600):
    return {"streams": {"partitions": partitions}, "worker": {"lease": lease}}


def held(*workers):
    return [len(worker.status.engines) for worker in workers]


def check_output(db, entries, partitions):
    for k in range(partitions):
        own = [entry for entry in entries if zlib.crc32(entry["series"].encode()) % partitions == k]
        assert read(db, f"forecasts:{{{k}}}", len(own)) == unbroken(own)


@given(st.integers(1, 1024), st.integers(1, 50))
def test_shares_are_even_and_a_newcomer_only_takes(partitions, workers):
    shares = [fair_share(partitions, workers, seniors) for seniors in range(workers)]
    assert sum(shares) == partitions
    assert max(shares) - min(shares) <= 1
    assert all(fair_share(partitions, workers + 1, i) <= share for i, share in enumerate(shares))


def test_workers_that_come_and_go_share_evenly_and_change_no_forecast(redis_url, db, start_worker):
    entries = observations(2500, series=40)
    parts = (entries[first : first + 500] for first in range(0, 2500, 500))
    workers = []
    for expected in ([5], [3, 2], [2, 2, 1]):
        workers.append(start_worker(**tables(5)).ready())
        publish(redis_url, next(parts), **tables(5))
        wait_for(lambda expected=expected: held(*workers) == expected)
    owners = Counter(db.get(f"{KEYS.lease}:{{{k}}}") for k in range(5))
    assert sorted(owners.values()) == [1, 2, 2]
    for expected in ([3, 2], [5]):
        publish(redis_url, next(parts), **tables(5))
        workers.pop(0).stop()
        wait_for(lambda expected=expected: held(*workers) == expected)
    check_output(db, entries, 5)
    workers[0].stop()
    assert db.keys("*:lease:*") == db.keys("*:workers:*") == []


def test_a_spare_worker_stands_by_ready_and_moves_nothing(redis_url, db, start_worker):
    first = start_worker(**tables(1)).ready()
    spare = start_worker(**tables(1)).ready()
    publish(redis_url, observations(10))
    read(db, count=10)
    assert (held(first, spare), db.hlen(ROLL), db.hget(KEYS.state, "fence")) == ([1, 0], 2, b"1")
    first.stop()
    wait_for(lambda: held(spare) == [1])


def test_a_killed_workers_partitions_are_taken_over(redis_url, db, start_worker, start_run):
    entries = observations(1000, series=20)
    doomed = start_run(redis_url, "[streams]\npartitions = 4\n[worker]\nlease = 1").ready()
    survivor = start_worker(**tables(4, lease=1))
    wait_for(lambda: held(survivor) == [2])
    publish(redis_url, entries[:500], **tables(4))
    doomed.kill()
    publish(redis_url, entries[500:], **tables(4))
    check_output(db, entries, 4)
    wait_for(lambda: held(survivor) == [4] and db.hlen(f"{ROLL}:{{0}}") == 1)


def test_a_stop_during_a_back_off_releases_the_lease(db, start_worker, monkeypatch):
    monkeypatch.setattr(worker_module, "BACKOFF_SECONDS", (3600, 3600))
    worker = start_worker(**tables(1)).ready()
    db.client_kill_filter(_type="normal", skipme=True)
    wait_for(lambda: worker.status.reconnects and not worker.status.lag)
    assert db.exists(KEYS.lease)
    worker.stop()
    assert not db.exists(KEYS.lease, ROLL)


def test_a_roll_of_the_wrong_type_is_named_and_left_alone(db, start_worker):
    db.set(ROLL, "mine")
    assert f'"{ROLL}" holds a string' in start_worker().failure()
    assert db.get(ROLL) == b"mine"


def test_an_entry_on_the_wrong_partition_is_told_the_right_one(db, start_worker):
    home = zlib.crc32(b"cpu") % 3
    wrong = (home + 1) % 3
    start_worker(**tables(3))
    db.xadd(f"observations:{{{wrong}}}", {"series": "cpu", "value": "1"})
    (rejection,) = read(db, f"rejected:{{{wrong}}}", 1)
    assert rejection[b"reason"] == b"wrong_partition"
    assert f"observations:{{{home}}}" in rejection[b"message"].decode()
    assert db.keys("forecasts*") == []
