"""Rebuilding an engine from Redis: each series' snapshot, then the journal rows that are newer."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from aftercast.driver.driver import Driver
from aftercast.engine.state.snapshot import DamagedSnapshot
from aftercast.entries.batch import Batch, join, select
from aftercast.entries.corrections import Span, unpack_spans
from aftercast.settings.schema import Settings
from aftercast.stream.connection.errors import Interrupted
from aftercast.stream.connection.keys import Keys
from aftercast.stream.connection.link import Link, pairs
from aftercast.stream.connection.scripts import SET_ASIDE
from aftercast.stream.storage.loading import PAGE, read_journal
from aftercast.stream.storage.records import (
    DamagedRecord,
    last_seen,
    pack_snapshot,
    park,
    unpack_batch,
    unpack_snapshot,
)
from aftercast.stream.storage.replay import Journal, Replay
from aftercast.stream.storage.snapshot_schedule import SnapshotSchedule
from aftercast.stream.worker.expiry import Expiry
from aftercast.stream.worker.lease import Claim

log = logging.getLogger("aftercast.stream.recovery")


@dataclass(slots=True)
class Recovered:
    """A partition as of its last commit."""

    engine: Driver
    schedule: SnapshotSchedule = field(default_factory=SnapshotSchedule)
    expiry: Expiry | None = None
    replayed: int = 0
    damaged_snapshots: int = 0


def recover(link: Link, settings: Settings, claim: Claim, waiting: Callable[[], None]) -> Recovered:
    """Load a claimed partition. `waiting` is called often, and may raise to give up."""
    found = Recovered(engine := Driver(settings))
    engine.ignored = engine.ignored.only(_ignored_spans(link, claim.keys))
    replay, schedule = Replay(engine, _journal(link, claim, waiting), waiting), found.schedule
    damaged: dict[bytes, Exception] = {}
    tombstones: dict[str, int] = {}
    unmatched: set[str] = set()
    #: Series to the arrival of its last entry. Kept only where series expire.
    seen: dict[str, float] = {}
    for name, stored in _snapshots(link, claim.keys, waiting):
        series = name.decode(errors="replace")
        if series in replay.covered:  # HSCAN may repeat itself.
            continue
        try:
            replay.restore(series, name, stored)
        except (DamagedRecord, DamagedSnapshot) as error:
            damaged[name] = error
            tombstones[series] = replay.covered[series] = claim.sequence
        except LookupError:
            unmatched.add(series)
        else:
            if series not in engine:
                tombstones[series] = replay.covered[series]
            elif settings.worker.expire_after:
                seen[series] = last_seen(stored)
    for series in sorted(tombstones, key=tombstones.__getitem__):
        schedule.removed(series, tombstones[series])

    replay.finish()
    found.replayed = replay.rows
    # Changed settings can refuse a series that was once accepted.
    for series in sorted(
        filter(engine.__contains__, replay.first_commits), key=replay.first_commits.__getitem__
    ):
        schedule.changed((series,), replay.first_commits[series])
    # Replayed rows earn credit too, or a worker that restarts often would never shorten its journal.
    schedule.earn(replay.rows, len(engine), replay.refitted)
    engine.take_totals()
    if settings.worker.expire_after:
        seen = {series: time for series, time in (seen | replay.last_arrivals).items() if series in engine}
        found.expiry = Expiry(engine, settings.worker.expire_after, settings.max_series, seen)

    # Redis is written to only now. If any state was of a newer version, that has raised, and all is intact.
    for name, cause in damaged.items():
        tombstone = pack_snapshot(name, claim.sequence, b"")
        _replace(link, claim, name, tombstone, damaged=True)
        series, moved_to = name.decode(errors="replace"), claim.keys.damaged
        log.error(
            "Series %r starts again: its snapshot is damaged (%s) and now in %r", series, cause, moved_to
        )
    found.damaged_snapshots = len(damaged)
    for series, batch in _by_series(replay.unserved):
        waiting()
        _park(link, claim, series.encode(), batch)
        found.schedule.snapshotted(series)
        unmatched.add(series)
    if unmatched:
        log.warning(
            "No profile matches %d stored series, such as %r. Their state is kept",
            len(unmatched),
            min(unmatched),
        )
    return found


def _ignored_spans(link: Link, keys: Keys) -> list[Span]:
    try:
        return unpack_spans(link.call("HGET", keys.state, "ignored"))
    except ValueError as error:
        log.error("The ignored spans in %r are damaged, so there are now none: %s", keys.state, error)
        return []


def _by_series(batches: list[Batch]) -> Iterator[tuple[str, Batch]]:
    if batches:
        whole, rows = join(batches), defaultdict[str, list[int]](list)
        for row, series in enumerate(whole.series):
            rows[series].append(row)
        yield from ((series, select(whole, rows[series])) for series in rows)


def _park(link: Link, claim: Claim, name: bytes, batch: Batch) -> None:
    """Move a series' rows out of the journal, which will be trimmed, to its snapshot."""
    stored = link.call("HGET", claim.keys.snapshots, name)
    parked = park(unpack_snapshot(name, stored)[1] if stored else b"", batch)
    _replace(link, claim, name, pack_snapshot(name, claim.sequence, parked, batch.arrival[-1]), damaged=False)


def _replace(link: Link, claim: Claim, name: bytes, stored: bytes, damaged: bool) -> None:
    if not SET_ASIDE(link, claim.keys, claim.owner, claim.fence, name, stored, int(damaged)):
        raise Interrupted("another worker has claimed the partition")


def _journal(link: Link, claim: Claim, waiting: Callable[[], None]) -> Journal:
    unread = claim.sequence + 1 - claim.oldest
    for sequence, record in read_journal(link, claim.keys, claim.oldest, claim.sequence):
        waiting()
        with suppress(DamagedRecord):
            yield sequence, unpack_batch(record)
            unread -= 1
    if unread:
        # If we were paused past the lease, the next owner may have trimmed the journal under us.
        if link.call("HGET", claim.keys.state, "fence") != b"%d" % claim.fence:
            raise Interrupted("another worker has claimed the partition")
        log.error(
            "%d records of %r are damaged or missing; their series go on without those observations",
            unread,
            claim.keys.journal,
        )


def _snapshots(link: Link, keys: Keys, waiting: Callable[[], None]) -> Iterator[tuple[bytes, bytes]]:
    """Each page is asked for before the one before it is restored, so that the server works meanwhile."""
    cursor = None
    link.send(("HSCAN", keys.snapshots, 0, "COUNT", PAGE))
    while cursor != b"0":
        cursor, flat = link.receive()
        if cursor != b"0":
            link.send(("HSCAN", keys.snapshots, cursor, "COUNT", PAGE))
        waiting()
        yield from pairs(flat).items()
