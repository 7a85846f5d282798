"""A real Cluster and a real Sentinel group on loopback, made of Debian's redis-server."""

import subprocess
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import redis
from redis.crc import key_slot

from aftercast.stream.connection.embedded import free_port
from tests.servers import Server, system_redis, wait_for

QUICK_SYNC = ("--repl-diskless-sync-delay", "0")


class Topology(ExitStack):
    """Servers that end together. Each has a client, `db`, whose replies are left as Redis sent them."""

    def __init__(self, directory):
        super().__init__()
        self._directory = directory
        self.nodes = []

    def add(self, *options, password=None):
        login = ("--requirepass", password, "--masterauth", password) if password else ()
        directory = self._directory / f"node-{len(self.nodes)}"
        node = Server(directory, *QUICK_SYNC, *login, *options, binary=system_redis())
        node.start()
        self.callback(node.stop)
        node.db = self.client(node.port, password)
        self.nodes.append(node)
        return node

    def client(self, port, password=None):
        return self.enter_context(
            redis.Redis.from_url(f"redis://127.0.0.1:{port}", password=password, protocol=2)
        )

    def alive(self):
        return [node for node in self.nodes if node.process.poll() is None]

    def replica_of(self, master):
        return next(n for n in self.alive() if n.db.info("replication").get("master_port") == master.port)

    def cut_off_replica(self, master):
        """Stop replication once it has caught up, so that a failover loses every later write."""
        replica = self.replica_of(master)
        offset = master.db.info("replication")["master_repl_offset"]
        wait_for(lambda: replica.db.info("replication")["slave_repl_offset"] >= offset)
        replica.db.config_set("masterauth", "wrong")
        master.db.client_kill_filter(_type="replica")


def in_sync(replica):
    return replica.db.info("replication").get("master_link_status") == "up"


def _info(server, section):
    with redis.Redis.from_url(server.url, protocol=2) as db, suppress(redis.BusyLoadingError):
        return db.info(section)
    return {}


def replicate(master, replica):
    """Wait until the replica has all, in its append-only file too if it keeps one."""
    with redis.Redis.from_url(replica.url, protocol=2) as db:
        if _info(replica, "replication").get("role") == "master":
            db.replicaof("127.0.0.1", master.port)
    wait_for(lambda: _info(replica, "replication").get("master_link_status") == "up")
    wait_for(lambda: _info(master, "replication").get("slave0", {}).get("state") == "online")
    busy = ("aof_rewrite_in_progress", "aof_rewrite_scheduled")
    wait_for(lambda: not any(_info(replica, "persistence").get(name, 1) for name in busy))


def fail_over(master, replica, *proxies):
    """As a managed service does it: swap the roles, and move the address. Old connections stay open."""
    with redis.Redis.from_url(master.url, protocol=2) as db:
        db.execute_command("FAILOVER")
    wait_for(lambda: _info(replica, "replication").get("role") == "master")
    for proxy in proxies:
        proxy.port = replica.port


