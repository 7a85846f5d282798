"""The commit. Its steps are numbered as in lua/commit.lua and docs/architecture.md."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import chain

import msgpack

from aftercast.driver.corrections import as_rows
from aftercast.driver.driver import Driver
from aftercast.entries.alerts import as_fields
from aftercast.entries.batch import Batch, join
from aftercast.entries.output import format_results, rejection_fields
from aftercast.entries.results import Results
from aftercast.settings.schema import Settings
from aftercast.stream.connection.errors import Interrupted
from aftercast.stream.connection.link import Argument, Link
from aftercast.stream.connection.scripts import COMMIT
from aftercast.stream.storage.records import pack_batch, pack_snapshot
from aftercast.stream.storage.snapshot_schedule import SnapshotSchedule
from aftercast.stream.worker.expiry import Ended, Expiry
from aftercast.stream.worker.ingest import Ingester
from aftercast.stream.worker.input_reader import Delivery, id_time
from aftercast.stream.worker.lease import Claim
from aftercast.stream.worker.outlooks.gauges import OutlookGauges
from aftercast.stream.worker.outlooks.keeper import OutlookKeeper
from aftercast.stream.worker.rejection_log import examples_of
from aftercast.stream.worker.replicas import Replicas
from aftercast.stream.worker.requests import Requests
from aftercast.stream.worker.status import Status

log = logging.getLogger("aftercast.stream.commit")

#: Partitions share one `Status`, each from its own thread.
_counting = threading.Lock()


@dataclass(slots=True)
class Commit:
    """A batch that the engine has learned and Redis has yet to hear of."""

    #: The journal record, all else that the script needs, and each snapshot after its series' name.
    payload: tuple[bytes, ...]
    ids: list[bytes]
    position: bytes
    consumed: int
    accepted: int
    rejected: Counter[str]
    examples: dict[str, str]
    alerts: Counter[str]
    lost: int
    totals: dict[str, int]
    gauges: dict[str, OutlookGauges | None]
    seconds: float


class Committer:
    """Turns deliveries into commits, one in flight at a time. After an error, `resume` it or discard it."""

    def __init__(
        self,
        link: Link,
        settings: Settings,
        claim: Claim,
        engine: Driver,
        schedule: SnapshotSchedule,
        status: Status,
        expiry: Expiry | None = None,
        outlooks: OutlookKeeper | None = None,
    ) -> None:
        self._link = link
        self._claim = claim
        self._replicas = Replicas(link, settings.worker, claim.keys.input)
        self._engine = engine
        self._schedule = schedule
        self._status = status
        self._streams = settings.streams
        self._ingester = Ingester(settings, claim.partition, engine, expiry)
        self._requests = Requests(link, claim.keys.state, settings, engine, expiry)
        self._sequence = claim.sequence
        #: Those that are prepared and not known to have been taken, and the position of the one before them.
        self._unconfirmed: deque[Commit] = deque()
        self._position = claim.position
        self._in_flight = False
        self._sent_at = 0.0
        self._expiry = expiry
        self._outlooks = outlooks
        #: Whether Redis has taken a commit under this claim.
        self.committed = False

    def resume(self, link: Link, claim: Claim) -> list[Commit] | None:
        """Go on under a new claim. Returns the commits to send again, or None if Redis has another state."""
        taken = claim.sequence - (self._sequence - len(self._unconfirmed))
        positions = [self._position, *(commit.position for commit in self._unconfirmed)]
        if not (
            claim.follows(self._claim) and 0 <= taken < len(positions) and positions[taken] == claim.position
        ):
            return None
        self._link = self._replicas.link = self._requests.link = link
        self._claim, self._in_flight, self.committed = claim, False, False
        for _ in range(taken):
            self._count()
        return list(self._unconfirmed)

    def has_chores(self, position: bytes) -> bool:
        """Whether a commit is wanted though no entry came: for a request, or to sweep idle series."""
        if self._requests.requested:
            return True
        if self._expiry is None or not self._expiry.may_be_due(position):
            return False
        self.confirm()
        return self._expiry.is_due(self._link, self._claim.keys.input, position)

    def prepare(self, delivery: Delivery, waiting: Callable[[], None]) -> Commit:
        started = time.perf_counter()
        self._sequence += 1

        # 1. Learn. A series has ended if it was reset or has expired. It may have begun again.
        request = self._requests.carry_out(waiting)
        ended = dict.fromkeys(request.reset, 0)
        batch, results, refused = ingested = self._ingester.ingest(delivery, waiting, ended)
        self.warn_of_unmet_keys()
        gone = [series for series in ended if series not in self._engine]

        # 2. Pack. State is read now, while the engine stands exactly at this commit.
        changes = ingested.changes(ended)
        if results.alerted:
            alerted = filter(results.alerted.__contains__, dict.fromkeys(changes.series))
            changes.alert_states = {series: self._engine.alert_state(series) for series in alerted}
        if edits := [(series, edit) for series, edit in request.edits if series not in ended]:
            # An edit keeps no series from expiring. Like a fit, it is slow to replay, and earns a snapshot.
            seen, now = self._expiry.seen if self._expiry else dict[str, float](), id_time(delivery.position)
            changes = join([as_rows(edits, [seen.get(series, now) for series, _ in edits]), changes])
            results.refitted.update(series for series, _ in edits)
        snapshots = self._snapshots(changes, results, ended, request.backfilled, id_time(delivery.position))
        oldest = self._schedule.oldest_needed(self._sequence)
        output = format_results(batch, results)
        packed = {
            "follows": str(self._sequence - 1),
            "sequence": str(self._sequence),
            "oldest": str(oldest),
            "request": request.token,
            "answer": request.answer,
            "gone": gone,
            "spent_tombstones": self._schedule.spent_tombstones(oldest),
            "position": delivery.position,
            "consumed": str(delivery.consumed),
            "ids": delivery.ids,
            "fields": output.fields,
            "columns": output.columns,
            "latest": list(chain.from_iterable((request.latest | output.latest()).items())),
            "rejections": [
                rejection_fields(delivery.ids[i], delivery.entries[i], refused[i]) for i in sorted(refused)
            ],
            "alerts": list(map(as_fields, results.alerts)),
        }
        if request.ignored is not None:
            packed["ignored"] = request.ignored
        if prefix := self._streams.channel_prefix:
            packed |= {"channel_prefix": prefix, "messages": output.as_json()}
        gauges: dict[str, OutlookGauges | None] = {}
        if self._outlooks:
            stored, gauges = self._outlooks.take()
            packed["outlooks"] = [word for pair in stored.items() if pair[1] for word in pair]
            packed["no_outlook"] = [series for series, outlook in stored.items() if not outlook]
        commit = Commit(
            # Redis's MessagePack reader predates the binary type.
            (pack_batch(changes), msgpack.packb(packed, use_bin_type=False), *snapshots),
            delivery.ids,
            delivery.position,
            delivery.consumed,
            accepted=len(batch) - len(results.refused),
            rejected=Counter(refusal.reason for refusal in refused.values()),
            examples=examples_of(delivery, ingested),
            alerts=Counter(alert.state for alert in results.alerts),
            lost=delivery.lost,
            totals=vars(self._engine.take_totals()),
            gauges=gauges,
            seconds=time.perf_counter() - started,
        )
        self._unconfirmed.append(commit)
        return commit

    def send(self, commit: Commit) -> None:
        """Start steps 3 to 6 (check, record, publish, acknowledge), which Redis runs as one script."""
        self.confirm()
        self._in_flight, self._sent_at = True, time.perf_counter()
        COMMIT.send(self._link, self._claim.keys, *self._arguments(commit))

    def confirm(self) -> None:
        """Wait for the commit in flight, if there is one."""
        if self._in_flight:
            # 7. Confirm. Only committed work is counted.
            self._in_flight = False
            reply = COMMIT.receive(self._link, self._claim.keys, *self._arguments(self._unconfirmed[0]))
            if reply != b"ok":
                raise Interrupted(reply.decode(errors="replace"))
            self.committed = True
            self._count()
            self._replicas.wait()
        self._requests.poll()

    def warn_of_unmet_keys(self) -> None:
        """Of each once, whichever partitions find it."""
        for found in self._engine.take_unmet():
            if (found.profile, found.key) not in self._status.unmet:
                self._status.unmet.add((found.profile, found.key))
                log.warning("In the %s", found)

    def _arguments(self, commit: Commit) -> tuple[Argument, ...]:
        claim, streams = self._claim, self._streams
        head = (claim.owner, claim.fence, streams.group, claim.consumer, streams.max_length)
        return *head, int(bool(streams.trim_input)), *commit.payload

    def _count(self) -> None:
        """Redis has taken the oldest commit that was unconfirmed."""
        commit = self._unconfirmed.popleft()
        self._position = commit.position
        if commit.lost:
            log.warning(
                "Lost %d entries: they were deleted from %r before they could be processed",
                commit.lost,
                self._claim.keys.input,
            )
        if self._outlooks:
            self._outlooks.confirm(commit.gauges)
        status = self._status
        with _counting:
            status.accepted += commit.accepted
            status.rejected.update(commit.rejected)
            status.rejection_log.add(commit.rejected, commit.examples)
            status.alerts.update(commit.alerts)
            status.lost += commit.lost
            status.totals.update(commit.totals)
            status.batch_time.add(commit.seconds)
            status.commit_time.add(time.perf_counter() - self._sent_at)

    def _snapshots(
        self, changes: Batch, results: Results, ended: Ended, backfilled: list[str], now: float
    ) -> list[bytes]:
        """Names and snapshots in turn: those that are due, and a tombstone for each series that has ended.

        A tombstone voids only earlier commits' rows, so this commit's can begin the series again.
        """
        for series in ended:
            self._schedule.removed(series, self._sequence - 1)
        self._schedule.changed(changes.series, self._sequence)
        self._schedule.earn(len(changes), len(self._engine), results.refitted)
        taken = dict.fromkeys(ended, b"")
        # A history is not in the journal, so its snapshot cannot wait. A request holds only a few.
        for series in filter(self._engine.__contains__, backfilled):
            taken[series] = self._engine.snapshot(series)
            self._schedule.snapshotted(series)
        taken |= self._schedule.take(self._engine.snapshot)
        seen: Mapping[str, float] = self._expiry.seen if self._expiry else {}
        flat: list[bytes] = []
        for series, snapshot in taken.items():
            name, covered = series.encode(), self._sequence if snapshot else self._sequence - 1
            flat += (name, pack_snapshot(name, covered, snapshot, seen.get(series, now)))
        return flat
