"""Rebuilding an engine from Redis: each series' snapshot, then the journal rows that are newer."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import compress, repeat

import numpy as np

from aftercast.driver.driver import Driver
from aftercast.engine.intake.open_buckets import ADDITIVE
from aftercast.engine.state.snapshot import DamagedSnapshot
from aftercast.entries.batch import Batch, join, select
from aftercast.settings.schema import Settings
from aftercast.stream.connection.errors import Interrupted
from aftercast.stream.connection.keys import Keys
from aftercast.stream.connection.link import Link, pairs
from aftercast.stream.connection.scripts import SET_ASIDE
from aftercast.stream.storage.loading import PAGE, read_journal, restore_series
from aftercast.stream.storage.records import (
    DamagedRecord,
    last_seen,
    pack_snapshot,
    park,
    unpack_batch,
    unpack_snapshot,
)
from aftercast.stream.storage.snapshot_schedule import SnapshotSchedule
from aftercast.stream.worker.expiry import Expiry
from aftercast.stream.worker.lease import Claim

log = logging.getLogger("aftercast.stream.recovery")

#: Small records are joined up to this many rows for the engine.
REPLAY_ROWS = 20_000
#: The same for profiles with buckets, where one row can close many empty ones.
REPLAY_EVENTS = 2000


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
    found = Recovered(Driver(settings))
    #: Series to the last commit whose rows it must not learn again.
    covered: dict[str, int] = {}
    damaged: dict[bytes, Exception] = {}
    tombstones: dict[str, int] = {}
    unmatched: set[str] = set()
    #: Series to the arrival of its last entry. Kept only where series expire.
    seen: dict[str, float] | None = {} if settings.worker.expire_after else None
    for name, stored in _snapshots(link, claim.keys, waiting):
        series = name.decode(errors="replace")
        if series in covered:  # HSCAN may repeat itself.
            continue
        covered[series] = claim.sequence
        try:
            covered[series] = restore_series(found.engine, series, name, stored)
        except (DamagedRecord, DamagedSnapshot) as error:
            damaged[name] = error
        except LookupError:
            covered[series] = unpack_snapshot(name, stored)[0]
            unmatched.add(series)
        else:
            if series not in found.engine:
                tombstones[series] = covered[series]
            elif seen is not None:
                seen[series] = last_seen(stored)
    tombstones |= {name.decode(errors="replace"): claim.sequence for name in damaged}
    for series in sorted(tombstones, key=tombstones.__getitem__):
        found.schedule.removed(series, tombstones[series])

    rows = REPLAY_EVENTS if any(profile.bucket in ADDITIVE for profile in settings.profile) else REPLAY_ROWS
    unserved = _replay(link, claim, found, covered, seen, rows, waiting)
    if seen is not None and settings.worker.expire_after:
        seen = {series: time for series, time in seen.items() if series in found.engine}
        found.expiry = Expiry(found.engine, settings.worker.expire_after, settings.max_series, seen)

    # Redis is written to only now. If any state was of a newer version, that has raised, and all is intact.
    for name, cause in damaged.items():
        tombstone = pack_snapshot(name, claim.sequence, b"")
        _replace(link, claim, name, tombstone, damaged=True)
        series, moved_to = name.decode(errors="replace"), claim.keys.damaged
        log.error(
            "Series %r starts again: its snapshot is damaged (%s) and now in %r", series, cause, moved_to
        )
    found.damaged_snapshots = len(damaged)
    for series, batch in _by_series(unserved):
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


def _replay(
    link: Link,
    claim: Claim,
    found: Recovered,
    covered: dict[str, int],
    seen: dict[str, float] | None,
    most_rows: int,
    waiting: Callable[[], None],
) -> list[Batch]:
    """Learn the journal's new rows. Returns those that no profile matches."""
    engine, schedule = found.engine, found.schedule
    held: list[Batch] = []
    held_rows = 0
    refitted: set[str] = set()
    unserved: list[Batch] = []

    def learn(batch: Batch) -> None:
        results = engine.process(batch, waiting, replay=True)
        refitted.update(results.refitted)
        if rows := sorted(row for row, why in results.refused.items() if why.reason == "no_profile"):
            unserved.append(select(batch, rows))

    unread = claim.sequence + 1 - claim.oldest
    # The kernel releases the GIL, so one batch is learned while the next is read.
    with ThreadPoolExecutor(1) as learner:
        learning = learner.submit(lambda: None)
        for sequence, record in read_journal(link, claim.keys, claim.oldest, claim.sequence):
            waiting()
            try:
                batch = unpack_batch(record)
            except DamagedRecord:
                continue
            unread -= 1
            # The schedule needs only each series' first new row. To save another look-up by name, which
            # is much of a replay's time, a series' `covered` is set to -1 at that row.
            since = np.fromiter(map(covered.get, batch.series, repeat(0)), np.float64, len(batch))
            first_met = list(compress(batch.series, ((since >= 0) & (since < sequence)).tolist()))
            schedule.changed(first_met, sequence)
            covered.update(dict.fromkeys(first_met, -1))
            batch = select(batch, np.flatnonzero(since < sequence).tolist())
            if seen is not None:
                seen.update(zip(batch.series, batch.arrival.tolist(), strict=True))
            found.replayed += len(batch)
            held.append(batch)
            held_rows += len(batch)
            if held_rows >= most_rows:
                learning.result()
                learning = learner.submit(learn, join(held))
                held, held_rows = [], 0
        learning.result()
        if held_rows:
            learn(join(held))
    if unread:
        # If we were paused past the lease, the next owner may have trimmed the journal under us.
        if link.call("HGET", claim.keys.state, "fence") != b"%d" % claim.fence:
            raise Interrupted("another worker has claimed the partition")
        log.error(
            "%d records of %r are damaged or missing; their series go on without those observations",
            unread,
            claim.keys.journal,
        )
    # Changed settings can refuse a series that was once accepted.
    schedule.keep(engine.__contains__)
    # Replayed rows earn credit too, or a worker that restarts often would never shorten its journal.
    schedule.earn(found.replayed, len(engine), refitted)
    engine.take_totals()
    return unserved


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
