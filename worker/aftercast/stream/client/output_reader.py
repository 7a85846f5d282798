"""Reading the output or alerts streams of all partitions, alone or as a member of a consumer group."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import Any, Literal, NamedTuple

import redis

from aftercast.stream.client.servers import PATIENCE_SECONDS, Command, Servers
from aftercast.stream.connection.errors import is_cross_slot
from aftercast.stream.connection.keys import Keys
from aftercast.stream.connection.link import pairs

log = logging.getLogger("aftercast.stream.feed")

BLOCK_MS = 200
START = "0-0"

Stream = Literal["output", "alerts"]


class OutputEntry(NamedTuple):
    partition: int
    id: str
    #: Empty if the entry was trimmed while it was pending.
    fields: dict[str, str]


class OutputReader:
    """Reads without a group, for one thread. After a `StreamError`, `poll` goes on from where it was."""

    #: The most entries of one partition in one read.
    _count = 1000

    def __init__(self, servers: Servers, stream: Stream = "output") -> None:
        self._servers = servers
        self._key: Callable[[Keys], str] = attrgetter(stream)
        #: For each partition, the ID of the last entry read.
        self.cursors = [START for _ in servers.partitions]
        #: Whether the last `poll` may have left entries that were already there.
        self.backlog = False
        self._failing_since: float | None = None
        #: Whether a proxy has refused to read the partitions together.
        self._apart = False

    def begin(self, from_start: bool) -> None:
        if not from_start:
            self.cursors = [self._newest(k, "+") for k in self._servers.partitions]

    def resume(self, cursors: Sequence[str]) -> None:
        self.cursors = list(cursors)
        for k, cursor in enumerate(cursors):
            if cursor != START and self._newest(k, cursor) == START:
                key = self._key(self._servers.deployment.keys(k))
                log.warning("%s no longer reaches back to the position, so entries may be missed", key)

    def poll(self) -> list[OutputEntry]:
        """The next entries, or none after about 0.2 s."""
        found: list[OutputEntry] = []
        self.backlog = False
        with self._servers.explained():
            try:
                for partition, entries in self._read():
                    # An empty list ends a consumer's pending entries; the new ones are still unread.
                    self.backlog |= len(entries) >= self._count or not entries
                    found += (
                        OutputEntry(partition, id.decode(), _text(fields or [])) for id, fields in entries
                    )
                self._failing_since = None
            except BaseException as error:
                self._interrupted()
                if not isinstance(error, redis.RedisError):
                    raise
                self._failing_since = self._failing_since or time.monotonic()
                self._servers.wait_or_raise(error, self._failing_since + PATIENCE_SECONDS)
        for entry in found:
            self.cursors[entry.partition] = entry.id
        return found

    def _read_command(self) -> Command:
        return ("XREAD", "COUNT", self._count)

    def _read_after(self, partition: int) -> str:
        return self.cursors[partition]

    def _interrupted(self) -> None:
        """Called when a read fails, so that its reply may have been lost."""

    def _read(self) -> Iterator[tuple[int, list[Any]]]:
        servers = self._servers
        servers.routes.follow()
        keys = [self._key(servers.deployment.keys(k)) for k in servers.partitions]
        if len(keys) == 1 or not (self._apart or servers.deployment.mode == "cluster"):
            numbers = {key.encode(): k for k, key in enumerate(keys)}
            streams = ("STREAMS", *keys, *map(self._read_after, servers.partitions))
            try:
                replies = servers.routes.link(0).call(*self._read_command(), "BLOCK", BLOCK_MS, *streams)
            except redis.ResponseError as error:
                if not is_cross_slot(error):
                    raise
                self._apart = True
            else:
                yield from ((numbers[key], entries) for key, entries in replies or ())
                return
        # One read cannot span slots, and blocking on one stream would hold up the others.
        quiet = True
        reads = [
            (k, (*self._read_command(), "STREAMS", key, self._read_after(k))) for k, key in enumerate(keys)
        ]
        for link, commands in servers.by_link(reads).items():
            link.send(*(command for _, command in commands))
            for partition, _ in commands:
                if reply := link.receive():
                    quiet = False
                    yield partition, reply[0][1]
        if quiet:
            time.sleep(BLOCK_MS / 1000)

    def _newest(self, partition: int, up_to: str) -> str:
        with self._servers.explained():
            found = self._servers.call(
                partition, lambda k: ("XREVRANGE", self._key(k), up_to, "-", "COUNT", 1)
            )
        return str(found[0][0].decode()) if found else START


class GroupReader(OutputReader):
    """Gives a consumer's pending entries first, and then those that no member has had."""

    # Few, to leave the other members their share.
    _count = 100

    def __init__(self, servers: Servers, group: str, consumer: str, stream: Stream = "output") -> None:
        super().__init__(servers, stream)
        self._group, self._consumer = group, consumer
        #: The partitions in which the consumer may have pending entries beyond the cursor.
        self._behind = set(servers.partitions)

    def begin(self, from_start: bool) -> None:
        """Create the group wherever it is missing."""
        create = (self._group, START if from_start else "$", "MKSTREAM")
        with self._servers.explained():
            for k in self._servers.partitions:
                try:
                    self._servers.call(k, lambda keys: ("XGROUP", "CREATE", self._key(keys), *create))
                except redis.ResponseError as error:
                    if not str(error).startswith("BUSYGROUP"):
                        raise

    def ack(self, partition: int, *ids: str) -> None:
        with self._servers.explained():
            self._servers.call(partition, lambda keys: ("XACK", self._key(keys), self._group, *ids))

    def _read_command(self) -> Command:
        return ("XREADGROUP", "GROUP", self._group, self._consumer, "COUNT", self._count)

    def _read_after(self, partition: int) -> str:
        return self.cursors[partition] if partition in self._behind else ">"

    def _interrupted(self) -> None:
        self._behind = set(self._servers.partitions)

    def _read(self) -> Iterator[tuple[int, list[Any]]]:
        for partition, entries in super()._read():
            if not entries:
                self._behind.discard(partition)
            yield partition, entries


def _text(fields: list[bytes]) -> dict[str, str]:
    return {name.decode(errors="replace"): v.decode(errors="replace") for name, v in pairs(fields).items()}
