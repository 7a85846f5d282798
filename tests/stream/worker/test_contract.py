"""What docs/streams.md promises, through a live worker."""

import json
import zlib
from dataclasses import asdict

import pytest

from aftercast.settings import Settings
from aftercast.stream.client.stream_client import StreamClient
from tests.servers import wait_for
from tests.stream.support import KEYS, observations, publish, read, unbroken


@pytest.mark.parametrize("batch_size", [1, 64, 10_000])
def test_a_backlog_from_before_the_first_start_is_served_in_order(redis_url, db, start_worker, batch_size):
    entries = observations(300, 7) if batch_size < 1000 else observations(12_000, 5000)
    publish(redis_url, entries)
    live = start_worker(worker={"batch_size": batch_size})
    assert read(db, count=len(entries)) == unbroken(entries)
    wait_for(lambda: live.status.accepted == len(entries))
    (group,) = db.xinfo_groups("observations")
    assert (group["name"], group["pending"], group["lag"]) == (b"aftercast", 0, 0)
    assert db.xlen("observations") == len(entries)
    assert db.hlen("latest") == len({entry["series"] for entry in entries})


def test_entries_without_ts_are_all_learned_at_their_ids_time(db, start_worker):
    for entry_id in ("5000-0", "5000-1", "6000-0"):
        db.xadd("observations", {"series": "cpu", "value": "41.5"}, id=entry_id)
    start_worker()
    seen = [(entry[b"ts"], entry[b"n"], entry[b"forecast"]) for entry in read(db, count=3)]
    assert seen == [(b"5000", b"1", b"41.5"), (b"5000", b"2", b"41.5"), (b"6000", b"3", b"41.5")]


def test_each_bad_entry_gives_one_rejection_and_the_series_goes_on(db, start_worker):
    good = {"series": "a", "value": "1"}
    bad = [
        *(({**good, "value": v}, "bad_value", "value") for v in ("nan", "inf", "", "abc", b"\xff")),
        ({**good, "value": "1e999"}, "out_of_range", "value"),
        ({"value": "1"}, "no_series", "series"),
        ({**good, "ts": "soon"}, "bad_ts", "ts"),
        ({**good, "ts": "2020-01-02"}, "duplicate", "ts"),
        ({**good, "ts": "2020-01-01"}, "late", "ts"),
        ({**good, "ts": "2999-01-01"}, "future", "ts"),
    ]
    db.xadd("observations", {**good, "ts": "2020-01-02"})
    ids = [db.xadd("observations", entry) for entry, _, _ in bad]
    db.xadd("observations", {**good, "ts": "2020-01-03"})
    live = start_worker()
    assert [entry[b"n"] for entry in read(db, count=2)] == [b"1", b"2"]
    for rejection, entry_id, (_, reason, field) in zip(read(db, "rejected"), ids, bad, strict=True):
        assert (rejection[b"id"], rejection[b"reason"]) == (entry_id, reason.encode())
        assert field in rejection[b"message"].decode()
        assert b"value" in rejection
    wait_for(lambda: live.status.rejected.total() == len(bad))


def test_a_batch_of_nothing_but_rejections_is_committed_once(db, start_worker):
    db.xadd("observations", {"colour": "red"})
    live = start_worker()
    read(db, "rejected", 1)
    live.stop()
    db.xadd("observations", {"series": "a", "value": "1"})
    start_worker()
    read(db, count=1)
    assert db.xlen("rejected") == 1


def test_awkward_names_stay_text_across_a_restart(redis_url, db, start_worker):
    names = ["=1+1", "<script>", 'a"b\n{c}', "[bold]", "温度"]
    entries = [{"series": name, "ts": str(10**9 + i), "value": str(i)} for i in range(60) for name in names]
    for start, end in ((0, 200), (200, 300)):
        publish(redis_url, entries[start:end])
        live = start_worker()
        read(db, count=end)
        live.stop()
    assert read(db) == unbroken(entries)
    assert [json.loads(db.hget("latest", name))["series"] for name in names] == names


def test_young_series_with_repeated_entries_survive_many_restarts(redis_url, db, start_worker):
    entries = observations(400, series=20)
    for end in range(40, 401, 40):
        publish(redis_url, [entry for entry in entries[end - 40 : end] for _ in range(2)])
        live = start_worker(worker={"batch_size": 7})
        read(db, "rejected", end)
        live.stop()
    assert read(db) == unbroken(entries)


