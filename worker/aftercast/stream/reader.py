"""Reading one partition's input through the consumer group, in order, and noticing what went missing."""

from dataclasses import dataclass
from typing import Any

from aftercast.settings.schema import Settings
from aftercast.stream.connect import Interrupted, Link, pairs
from aftercast.stream.lease import Claim

#: How long a read waits for entries. It bounds the time to stop, and stays far below the socket timeout.
BLOCK_MS = 250


@dataclass(slots=True)
class Delivery:
    """The entries of one read."""

    ids: list[bytes]
    #: Flat [field, value, ...] lists.
    entries: list[list[bytes]]
    #: Entries that were deleted from the stream before we could commit them.
    lost: int
    #: The `Claim` fields of these names, once this delivery is committed.
    position: bytes
    consumed: int


def id_time(entry_id: bytes) -> float:
    """An entry ID's time in epoch milliseconds."""
    return float(entry_id.partition(b"-")[0])


def _order(entry_id: bytes) -> tuple[int, ...]:
    return tuple(map(int, entry_id.split(b"-")))


class Reader:
    """While there is a backlog, it asks for the next batch as soon as it has handed one over."""

    def __init__(self, link: Link, settings: Settings, claim: Claim) -> None:
        self._link = link
        self._key = claim.keys.input
        self._size = settings.worker.batch_size
        self._read = ("XREADGROUP", "GROUP", settings.streams.group, claim.consumer, "COUNT", self._size)
        self._position = claim.position
        self._consumed = claim.consumed
        self._behind = False
        #: Whether the next batch has been asked for, so that `read` will not wait for new entries.
        self.ahead = False

    def read(self, more: bool) -> Delivery:
        """The next entries, if any come soon. `more` allows asking for the batch after them."""
        if not self.ahead:
            self._request("BLOCK", BLOCK_MS)
        reply = self._link.receive()
        stream = pairs(self._link.receive())
        found = reply[0][1] if reply else []
        ids = [entry[0] for entry in found]
        if ids and _order(ids[0]) <= _order(self._position):
            raise Interrupted("the consumer group was moved back")
        if not ids and self._behind and self._has_more(stream):
            raise Interrupted("another consumer took entries from the group")
        self._position = ids[-1] if ids else self._position
        self._behind = self._has_more(stream)
        self.ahead = more and len(ids) == self._size
        if self.ahead:
            self._request()
        lost = self._count(ids, stream)
        return Delivery(ids, [entry[1] for entry in found], lost, self._position, self._consumed)

    def _request(self, *block: str | int) -> None:
        self._link.send((*self._read, *block, "STREAMS", self._key, ">"), ("XINFO", "STREAM", self._key))

    def _has_more(self, stream: dict[bytes, Any]) -> bool:
        last = stream[b"last-entry"]
        return last is not None and _order(last[0]) > _order(self._position)

    def _count(self, ids: list[bytes], stream: dict[bytes, Any]) -> int:
        """Bring `consumed` up to date, and return by how much the stream's own count is ahead of ours.

        That count can be had at either end of the stream. A loss elsewhere shows when we reach an end.
        """
        if not self._behind:
            passed = stream[b"entries-added"] - len(ids)
        elif ids and ids[0] == stream[b"first-entry"][0]:
            passed = stream[b"entries-added"] - stream[b"length"]
        else:
            passed = -1
        lost = max(0, passed - self._consumed) if self._consumed >= 0 else 0
        self._consumed = max(self._consumed, passed)
        if self._consumed >= 0:
            self._consumed += len(ids)
        return int(lost)
