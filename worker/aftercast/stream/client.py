"""The streams as a producer or a reader sees them. Nothing here needs a running worker."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from itertools import chain, islice
from typing import Any, Self

import orjson
import redis
from redis.exceptions import AskError, ClusterDownError, ReadOnlyError, TryAgainError

from aftercast.engine.views import SeriesView
from aftercast.settings.schema import Settings
from aftercast.stream.connect import Argument, Link, StreamError, pairs
from aftercast.stream.deployment import Deployment
from aftercast.stream.embedded import data_directory, running_url
from aftercast.stream.keys import Keys, partition_of
from aftercast.stream.routes import Routes

__all__ = ["StreamError", "Streams"]

CHUNK = 1000
FOLLOW_BLOCK_MS = 200
#: On Sentinel and Cluster, how long to wait for a failover or a migration to end, and how often to look.
PATIENCE_SECONDS = 60.0
RETRY_SECONDS = 0.1

#: Replies that mean "not here, or not now". `AskError` includes MOVED.
_TURNED_AWAY = (AskError, ClusterDownError, ReadOnlyError, TryAgainError)

Command = tuple[Argument, ...]


class Streams:
    """A context manager over a link to each master, for one thread. Every failure is a `StreamError`."""

    def __init__(self, settings: Settings) -> None:
        directory = data_directory(settings.embedded)
        url = settings.redis.get_secret_value() if settings.redis else running_url(directory)
        if url is None:
            raise StreamError("No embedded server is running. Start `aftercast run`, or give --redis URL.")
        self._settings = settings
        self._deployment = Deployment(settings, url)
        self._routes = Routes(self._deployment)
        self._partitions = range(settings.streams.partitions)
        self._added = 0

    def __enter__(self) -> Self:
        with self._explained():
            self._routes.follow()
            if self._deployment.mode != "cluster":
                self._routes.link(0).call("PING")
        return self

    def __exit__(self, *_: object) -> None:
        self._routes.close()

    def publish(self, entries: Iterable[Mapping[str, str | bytes]]) -> int:
        """Add entries to their partitions' input streams, in order, and return how many.

        Nothing is added twice: only what a server is known not to have taken is sent again. After a
        failure the error says how many entries are known to be in.
        """
        remaining = iter(entries)
        self._added = 0
        while chunk := list(islice(remaining, CHUNK)):
            expected = self._added + len(chunk)
            try:
                self._add([self._xadd(entry) for entry in chunk])
            except redis.RedisError as error:
                self._routes.close()
                raise StreamError(
                    f"Redis at {self._deployment.address} failed after {self._added:,} entries; "
                    f"up to {expected - self._added:,} more may have been added: {error}"
                ) from None
        return self._added

    def follow(self, from_start: bool = False) -> Iterator[list[dict[str, str]]]:
        """Yield output entries as they come, and an empty list about every 0.2 s while there are none."""
        with self._explained():
            self._routes.follow()
            cursors = {k: b"0-0" if from_start else self._newest(k) for k in self._partitions}
            numbers = {self._deployment.keys(k).output.encode(): k for k in cursors}
            deadline = time.monotonic() + PATIENCE_SECONDS
            answered = True
            while True:
                if answered:
                    deadline = time.monotonic() + PATIENCE_SECONDS
                found: list[dict[str, str]] = []
                try:
                    for key, entries in self._read(cursors):
                        cursors[numbers[key]] = entries[-1][0]
                        found.extend(_text(fields) for _, fields in entries)
                    answered = True
                except redis.RedisError as error:
                    answered = False
                    self._bear(error, deadline)
                yield found

    def latest(self, series: str) -> dict[str, Any] | None:
        """The series' newest output entry."""
        with self._explained():
            link, keys = self._home(series)
            stored = link.call("HGET", keys.latest, series)
        return None if stored is None else dict(orjson.loads(stored))

    def describe(self, series: str) -> SeriesView | None:
        """The series as of the last commit, rebuilt from its snapshot and the journal."""
        from aftercast.stream.recovery import rebuild_series  # Imports numba, which is slow.

        with self._explained():
            return rebuild_series(*self._home(series), self._settings, series)

    def _home(self, series: str) -> tuple[Link, Keys]:
        partition = partition_of(series, len(self._partitions))
        self._routes.doubt()
        self._routes.follow()
        return self._routes.link(partition), self._deployment.keys(partition)

    def _xadd(self, entry: Mapping[str, str | bytes]) -> tuple[int, Command]:
        # Redis takes no entry without fields; this one is rejected by the worker, as it should be.
        fields = entry or {"series": ""}
        partition = partition_of(entry.get("series", ""), len(self._partitions))
        key = self._deployment.keys(partition).input
        return partition, ("XADD", key, "*", *chain.from_iterable(fields.items()))

    def _add(self, unsent: list[tuple[int, Command]]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while unsent:
            try:
                self._routes.follow()
                by_link = self._by_link(unsent)
                if self._deployment.mode != "standalone":
                    # A dead server is found out here, while it is certain that it has taken nothing.
                    for link in by_link:
                        link.call("PING")
            except redis.RedisError as error:
                self._bear(error, deadline)
                continue
            unsent = []
            refusals: dict[int, redis.RedisError] = {}
            for link, commands in by_link.items():
                link.send(*(command for _, command in commands))
                for partition, command in commands:
                    try:
                        link.receive()
                    except _TURNED_AWAY as error:
                        refusals[partition] = error
                        unsent.append((partition, command))
                        continue
                    self._added += 1
                    if partition in refusals:  # Sending the earlier ones now would put them out of order.
                        raise refusals[partition]
            if refusals:
                self._bear(refusals.popitem()[1], deadline)

    def _by_link(self, commands: Iterable[tuple[int, Command]]) -> dict[Link, list[tuple[int, Command]]]:
        links = cache(self._routes.link)
        grouped = defaultdict(list)
        for routed in commands:
            grouped[links(routed[0])].append(routed)
        return grouped

    def _read(self, cursors: Mapping[int, bytes]) -> Iterator[Any]:
        """(stream, entries) for each output stream that has entries beyond its cursor."""
        self._routes.follow()
        read = ("XREAD", "COUNT", CHUNK)
        keys = {k: self._deployment.keys(k).output for k in cursors}
        if self._deployment.mode != "cluster":
            streams: Command = ("STREAMS", *keys.values(), *cursors.values())
            yield from self._routes.link(0).call(*read, "BLOCK", FOLLOW_BLOCK_MS, *streams) or ()
            return
        # One XREAD cannot span slots, and blocking on one stream would hold up the others.
        quiet = True
        reads = [(k, (*read, "STREAMS", keys[k], cursor)) for k, cursor in cursors.items()]
        for link, commands in self._by_link(reads).items():
            link.send(*(command for _, command in commands))
            for _ in commands:
                if reply := link.receive():
                    quiet = False
                    yield from reply
        if quiet:
            time.sleep(FOLLOW_BLOCK_MS / 1000)

    def _newest(self, partition: int) -> bytes:
        key = self._deployment.keys(partition).output
        newest = self._routes.link(partition).call("XREVRANGE", key, "+", "-", "COUNT", 1)
        return bytes(newest[0][0]) if newest else b"0-0"

    def _bear(self, error: redis.RedisError, deadline: float) -> None:
        """Pause before another try, or raise the error if no failover or migration can explain it."""
        lasting = isinstance(error, redis.ResponseError) and not (
            isinstance(error, _TURNED_AWAY) or str(error).startswith("UNBLOCKED")
        )
        if lasting or self._deployment.mode == "standalone" or time.monotonic() > deadline:
            raise error
        self._routes.close()
        time.sleep(RETRY_SECONDS)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except redis.RedisError as error:
            self._routes.close()
            raise StreamError(f"Cannot use Redis at {self._deployment.address}: {error}") from None


def _text(fields: list[bytes]) -> dict[str, str]:
    return {name.decode(errors="replace"): v.decode(errors="replace") for name, v in pairs(fields).items()}
