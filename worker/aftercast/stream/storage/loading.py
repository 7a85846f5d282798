"""Reading stored state back into an engine. A partition's recovery and `aftercast show` share this."""

from collections.abc import Iterator

from aftercast.engine.core import Engine
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state.snapshot import DamagedSnapshot, NewerSnapshot
from aftercast.entries.batch import join, select
from aftercast.settings.schema import Settings
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.connection.keys import Keys
from aftercast.stream.connection.link import Link
from aftercast.stream.storage.records import FORMAT, DamagedRecord, unpack_batch, unpack_snapshot, unpark

#: Snapshots or journal records per request.
PAGE = 200


def rebuild_series(link: Link, keys: Keys, settings: Settings, series: str) -> SeriesCopy | None:
    """One series as of the last commit. It writes nothing, and a worker may be committing meanwhile."""
    name = series.encode(errors="surrogateescape")
    while True:
        engine = Engine(settings)
        stored = link.call("HGET", keys.snapshots, name)
        version, last = link.call("HMGET", keys.state, "format", "sequence")
        if version is None:
            return None
        if int(version) > FORMAT:
            raise StreamError(f"The state in {keys.state!r} has a newer format. Upgrade Aftercast.")
        try:
            first = 1 if stored is None else restore_series(engine, series, name, stored) + 1
            batches = [
                select(batch, [row for row, other in enumerate(batch.series) if other == series])
                for batch in (
                    unpack_batch(record) for _, record in read_journal(link, keys, first, int(last))
                )
                if series in batch.series
            ]
        except (DamagedRecord, DamagedSnapshot) as error:
            raise StreamError(f"The stored state of {series!r} is damaged: {error}") from None
        except LookupError:
            raise StreamError(f"No profile matches {series!r}. Give the worker's --config.") from None
        # A series' rows are trimmed only once it has a newer snapshot. So if that is unchanged, we saw all.
        if link.call("HGET", keys.snapshots, name) == stored:
            break
    if batches:
        engine.process(join(batches), replay=True)
    return engine.copy_of(series)


def restore_series(engine: Engine, series: str, name: bytes, stored: bytes) -> int:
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
