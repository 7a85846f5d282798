"""Importing an export file, into any number of partitions."""

import math
import re
import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import IO, Any

import redis

from aftercast.entries.batch import Batch, join, select
from aftercast.entries.corrections import Span, pack_spans
from aftercast.settings.schema import Settings
from aftercast.stream.admin.exporting import entries_after
from aftercast.stream.connection.deployment import Deployment
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.connection.keys import Keys, partition_of
from aftercast.stream.connection.link import Argument, Link, pairs
from aftercast.stream.connection.scripts import Script
from aftercast.stream.storage import export_file
from aftercast.stream.storage.export_file import DamagedFile
from aftercast.stream.storage.records import (
    FORMAT,
    FORMAT_WITH_SPANS,
    DamagedRecord,
    last_seen,
    pack_batch,
    pack_snapshot,
    unpack_batch,
    unpack_snapshot,
)

LOCK = Script("lock")

#: How long workers stand by for an import that has died.
LOCK_SECONDS = 30
#: Small journal records are joined up to this many rows.
ROWS = 5000


@dataclass(slots=True)
class _Contents:
    """What a first reading of the whole file finds."""

    #: For each of the file's partitions: its position, its count of entries, and whether more were waiting.
    positions: list[list[Any]] = field(default_factory=list)
    #: Series to the last commit that its snapshot covers.
    covered: dict[bytes, float] = field(default_factory=dict)
    #: The profiles that the state was learned under, if the file has them.
    settings: bytes = b""
    has_outlooks: bool = False
    #: Of all its partitions. Each new one gets them all, since series can move.
    ignored: set[Span] = field(default_factory=set)


def import_state(
    deployment: Deployment, settings: Settings, file: IO[bytes], replace: bool, warn: Callable[[str], None]
) -> int:
    """Returns how many series the partitions then have in `latest`."""
    contents, count = _survey(file), settings.streams.partitions
    new = [deployment.keys(partition) for partition in range(count)]
    old = new
    if len(contents.positions) != count:
        streams = settings.streams.model_copy(update={"partitions": len(contents.positions)})
        cluster = deployment.slotted
        old = [
            Keys.of(streams, k, settings.monitored, cluster, settings.keeps_outlooks)
            for k in range(streams.partitions)
        ]
    positions = dict(zip(old, contents.positions, strict=True))

    with ExitStack() as stack:
        target = _Target(deployment, new, old, stack)
        for keys, link in target.links.items():
            if not replace and link.call("EXISTS", *_replaced(keys)):
                raise StreamError(f"There is state for {keys.input!r} already. --replace overwrites it.")
            if old is not new and keys in positions and entries_after(link, keys, positions[keys][0]):
                raise StreamError(
                    f"{keys.input!r} has entries that the file has not learned, and they cannot move to "
                    "other partitions. Process them with the old settings, then export again."
                )
        if old is not new and any(waiting for *_, waiting in contents.positions):
            warn("entries were waiting at the time of the export; they are not in the file")
        if contents.has_outlooks and not settings.keeps_outlooks:
            warn("the file's outlooks are left out, as no profile sets `outlook`. Give the worker's --config")
        target.clear()
        _copy(file, contents, target)
        return target.finish(positions, contents.settings, pack_spans(sorted(contents.ignored)))


def _replaced(keys: Keys) -> list[str]:
    return [key for key in (keys.state, keys.snapshots, keys.journal, keys.latest, keys.outlooks) if key]


def _survey(file: IO[bytes]) -> _Contents:
    contents, partitions = _Contents(), 0
    for kind, *items in export_file.read(file):
        if kind == "partitions":
            partitions = items[0]
        elif kind == "position":
            if not re.fullmatch(rb"(\d{1,20}-\d{1,20})?", items[0]):
                raise DamagedFile("a position is not an entry ID")
            contents.positions.append(items)
        elif kind == "settings":
            contents.settings = items[0]
        elif kind == "ignored":
            contents.ignored.update(export_file.spans_in(items[0]))
        elif kind == "outlooks":
            contents.has_outlooks |= bool(items[0])
        elif kind == "rows":
            try:
                unpack_batch(items[1])
            except DamagedRecord as error:
                raise DamagedFile(error) from None
        elif kind == "snapshots":
            for name, stored in pairs(items[0]).items():
                contents.covered[name] = math.inf
                with suppress(DamagedRecord):
                    contents.covered[name] = unpack_snapshot(name, stored)[0]
    if not 0 < partitions == len(contents.positions):
        raise DamagedFile("a partition is missing")
    return contents