class Cluster(Topology):
    """Three masters, which hold partitions 3, 1 and 2, and 0; and a replica of each if asked."""

    def start(self, replicas=True, *options):
        for _ in range(6 if replicas else 3):
            bus = free_port()
            node = self.add(
                *("--cluster-enabled", "yes", "--cluster-port", str(bus), "--cluster-node-timeout", "1500"),
                *("--cluster-replica-validity-factor", "0", *options),
            )
            node.id = node.db.execute_command("CLUSTER", "MYID").decode()
            node.db.execute_command("CLUSTER", "SET-CONFIG-EPOCH", len(self.nodes))
            for other in self.nodes[:-1]:
                other.db.execute_command("CLUSTER", "MEET", "127.0.0.1", node.port, bus)
        for node, slots in zip(self.nodes, ((0, 5460), (5461, 10922), (10923, 16383)), strict=False):
            node.db.execute_command("CLUSTER", "ADDSLOTSRANGE", *slots)
        wait_for(lambda: all(b"state:ok" in n.db.execute_command("CLUSTER", "INFO") for n in self.nodes))
        for master, replica in zip(self.nodes, self.nodes[3:], strict=False):
            replica.db.execute_command("CLUSTER", "REPLICATE", master.id)
        wait_for(lambda: all(map(in_sync, self.nodes[3:])))
        wait_for(
            lambda: all(
                node.db.execute_command("CLUSTER", "NODES").count(b"slave") == len(self.nodes) - 3
                for node in self.nodes
            )
        )
        self.url = self.nodes[2].url
        return self

    def master(self, partition):
        """The live master of the partition's slot, once there is one."""
        slot = key_slot(str(partition).encode())

        def owner():
            for node in self.alive():
                for first, last, (_, port, *_), *_ in node.db.execute_command("CLUSTER", "SLOTS"):
                    if first <= slot <= last and port == node.port:
                        return node
            return None

        return wait_for(owner)

    def migrate(self, partition, target, between_keys):
        """Move the partition's slot as `redis-cli --cluster reshard` does, but a key at a time."""
        slot, source = key_slot(str(partition).encode()), self.master(partition)
        target.db.execute_command("CLUSTER", "SETSLOT", slot, "IMPORTING", source.id)
        source.db.execute_command("CLUSTER", "SETSLOT", slot, "MIGRATING", target.id)
        while keys := source.db.execute_command("CLUSTER", "GETKEYSINSLOT", slot, 1):
            source.db.execute_command("MIGRATE", "127.0.0.1", target.port, keys[0], 0, 10_000)
            between_keys()
        for node in (target, source):
            node.db.execute_command("CLUSTER", "SETSLOT", slot, "NODE", target.id)


class SentinelGroup(Topology):
    """A master, its replica and three sentinels. Servers and sentinels have different passwords."""

    def start(self):
        master = self.add(password="p@ss")
        replica = self.add("--replicaof", "127.0.0.1", str(master.port), password="p@ss")
        wait_for(lambda: in_sync(replica))
        self.sentinels = [self._sentinel(master) for _ in range(3)]

        def acquainted(db):
            replicas = db.sentinel_slaves("main")
            up = replicas and replicas[0]["master-link-status"] == "ok"
            return up and len(db.sentinel_sentinels("main")) == 2

        wait_for(lambda: all(acquainted(sentinel.db) for sentinel in self.sentinels))
        hosts = ",".join(f"127.0.0.1:{sentinel.port}" for sentinel in self.sentinels)
        self.url = f"redis+sentinel://:p%40ss@{hosts}/main?sentinel_password=watch%26"
        return self

    def master(self, _partition=0):
        _, port = self.sentinels[-1].db.sentinel_get_master_addr_by_name("main", return_responses=True)
        return next(node for node in self.nodes if node.port == port)

    def _sentinel(self, master):
        logins = "requirepass watch&\nsentinel auth-pass main p@ss\n"
        sentinel = start_sentinel(self.callback, self._directory, master.port, more=logins)
        sentinel.db = self.client(sentinel.port, "watch&")
        return sentinel


def start_sentinel(at_end, directory, master_port, *options, more="", port_option="--port"):
    """A sentinel of the service "main". `at_end` is given what stops it."""
    port = free_port()
    config, log = (directory / f"sentinel-{port}.{kind}" for kind in ("conf", "log"))
    config.write_text(
        f"bind 127.0.0.1\nsentinel monitor main 127.0.0.1 {master_port} 2\n"
        f"sentinel down-after-milliseconds main 1500\nsentinel failover-timeout main 3000\n{more}"
    )
    command = [system_redis(), config, "--sentinel", *options, port_option, str(port)]
    with log.open("wb") as output:
        process = subprocess.Popen(command, cwd=directory, stdout=output)
    at_end(process.wait)
    at_end(process.kill)
    wait_for(lambda: "+monitor" in log.read_text())
    return SimpleNamespace(port=port, process=process)
