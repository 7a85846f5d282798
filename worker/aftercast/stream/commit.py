"""The commit. Its steps are numbered as in lua/commit.lua and docs/architecture.md."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain

import msgpack
import numpy as np

from aftercast.engine.batch import Alert, Batch, Refusal, Results
from aftercast.engine.core import Engine
from aftercast.engine.entries import Parser
from aftercast.engine.output import format_results, rejection_fields
from aftercast.settings.schema import Settings
from aftercast.stream.connect import Argument, Interrupted, Link
from aftercast.stream.keys import Keys, partition_of
from aftercast.stream.lease import Claim
from aftercast.stream.reader import Delivery, id_time
from aftercast.stream.records import pack_batch, pack_snapshot, select
from aftercast.stream.schedule import Schedule
from aftercast.stream.scripts import COMMIT
from aftercast.stream.status import Status

log = logging.getLogger(__name__)

#: A server may close an idle connection, which the next commit could not tell from a lost reply.
PING_SECONDS = 5.0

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
        self, link: Link, settings: Settings, claim: Claim, engine: Engine, schedule: Schedule, status: Status
    ) -> None:
        self._link = link
        self._claim = claim
        self._engine = engine
        self._schedule = schedule
        self._status = status
        self._streams = streams = settings.streams
        self._parser = Parser(settings.entries)
        trim_input = int(bool(streams.trim_input))
        self._head = (claim.owner, claim.fence, streams.group, claim.consumer, streams.max_length, trim_input)
        self._sequence = claim.sequence
        self._in_flight: Commit | None = None
        self._sent_at = 0.0
        #: Whether Redis has taken a commit under this claim.
        self.committed = False

    def prepare(self, delivery: Delivery, waiting: Callable[[], None]) -> Commit:
        started = time.perf_counter()
        self._sequence += 1

        # 1. Learn.
        batch, results, refused = self._learn(delivery, waiting)
        accepted = batch
        if results.refused:
            accepted = select(batch, [row for row in range(len(batch)) if row not in results.refused])

        # 2. Pack. Snapshots are taken now, while the engine stands exactly at this commit.
        self._schedule.note(accepted.series, self._sequence)
        self._schedule.earn(len(accepted), len(self._engine), results.refitted)
        snapshots: list[bytes] = []
        taken = self._schedule.take(self._engine.snapshot)
        # A flag is stored with its alert. A replay under a changed tolerance could not work it out again.
        for series in {alert.series for alert in results.alerts} - taken.keys():
            taken[series] = self._engine.snapshot(series)
        for series, snapshot in taken.items():
            snapshots += (series.encode(), pack_snapshot(series.encode(), self._sequence, snapshot))
        output = format_results(batch, results)
        packed = {
            "follows": str(self._sequence - 1),
            "sequence": str(self._sequence),
            "oldest": str(self._schedule.oldest_needed(self._sequence)),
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
            if time.perf_counter() - self._sent_at > PING_SECONDS:
                self._link.call("PING")
                self._sent_at = time.perf_counter()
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

    def _learn(
        self, delivery: Delivery, waiting: Callable[[], None]
    ) -> tuple[Batch, Results, dict[int, Refusal]]:
        """The engine's input and output, and every refusal by its index in the delivery."""
        arrival = np.fromiter(map(id_time, delivery.ids), np.float64, len(delivery.ids))
        parsed = self._parser.parse(delivery.entries, arrival)
        batch, index, refused = parsed.batch, parsed.rows, dict(parsed.refused)
        if strays := self._strays(batch):
            refused.update((index[row], strays[s]) for row, s in enumerate(batch.series) if s in strays)
            ours = [row for row, series in enumerate(batch.series) if series not in strays]
            batch, index = select(batch, ours), [index[row] for row in ours]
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
