"""When many series do something costly at once, commits stay small, and each alert still comes once."""

import gc
import logging
import weakref
from collections import Counter

import numpy as np
import pytest

from aftercast.driver.driver import Driver
from aftercast.driver.workload import costs
from aftercast.stream.storage.snapshot_schedule import BYTES_PER_COMMIT
from aftercast.stream.worker import commit
from aftercast.stream.worker.portions import STEPS_PER_COMMIT
from tests.driving import make_batch, make_engine
from tests.servers import wait_for
from tests.stream.admin.support import export, load
from tests.stream.support import KEYS, publish, read

SERIES = 20
#: At these steps a series takes 644 kB.
ALERTING = {"tolerance": {"mae": 5}, "limit": {"above": 90, "within": "1d"}, "alerts": ["anomaly", "limit"]}


def rounds(steps, level, seconds=10, series=SERIES):
    return [
        {"series": f"pod.{k}", "ts": str(10**9 + seconds * step), "value": str(level + noise)}
        for step in steps
        for k, noise in enumerate(np.random.default_rng(step).uniform(-1, 1, series).tolist())
    ]


@pytest.fixture
def largest_commit(monkeypatch):
    sizes, send = [], commit.Committer.send

    def measured(self, sent):
        sizes.append(sum(map(len, sent.payload)))
        send(self, sent)

    monkeypatch.setattr(commit.Committer, "send", measured)
    return lambda: max(sizes)


def announced(db):
    alerts = (alert for key in db.keys("alerts*") for alert in read(db, key))
    return Counter((a[b"series"], a.get(b"kind", b"tolerance"), a[b"state"]) for a in alerts)


@pytest.mark.parametrize("meanwhile", ["nothing", "an import", "a time with no profile"])
def test_an_alert_storm_takes_no_snapshots_and_a_restart_repeats_no_alert(
    redis_url, db, start_worker, largest_commit, tmp_path, monkeypatch, meanwhile
):
    monkeypatch.setattr("aftercast.stream.storage.snapshot_schedule.PER_SERIES", 10_000)  # None falls due.
    publish(redis_url, rounds(range(56), 50) + rounds([56], 500))
    live = start_worker(profile=[ALERTING])
    read(db, count=57 * SERIES)
    live.stop()
    storm = announced(db)
    assert (len(storm), set(storm.values())) == (3 * SERIES, {1})
    assert largest_commit() < 2 * BYTES_PER_COMMIT
    assert not db.exists(KEYS.snapshots)

    if meanwhile == "an import":
        export(redis_url, tmp_path / "all.state")
        load(redis_url, tmp_path / "all.state", replace=True, profile=[ALERTING])
    elif meanwhile == "a time with no profile":
        start_worker(profile=[{"match": "other"}]).ready().stop()
    live = start_worker(profile=[ALERTING]).ready()
    engine = live.status.engines[0]
    assert (engine.count_over_tolerance(), len(engine.warned())) == (SERIES, SERIES)
    publish(redis_url, rounds([57], 500))
    read(db, count=58 * SERIES)
    assert announced(db) == storm


def test_what_was_announced_is_ended_though_the_tolerance_has_changed(redis_url, db, start_worker):
    for steps, level, mae in ((range(12), 50, 5), ([12], 500, 5), ([13], 500, 5000)):
        live = start_worker(profile=[{"tolerance": {"mae": mae}}])
        publish(redis_url, rounds(steps, level, series=1))
        read(db, count=steps[-1] + 1)
        live.stop()
    assert [(alert[b"state"], alert[b"n"]) for alert in read(db, "alerts")] == [
        (b"over", b"13"),
        (b"ok", b"14"),
    ]


def test_series_that_all_expire_and_begin_again_take_no_snapshots(db, start_worker, largest_commit):
    """The first entries share a batch with the ones that end them."""
    tables = {"profile": [{"step": "10s"}], "worker": {"expire_after": "1h"}}

    def send(step, millisecond):
        for k, entry in enumerate(rounds([step], 50)):
            db.xadd("observations", entry, id=f"{10**12 + millisecond}-{k}")

    for step, millisecond in enumerate([1, 2, 10**7]):
        send(step, millisecond)
    live = start_worker(**tables)
    read(db, count=3 * SERIES)
    live.stop()
    assert largest_commit() < 2 * BYTES_PER_COMMIT
    send(3, 10**7 + 1)
    start_worker(**tables)
    counts = [entry[b"n"] for entry in read(db, count=4 * SERIES)]
    assert counts == [n for n in (b"1", b"2", b"1", b"2") for _ in range(SERIES)]


@pytest.mark.parametrize(
    "keys", [{}, {"grace": "5m"}, {"bucket": "mean", "step": "2m"}], ids=["plain", "grace", "buckets"]
)
def test_checks_that_fall_due_together_are_spread_over_commits(
    redis_url, db, start_worker, monkeypatch, keys
):
    """After a gap of a day, every series is due. Each check is 2,880 steps, or half that in buckets."""
    checks, prepare = [0], commit.Committer.prepare

    def count(copy):
        checks[-1] += 1

    def prepare_and_count(*arguments):
        checks.append(0)
        return prepare(*arguments)

    monkeypatch.setattr("aftercast.outlook.crossing.crossing_of", count)
    monkeypatch.setattr(commit.Committer, "prepare", prepare_and_count)
    entries = rounds([*range(60), *range(1500, 1540)], 50, seconds=60, series=30)
    publish(redis_url, entries)
    live = start_worker(profile=[{"limit": {"above": 90, "within": "2d"}, **keys}])
    wait_for(lambda: live.status.accepted == len(entries))
    assert sum(checks) >= 30
    assert max(checks) * (1440 if "bucket" in keys else 2880) <= STEPS_PER_COMMIT
    assert len(checks) < len(entries) / 20


def test_an_entry_from_a_wrong_clock_does_not_hide_the_checks_that_follow_it():
    engine, hours = make_engine(limit={"above": 90, "within": 24}), np.arange(100.0)
    hours[50] = 5000
    costly = dict(costs(engine, make_batch(np.full(100, 50), ts=3600 * hours), 0))
    assert costly.keys() >= set(range(20, 100))


def test_a_failed_partition_lets_go_of_its_memory_without_the_garbage_collector(
    redis_url, db, start_worker, monkeypatch, caplog
):
    engines, create = [], Driver.__init__

    def noted(self, *arguments, **keywords):
        engines.append(weakref.ref(self))
        create(self, *arguments, **keywords)

    monkeypatch.setattr(Driver, "__init__", noted)
    caplog.set_level(logging.CRITICAL)  # Records keep their arguments.
    publish(redis_url, rounds([0], 50))
    start_worker()
    read(db, count=SERIES)
    gc.disable()
    try:
        db.hincrby(KEYS.state, "fence")
        publish(redis_url, rounds([1], 50))
        read(db, count=2 * SERIES)
        assert [engine() is None for engine in engines] == [True, False]
    finally:
        gc.enable()
