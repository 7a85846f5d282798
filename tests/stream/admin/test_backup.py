"""Expected output is that of one engine that is never interrupted."""

import io
import itertools

import orjson
import pytest
import redis
from hypothesis import given
from hypothesis import strategies as st

from aftercast.stream.admin import exporting
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.storage import export_file
from tests.servers import wait_for
from tests.stream.admin.support import all_output, by_series, dump, export, load, reset
from tests.stream.admin.test_check import ACL, grant, login
from tests.stream.support import KEYS, observations, publish, read, unbroken
from tests.topologies import Cluster, SentinelGroup

ENTRIES = observations(900, series=12)


@pytest.fixture
def backup(redis_url, db, start_worker, tmp_path):
    """An export after 500 entries, whose worker has stopped."""
    worker = start_worker(worker={"batch_size": 50})
    publish(redis_url, ENTRIES[:500])
    read(db, count=500)
    worker.stop()
    assert db.hlen(KEYS.snapshots) and db.xlen(KEYS.journal)  # noqa: PT018
    export(redis_url, tmp_path / "backup")
    return tmp_path / "backup"


def test_an_export_during_commits_is_the_state_after_one_of_them(
    redis_url, db, start_worker, start_server, tmp_path, monkeypatch
):
    entries = observations(6000, series=150)
    worker = start_worker().ready()
    publish(redis_url, entries[:4000])
    read(db, count=4000)
    scan, sent = exporting._Export._scan, 4000

    def scan_while_commits_go_on(self, kind, key):
        nonlocal sent
        yield from scan(self, kind, key)
        if kind == "latest":
            assert reset(redis_url, "s0")
        publish(redis_url, entries[sent : sent + 750] if kind == "snapshots" else later[:500])
        sent += 750 if kind == "snapshots" else 500
        read(db, count=sent)

    later = [entry for entry in entries[4750:] if entry["series"] != "s0"]
    monkeypatch.setattr(exporting._Export, "_scan", scan_while_commits_go_on)
    export(redis_url, tmp_path / "backup")
    assert not db.hexists(KEYS.state, "hold")

    other = start_server().url
    with redis.Redis.from_url(other, protocol=2) as copy:
        assert load(other, tmp_path / "backup") == 149
        assert copy.hgetall("latest") == db.hgetall("latest")
        start_worker(other).ready()
        rest = [*later[500:], entries[0] | {"series": "s0"}]
        publish(other, rest)
        publish(redis_url, rest)
        assert read(copy, count=len(rest)) == read(db, count=sent + len(rest))[sent:]
        assert read(copy)[-1][b"n"] == b"1"
    assert worker.status.reconnects == 0


def test_a_restored_backup_learns_the_later_input_once(redis_url, db, start_worker, backup):
    worker = start_worker()
    publish(redis_url, ENTRIES[500:])
    read(db, count=900)
    worker.stop()
    db.delete("forecasts")
    load(redis_url, backup, replace=True)
    start_worker()
    assert read(db, count=400) == unbroken(ENTRIES)[500:]
    assert not db.exists("rejected")


def test_moving_between_partition_counts_loses_and_repeats_nothing(redis_url, db, start_worker, backup):
    done = 500
    for count in (4, 2, 4, 1):
        streams = {"partitions": count}
        assert load(redis_url, backup, replace=True, streams=streams) == 12
        assert sum(map(db.hlen, db.keys("latest*"))) == 12
        worker = start_worker(streams=streams).ready()
        publish(redis_url, ENTRIES[done : done + 100], streams=streams)
        done += 100
        all_output(db, done)
        worker.stop()
        assert worker.status.lost == 0
        export(redis_url, backup, streams=streams)
    assert all_output(db, done) == by_series(unbroken(ENTRIES))
    assert not db.keys("rejected*")