def _copy(file: IO[bytes], contents: _Contents, target: "_Target") -> None:
    """Snapshots become those of commit 0, and only the rows that are newer go into the journals."""
    held: list[Batch] = []
    held_rows = 0
    for kind, *items in export_file.read(file):
        if kind == "snapshots":
            stored = {name: _renumbered(name, value) for name, value in pairs(items[0]).items()}
            target.scatter("HSET", "snapshots", (pair for pair in stored.items() if pair[1] is not None))
            target.scatter("HDEL", "snapshots", ((name,) for name in stored if stored[name] is None))
        elif kind in ("latest", "outlooks"):
            target.scatter("HSET", kind, pairs(items[0]).items())
        elif kind == "gone":
            target.scatter("HDEL", "latest", zip(items[0]))
        elif kind == "no_outlook":
            target.scatter("HDEL", "outlooks", zip(items[0]))
        elif kind == "rows":
            batch, covered = unpack_batch(items[1]), contents.covered
            newer = [row for row, s in enumerate(batch.series) if covered.get(s.encode(), 0) < items[0]]
            held.append(select(batch, newer))
            held_rows += len(newer)
        if held and (held_rows >= ROWS or len(held) >= ROWS or kind == "end"):
            target.append(join(held))
            held, held_rows = [], 0


def _renumbered(name: bytes, stored: bytes) -> bytes | None:
    """The snapshot as one of commit 0, or None for a tombstone.

    A damaged snapshot stays as it is, for the worker to report and set aside.
    """
    try:
        snapshot = unpack_snapshot(name, stored)[1]
    except DamagedRecord:
        return stored
    return pack_snapshot(name, 0, snapshot, last_seen(stored)) if snapshot else None


class _Target:
    """Writes the new partitions and clears the old. It holds the leases of both until `stack` closes."""

    def __init__(self, deployment: Deployment, new: list[Keys], old: list[Keys], stack: ExitStack) -> None:
        self._new = new
        self._token = f"import-{secrets.token_hex(8)}"
        self._sequences = [0] * len(new)
        self._fences: dict[Keys, int] = {}
        self.links: dict[Keys, Link] = {}
        deployment.refresh()
        servers: dict[object, Link] = {}
        for partition, keys in (*enumerate(new), *enumerate(old)):
            if (address := deployment.owner(partition)) not in servers:
                servers[address] = stack.enter_context(deployment.link_to(address))
            self.links[keys] = servers[address]
        stack.callback(self._unlock)
        self._lock(renewing=False)

    def clear(self) -> None:
        """Delete the state. Until `finish` writes the `state` key, workers refuse the partition."""
        for keys, link in self.links.items():
            self._fences[keys] = int(link.call("HGET", keys.state, "fence") or 0)
            link.call("UNLINK", *_replaced(keys))
            if keys in self._new:
                link.call("XADD", keys.journal, "MAXLEN", 0, "0-1", "batch", "")

    def scatter(self, command: str, key: str, items: Iterable[tuple[Any, ...]]) -> None:
        """Run a hash command on each item's partition. An item starts with its series."""
        if not getattr(self._new[0], key):  # These settings do not use the hash.
            return
        shares: dict[Keys, list[bytes]] = defaultdict(list)
        for item in items:
            shares[self._new[partition_of(item[0], len(self._new))]] += item
        for keys, share in shares.items():
            self._write(keys, command, getattr(keys, key), *share)

    def append(self, batch: Batch) -> None:
        shares: dict[int, list[int]] = defaultdict(list)
        for row, series in enumerate(batch.series):
            shares[partition_of(series, len(self._new))].append(row)
        for partition, rows in shares.items():
            self._sequences[partition] += 1
            keys, entry_id = self._new[partition], f"{self._sequences[partition]}-0"
            self._write(keys, "XADD", keys.journal, entry_id, "batch", pack_batch(select(batch, rows)))

    def finish(self, positions: dict[Keys, list[Any]], settings: bytes, ignored: bytes) -> int:
        for keys, sequence in zip(self._new, self._sequences, strict=True):
            state: list[Argument] = ["partitions", len(self._new), "oldest", 1]
            state += ("format", FORMAT_WITH_SPANS, "ignored", ignored) if ignored else ("format", FORMAT)
            state += ("sequence", sequence, "fence", self._fences[keys] + 1)
            # Without a position, a worker starts where the stream's group stands.
            if keys in positions and positions[keys][0]:
                state += ("position", positions[keys][0], "consumed", positions[keys][1])
            if settings:
                state += ("settings", settings)
            if keys.outlooks:
                state += ("outlooks", keys.outlooks)
            self._write(keys, "HSET", keys.state, *state)
        return sum(self.links[keys].call("HLEN", keys.latest) for keys in self._new)

    def _write(self, keys: Keys, *command: Argument) -> None:
        if time.monotonic() - self._locked_at > LOCK_SECONDS / 6:
            self._lock(renewing=True)
        self.links[keys].call(*command)

    def _lock(self, renewing: bool) -> None:
        self._locked_at = time.monotonic()
        for keys, link in self.links.items():
            if LOCK(link, keys, self._token, LOCK_SECONDS, int(renewing)):
                continue
            if renewing:
                raise StreamError("The import stalled and lost its leases. Run it again with --replace.")
            raise StreamError(
                f"A worker or another import holds {keys.input!r}. "
                "Stop it, or if it was killed, wait for its lease to run out."
            )

    def _unlock(self) -> None:
        for link in set(self.links.values()):
            link.close()  # An interruption can leave a reply unread.
        with suppress(redis.RedisError):
            for keys, link in self.links.items():
                LOCK(link, keys, self._token, 0, 1)
