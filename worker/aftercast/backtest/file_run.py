"""The worker's parser and engine, driven by a file instead of a stream."""

import time
from collections.abc import Callable, Iterable

from aftercast.driver import fit_pool
from aftercast.driver.driver import Driver
from aftercast.entries.batch import Batch, Refusal, select
from aftercast.entries.parser import Parser
from aftercast.entries.results import Results
from aftercast.files.entry_blocks import ParsedRows
from aftercast.files.rejections import Rejections
from aftercast.settings import Settings

#: Batches grow and shrink between these sizes to take about this long, so that progress moves.
_SMALLEST, _LARGEST, _BATCH_SECONDS = 8, 4096, 0.25

#: Hears how many rows are done, and whether the run is waiting for a fit.
OnProgress = Callable[[int, bool], None]


class FileRun:
    """Learns a file's entries. Memory grows with the number of series, not of rows."""

    def __init__(self, settings: Settings, keep_all: bool = False) -> None:
        self.engine = Driver(settings, keep_all=keep_all)
        self.rejections = Rejections()
        #: Each hears every batch and its traced results. Without one, nothing is traced.
        self.listeners: list[Callable[[Batch, Results], None]] = []
        self.parser = Parser(settings.entries, settings.counts, settings.zone_of)

    def run(self, rows: Iterable[ParsedRows], progress: OnProgress = lambda *_: None) -> None:
        done, size = 0, _SMALLEST

        def waiting() -> None:
            progress(done, True)

        try:
            for lines, parsed in rows:
                refused, start = dict(parsed.refused), 0
                while start < len(parsed.batch):
                    started = time.perf_counter()
                    for piece in self._pieces(
                        parsed.batch, range(start, min(start + size, len(parsed.batch)))
                    ):
                        found = self._learn(select(parsed.batch, piece), waiting)
                        refused |= {parsed.rows[piece[row]]: refusal for row, refusal in found.items()}
                        start, done = piece.stop, done + len(piece)
                    quick = time.perf_counter() - started < _BATCH_SECONDS
                    size = min(2 * size, _LARGEST) if quick else max(size // 2, _SMALLEST)
                    progress(done, False)
                done += len(parsed.refused)
                self.rejections.add({lines[index]: refusal for index, refusal in refused.items()})
        finally:
            fit_pool.shut_down()

    def _pieces(self, batch: Batch, rows: range) -> Iterable[range]:
        """Cuts the rows. Each piece is learned before the next is asked for."""
        return [rows]

    def _learn(self, batch: Batch, waiting: Callable[[], None]) -> dict[int, Refusal]:
        results = self.engine.process(batch, waiting, trace=bool(self.listeners))
        for listener in self.listeners:
            listener(batch, results)
        return results.refused
