"""The worker: it holds the leases, and keeps a `Partition` thread running for each."""

import logging
import os
import queue
import random
import secrets
import socket
import time
from contextlib import suppress

import redis

from aftercast.settings.schema import Settings
from aftercast.stream import lease
from aftercast.stream.connect import Interrupted, Link, StreamError
from aftercast.stream.partition import Partition
from aftercast.stream.status import Status

__all__ = ["StreamError", "Worker"]

log = logging.getLogger(__name__)

#: How often a lease that another worker holds is tried again, and the status brought up to date.
POLL_SECONDS = 0.5
#: The wait after a fault doubles from the first figure to the second.
BACKOFF_SECONDS = (0.05, 5.0)
#: A partition that shows no sign of life for this long makes the worker unhealthy.
HUNG_SECONDS = 120.0


class Worker:
    """Serves every partition that it can lease.

    `name` must differ from every other live worker's. A worker that is given its dead predecessor's
    name takes over at once, without waiting for the leases to run out.
    """

    def __init__(self, settings: Settings, url: str, status: Status, name: str | None = None) -> None:
        self._settings = settings
        self._url = url
        self._status = status
        self._name = name or f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(4)}"
        self._link = Link(url)
        self._partitions: dict[int, Partition] = {}
        self._left_to_others: set[int] = set()
        # Unlike an Event, a SimpleQueue may be used from a signal handler.
        self._wake: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._stopping = False
        self._connected = False
        self._clock_offset = 0.0
        self._renew_at = self._claim_at = 0.0
        #: The wait after the last fault, or 0 when all is well.
        self._backoff = 0.0
        self._fault = ""

    def run(self) -> None:
        """Block until `stop`. Raises `StreamError` on a fault that trying again will not mend."""
        try:
            while not self._stopping:
                self._reap()
                self._keep_leases()
                self._report()
                self._sleep()
        except BaseException:
            self._status.healthy = False
            raise
        finally:
            self._shut_down()

    def stop(self) -> None:
        """Ask `run` to commit what it has read and return. Safe from any thread or signal handler."""
        self._stopping = True
        self._wake_up()

    def _wake_up(self) -> None:
        self._wake.put(None)

    def _sleep(self) -> None:
        due = self._renew_at if self._stopping else min(self._renew_at, self._claim_at)
        with suppress(queue.Empty):
            self._wake.get(timeout=min(max(due - time.monotonic(), 0.001), POLL_SECONDS))

    def _reap(self) -> None:
        """Forget the partitions that have ended. Claiming them again reloads them from Redis."""
        for number, partition in list(self._partitions.items()):
            if partition.loaded:
                self._status.damaged_snapshots += partition.damaged_snapshots
                partition.damaged_snapshots = 0
            if not partition.ended:
                continue
            if isinstance(partition.error, redis.RedisError | Interrupted):
                self._back_off(f"Loading {partition.claim.keys.input!r} again", partition.error)
            elif partition.error:
                raise partition.error
            del self._partitions[number]

    def _keep_leases(self) -> None:
        now = time.monotonic()
        try:
            if now >= self._renew_at:
                self._renew_at = now + self._settings.worker.lease / 3
                self._renew()
            if now >= self._claim_at and not self._stopping:
                self._claim_at = now + min(POLL_SECONDS, self._settings.worker.lease / 3)
                self._claim()
        except redis.RedisError as error:
            self._link.close()
            self._connected = False
            self._back_off(f"Cannot use Redis at {self._link.address}, and will keep trying", error)
            self._renew_at = min(self._renew_at, self._claim_at)

    def _renew(self) -> None:
        for partition in self._partitions.values():
            if not lease.renew(self._link, partition.claim, self._settings.worker.lease):
                if not partition.stopping:
                    cause = "another worker has claimed it, or Redis lost its data"
                    self._back_off(f"Giving up {partition.claim.keys.input!r}", cause)
                partition.stopping = True

    def _claim(self) -> None:
        if not self._connected:
            server = self._link.check_server()
            seconds, microseconds = self._link.call("TIME")
            self._clock_offset = int(seconds) + int(microseconds) / 1e6 - time.time()
            self._connected = True
            log.log(
                logging.DEBUG if self._fault else logging.INFO, "Using %s at %s", server, self._link.address
            )
        for number in range(self._settings.streams.partitions):
            if number in self._partitions:
                continue
            if claim := lease.claim(self._link, self._settings, number, self._name):
                self._left_to_others.discard(number)
                self._partitions[number] = Partition(
                    self._settings, self._url, claim, self._status, self._wake_up
                )
                self._partitions[number].start()
            elif number not in self._left_to_others:
                self._left_to_others.add(number)
                log.info("Standing by: another worker holds the lease on partition %d", number)

    def _back_off(self, action: str, cause: object) -> None:
        """Put off the next claim. An outage gets one warning, however many attempts it takes."""
        if not self._fault:
            self._status.reconnects += 1
        log.log(logging.DEBUG if self._fault else logging.WARNING, "%s: %s", action, cause)
        self._fault = f"{action}: {cause}"
        first, longest = BACKOFF_SECONDS
        self._backoff = min(max(2 * self._backoff, first), longest)
        self._claim_at = time.monotonic() + self._backoff * random.uniform(0.5, 1)

    def _report(self) -> None:
        status, partitions = self._status, self._partitions
        complete = len(partitions.keys() | self._left_to_others) == self._settings.streams.partitions
        well = all(p.working and not (p.stopping or p.ended) for p in partitions.values())
        if self._fault and self._connected and complete and well:
            self._fault, self._backoff = "", 0.0
            log.info("Back to normal")
        now = time.time() + self._clock_offset
        oldest = {number: partition.oldest_ms for number, partition in partitions.items()}
        status.lag = {
            number: 0.0 if ms is None else max(0.0, now - ms / 1000) for number, ms in oldest.items()
        }
        status.healthy = all(time.monotonic() - p.heartbeat < HUNG_SECONDS for p in partitions.values())
        loaded = complete and all(partition.loaded for partition in partitions.values())
        status.not_ready = self._fault or ("" if loaded else "loading state")

    def _shut_down(self) -> None:
        """Let each partition finish its commit, with its lease kept up meanwhile, then release the leases."""
        self._stopping = True
        self._status.not_ready = "stopping"
        partitions = self._partitions.values()
        for partition in partitions:
            partition.stopping = True
        with self._link, suppress(StreamError, redis.RedisError):
            while not all(partition.ended for partition in partitions):
                self._keep_leases()
                self._sleep()
            for partition in partitions:
                lease.release(self._link, partition.claim)
        self._status.lag = {}
