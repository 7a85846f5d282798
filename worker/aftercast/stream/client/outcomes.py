"""Following what the worker makes of the rows that one producer sends.

A row has been judged once its partition's position has reached its entry ID. It was rejected if an entry of
`rejected` names that ID, and otherwise accepted. A commit writes both at once, so the position is read first:
every rejection up to it is then in the stream, or has been trimmed from it.
"""

import re
import time
from array import array
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

import numpy as np
import redis
from numpy.typing import NDArray

from aftercast.stream.client.servers import PATIENCE_SECONDS, Servers
from aftercast.stream.client.stream_client import Added
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.connection.keys import Keys
from aftercast.stream.connection.link import Link, pairs

#: The pause between two looks, and what each partition adds to it, since a look costs commands for each.
POLL_SECONDS, POLL_SECONDS_EACH = 0.05, 0.002
#: The wait ends when no partition with rows of ours has committed for this long.
STALL_SECONDS = 30.0
#: A partition that passes from one worker to another has no lease for a moment.
HANDOVER_SECONDS = 2.0

_PAGE = 1000
_START = b"0-0"
_ID = re.compile(rb"\d{1,19}-\d{1,19}")
#: An entry ID is kept as its two numbers, big-endian, so that the bytes sort as the IDs do.
_PACKED = np.dtype("S16")
#: Where a rejection's flat [field, value, ...] list has these values.
_REASON, _MESSAGE, _INPUT_ID = 1, 3, 5
#: A waiting row's mark: nothing is known, the sender expects a rejection, or its rejection has been counted.
_PLAIN, _FAULTY, _REJECTED = range(3)


class Ending(Enum):
    """Why the wait ended."""

    JUDGED = auto()
    NO_WORKER = auto()
    WORKER_STOPPED = auto()
    STALLED = auto()
    DENIED = auto()
    UNREADABLE = auto()


@dataclass(slots=True)
class Tally:
    """The rows that the worker has judged."""

    #: How many examples are kept for each reason.
    most_examples: int
    accepted: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    #: Rows whose rejection, if they had one, was trimmed before it could be read.
    unknown: int = 0
    #: For each reason, the lowest lines in order, and their messages.
    examples: dict[str, dict[int, str]] = field(default_factory=dict)

    @property
    def judged(self) -> int:
        return self.accepted + self.rejected.total() + self.unknown

    def reject(self, lines: Sequence[int], rejections: Sequence[list[bytes]]) -> None:
        reasons = [fields[_REASON] for fields in rejections]
        for raw, count in Counter(reasons).items():
            reason = raw.decode(errors="replace")
            self.rejected[reason] += count
            examples = self.examples.get(reason, {})
            highest = max(examples) if len(examples) == self.most_examples else float("inf")
            for line, fields in zip(lines, rejections, strict=True):
                if line < highest and fields[_REASON] == raw:
                    examples.setdefault(line, fields[_MESSAGE].decode(errors="replace"))
            self.examples[reason] = dict(sorted(examples.items())[: self.most_examples])


class Outcomes:
    """For one thread. Call `look` before the first row is sent. No fault of Redis is raised."""

    def __init__(self, servers: Servers, most_examples: int) -> None:
        self.tally = Tally(most_examples)
        #: What went wrong, if the wait ended as `UNREADABLE`.
        self.fault = ""
        self._servers = servers
        self._partitions = [_Partition(self.tally) for _ in servers.partitions]
        self._sent = 0
        self._denied = False
        self._pause = POLL_SECONDS + POLL_SECONDS_EACH * len(self._partitions)
        self._look_at = 0.0

    def close(self) -> None:
        self._servers.routes.close()

    @property
    def waiting(self) -> int:
        """How many rows are not known to have been judged."""
        return self._sent - self.tally.judged

    @property
    def waiting_faulty(self) -> int:
        """How many of those the sender expects to be rejected."""
        return sum(partition.marks.count(_FAULTY) for partition in self._partitions)

    def expect(self, added: Mapping[int, Added], lines: Sequence[int], faulty: Collection[int]) -> None:
        """Follow a batch that was just sent. `faulty` has the indexes of the rows that should be rejected."""
        self._sent += len(lines)
        if self._denied:
            return
        marks = np.full(len(lines), _PLAIN, np.uint8)
        marks[list(faulty)] = _FAULTY
        for number, (rows, ids) in added.items():
            partition = self._partitions[number]
            partition.ids += _pack(ids).tobytes()
            partition.lines.extend([lines[row] for row in rows])
            partition.marks += marks[rows].tobytes()

    def look(self) -> None:
        """Keep up with the worker, if a look is due. It waits out no failover: a later look catches up."""
        if self._denied or time.monotonic() < self._look_at:
            return
        try:
            self._look()
        except StreamError:
            self._denied = True
            self.close()
        except redis.RedisError:
            self.close()
        self._look_at = time.monotonic() + self._pause

    def wait(self, progress: Callable[[], None]) -> Ending:
        """Follow the rows until all are judged, or there is no prospect of that."""
        moved_at = time.monotonic()
        served_at = moved_at if any(p.was_served for p in self._partitions) else None
        while self.waiting and not self._denied:
            behind = [(partition, partition.position) for partition in self._partitions if partition.lines]
            try:
                self._look_patiently()
            except StreamError:
                return Ending.DENIED
            except redis.RedisError as error:
                self.fault = str(error)
                return Ending.UNREADABLE
            if not self.waiting:
                break
            now = time.monotonic()
            if any(partition.position != before for partition, before in behind):
                moved_at = now
            if any(partition.served for partition, _ in behind):
                served_at = now
            elif served_at is None:
                return Ending.NO_WORKER
            elif now - served_at >= HANDOVER_SECONDS:
                stopped = any(partition.was_served for partition in self._partitions if partition.lines)
                return Ending.WORKER_STOPPED if stopped else Ending.NO_WORKER
            if now - moved_at >= STALL_SECONDS:
                return Ending.STALLED
            progress()
            time.sleep(self._pause)
        return Ending.DENIED if self.waiting else Ending.JUDGED

    def _look_patiently(self) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                return self._look()
            except redis.RedisError as error:
                self._servers.wait_or_raise(error, deadline)

    def _look(self) -> None:
        servers = self._servers
        servers.routes.follow()
        for link, routed in servers.by_link((number, ()) for number in servers.partitions).items():
            found = [(self._partitions[number], servers.deployment.keys(number)) for number, _ in routed]
            link.send(*(command for _, keys in found for command in _questions(keys)))
            answers = [(link.receive(), link.receive(), _stream_end(link)) for _ in found]
            for (partition, keys), (lease, position, end) in zip(found, answers, strict=True):
                partition.served = bool(lease)
                partition.was_served |= partition.served
                partition.read_rejections(link, keys, *end)
                partition.advance(position or _START)


