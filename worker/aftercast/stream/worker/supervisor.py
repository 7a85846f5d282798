"""The worker: it holds the leases, and keeps a `Partition` thread running for each."""

import logging
import os
import queue
import random
import secrets
import socket
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

import redis

from aftercast.settings.schema import Settings
from aftercast.stream.admin import permissions, preflight
from aftercast.stream.connection.deployment import Deployment
from aftercast.stream.connection.errors import Interrupted, StreamError, has_moved, lacking
from aftercast.stream.connection.link import Link
from aftercast.stream.connection.routes import Routes
from aftercast.stream.storage.stored_settings import storable_settings
from aftercast.stream.worker import lease, sharing
from aftercast.stream.worker.partition import Loaded, Partition
from aftercast.stream.worker.status import Status

log = logging.getLogger("aftercast.stream.worker")

#: How often the share is worked out, missing leases are tried, and the status is brought up to date.
POLL_SECONDS = 0.5
#: The wait after a fault doubles from the first figure to the second.
BACKOFF_SECONDS = (0.05, 5.0)
#: A partition that shows no sign of life for this long makes the worker unhealthy.
HUNG_SECONDS = 120.0


class Supervisor:
    """Serves its share of the partitions.

    `name` must differ from every other live worker's. A worker that is given its dead predecessor's
    name takes over at once, without waiting for the leases to run out.
    """

    def __init__(self, settings: Settings, url: str, status: Status, name: str | None = None) -> None:
        self._settings = settings
        self._stored = storable_settings(settings)
        self._status = status
        self._name = name or f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(4)}"
        self._deployment = Deployment(settings, url)
        self._routes = Routes(self._deployment)
        self._partitions: dict[int, Partition] = {}
        #: What partitions had in memory when a passing fault ended their threads.
        self._kept: dict[int, Loaded] = {}
        #: The partitions whose lease may be in our name, with or without a thread.
        self._leased: set[int] = set()
        self._share = settings.streams.partitions
        #: Whether the last round of claims got an answer to all that it asked.
        self._settled = False
        self._standing_by = False
        self._checked: set[tuple[str, int]] = set()
        #: The errors of this round, and the links that it has given up on.
        self._errors: list[redis.RedisError] = []
        self._down: set[Link] = set()
        # Unlike an Event, a SimpleQueue may be used from a signal handler.
        self._wake: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._stopping = False
        self._connected = False
        self._clock_offset = 0.0
        self._renew_at = self._claim_at = self._look_at = 0.0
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
                self._status.rejection_log.write_if_due()
                self._sleep()
        except BaseException:
            self._status.healthy = False
            raise
        finally:
            self._shut_down()
            self._status.rejection_log.write()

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
        """Forget the partitions that have ended. They go on when they are claimed again."""
        for number, partition in list(self._partitions.items()):
            if partition.loaded:
                self._status.damaged_snapshots += partition.damaged_snapshots
                partition.damaged_snapshots = 0
            if not partition.ended:
                continue
            if isinstance(partition.error, redis.RedisError | Interrupted):
                self._require_able(partition.link, partition.error)
                self._routes.invalidate()
                name = repr(partition.claim.keys.input)
                self._back_off(
                    f"Pausing {name}" if partition.kept else f"Loading {name} again", partition.error
                )
                if partition.kept:
                    self._kept[number] = partition.kept
            elif partition.error:
                raise partition.error
            elif not self._fault:
                self._claim_at = 0.0
            del self._partitions[number]
            self._settled = False

    def _keep_leases(self) -> None:
        """One round: renew the leases, stay on the roll of live workers and claim, as each falls due.

        A server that fails holds up no other.
        """
        self._errors, self._down = [], set()
        with self._attempt():
            self._follow()
        now, seconds = time.monotonic(), self._settings.worker.lease
        renewing, claiming = now >= self._renew_at, now >= self._claim_at and not self._stopping
        if renewing:
            self._renew_at = now + seconds / 3
            self._renew()
        if claiming:
            self._claim_at = now + min(POLL_SECONDS, seconds / 3)
        if (renewing or claiming) and not self._stopping:
            self._attend()
        if claiming:
            self._balance()
            self._settled = not self._errors
        if self._errors and (renewing or claiming):
            self._connected = self._settled = False
            self._routes.invalidate()
            action = f"Cannot use Redis at {self._deployment.address}, and will keep trying"
            self._back_off(action, self._errors[0])
            self._renew_at = min(self._renew_at, self._claim_at)

    @contextmanager
    def _attempt(self, link: Link | None = None) -> Iterator[None]:
        """Note a fault and go on with the round."""
        try:
            yield
        except redis.RedisError as error:
            self._errors.append(error)
            if link and not isinstance(error, redis.ResponseError):
                link.close()
                self._down.add(link)
            elif link and has_moved(error):
                link.close()  # Its address may lead to the new master by now.
            elif link:
                self._require_able(link, error)

    def _require_able(self, link: Link, error: Exception) -> None:
        """A server that has not yet taken a commit may never, and trying again for ever would hide that."""
        if not self._status.commit_time.seconds and (unfit := lacking(link.address, error)):
            raise unfit

    def _link_to(self, number: int) -> Link | None:
        """The link to the partition's server, unless there is none or it has failed in this round."""
        with self._attempt():
            link = self._routes.link(number)
            return None if link in self._down else link
        return None

    def _follow(self) -> None:
        """Notice a failover. It cuts a back-off short, and ends the work on a master that was replaced."""
        if self._fault:
            if time.monotonic() < min(self._look_at, self._claim_at):
                return
            self._look_at = time.monotonic() + POLL_SECONDS
            self._routes.invalidate()
        if not self._routes.follow():
            return
        self._connected = False
        # A Cluster node refuses the keys that it has lost, so there the partitions find out for themselves.
        if self._deployment.mode == "sentinel":
            for number, partition in self._partitions.items():
                if partition.link is not (link := self._routes.link(number)):
                    self._give_up(partition, f"the master is now {link.address}")
        self._backoff = self._claim_at = 0.0

    def _renew(self) -> None:
        for partition in self._partitions.values():
            if partition.link not in self._down:
                with self._attempt(partition.link):
                    if not lease.renew(partition.link, partition.claim, self._settings.worker.lease):
                        self._give_up(partition, "another worker has claimed it, or Redis lost its data")

    def _give_up(self, partition: Partition, cause: str) -> None:
        if not partition.stopping:
            self._back_off(f"Giving up {partition.claim.keys.input!r}", cause)
        partition.stopping = True

    def _attend(self) -> None:
        """Work out our share. While the roll cannot be read, any free partition is ours to take."""
        self._share = partitions = self._settings.streams.partitions
        if link := self._link_to(0):
            with self._attempt(link):
                if not self._connected:
                    self._on_connect(link)
                place = sharing.attend(
                    link, self._deployment.keys(0), self._name, self._settings.worker.lease
                )
                self._share = sharing.fair_share(partitions, *place)

    def _on_connect(self, link: Link) -> None:
        server = link.check_server()
        self._check_server(link, 0)
        seconds, microseconds = link.call("TIME")
        self._clock_offset = int(seconds) + int(microseconds) / 1e6 - time.time()
        self._connected = True
        mode = self._deployment.mode
        where = link.address if mode == "standalone" else f"{link.address} ({mode})"
        log.log(logging.DEBUG if self._fault else logging.INFO, "Using %s at %s", server, where)

    def _check_server(self, link: Link, number: int) -> None:
        """Before the first write for a partition on a server: check the user, and warn of eviction."""
        if (link.address, number) in self._checked:
            return
        permissions.require(link, self._settings, self._deployment, [number])
        if all(address != link.address for address, _ in self._checked):
            level, _, message = preflight.eviction(link)
            if level != "ok":
                log.warning("Redis at %s may evict keys: %s", link.address, message)
        self._checked.add((link.address, number))

    def _balance(self) -> None:
        """Stop the partitions beyond our share, or claim up to it, those that were ours first."""
        serving = [partition for partition in self._partitions.values() if not partition.stopping]
        for partition in serving[self._share :]:
            log.info("Handing %r over to another worker", partition.claim.keys.input)
            partition.stopping = True
        room = self._share - len(serving)
        others = range(self._settings.streams.partitions) if room > 0 else ()
        for number in dict.fromkeys([*sorted(self._leased), *others]):
            if number in self._partitions:
                continue
            if room <= 0:
                self._release(number)
            elif self._claim(number):
                room -= 1
        idle = not self._partitions and not self._errors
        if idle and not self._standing_by:
            log.info("Standing by: other workers hold every partition")
        self._standing_by = idle

    def _claim(self, number: int) -> bool:
        if link := self._link_to(number):
            with self._attempt(link):
                self._check_server(link, number)
                # Noted first, because a claim whose reply is lost may have been granted.
                self._leased.add(number)
                keys = self._deployment.keys(number)
                if claim := lease.claim(link, self._settings, number, self._name, keys, self._stored):
                    kept = self._kept.pop(number, None)
                    partition = Partition(self._settings, link, claim, self._status, self._wake_up, kept)
                    self._partitions[number] = partition
                    partition.start()
                    return True
                self._leased.discard(number)
                self._kept.pop(number, None)
        return False

    def _release(self, number: int) -> None:
        self._kept.pop(number, None)
        if link := self._link_to(number):
            with self._attempt(link):
                lease.release(link, self._deployment.keys(number), self._name)
                self._leased.discard(number)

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
        well = all(p.working and not (p.stopping or p.ended) for p in partitions.values())
        if self._fault and self._settled and well:
            self._fault, self._backoff = "", 0.0
            log.info("Back to normal")
        now = time.time() + self._clock_offset
        oldest = {number: partition.oldest_ms for number, partition in partitions.items()}
        status.lag = {
            number: 0.0 if ms is None else max(0.0, now - ms / 1000) for number, ms in oldest.items()
        }
        status.healthy = all(time.monotonic() - p.heartbeat < HUNG_SECONDS for p in partitions.values())
        loaded = self._settled and all(partition.loaded for partition in partitions.values())
        status.not_ready = self._fault or ("" if loaded else "loading state")

    def _shut_down(self) -> None:
        """Let each partition finish its commit, with its lease kept up meanwhile, then release the leases."""
        self._stopping = True
        self._status.not_ready = "stopping"
        partitions = self._partitions.values()
        for partition in partitions:
            partition.stopping = True
        with closing(self._routes), suppress(StreamError):
            while not all(partition.ended for partition in partitions):
                self._keep_leases()
                self._sleep()
            # The second try is for a connection that broke, or a partition that moved, unnoticed.
            if not self._release_all():
                self._routes.invalidate()
                self._release_all()
        self._status.lag = {}

    def _release_all(self) -> bool:
        """Release every lease and leave the roll. Returns whether all of that succeeded."""
        self._errors, self._down = [], set()
        with self._attempt():
            self._routes.follow()
        for number in sorted(self._leased):
            self._release(number)
        if link := self._link_to(0):
            with self._attempt(link):
                sharing.leave(link, self._deployment.keys(0), self._name)
        return not self._errors
