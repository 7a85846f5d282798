"""Exporting state while workers run: scan the hashes, then add what was committed meanwhile.

For that the export sets a hold, a field of the `state` hash with a deadline. While it lasts, commits do not
trim the journal, and also record there what they change in the hashes.
"""

import secrets
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import msgpack
import redis

from aftercast.stream.connection.deployment import Deployment
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.connection.keys import Keys
from aftercast.stream.connection.link import Link, pairs
from aftercast.stream.connection.scripts import Script
from aftercast.stream.storage import export_file
from aftercast.stream.storage.export_file import Frame
from aftercast.stream.storage.records import FORMAT, FORMATS, DamagedRecord, unpack_batch

HOLD = Script("hold")

#: How long commits go on keeping the journal for an export that has died.
HOLD_SECONDS = 15
#: Hash fields or journal records per request. Under a hold, a record can be megabytes.
FIELDS, RECORDS = 200, 20
#: What a commit adds to its journal record under a hold. The last two are there only if it keeps outlooks.
CHANGES = ("snapshots", "latest", "gone", "outlooks", "no_outlook")


def export_state(deployment: Deployment, partitions: int, path: Path, warn: Callable[[str], None]) -> None:
    def frames() -> Iterator[Frame]:
        yield ["partitions", partitions]
        found = False
        for partition in range(partitions):
            keys = deployment.keys(partition)
            with deployment.link(partition) as link:
                if link.call("EXISTS", keys.state):
                    found = True
                    yield from _Export(link, keys).frames(partitions, warn)
                elif link.call("EXISTS", keys.snapshots, keys.journal):
                    raise StreamError(f"The key {keys.state!r} is gone, but not the state it describes.")
                else:
                    yield ["position", b"", -1, bool(link.call("XLEN", keys.input))]
        if not found:
            raise StreamError(f"There is no state in {keys.state!r}. Give the worker's --config.")
        yield ["end"]

    def has_spans(partition: int) -> bool:
        with deployment.link(partition) as link:
            return bool(link.call("HGET", deployment.keys(partition).state, "ignored"))

    newest = any(map(has_spans, range(partitions)))
    export_file.write(path, frames(), export_file.VERSION if newest else export_file.PLAIN_VERSION)


def check_state(keys: Keys, state: dict[bytes, bytes], partitions: int) -> None:
    """Refuse a partition's state if this version, or these settings, would misread it."""
    if state.get(b"format") not in FORMATS:
        raise StreamError(f"The state in {keys.state!r} is not of format {FORMAT}. Upgrade Aftercast.")
    if (stored := int(state[b"partitions"])) != partitions:
        raise StreamError(
            f"The state in {keys.state!r} was written for {stored} partitions, "
            f"but streams.partitions is {partitions}."
        )


def entries_after(link: Link, keys: Keys, position: bytes) -> bool:
    """Whether the input has, or has had, entries after `position`."""
    if not link.call("EXISTS", keys.input):
        return False
    last = pairs(link.call("XINFO", "STREAM", keys.input))[b"last-generated-id"]
    return list(map(int, last.split(b"-"))) > list(map(int, (position or b"0-0").split(b"-")))


class _Export:
    """One partition's state, as of the newest commit at the moment when its hashes have been scanned."""

    def __init__(self, link: Link, keys: Keys) -> None:
        self._link, self._keys, self._token = link, keys, secrets.token_hex(8)

    def frames(self, partitions: int, warn: Callable[[str], None]) -> Iterator[Frame]:
        before = self._hold(renewing=False)
        try:
            check_state(self._keys, before, partitions)
            yield from self._scan("snapshots", self._keys.snapshots)
            yield from self._scan("latest", self._keys.latest)
            if outlooks := self._keys.as_served(before).outlooks:
                yield from self._scan("outlooks", outlooks)
            after = self._hold()
            yield from (
                [kind, after[kind.encode()]] for kind in ("settings", "ignored") if kind.encode() in after
            )
            first, last = int(before[b"oldest"]), int(after[b"sequence"])
            unread = last + 1 - first
            for frame in self._journal(first, int(before[b"sequence"]), last):
                unread -= frame[0] == "rows"
                yield frame
            self._hold()
            if unread:
                warn(f"{unread} records of {self._keys.journal!r} are damaged or missing, and are left out")
            position = after.get(b"position", b"")
            waiting = entries_after(self._link, self._keys, position)
            yield ["position", position, int(after.get(b"consumed", -1)), waiting]
        finally:
            self._link.close()  # An interruption can leave a reply unread.
            with suppress(redis.RedisError, StreamError):
                self._hold(0)

    def _hold(self, seconds: int = HOLD_SECONDS, renewing: bool = True) -> dict[bytes, bytes]:
        outcome, *state = HOLD(self._link, self._keys, self._token, seconds, int(renewing))
        if outcome == b"busy":
            raise StreamError(f"Another export is running, or was killed under {HOLD_SECONDS} s ago.")
        if outcome == b"lapsed":
            raise StreamError("The export stalled, or the state was replaced meanwhile. Try again.")
        return pairs(state[0])

    def _scan(self, kind: str, key: str) -> Iterator[Frame]:
        cursor = None
        while cursor != b"0":
            self._hold()
            cursor, flat = self._link.call("HSCAN", key, cursor or 0, "COUNT", FIELDS)
            yield [kind, flat]

    def _journal(self, first: int, held_from: int, last: int) -> Iterator[Frame]:
        key = self._keys.journal
        while first <= last and (page := self._link.call("XRANGE", key, first, last, "COUNT", RECORDS)):
            self._hold()
            for entry_id, flat in page:
                sequence, fields = int(entry_id.partition(b"-")[0]), pairs(flat)
                if sequence > held_from:
                    changes = msgpack.unpackb(fields[b"changes"], raw=True)
                    yield from map(list, zip(CHANGES, changes, strict=False))
                with suppress(DamagedRecord):
                    unpack_batch(fields[b"batch"])
                    yield ["rows", sequence, fields[b"batch"]]
            first = sequence + 1
