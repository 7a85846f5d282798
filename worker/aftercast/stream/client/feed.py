"""Adding entries exactly once, for a source that can be asked again for any time.

Each partition keeps a mark for the source: the epoch second up to which it has all the source's entries.
"""

from collections.abc import Sequence
from functools import partial

import msgpack

from aftercast.stream.client.servers import Servers
from aftercast.stream.connection.keys import Keys, marks_key, partition_of
from aftercast.stream.connection.link import Link
from aftercast.stream.connection.scripts import Script

_FEED = Script("feed", alone=True)

#: A time in epoch seconds, a series and a value.
Point = tuple[int, str, str]


class Feed:
    def __init__(self, servers: Servers, source: str) -> None:
        self._servers, self._source = servers, source
        #: The most entries that wait for the worker in a partition, as of the last `add`.
        self.waiting = 0

    def resume(self, otherwise: int) -> int:
        """The time up to which all partitions have all. `otherwise` is that of a source that is new."""
        servers, source = self._servers, self._source
        with servers.explained():
            found = [
                servers.call(k, lambda keys: ("HGET", marks_key(keys), source)) for k in servers.partitions
            ]
            mark = min(map(int, filter(None, found)), default=otherwise)
            for k in servers.partitions:
                if found[k] is None:
                    servers.call(k, lambda keys: ("HSETNX", marks_key(keys), source, mark))
        return mark

    def add(self, after: int, until: int, points: Sequence[Point]) -> bool:
        """Add all the points of these times, which are in order. False if the caller must `resume`."""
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

    def _send(self, after: int, until: int, rows: list[object], link: Link, keys: Keys) -> list[int]:
        arguments = (self._servers.settings.streams.group, self._source, after, until, msgpack.packb(rows))
        return list(_FEED(link, (keys.input, marks_key(keys)), *arguments))
