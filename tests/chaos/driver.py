"""Three workers, one master and a seeded list of faults, each aimed at a worker that holds a batch."""

import random
import re
import signal
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field

from aftercast.settings import Settings
from aftercast.stream.connection.keys import Keys, partition_of
from aftercast.stream.connection.link import Link
from tests.chaos.backfiller import Backfiller
from tests.chaos.mender import Mender, mended_output, requests_after
from tests.chaos.verdict import backtests, differences
from tests.chaos.workload import IGNORED, PROFILES, Producer, generate, write_csv
from tests.proxy import Proxy
from tests.servers import Run, Server, wait_for
from tests.topologies import QUICK_SYNC, fail_over, replicate

WORKERS, PARTITIONS, LEASE = 3, 6, 0.6
CONFIG = f"""
[streams]
partitions = {PARTITIONS}
max_length = 100_000_000
[worker]
lease = {LEASE}
batch_size = 100
{PROFILES}"""
#: Frequent rewrites keep restarts short, and let some kills land in one.
SERVER = ("--appendonly", "yes", "--appendfsync", "always", "--auto-aof-rewrite-percentage", "30")
#: Each is a method of `Chaos`. They are dealt in equal numbers.
FAULTS = (
    "kill",
    "pause",
    "stop",
    "drop_connections",
    "lose_reply",
    "restart_redis",
    "flush_scripts",
    "fail_over",
)
#: Before one fault in so many, values are ignored and corrected, through one more fault of these kinds.
MENDED_EVERY, MENDED_THROUGH = 7, ("kill", "kill", "drop_connections", "lose_reply", "restart_redis")
#: The share of faults that do not wait for the workers to get over the last one.
OVERLAP = 0.3
#: No fault here damages state or deletes input, so a worker that says so is wrong.
FALSE_ALARM = re.compile(r"^.*(?:\bERROR\b|Traceback|Lost \d+ entries).*$", re.M | re.I)
#: What a worker logs once it has reached Redis.
UP = re.compile("Using |Serving |Back to normal")


@dataclass
class Report:
    faults: Counter = field(default_factory=Counter)
    #: Faults whose victim had just committed, and was seen to hold uncommitted entries.
    in_flight: Counter = field(default_factory=Counter)
    replies_lost: int = 0
    backfill_runs: int = 0
    requests: int = 0
    claims: int = 0
    forecasts: int = 0
    rejections: int = 0
    problems: list = field(default_factory=list)


