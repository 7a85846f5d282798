"""The worker's parser and engine, driven by a file instead of a stream."""

import time
from collections.abc import Callable, Iterable, Iterator

from aftercast.driver import fit_pool
from aftercast.driver.driver import Driver
from aftercast.entries.batch import Batch, Refusal, select
from aftercast.entries.foresight import Numbered, with_foresight
from aftercast.entries.results import Results, observed
from aftercast.files.entry_blocks import ParsedRows
from aftercast.files.rejections import Rejections
from aftercast.settings import Settings

#: Batches grow and shrink between these sizes to take about this long, so that progress moves.
_SMALLEST, _LARGEST, _BATCH_SECONDS = 8, 4096, 0.25

#: Hears how many rows are done, and whether the run is waiting for a fit.
OnProgress = Callable[[int, bool], None]


class FileRun:
    """Learns a file's entries. Memory grows with the number of series, not of rows."""

    def __init__(self, settings: Settings, keep_all: bool = False, foresight: int = 0) -> None:
        """Regressors are sent ahead as far as the output uses them, or by `foresight` rows."""
        self._foresight = settings.foresight and max(settings.foresight, foresight)
        self.engine = Driver(settings, keep_all=keep_all)
        self.rejections = Rejections()
        #: How many values have been ignored.
        self.ignored = 0
        #: Each hears every batch and its traced results. Without one, nothing is traced.
        self.listeners: list[Callable[[Batch, Results], None]] = []
        self.parser = settings.parser()

    def run(self, rows: Iterable[ParsedRows], progress: OnProgress = lambda *_: None) -> None:
        done, size, unread = 0, _SMALLEST, list[tuple[int, Refusal]]()

        def waiting() -> None:
            progress(done, True)

        def batches() -> Iterator[Numbered]:
            nonlocal done
            for lines, parsed in rows:
                done += len(parsed.refused)
                unread.extend((lines[index], refusal) for index, refusal in parsed.refused.items())
                yield [lines[index] for index in parsed.rows] if parsed.refused else lines, parsed.batch

        try:
            for lines, batch in with_foresight(batches(), self._foresight):
                refused, start = list[tuple[int, Refusal]](), 0
                while start < len(batch):
                    started = time.perf_counter()
                    for piece in self._pieces(batch, range(start, min(start + size, len(batch)))):
                        found = self._learn(select(batch, piece), waiting)
                        refused += [(lines[piece[row]], refusal) for row, refusal in found.items()]
                        start, done = (
                            piece.stop,
                            done + len(piece) - lines[piece.start : piece.stop].count(-1),
                        )
                    quick = time.perf_counter() - started < _BATCH_SECONDS
                    size = min(2 * size, _LARGEST) if quick else max(size // 2, _SMALLEST)
                    progress(done, False)
                self.rejections.add(unread + [(line, why) for line, why in refused if line != -1])
                unread.clear()
            self.rejections.add(unread)
        finally:
            fit_pool.shut_down()

    def _pieces(self, batch: Batch, rows: range) -> Iterable[range]:
        """Cuts the rows. Each piece is learned before the next is asked for."""
        return [rows]

    def _learn(self, batch: Batch, waiting: Callable[[], None]) -> dict[int, Refusal]:
        results = self.engine.process(batch, waiting, trace=bool(self.listeners))
        self.ignored += len(observed(batch, results)[1].ignored)
        for listener in self.listeners:
            listener(batch, results)
        return results.refused
