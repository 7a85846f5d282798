"""Reading stored state back into an engine. A partition's recovery and readers of one series share this."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from aftercast.driver.driver import Driver
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state.snapshot import DamagedSnapshot, NewerSnapshot
from aftercast.entries.batch import join, select
from aftercast.settings.client import ClientSettings
from aftercast.settings.schema import Settings
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.connection.keys import Keys
from aftercast.stream.connection.link import Link
from aftercast.stream.storage.records import FORMAT, DamagedRecord, unpack_batch, unpack_snapshot, unpark
from aftercast.stream.storage.stored_settings import own_settings, unpack_settings

#: Snapshots or journal records per request.
PAGE = 200


def rebuild_series(
    link: Link, keys: Keys, settings: Settings | ClientSettings, series: str
) -> SeriesCopy | None:
    """One series as of the last commit. It writes nothing, and a worker may be committing meanwhile.

    The profiles are those that the partition's last worker stored, or if it stored none, those of `settings`.
    """
    name = series.encode(errors="surrogateescape")
    try:
        while True:
            stored = link.call("HGET", keys.snapshots, name)
            version, last, profiles = link.call("HMGET", keys.state, "format", "sequence", "settings")
            if version is None:
                return None
            if int(version) > FORMAT:
                raise StreamError(f"The state in {keys.state!r} has a newer format. Upgrade Aftercast.")
            first = 1 if stored is None else unpack_snapshot(name, stored)[0] + 1
            records = (record for _, record in read_journal(link, keys, first, int(last)) if name in record)
            batches = [
                select(batch, [row for row, other in enumerate(batch.series) if other == series])
                for batch in map(unpack_batch, records)
                if series in batch.series
            ]
            # A series' rows are trimmed only once it has a newer snapshot. If that is unchanged, we saw all.
            if link.call("HGET", keys.snapshots, name) == stored:
                break
        if stored is None and not batches:
            return None
        with _engine(profiles or own_settings(settings, keys.state), keys.state) as engine:
            if stored is not None:
                restore_series(engine, series, name, stored)
            if batches:
                engine.process(join(batches), replay=True)
            copy = engine.copy_of(series)
            engine.remove(series)
        return copy
    except (DamagedRecord, DamagedSnapshot) as error:
        raise StreamError(f"The stored state of {series!r} is damaged: {error}") from None
    except LookupError:
        advice = "in the worker's settings." if profiles else "here. Give the worker's --config."
        raise StreamError(f"No profile matches {series!r} {advice}") from None


@lru_cache(maxsize=4)
def _idle_engines(profiles: bytes) -> list[Driver]:
    """Empty engines that no thread is using. They are kept because their layouts are slow to make."""
    return []


@contextmanager
def _engine(profiles: bytes, state_key: str) -> Iterator[Driver]:
    """An engine to be left empty. After an error it is not used again."""
    idle = _idle_engines(profiles)
    try:
        engine = idle.pop()
    except IndexError:
        engine = Driver(unpack_settings(profiles, state_key))
    yield engine
    idle.append(engine)


def restore_series(engine: Driver, series: str, name: bytes, stored: bytes) -> int:
    """Put a stored series into the engine, and return the number of the last commit that it includes.

    Raises `LookupError` if no profile matches it.
    """
    sequence, snapshot = unpack_snapshot(name, stored)
    snapshot, parked = unpark(snapshot)
    if any(set(batch.series) != {series} for batch in parked):
        raise DamagedRecord("it holds the rows of another series")
    try:
        if snapshot:
            engine.restore(series, snapshot)
    except NewerSnapshot as error:
        raise StreamError(f"The snapshot of {series!r} is of a newer version: {error}") from None
    for batch in parked:
        if engine.process(batch, replay=True).refused and series not in engine:
            raise LookupError(f"{series!r} cannot be served")
    return sequence


def read_journal(link: Link, keys: Keys, first: int, last: int) -> Iterator[tuple[int, bytes]]:
    """The commit number and record of each journal entry from `first` to `last`."""
    while first <= last and (page := link.call("XRANGE", keys.journal, first, last, "COUNT", PAGE)):
        for entry_id, fields in page:
            sequence = int(entry_id.partition(b"-")[0])
            yield sequence, fields[1]
            first = sequence + 1
