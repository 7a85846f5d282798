"""The streams as a producer or a reader sees them. Nothing here needs a running worker."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import orjson
import redis

from aftercast.engine.views import SeriesView
from aftercast.settings.client import ClientSettings
from aftercast.stream.client.output_reader import OutputReader
from aftercast.stream.client.servers import PATIENCE_SECONDS, Command, Servers
from aftercast.stream.connection.errors import TURNED_AWAY, StreamError
from aftercast.stream.connection.keys import partition_of

if TYPE_CHECKING:
    from aftercast.engine.series_copy import SeriesCopy
    from aftercast.settings.schema import Settings

CHUNK = 1000


class Added(NamedTuple):
    """The entries that went to one partition: their indexes among those given, and their IDs."""

    rows: list[int]
    ids: list[bytes]


class StreamClient:
    """A context manager over a link to each master, for one thread. Every failure is a `StreamError`."""

    def __init__(self, settings: "Settings | ClientSettings") -> None:
        self._settings = settings
        self._servers = Servers(settings)
        self._deployment, self._routes = self._servers.deployment, self._servers.routes
        self._added = 0

    def __enter__(self) -> Self:
        with self._servers.explained():
            self._routes.follow()
            if self._deployment.mode != "cluster":
                self._routes.link(0).call("PING")
        self._servers.find_partitions()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def servers(self) -> Servers:
        return self._servers

    def close(self) -> None:
        self._routes.close()

    def wake(self) -> None:
        """Replace a link that the server has dropped, while it is certain that nothing is in flight."""
        with self._servers.explained():
            if self._deployment.mode == "standalone":
                try:
                    self._servers.call(0, lambda _: ("PING",))
                except redis.ConnectionError:
                    self._routes.close()
                    self._servers.call(0, lambda _: ("PING",))

    def publish(self, entries: Iterable[Mapping[str, str | bytes]]) -> int:
        """Add entries to their partitions' input streams, in order, and return how many.

        Nothing is added twice: only what a server is known not to have taken is sent again. After a
        failure the error says how many entries are known to be in.
        """
        remaining = iter(entries)
        self._added = 0
        while chunk := list(islice(remaining, CHUNK)):
            with self._adding(len(chunk)):
                self._add([self._xadd(entry) for entry in chunk])
        return self._added

    def publish_batch(self, entries: Sequence[Mapping[str, str | bytes]]) -> dict[int, Added]:
        """Like `publish`, for up to about `CHUNK` entries. Returns what each partition was given."""
        self._added = 0
        with self._adding(len(entries)):
            commands = [self._xadd(entry) for entry in entries]
            added = {partition: Added([], ids) for partition, ids in self._add(commands).items()}
        for row, (partition, _) in enumerate(commands):
            added[partition].rows.append(row)
        return added

    def follow(self, from_start: bool = False) -> Iterator[list[dict[str, str]]]:
        """Yield output entries as they come, and an empty list about every 0.2 s while there are none."""
        reader = OutputReader(self._servers)
        reader.begin(from_start)
        while True:
            if self._servers.find_partitions():
                reader = OutputReader(self._servers)
            yield [entry.fields for entry in reader.poll()]

    def latest(self, series: str) -> dict[str, Any] | None:
        """The series' newest output entry."""
        partition = partition_of(series, len(self._servers.partitions))
        with self._servers.explained():
            stored = self._servers.call(partition, lambda keys: ("HGET", keys.latest, series))
        return None if stored is None else dict(orjson.loads(stored))

    def copy_of(self, series: str) -> "SeriesCopy | None":
        """The series as of the last commit, rebuilt from its snapshot and the journal."""
        from aftercast.stream.storage.loading import rebuild_series  # Imports numba, which is slow.

        partition = partition_of(series, len(self._servers.partitions))
        with self._servers.explained():
            return self._servers.read(
                partition, lambda link, keys: rebuild_series(link, keys, self._settings, series)
            )

    def describe(self, series: str) -> SeriesView | None:
        copy = self.copy_of(series)
        return copy.view if copy else None

    def _xadd(self, entry: Mapping[str, str | bytes]) -> tuple[int, Command]:
        # Redis takes no entry without fields; this one is rejected by the worker, as it should be.
        fields = entry or {"series": ""}
        partition = partition_of(entry.get("series", ""), len(self._servers.partitions))
        key = self._deployment.keys(partition).input
        return partition, ("XADD", key, "*", *chain.from_iterable(fields.items()))

    @contextmanager
    def _adding(self, count: int) -> Iterator[None]:
        """Turn a Redis error into a `StreamError` that says how far the adding got."""
        expected = self._added + count
        try:
            yield
        except redis.RedisError as error:
            self._routes.close()
            raise StreamError(
                f"Redis at {self._deployment.address} failed after {self._added:,} entries; "
                f"up to {expected - self._added:,} more may have been added: {error}"
            ) from None
        except BaseException:
            self._routes.close()  # Unread replies would be taken for the next command's.
            raise

    def _add(self, unsent: list[tuple[int, Command]]) -> dict[int, list[bytes]]:
        """Returns each partition's new IDs, in the order of its commands."""
        ids = defaultdict(list)
        deadline = time.monotonic() + PATIENCE_SECONDS
        while unsent:
            try:
                self._routes.follow()
                by_link = self._servers.by_link(unsent)
                if self._deployment.mode != "standalone":
                    # A dead server is found out here, while it is certain that it has taken nothing.
                    for link in by_link:
                        link.call("PING")
            except redis.RedisError as error:
                self._servers.wait_or_raise(error, deadline)
                continue
            unsent = []
            refusals: dict[int, redis.RedisError] = {}
            for link, commands in by_link.items():
                link.send(*(command for _, command in commands))
                for partition, command in commands:
                    try:
                        entry_id = link.receive()
                    except TURNED_AWAY as error:
                        refusals[partition] = error
                        unsent.append((partition, command))
                        continue
                    ids[partition].append(entry_id)
                    self._added += 1
                    if partition in refusals:  # Sending the earlier ones now would put them out of order.
                        raise refusals[partition]
            if refusals:
                self._servers.wait_or_raise(refusals.popitem()[1], deadline)
        return ids
