"""The worker's parser and engine, driven by a file instead of a stream.

Three threads share the work: one reads ahead, the caller's runs the engine, and one tells the listeners.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np

from aftercast.backtest.origins import Origins
from aftercast.beside import Later, ahead, behind
from aftercast.driver import fit_pool
from aftercast.driver.driver import Driver
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state.layout import Layout
from aftercast.engine.step.traces import row_bytes
from aftercast.entries.batch import Batch, Refusal, select
from aftercast.entries.foresight import Numbered, with_foresight
from aftercast.entries.results import Results, observed
from aftercast.files.entry_blocks import ParsedRows
from aftercast.files.rejections import Rejections
from aftercast.settings import Settings

#: Batches grow and shrink between these sizes to take about this long, so that progress moves.
_SMALLEST, _LARGEST, _BATCH_SECONDS = 8, 16_384, 0.25
#: They also stay so small that their results take no more than this, as with a long horizon.
_BATCH_BYTES = 2**25
#: More than a block of a file gives, since the first of those takes as long to read as the whole block.
_READ_AHEAD = 8

#: Hears how many rows are done, and whether the run is waiting for a fit.
OnProgress = Callable[[int, bool], None]
Refused = list[tuple[int, Refusal]]


class _Read(NamedTuple):
    #: Each row's line, or −1 for a plan that is sent ahead.
    lines: list[int]
    batch: Batch
    #: Its rows in pieces, each with the series that are at an origin once it is learned.
    pieces: list[tuple[range, list[str]]]
    #: The lines that the parser has refused since the batch before.
    unread: Refused


class FileRun:
    """Learns a file's entries. Memory grows with the number of series, not of rows."""

    def __init__(self, settings: Settings, keep_all: bool = False, foresight: int = 0) -> None:
        """Regressors are sent ahead as far as the output uses them, or by `foresight` rows."""
        self._foresight = settings.foresight and max(settings.foresight, foresight)
        self.engine = Driver(settings, keep_all=keep_all)
        self.rejections = Rejections()
        #: How many values have been ignored.
        self.ignored = 0
        #: Each hears every batch and its traced results, while the engine goes on, so it must not read that.
        #: Without one, nothing is traced.
        self.listeners: list[Callable[[Batch, Results], None]] = []
        #: Listeners that may wait for ever, as on a pipe. They run on this thread, which Ctrl-C interrupts.
        self.blocking: list[Callable[[Batch, Results], None]] = []
        self.parser = settings.parser()
        self._origins = Origins({})
        self._row_bytes = row_bytes(list(map(Layout.largest, settings.resolved())), scored=True)
        self._largest = max(min(_BATCH_BYTES // self._row_bytes, _LARGEST), _SMALLEST)
        self._done, self._size = 0, _SMALLEST

    def run(self, rows: Iterable[ParsedRows], progress: OnProgress = lambda *_: None) -> None:
        _keep_freed_memory()
        try:
            with behind() as later, closing(ahead(self._read(rows), _READ_AHEAD)) as batches:
                for lines, batch, pieces, refused in batches:
                    self._done += len(refused)
                    for piece, due in pieces:
                        refused += self._learn(lines, batch, piece, later, progress)
                        for copy in filter(None, map(self.engine.copy_of, due)):
                            later(partial(self._at_origin, copy), copy.block.nbytes)
                    self.rejections.add(refused)
        finally:
            fit_pool.shut_down()

    def _read(self, rows: Iterable[ParsedRows]) -> Iterator[_Read]:
        unread = Refused()

        def numbered() -> Iterator[Numbered]:
            for lines, parsed in rows:
                unread.extend((lines[index], refusal) for index, refusal in parsed.refused.items())
                yield [lines[index] for index in parsed.rows] if parsed.refused else lines, parsed.batch

        for lines, batch in with_foresight(numbered(), self._foresight):
            yield _Read(lines, batch, list(self._origins.split(batch)), unread.copy())
            unread.clear()
        yield _Read([], Batch.empty(), [], unread)

    def _learn(
        self, lines: list[int], whole: Batch, rows: range, later: Later, progress: OnProgress
    ) -> Refused:
        refused, trace = Refused(), bool(self.listeners)
        while rows:
            started, part, rows = time.perf_counter(), rows[: self._size], rows[self._size :]
            batch, own = select(whole, part), lines[part.start : part.stop]
            results = self.engine.process(batch, lambda: progress(self._done, True), trace=trace)
            learned = observed(batch, results)[1]
            if trace:
                later(partial(self._tell, batch, results), len(learned.numbers) * self._row_bytes)
            for listener in self.blocking:
                listener(batch, results)
            refused += [(own[row], why) for row, why in results.refused.items() if own[row] != -1]
            self.ignored += len(learned.ignored)
            self._done += len(own) - (own.count(-1) if self._foresight else 0)
            if time.perf_counter() - started > _BATCH_SECONDS:
                self._size = max(self._size // 2, _SMALLEST)
            elif len(part) == self._size:
                self._size = min(2 * self._size, self._largest)
            progress(self._done, False)
        return refused

    def _tell(self, batch: Batch, results: Results) -> None:
        for listener in self.listeners:
            listener(batch, results)

    def _at_origin(self, copy: SeriesCopy) -> None:
        """Called in turn with the listeners."""


def _keep_freed_memory() -> None:
    """Have glibc reuse a batch's arrays for the next, which would otherwise fault their pages in anew.

    It keeps up to twice the largest block under 32 MiB that has been freed: see mallopt(3).
    """
    np.empty(31 * 2**20, np.uint8)
