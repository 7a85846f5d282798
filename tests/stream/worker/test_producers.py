"""docs/producers.md, through live workers."""

import csv
import json
import random
import re
import tomllib

import pytest
import redis
from typer.testing import CliRunner

from aftercast.cli import app
from aftercast.settings import Settings
from aftercast.stream.client.stream_client import StreamClient
from tests.servers import system_redis, wait_for
from tests.stream.admin.test_check import ACL, ROOT, check, grant, login
from tests.stream.support import KEYS, observations, publish, read, unbroken
from tests.stream.worker.test_faults import contents
from tests.topologies import Cluster

PAGE = (ROOT / "docs" / "producers.md").read_text()
CHANNELS = {"channel_prefix": "forecast:"}
GRANT = '`streams.channel_prefix = "forecast:"`'


def example(heading, language):
    return re.search(rf"# {heading}\n.*?```{language}\n(.*?)```", PAGE, re.S)[1]


def first(db):
    entry = read(db, count=1)[0]
    return entry[b"series"], entry[b"value"], entry[b"ts"]


def listen(db):
    subscriber = db.pubsub()
    subscriber.psubscribe("forecast:*")
    assert subscriber.get_message(timeout=10)["type"] == "psubscribe"
    return subscriber


def heard(subscriber, count):
    messages = [subscriber.get_message(timeout=20) for _ in range(count)]
    assert subscriber.get_message(timeout=0.1) is None
    return [(message["channel"], message["data"]) for message in messages]


def test_every_example_loads():
    for text in re.findall(r"```toml\n(.*?)```", PAGE, re.S):
        assert Settings.model_validate(tomllib.loads(text)) != Settings()


def test_the_redpanda_example_works_beside_plain_entries(redis_url, db, start_worker):
    tables = tomllib.loads(example("Redpanda Connect", "toml"))
    db.xadd("observations", {"kafka_key": "7", "body": example("Redpanda Connect", "json")})
    with StreamClient(Settings(redis=redis_url, **tables)) as streams:
        streams.publish(observations(20))
    start_worker(**tables)
    assert first(db) == (b"leeds.7", b"21.5", b"1700000000123")
    assert read(db, count=21)[1:] == unbroken(observations(20))


@pytest.mark.parametrize("envelope", [False, True])
def test_the_debezium_example_works_and_deletes_are_rejected(db, start_worker, envelope):
    config, change = example("Debezium Server", "toml"), json.loads(example("Debezium Server", "json"))
    changes = [change, change | {"before": change["after"], "after": None, "op": "d"}]
    if envelope:
        config = config.replace("value.", "value.payload.")
        changes = [{"schema": {"type": "struct", "fields": []}, "payload": each} for each in changes]
    values = [*map(json.dumps, changes), "default"]
    for value in values:
        db.xadd("shop.public.orders", {"key": '{"id":1}', "value": value})
    start_worker(**tomllib.loads(config))
    assert first(db) == (b"orders.leeds", b"21.5", b"1700000000123")
    delete, tombstone = read(db, "rejected", 2)
    assert delete[b"message"].endswith(b".after.site is missing: after is null")
    assert b"the field value is not JSON" in tombstone[b"message"]
    assert [delete[b"value"].decode(), tombstone[b"value"].decode()] == values[1:]


def test_events_without_value_or_ts_are_counted_by_their_ids(db, start_worker):
    for entry_id in ("1000-0", "1000-1", "1999-0", "3000-0"):
        db.xadd("observations", {"series": "hits"}, id=entry_id)
    start_worker(profile=[{"step": "1s", "bucket": "count"}])
    assert [(e[b"ts"], e[b"value"]) for e in read(db, count=2)] == [(b"1000", b"3.0"), (b"2000", b"0.0")]


def test_buckets_survive_kill_9_and_equal_the_backtest(redis_url, db, start_run, tmp_path):
    rng, now, entries = random.Random(3), 10**9, []
    for _ in range(12_000):
        now += rng.choice([0, 0, 1])
        entries.append({"series": f"s{rng.randrange(60)}", "ts": str(now), "value": repr(rng.random())})
    publish(redis_url, entries)
    config = "[worker]\nlease = 0.3\nbatch_size = 10\n[[profile]]\nstep = '1m'\nseason = 4\nbucket = 'sum'"
    run = start_run(redis_url, config)
    wait_for(lambda: db.xlen("forecasts") >= 1000, 120)
    run.kill()
    assert db.hlen(KEYS.snapshots) > 0
    done = db.xlen("forecasts")
    start_run(redis_url, config)

    source, target = tmp_path / "events.csv", tmp_path / "forecasts.csv"
    source.write_text("\n".join(["series,ts,value", *(",".join(entry.values()) for entry in entries)]))
    arguments = ["backtest", str(source), "--config", str(run.config), "--out", str(target), "--json"]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    rows = list(csv.DictReader(target.read_text().splitlines()))
    assert done < len(rows) == json.loads(result.stdout)["overall"]["observations"]
    live = read(db, count=len(rows))
    assert [{k.decode(): v.decode() for k, v in entry.items()} for entry in live] == rows
    assert not db.exists("rejected")


@pytest.mark.parametrize("server", ["valkey", "redis"])
def test_channels_need_their_permission_and_never_half_commit(start_server, start_worker, server):
    url = start_server(binary=system_redis() if server == "redis" else None).url
    with redis.Redis.from_url(url, protocol=2) as db, listen(db) as subscriber:
        db.execute_command(*ACL[0].split())
        user, entries = login(url, "worker"), observations(60)
        status, found = check(user, AFTERCAST_STREAMS__CHANNEL_PREFIX="forecast:")
        assert status == 1
        assert "Add +publish &forecast:* to its ACL" in found["permissions"]

        grant(db, GRANT, "worker")
        publish(url, entries[:30])
        live = start_worker(user, streams=CHANNELS)
        messages = heard(subscriber, 30)
        db.execute_command("ACL", "SETUSER", "worker", "resetchannels", "&forecast:other")
        before = contents(db)
        publish(url, entries[30:])
        wait_for(lambda: "may not publish" in live.status.not_ready)
        assert contents(db) == before

        grant(db, GRANT, "worker")
        messages += heard(subscriber, 30)
        assert read(db) == unbroken(entries)
        assert [(channel, json.loads(data)["n"]) for channel, data in messages] == [
            (b"forecast:" + entry[b"series"], int(entry[b"n"])) for entry in read(db)
        ]
        assert dict(messages) == {b"forecast:" + name: text for name, text in db.hgetall("latest").items()}


def test_any_node_of_a_cluster_hears_every_partition(tmp_path, start_worker):
    with Cluster(tmp_path) as cluster:
        cluster.start(replicas=False)
        streams = CHANNELS | {"partitions": 4}
        with listen(cluster.nodes[0].db) as subscriber:
            publish(cluster.url, observations(50), streams=streams)
            live = start_worker(cluster.url, streams=streams)
            assert len(set(heard(subscriber, 50))) == 50
        live.stop()
