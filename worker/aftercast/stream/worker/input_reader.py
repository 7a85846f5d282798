"""Reading one partition's input through the consumer group, in order, and noticing what went missing."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.state.layout import Layout
from aftercast.engine.step.traces import row_bytes
from aftercast.settings.schema import Settings
from aftercast.stream.connection.errors import Interrupted
from aftercast.stream.connection.link import Link, pairs
from aftercast.stream.worker.lease import Claim
from aftercast.stream.worker.reply_parser import Portion, entry_bytes, portions

#: How long a read waits for entries. It bounds the time to stop, and stays far below the socket timeout.
BLOCK_MS = 250
#: The first read asks for this many entries, and each later one for about this many bytes of them. That
#: spares the server, which holds a whole reply in memory.
FIRST_READ, READ_BYTES = 16, 2 << 20
#: The working memory that a batch's `models` and `path` fields may take.
OUTPUT_BYTES = 32 << 20
#: About the size of an output entry without those fields. It matters if one entry releases many.
PLAIN_BYTES = 320
#: XINFO STREAM goes with every read, and its reply quotes the stream's first and last entry. If those are
#: larger than this, it is sent less often: for about this many bytes a second, and at least once a minute.
LIGHT_ENDS_BYTES = 256 << 10


@dataclass(slots=True)
class Delivery:
    """The entries of one read."""

    ids: list[bytes]
    #: Flat [field, value, ...] lists.
    entries: list[list[bytes]]
    #: Entries that were deleted from the stream before we could commit them.
    lost: int
    #: The ID of the last entry read, and how many entries the input has had up to it (-1 if unknown).
    position: bytes
    consumed: int

    def arrivals(self) -> Floats:
        """The time of each entry's ID, in epoch milliseconds."""
        return np.fromiter(map(id_time, self.ids), np.float64, len(self.ids))


def id_time(entry_id: bytes) -> float:
    """An entry ID's time in epoch milliseconds."""
    return float(entry_id.partition(b"-")[0])


def _order(entry_id: bytes) -> tuple[int, ...]:
    return tuple(map(int, entry_id.split(b"-")))


def batch_limit(settings: Settings) -> int:
    """The most entries in a batch: `worker.batch_size`, or fewer if their output would be large."""
    layouts = list(map(Layout.largest, settings.resolved()))
    largest = row_bytes(layouts) or 1
    if (released := max(layout.gatherer.most_released if layout.gatherer else 1 for layout in layouts)) > 1:
        largest = max(largest, PLAIN_BYTES) * released
    return min(settings.worker.batch_size, max(1, OUTPUT_BYTES // largest))


class InputReader:
    """Reads batches of input. In a backlog it asks for the next as soon as it has handed one over."""

    def __init__(self, link: Link, settings: Settings, claim: Claim) -> None:
        self._link = link
        self._key = claim.keys.input
        self._limits = settings.entries
        self._most = batch_limit(settings)
        self._size = min(self._most, FIRST_READ)
        self._read = ("XREADGROUP", "GROUP", settings.streams.group, claim.consumer, "COUNT")
        self._position = claim.position
        self._consumed = claim.consumed
        self._behind = False
        self._inspect_at = 0.0
        self._portions: Iterator[Portion] = iter(())
        #: Of the read in progress: its first ID, and its entries and bytes so far.
        self._first, self._taken, self._bytes = b"", 0, 0
        #: Whether the next batch has been asked for, so that `read` will not wait for new entries.
        self.ahead = False

    def read(self, more: bool) -> Delivery:
        """The next entries, if any come soon. `more` allows asking for the batch after them."""
        if not self.ahead:
            self._request("BLOCK", BLOCK_MS)
        portion = next(self._portions)
        ids = [entry[0] for entry in portion.entries]
        if ids and _order(ids[0]) <= _order(self._position):
            raise Interrupted("the consumer group was moved back")
        if ids:
            self._first, self._position = self._first or ids[0], ids[-1]
        self._taken += len(ids)
        self._bytes += portion.size
        if self._consumed >= 0:
            self._consumed += len(ids)
        lost = 0
        if portion.rest is None:
            self.ahead = more
            if not more:  # The other portions stay pending, for the next owner.
                self._link.close()
        else:
            lost = self._end_read(pairs(portion.rest[0]) if portion.rest else None, more)
        return Delivery(ids, [entry[1] for entry in portion.entries], lost, self._position, self._consumed)

    def skip(self, ids: list[bytes], consumed: int) -> None:
        """Take these entries again without handing them over, so that a commit made of them can be sent."""
        if ids:
            self._link.send((*self._read, len(ids), "STREAMS", self._key, ">"))
            if [entry[0] for part in portions(self._link, self._limits, 1) for entry in part.entries] != ids:
                raise Interrupted("the input is no longer what was learned")
            self._position = ids[-1]
        self._consumed = consumed

    def _request(self, *block: str | int) -> None:
        commands: list[tuple[str | int, ...]] = [(*self._read, self._size, *block, "STREAMS", self._key, ">")]
        if time.monotonic() >= self._inspect_at:
            commands.append(("XINFO", "STREAM", self._key))
        self._link.send(*commands)
        self._portions = portions(self._link, self._limits, len(commands))
        self._first, self._taken, self._bytes = b"", 0, 0

    def _end_read(self, stream: dict[bytes, Any] | None, more: bool) -> int:
        """Count what was lost, and size the next read by the entries of this one."""
        lost, was_behind, self._behind = 0, self._behind, False
        if stream:
            self._behind = self._has_more(stream)
            if not self._taken and was_behind and self._behind:
                raise Interrupted("another consumer took entries from the group")
            lost = self._count_lost(stream)
            ends = entry_bytes(stream[b"first-entry"]) + entry_bytes(stream[b"last-entry"])
            if ends > LIGHT_ENDS_BYTES:
                self._inspect_at = time.monotonic() + min(ends / LIGHT_ENDS_BYTES, 60)
        self.ahead = more and self._taken == self._size
        if self._taken:
            self._size = min(self._most, max(1, READ_BYTES * self._taken // self._bytes))
        if self.ahead:
            self._request()
        return lost

    def _has_more(self, stream: dict[bytes, Any]) -> bool:
        last = stream[b"last-entry"]
        return last is not None and _order(last[0]) > _order(self._position)

    def _count_lost(self, stream: dict[bytes, Any]) -> int:
        """Bring `consumed` up to date, and return by how much the stream's own count is ahead of ours.

        The difference is the entries that were deleted unread. Redis tells how many entries precede ours only
        when we are at the stream's first or last, so a loss in the middle shows once we have caught up.
        """
        if not self._behind:
            passed = stream[b"entries-added"]
        elif self._first == stream[b"first-entry"][0]:
            passed = stream[b"entries-added"] - stream[b"length"] + self._taken
        else:
            passed = -1
        lost = max(0, passed - self._consumed) if self._consumed >= 0 else 0
        self._consumed = max(self._consumed, passed)
        return int(lost)
