"""Idle series. Times are those of entry IDs, so nothing depends on when a sweep runs."""

import time
from bisect import bisect_right
from collections import OrderedDict
from collections.abc import Callable, Mapping
from math import inf

from aftercast.driver.driver import Driver
from aftercast.entries.batch import Batch, select
from aftercast.entries.results import Results, joined
from aftercast.stream.connection.link import Link
from aftercast.stream.worker.input_reader import Delivery, id_time

#: The most series that one commit sweeps away.
SWEEP = 1000

#: The series that a commit has removed, each with the number of the batch's rows that came before that.
Ended = dict[str, int]


class Expiry:
    """Knows when each of an engine's series last had an entry accepted, in epoch milliseconds."""

    def __init__(self, engine: Driver, seconds: float, max_series: int, seen: Mapping[str, float]) -> None:
        self._engine, self._max_series = engine, max_series
        self._limit = 1000 * seconds
        #: Longest idle first.
        self.seen = OrderedDict(sorted(seen.items(), key=lambda item: item[1]))
        #: When the last entry was read, by our own clock.
        self._active_at = time.monotonic()
        #: The time to judge idleness at. Every entry still to be processed has this time or a later one.
        self._now = 0.0

    def process(self, batch: Batch, waiting: Callable[[], None], ended: Ended) -> Results:
        """As `Driver.process`, but a series that was idle before its entry is `ended` and begins again."""
        arrival, start, parts, pieces = batch.arrival.tolist(), 0, list[Results](), list[Batch]()
        while start < len(batch) or not parts:
            stop = self._end_idle(batch.series, arrival, start, self._make_room(arrival, start, ended), ended)
            pieces.append(select(batch, range(start, stop)))
            parts.append(part := self._engine.process(pieces[-1], waiting))
            unchanged = part.refused.keys() - part.doubts
            for row in range(start, stop):
                if row - start not in unchanged:
                    self.touch(batch.series[row], arrival[row])
            start = stop
        return parts[0] if len(parts) == 1 else joined(parts, pieces)

    def touch(self, series: str, now: float) -> None:
        self.seen[series] = now
        self.seen.move_to_end(series)

    def sweep(self, delivery: Delivery, ended: Ended) -> None:
        """After a delivery has been processed, remove some of the series that are idle by now."""
        now = id_time(delivery.position)
        if delivery.ids:
            self._active_at, self._now = time.monotonic(), now
        for _ in range(SWEEP):
            if not self._any_idle(max(self._now, now)):
                return
            self._end(next(iter(self.seen)), len(delivery.ids), ended)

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

    def _make_room(self, arrival: list[float], start: int, ended: Ended) -> int:
        """See that no idle series counts towards `max_series`. Returns the row up to which that holds."""
        while len(self._engine) + len(arrival) - start > self._max_series and start < len(arrival):
            if not self._any_idle(arrival[start]):
                longest_idle = min(next(iter(self.seen.values()), inf), arrival[start])
                return bisect_right(arrival, self._limit, start + 1, key=lambda now: now - longest_idle)
            self._end(next(iter(self.seen)), start, ended)
        return len(arrival)

    def _end_idle(self, names: list[str], arrival: list[float], start: int, stop: int, ended: Ended) -> int:
        """End each series that is idle when its row arrives, from `start` to `stop`. Returns where it got to.

        It stops at such a row if its series also has an earlier row from `start` on. Whether the series is
        idle then depends on whether that row is accepted, so the engine must process it first.
        """
        first: dict[str, float] = {}
        for row in range(start, stop):
            series, now = names[row], arrival[row]
            if now - self.seen.get(series, first.get(series, now)) > self._limit:
                if series in first:
                    return row
                self._end(series, start, ended)
            first.setdefault(series, now)
        return stop

    def _end(self, series: str, row: int, ended: Ended) -> None:
        del self.seen[series]
        self._engine.remove(series)
        ended[series] = row
