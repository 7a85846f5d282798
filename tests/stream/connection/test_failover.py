"""On Cluster and Sentinel, the output is the backtest of the input that Redis kept."""

import logging
import shutil
import subprocess
import threading
import time

import pytest
import redis

from aftercast.settings import Settings
from aftercast.stream.client.stream_client import StreamClient
from aftercast.stream.connection.deployment import Deployment
from aftercast.stream.connection.errors import StreamError
from tests.servers import COMMAND, environment, system_redis, wait_for
from tests.stream.support import observations, publish, read, unbroken
from tests.topologies import Cluster, SentinelGroup, start_sentinel

FOUR = {"streams": {"partitions": 4}}


class Traffic:
    """A producer and a watcher, each on a thread. The producer drops what it could not confirm."""

    def __init__(self, url):
        self.sent, self.watched, self.errors = 0, [], []
        self._settings = Settings(redis=url, **FOUR)
        self._producing = self._watching = True
        self._producer, self._watcher = (
            threading.Thread(target=job, daemon=True) for job in (self._produce, self._watch)
        )
        self._producer.start()
        self._watcher.start()

    def _produce(self):
        entries = observations(100_000, series=24)
        with StreamClient(self._settings) as streams:
            for first in range(0, len(entries), 20):
                if not self._producing:
                    return
                try:
                    self.sent += streams.publish(entries[first : first + 20])
                except StreamError as error:
                    self.errors.append(error)
                time.sleep(0.01)

    def _watch(self):
        with StreamClient(self._settings) as streams:
            for batch in streams.follow(from_start=True):
                self.watched += batch
                if not self._watching:
                    return

    def flow(self, count=400):
        """Wait until `count` more entries are in."""
        goal = self.sent + count
        wait_for(lambda: self.sent >= goal)

    def check(self, topology):
        """Stop, compare every partition's output with the backtest, and return how many entries were kept."""
        self._producing = False
        self._producer.join(90)
        total = 0
        for k in range(4):
            db = topology.master(k).db
            kept = read(db, f"observations:{{{k}}}", 1)
            entries = [{name.decode(): value.decode() for name, value in entry.items()} for entry in kept]
            output = read(db, f"forecasts:{{{k}}}", len(kept))
            assert output == unbroken(entries)
            assert db.xlen(f"rejected:{{{k}}}") == 0
            last = {name.decode(): value.decode() for name, value in output[-1].items()}
            wait_for(lambda last=last: last in self.watched)
            total += len(kept)
        self._watching = False
        self._watcher.join(90)
        return total


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path) as topology:
        yield topology


@pytest.fixture
def group(tmp_path):
    with SentinelGroup(tmp_path) as topology:
        yield topology.start()


def lose_writes(topology):
    """Kill partition 0's master when its replica lacks both input and commits. Returns the master."""
    master = topology.master(0)
    wait_for(lambda: master.db.xlen("forecasts:{0}"))
    topology.cut_off_replica(master)
    replicated = master.db.xlen("observations:{0}")
    wait_for(lambda: master.db.xlen("forecasts:{0}") > replicated + 100)
    master.stop()
    return master


def test_a_cluster_failover_rolls_input_state_and_output_back_together(cluster, start_worker):
    cluster.start()
    workers = [start_worker(cluster.url, **FOUR).ready() for _ in range(2)]
    traffic = Traffic(cluster.url)
    traffic.flow()
    assert lose_writes(cluster).url == cluster.url, "the node in the URL is the one that died"
    cluster.master(0)
    traffic.flow()
    assert traffic.check(cluster) < traffic.sent
    wait_for(lambda: [len(worker.ready().status.engines) for worker in workers] == [2, 2])


def test_a_slot_migration_loses_and_repeats_nothing(cluster, start_worker):
    cluster.start(replicas=False)
    workers = [start_worker(cluster.url, **FOUR).ready() for _ in range(2)]
    traffic = Traffic(cluster.url)
    for partition, target in ((0, cluster.nodes[0]), (1, cluster.nodes[2])):
        traffic.flow()
        cluster.migrate(partition, target, lambda: time.sleep(0.1))
        assert cluster.master(partition) is target
    traffic.flow()
    assert traffic.check(cluster) == traffic.sent == len(traffic.watched)
    assert not traffic.errors
    assert sum(worker.ready().status.reconnects for worker in workers) > 0


