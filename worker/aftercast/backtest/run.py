"""A run through a file in which every forecast is scored."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from math import isnan

from aftercast.backtest.file_run import FileRun
from aftercast.backtest.origins import Origins
from aftercast.backtest.outlook_scores import OutlookScores
from aftercast.backtest.scores import Scores
from aftercast.backtest.summary import Record, summarise
from aftercast.entries.batch import Batch
from aftercast.entries.results import Alert, Results, observed
from aftercast.files.table import Entry
from aftercast.settings import Settings

#: How many alerts are kept. All are counted.
MAX_ALERTS = 10_000


class Backtest(FileRun):
    def __init__(
        self, settings: Settings, origins: Origins, outlooks: OutlookScores, medians: bool = True
    ) -> None:
        """Medians are the one measure that needs errors kept, so they can be left out."""
        super().__init__(settings, keep_all=True)
        self.scores = Scores(max(profile.horizon or 1 for profile in settings.resolved()), medians)
        self.listeners.append(self._score)
        self._origins, self.outlooks = origins, outlooks
        self._monitored = settings.monitored
        self._alerts: list[Alert] = []
        self._alert_count = 0

    def report(self, listed: int | None = None) -> Record:
        """All that the run found, with the first `listed` series singly, or all of them."""
        alerts = {
            "count": self._alert_count,
            "series_over": self.engine.count_over_tolerance(),
            "entries": [a._asdict() | {"ts": a.ts if isnan(a.ts) else int(a.ts)} for a in self._alerts],
        }
        return summarise(self.scores, listed) | {
            "alerts": alerts if self._monitored else None,
            "rejected": {reason: asdict(group) for reason, group in self.rejections.by_reason.items()},
            "outlook": self.outlooks.summarise(list(self.scores.series), listed),
        }

    def _learn(self, chunk: Sequence[Entry], waiting: Callable[[], None]) -> None:
        for piece, due in self._origins.split(chunk):
            super()._learn(piece, waiting)
            for series in due:
                if copy := self.engine.copy_of(series):
                    self.outlooks.issue(copy)

    def _score(self, batch: Batch, results: Results) -> None:
        observations, learned = observed(batch, results)
        if len(observations):
            self.scores.add(observations, learned)
            self.outlooks.add(observations, learned)
        self._alert_count += len(results.alerts)
        self._alerts += results.alerts[: MAX_ALERTS - len(self._alerts)]
