"""The streams as a producer or a reader sees them. Nothing here needs a running worker."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any, Self

import orjson
import redis

from aftercast.engine.views import SeriesView
from aftercast.settings.schema import Settings
from aftercast.stream.connect import Argument, Link, StreamError, pairs
from aftercast.stream.embedded import data_directory, running_url
from aftercast.stream.keys import Keys, partition_of

__all__ = ["StreamError", "Streams"]

CHUNK = 1000
FOLLOW_BLOCK_MS = 200


class Streams:
    """A context manager over one connection, for one thread. Every failure is a `StreamError`."""

    def __init__(self, settings: Settings) -> None:
        directory = data_directory(settings.embedded)
        url = settings.redis.get_secret_value() if settings.redis else running_url(directory)
        if url is None:
            raise StreamError("No embedded server is running. Start `aftercast run`, or give --redis URL.")
        self._settings = settings
        self._link = Link(url)
        self._keys = [Keys.of(settings.streams, k) for k in range(settings.streams.partitions)]

    def __enter__(self) -> Self:
        with self._explained():
            self._link.call("PING")
        return self

    def __exit__(self, *_: object) -> None:
        self._link.close()

    def publish(self, entries: Iterable[Mapping[str, str | bytes]]) -> int:
        """Add entries to their partitions' input streams, in order, and return how many.

        Nothing is sent twice: after a failure the error says how many entries are known to be in.
        """
        commands = (self._xadd(entry) for entry in entries)
        added = 0
        while chunk := list(islice(commands, CHUNK)):
            try:
                self._link.send(*chunk)
                for _ in chunk:
                    self._link.receive()
                    added += 1
            except redis.RedisError as error:
                self._link.close()
                raise StreamError(
                    f"Redis at {self._link.address} failed after {added:,} entries; "
                    f"up to {len(chunk):,} more may have been added: {error}"
                ) from None
        return added

    def follow(self, from_start: bool = False) -> Iterator[list[dict[str, str]]]:
        """Yield output entries as they come, and an empty list about every 0.2 s while there are none."""
        with self._explained():
            cursors = {k.output.encode(): b"0-0" if from_start else self._newest(k) for k in self._keys}
            while True:
                reply = self._link.call(
                    "XREAD", "COUNT", CHUNK, "BLOCK", FOLLOW_BLOCK_MS, "STREAMS", *cursors, *cursors.values()
                )
                found: list[dict[str, str]] = []
                for key, entries in reply or ():
                    cursors[key] = entries[-1][0]
                    found.extend(_text(fields) for _, fields in entries)
                yield found

    def latest(self, series: str) -> dict[str, Any] | None:
        """The series' newest output entry."""
        with self._explained():
            stored = self._link.call("HGET", self._keys_of(series).latest, series)
        return None if stored is None else dict(orjson.loads(stored))

    def describe(self, series: str) -> SeriesView | None:
        """The series as of the last commit, rebuilt from its snapshot and the journal."""
        from aftercast.stream.recovery import rebuild_series  # Imports numba, which is slow.

        with self._explained():
            return rebuild_series(self._link, self._keys_of(series), self._settings, series)

    def _keys_of(self, series: str | bytes) -> Keys:
        return self._keys[partition_of(series, len(self._keys))]

    def _xadd(self, entry: Mapping[str, str | bytes]) -> tuple[Argument, ...]:
        # Redis takes no entry without fields; this one is rejected by the worker, as it should be.
        fields = entry or {"series": ""}
        key = self._keys_of(entry.get("series", "")).input
        return ("XADD", key, "*", *chain.from_iterable(fields.items()))

    def _newest(self, keys: Keys) -> bytes:
        newest = self._link.call("XREVRANGE", keys.output, "+", "-", "COUNT", 1)
        return bytes(newest[0][0]) if newest else b"0-0"

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except redis.RedisError as error:
            self._link.close()
            raise StreamError(f"Cannot use Redis at {self._link.address}: {error}") from None


def _text(fields: list[bytes]) -> dict[str, str]:
    return {name.decode(errors="replace"): v.decode(errors="replace") for name, v in pairs(fields).items()}