def run(directory, seed, faults, observations, binary=None, say=lambda line: None):
    """The seed fixes the input and the order of faults. Where each lands also depends on timing."""
    rng = random.Random(seed)
    entries, history = generate(seed, observations)
    backtested = backtests(entries, history, directory)
    kinds = [FAULTS[i % len(FAULTS)] for i in range(faults)]
    rng.shuffle(kinds)
    with ExitStack() as stack:
        chaos = Chaos(stack, directory, entries, binary)
        for number, kind in enumerate(kinds, 1):
            # The backfill must end while each series' state still keeps all its live values.
            if number == faults // 5 + 1:
                chaos.start_backfill(history)
            if number == faults // 2 + 1:
                chaos.backfiller.finish()
            if number % MENDED_EVERY == 0:
                chaos.mend(rng.choice(MENDED_THROUGH), rng)
            if rng.random() >= OVERLAP:
                chaos.settle()
            chaos.strike(kind, len(entries) * number // (faults + 1), rng)
            say(f"{number} {kind}")
        chaos.finish(backtested)
        return chaos.report


class Chaos:
    def __init__(self, stack, directory, entries, binary):
        self.report = Report()
        self._stack, self._directory, self._entries = stack, directory, entries
        streams = Settings(streams={"partitions": PARTITIONS}).streams
        self._group = streams.group
        self._keys = [Keys.of(streams, partition) for partition in range(PARTITIONS)]
        self._binary, self._replica = binary, None
        self._server = self._start_server()
        self._link = Link(self._server.url)
        stack.callback(lambda: self._link.close())
        #: The address of the producer and the backfill. Each worker has one of its own.
        self._address = stack.enter_context(Proxy(self._server.port))
        self._to_lose = []
        self._proxies = [stack.enter_context(Proxy(self._server.port, self._lose)) for _ in range(WORKERS)]
        self._started = []
        self._workers = [self._start(slot) for slot in range(WORKERS)]
        for worker in self._workers:
            worker.ready()
        Mender(self._address.url, [("ignore", ("*", *span)) for span in IGNORED]).finish()
        #: The requests that were made after so many entries.
        self._requests = []
        self._producer = Producer(self._address.url, self._keys, entries)
        self._producer.start()
        stack.callback(self._producer.join, 10)
        stack.callback(setattr, self._producer, "stopping", True)

    def start_backfill(self, history):
        file, config = write_csv(self._directory / "history.csv", history), self._workers[0].config
        self.backfiller = Backfiller(
            [file, "--redis", self._address.url, "--config", config], self._directory
        )
        self._stack.callback(self.backfiller.stop)
        self.backfiller.start()

    def mend(self, kind, rng):
        """The input stands still meanwhile, so that the requests' place in it is known."""
        self.settle()
        requests = requests_after(self._entries[: (allowed := self._producer.allowed)], rng)
        self._requests.append((allowed, requests))
        mender = Mender(self._address.url, requests)
        time.sleep(rng.uniform(0, 1))
        self.strike(kind, allowed, rng)
        mender.finish()
        self.report.requests += len(requests)

    def strike(self, kind, allowed, rng):
        """Let the input grow to `allowed` entries, and bring about a fault while they are being served."""
        order, delay = rng.sample(range(PARTITIONS), PARTITIONS), rng.uniform(0, 0.004)
        if kind == "fail_over":
            self._add_replica()
        # Somebody must be left to take over.
        wait_for(lambda: self._alive() and sum(bool(UP.search(w.log)) for w in self._workers) >= 2)
        before = self._state("sequence")
        self._producer.allowed = allowed
        target = wait_for(lambda: self._busy(order, before) or self._drained())
        slot, partition = (order[0] % WORKERS, None) if target is True else target
        time.sleep(delay)
        getattr(self, kind)(slot, partition)
        self.report.faults[kind] += 1
        self.report.in_flight[kind] += partition is not None

    def kill(self, slot, _):
        self._workers[slot].kill()
        self._workers[slot] = self._start(slot)

    def pause(self, slot, partition):
        """Freeze a worker until its lease has run out and another has claimed the partition."""
        worker = self._workers[slot]
        worker.process.send_signal(signal.SIGSTOP)
        time.sleep(LEASE)
        if partition is not None:
            wait_for(lambda: self._slot_of(self._state("owner")[partition]) != slot)
        worker.process.send_signal(signal.SIGCONT)

    def stop(self, slot, _):
        self._stop(self._workers[slot])
        self._workers[slot] = self._start(slot)

    def drop_connections(self, slot, _):
        self._proxies[slot].drop()

    def lose_reply(self, *_):
        self._to_lose.append(True)

    def restart_redis(self, *_):
        self._server.stop()
        self._link.close()
        self._server.mend_log()
        self._server.start()

    def fail_over(self, *_):
        """Move every address to the replica, and leave the connections to the old master open."""
        fail_over(self._server, self._replica, *self._proxies, self._address)
        self._server, self._replica = self._replica, self._server
        self._link.close()
        self._link = Link(self._server.url)

    def flush_scripts(self, *_):
        self._link.call("SCRIPT", "FLUSH")

    def settle(self):
        """Wait until everything allowed so far is committed."""
        wait_for(self._drained)

    def finish(self, backtested):
        report, link = self.report, self._link
        self._producer.allowed = len(self._entries)
        self.settle()
        for worker in self._workers:
            worker.ready()
        for worker in self._workers:
            self._stop(worker)
        report.replies_lost = report.faults["lose_reply"] - len(self._to_lose)
        report.backfill_runs = self.backfiller.runs
        report.claims = sum(map(int, self._state("fence")))
        report.forecasts = sum(link.call("XLEN", keys.output) for keys in self._keys)
        report.rejections = sum(link.call("XLEN", keys.rejected) for keys in self._keys)
        mended = mended_output(self._entries, self._requests, self._directory)
        report.problems += differences(
            link, self._keys, self._entries, self._producer.id_of, backtested, mended
        )
        for worker in self._started:
            report.problems += (f"a worker logged: {line}" for line in FALSE_ALARM.findall(worker.log))

    def _start_server(self):
        server = Server(
            self._directory / f"server-{time.monotonic_ns()}", *SERVER, *QUICK_SYNC, binary=self._binary
        )
        server.start()
        self._stack.callback(server.stop)
        return server

    def _add_replica(self):
        """The old master stays as the replica."""
        self._replica = self._replica or self._start_server()
        replicate(self._server, self._replica)

    def _start(self, slot):
        worker = Run(self._directory, self._proxies[slot].url, CONFIG)
        self._stack.callback(worker.kill)
        self._started.append(worker)
        return worker

    def _stop(self, worker):
        if status := worker.stop():
            self.report.problems.append(f"a clean stop ended with status {status}: {worker.log[-500:]}")

    def _lose(self):
        try:
            return self._to_lose.pop()
        except IndexError:
            return False

    def _alive(self):
        for worker in self._workers:
            assert worker.process.poll() is None, f"a worker ended by itself:\n{worker.log[-2000:]}"
        return True

    def _state(self, name):
        self._link.send(*(("HGET", keys.state, name) for keys in self._keys))
        return [self._link.receive() for _ in self._keys]

    def _slot_of(self, name):
        """The worker whose process ID is in an owner's or a consumer's name."""
        pid = int(name.split(b"-")[-2])
        return next((slot for slot, worker in enumerate(self._workers) if worker.process.pid == pid), None)

    def _busy(self, order, before):
        """A worker and a partition on which it has committed since `before` and holds further entries."""
        now = self._state("sequence")
        for partition in order:
            if now[partition] != before[partition]:
                holders = self._link.call("XPENDING", self._keys[partition].input, self._group)[3]
                if holders and (slot := self._slot_of(holders[0][0])) is not None:
                    return slot, partition
        return None

    def _drained(self):
        self._alive()
        producer = self._producer
        if producer.added < producer.allowed:
            return False
        last = {}
        for index in reversed(range(producer.added)):
            last.setdefault(partition_of(self._entries[index].series, PARTITIONS), producer.id_of(index))
            if len(last) == PARTITIONS:
                break
        positions = self._state("position")
        return all(positions[partition] == entry_id.encode() for partition, entry_id in last.items())
