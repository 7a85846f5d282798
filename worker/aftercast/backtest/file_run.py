"""The worker's parser and engine, driven by a file instead of a stream."""

import time
from collections.abc import Callable, Iterable, Sequence
from itertools import islice

import numpy as np

from aftercast.engine import fit_pool
from aftercast.engine.core import Engine
from aftercast.entries.batch import Batch
from aftercast.entries.parser import Parser
from aftercast.entries.results import Results
from aftercast.files.rejections import Rejections
from aftercast.files.table import Entry
from aftercast.settings import Settings

#: Batches grow and shrink between these sizes to take about this long, so that progress moves.
_SMALLEST, _LARGEST, _BATCH_SECONDS = 8, 1000, 1.0

#: Hears how many rows are done, and whether the run is waiting for a fit.
OnProgress = Callable[[int, bool], None]


class FileRun:
    """Learns a file's entries. Memory grows with the number of series, not of rows."""

    def __init__(self, settings: Settings, keep_all: bool = False) -> None:
        self.engine = Engine(settings, keep_all=keep_all)
        self.rejections = Rejections()
        #: Each hears every batch and its traced results. Without one, nothing is traced.
        self.listeners: list[Callable[[Batch, Results], None]] = []
        self._parser = Parser(settings.entries, settings.counts, settings.zone_of)

    def run(self, entries: Iterable[Entry], progress: OnProgress = lambda *_: None) -> None:
        remaining, done, size = iter(entries), 0, _SMALLEST

        def waiting() -> None:
            progress(done, True)

        try:
            while chunk := list(islice(remaining, size)):
                started = time.perf_counter()
                self._learn(chunk, waiting)
                quick = time.perf_counter() - started < _BATCH_SECONDS
                size = min(2 * size, _LARGEST) if quick else max(size // 2, _SMALLEST)
                done += len(chunk)
                progress(done, False)
        finally:
            fit_pool.shut_down()

    def _learn(self, chunk: Sequence[Entry], waiting: Callable[[], None]) -> None:
        lines, entries = zip(*chunk, strict=True)
        parsed = self._parser.parse(entries, np.full(len(entries), np.nan), time.time() * 1000)
        refused = dict(parsed.refused)
        if len(parsed.batch):
            results = self.engine.process(parsed.batch, waiting, trace=bool(self.listeners))
            refused |= {parsed.rows[row]: refusal for row, refusal in results.refused.items()}
            for listener in self.listeners:
                listener(parsed.batch, results)
        self.rejections.add({lines[index]: refusal for index, refusal in refused.items()})
