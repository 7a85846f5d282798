"""Idle series. Times are those of entry IDs, so no forecast depends on when a sweep runs.

Only at `max_series` does that matter: a new series is refused until a sweep has made room.
"""

import time
from collections import OrderedDict
from collections.abc import Callable, Mapping
from itertools import chain

import numpy as np

from aftercast.engine.core import Engine
from aftercast.entries.batch import Batch, Refusal, join, select
from aftercast.entries.results import Bucketed, Results
from aftercast.stream.connection.link import Link
from aftercast.stream.worker.input_reader import Delivery, id_time

#: The most series that one commit sweeps away.
SWEEP = 1000


class Expiry:
    """Knows when each of an engine's series last had an entry accepted, in epoch milliseconds."""

    def __init__(self, engine: Engine, seconds: float, seen: Mapping[str, float]) -> None:
        self._engine = engine
        self._limit = 1000 * seconds
        #: Longest idle first.
        self.seen = OrderedDict(sorted(seen.items(), key=lambda item: item[1]))
        #: When the last entry was read, by our own clock.
        self._active_at = time.monotonic()
        #: The time to judge idleness at. Every entry still to be processed has this time or a later one.
        self._now = 0.0

    def process(self, batch: Batch, waiting: Callable[[], None], ended: set[str]) -> Results:
        """As `Engine.process`, but a series that was idle before its entry is `ended` and begins again."""
        arrival, start, parts = batch.arrival.tolist(), 0, list[Results]()
        refused: dict[int, Refusal] = {}
        while start < len(batch) or not parts:
            stop = self._end_idle(batch.series, arrival, start, ended)
            parts.append(self._engine.process(select(batch, range(start, stop)), waiting))
            for row in range(start, stop):
                if row - start not in parts[-1].refused:
                    self.seen[batch.series[row]] = arrival[row]
                    self.seen.move_to_end(batch.series[row])
            refused.update((start + row, why) for row, why in parts[-1].refused.items())
            start = stop
        if len(parts) == 1:
            return parts[0]
        bucketed = [part for part in parts if isinstance(part, Bucketed)]
        if not bucketed:
            return _joined(parts)
        observations = join([part.observations for part in bucketed])
        return Bucketed.of(refused, observations, _joined([part.learned for part in bucketed]))

    def sweep(self, delivery: Delivery, ended: set[str]) -> None:
        """After a delivery has been processed, remove some of the series that are idle by now."""
        now = id_time(delivery.position)
        if delivery.ids:
            self._active_at, self._now = time.monotonic(), now
        for _ in range(SWEEP):
            if not self._any_idle(max(self._now, now)):
                return
            self._end(next(iter(self.seen)), ended)

    def may_be_due(self, position: bytes) -> bool:
        """While no entries come: whether a series may be idle by our own clock. `is_due` then asks Redis."""
        return self._any_idle(self._estimate(position))

    def is_due(self, link: Link, input_key: str, position: bytes) -> bool:
        """While no entries come: move time on if the server has none waiting, and look for idle series."""
        estimate = self._estimate(position)
        seconds, microseconds = link.call("TIME")
        now = min(estimate, 1000 * int(seconds) + int(microseconds) // 1000)
        # Entries that are added after this look get IDs no earlier than `now`.
        if now > id_time(position) and not link.call("XRANGE", input_key, b"(" + position, "+", "COUNT", 1):
            self._now = now
        return self._any_idle(max(self._now, id_time(position)))

    def _estimate(self, position: bytes) -> float:
        """The time, counted on from the last ID. A producer may choose IDs far behind the server's clock."""
        return id_time(position) + 1000 * (time.monotonic() - self._active_at)

    def _any_idle(self, now: float) -> bool:
        return now - next(iter(self.seen.values()), now) > self._limit

    def _end_idle(self, names: list[str], arrival: list[float], start: int, ended: set[str]) -> int:
        """End each series that is idle when its row arrives, from row `start` on. Returns where it stopped.

        It stops at such a row if its series also has an earlier row from `start` on. Whether the series is
        idle then depends on whether that row is accepted, so the engine must process it first.
        """
        first: dict[str, float] = {}
        for row in range(start, len(names)):
            series, now = names[row], arrival[row]
            if now - self.seen.get(series, first.get(series, now)) > self._limit:
                if series in first:
                    return row
                self._end(series, ended)
            first.setdefault(series, now)
        return len(names)

    def _end(self, series: str, ended: set[str]) -> None:
        del self.seen[series]
        self._engine.remove(series)
        ended.add(series)


def _joined(parts: list[Results]) -> Results:
    whole = Results(np.concatenate([part.numbers for part in parts]), [], {})
    for part in parts:
        whole.refused.update((len(whole.leader) + row, why) for row, why in part.refused.items())
        whole.leader += part.leader
        whole.refitted |= part.refitted
        whole.alerts += part.alerts
    if parts[0].models is not None:
        whole.models = list(chain.from_iterable(part.models or () for part in parts))
    if parts[0].path is not None:
        whole.path = list(chain.from_iterable(part.path or () for part in parts))
    return whole