class _Partition:
    """Our rows that the position has not passed, in order, and how far `rejected` has been read."""

    def __init__(self, tally: Tally) -> None:
        self.ids, self.lines, self.marks = bytearray(), array("Q"), bytearray()
        self.position = _START
        self.served = self.was_served = False
        self._tally = tally
        #: The ID of the last rejection read, and how many the stream has had up to it.
        self._cursor, self._passed = _START, 0
        #: Rejections of the input up to this ID may have been missed.
        self._unsure_until = _START

    def read_rejections(self, link: Link, keys: Keys, last: bytes, added: int) -> None:
        """Read `rejected` up to the ID `last`. `added` is how many entries the stream has had by then."""
        if self.lines:
            while self._cursor != last and (
                page := link.call("XRANGE", keys.rejected, b"(" + self._cursor, last, "COUNT", _PAGE)
            ):
                self._count_ours([fields for _, fields in page])
                self._cursor, self._passed = page[-1][0], self._passed + len(page)
            if self._passed != added:
                self._unsure_until = link.call("HGET", keys.state, "position") or _START
        self._cursor, self._passed = last, added

    def advance(self, position: bytes) -> None:
        """Count and forget the rows up to the position."""
        self.position = position
        if not self.lines:
            return
        limits = _pack([position, self._unsure_until])
        passed, unsure = np.frombuffer(self.ids, _PACKED).searchsorted(limits, "right").tolist()
        unsure = min(unsure, passed)
        self._tally.unknown += unsure - self.marks.count(_REJECTED, 0, unsure)
        self._tally.accepted += passed - unsure - self.marks.count(_REJECTED, unsure, passed)
        del self.ids[: passed * _PACKED.itemsize], self.lines[:passed], self.marks[:passed]

    def _count_ours(self, entries: list[list[bytes]]) -> None:
        rejections = [f for f in entries if len(f) > _INPUT_ID and _ID.fullmatch(f[_INPUT_ID])]
        if not rejections:
            return
        named, ids = _pack([fields[_INPUT_ID] for fields in rejections]), np.frombuffer(self.ids, _PACKED)
        marks = np.frombuffer(self.marks, np.uint8)
        rows = np.minimum(ids.searchsorted(named), len(ids) - 1)
        # After a failover, the worker can reject an entry for a second time.
        matches = np.flatnonzero((ids[rows] == named) & (marks[rows] != _REJECTED))
        rows, first = np.unique(rows[matches], return_index=True)
        marks[rows] = _REJECTED
        lines = np.frombuffer(self.lines, np.uint64)[rows].tolist()
        self._tally.reject(lines, [rejections[index] for index in matches[first].tolist()])


def _questions(keys: Keys) -> tuple[tuple[str, ...], ...]:
    """The commands that poll a partition. The lease is first, so a worker's final commit is never missed."""
    return ("EXISTS", keys.lease), ("HGET", keys.state, "position"), ("XINFO", "STREAM", keys.rejected)


def _stream_end(link: Link) -> tuple[bytes, int]:
    """From the reply to XINFO STREAM: the stream's last ID, and how many entries it has ever had."""
    try:
        stream: dict[bytes, Any] = pairs(link.receive())
    except redis.ResponseError as error:
        if "no such key" not in str(error):
            raise
        return _START, 0
    return stream[b"last-generated-id"], stream[b"entries-added"]


def _pack(ids: Sequence[bytes]) -> NDArray[np.bytes_]:
    return np.array(list(map(int, b"-".join(ids).split(b"-"))), ">u8").view(_PACKED)
