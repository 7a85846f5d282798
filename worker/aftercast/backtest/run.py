"""The worker's parser, engine and formatter, driven by a file instead of a stream."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from itertools import islice
from math import isnan

import numpy as np

from aftercast.backtest.csv_output import Writer
from aftercast.backtest.scores import Scores
from aftercast.backtest.summary import Record, summarise
from aftercast.engine import fit_pool
from aftercast.engine.core import Engine
from aftercast.entries.batch import Batch
from aftercast.entries.output import format_results
from aftercast.entries.parser import Parser
from aftercast.entries.results import Alert, Results, observed
from aftercast.files.rejections import Rejections
from aftercast.files.table import Entry
from aftercast.settings import Settings

#: How many alerts are kept. All are counted.
MAX_ALERTS = 10_000

#: Batches grow and shrink between these sizes to take about this long, so that progress moves.
_SMALLEST, _LARGEST, _BATCH_SECONDS = 8, 1000, 1.0

#: Hears how many rows are done, and whether the run is waiting for a fit.
OnProgress = Callable[[int, bool], None]


class Backtest:
    """One run. Memory grows with the number of series, not of rows."""

    def __init__(self, settings: Settings, medians: bool = True) -> None:
        """Medians are the one measure that needs errors kept, so they can be left out."""
        self.scores = Scores(max(profile.horizon or 1 for profile in settings.resolved()), medians)
        self.rejections = Rejections()
        #: Each hears every batch and its traced results.
        self.listeners: list[Callable[[Batch, Results], None]] = []
        self._monitored = settings.monitored
        self._alerts: list[Alert] = []
        self._alert_count = 0
        self._parser = Parser(settings.entries, settings.counts)
        self._engine = Engine(settings, keep_all=True)

    def run(
        self, entries: Iterable[Entry], writer: Writer | None = None, progress: OnProgress = lambda *_: None
    ) -> None:
        remaining, done, size = iter(entries), 0, _SMALLEST

        def waiting() -> None:
            progress(done, True)

        try:
            while chunk := list(islice(remaining, size)):
                started = time.perf_counter()
                self._step(chunk, writer, waiting)
                quick = time.perf_counter() - started < _BATCH_SECONDS
                size = min(2 * size, _LARGEST) if quick else max(size // 2, _SMALLEST)
                done += len(chunk)
                progress(done, False)
        finally:
            fit_pool.shut_down()

    def report(self, listed: int | None = None) -> Record:
        """All that the run found, with the first `listed` series singly, or all of them."""
        alerts = {
            "count": self._alert_count,
            "series_over": self._engine.count_over_tolerance(),
            "entries": [a._asdict() | {"ts": a.ts if isnan(a.ts) else int(a.ts)} for a in self._alerts],
        }
        return summarise(self.scores, listed) | {
            "alerts": alerts if self._monitored else None,
            "rejected": {reason: asdict(group) for reason, group in self.rejections.by_reason.items()},
        }

    def _step(self, chunk: Sequence[Entry], writer: Writer | None, waiting: Callable[[], None]) -> None:
        lines, entries = zip(*chunk, strict=True)
        parsed = self._parser.parse(entries, np.full(len(entries), np.nan), time.time() * 1000)
        refused = dict(parsed.refused)
        if len(parsed.batch):
            results = self._engine.process(parsed.batch, waiting, trace=True)
            refused |= {parsed.rows[row]: refusal for row, refusal in results.refused.items()}
            observations, learned = observed(parsed.batch, results)
            if len(observations):
                self.scores.add(observations, learned)
            for listener in self.listeners:
                listener(parsed.batch, results)
            self._alert_count += len(results.alerts)
            self._alerts += results.alerts[: MAX_ALERTS - len(self._alerts)]
            if writer:
                writer.write(format_results(parsed.batch, results))
        self.rejections.add({lines[index]: refusal for index, refusal in refused.items()})
