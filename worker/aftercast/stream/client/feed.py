"""Adding entries exactly once, for a source that can be asked again for any time.

Each partition keeps a mark for the source: the epoch second up to which it has all the source's entries.
A *family* is the successive versions of an edited source. The hash of marks also names its latest version.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import msgpack

from aftercast.stream.client.servers import Servers
from aftercast.stream.connection.keys import Keys, marks_key, partition_of
from aftercast.stream.connection.link import Link
from aftercast.stream.connection.scripts import Script

_FEED = Script("feed", alone=True)

#: A time in epoch seconds, a series and a value.
Point = tuple[int, str, str]


class Feed:
    def __init__(self, servers: Servers, source: str, family: str | None = None) -> None:
        self._servers, self._source, self._family = servers, source, family
        #: The most entries that wait for the worker in a partition, as of the last `add`.
        self.waiting = 0

    def resume(self, otherwise: int) -> int:
        """The time up to which every partition has all of the source's entries.

        A new source takes over the marks of the last in its family, or else starts at `otherwise`.
        """
        with self._servers.explained():
            found = [self._mark(k) for k in self._servers.partitions]
            mark = min(map(int, filter(None, found)), default=otherwise)
            for k, own in enumerate(found):
                self._call(k, "HSETNX", self._source, own or mark)
                if self._family:
                    self._call(k, "HSET", self._family, self._source)
        return mark

    def add(self, after: int, until: int, points: Sequence[Point]) -> bool:
        """Add the points after `after` up to `until`, in time order. False if the caller must `resume`."""
        shares: list[list[object]] = [[] for _ in self._servers.partitions]
        for ts, series, value in points:
            shares[partition_of(series, len(shares))] += (series, ts, value)
        with self._servers.explained():
            replies = [
                self._servers.read(k, partial(self._send, after, until, share))
                for k, share in enumerate(shares)
            ]
        self.waiting = max(waiting for _, waiting in replies)
        return all(mark is not None and mark >= until for mark, _ in replies)

    def _mark(self, k: int) -> Any:
        mark = self._call(k, "HGET", self._source)
        if mark is None and self._family and (last := self._call(k, "HGET", self._family)):
            return self._call(k, "HGET", last)
        return mark

    def _call(self, k: int, command: str, *arguments: str | bytes | int) -> Any:
        return self._servers.call(k, lambda keys: (command, marks_key(keys), *arguments))

    def _send(self, after: int, until: int, rows: list[object], link: Link, keys: Keys) -> list[int]:
        arguments = (self._servers.settings.streams.group, self._source, after, until, msgpack.packb(rows))
        return list(_FEED(link, (keys.input, marks_key(keys)), *arguments))
