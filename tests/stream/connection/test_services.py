"""Real servers behind a proxy that does what a managed service does. Output must equal an unbroken run's."""

import logging
import shutil
import subprocess
import time
from itertools import islice

import pytest
import redis
from redis.crc import key_slot

from aftercast import Client
from aftercast.settings import Settings
from aftercast.stream.admin import preflight
from aftercast.stream.connection.embedded import free_port
from aftercast.stream.connection.errors import StreamError
from tests.proxy import Proxy
from tests.servers import COMMAND, environment, system_redis, wait_for
from tests.stream.support import observations, publish, read, unbroken
from tests.topologies import QUICK_SYNC, Cluster, fail_over, replicate, start_sentinel

ENTRIES = observations(300)


def port_of(url):
    return int(url.rpartition(":")[2])


def levels(url, **tables):
    return {found.topic: found for found in preflight.inspect(Settings(**tables), url)}


def test_forecasts_resume_after_a_failover_behind_one_address(start_server, start_worker):
    master, replica = (start_server(*QUICK_SYNC) for _ in range(2))
    replicate(master, replica)
    with (
        Proxy(master.port) as address,
        Client(address.url) as client,
        client.subscribe(timeout=30) as followed,
    ):
        worker = start_worker(address.url).ready()
        client.publish_many(ENTRIES[:150])
        seen = list(islice(followed, 150))
        fail_over(master, replica, address)
        started = time.monotonic()
        client.publish_many(ENTRIES[150:])
        seen += islice(followed, 150)
        assert time.monotonic() - started < 15
        worker.ready().stop()
    with redis.Redis.from_url(replica.url, protocol=2) as db:
        assert read(db) == unbroken(ENTRIES)
    assert [one.forecast for one in seen] == [float(entry[b"forecast"]) for entry in unbroken(ENTRIES)]


