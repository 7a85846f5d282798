"""The worker's parser, engine and formatter, driven by a file instead of a stream."""

import time
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from aftercast.engine import fits
from aftercast.engine.core import Engine
from aftercast.engine.entries import Parser
from aftercast.engine.output import format_results
from aftercast.files.rejections import Rejections
from aftercast.files.scores import Scores
from aftercast.files.table import Entry
from aftercast.files.writer import Writer
from aftercast.settings import Settings

_BATCH_SIZE = 1000


class Backtest:
    """One run. Memory grows with the number of series, not of rows."""

    def __init__(self, settings: Settings) -> None:
        self.scores = Scores()
        self.rejections = Rejections()
        self._parser = Parser(settings.entries)
        self._engine = Engine(settings)

    def run(self, entries: Iterable[Entry], writer: Writer | None = None) -> None:
        remaining = iter(entries)
        try:
            while chunk := list(islice(remaining, _BATCH_SIZE)):
                self._step(chunk, writer)
        finally:
            fits.shut_down()

    def _step(self, chunk: Sequence[Entry], writer: Writer | None) -> None:
        lines, entries = zip(*chunk, strict=True)
        parsed = self._parser.parse(entries, np.full(len(entries), np.nan), time.time() * 1000)
        refused = dict(parsed.refused)
        if len(parsed.batch):
            results = self._engine.process(parsed.batch)
            refused |= {parsed.rows[row]: refusal for row, refusal in results.refused.items()}
            self.scores.add(parsed.batch, results)
            if writer:
                writer.write(format_results(parsed.batch, results))
        self.rejections.add({lines[index]: refusal for index, refusal in refused.items()})
