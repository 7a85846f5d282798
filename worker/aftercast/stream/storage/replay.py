"""The one way from stored state to an engine: each series' snapshot, then the journal rows that are newer."""

from collections import defaultdict
from itertools import count

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.driver.driver import Driver, Waiting
from aftercast.engine.state.snapshot import NewerSnapshot
from aftercast.entries.batch import AlertState, Batch, select
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.storage.records import DamagedRecord, unpack_snapshot, unpark

#: Up to this many rows are held, so that each series can learn all of its own at once. In the journal's
#: order its block would leave the processor's cache between them, which takes twice as long.
HELD_ROWS = 4_000_000
#: The engine is given so many at a time. It is few, since under `bucket` a row can close many empty ones.
BATCH_ROWS = 2000


class Replay:
    """Give it the snapshots, then the journal's records in order, and `finish`."""

    def __init__(self, engine: Driver, waiting: Waiting = None) -> None:
        self._engine, self._waiting = engine, waiting
        #: Series to the last commit whose rows it must not learn again.
        self.covered: dict[str, int] = {}
        #: For each series that has learned rows here: the first one's commit, and the last one's arrival.
        self.first_commits: dict[str, int] = {}
        self.last_arrivals: dict[str, float] = {}
        self.refitted: set[str] = set()
        #: The rows of series that no profile matches.
        self.unserved: list[Batch] = []
        self.rows = 0
        self._hold_nothing()

    def restore(self, series: str, name: bytes, stored: bytes) -> None:
        """Put a stored series into the engine. Raises `LookupError` if no profile matches it."""
        sequence, snapshot = unpack_snapshot(name, stored)
        snapshot, parked = unpark(snapshot)
        if any(set(batch.series) != {series} for batch in parked):
            raise DamagedRecord("it holds the rows of another series")
        if series in self._engine:  # An export has it again if it changed meanwhile.
            self._engine.remove(series)
        self.covered[series] = sequence
        try:
            if snapshot:
                self._engine.restore(series, snapshot)
        except NewerSnapshot as error:
            raise StreamError(f"The snapshot of {series!r} is of a newer version: {error}") from None
        for batch in parked:
            if self._engine.process(batch, replay=True).refused and series not in self._engine:
                raise LookupError(f"{series!r} cannot be served")

    def add(self, sequence: int, batch: Batch) -> None:
        """The rows of the commit with this number."""
        numbers = np.fromiter(map(self._numbers.__getitem__, batch.series), np.int32, len(batch))
        self._outside.update((self._held + row, offers) for row, offers in batch.outside.items())
        self._states |= {s: x for s, x in batch.alert_states.items() if self.covered.get(s, 0) < sequence}
        self._records.append((sequence, numbers, np.array([batch.value, batch.ts, batch.arrival])))
        self._held += len(batch)
        if self._held >= HELD_ROWS or len(self._records) >= HELD_ROWS // 10:
            self.finish()

    def finish(self) -> None:
        """Learn the rows that are held."""
        if not self._held:
            return
        names, outside, states = np.array(list(self._numbers), object), self._outside, self._states
        commits, numbers, cells = zip(*self._records, strict=True)
        sequences = np.repeat(commits, list(map(len, numbers)))
        series, columns = np.concatenate(numbers), np.concatenate(cells, axis=1)
        del numbers, cells
        self._hold_nothing()

        covered = np.array([self.covered.get(name, 0) for name in names], np.float64)
        rows = np.flatnonzero(covered[series] < sequences)
        rows = rows[np.argsort(series[rows], kind="stable")]
        changes = np.diff(series[rows], prepend=-1, append=-1) != 0
        firsts, lasts = rows[changes[:-1]], rows[changes[1:]]
        self.first_commits = (
            dict(zip(names[series[firsts]], sequences[firsts].tolist(), strict=True)) | self.first_commits
        )
        self.last_arrivals.update(zip(names[series[lasts]], columns[2, lasts].tolist(), strict=True))
        self.rows += len(rows)

        for start in range(0, len(rows), BATCH_ROWS):
            part = rows[start : start + BATCH_ROWS]
            offers = (
                {new: outside[old] for new, old in enumerate(part.tolist()) if old in outside}
                if outside
                else {}
            )
            value, ts, arrival = columns.take(part, axis=1)
            self._learn(Batch(names[series[part]].tolist(), value, ts, arrival, offers))
        for name, state in states.items():
            self._engine.set_alert_state(name, state)

    def _learn(self, batch: Batch) -> None:
        if self._waiting:
            self._waiting()
        results = self._engine.process(batch, self._waiting, replay=True)
        self.refitted |= results.refitted
        if rows := sorted(row for row, why in results.refused.items() if why.reason == "no_profile"):
            self.unserved.append(select(batch, rows))

    def _hold_nothing(self) -> None:
        #: Series are numbered as they first come, so new ones are admitted in the journal's order.
        self._numbers = defaultdict[str, int](count().__next__)
        #: For each: its commit, its rows' series, and their values, times and arrivals.
        self._records: list[tuple[int, NDArray[np.int32], Floats]] = []
        self._held = 0
        self._outside: dict[int, dict[str, float]] = {}
        self._states: dict[str, AlertState] = {}