def keys_of(command):
    name = command[0].upper()
    if name.startswith(b"EVAL"):
        return command[3 : 3 + int(command[2])]
    streams = command[command.index(b"STREAMS") + 1 :] if name.startswith(b"XREAD") else []
    return streams[: len(streams) // 2]


def shards(command):
    return (
        len(set(map(key_slot, keys_of(command)))) > 1
        and "CROSSSLOT Keys in request don't hash to the same slot"
    )


def serverless(command):
    keyless = command[0].upper().startswith(b"EVAL") and not keys_of(command)
    return keyless and "ERR Lua scripts without any input keys are not supported."


@pytest.mark.parametrize(("rule", "partitions"), [(shards, 1), (shards, 2), (serverless, 1)])
def test_a_service_with_rules_for_keys_is_served(redis_url, start_worker, tmp_path, rule, partitions):
    streams = {"partitions": partitions}
    with Proxy(port_of(redis_url), refuse=rule) as proxy, Client(proxy.url) as client:
        assert [one for one in levels(proxy.url, streams=streams).values() if one.level == "error"] == []
        if partitions == 1:
            client.publish_many(ENTRIES[:100])  # Before any worker has left its state.
        worker = start_worker(proxy.url, streams=streams).ready()
        publish(proxy.url, ENTRIES[100 * (partitions == 1) :])
        seen = list(islice(client.subscribe(from_start=True, timeout=30), 300))
        variables = environment(AFTERCAST_STREAMS__PARTITIONS=str(partitions))
        for command in (["show", "s1"], ["state", "export", tmp_path / "state"], ["state", "reset", "s1"]):
            subprocess.run(
                [*COMMAND, *command, "--redis", proxy.url], env=variables, check=True, capture_output=True
            )
        worker.stop()
    assert sorted(one.forecast for one in seen) == sorted(
        float(one[b"forecast"]) for one in unbroken(ENTRIES)
    )


@pytest.mark.parametrize(
    ("lacks", "error"),
    [
        (
            lambda c: c[0] == b"EVAL" and c[1].startswith(b"#!"),
            "ERR @user_script:1: unexpected symbol near '#'",
        ),
        (lambda c: c[0] == b"XINFO", "ERR unknown command 'XINFO'"),
        (lambda c: c[0] == b"TIME", "ERR unknown command 'TIME'"),
    ],
    ids=["flags", "a command of a partition", "a command of the supervisor"],
)
def test_a_server_that_lacks_something_ends_the_start(redis_url, start_worker, lacks, error):
    with Proxy(port_of(redis_url), refuse=lambda command: lacks(command) and error) as proxy:
        message = start_worker(proxy.url).failure()
    assert "lacks something that Aftercast needs" in message
    assert error.removeprefix("ERR ") in message


def test_a_brief_clusterdown_loads_no_partition_again(tmp_path, start_worker, caplog):
    caplog.set_level(logging.INFO)
    streams = {"partitions": 4}
    with Cluster(tmp_path) as cluster:
        cluster.start(replicas=False)
        assert "cluster-require-full-coverage" in levels(cluster.url, streams=streams)["coverage"].message
        worker, entries = start_worker(cluster.url, streams=streams).ready(), observations(20_000, series=24)
        publish(cluster.url, entries, streams=streams)
        for node in cluster.nodes:
            node.db.execute_command("CLUSTER", "DELSLOTS", 1)
        wait_for(lambda: "Pausing" in caplog.text)
        cluster.nodes[0].db.execute_command("CLUSTER", "ADDSLOTS", 1)
        wait_for(
            lambda: all(b"state:ok" in node.db.execute_command("CLUSTER", "INFO") for node in cluster.nodes)
        )
        wait_for(lambda: worker.status.accepted == len(entries))
        found = [entry for k in range(4) for entry in read(cluster.master(k).db, f"forecasts:{{{k}}}")]
        worker.ready().stop()
    assert sorted(map(repr, found)) == sorted(map(repr, unbroken(entries)))
    assert caplog.text.count("series and replayed") == 4


@pytest.mark.parametrize("fault", ["turned away", "reply lost"])
def test_a_commit_is_sent_again_only_if_it_did_not_run(redis_url, db, start_worker, caplog, fault):
    caplog.set_level(logging.INFO)
    faults = iter([False, False, True] * 4)

    def refuse(command):
        is_commit = command[0] == b"EVALSHA" and any(b"follows" in word for word in command)
        return is_commit and next(faults, False) and "TRYAGAIN Multiple keys request during rehashing of slot"

    publish(redis_url, ENTRIES)
    rules = {"refuse": refuse} if fault == "turned away" else {"lose": lambda: next(faults, False)}
    with Proxy(port_of(redis_url), **rules) as proxy:
        worker = start_worker(proxy.url, worker={"batch_size": 20})
        wait_for(lambda: worker.status.accepted == 300)
        worker.stop()
    assert read(db) == unbroken(ENTRIES)
    assert (caplog.text.count("series and replayed"), caplog.text.count("no need to load")) == (1, 4)


@pytest.fixture
def tls(tmp_path):
    """A server's options, with a certificate only for localhost; and the URL's option that trusts it."""
    openssl = shutil.which("openssl") or pytest.skip("openssl is not installed")
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    make = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate]
    names = ["-subj", "/CN=test", "-addext", "subjectAltName=DNS:localhost"]
    subprocess.run([openssl, *make, *names], check=True, capture_output=True)
    files = ["--tls-cert-file", certificate, "--tls-key-file", key, "--tls-ca-cert-file", certificate]
    return ["--port", "0", *files, "--tls-auth-clients", "no"], f"?ssl_ca_certs={certificate}"


@pytest.mark.parametrize("mode", ["cluster", "sentinel"])
def test_a_certificate_may_name_the_host_though_an_address_is_announced(
    tmp_path, tls, start_server, start_worker, request, mode
):
    options, trust = tls
    cluster = ["--cluster-enabled", "yes", "--tls-cluster", "yes", "--cluster-port", str(free_port())]
    cluster += ["--cluster-announce-ip", "127.0.0.1"]
    server = start_server(
        *options, *cluster * (mode == "cluster"), binary=system_redis(), port_option="--tls-port"
    )
    with redis.Redis.from_url(f"rediss://localhost:{server.port}{trust}", protocol=2) as db:
        url, key = f"rediss://localhost:{server.port}{trust}", "forecasts:{0}"
        if mode == "cluster":
            db.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
            wait_for(lambda: b"state:ok" in db.execute_command("CLUSTER", "INFO"))
        else:
            port = start_sentinel(
                request.addfinalizer, tmp_path, server.port, *options, port_option="--tls-port"
            ).port
            url, key = f"rediss+sentinel://localhost:{port}/main{trust}", "forecasts"
        start_worker(url).ready()
        publish(url, ENTRIES[:5])
        by_address = url.replace("localhost", "127.0.0.1")
        with pytest.raises(StreamError, match="certificate verify failed"):
            publish(by_address, [])
        publish(by_address + "&ssl_server_name=localhost", ENTRIES[5:10])
        assert read(db, key, 10) == unbroken(ENTRIES[:10])
