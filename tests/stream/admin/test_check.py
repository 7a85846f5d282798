"""`aftercast check`, and the ACL that docs/security.md gives."""

import json
import re
from pathlib import Path

import pytest
import redis
from typer.testing import CliRunner

from aftercast import Client
from aftercast.cli import app
from aftercast.settings import Settings
from aftercast.stream.admin import permissions
from aftercast.stream.client.stream_client import StreamClient
from aftercast.stream.connection import link
from aftercast.stream.connection.link import Link
from tests.servers import system_redis, wait_for
from tests.stream.support import KEYS, observations, publish, read, unbroken
from tests.stream.worker.test_faults import warnings
from tests.topologies import Cluster

ROOT = Path(__file__).parents[3]
PAGE = (ROOT / "docs" / "security.md").read_text()
ACL = re.findall(r"^ACL SETUSER .+", PAGE, re.M)
GRANTED = re.findall(r" \+(\S+)", ACL[0])


def check(url, **variables):
    """The exit status, and each topic's level and message."""
    result = CliRunner().invoke(app, ["check", "--redis", url], env=variables, catch_exceptions=False)
    lines = [line.split(maxsplit=2) for line in result.stdout.splitlines()]
    return result.exit_code, {topic: f"{level} {message}" for level, topic, message in lines}


def grant(db, case, *users):
    """Add what the page's second table gives for a case."""
    rules = re.search(rf"^\| {case} \| `(.+?)`", PAGE, re.M)[1].replace("\\", "").split()
    for user in users:
        db.execute_command("ACL", "SETUSER", user, *rules)


def login(url, user):
    return url.replace("//", f"//{user}:{user}-password@")


@pytest.fixture(params=["valkey", "redis"])
def guarded(request, start_server):
    """A server with the documented users: its URL, and a client with every permission."""
    server = start_server("--appendonly", "yes", binary=system_redis() if request.param == "redis" else None)
    with redis.Redis.from_url(server.url, protocol=2) as client:
        for line in ACL:
            client.execute_command(*line.split())
        yield server.url, client


def test_a_good_server_passes_without_config_and_nothing_is_written(guarded):
    url, db = guarded
    status, found = check(login(url, "worker"))
    assert status == 0
    assert list(found) == "settings server persistence eviction memory permissions keys state".split()  # noqa: SIM905
    assert all(line.startswith("ok ") for line in found.values())
    assert "CONFIG is not available" in found["persistence"]
    assert db.info("persistence")["rdb_changes_since_last_save"] == 0


@pytest.mark.parametrize(
    ("commands", "status", "topic", "expected"),
    [
        ("PING", 0, "persistence", "warning .*Set appendonly yes"),
        ("CONFIG SET appendonly yes appendfsync no", 0, "persistence", "warning .*Set appendfsync"),
        ("CONFIG SET appendonly yes", 0, "recovery", "warning .*Set aof-load-truncated no"),
        ("CONFIG SET appendonly yes aof-load-truncated no", 0, "recovery", "ok "),
        ("CONFIG SET maxmemory-policy allkeys-lru maxmemory 1gb", 1, "eviction", "error .*noeviction"),
        ("CONFIG SET maxmemory-policy allkeys-lru", 0, "eviction", "warning .*noeviction"),
        ("CONFIG SET maxmemory-policy volatile-lru maxmemory 1gb", 0, "eviction", "warning .*leases"),
        ("CONFIG SET maxmemory 1", 0, "memory", "warning .*Raise maxmemory"),
        ("SET latest x", 1, "keys", "error 'latest' holds a string, not a hash"),
        (f"HSET {KEYS.state} format 2 partitions 1", 1, "state", "error .*format 2.*Upgrade"),
        (f"HSET {KEYS.state} format 1 partitions 4", 1, "state", "error .*partitions = 4, not 1"),
        (f"HSET {KEYS.state}:{{0}} format 1 partitions 4", 0, "state", "warning .*partitions = 4, not 1"),
        (f"HSET {KEYS.snapshots} a b", 1, "state", "error .*is gone"),
        ("ACL SETUSER default -xack -xtrim", 1, "permissions", r"error .*Add \+xack \+xtrim"),
        ("ACL SETUSER default resetkeys ~[^l]* %R~latest", 1, "permissions", r"error .*write 'latest'\. Add"),
        ("CONFIG SET requirepass secret", 1, "server", "error .*refused the login"),
    ],
)
def test_each_fault_is_named_with_its_fix(redis_url, db, commands, status, topic, expected):
    db.execute_command(*commands.split())
    code, found = check(redis_url)
    assert re.match(expected, found[topic])
    assert code == status


