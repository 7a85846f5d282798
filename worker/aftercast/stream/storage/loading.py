"""Reading the journal from Redis, and one series as of the last commit."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from aftercast.driver.driver import Driver
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state.snapshot import DamagedSnapshot
from aftercast.entries.batch import Batch, select
from aftercast.settings.client import ClientSettings
from aftercast.settings.schema import Settings
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.connection.keys import Keys
from aftercast.stream.connection.link import Link
from aftercast.stream.storage.records import FORMATS, DamagedRecord, unpack_batch, unpack_snapshot
from aftercast.stream.storage.replay import Replay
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
            if version not in FORMATS:
                raise StreamError(f"The state in {keys.state!r} has a newer format. Upgrade Aftercast.")
            first = 1 if stored is None else unpack_snapshot(name, stored)[0] + 1
            records = [pair for pair in read_journal(link, keys, first, int(last)) if name in pair[1]]
            # A series' rows are trimmed only once it has a newer snapshot. If that is unchanged, we saw all.
            if link.call("HGET", keys.snapshots, name) == stored:
                break
        if stored is None and not records:
            return None
        with _engine(profiles or own_settings(settings, keys.state), keys.state) as engine:
            replay = Replay(engine, ((commit, _rows_of(series, record)) for commit, record in records))
            if stored is not None:
                replay.restore(series, name, stored)
            replay.finish()
            copy = engine.copy_of(series)
            engine.remove(series)
        return copy
    except (DamagedRecord, DamagedSnapshot) as error:
        raise StreamError(f"The stored state of {series!r} is damaged: {error}") from None
    except LookupError:
        advice = "in the worker's settings." if profiles else "here. Give the worker's --config."
        raise StreamError(f"No profile matches {series!r} {advice}") from None


def _rows_of(series: str, record: bytes) -> Batch:
    batch = unpack_batch(record)
    return select(batch, [row for row, other in enumerate(batch.series) if other == series])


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


def read_journal(link: Link, keys: Keys, first: int, last: int) -> Iterator[tuple[int, bytes]]:
    """The commit number and record of each journal entry from `first` to `last`."""
    while first <= last and (page := link.call("XRANGE", keys.journal, first, last, "COUNT", PAGE)):
        for entry_id, fields in page:
            sequence = int(entry_id.partition(b"-")[0])
            yield sequence, fields[1]
            first = sequence + 1
