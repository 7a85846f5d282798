"""The commit. Its steps are numbered as in lua/commit.lua and docs/architecture.md."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import chain

import msgpack
import numpy as np

from aftercast.engine.core import Engine
from aftercast.entries.batch import Batch, Refusal, select
from aftercast.entries.output import format_results, rejection_fields
from aftercast.entries.parser import Parser
from aftercast.entries.results import Alert, Results
from aftercast.settings.schema import Settings
from aftercast.stream.connection.errors import Interrupted
from aftercast.stream.connection.keys import Keys, partition_of
from aftercast.stream.connection.link import Argument, Link
from aftercast.stream.connection.scripts import COMMIT
from aftercast.stream.storage.records import pack_batch, pack_snapshot
from aftercast.stream.storage.snapshot_schedule import SnapshotSchedule
from aftercast.stream.worker.expiry import Expiry
from aftercast.stream.worker.input_reader import Delivery, id_time
from aftercast.stream.worker.lease import Claim
from aftercast.stream.worker.replicas import Replicas
from aftercast.stream.worker.status import Status

log = logging.getLogger("aftercast.stream.commit")

#: How often to look for a request to reset a series. Looking also keeps the server from closing an idle
#: connection, which the next commit could not tell from a lost reply.
POLL_SECONDS = 0.2

#: Partitions share one `Status`, each from its own thread.
_counting = threading.Lock()


@dataclass(slots=True)
class Commit:
    """A batch that the engine has learned and Redis has yet to hear of."""

    arguments: tuple[Argument, ...]
    accepted: int
    rejected: Counter[str]
    alerts: Counter[str]
    lost: int
    totals: dict[str, int]
    seconds: float


def _alert_fields(alert: Alert) -> list[str]:
    fields = alert._asdict() | {"ts": int(alert.ts)}
    return [text for name, value in fields.items() for text in (name, str(value))]


class Committer:
    """Turns deliveries into commits, one in flight at a time. After an error, discard it and its engine."""

    def __init__(
        self,
        link: Link,
        settings: Settings,
        claim: Claim,
        engine: Engine,
        schedule: SnapshotSchedule,
        status: Status,
        expiry: Expiry | None = None,
    ) -> None:
        self._link = link
        self._claim = claim
        self._replicas = Replicas(link, settings.worker, claim.keys.input)
        self._engine = engine
        self._schedule = schedule
        self._status = status
        self._streams = streams = settings.streams
        self._parser = Parser(settings.entries, settings.counts)
        trim_input = int(bool(streams.trim_input))
        self._head = (claim.owner, claim.fence, streams.group, claim.consumer, streams.max_length, trim_input)
        self._sequence = claim.sequence
        self._in_flight: Commit | None = None
        self._sent_at = self._polled_at = 0.0
        self._expiry = expiry
        #: When the last entry was read, and a time that no entry still to be processed precedes.
        self._active_at = time.monotonic()
        self._horizon = 0.0
        #: The reset request last seen in Redis, and the last one carried out: a token, a space, a series.
        self._reset_asked = self._reset_done = b""
        #: Whether Redis has taken a commit under this claim.
        self.committed = False

    def has_chores(self, position: bytes) -> bool:
        """Whether a commit is wanted though no entry came: for a reset, or to sweep idle series."""
        if self._reset_asked != self._reset_done:
            return True
        # Where producers choose old IDs, the server's clock alone would make every pause an expiry.
        estimate = id_time(position) + 1000 * (time.monotonic() - self._active_at)
        if self._expiry is None or not self._expiry.due(estimate):
            return False
        self.confirm()
        seconds, microseconds = self._link.call("TIME")
        now = min(estimate, 1000 * int(seconds) + int(microseconds) // 1000)
        # Entries that are added after this look get IDs no earlier than `now`.
        if now > id_time(position) and not self._link.call(
            "XRANGE", self._claim.keys.input, b"(" + position, "+", "COUNT", 1
        ):
            self._horizon = now
        return self._expiry.due(max(self._horizon, id_time(position)))

    def prepare(self, delivery: Delivery, waiting: Callable[[], None]) -> Commit:
        started = time.perf_counter()
        self._sequence += 1

        # 1. Learn.
        ended: set[str] = set()
        reset = self._reset(ended)
        batch, results, refused = self._learn(delivery, waiting, ended)
        now = id_time(delivery.position)
        if self._expiry:
            if delivery.ids:
                self._active_at, self._horizon = time.monotonic(), now
            self._expiry.sweep(max(self._horizon, now), ended)
        accepted = batch
        if results.refused:
            accepted = select(batch, [row for row in range(len(batch)) if row not in results.refused])

        # 2. Pack. Snapshots are taken now, while the engine stands exactly at this commit.
        self._schedule.note(accepted.series, self._sequence)
        self._schedule.earn(len(accepted), len(self._engine), results.refitted)
        gone = [series for series in ended if series not in self._engine]
        snapshots = self._snapshots(results, ended, gone, now)
        oldest = self._schedule.oldest_needed(self._sequence)
        output = format_results(batch, results)
        packed = {
            "follows": str(self._sequence - 1),
            "sequence": str(self._sequence),
            "oldest": str(oldest),
            "reset": reset,
            "gone": gone,
            "spent_marks": self._schedule.spent_marks(oldest),
            "position": delivery.position,
            "consumed": str(delivery.consumed),
            "ids": delivery.ids,
            "snapshots": snapshots,
            "fields": output.fields,
            "columns": output.columns,
            "latest": list(chain.from_iterable(output.latest().items())),
            "rejections": [
                rejection_fields(delivery.ids[i], delivery.entries[i], refused[i]) for i in sorted(refused)
            ],
            "alerts": list(map(_alert_fields, results.alerts)),
        }
        if prefix := self._streams.channel_prefix:
            packed |= {"channel_prefix": prefix, "messages": output.as_json()}
        return Commit(
            # Redis's MessagePack reader predates the binary type.
            (*self._head, pack_batch(accepted), msgpack.packb(packed, use_bin_type=False)),
            accepted=len(accepted),
            rejected=Counter(refusal.reason for refusal in refused.values()),
            alerts=Counter(alert.state for alert in results.alerts),
            lost=delivery.lost,
            totals=vars(self._engine.take_totals()),
            seconds=time.perf_counter() - started,
        )

    def send(self, commit: Commit) -> None:
        """Start steps 3 to 6 (check, record, publish, acknowledge), which Redis runs as one script."""
        self.confirm()
        self._in_flight, self._sent_at = commit, time.perf_counter()
        COMMIT.send(self._link, self._claim.keys, *commit.arguments)

    def confirm(self) -> None:
        """Wait for the commit in flight, if there is one."""
        commit, self._in_flight = self._in_flight, None
        if commit is None:
            self._poll()
            return

        # 7. Confirm. Only committed work is counted.
        verdict = COMMIT.receive(self._link, self._claim.keys, *commit.arguments)
        if verdict != b"ok":
            raise Interrupted(verdict.decode(errors="replace"))
        self.committed = True
        if commit.lost:
            log.warning(
                "Lost %d entries: they were deleted from %r before they could be processed",
                commit.lost,
                self._claim.keys.input,
            )
        status = self._status
        with _counting:
            status.accepted += commit.accepted
            status.rejected.update(commit.rejected)
            status.alerts.update(commit.alerts)
            status.lost += commit.lost
            status.totals.update(commit.totals)
            status.batch_time.add(commit.seconds)
            status.commit_time.add(time.perf_counter() - self._sent_at)
        self._replicas.wait()
        self._poll()

    def _poll(self) -> None:
        if time.perf_counter() - self._polled_at > POLL_SECONDS:
            self._reset_asked = self._link.call("HGET", self._claim.keys.state, "reset") or self._reset_done
            self._polled_at = time.perf_counter()

    def _reset(self, ended: set[str]) -> bytes:
        """Carry out the standing request, if there is one, and return it for the commit to clear."""
        if self._reset_asked == self._reset_done:
            return b""
        self._reset_done = self._reset_asked
        series = self._reset_done.partition(b" ")[2].decode(errors="replace")
        self._engine.remove(series)
        if self._expiry:
            self._expiry.seen.pop(series, None)
        ended.add(series)
        return self._reset_done

    def _snapshots(self, results: Results, ended: set[str], gone: list[str], now: float) -> list[bytes]:
        """The snapshots that are due and the marks of the series that are gone, each after its name."""
        for series in gone:
            self._schedule.mark(series, self._sequence)
        taken = self._schedule.take(self._engine.snapshot) | dict.fromkeys(gone, b"")
        # A flag is stored with its alert, and a new start with its series. A replay under a changed
        # tolerance or expiry could not work them out again.
        for series in ({alert.series for alert in results.alerts} | ended) - taken.keys():
            taken[series] = self._engine.snapshot(series)
            self._schedule.settle(series)
        seen: Mapping[str, float] = self._expiry.seen if self._expiry else {}
        flat: list[bytes] = []
        for series, snapshot in taken.items():
            name = series.encode()
            flat += (name, pack_snapshot(name, self._sequence, snapshot, seen.get(series, now)))
        return flat

    def _learn(
        self, delivery: Delivery, waiting: Callable[[], None], ended: set[str]
    ) -> tuple[Batch, Results, dict[int, Refusal]]:
        """The engine's input and output, and every refusal by its index in the delivery."""
        arrival = np.fromiter(map(id_time, delivery.ids), np.float64, len(delivery.ids))
        parsed = self._parser.parse(delivery.entries, arrival)
        batch, index, refused = parsed.batch, parsed.rows, dict(parsed.refused)
        if strays := self._strays(batch):
            refused.update((index[row], strays[s]) for row, s in enumerate(batch.series) if s in strays)
            ours = [row for row, series in enumerate(batch.series) if series not in strays]
            batch, index = select(batch, ours), [index[row] for row in ours]
        if self._expiry:
            results = self._expiry.process(batch, waiting, ended)
        else:
            results = self._engine.process(batch, waiting)
        refused.update((index[row], refusal) for row, refusal in results.refused.items())
        return batch, results, refused

    def _strays(self, batch: Batch) -> dict[str, Refusal]:
        """The batch's series that belong to other partitions."""
        if self._streams.partitions == 1:
            return {}
        homes = {series: partition_of(series, self._streams.partitions) for series in set(batch.series)}
        return {
            series: Refusal(
                "wrong_partition",
                f"series belongs to partition {home}: add it to {Keys.of(self._streams, home).input}",
            )
            for series, home in homes.items()
            if home != self._claim.partition
        }
