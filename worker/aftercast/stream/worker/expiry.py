"""Idle series. Times are those of entry IDs, so no forecast depends on when a sweep runs.

Only at `max_series` does that matter: a new series is refused until a sweep has made room.
"""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from itertools import chain

import numpy as np

from aftercast.engine.core import Engine
from aftercast.entries.batch import Batch, Refusal, join, select
from aftercast.entries.results import Bucketed, Results

#: The most series that one commit sweeps away.
SWEEP = 1000


class Expiry:
    """Knows when each of an engine's series last had an entry accepted, in epoch milliseconds."""

    def __init__(self, engine: Engine, seconds: float, seen: Mapping[str, float]) -> None:
        self._engine = engine
        self._limit = 1000 * seconds
        #: Longest idle first.
        self.seen = OrderedDict(sorted(seen.items(), key=lambda item: item[1]))

    def process(self, batch: Batch, waiting: Callable[[], None], ended: set[str]) -> Results:
        """As `Engine.process`, but an entry that finds its series idle starts it again, and it is `ended`."""
        arrival, start, parts = batch.arrival.tolist(), 0, list[Results]()
        refused: dict[int, Refusal] = {}
        while start < len(batch) or not parts:
            stop = self._clear_way(batch.series, arrival, start, ended)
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

    def due(self, now: float) -> bool:
        """Whether some series is idle at `now`."""
        return now - next(iter(self.seen.values()), now) > self._limit

    def sweep(self, now: float, ended: set[str]) -> None:
        """Remove idle series. No entry still to be processed may be older than `now`."""
        for _ in range(SWEEP):
            if not self.due(now):
                return
            self._end(next(iter(self.seen)), ended)

    def _clear_way(self, names: list[str], arrival: list[float], start: int, ended: set[str]) -> int:
        """End the series that rows from `start` on find idle, up to a row that depends on an earlier one."""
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