def test_import_refuses_what_would_lose_state_or_input(redis_url, db, start_worker, backup):
    publish(redis_url, ENTRIES[500:501])
    before = dump(db)
    with pytest.raises(StreamError, match="--replace"):
        load(redis_url, backup)
    with pytest.raises(StreamError, match="has not learned"):
        load(redis_url, backup, replace=True, streams={"partitions": 2})
    assert dump(db) == before
    start_worker().ready()
    for count in (1, 2):
        with pytest.raises(StreamError, match="holds 'observations'"):
            load(redis_url, backup, replace=True, streams={"partitions": count})
    assert read(db, count=501) == unbroken(ENTRIES[:501])


def test_a_damaged_or_truncated_file_imports_nothing(redis_url, db, backup):
    whole, before = backup.read_bytes(), dump(db)
    for at in itertools.chain(range(30), range(30, len(whole), 4001), range(len(whole) - 30, len(whole))):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 2]) + whole[at + 1 :], whole + b"x"):
            backup.write_bytes(damaged)
            with pytest.raises(StreamError, match=r"damaged|has format"):
                load(redis_url, backup, replace=True)
    assert dump(db) == before


@given(st.recursive(st.sampled_from([*export_file._SHAPES, 1, b"1-0", True, None]), st.lists, max_leaves=6))
def test_a_frame_of_any_shape_is_read_or_refused(tmp_path_factory, frame):
    path = tmp_path_factory.getbasetemp() / "frames"
    frames = [["partitions", 1], frame, ["end"]]
    export_file.write(path, frames)
    try:
        found = list(export_file.read(io.BytesIO(path.read_bytes())))
    except export_file.DamagedFile:
        return
    assert found == frames


def test_a_failed_export_keeps_the_old_file(redis_url, backup):
    whole, files = backup.read_bytes(), set(backup.parent.iterdir())
    with pytest.raises(StreamError, match="no state"):
        export(redis_url, backup, streams={"group": "other"})
    assert (backup.read_bytes(), set(backup.parent.iterdir())) == (whole, files)


@pytest.mark.parametrize("kind", ["cluster", "sentinel"])
def test_state_moves_to_other_deployments_and_back(redis_url, db, start_worker, backup, tmp_path, kind):
    streams = {"partitions": 4}
    with (Cluster if kind == "cluster" else SentinelGroup)(tmp_path) as servers:
        url = (servers.start(replicas=False) if kind == "cluster" else servers.start()).url
        assert load(url, backup, streams=streams) == 12
        worker = start_worker(url, streams=streams).ready()
        assert reset(url, "s3", streams=streams)
        export(url, backup, streams=streams)
        worker.stop()
    db.flushall()
    assert load(redis_url, backup) == 11
    start_worker()
    publish(redis_url, ENTRIES[500:])
    kept = [entry for entry in ENTRIES[:500] if entry["series"] != "s3"]
    assert read(db, count=400) == unbroken(kept + ENTRIES[500:])[len(kept) :]


def test_the_documented_permissions_are_enough(redis_url, db, backup):
    db.execute_command(*ACL[0].split())
    grant(db, "`aftercast state`", "worker")
    url = login(redis_url, "worker")
    assert reset(url, "s1")
    export(url, backup)
    assert load(url, backup, replace=True, streams={"partitions": 64}) == 11


def test_the_commands_move_state_into_an_embedded_server(redis_url, db, backup, aftercast, start_run):
    assert "Reset s1" in aftercast("state", "reset", "s1", "--redis", redis_url).stdout
    assert "no series named 's1'" in aftercast("state", "reset", "s1", "--redis", redis_url, status=1).stderr
    aftercast("state", "export", "file", "--redis", redis_url)
    assert "No such file" in aftercast("state", "import", "absent", "--redis", redis_url, status=1).stderr
    assert aftercast("state", "import", "file").stdout == "Imported 11 series\n"
    url = start_run().ready().embedded_url
    publish(url, [{"series": "s2", "value": "1"}])
    with redis.Redis.from_url(url, protocol=2) as embedded:
        wait_for(lambda: embedded.xlen("forecasts"))
        assert int(read(embedded)[0][b"n"]) == orjson.loads(db.hget("latest", "s2"))["n"] + 1