def test_the_commands_work_on_a_cluster_where_even_one_partition_has_a_suffix(
    cluster, start_worker, tmp_path
):
    url = cluster.start(replicas=False).nodes[0].url
    start_worker(url).ready()
    (tmp_path / "cpu.csv").write_text("series,value\ncpu,1\ncpu,41.5\n")

    def run(*words):
        command = [*COMMAND, *words, "--redis", url]
        return subprocess.run(command, env=environment(), capture_output=True, text=True, check=True)

    published = run("publish", tmp_path / "cpu.csv")
    assert "Sent 2 rows" in published.stdout
    assert "The worker accepted 2 rows and rejected 0." in published.stderr
    assert len(read(cluster.master(0).db, "forecasts:{0}", 2)) == 2
    assert "41.5" in run("show", "cpu").stdout
    assert len(Deployment(Settings(), url).masters()) == 3
    assert "cannot contain braces" in start_worker(url, streams={"input": "in{a}"}).failure()


def test_a_sentinel_failover_is_followed_while_the_old_master_stays_up(group, start_worker):
    workers = [start_worker(group.url, **FOUR).ready() for _ in range(2)]
    traffic = Traffic(group.url)
    traffic.flow()
    old, new = group.nodes
    # Sentinel cannot demote it, so it goes on taking writes, and only the sentinels can tell us to leave.
    old.db.execute_command("ACL", "SETUSER", "default", "-slaveof", "-replicaof")
    group.sentinels[-1].db.execute_command("SENTINEL", "FAILOVER", "main")
    wait_for(lambda: group.master() is new)
    promoted_with = new.db.xlen("observations:{0}")
    wait_for(lambda: new.db.xlen("forecasts:{0}") > promoted_with + 100)
    traffic.check(group)
    assert old.db.info("replication")["role"] == "master"
    wait_for(lambda: [len(worker.ready().status.engines) for worker in workers] == [2, 2])


def test_a_sentinel_failover_rolls_input_state_and_output_back_together(group, start_worker, caplog):
    caplog.set_level(logging.DEBUG)
    worker = start_worker(group.url, **FOUR).ready()
    assert "knows a service named 'other'" in start_worker(group.url.replace("/main", "/other")).failure()
    assert "password is wrong" in start_worker(group.url.replace("watch", "guess")).failure()
    plain = f"redis://:watch%26@127.0.0.1:{group.sentinels[0].port}"
    assert "Use redis+sentinel://" in start_worker(plain).failure()
    traffic = Traffic(group.url)
    traffic.flow()
    group.sentinels[0].process.kill()
    old = lose_writes(group)
    wait_for(lambda: group.master() is not old)
    traffic.flow()
    assert traffic.check(group) < traffic.sent
    worker.ready()
    assert not any(secret in caplog.text for secret in ("p@ss", "p%40ss", "watch&", "watch%26"))


def test_tls_and_a_database_number_work_through_sentinel(tmp_path, start_server, start_worker, request):
    openssl = shutil.which("openssl") or pytest.skip("openssl is not installed")
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    make = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate]
    names = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([openssl, *make, *names], check=True, capture_output=True)
    tls = ["--port", "0", "--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"]
    master = start_server(*tls, binary=system_redis(), port_option="--tls-port")
    sentinel = start_sentinel(request.addfinalizer, tmp_path, master.port, *tls, port_option="--tls-port")
    url = f"rediss+sentinel://127.0.0.1:{sentinel.port}/main/3"
    with pytest.raises(StreamError, match="certificate verify failed"):
        publish(url, [])
    trusting = f"?ssl_ca_certs={certificate}"
    start_worker(url + trusting).ready()
    publish(url + trusting, observations(10))
    with redis.Redis.from_url(f"rediss://127.0.0.1:{master.port}/3{trusting}") as db:
        assert read(db, count=10) == unbroken(observations(10))


@pytest.mark.parametrize(
    "rest",
    ["a:1", "a:x/main", "/main", "a,/main", "a/main/x", ":se/cret@a/main", ":se#cret@a/main", ":se?cret@a/m"],
)
def test_a_bad_sentinel_url_is_explained_without_its_password(rest):
    with pytest.raises(StreamError, match="URL cannot be read") as caught:
        Deployment(Settings(), f"redis+sentinel://{rest}")
    assert "cret" not in str(caught.value)


def test_commits_wait_for_replicas_and_go_on_without_them(start_server, start_worker, db, redis_url, caplog):
    caplog.set_level(logging.INFO)
    db.config_set("repl-diskless-sync-delay", 0)
    start_worker(worker={"wait_replicas": 1}).ready()
    entries = observations(30)
    publish(redis_url, entries[:10])
    wait_for(lambda: "Only 0 of 1 replicas" in caplog.text)
    publish(redis_url, entries[10:20])
    read(db, count=20)
    start_server("--replicaof", "127.0.0.1", redis_url.rpartition(":")[2])
    wait_for(lambda: db.info("replication").get("slave0", {}).get("state") == "online")
    publish(redis_url, entries[20:])
    wait_for(lambda: "Replicas confirm" in caplog.text)
    assert read(db, count=30) == unbroken(entries)
    assert caplog.text.count("Only 0 of 1") == 1