def test_keys_that_cancel_each_other_are_a_warning(redis_url):
    status, found = check(redis_url, AFTERCAST_PROFILE='[{"sensitivity": 0, "alerts": "anomaly"}]')
    assert status == 0
    assert re.match("warning .*alerts: .*sensitivity = 0", found["settings"])


def test_an_old_a_replica_or_an_absent_server_is_an_error(start_server, monkeypatch):
    server = start_server()
    replica = start_server("--replicaof", "127.0.0.1", str(server.port))
    assert re.match("error .*is a replica", check(replica.url)[1]["server"])
    monkeypatch.setattr(link, "OLDEST_SERVER", (99, 0))
    assert re.match("error .*or later is needed", check(server.url)[1]["server"])
    server.stop()
    status, found = check(server.url.replace("//", "//:hunter2@"))
    assert (status, "Check the URL" in found["server"], "hunter2" in str(found)) == (1, True, False)


def test_bad_settings_are_refused(redis_url):
    assert check(redis_url, AFTERCAST_HORIZON="101") == (2, {})


def test_the_worker_warns_once_of_an_evicting_policy(redis_url, db, start_worker, caplog):
    db.config_set("maxmemory-policy", "allkeys-lru")
    start_worker(streams={"partitions": 3}).ready()
    (warning,) = warnings(caplog)
    assert "allkeys-lru" in warning


def test_outlooks_need_only_what_the_page_adds(guarded, start_worker):
    url, db = guarded
    profile = [{"outlook": {"ahead": 3}}]
    failure = start_worker(login(url, "worker"), profile=profile).failure()
    assert "may not read and write 'outlooks'" in failure
    db.acl_log_reset()
    grant(db, "A profile's `outlook`", "worker")
    grant(db, "A client's `outlook`", "reader")
    grant(db, "Reading `outlooks`", "reader")
    publish(url, observations(20, series=1))
    start_worker(login(url, "worker"), profile=profile)
    read(db, count=20)
    with Client(login(url, "reader")) as client, Link(login(url, "reader")) as link:
        assert client.outlook("s0", 3).forecast == json.loads(link.call("HGET", "outlooks", "s0"))["forecast"]
    assert db.acl_log() == []


def test_the_key_of_the_outlooks_is_checked_only_if_it_is_used(redis_url, db):
    db.set("outlooks", "someone else's")
    assert check(redis_url)[1]["keys"].startswith("ok")
    found = check(redis_url, AFTERCAST_PROFILE='[{"outlook": {"ahead": 3}}]')[1]
    assert found["keys"].startswith("error 'outlooks' holds a string, not a hash")
    assert found["settings"].endswith("an outlook of 3 steps")


