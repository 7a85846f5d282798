"""The one way from stored state to an engine: each series' snapshot, then its journal rows that are newer.

The journal is read first, so that a series learns all its rows at once, while later snapshots are being read.
In the journal's order its block would leave the processor's cache between them, which takes twice as long.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import count, islice

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.driver.corrections import replay_rows
from aftercast.driver.driver import Driver, Waiting
from aftercast.engine.state.snapshot import NewerSnapshot
from aftercast.entries.batch import AlertState, Batch, Known, select
from aftercast.entries.corrections import is_edit
from aftercast.entries.results import Results
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.storage.records import DamagedRecord, unpack_snapshot, unpark

#: The most rows, and records, that are held at a time. A longer journal is taken in stretches.
HELD_ROWS, HELD_RECORDS = 5_000_000, 200_000
#: The rows that the engine is given at a time; fewer with buckets, where one can close many empty ones.
BATCH_ROWS, BATCH_EVENTS = 20_000, 2000

#: Each commit's number and rows, in order.
Journal = Iterable[tuple[int, Batch]]


class _Stretch:
    """The next records of a journal, with their rows sorted by series."""

    def __init__(self, journal: Iterator[tuple[int, Batch]]) -> None:
        #: Series are numbered as they first come, so new ones are admitted in the journal's order.
        self.numbers = defaultdict[str, int](count().__next__)
        #: For each series, the last that was journalled, and its commit.
        self._alert_states: dict[str, tuple[AlertState, int]] = {}
        self._known: dict[int, Known] = {}
        series, cells, rows = [np.empty(0, np.int32)], [np.empty((0, 4))], 0
        for commit, batch in islice(journal, HELD_RECORDS):
            series.append(np.fromiter(map(self.numbers.__getitem__, batch.series), np.int32, len(batch)))
            cells.append(np.column_stack([np.full(len(batch), commit), batch.value, batch.ts, batch.arrival]))
            self._known.update((rows + row, known) for row, known in batch.known.items())
            self._alert_states.update((name, (state, commit)) for name, state in batch.alert_states.items())
            if (rows := rows + len(batch)) >= HELD_ROWS:
                break
        self.is_empty, numbers = len(series) == 1, np.concatenate(series)
        #: For each row: its commit, value, time and arrival.
        self._cells, self._order = np.concatenate(cells), np.argsort(numbers, kind="stable")
        self._starts: list[int] = [0, *np.bincount(numbers).cumsum().tolist()]

    def rows_of(self, series: str) -> NDArray[np.intp]:
        number = self.numbers[series]
        return self._order[self._starts[number] : self._starts[number + 1]]

    def newer(self, queue: dict[str, NDArray[np.intp]], covered: dict[str, int]) -> tuple[Batch, Floats]:
        """Of these series' rows, those after the commits that are `covered`, and each one's commit."""
        counts, rows = list(map(len, queue.values())), np.concatenate(list(queue.values()))
        cells = self._cells.take(rows, axis=0)
        wanted = np.repeat([covered.get(series, 0) for series in queue], counts) < cells[:, 0]
        commits, value, ts, arrival = np.ascontiguousarray(cells[wanted].T)
        names, given = np.repeat(np.array(list(queue), object), counts)[wanted].tolist(), self._known
        places = enumerate(rows[wanted].tolist()) if given else ()
        known = {new: given[old] for new, old in places if old in given}
        latest = {series: self._alert_states[series] for series in queue if series in self._alert_states}
        states = {
            series: state for series, (state, commit) in latest.items() if covered.get(series, 0) < commit
        }
        return Batch(names, value, ts, arrival, known, states), commits


class Replay:
    """`restore` each snapshot, and then `finish`. After any error but those of `restore`, drop the engine."""

    def __init__(self, engine: Driver, journal: Journal, waiting: Waiting = None) -> None:
        self._engine, self._journal, self._waiting = engine, iter(journal), waiting
        self._stretch, self._size = (
            _Stretch(self._journal),
            BATCH_EVENTS if engine.has_buckets else BATCH_ROWS,
        )
        #: The series whose rows are next, with those rows, and the series that have had their turn.
        self._queue: dict[str, NDArray[np.intp]] = {}
        self._queued_rows = 0
        self._served: set[str] = set()
        self._running: tuple[Batch, Callable[[], Results]] | None = None
        #: Series to the last commit whose rows it must not learn again.
        self.covered: dict[str, int] = {}
        #: For each series that has learned rows here: the first one's commit, and the last one's arrival.
        self.first_commits: dict[str, int] = {}
        self.last_arrivals: dict[str, float] = {}
        self.refitted: set[str] = set()
        #: The rows of series that no profile matches.
        self.unserved: list[Batch] = []
        self.rows = 0

    def restore(self, series: str, name: bytes, stored: bytes) -> None:
        """Put a stored series into the engine. Raises `LookupError` if no profile matches it."""
        sequence, snapshot = unpack_snapshot(name, stored)
        snapshot, parked = unpark(snapshot)
        if any(set(batch.series) != {series} for batch in parked):
            raise DamagedRecord("it holds the rows of another series")
        if series in self._engine:  # An export has it again if it changed meanwhile.
            self._start_queue()
            self._settle()
            self._engine.remove(series)
            self._served.discard(series)
        self.covered[series] = sequence
        try:
            if snapshot:
                self._engine.restore(series, snapshot)
        except NewerSnapshot as error:
            raise StreamError(f"The snapshot of {series!r} is of a newer version: {error}") from None
        for batch in parked:
            if replay_rows(self._engine, batch).refused and series not in self._engine:
                raise LookupError(f"{series!r} cannot be served")
        if snapshot and series in self._stretch.numbers:
            self._enqueue(series)

    def finish(self) -> None:
        """Learn the rows that are left."""
        while not self._stretch.is_empty:
            for series in self._stretch.numbers:
                if series not in self._served:
                    self._enqueue(series)
            self._start_queue()
            self._settle()
            del self._stretch  # Its memory is needed.
            self._stretch, self._served = _Stretch(self._journal), set()

    def _enqueue(self, series: str) -> None:
        self._served.add(series)
        self._queue[series] = rows = self._stretch.rows_of(series)
        self._queued_rows += len(rows)
        if self._queued_rows >= self._size:
            self._start_queue()

    def _start_queue(self) -> None:
        queue, self._queue, self._queued_rows = self._queue, {}, 0
        if not queue:
            return
        rows, commits = self._stretch.newer(queue, self.covered)
        self.rows, first = self.rows + len(rows), 0
        for series, size in Counter(rows.series).items():
            self.first_commits.setdefault(series, int(commits[first]))
            self.last_arrivals[series] = rows.arrival.item((first := first + size) - 1)
        for start in range(0, len(rows), self._size):
            batch = select(rows, range(start, min(start + self._size, len(rows))))
            self._settle()
            if any(map(is_edit, batch.known.values())):
                self._running = batch, partial(replay_rows, self._engine, batch, self._waiting)
            else:
                self._running = batch, self._engine.start_replay(batch, self._waiting)

    def _settle(self) -> None:
        """Finish the batch that is being learned."""
        if self._running:
            (batch, finish), self._running = self._running, None
            results = finish()
            self.refitted |= results.refitted
            if rows := sorted(row for row, why in results.refused.items() if why.reason == "no_profile"):
                self.unserved.append(select(batch, rows))
        if self._waiting:
            self._waiting()