def test_outside_forecasts_survive_a_restart(redis_url, db, start_worker):
    tables = {"profile": [{"models": [{"kind": "external", "name": ["up", "down"]}]}], "detail": True}
    entries = [
        entry | {"f.up": str(float(entry["value"]) + 1), "f.down": "40"} for entry in observations(400)
    ]
    for start, end in ((0, 250), (250, 400)):
        publish(redis_url, entries[start:end])
        live = start_worker(worker={"batch_size": 30}, **tables)
        read(db, count=end)
        live.stop()
    assert read(db) == unbroken(entries, Settings(**tables))


def test_partitions_have_their_own_keys_and_refuse_strays(redis_url, db, start_worker):
    streams = {"partitions": 3}
    entries = observations(300)
    home = zlib.crc32(b"s0") % 3
    db.xadd(f"observations:{{{(home + 1) % 3}}}", {"series": "s0", "value": "1"})
    publish(redis_url, entries, streams=streams)
    live = start_worker(streams=streams)
    wait_for(lambda: live.status.accepted == len(entries))
    expected = unbroken(entries)
    for k in range(3):
        assert read(db, f"forecasts:{{{k}}}") == [e for e in expected if zlib.crc32(e[b"series"]) % 3 == k]
    (stray,) = read(db, f"rejected:{{{(home + 1) % 3}}}", 1)
    assert stray[b"reason"] == b"wrong_partition"
    assert f"observations:{{{home}}}" in stray[b"message"].decode()
    live.stop()
    assert "3 partitions" in start_worker(streams={"partitions": 2}).failure()


def test_output_and_journal_stay_short(redis_url, db, start_worker):
    publish(redis_url, observations(3000) + [{"value": "1"}] * 1000)
    live = start_worker(streams={"max_length": 200}, worker={"batch_size": 20})
    wait_for(lambda: live.status.rejected.total() == 1000)
    assert 200 <= db.xlen("forecasts") <= 300
    assert 200 <= db.xlen("rejected") <= 300
    # Seven series are all snapshotted within 7 · 48 observations: 17 commits, before the 50 that reject.
    assert db.xlen(KEYS.journal) <= 50 + 18


def test_input_is_never_trimmed_past_what_another_group_needs(redis_url, db, start_worker):
    entries = observations(1003)
    publish(redis_url, entries[:1000])
    ids = [entry_id for entry_id, _ in db.xrange("observations")]
    db.xgroup_create("observations", "audit", "0")
    db.xreadgroup("audit", "auditor", {"observations": ">"}, count=700)
    db.xack("observations", "audit", *ids[:300])
    start_worker(streams={"trim_input": True})
    for extra, (needed, then) in enumerate([(300, ids[300:700]), (699, ids[:1])], 1):
        publish(redis_url, [entries[999 + extra]])
        read(db, count=1000 + extra)
        assert needed - 100 <= ids.index(db.xrange("observations", count=1)[0][0]) <= needed
        db.xack("observations", "audit", *then)


def test_entries_pending_in_an_existing_group_are_not_skipped(redis_url, db, start_worker):
    entries = observations(50)
    publish(redis_url, entries)
    db.xgroup_create("observations", "aftercast", "0")
    db.xreadgroup("aftercast", "gone", {"observations": ">"}, count=20)
    start_worker()
    assert read(db, count=50) == unbroken(entries)
    assert db.xpending("observations", "aftercast")["pending"] == 0


def test_a_reader_sees_the_workers_state_after_it_has_stopped(redis_url, db, start_worker):
    publish(redis_url, observations(500))
    live = start_worker(worker={"batch_size": 10})
    output = read(db, count=500)
    views = {name: live.status.engines[0].describe(name) for name in live.status.engines[0].names()}
    live.stop()
    with StreamClient(Settings(redis=redis_url)) as streams:
        for name, view in views.items():
            assert repr(asdict(streams.describe(name))) == repr(asdict(view))
            assert streams.latest(name)["forecast"] == view.forecast
        assert streams.describe("other") is streams.latest("other") is None
        followed = next(streams.follow(from_start=True))
        assert [entry["forecast"].encode() for entry in followed] == [e[b"forecast"] for e in output]
        assert next(streams.follow()) == []