@pytest.mark.parametrize("partitions", [1, 2])
def test_the_documented_users_can_do_their_work(guarded, start_worker, caplog, partitions):
    url, db = guarded
    streams = {"partitions": partitions, "trim_input": True}
    tables = {"streams": streams, "profile": [{"tolerance": {"mae": 0.1}}], "worker": {"expire_after": "1d"}}
    entries = observations(600)
    for part in (entries[:300], [*entries[300:], {"series": "s0", "value": "abc"}]):
        publish(login(url, "producer"), part, streams=streams)
        live = start_worker(login(url, "worker"), **tables)
        wait_for(lambda live=live: live.error or live.status.accepted == 300)
        live.stop()
        assert live.error is None
    output = [entry for key in db.keys("forecasts*") for entry in read(db, key)]
    assert sorted(output, key=repr) == sorted(unbroken(entries), key=repr)
    assert db.keys("alerts*")
    grant(db, "`aftercast show`", "worker")
    with StreamClient(Settings(redis=login(url, "worker"), **tables)) as shown:
        assert shown.describe("s1").n == sum(entry["series"] == "s1" for entry in entries)
    with StreamClient(Settings(redis=login(url, "reader"), streams=streams)) as reader:
        assert next(reader.follow()) == []
        assert len(next(reader.follow(from_start=True))) == 600
        assert reader.latest("s1")["series"] == "s1"
    assert db.acl_log() == []
    assert [message[:29] for message in warnings(caplog)] == ["Rejected 1 entry: 1 bad_value"]


def test_the_documented_additions_allow_the_state_commands(guarded, start_worker, tmp_path):
    url, db = guarded
    publish(url, observations(50))
    live = start_worker(url)
    read(db, count=50)
    live.stop()
    grant(db, "`aftercast state`", "worker")
    file = str(tmp_path / "saved")
    for arguments in (["export", file], ["import", file, "--replace"], ["reset", "s1"]):
        result = CliRunner().invoke(app, ["state", *arguments, "--redis", login(url, "worker")])
        assert result.exit_code == 0, result.output
    assert (db.hlen("latest"), db.acl_log()) == (6, [])


def test_every_master_of_a_cluster_is_checked_and_the_documented_users_work_there(tmp_path, start_worker):
    with Cluster(tmp_path) as cluster:
        cluster.start(replicas=False)
        for node in cluster.nodes:
            for line in ACL:
                node.db.execute_command(*line.split())
            grant(node.db, "Cluster", "worker", "producer", "reader")
        url, streams = login(cluster.url, "worker"), {"partitions": 4}
        publish(login(cluster.url, "producer"), observations(50), streams=streams)
        live = start_worker(url, streams=streams)
        wait_for(lambda: live.error or live.status.accepted == 50)
        live.stop()
        assert live.error is None
        assert check(url)[1]["partitions"].startswith("warning 1 of 3 masters")
        assert check(url, AFTERCAST_STREAMS__PARTITIONS="4")[0] == 0
        for node in cluster.nodes:
            node.db.execute_command("ACL", "SETUSER", "worker", "-xack")
            assert check(url, AFTERCAST_STREAMS__PARTITIONS="4")[0] == 1
            node.db.execute_command("ACL", "SETUSER", "worker", "+xack")


def test_a_worker_that_lacks_any_listed_command_names_it_and_writes_nothing(guarded, start_worker):
    url, db = guarded
    publish(url, observations(5))
    before = db.info("persistence")["rdb_changes_since_last_save"]
    for command in GRANTED:
        db.execute_command("ACL", "SETUSER", "worker", f"-{command}")
        assert re.search(rf"\b{re.escape(command)}\b", start_worker(login(url, "worker")).failure())
        db.execute_command("ACL", "SETUSER", "worker", f"+{command}")
    assert db.info("persistence")["rdb_changes_since_last_save"] == before


def test_the_documented_commands_are_the_checked_ones_and_those_of_the_workers_scripts():
    assert list(permissions.COMMANDS) == GRANTED
    folder = ROOT / "worker" / "aftercast" / "stream" / "lua"
    names = ("prelude", "attend", "claim", "renew", "commit", "set_aside")
    source = "".join((folder / f"{name}.lua").read_text() for name in names)
    called = re.findall(r"call(?:_in_chunks)?\((?:[\w.]+, )?'([A-Z]+)'(?:, '([A-Z]+)')?", source)
    assert len(called) > 30
    # PUBLISH is optional: the second table grants it, and test_producers.py uses that.
    assert {"|".join(filter(None, words)).lower() for words in called} <= {*GRANTED, "publish"}
